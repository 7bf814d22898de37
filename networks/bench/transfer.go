package bench

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	sdk "github.com/cosmos/cosmos-sdk/types"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/client/transfer"
	"github.com/missive-zone/missive/networks"
	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/testutil/testrelay"
	credittypes "github.com/missive-zone/missive/x/credit/types"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

func init() {
	register("transfer", "Credit transfers between two live chains, from sent to settled",
		runTransfer, figures{
			speedup: higher("transfers_per_second"), alone: lower("one_alone_ms"), own: []string{"ratio", "in_memory_transfers_per_second"},
		})
}

const transferTopology = `
block_time = "200ms"
chain = [{ id = "hub-1", denom = "umsv" }, { id = "east-1", denom = "uwink" }]
relay = { relayers = 1, connection = [{ zone = "east-1", hub = "hub-1" }] }
`

const (
	transferHub, transferZone, transferDenom = "hub-1", "east-1", "uwink"
	// transfersPerTx is also the number of recipients: each transaction pays each of them once.
	transfersPerTx = 100
	// transferPatience bounds each wait. It is far above what a run takes.
	transferPatience = 5 * time.Minute
)

// transferLoad is the work, the same in memory and live. Transaction i pays
// each recipient i+1, so a lost batch cannot hide behind a repeated one.
type transferLoad struct {
	txs        int
	recipients []testchain.Account
	// single gives each transfer a message of its own.
	single bool
}

func (l transferLoad) count() int { return l.txs * transfersPerTx }

// each is what every recipient ends up with.
func (l transferLoad) each() int64 { return int64(l.txs) * int64(l.txs+1) / 2 }

// msgs returns those of transaction i.
func (l transferLoad) msgs(sender string, i int) (separate []sdk.Msg) {
	multi, amount := &credittypes.MsgMultiSend{Sender: sender, Destination: transferHub}, sdk.NewInt64Coin(transferDenom, int64(i+1))
	for _, recipient := range l.recipients {
		if l.single {
			separate = append(separate, &credittypes.MsgSend{Sender: sender, Destination: transferHub, Recipient: recipient.String(), Amount: amount})
		} else {
			multi.Outputs = append(multi.Outputs, credittypes.Output{Recipient: recipient.String(), Amount: amount})
		}
	}
	if l.single {
		return separate
	}
	return []sdk.Msg{multi}
}

func runTransfer(ctx context.Context, e *env) (Result, error) {
	load := transferLoad{txs: e.size(20, 2) * e.Scale, single: e.Single}
	if e.Single {
		load.txs = e.size(200, 2) * e.Scale
	}
	for i := range transfersPerTx {
		load.recipients = append(load.recipients, testchain.NewAccount(fmt.Sprint("recipient ", i)))
	}
	e.note("running %d transfers in memory", load.count())
	inMemory, err := load.runInMemory()
	if err != nil {
		return nil, fmt.Errorf("in memory: %w", err)
	}

	n, err := e.start(ctx, transferTopology)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, transferPatience)
	defer cancel()
	alice, err := n.Signer(transferZone, "alice")
	if err != nil {
		return nil, err
	}
	hub, err := n.Client(transferHub)
	if err != nil {
		return nil, err
	}
	e.note("sending transfers one at a time")
	times, blocks, err := transfersAlone(ctx, alice, e.size(7, 1))
	if err != nil {
		return nil, err
	}
	live, err := load.runLive(ctx, e, alice)
	if err != nil {
		return nil, err
	}
	e.note("checking balances, escrow and queues")
	if err := load.verify(ctx, alice.Client(), hub); err != nil {
		return nil, err
	}
	return Result{
		"transfers":                      load.count(),
		"single":                         e.Single,
		"validators":                     e.Validators,
		"seconds":                        live.Seconds(),
		"transfers_per_second":           float64(load.count()) / live.Seconds(),
		"in_memory_transfers_per_second": float64(load.count()) / inMemory.Seconds(),
		"ratio":                          inMemory.Seconds() / live.Seconds(),
		"one_alone_ms":                   milliseconds(percentile(times, 0.5)),
		"one_alone_blocks":               blocks,
		"relayer_peak_mib":               n.peakMemoryMiB("relayer"),
	}, nil
}

// runInMemory times the same transactions, proofs and state changes with no consensus, network or disk.
func (l transferLoad) runInMemory() (time.Duration, error) {
	network := testchain.NewNetwork()
	hub, err := network.NewChain(testchain.Config{ID: transferHub})
	if err != nil {
		return 0, err
	}
	zone, err := network.NewChain(testchain.Config{ID: transferZone, Denom: transferDenom})
	if err != nil {
		return 0, err
	}
	if _, err := testrelay.Star(hub, zone); err != nil {
		return 0, err
	}
	txs := make([][]byte, l.txs)
	for i := range txs {
		if txs[i], err = zone.Sign(testchain.Alice, uint64(i), testchain.DefaultGas, l.msgs(testchain.Alice.String(), i)...); err != nil {
			return 0, err
		}
	}

	began := time.Now()
	// A block for each full batch of the relayer's.
	for batch := range slices.Chunk(txs, queuetypes.MaxBatch/transfersPerTx) {
		if _, err := zone.Block(batch...); err != nil {
			return 0, err
		}
		_, delivery := testrelay.Relay(zone, hub, testrelay.Packets, 0)
		_, receipts := testrelay.Relay(hub, zone, testrelay.Receipts, 0)
		if err := errors.Join(delivery, receipts); err != nil {
			return 0, err
		}
	}
	took := time.Since(began)

	if got, want := hub.Supply(transferDenom), l.each()*transfersPerTx; got != want {
		return 0, fmt.Errorf("the hub received %d%s, not %d", got, transferDenom, want)
	}
	if connection, err := testrelay.Connection(zone, hub); err != nil || !connection.Drained() {
		return 0, errors.Join(errors.New("transfers are left unsettled"), err)
	}
	return took, nil
}

// transfersAlone sends transfers one after another on an idle network. It returns how long
// each took, and the median number of the sender's blocks from broadcast to settlement.
func transfersAlone(ctx context.Context, alice *chain.Signer, count int) (times []time.Duration, blocks int64, err error) {
	zone := alice.Client()
	msg := &credittypes.MsgSend{Sender: alice.Address(), Destination: transferHub, Recipient: alice.Address(), Amount: sdk.NewInt64Coin(transferDenom, 1)}
	gas, err := alice.Simulate(ctx, msg)
	if err != nil {
		return nil, 0, err
	}
	var spans []int64
	for range count {
		before, err := zone.Height(ctx)
		if err != nil {
			return nil, 0, err
		}
		began := time.Now()
		sent, err := alice.SendTx(ctx, chain.Tx{Msgs: []sdk.Msg{msg}, Gas: 2 * gas})
		if err != nil {
			return nil, 0, err
		}
		var response credittypes.MsgSendResponse
		if err := sent.Response(0, &response); err != nil {
			return nil, 0, err
		}
		final, err := transfer.Wait(ctx, zone, queuetypes.PacketID{ChainID: response.ChainID, Sequence: response.Sequence}, nil)
		if err != nil {
			return nil, 0, err
		}
		if !final.Result.OK() {
			return nil, 0, fmt.Errorf("a transfer was refunded: %s", final.Result.Reason())
		}
		times, spans = append(times, time.Since(began)), append(spans, final.Height-before)
	}
	slices.Sort(spans)
	return times, spans[len(spans)/2], nil
}

// runLive times the load from its first broadcast until the zone has settled its last transfer.
func (l transferLoad) runLive(ctx context.Context, e *env, alice *chain.Signer) (time.Duration, error) {
	zone := alice.Client()
	queue, request := queuetypes.NewQueryClient(zone), &queuetypes.QueryStatusRequest{ChainId: transferHub}
	start, err := queue.Status(ctx, request)
	if err != nil {
		return 0, err
	}
	gas, err := alice.Simulate(ctx, l.msgs(alice.Address(), l.txs)...)
	if err != nil {
		return 0, err
	}
	txs := make([]chain.Tx, l.txs)
	for i := range txs {
		txs[i] = chain.Tx{Msgs: l.msgs(alice.Address(), i), Gas: 2 * gas}
	}
	signed, err := alice.Sign(ctx, txs...)
	if err != nil {
		return 0, err
	}

	settled, done := e.progress("settled", l.count())
	defer done()
	began := time.Now()
	for _, raw := range signed {
		if _, err := zone.BroadcastRaw(ctx, raw); err != nil {
			return 0, err
		}
	}
	for height := int64(0); settled.Load() < int64(l.count()); {
		if height, err = zone.NextBlock(ctx, height); err != nil {
			return 0, fmt.Errorf("%d of %d transfers settled: %w", settled.Load(), l.count(), err)
		}
		now, err := queue.Status(ctx, request)
		if err != nil {
			return 0, err
		}
		settled.Store(int64(now.Connection.OutHead) - int64(start.Connection.OutNext))
	}
	return time.Since(began), nil
}

// verify checks that every transfer arrived once and left nothing behind.
func (l transferLoad) verify(ctx context.Context, zone, hub *chain.Client) error {
	for _, recipient := range l.recipients {
		res, err := banktypes.NewQueryClient(hub).Balance(ctx, &banktypes.QueryBalanceRequest{Address: recipient.String(), Denom: transferDenom})
		if err != nil {
			return err
		}
		if got := res.Balance.Amount.Int64(); got != l.each() {
			return fmt.Errorf("%s received %d%s, not %d", recipient, got, transferDenom, l.each())
		}
	}
	escrow, err := credittypes.NewQueryClient(zone).Escrow(ctx, &credittypes.QueryEscrowRequest{Denom: transferDenom})
	if err != nil {
		return err
	}
	if !escrow.Amount.IsZero() {
		return fmt.Errorf("%s is left in escrow", escrow.Amount)
	}
	return networks.Until(ctx, transferPatience, func(ctx context.Context) error {
		status, err := queuetypes.NewQueryClient(hub).Status(ctx, &queuetypes.QueryStatusRequest{ChainId: transferZone})
		if err == nil && status.InLength > 0 {
			err = fmt.Errorf("%d receipts are left on the hub", status.InLength)
		}
		return err
	})
}
