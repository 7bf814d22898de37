package keeper

import (
	storetypes "cosmossdk.io/store/types"
	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/x/queue/types"
)

// maxRun is the most packets that a BatchApplication gets in one call. The call
// has the gas limit of a single packet, so none can pass its limit inside a batch.
const maxRun = 100

// isolate runs an application's call, and keeps its state and events only if it
// succeeds within gasLimit. If the transaction's own gas runs out first, the
// transaction fails: a relayer cannot choose a packet's result.
func isolate(ctx sdk.Context, gasLimit uint64, call func(sdk.Context) error) error {
	meter := storetypes.NewGasMeter(min(gasLimit, ctx.GasMeter().GasRemaining()))
	cached, write := ctx.WithGasMeter(meter).CacheContext()
	err := recovering(cached, call)

	ctx.GasMeter().ConsumeGas(meter.GasConsumedToLimit(), "queue application")
	// The meter decides, since an application may have swallowed its panic.
	if meter.IsPastLimit() {
		if meter.Limit() < gasLimit {
			ctx.GasMeter().ConsumeGas(1, "queue application") // Nothing is left, so this panics.
		}
		return types.ErrGasLimit
	}
	if err == nil {
		write()
	}
	return err
}

func recovering(ctx sdk.Context, call func(sdk.Context) error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			if !ctx.GasMeter().IsPastLimit() {
				ctx.Logger().Error("queue application panicked", "cause", cause)
			}
			err = types.ErrPanic
		}
	}()
	return call(ctx)
}

// deliver gives an application packets of its type, and returns why each was refused, or nil.
func deliver(ctx sdk.Context, gasLimit uint64, app types.Application, run []types.Delivery) []error {
	if batch, ok := app.(types.BatchApplication); ok && len(run) > 1 {
		var refusals []error
		err := isolate(ctx, gasLimit, func(ctx sdk.Context) (err error) {
			if refusals, err = batch.OnPackets(ctx, run); err == nil && len(refusals) != len(run) {
				err = types.ErrInvalidRequest.Wrapf("%d answers for %d packets", len(refusals), len(run))
			}
			return err
		})
		if err == nil {
			return refusals
		}
	}
	refusals := make([]error, len(run))
	for i, delivery := range run {
		refusals[i] = isolate(ctx, gasLimit, func(ctx sdk.Context) error {
			if delivery.Next != "" {
				return app.(types.VouchingApplication).OnForward(ctx, delivery)
			}
			return app.OnPacket(ctx, delivery)
		})
	}
	return refusals
}

// report gives an application results of its type. It cannot fail.
func report(ctx sdk.Context, gasLimit uint64, app types.Application, run []types.Outcome) {
	if batch, ok := app.(types.BatchApplication); ok && len(run) > 1 {
		if isolate(ctx, gasLimit, func(ctx sdk.Context) error { return batch.OnResults(ctx, run) }) == nil {
			return
		}
	}
	for _, outcome := range run {
		err := isolate(ctx, gasLimit, func(ctx sdk.Context) error {
			if len(outcome.Packet.Path) > 0 {
				return app.(types.VouchingApplication).OnForwardResult(ctx, outcome)
			}
			return app.OnResult(ctx, outcome)
		})
		if err != nil {
			ctx.EventManager().EmitEvent(sdk.NewEvent(types.EventResultFailed,
				sdk.NewAttribute("packet", outcome.ID.String()),
				sdk.NewAttribute("reason", types.NewResult(err).Reason()),
			))
		}
	}
}
