package keeper

import (
	"cosmossdk.io/collections"
	sdk "github.com/cosmos/cosmos-sdk/types"
	clienttypes "github.com/cosmos/ibc-go/v8/modules/core/02-client/types"

	"github.com/missive-zone/missive/x/queue/types"
)

// RepeatDecorator keeps out of the mempool a transaction that relays only what
// the chain already has, so a relayer that lost a race pays nothing. It reads
// committed state and verifies nothing, so a relayer may send ahead of it.
// It also gives each transaction the memo that checkOpen uses.
type RepeatDecorator struct{ keeper *Keeper }

// NewRepeatDecorator returns the decorator for a keeper.
func NewRepeatDecorator(k *Keeper) RepeatDecorator { return RepeatDecorator{k} }

// AnteHandle implements sdk.AnteDecorator.
func (d RepeatDecorator) AnteHandle(ctx sdk.Context, tx sdk.Tx, simulate bool, next sdk.AnteHandler) (sdk.Context, error) {
	if ctx.IsCheckTx() && !simulate && d.onlyRepeats(ctx, tx.GetMsgs()) {
		return ctx, types.ErrRepeat
	}
	return next(ctx.WithValue(activeMemoKey{}, &activeMemo{}), tx, simulate)
}

func (d RepeatDecorator) onlyRepeats(ctx sdk.Context, msgs []sdk.Msg) bool {
	repeats := 0
	for _, msg := range msgs {
		switch msg.(type) {
		case *clienttypes.MsgUpdateClient, *types.MsgProvePeer:
			continue // These prepare the others.
		}
		if !d.isRepeat(ctx, msg) {
			return false
		}
		repeats++
	}
	return repeats > 0
}

// isRepeat leaves anything that it cannot read for the handler to refuse.
func (d RepeatDecorator) isRepeat(ctx sdk.Context, msg sdk.Msg) bool {
	switch msg := msg.(type) {
	case *types.MsgReceive:
		conn, err := d.keeper.Connection(ctx, msg.ChainID)
		return err == nil && msg.Packets[len(msg.Packets)-1].Sequence < conn.InNext
	case *types.MsgAcknowledge:
		conn, err := d.keeper.Connection(ctx, msg.ChainID)
		return err == nil && msg.Receipts[len(msg.Receipts)-1].Sequence < conn.OutHead
	case *types.MsgCleanup:
		conn, err := d.keeper.Connection(ctx, msg.ChainID)
		return err == nil && msg.Sequence < conn.InHead
	case *types.MsgClaimFees:
		conn, err := d.keeper.Connection(ctx, msg.ChainID)
		return err == nil && conn.HeldFees == 0
	case *types.MsgTimeout:
		conn, err := d.keeper.Connection(ctx, msg.ChainID)
		return err == nil && (msg.Sequences[0] < conn.OutHead || d.allSettled(ctx, msg))
	}
	return false
}

func (d RepeatDecorator) allSettled(ctx sdk.Context, msg *types.MsgTimeout) bool {
	for _, sequence := range msg.Sequences {
		if settled, err := d.keeper.settled.Has(ctx, collections.Join(msg.ChainID, sequence)); err != nil || !settled {
			return false
		}
	}
	return true
}
