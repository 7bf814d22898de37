package keeper

import (
	"encoding/binary"
	"errors"
	"time"

	"cosmossdk.io/collections"
	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/pkg/oip"
	"github.com/missive-zone/missive/x/oip/types"
)

// Migrate1to2 builds the indexes that version 1 lacks, and dates its regulations.
func (k Keeper) Migrate1to2(ctx sdk.Context) error {
	return errors.Join(k.indexFinished(ctx), k.indexHoldings(ctx), k.dateRegulations(ctx))
}

func (k Keeper) indexHoldings(ctx sdk.Context) error {
	bindings, err := firstValues(ctx, k.bindings, nil, 0)
	if err != nil {
		return err
	}
	custody, err := firstValues(ctx, k.custody, nil, 0)
	return errors.Join(err,
		each(custody, func(v types.Custody) error { return k.setCustody(ctx, v) }),
		each(bindings, func(binding types.Binding) error {
			return each(binding.Holders, func(holder string) error { return k.holdings.Set(ctx, collections.Join(holder, binding.AssetID)) })
		}),
	)
}

// dateRegulations gives what version 1 wrote the time of its last action, and a
// seizure that has not moved its balances yet the period that then starts.
func (k Keeper) dateRegulations(ctx sdk.Context) error {
	params, err := k.params.Get(ctx)
	if err != nil {
		return err
	}
	regulations, err := firstValues(ctx, k.regulations, nil, 0)
	if err != nil {
		return err
	}
	return errors.Join(
		each(regulations, func(regulation types.Regulation) error {
			if len(regulation.ChangedAt) > 0 || regulation.Holder != "" {
				return nil
			}
			last, err := firstValues(ctx, k.history, newestActions(regulation.AssetID), 1)
			if err != nil || len(last) == 0 {
				return err
			}
			regulation.Stamp(oip.LevelInternational, last[0].Time)
			if regulation.Primary == oip.Seized && regulation.Settling {
				regulation.AppealSeconds = params.AppealPeriodSeconds
			}
			return k.storeRegulation(ctx, regulation)
		}),
		k.dateOpenRounds(ctx, params),
	)
}

func (k Keeper) dateOpenRounds(ctx sdk.Context, params types.Params) error {
	claims, err := firstValues(ctx, k.claims, nil, 0)
	if err != nil {
		return err
	}
	return each(claims, func(key pair) error {
		part, err := k.participations.Get(ctx, key)
		if err != nil || part.Effect.Regulation == nil || part.Effect.SignedAt != nil || len(part.Rank) < 8 {
			return err
		}
		part.Effect.SignedAt = new(time.UnixMicro(int64(binary.BigEndian.Uint64(part.Rank))).UTC())
		if part.Effect.Action == oip.Seize {
			part.Effect.Regulation.AppealSeconds = params.AppealPeriodSeconds
		}
		if part.Phase == oip.PhaseCommit {
			if err := k.changeRegulations(ctx, part.Effect, part.Effect.Regulations()); err != nil {
				return err
			}
		}
		return k.savePart(ctx, &part)
	})
}
