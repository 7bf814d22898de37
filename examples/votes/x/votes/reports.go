package votes

import (
	"context"
	"encoding/json"
	"errors"

	sdk "github.com/cosmos/cosmos-sdk/types"

	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

// EndBlock reports the count to each chain that has just voted. The block's gas has
// bounded how many those are. A report that fails is logged, as an error would halt the chain.
func (v votes) EndBlock(goCtx context.Context) error {
	ctx := sdk.UnwrapSDKContext(goCtx)
	iterator, err := v.unreported.Iterate(ctx, nil)
	if err != nil {
		return err
	}
	chains, err := iterator.Keys()
	for _, chain := range chains {
		attempt, keep := ctx.CacheContext()
		if err := v.report(attempt, chain); err != nil {
			ctx.Logger().Info("the count is not reported", "chain", chain, "err", err)
		} else {
			keep()
		}
		err = errors.Join(err, v.unreported.Remove(ctx, chain))
	}
	return err
}

func (v votes) report(ctx sdk.Context, chain string) error {
	sum, err := v.counts.Get(ctx, ctx.ChainID())
	if err != nil {
		return err
	}
	data, err := json.Marshal(sum)
	if err == nil {
		_, err = v.queue.Send(ctx, queuetypes.Outgoing{Destination: chain, Type: name}, data)
	}
	return err
}

// OnPacket keeps another chain's count. A queue keeps order, so the last report is the newest.
func (v votes) OnPacket(ctx sdk.Context, delivery queuetypes.Delivery) error {
	var sum count
	if err := json.Unmarshal(delivery.Packet.Data, &sum); err != nil {
		return err
	}
	return v.counts.Set(ctx, delivery.Packet.Source, sum)
}

// OnResult has nothing to undo: the next report makes up for one that was refused.
func (votes) OnResult(sdk.Context, queuetypes.Outcome) error { return nil }
