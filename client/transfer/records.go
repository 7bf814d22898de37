package transfer

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	cmtbytes "github.com/cometbft/cometbft/libs/bytes"

	"github.com/missive-zone/missive/client/chain"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

// searchPage is above the 64 packets that one search can match, each in a transaction of its own.
const searchPage = 100

// ErrNoRecord means that a node's index does not hold a step that has happened.
var ErrNoRecord = errors.New("the node has no record of the step: it does not index queue_packets.lookup, or has pruned it")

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
}

func newRecord(step queuetypes.Step, height int64, tx []byte) *Record {
	return &Record{Height: height, Tx: tx, Outcome: step.Result.Reason(), Failed: step.Result.Status == queuetypes.StatusError, step: step}
}

// findStep searches a node's index: transactions, and then blocks, where a hard shutdown settles packets.
func findStep(ctx context.Context, c *chain.Client, kind queuetypes.StepKind, id queuetypes.PacketID) (*Record, error) {
	// The id goes into a query.
	if err := queuetypes.ValidateChainID(id.ChainID); err != nil {
		return nil, err
	}
	query, page, perPage := queuetypes.StepQuery(kind, id), 1, searchPage
	txs, err := c.RPC().TxSearch(ctx, query, false, &page, &perPage, "desc")
	if err != nil {
		return nil, searchError(ctx, c, err)
	}
	for _, tx := range txs.Txs {
		if step, ok := queuetypes.FindStep(tx.TxResult.Events, kind, id); ok && tx.TxResult.IsOK() {
			return newRecord(step, tx.Height, tx.Hash), nil
		}
	}
	blocks, err := c.RPC().BlockSearch(ctx, query, &page, &perPage, "desc")
	if err != nil {
		return nil, searchError(ctx, c, err)
	}
	for _, block := range blocks.Blocks {
		if block.Block == nil {
			continue
		}
		if record, err := stepInBlock(ctx, c, block.Block.Height, kind, id); record != nil || err != nil {
			return record, err
		}
	}
	return nil, ErrNoRecord
}

// searchError tells a node that is away from one that keeps no index.
func searchError(ctx context.Context, c *chain.Client, err error) error {
	if errors.Is(err, chain.ErrUnreachable) {
		return cmp.Or(c.Ping(ctx), err)
	}
	if away := c.Ping(ctx); away != nil {
		return away
	}
	return fmt.Errorf("%w (%w)", ErrNoRecord, err)
}

// stepInBlock returns the step if the block holds it, and otherwise nil.
func stepInBlock(ctx context.Context, c *chain.Client, height int64, kind queuetypes.StepKind, id queuetypes.PacketID) (*Record, error) {
	block, err := c.RPC().BlockResults(ctx, &height)
	if err != nil {
		return nil, err
	}
	events := block.FinalizeBlockEvents
	for _, tx := range block.TxsResults {
		if tx != nil && tx.IsOK() {
			events = append(events, tx.Events...)
		}
	}
	if step, ok := queuetypes.FindStep(events, kind, id); ok {
		return newRecord(step, height, nil), nil
	}
	return nil, nil
}
