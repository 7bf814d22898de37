package gateway

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	sdk "github.com/cosmos/cosmos-sdk/types"
	sdkerrors "github.com/cosmos/cosmos-sdk/types/errors"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/client/chain"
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
	// maxSubmits bounds the attempts at one transaction. Sending again is safe,
	// because the chain answers a resent payload with its first result.
	maxSubmits = 3
)

// submission is one client's chain payloads on their way into a transaction.
type submission struct {
	items []*item
	batch orderingtypes.Batch
	bytes int
	gas   uint64
	// done gets nil once every item has its answer.
	done chan error
}

// order has the chain order the items, all or none, and waits until they are readable.
func (g *gateway) order(ctx context.Context, items []*item) error {
	if len(items) == 0 {
		return nil
	}
	s := &submission{items: items, done: make(chan error, 1)}
	for _, it := range items {
		payload := orderingtypes.Payload{ClientEnvelope: it.client.Bytes}
		s.batch.Payloads, s.gas = append(s.batch.Payloads, payload), s.gas+payload.Gas()
	}
	if s.bytes = s.batch.Size() + 4; s.bytes > maxTxPayloadBytes || s.gas > maxTxGas {
		return status.Errorf(codes.InvalidArgument, "the commits and identity updates of one publish must fit a transaction of %d bytes and %d gas; these take %d and %d",
			maxTxPayloadBytes, maxTxGas, s.bytes, s.gas)
	}
	select {
	case g.submissions <- s:
	case <-ctx.Done():
		return ctx.Err()
	}
	select {
	case err := <-s.done:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// chainStatus tells a fault of the client from one of the gateway or the chain.
func chainStatus(err error) error {
	code := codes.Unavailable
	switch {
	case errors.Is(err, orderingtypes.ErrInvalidPayload), errors.Is(err, orderingtypes.ErrTooLarge), errors.Is(err, orderingtypes.ErrInvalidIdentity):
		code = codes.InvalidArgument
	case errors.Is(err, orderingtypes.ErrDependency):
		code = codes.Aborted
	case errors.Is(err, orderingtypes.ErrInboxFull):
		code = codes.FailedPrecondition
	case errors.Is(err, chain.ErrNoAccount), errors.Is(err, sdkerrors.ErrInsufficientFunds):
		return status.Errorf(codes.FailedPrecondition, "the gateway's account cannot pay for gas: %s", chain.Reason(err))
	}
	return status.Errorf(code, "the chain did not order the publish: %s", chain.Reason(err))
}

// batchSubmissions packs submissions into transactions until ctx ends. It does
// not wait for one transaction's block before it sends the next.
func (g *gateway) batchSubmissions(ctx context.Context) {
	var waiting sync.WaitGroup
	defer waiting.Wait()
	var next *submission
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
		msg := &orderingtypes.MsgSubmit{Submitter: g.signer.Address(), TimeNs: time.Now().UnixNano(), SkipRefused: true}
		for _, s := range group {
			msg.Batches = append(msg.Batches, s.batch)
		}
		tx := chain.Tx{Msgs: []sdk.Msg{msg}, Gas: msg.GasLimit()}
		sending, cancel := context.WithTimeout(ctx, chainPatience)
		pending, err := g.signer.Broadcast(sending, tx)
		waiting.Go(func() {
			defer cancel()
			var outcomes []orderingtypes.Outcome
			if err == nil {
				outcomes, err = g.confirm(sending, tx, pending, len(group))
			}
			g.metrics.transactions.WithLabelValues(result(err)).Inc()
			if err == nil {
				g.answer(ctx, group, outcomes)
				return
			}
			g.log.Warn("a transaction failed", "publishes", len(group), "error", chain.Reason(err))
			for _, s := range group {
				s.done <- chainStatus(err)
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

// confirm waits for a transaction's block, and returns the fate of its batches.
func (g *gateway) confirm(ctx context.Context, tx chain.Tx, pending *chain.Pending, batches int) ([]orderingtypes.Outcome, error) {
	res, err := pending.Wait(ctx)
	for attempt := 1; attempt < maxSubmits && (errors.Is(err, chain.ErrReplaced) || errors.Is(err, chain.ErrDropped)); attempt++ {
		if pending, err = g.signer.Broadcast(ctx, tx); err == nil {
			res, err = pending.Wait(ctx)
		}
	}
	if err != nil {
		return nil, err
	}
	var response orderingtypes.MsgSubmitResponse
	if err := res.Response(0, &response); err != nil {
		return nil, err
	}
	if len(response.Results) != batches {
		return nil, fmt.Errorf("transaction %s has %d results for %d batches", res.Hash, len(response.Results), batches)
	}
	return orderingtypes.Outcomes(&response, res.Events), nil
}

func result(err error) string {
	if err != nil {
		return "failed"
	}
	return "committed"
}
