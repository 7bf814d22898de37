package keeper

import (
	"cosmossdk.io/collections"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/cosmos-sdk/types/query"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"

	"github.com/missive-zone/missive/pkg/oip"
	"github.com/missive-zone/missive/x/oip/types"
)

// startSweep leaves a final action's balances to the end of the block. A token
// can have any number of holders, and FINALIZE must never run out of gas.
func (k Keeper) startSweep(ctx sdk.Context, effect *types.Effect) error {
	bound, err := k.bindings.Has(ctx, effect.AssetID)
	if err != nil {
		return err
	}
	owed, err := firstValues(ctx, k.custody, within(effect.AssetID), 1)
	if err != nil {
		return err
	}
	collecting := effect.Action != oip.Recover
	if !bound || !collecting && len(owed) == 0 {
		return k.endSweep(ctx, *effect.Regulation)
	}
	return k.continueSweep(ctx, types.Sweep{AssetID: effect.AssetID, Action: effect.Action, Collecting: collecting})
}

// sweep moves one batch of balances. SEIZE collects into custody, RECOVER pays
// custody back, and CONFISCATE and LIQUIDATE do both, toward the destination.
func (k Keeper) sweep(ctx sdk.Context, assetID string) error {
	sweep, err := k.sweeps.Get(ctx, assetID)
	if err != nil {
		return err
	}
	binding, err := k.bindings.Get(ctx, assetID)
	if err != nil {
		return err
	}
	regulation, err := k.regulation(ctx, assetID)
	if err != nil {
		return err
	}
	ctx = WithSettlement(ctx)
	if sweep.Collecting {
		if sweep.Cursor, err = k.collect(ctx, binding, regulation.Destination, sweep.Cursor); err != nil {
			return err
		}
		if sweep.Collecting = len(sweep.Cursor) > 0; sweep.Collecting {
			return k.continueSweep(ctx, sweep)
		}
	}
	if sweep.Action != oip.Seize {
		more, err := k.payOut(ctx, binding, regulation.Destination)
		if err != nil {
			return err
		}
		if more {
			return k.continueSweep(ctx, sweep)
		}
	}
	return k.endSweep(ctx, regulation)
}

// collect takes one batch of holders' balances for the destination, or into
// custody if there is none. It returns where to go on from, or nil at the end.
func (k Keeper) collect(ctx sdk.Context, binding types.Binding, destination string, cursor []byte) (next []byte, err error) {
	holders := binding.Holders
	if len(holders) == 0 {
		page, err := k.bank.DenomOwners(ctx, &banktypes.QueryDenomOwnersRequest{
			Denom: binding.Denom, Pagination: &query.PageRequest{Key: cursor, Limit: types.SweepBatch},
		})
		if err != nil {
			return nil, err
		}
		for _, owner := range page.DenomOwners {
			holders = append(holders, owner.Address)
		}
		next = page.Pagination.GetNextKey()
	}
	for _, holder := range holders {
		if holder != destination {
			if err := k.take(ctx, binding, holder, destination); err != nil {
				return nil, err
			}
		}
	}
	return next, nil
}

func (k Keeper) take(ctx sdk.Context, binding types.Binding, holder, destination string) error {
	account, err := sdk.AccAddressFromBech32(holder)
	if err != nil {
		return err
	}
	protected, err := k.isProtected(ctx, account)
	coin := k.bank.SpendableCoin(ctx, account, binding.Denom)
	if err != nil || protected || !coin.IsPositive() {
		return err
	}
	if destination != "" {
		return k.pay(ctx, account, destination, coin)
	}
	if err := k.bank.SendCoins(ctx, account, types.CustodyAddress(binding.AssetID), sdk.NewCoins(coin)); err != nil {
		return err
	}
	// One SEIZE visits a holder once, and custody is empty before the next.
	return k.custody.Set(ctx, collections.Join(binding.AssetID, holder), types.Custody{AssetID: binding.AssetID, Holder: holder, Amount: coin.Amount})
}

// payOut empties one batch of custody to the destination, or to each holder if
// there is none. It reports whether more may remain.
func (k Keeper) payOut(ctx sdk.Context, binding types.Binding, destination string) (bool, error) {
	batch, err := firstValues(ctx, k.custody, within(binding.AssetID), types.SweepBatch)
	if err != nil {
		return false, err
	}
	for _, custody := range batch {
		recipient := destination
		if recipient == "" {
			recipient = custody.Holder
		}
		if err := k.custody.Remove(ctx, collections.Join(binding.AssetID, custody.Holder)); err != nil {
			return false, err
		}
		if err := k.pay(ctx, types.CustodyAddress(binding.AssetID), recipient, sdk.NewCoin(binding.Denom, custody.Amount)); err != nil {
			return false, err
		}
	}
	return len(batch) == types.SweepBatch, nil
}

func (k Keeper) pay(ctx sdk.Context, from sdk.AccAddress, recipient string, coin sdk.Coin) error {
	to, err := sdk.AccAddressFromBech32(recipient)
	if err != nil {
		return err
	}
	return k.bank.SendCoins(ctx, from, to, sdk.NewCoins(coin))
}

func (k Keeper) continueSweep(ctx sdk.Context, sweep types.Sweep) error {
	if err := k.sweeps.Set(ctx, sweep.AssetID, sweep); err != nil {
		return err
	}
	return k.setTimer(ctx, types.TimerSweep, sweep.AssetID, thisBlock(ctx))
}

func (k Keeper) endSweep(ctx sdk.Context, regulation types.Regulation) error {
	if err := k.sweeps.Remove(ctx, regulation.AssetID); err != nil {
		return err
	}
	regulation.Settling = false
	return k.setRegulation(ctx, regulation)
}
