package keeper

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	sdk "github.com/cosmos/cosmos-sdk/types"
	sdkerrors "github.com/cosmos/cosmos-sdk/types/errors"

	"github.com/missive-zone/missive/pkg/endpoint/packet"
	"github.com/missive-zone/missive/x/endpoint/types"
	"github.com/missive-zone/missive/x/internal/events"
	"github.com/missive-zone/missive/x/internal/isolate"
)

// deliver hands a packet to its app. The nonce is closed first, so a handler
// that calls back into the endpoint cannot receive it twice.
func (k *Keeper) deliver(ctx sdk.Context, executor packet.Address, d types.Delivery) error {
	p, err := types.DecodePacket(d.Packet)
	if err != nil {
		return err
	}
	if err := checkDrops(d.Drops); err != nil {
		return err
	}
	if err := k.consume(ctx, p); err != nil {
		return err
	}
	if d.InOrder {
		open, err := k.firstOpen(ctx, p.Header.Path)
		if err != nil {
			return err
		}
		if open != 0 && open < p.Header.Nonce {
			return types.ErrOutOfOrder.Wrapf("nonce %d", open)
		}
	}
	if len(d.Value) > 0 || len(d.Drops) > 0 {
		if err := k.payments.Set(ctx, payment{guid: p.Header.GUID(), payer: executor, order: d.Order}.key()); err != nil {
			return err
		}
	}
	if err := k.payDrops(ctx, executor, d.Drops); err != nil {
		return err
	}
	app, err := k.app(ctx, p.Header.Receiver)
	if err != nil {
		return err
	}
	handover, err := k.handOver(ctx, executor, p.Header.Receiver, d.Value, d.ExtraData)
	if err != nil {
		return err
	}
	emitPacket(ctx, types.EventDelivered, p.Header, types.AttributeApp, types.FormatAddress(p.Header.Receiver))
	return runHandler(ctx, d.GasLimit, func(ctx context.Context) error {
		return app.Receive(ctx, types.Received{Packet: p, Handover: handover})
	})
}

func checkDrops(drops []types.Drop) error {
	if len(drops) > types.MaxDrops {
		return types.ErrLimit.Wrapf("%d drops, the limit is %d", len(drops), types.MaxDrops)
	}
	return nil
}

func (k *Keeper) payDrops(ctx context.Context, executor packet.Address, drops []types.Drop) error {
	return forEach(drops, func(drop types.Drop) error {
		receiver, err := types.ParseAddress(drop.Receiver)
		if err != nil {
			return err
		}
		return k.pay(ctx, executor, receiver, drop.Amount)
	})
}

func (k *Keeper) handOver(ctx context.Context, executor, app packet.Address, value sdk.Coins, extraData []byte) (types.Handover, error) {
	if len(extraData) > types.MaxExtraDataSize {
		return types.Handover{}, types.ErrLimit.Wrapf("%d bytes of extra data, the limit is %d", len(extraData), types.MaxExtraDataSize)
	}
	return types.Handover{Executor: executor.Account(), Value: value, ExtraData: extraData}, k.pay(ctx, executor, app, value)
}

// pay moves tokens under the bank's rules, except that a module which is a registered app may be paid.
func (k *Keeper) pay(ctx context.Context, from, to packet.Address, amount sdk.Coins) error {
	if len(amount) == 0 {
		return nil
	}
	if err := amount.Validate(); err != nil {
		return sdkerrors.ErrInvalidCoins.Wrap(err.Error())
	}
	if k.apps[to] == nil && k.bank.BlockedAddr(to.Account()) {
		return types.ErrInvalidAddress.Wrapf("%s may not receive tokens", types.FormatAddress(to))
	}
	if err := k.bank.IsSendEnabledCoins(ctx, amount...); err != nil {
		return err
	}
	return k.bank.SendCoins(ctx, from.Account(), to.Account(), amount)
}

// runHandler calls an app with at most limit gas, or with all that is left if
// limit is 0. Whatever goes wrong inside becomes ErrAppFailed, unless it is the
// transaction's own gas that ran out.
func runHandler(ctx sdk.Context, limit uint64, handler func(context.Context) error) error {
	err := isolate.Run(ctx, cmp.Or(limit, isolate.NoLimit), func(ctx sdk.Context) error { return handler(ctx) })
	var panicked *isolate.Panic
	switch {
	case err == nil:
		return nil
	case errors.Is(err, isolate.ErrGasLimit):
		return types.ErrAppFailed.Wrapf("it needs more than %d gas", limit)
	case errors.As(err, &panicked):
		return types.ErrAppFailed.Wrapf("it panicked: %v", panicked.Cause)
	}
	return types.ErrAppFailed.Wrap(err.Error())
}

// step runs one piece of an executor's work, all or nothing.
func (k *Keeper) step(ctx context.Context, executor packet.Address, step types.Step) error {
	return isolate.Atomically(ctx, func(ctx sdk.Context) error {
		switch {
		case step.Commit != nil:
			return k.commit(ctx, *step.Commit)
		case step.Deliver != nil:
			return k.deliver(ctx, executor, *step.Deliver)
		case step.Pay != nil:
			return k.payLate(ctx, executor, *step.Pay)
		default:
			return k.deliverCompose(ctx, executor, *step.Compose)
		}
	})
}

// execute runs steps so that one which fails holds up no other.
func (k *Keeper) execute(ctx context.Context, executor packet.Address, steps []types.Step) ([]types.Outcome, error) {
	if err := cmp.Or(checkBatch(len(steps)), k.gate.CheckRunning(ctx)); err != nil {
		return nil, err
	}
	for _, step := range steps {
		if err := step.Validate(); err != nil {
			return nil, err
		}
	}
	outcomes := make([]types.Outcome, len(steps))
	for i, step := range steps {
		err := k.step(ctx, executor, step)
		outcomes[i] = types.NewOutcome(err)
		if err != nil {
			emitAlert(ctx, i, stepGUID(step), err)
		}
	}
	return outcomes, nil
}

func checkBatch(size int) error {
	if size == 0 || size > types.MaxBatch {
		return types.ErrLimit.Wrapf("a batch has 1 to %d entries, got %d", types.MaxBatch, size)
	}
	return nil
}

// stepGUID returns the GUID that a step is about, or nothing if it is malformed.
func stepGUID(step types.Step) string {
	if step.Compose != nil {
		if guid, err := packet.ParseHash(step.Compose.Guid); err == nil {
			return guid.String()
		}
		return ""
	}
	encoded := step.Commit.GetHeader()
	if step.Pay != nil {
		encoded = step.Pay.Id.Header
	}
	if step.Deliver != nil {
		encoded = step.Deliver.Packet[:min(len(step.Deliver.Packet), packet.HeaderSize)]
	}
	if header, err := packet.DecodeHeader(encoded); err == nil {
		return header.GUID().String()
	}
	return ""
}

// emitAlert says why an entry of a batch failed. The words go in an event,
// which is no part of consensus; the response holds only the code.
func emitAlert(ctx context.Context, index int, guid string, cause error) {
	events.Emit(ctx, types.EventAlert, types.AttributeIndex, decimal(index), types.AttributeGUID, guid,
		types.AttributeReason, fmt.Sprintf("%.300s", cause.Error()))
}
