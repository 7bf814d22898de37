package keeper

import (
	"context"
	"errors"

	"cosmossdk.io/collections"
	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/x/internal/isolate"
	"github.com/missive-zone/missive/x/queue/types"
)

// duePerBlock is the most shutdowns and unclaimed fees that one block sees to.
const duePerBlock = 100

// dueKey is a time, a chain, and the sequence of a fee or shutdownSequence.
type dueKey = collections.Triple[uint64, string, uint64]

// shutdownSequence, which no packet has, stands for a connection's voted shutdown.
const shutdownSequence uint64 = 0

// EndBlock does a bounded part of the work that no transaction brings. It never
// fails: an error leaves that work for a later block.
func (k *Keeper) EndBlock(goCtx context.Context) {
	ctx := sdk.UnwrapSDKContext(goCtx)
	for _, step := range []func(sdk.Context) error{k.fixName, k.runDue, k.abandonNext} {
		if err := isolate.Run(ctx, isolate.NoLimit, step); err != nil {
			ctx.Logger().Error("ending the block in x/queue", "err", err)
		}
	}
}

// schedule has EndBlock act on something at a time. Zero means never.
func (k *Keeper) schedule(ctx context.Context, at uint64, what packetKey) error {
	if at == 0 {
		return nil
	}
	return k.due.Set(ctx, collections.Join3(at, what.K1(), what.K2()), true)
}

func (k *Keeper) unschedule(ctx context.Context, at uint64, what packetKey) error {
	if at == 0 {
		return nil
	}
	return k.due.Remove(ctx, collections.Join3(at, what.K1(), what.K2()))
}

func (k *Keeper) runDue(ctx sdk.Context) error {
	var keys []dueKey
	err := k.due.Walk(ctx, nil, func(key dueKey, _ bool) (bool, error) {
		if key.K1() > blockTime(ctx) {
			return true, nil
		}
		keys = append(keys, key)
		return len(keys) == duePerBlock, nil
	})
	for _, key := range keys {
		err = errors.Join(err, k.updateConnection(ctx, key.K2(), func(conn *types.Connection) error {
			if sequence := key.K3(); sequence != shutdownSequence {
				return k.returnFees(ctx, conn, sequence, sequence+1)
			}
			params, err := k.Params(ctx)
			if err != nil {
				return err
			}
			return k.shutdown(ctx, &params, conn, 0)
		}))
	}
	return err
}

// abandonNext refunds part of what a hard shutdown gave up. Connections take
// turns, because the other chain can set off a shutdown of its own connection at will.
func (k *Keeper) abandonNext(ctx sdk.Context) error {
	var waiting []string
	err := k.abandoning.Walk(ctx, nil, func(id string, _ bool) (bool, error) {
		waiting = append(waiting, id)
		return false, nil
	})
	if err != nil || len(waiting) == 0 {
		return err
	}
	return k.abandon(ctx, waiting[ctx.BlockHeight()%int64(len(waiting))])
}
