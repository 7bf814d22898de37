package keeper

import (
	"bytes"
	"context"
	"errors"

	"cosmossdk.io/collections"
	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/pkg/endpoint/packet"
	"github.com/missive-zone/missive/x/endpoint/types"
	"github.com/missive-zone/missive/x/internal/events"
)

// SendCompose leaves a message from one app for another, to be delivered in a
// step of its own. Each id can be used once.
func (k *Keeper) SendCompose(ctx context.Context, id types.ComposeID, message []byte) error {
	if err := types.CheckMessageSize(len(message), types.MaxMessageSize); err != nil {
		return err
	}
	if err := k.gate.CheckRunning(ctx); err != nil {
		return err
	}
	switch exists, err := k.composes.Has(ctx, composeKey(id)); {
	case err != nil:
		return err
	case exists:
		return types.ErrComposeExists.Wrapf("index %d of %s", id.Index, id.GUID)
	}
	last, err := orZero(k.lastCompose.Get(ctx))
	if err != nil {
		return err
	}
	if err := k.lastCompose.Set(ctx, last+1); err != nil {
		return err
	}
	compose := types.Compose{Message: message, Sequence: last + 1}
	err = k.composes.Walk(ctx, withPrefix(composePrefix(id)), func([]byte, uint64) (bool, error) {
		compose.Repeat = true
		return true, nil
	})
	if err != nil {
		return err
	}
	emitCompose(ctx, types.EventComposeSent, id)
	return k.saveCompose(ctx, id, compose)
}

// saveCompose keeps a waiting message whole, so that an executor needs nothing but state.
func (k *Keeper) saveCompose(ctx context.Context, id types.ComposeID, compose types.Compose) error {
	if err := k.composes.Set(ctx, composeKey(id), compose.Sequence); err != nil || compose.Sequence == 0 {
		return err
	}
	return k.composeQueue.Set(ctx, compose.Sequence, withComposeID(compose, id))
}

func withComposeID(compose types.Compose, id types.ComposeID) types.Compose {
	compose.From, compose.To = types.FormatAddress(id.From), types.FormatAddress(id.To)
	compose.Guid, compose.Index = id.GUID.String(), uint32(id.Index)
	return compose
}

func (k *Keeper) deliverCompose(ctx sdk.Context, executor packet.Address, d types.ComposeDelivery) error {
	id, err := types.ParseComposeID(d.From, d.To, d.Guid, d.Index)
	if err != nil {
		return err
	}
	sequence, err := orZero(k.composes.Get(ctx, composeKey(id)))
	if err != nil {
		return err
	}
	switch waiting, err := k.composeQueue.Get(ctx, sequence); {
	case errors.Is(err, collections.ErrNotFound):
		return types.ErrComposeNotFound.Wrapf("index %d of %s was never sent, or is delivered", id.Index, id.GUID)
	case err != nil:
		return err
	case !bytes.Equal(waiting.Message, d.Message):
		return types.ErrComposeNotFound.Wrapf("index %d of %s holds another message", id.Index, id.GUID)
	}
	if err := errors.Join(k.composeQueue.Remove(ctx, sequence), k.saveCompose(ctx, id, types.Compose{})); err != nil {
		return err
	}
	app, err := k.app(ctx, id.To)
	if err != nil {
		return err
	}
	composer, isComposer := app.(types.Composer)
	if !isComposer {
		return types.ErrAppFailed.Wrapf("%s takes no composed messages", d.To)
	}
	if len(d.Value) > 0 {
		if err := k.payments.Set(ctx, payment{guid: id.GUID, payer: executor, order: d.Order, compose: true, index: id.Index}.key()); err != nil {
			return err
		}
	}
	handover, err := k.handOver(ctx, executor, id.To, d.Value, d.ExtraData)
	if err != nil {
		return err
	}
	emitCompose(ctx, types.EventComposeDelivered, id)
	return runHandler(ctx, d.GasLimit, func(ctx context.Context) error {
		return composer.Compose(ctx, types.Composed{ComposeID: id, Message: d.Message, Handover: handover})
	})
}

func emitCompose(ctx context.Context, kind string, id types.ComposeID) {
	events.Emit(ctx, kind, types.AttributeGUID, id.GUID.String(), types.AttributeIndex, decimal(id.Index), types.AttributeApp, types.FormatAddress(id.To))
}
