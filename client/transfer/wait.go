package transfer

import (
	"context"
	"errors"
	"fmt"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"

	"github.com/missive-zone/missive/client/chain"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

// Progress is how far a packet has come, as the chain that sent it knows.
type Progress struct {
	State queuetypes.PacketState
	// Height is the block in which the packet settled; for another state, one at which it was seen so.
	Height int64
	// Result is set once the packet is settled.
	Result queuetypes.Result
}

// Wait follows a packet until it has its final result, and calls onChange, if
// not nil, for each state that it sees. It needs only the sending chain, which
// learns the result under proof. It outlasts a restart of the node.
func Wait(ctx context.Context, source *chain.Client, id queuetypes.PacketID, onChange func(Progress)) (Progress, error) {
	var last Progress
	for seen := int64(0); ; {
		now, err := look(ctx, source, id, last.Height)
		switch {
		case err == nil:
			if onChange != nil && now.State != last.State {
				onChange(now)
			}
			if last = now; now.State == queuetypes.PacketSettled {
				return now, nil
			}
		case ctx.Err() != nil:
			return last, ctx.Err()
		case last.State == queuetypes.PacketUnspecified && !errors.Is(err, chain.ErrUnreachable), errors.Is(err, ErrNoRecord):
			return last, err
		}
		if seen, err = source.NextBlock(ctx, max(seen, last.Height)); err != nil {
			return last, err
		}
	}
}

// look reads a packet's progress. unsettledAt is a height at which it had no result, or 0.
func look(ctx context.Context, source *chain.Client, id queuetypes.PacketID, unsettledAt int64) (Progress, error) {
	var header metadata.MD
	res, err := queuetypes.NewQueryClient(source).Packet(ctx, &queuetypes.QueryPacketRequest{ChainId: id.ChainID, Sequence: id.Sequence}, grpc.Header(&header))
	if err != nil {
		return Progress{}, err
	}
	now := Progress{State: res.State, Height: chain.HeightOf(header)}
	if res.State != queuetypes.PacketSettled {
		return now, nil
	}
	record, err := settlement(ctx, source, id, unsettledAt, now.Height)
	switch {
	case err == nil:
		now.Height, now.Result = record.Height, record.step.Result
	case res.Result != nil:
		now.Result = *res.Result
	default:
		return Progress{}, err
	}
	return now, nil
}

const (
	// maxBlocksRead is the longest run of blocks that is read in place of the index.
	maxBlocksRead = 20
	// indexPatience is how long the index may lag behind the state.
	indexPatience = 10 * time.Second
)

// settlement finds the step that settled a packet, somewhere above one height and up to another.
func settlement(ctx context.Context, c *chain.Client, id queuetypes.PacketID, above, upTo int64) (*Record, error) {
	if above > 0 && upTo-above <= maxBlocksRead {
		for height := upTo; height > above; height-- {
			block, _ := readBlock(ctx, c, height) // The index stands in for one that cannot be read.
			if record := block.step(queuetypes.StepSettled, id); record != nil {
				return record, nil
			}
		}
	}
	for deadline := time.Now().Add(indexPatience); ; {
		record, err := findStep(ctx, c, queuetypes.StepSettled, id)
		if !errors.Is(err, ErrNoRecord) {
			return record, err
		}
		if time.Now().After(deadline) {
			return nil, fmt.Errorf("packet %s is settled, but %w", id, err)
		}
		select {
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-time.After(100 * time.Millisecond):
		}
	}
}
