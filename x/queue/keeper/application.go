package keeper

import (
	"errors"

	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/x/internal/events"
	"github.com/missive-zone/missive/x/internal/isolate"
	"github.com/missive-zone/missive/x/queue/types"
)

// maxRun is the most packets that a BatchApplication gets in one call. The call
// has the gas limit of a single packet, so none can pass its limit inside a batch.
const maxRun = 100

// call runs an application in isolation, and gives its failures the module's codes.
func call(ctx sdk.Context, gasLimit uint64, run func(sdk.Context) error) error {
	err := isolate.Run(ctx, gasLimit, run)
	var crash *isolate.Panic
	switch {
	case errors.Is(err, isolate.ErrGasLimit):
		return types.ErrGasLimit
	case errors.As(err, &crash):
		ctx.Logger().Error("queue application panicked", "cause", crash.Cause)
		return types.ErrPanic
	}
	return err
}

// deliver gives an application packets of its type, and returns why each was refused, or nil.
func deliver(ctx sdk.Context, gasLimit uint64, app types.Application, run []types.Delivery) []error {
	if batch, ok := app.(types.BatchApplication); ok && len(run) > 1 {
		var refusals []error
		err := call(ctx, gasLimit, func(ctx sdk.Context) (err error) {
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
		refusals[i] = call(ctx, gasLimit, func(ctx sdk.Context) error {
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
		if call(ctx, gasLimit, func(ctx sdk.Context) error { return batch.OnResults(ctx, run) }) == nil {
			return
		}
	}
	for _, outcome := range run {
		err := call(ctx, gasLimit, func(ctx sdk.Context) error {
			if len(outcome.Packet.Path) > 0 {
				return app.(types.VouchingApplication).OnForwardResult(ctx, outcome)
			}
			return app.OnResult(ctx, outcome)
		})
		if err != nil {
			events.Emit(ctx, types.EventResultFailed, "packet", outcome.ID.String(), "reason", types.NewResult(err).Reason())
		}
	}
}
