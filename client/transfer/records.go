package transfer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtbytes "github.com/cometbft/cometbft/libs/bytes"

	"github.com/missive-zone/missive/client/chain"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

// searchPage is above the 64 packets that one search can match, each in a transaction of its own.
const searchPage = 100

// ErrNoRecord means that a node's index does not hold a step that has happened.
var ErrNoRecord = errors.New("the node has no record of the step: it does not index queue_packets.lookup, or has pruned it")

// errNoIndex is ErrNoRecord from a node that refused the search.
var errNoIndex = fmt.Errorf("%w", ErrNoRecord)

// Record is one step of a packet and where it was committed.
type Record struct {
	// Height is 0, and Outcome may be empty, if the node's index lacks the step.
	Height int64             `json:"height,omitempty"`
	Tx     cmtbytes.HexBytes `json:"tx,omitempty"`
	// Outcome is "delivered", "forwarded" or the reason for a refusal.
	Outcome string `json:"outcome,omitempty"`
	// Failed is set for a refusal.
	Failed bool `json:"failed,omitempty"`

	step queuetypes.Step
	raw  []byte // the transaction
}

// known reports whether the step has happened, and its outcome could be read.
func (r *Record) known() bool { return r != nil && r.Outcome != "" }

func newRecord(step queuetypes.Step, height int64, tx []byte) *Record {
	return &Record{Height: height, Tx: tx, Outcome: step.Result.Reason(), Failed: step.Result.Status == queuetypes.StatusError, step: step}
}

// logged is the events of a transaction, or with no hash those of a whole block.
type logged struct {
	events    []abci.Event
	height    int64
	hash, raw []byte
}

// scan visits what a node's index holds for a packet and those near it, until visit returns
// true: transactions, and then blocks, where a hard shutdown settles packets.
func scan(ctx context.Context, c *chain.Client, kind queuetypes.StepKind, id queuetypes.PacketID, visit func(logged) bool) error {
	// The id goes into a query.
	if err := queuetypes.ValidateChainID(id.ChainID); err != nil {
		return err
	}
	query, page, perPage := queuetypes.StepQuery(kind, id), 1, searchPage
	txs, err := c.RPC().TxSearch(ctx, query, false, &page, &perPage, "desc")
	if err != nil {
		return searchError(ctx, c, err)
	}
	for _, tx := range txs.Txs {
		if tx.TxResult.IsOK() && visit(logged{tx.TxResult.Events, tx.Height, tx.Hash, tx.Tx}) {
			return nil
		}
	}
	blocks, err := c.RPC().BlockSearch(ctx, query, &page, &perPage, "desc")
	if err != nil {
		return searchError(ctx, c, err)
	}
	for _, block := range blocks.Blocks {
		if block.Block == nil {
			continue
		}
		if whole, err := readBlock(ctx, c, block.Block.Height); err != nil || visit(whole) {
			return err
		}
	}
	return nil
}

// step returns the record of a packet's step, or nil.
func (l logged) step(kind queuetypes.StepKind, id queuetypes.PacketID) *Record {
	step, ok := queuetypes.FindStep(l.events, kind, id)
	if !ok {
		return nil
	}
	record := newRecord(step, l.height, l.hash)
	record.raw = l.raw
	return record
}

func findStep(ctx context.Context, c *chain.Client, kind queuetypes.StepKind, id queuetypes.PacketID) (record *Record, err error) {
	err = scan(ctx, c, kind, id, func(l logged) bool {
		record = l.step(kind, id)
		return record != nil
	})
	if err == nil && record == nil {
		err = ErrNoRecord
	}
	return record, err
}

// Results returns the final results that the sending chain's index holds for its packets.
// It costs one search for every 64 consecutive ones.
func Results(ctx context.Context, source *chain.Client, refs []Ref) (map[Ref]queuetypes.Result, error) {
	results, found := map[Ref]queuetypes.Result{}, map[string]queuetypes.Steps{}
	for _, ref := range refs {
		query := queuetypes.StepQuery(queuetypes.StepSettled, ref.ID())
		steps, searched := found[query]
		if !searched {
			err := scan(ctx, source, queuetypes.StepSettled, ref.ID(), func(l logged) bool {
				steps = append(steps, queuetypes.ParseSteps(l.events)...)
				return false
			})
			if err != nil {
				return nil, err
			}
			found[query] = steps
		}
		for _, step := range steps {
			if step.Kind == queuetypes.StepSettled && step.ChainID == ref.To && step.First <= ref.Sequence && ref.Sequence <= step.Last {
				results[ref] = step.Result
			}
		}
	}
	return results, nil
}

// recorded returns a step that has happened. Where the index lacks it, the result in state
// stands in, and failing that an empty record. searched is false on a node with no index.
// old, unless nil, reports a step from too long ago for the index to be worth waiting for.
func recorded(ctx context.Context, c *chain.Client, kind queuetypes.StepKind, id queuetypes.PacketID, inState *queuetypes.Result, old func() bool) (_ *Record, searched bool, _ error) {
	// The index is written a moment after the state.
	for _, wait := range []time.Duration{0, 100 * time.Millisecond, time.Second} {
		select {
		case <-ctx.Done():
			return nil, false, ctx.Err()
		case <-time.After(wait):
		}
		record, err := findStep(ctx, c, kind, id)
		if !errors.Is(err, ErrNoRecord) {
			return record, true, err
		}
		if searched = !errors.Is(err, errNoIndex); !searched || old != nil && old() {
			break
		}
	}
	if inState != nil {
		return newRecord(queuetypes.Step{Result: *inState}, 0, nil), searched, nil
	}
	return &Record{}, searched, nil
}

// searchError tells a node that is away from one that keeps no index.
func searchError(ctx context.Context, c *chain.Client, err error) error {
	if errors.Is(err, chain.ErrUnreachable) {
		return cmp.Or(c.Ping(ctx), err)
	}
	if away := c.Ping(ctx); away != nil {
		return away
	}
	return fmt.Errorf("%w (%w)", errNoIndex, err)
}

func readBlock(ctx context.Context, c *chain.Client, height int64) (logged, error) {
	block, err := c.RPC().BlockResults(ctx, &height)
	if err != nil {
		return logged{}, err
	}
	events := block.FinalizeBlockEvents
	for _, tx := range block.TxsResults {
		if tx != nil && tx.IsOK() {
			events = append(events, tx.Events...)
		}
	}
	return logged{events: events, height: height}, nil
}
