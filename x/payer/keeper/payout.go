package keeper

import (
	"context"
	"errors"

	"cosmossdk.io/collections"
	"cosmossdk.io/math"
	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/pkg/fee"
	"github.com/missive-zone/missive/x/internal/events"
	"github.com/missive-zone/missive/x/internal/isolate"
	"github.com/missive-zone/missive/x/payer/types"
	registrytypes "github.com/missive-zone/missive/x/registry/types"
)

// pay sends a node's owner its whole coins, and carries the rest forward. An owner
// that cannot receive keeps all of it as unpaid and holds nobody up.
func (k Keeper) pay(ctx sdk.Context, node registrytypes.Node, units math.Int, denom string) error {
	owner, err := sdk.AccAddressFromBech32(node.Owner)
	if err != nil {
		return err
	}
	earnings, err := k.earnings.Get(ctx, owner)
	if errors.Is(err, collections.ErrNotFound) {
		if units.IsZero() {
			return nil
		}
		earnings = types.Earnings{Owner: node.Owner, Earned: math.ZeroInt(), Unpaid: math.ZeroInt()}
	} else if err != nil {
		return err
	}
	earnings.Earned, earnings.Unpaid = earnings.Earned.Add(units), earnings.Unpaid.Add(units)
	if coins := earnings.Unpaid.QuoRaw(fee.UnitsPerCoin); coins.IsPositive() {
		to, err := k.paidTo(ctx, node)
		if err != nil {
			return err
		}
		if isolate.Run(ctx, isolate.NoLimit, func(ctx sdk.Context) error { return k.send(ctx, owner, to, sdk.NewCoin(denom, coins)) }) == nil {
			earnings.Unpaid = earnings.Unpaid.Sub(types.Units(coins))
		}
	}
	return k.earnings.Set(ctx, owner, earnings)
}

func (k Keeper) send(ctx context.Context, owner, to sdk.AccAddress, coin sdk.Coin) error {
	if k.deps.Guard != nil && !to.Equals(owner) {
		if err := k.deps.Guard.CheckPayout(ctx, owner, to, coin); err != nil {
			return err
		}
	}
	return k.deps.Bank.SendCoinsFromModuleToAccount(ctx, types.ModuleName, to, sdk.Coins{coin})
}

// paidTo passes over what an earlier owner chose.
func (k Keeper) paidTo(ctx context.Context, node registrytypes.Node) (sdk.AccAddress, error) {
	switch payout, err := k.payouts.Get(ctx, node.Id); {
	case err == nil && payout.Owner == node.Owner:
		return sdk.AccAddressFromBech32(payout.Address)
	case err != nil && !errors.Is(err, collections.ErrNotFound):
		return nil, err
	}
	return sdk.AccAddressFromBech32(node.Owner)
}

// setPayout also sends there what the owner could not be paid before.
func (k Keeper) setPayout(ctx sdk.Context, msg *types.MsgSetPayout) error {
	node, err := k.deps.Registry.Node(ctx, msg.NodeId)
	if err != nil {
		return err
	}
	if err := node.CheckOwner(msg.Owner); err != nil {
		return err
	}
	address, err := sdk.AccAddressFromBech32(msg.Address)
	if err != nil {
		return types.ErrInvalidPayout.Wrapf("%.100q: %v", msg.Address, err)
	}
	if k.deps.Guard != nil && k.deps.Guard.BlockedAddr(address) {
		return types.ErrInvalidPayout.Wrapf("%s may not receive tokens", address)
	}
	denom, err := k.Denom(ctx)
	if err != nil {
		return err
	}
	payout := types.Payout{NodeId: node.Id, Owner: node.Owner, Address: address.String()}
	if err := errors.Join(k.payouts.Set(ctx, node.Id, payout), events.EmitTyped(ctx, &types.EventPayoutSet{Payout: payout})); err != nil {
		return err
	}
	return k.pay(ctx, node, math.ZeroInt(), denom)
}
