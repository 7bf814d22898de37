package keeper

import (
	"context"
	"errors"

	"cosmossdk.io/collections"
	sdk "github.com/cosmos/cosmos-sdk/types"
	sdkerrors "github.com/cosmos/cosmos-sdk/types/errors"

	"github.com/missive-zone/missive/x/gasprice/types"
	"github.com/missive-zone/missive/x/internal/authority"
	"github.com/missive-zone/missive/x/internal/events"
)

// ReplaceSchedule stores a valid schedule.
func (k Keeper) ReplaceSchedule(ctx context.Context, schedule types.Schedule) error {
	if err := k.charges.Clear(ctx, nil); err != nil {
		return err
	}
	for _, charge := range schedule.Messages {
		if err := k.charges.Set(ctx, charge.TypeUrl, charge); err != nil {
			return err
		}
	}
	if schedule.PerSignature == 0 {
		return k.perSignature.Remove(ctx)
	}
	return k.perSignature.Set(ctx, schedule.PerSignature)
}

func (k Keeper) schedule(ctx context.Context) (schedule types.Schedule, err error) {
	if schedule.PerSignature, err = k.signatureGas(ctx); err != nil {
		return schedule, err
	}
	err = k.charges.Walk(ctx, nil, func(_ string, charge types.Charge) (bool, error) {
		schedule.Messages = append(schedule.Messages, charge)
		return false, nil
	})
	return schedule, err
}

func (k Keeper) signatureGas(ctx context.Context) (uint64, error) {
	gas, err := k.perSignature.Get(free(ctx))
	if errors.Is(err, collections.ErrNotFound) {
		return 0, nil
	}
	return gas, err
}

func (k Keeper) chargeFor(ctx context.Context, msg sdk.Msg) (types.Charge, error) {
	ctx = free(ctx)
	for _, url := range [...]string{sdk.MsgTypeURL(msg), types.AnyType} {
		// A failed Get would spend longer on its error than a message may take.
		if has, err := k.charges.Has(ctx, url); err != nil {
			return types.Charge{}, err
		} else if has {
			return k.charges.Get(ctx, url)
		}
	}
	return types.Charge{}, nil
}

// Schedule answers the query.
func (k Keeper) Schedule(ctx context.Context, req *types.QueryScheduleRequest) (*types.QueryScheduleResponse, error) {
	if req.Recommended {
		return &types.QueryScheduleResponse{Schedule: types.DefaultSchedule()}, nil
	}
	schedule, err := k.schedule(ctx)
	return &types.QueryScheduleResponse{Schedule: schedule}, err
}

// SetSchedule replaces the schedule. No role may: its holder could make blocks take minutes.
func (k Keeper) SetSchedule(ctx context.Context, msg *types.MsgSetSchedule) (*types.MsgSetScheduleResponse, error) {
	if !authority.IsGovernance(msg.Signer) {
		return nil, sdkerrors.ErrUnauthorized.Wrap("only governance sets the gas schedule")
	}
	err := msg.Schedule.Validate()
	if err == nil && k.config.CheckSchedule != nil {
		err = k.config.CheckSchedule(ctx, msg.Schedule)
	}
	if err != nil {
		return nil, err
	}
	events.Emit(ctx, types.EventScheduleSet)
	return &types.MsgSetScheduleResponse{}, k.ReplaceSchedule(ctx, msg.Schedule)
}
