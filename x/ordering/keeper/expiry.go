package keeper

import (
	"context"
	"time"

	"cosmossdk.io/collections"
	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/x/internal/events"
	"github.com/missive-zone/missive/x/internal/isolate"
	"github.com/missive-zone/missive/x/ordering/types"
)

// Expire removes a bounded number of commits that have outlived the retention
// period. A failure is logged and changes nothing, so it cannot halt the chain.
func (k Keeper) Expire(ctx context.Context) {
	if err := isolate.Run(ctx, isolate.NoLimit, k.expire); err != nil {
		sdk.UnwrapSDKContext(ctx).Logger().Error("commits were not expired", "module", types.ModuleName, "err", err)
	}
}

func (k Keeper) expire(ctx sdk.Context) error {
	log, err := k.log(ctx, types.KindCommit)
	if err != nil || log.ExpiredSequence == log.LastSequence {
		return err
	}
	params, err := k.params.Get(ctx)
	if err != nil {
		return err
	}
	horizonNS := ctx.BlockTime().UnixNano() - int64(params.CommitRetentionSeconds)*int64(time.Second)

	removed, bytes := 0, 0
	for log.ExpiredSequence < log.LastSequence && removed < types.MaxExpiredPerBlock && bytes < types.MaxExpiredBytesPerBlock {
		entry, err := k.entry(ctx, types.KindCommit, log.ExpiredSequence+1)
		if err != nil {
			return err
		}
		if entry.TimestampNs > horizonNS {
			break
		}
		if err := k.removeCommit(ctx, entry); err != nil {
			return err
		}
		log.ExpiredSequence++
		removed, bytes = removed+1, bytes+len(entry.ClientEnvelope)
	}
	if removed == 0 {
		return nil
	}
	if err := k.logs.Set(ctx, int32(types.KindCommit), log); err != nil {
		return err
	}
	return events.EmitTyped(ctx, &types.EventExpired{ExpiredSequence: log.ExpiredSequence})
}

func (k Keeper) removeCommit(ctx context.Context, entry types.Entry) error {
	if err := k.entries.Remove(ctx, collections.Join(int32(types.KindCommit), entry.Sequence)); err != nil {
		return err
	}
	// Its digest may be a later entry's by now.
	if entry.Void {
		return nil
	}
	return k.unindexCommit(ctx, entry)
}

func (k Keeper) unindexCommit(ctx context.Context, entry types.Entry) error {
	if err := k.topics.Remove(ctx, collections.Join(entry.Topic, entry.Sequence)); err != nil {
		return err
	}
	if entry.Body != nil {
		return k.digests.Remove(ctx, bodyKey(entry.Body))
	}
	return k.digests.Remove(ctx, digestKey(types.KindCommit, envelope.Client{Bytes: entry.ClientEnvelope}))
}
