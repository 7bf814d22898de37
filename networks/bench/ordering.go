package bench

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/cosmos/cosmos-sdk/crypto/keys/secp256k1"
	sdk "github.com/cosmos/cosmos-sdk/types"
	sdkerrors "github.com/cosmos/cosmos-sdk/types/errors"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	"golang.org/x/sync/errgroup"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/client/messaging"
	"github.com/missive-zone/missive/internal/broadcast"
	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/xmtppb/envelopes"
	"github.com/missive-zone/missive/pkg/xmtppb/payerapi"
	"github.com/missive-zone/missive/testutil/payloads"
)

func init() {
	register("ordering", "Commits through the gateway until readable on a node, against single bank sends on that chain",
		ordering, figures{speedup: higher("commits_per_second")})
}

const orderingTopology = `
[[chain]]
id = "hub-1"
denom = "umsv"

[broadcast]
chain = "hub-1"
nodes = 1

[gateway]
enabled = true
`

// loadTime ends a load early on a slow machine. What is under way by then is finished, and counts.
const loadTime = 10 * time.Second

// commitLoad sends commits that are numbered from 0, one in each call.
type commitLoad struct {
	*env
	gateway payerapi.PayerApiClient
	// sequences holds the sequence id that each commit was answered with.
	sequences []uint64
}

func ordering(ctx context.Context, e *env) (Result, error) {
	n, err := e.start(ctx, orderingTopology)
	if err != nil {
		return nil, err
	}
	hub, err := n.Client("hub-1")
	if err != nil {
		return nil, err
	}
	conn, err := broadcast.Dial(n.Gateway, nil)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	load := &commitLoad{env: e, gateway: payerapi.NewPayerApiClient(conn)}

	alone, blocks, err := load.alone(ctx, hub)
	if err != nil {
		return nil, err
	}
	// A caller waits about two blocks for its answer, so the rate needs many of them.
	small, err := load.rate(ctx, "2 kB commits", e.size(20_000, 200)*e.Scale, 2_000, 2048)
	if err != nil {
		return nil, err
	}
	large, err := load.rate(ctx, "50 kB commits", e.size(1_500, 20), 50_000, 192)
	if err != nil {
		return nil, err
	}
	if err := load.verify(ctx, hub); err != nil {
		return nil, err
	}
	sends, err := bankSendRate(ctx, e, n, e.size(4_000, 100))
	if err != nil {
		return nil, err
	}
	return Result{
		"ratio":                   small / sends,
		"commits_per_second":      small,
		"commits_50kb_per_second": large,
		"bank_sends_per_second":   sends,
		"alone_ms":                milliseconds(alone),
		"alone_blocks":            blocks,
		"commits":                 len(load.sequences),
		"validators":              e.Validators,
		"gateway_memory_mib":      n.peakMemoryMiB("gateway"),
		"node_memory_mib":         n.peakMemoryMiB("node-100"),
	}, nil
}

// send builds count commits, and returns how long callers then take to publish them.
func (l *commitLoad) send(ctx context.Context, count, size, callers int, sent *atomic.Int64) (time.Duration, error) {
	first := len(l.sequences)
	l.sequences = append(l.sequences, make([]uint64, count)...)
	requests := make([]*payerapi.PublishClientEnvelopesRequest, count)
	for i := range requests {
		body := payloads.Random(size)
		binary.BigEndian.PutUint64(body, uint64(first+i))
		commit := new(envelopes.ClientEnvelope)
		if err := commit.UnmarshalVT(payloads.Commit(payloads.Group(i%1000), body, nil)); err != nil {
			return 0, err
		}
		requests[i] = &payerapi.PublishClientEnvelopesRequest{Envelopes: []*envelopes.ClientEnvelope{commit}}
	}
	group, ctx := errgroup.WithContext(ctx)
	var next atomic.Int64
	began := time.Now()
	for range min(callers, count) {
		group.Go(func() error {
			for time.Since(began) < loadTime {
				i := int(next.Add(1)) - 1
				if i >= count {
					break
				}
				res, err := l.gateway.PublishClientEnvelopes(ctx, requests[i])
				if err != nil {
					return err
				}
				for _, m := range res.GetOriginatorEnvelopes() {
					answer, err := envelope.HeaderFromProto(m)
					if err != nil {
						return err
					}
					l.sequences[first+i] = answer.SequenceID
				}
				sent.Add(1)
			}
			return nil
		})
	}
	err := group.Wait()
	l.sequences = l.sequences[:first+min(int(next.Load()), count)]
	return time.Since(began), err
}

func (l *commitLoad) rate(ctx context.Context, label string, count, size, callers int) (float64, error) {
	sent, done := l.progress(label, count)
	defer done()
	elapsed, err := l.send(ctx, count, size, callers, sent)
	return float64(sent.Load()) / elapsed.Seconds(), err
}

// alone returns the median time of a commit on an idle network, also in that network's blocks.
func (l *commitLoad) alone(ctx context.Context, hub *chain.Client) (time.Duration, float64, error) {
	samples := make([]time.Duration, l.size(15, 3))
	sent, done := l.progress("one commit at a time", len(samples))
	defer done()
	first, err := hub.Height(ctx)
	if err != nil {
		return 0, 0, err
	}
	began := time.Now()
	for i := range samples {
		// Without a pause, each would start just after a block.
		time.Sleep(time.Duration(i) * 200 * time.Millisecond / time.Duration(len(samples)))
		if samples[i], err = l.send(ctx, 1, 2_000, 1, sent); err != nil {
			return 0, 0, err
		}
	}
	last, err := hub.Height(ctx)
	median := percentile(samples, 0.5)
	return median, median.Seconds() * float64(last-first) / time.Since(began).Seconds(), err
}

// verify reads the whole log from the node, and finds each commit once, where its answer said.
func (l *commitLoad) verify(ctx context.Context, hub *chain.Client) error {
	client, err := messaging.New(ctx, messaging.Config{Chain: hub})
	if err != nil {
		return err
	}
	defer client.Close()
	read, done := l.progress("checking", len(l.sequences))
	defer done()
	for o, err := range client.Query(ctx, messaging.Filter{Originators: []uint32{envelope.CommitOriginator}}) {
		if err != nil {
			return err
		}
		if number := binary.BigEndian.Uint64(payloads.Body(o)); number >= uint64(len(l.sequences)) || l.sequences[number] != o.SequenceID {
			return fmt.Errorf("the log has commit %d at sequence id %d, which is not where its answer put it", number, o.SequenceID)
		}
		read.Add(1)
	}
	if int(read.Load()) != len(l.sequences) {
		return fmt.Errorf("the log has %d commits, and %d were sent", read.Load(), len(l.sequences))
	}
	return nil
}

// bankSendRate measures transactions of one bank send each, signed beforehand,
// from the first broadcast to the last block. Each account has its own caller.
func bankSendRate(ctx context.Context, e *env, n *network, count int) (float64, error) {
	const gas = 200_000
	accounts := []string{"alice", "bob", "admin", "gateway"}
	hub, err := n.Client("hub-1")
	if err != nil {
		return 0, err
	}
	recipient := chain.Address(secp256k1.GenPrivKey())
	signed := make([][][]byte, len(accounts))
	for i, account := range accounts {
		signer, err := n.Signer("hub-1", account)
		if err != nil {
			return 0, err
		}
		send := &banktypes.MsgSend{FromAddress: signer.Address(), ToAddress: recipient, Amount: sdk.NewCoins(sdk.NewInt64Coin("umsv", 1))}
		if signed[i], err = signer.Sign(ctx, slices.Repeat([]chain.Tx{{Msgs: []sdk.Msg{send}, Gas: gas}}, count/len(accounts))...); err != nil {
			return 0, err
		}
	}

	sent, done := e.progress("bank sends", count)
	defer done()
	group, sending := errgroup.WithContext(ctx)
	began := time.Now()
	for _, txs := range signed {
		group.Go(func() error { return sendInOrder(sending, hub, txs, began.Add(loadTime/2), sent) })
	}
	if err := group.Wait(); err != nil {
		return 0, err
	}
	elapsed := time.Since(began)
	balance, err := banktypes.NewQueryClient(hub).Balance(ctx, &banktypes.QueryBalanceRequest{Address: recipient, Denom: "umsv"})
	if err != nil {
		return 0, err
	}
	if got := balance.Balance.Amount.Int64(); got != sent.Load() {
		return 0, fmt.Errorf("%d of %d bank sends arrived", got, sent.Load())
	}
	return float64(sent.Load()) / elapsed.Seconds(), nil
}

// sendInOrder broadcasts one account's transactions until the deadline, and waits for the last that it sent.
func sendInOrder(ctx context.Context, hub *chain.Client, txs [][]byte, deadline time.Time, sent *atomic.Int64) error {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Minute)
	defer cancel()
	var last []byte
	for i, tx := range txs {
		hash, err := hub.BroadcastRaw(ctx, tx)
		// A mempool can lose track of an account's earlier transactions. They are
		// offered again, and those that it holds or has committed do no harm.
		for attempt := 0; errors.Is(err, sdkerrors.ErrWrongSequence) && attempt < 10; attempt++ {
			height, _ := hub.Blocks()
			if _, err := hub.NextBlock(ctx, height); err != nil {
				return err
			}
			for _, earlier := range txs[:i] {
				_, _ = hub.BroadcastRaw(ctx, earlier) // tx fails again if one is still missing
			}
			hash, err = hub.BroadcastRaw(ctx, tx)
		}
		if err != nil {
			return err
		}
		last = hash
		if sent.Add(1); time.Now().After(deadline) {
			break
		}
	}
	_, err := hub.WaitTx(ctx, last)
	return err
}
