// Package isolate runs code whose failure must leave nothing behind.
package isolate

import (
	"context"
	"errors"
	"fmt"

	storetypes "cosmossdk.io/store/types"
	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/pkg/branch"
)

// NoLimit lets a call use all the gas that its caller has left.
const NoLimit = ^uint64(0)

// ErrGasLimit says that a call needed more than its own limit.
var ErrGasLimit = errors.New("gas limit reached")

// Panic is the error of a call that panicked. Its text may differ between
// nodes, so it belongs in logs and events and never in state.
type Panic struct{ Cause any }

func (p *Panic) Error() string { return fmt.Sprintf("panic: %v", p.Cause) }

// Atomically keeps the writes and events of call only if it succeeds. A panic
// passes through, so this is for a module's own steps inside a transaction.
func Atomically(ctx context.Context, call func(sdk.Context) error) error {
	parent, events := sdk.UnwrapSDKContext(ctx), sdk.NewEventManager()
	writes := branch.Of(parent.MultiStore())
	if err := call(parent.WithMultiStore(writes).WithEventManager(events)); err != nil {
		return err
	}
	parent.EventManager().EmitEvents(events.Events())
	writes.Write()
	return nil
}

// Run is Atomically for a handler or for the work of a block hook: call gets at
// most gasLimit, which is charged to ctx, and cannot panic. The error is call's
// own, ErrGasLimit or a *Panic.
//
// If the gas of ctx runs out before the limit, Run panics as the meter does.
// Whoever sets a transaction's gas therefore cannot choose a handler's result.
func Run(goCtx context.Context, gasLimit uint64, call func(sdk.Context) error) error {
	const purpose = "isolated call"
	ctx := sdk.UnwrapSDKContext(goCtx)
	meter := storetypes.NewGasMeter(min(gasLimit, ctx.GasMeter().GasRemaining()))
	return Atomically(ctx.WithGasMeter(meter), func(isolated sdk.Context) error {
		err := recovering(isolated, call)
		ctx.GasMeter().ConsumeGas(meter.GasConsumedToLimit(), purpose)
		// The meter decides, since the call may have swallowed its panic.
		if !meter.IsPastLimit() {
			return err
		}
		if meter.Limit() < gasLimit {
			ctx.GasMeter().ConsumeGas(1, purpose) // Nothing is left, so this panics.
		}
		return ErrGasLimit
	})
}

func recovering(ctx sdk.Context, call func(sdk.Context) error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = &Panic{Cause: cause}
		}
	}()
	return call(ctx)
}
