package gateway

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	sdkerrors "github.com/cosmos/cosmos-sdk/types/errors"
	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/internal/broadcast"
	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/services/internal/ordering"
	orderingtypes "github.com/missive-zone/missive/x/ordering/types"
)

const (
	// maxTxPayloadBytes leaves room for the rest of a transaction.
	maxTxPayloadBytes = chain.MaxTxBytes - 10_000
	// maxTxGas keeps a transaction of identity updates well inside a block.
	maxTxGas = 50_000_000
	// txInterval is the least time between two transactions that are not full.
	// A lone publish does not wait; under load, publishes share a signature and its checks.
	txInterval = 25 * time.Millisecond
	// chainPatience bounds the wait for a block, and then for the first node to index it.
	chainPatience = 45 * time.Second
	// One caller may have chainWindow units on their way to the chain, which is about one block.
	chainWindow, chainUnitBytes, chainUnitGas = 4096, 2 << 10, 250_000
	// chainRoundTrips is what a commit takes besides its block.
	chainRoundTrips = 4
)

// submission is one client's chain payloads on their way into a transaction.
type submission struct {
	caller caller
	items  []*item
	batch  orderingtypes.Batch
	bytes  int
	gas    uint64
	// done gets nil once every item has its answer.
	done chan error
}

// order has the chain order the items, all or none, and waits until they are readable.
func (g *gateway) order(ctx context.Context, items []*item) error {
	if len(items) == 0 {
		return nil
	}
	s := &submission{caller: callerOf(ctx), items: items, done: make(chan error, 1)}
	s.batch.Payloads = make([]orderingtypes.Payload, len(items))
	clients := make([]*envelope.Client, len(items))
	for i, it := range items {
		clients[i] = &it.client
	}
	attestations, err := g.collector.AttestAll(ctx, clients)
	if err != nil {
		return err
	}
	for i, it := range items {
		if it.byHash {
			s.bytes, s.gas = s.bytes+ordering.MaxHeldBytes, s.gas+ordering.MaxHeldGas(len(it.client.Bytes))
			continue
		}
		s.batch.Payloads[i] = orderingtypes.Payload{ClientEnvelope: it.client.Bytes, WalletAttestation: attestations[i]}
		s.gas += s.batch.Payloads[i].Gas()
	}
	if s.bytes += s.batch.Size() + 4; s.bytes > maxTxPayloadBytes || s.gas > maxTxGas {
		return status.Errorf(codes.InvalidArgument, "the commits and identity updates of one publish must fit a transaction of %d bytes and %d gas; these take %d and %d",
			maxTxPayloadBytes, maxTxGas, s.bytes, s.gas)
	}
	var holding errgroup.Group
	for i, it := range items {
		if it.byHash {
			holding.Go(func() (err error) {
				s.batch.Payloads[i], err = g.hold(ctx, it)
				return err
			})
		}
	}
	if err := holding.Wait(); err != nil {
		return err
	}
	leave, err := g.toChain.Enter(ctx, max(len(items), s.bytes/chainUnitBytes, int(s.gas/chainUnitGas)))
	if err != nil {
		return err
	}
	select {
	case g.submissions <- s:
	case <-ctx.Done():
		leave()
		return ctx.Err()
	}
	select {
	case err := <-s.done:
		leave()
		return err
	case <-ctx.Done():
		// The transaction goes on without its caller, and still counts.
		go func() {
			defer leave()
			<-s.done //nolint:errcheck // Nobody is left to tell.
		}()
		return ctx.Err()
	}
}

func (g *gateway) chainStatus(err error) error {
	if errors.Is(err, chain.ErrNoAccount) || errors.Is(err, sdkerrors.ErrInsufficientFunds) {
		return g.funds.account.ranOut()
	}
	return ordering.Status(err, g.nodes.furthest())
}

// batchSubmissions packs submissions into transactions until ctx ends. It does
// not wait for one transaction's block before it sends the next.
func (g *gateway) batchSubmissions(ctx context.Context) {
	var waiting sync.WaitGroup
	defer waiting.Wait()
	var next *submission
	var unconfirmed atomic.Int64
	for sent := (time.Time{}); ; sent = time.Now() {
		if next == nil {
			select {
			case next = <-g.submissions:
			case <-ctx.Done():
				return
			}
		}
		var group []*submission
		group, next = g.gather(next, time.Until(sent.Add(txInterval)))
		batches, size := make([]orderingtypes.Batch, len(group)), 0
		for i, s := range group {
			batches[i], size = s.batch, size+s.bytes
		}
		// It travels behind those that are still on their way.
		sending, cancel := context.WithTimeout(ctx, chainPatience+broadcast.Allowance(int(unconfirmed.Add(int64(size)))))
		pending, err := g.submitter.Broadcast(sending, batches...)
		waiting.Go(func() {
			defer cancel()
			var outcomes []orderingtypes.Outcome
			if err == nil {
				outcomes, err = pending.Wait(sending)
				g.funds.chargeGas(group, pending.Paid)
			}
			unconfirmed.Add(-int64(size))
			g.metrics.transactions.WithLabelValues(result(err)).Inc()
			if err == nil {
				g.answer(ctx, group, outcomes)
				return
			}
			g.log.Warn("a transaction failed", "publishes", len(group), "error", chain.Reason(err))
			for _, s := range group {
				s.done <- g.chainStatus(err)
			}
		})
	}
}

// gather adds to first what arrives within wait, and returns apart one that did not fit.
func (g *gateway) gather(first *submission, wait time.Duration) (group []*submission, overflow *submission) {
	timer := time.NewTimer(wait)
	defer timer.Stop()
	bytes, gas, payloads := 0, uint64(0), 0
	for s := first; ; {
		bytes, gas, payloads = bytes+s.bytes, gas+s.gas, payloads+len(s.batch.Payloads)
		if len(group) > 0 && (bytes > maxTxPayloadBytes || gas > maxTxGas || payloads > orderingtypes.MaxPayloads) {
			return group, s
		}
		group = append(group, s)
		// Those who already wait come before the timer.
		select {
		case s = <-g.submissions:
			continue
		default:
		}
		select {
		case s = <-g.submissions:
		case <-timer.C:
			return group, nil
		}
	}
}

func result(err error) string {
	if err != nil {
		return "failed"
	}
	return "committed"
}
