package keeper

import (
	"cmp"

	"cosmossdk.io/collections"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/cosmos-sdk/types/query"
	vesting "github.com/cosmos/cosmos-sdk/x/auth/vesting/exported"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"

	"github.com/missive-zone/missive/pkg/oip"
	"github.com/missive-zone/missive/x/oip/types"
)

// namedMark starts the key of what was seized from a named holder. It sorts before every address.
const namedMark = "+"

func custodyKey(custody types.Custody) pair {
	if custody.Named {
		return collections.Join(custody.AssetID, namedMark+custody.Holder)
	}
	return collections.Join(custody.AssetID, custody.Holder)
}

// custodyUnder is the range of what was seized from a named holder, or else under the whole asset.
func custodyUnder(assetID, holder string) *collections.PairRange[string, string] {
	if holder == "" {
		return within(assetID).StartInclusive("a")
	}
	return within(assetID).StartInclusive(namedMark + holder).EndInclusive(namedMark + holder)
}

func (k Keeper) setCustody(ctx sdk.Context, custody types.Custody) error {
	if err := k.holdings.Set(ctx, collections.Join(custody.Holder, custody.AssetID)); err != nil {
		return err
	}
	return k.custody.Set(ctx, custodyKey(custody), custody)
}

// startSweep leaves a final action's balances to the end of the block. A token
// can have any number of holders, and FINALIZE must never run out of gas.
func (k Keeper) startSweep(ctx sdk.Context, action oip.Action, assetID, holder string) error {
	bound, err := k.bindings.Has(ctx, assetID)
	if err != nil {
		return err
	}
	owed, err := firstValues(ctx, k.custody, custodyUnder(assetID, holder), 1)
	if err != nil {
		return err
	}
	sweep := types.Sweep{AssetID: assetID, Holder: holder, Action: action, Collecting: action != oip.Recover}
	if !bound || !sweep.Collecting && len(owed) == 0 {
		return k.endSweep(ctx, sweep)
	}
	return k.continueSweep(ctx, sweep)
}

// sweep moves one batch of balances. SEIZE collects into custody, RECOVER pays
// custody back, and CONFISCATE and LIQUIDATE do both, toward the destination.
func (k Keeper) sweep(ctx sdk.Context, subject string) error {
	sweep, err := k.sweeps.Get(ctx, subject)
	if err != nil {
		return err
	}
	binding, err := k.bindings.Get(ctx, sweep.AssetID)
	if err != nil {
		return err
	}
	regulation, err := k.regulationOf(ctx, sweep.AssetID, sweep.Holder)
	if err != nil {
		return err
	}
	ctx = WithSettlement(ctx)
	if sweep.Collecting {
		if sweep.Cursor, err = k.collect(ctx, binding, regulation, sweep.Cursor); err != nil {
			return err
		}
		if sweep.Collecting = len(sweep.Cursor) > 0; sweep.Collecting {
			return k.continueSweep(ctx, sweep)
		}
	}
	if sweep.Action != oip.Seize {
		more, err := k.payOut(ctx, binding.Denom, regulation)
		if err != nil {
			return err
		}
		if more {
			return k.continueSweep(ctx, sweep)
		}
	}
	return k.endSweep(ctx, sweep)
}

// collect takes one batch of holders' balances. It returns where to go on from, or nil at the end.
func (k Keeper) collect(ctx sdk.Context, binding types.Binding, under types.Regulation, cursor []byte) (next []byte, err error) {
	holders := binding.Holders
	if under.Holder != "" {
		holders = []string{under.Holder}
	}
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
	return next, each(holders, func(holder string) error { return k.take(ctx, binding.Denom, under, holder) })
}

// take moves a holder's balance to the destination, or into custody if there is none.
func (k Keeper) take(ctx sdk.Context, denom string, under types.Regulation, holder string) error {
	account, err := sdk.AccAddressFromBech32(holder)
	if err != nil || holder == under.Destination {
		return err
	}
	if protected, err := k.isProtected(ctx, account); err != nil || protected {
		return err
	}
	if shielded, err := k.shielded(ctx, denom, under, holder); err != nil || shielded {
		return err
	}
	coin := k.unlock(ctx, account, denom)
	switch {
	case !coin.IsPositive():
		return nil
	case under.Destination != "":
		return k.pay(ctx, account, under.Destination, coin)
	}
	if err := k.bank.SendCoins(ctx, account, types.CustodyAddress(under.AssetID), sdk.NewCoins(coin)); err != nil {
		return err
	}
	custody := types.Custody{AssetID: under.AssetID, Holder: holder, Amount: coin.Amount, Named: under.Holder != ""}
	earlier, err := find(ctx, k.custody, custodyKey(custody))
	if err != nil {
		return err
	}
	if earlier != nil {
		custody.Amount = custody.Amount.Add(earlier.Amount)
	}
	return k.setCustody(ctx, custody)
}

// shielded reports whether a holder's balance is under the action of a higher authority than that of a regulation.
func (k Keeper) shielded(ctx sdk.Context, denom string, under types.Regulation, holder string) (bool, error) {
	measures, err := k.measuresFor(ctx, denom, holder, true)
	if err != nil {
		return false, err
	}
	own, err := k.standing(ctx, under)
	for _, other := range measures {
		if other.Subject() == under.Subject() {
			continue
		}
		if theirs, err := k.standing(ctx, other); err != nil || theirs > own {
			return true, err
		}
	}
	return false, err
}

// standing ranks regulations. An issuer chooses its own levels, so any of the chain's authorities is above them all.
func (k Keeper) standing(ctx sdk.Context, regulation types.Regulation) (int, error) {
	chartered, err := k.charters.Has(ctx, regulation.AssetID)
	if chartered {
		return regulation.Level.Rank(), err
	}
	return regulation.Level.Rank() + oip.LevelInternational.Rank(), err
}

// unlock returns an account's whole balance, and makes it spendable. A vesting
// account counts it as delegated, so its schedule holds again if the coins come back.
func (k Keeper) unlock(ctx sdk.Context, address sdk.AccAddress, denom string) sdk.Coin {
	account := k.vestingAccount(ctx, address)
	if account == nil {
		return k.bank.SpendableCoin(ctx, address, denom)
	}
	coin := k.balances.GetBalance(ctx, address, denom)
	if coin.IsPositive() {
		account.TrackDelegation(ctx.BlockTime(), sdk.Coins{coin}, sdk.Coins{coin})
		k.accounts.SetAccount(ctx, account)
	}
	return coin
}

func (k Keeper) vestingAccount(ctx sdk.Context, address sdk.AccAddress) vesting.VestingAccount {
	if k.accounts == nil || k.balances == nil {
		return nil
	}
	account, _ := k.accounts.GetAccount(ctx, address).(vesting.VestingAccount)
	return account
}

// payOut empties one batch of custody to the destination, or to each holder if there
// is none or a higher authority has acted on it. It reports whether more may remain.
func (k Keeper) payOut(ctx sdk.Context, denom string, under types.Regulation) (bool, error) {
	batch, err := firstValues(ctx, k.custody, custodyUnder(under.AssetID, under.Holder), types.SweepBatch)
	if err != nil {
		return false, err
	}
	return len(batch) == types.SweepBatch, each(batch, func(custody types.Custody) error {
		recipient, coin := cmp.Or(under.Destination, custody.Holder), sdk.NewCoin(denom, custody.Amount)
		if recipient != custody.Holder {
			if shielded, err := k.shielded(ctx, denom, under, custody.Holder); err != nil {
				return err
			} else if shielded {
				recipient = custody.Holder
			}
		}
		if account := k.vestingAccount(ctx, sdk.MustAccAddressFromBech32(recipient)); account != nil && recipient == custody.Holder {
			account.TrackUndelegation(sdk.Coins{coin})
			k.accounts.SetAccount(ctx, account)
		}
		if err := k.custody.Remove(ctx, custodyKey(custody)); err != nil {
			return err
		}
		if err := k.dropHolding(ctx, custody.AssetID, custody.Holder); err != nil {
			return err
		}
		return k.pay(ctx, types.CustodyAddress(under.AssetID), recipient, coin)
	})
}

func (k Keeper) pay(ctx sdk.Context, from sdk.AccAddress, recipient string, coin sdk.Coin) error {
	to, err := sdk.AccAddressFromBech32(recipient)
	if err != nil {
		return err
	}
	return k.bank.SendCoins(ctx, from, to, sdk.NewCoins(coin))
}

func (k Keeper) continueSweep(ctx sdk.Context, sweep types.Sweep) error {
	subject := types.Subject(sweep.AssetID, sweep.Holder)
	if err := k.sweeps.Set(ctx, subject, sweep); err != nil {
		return err
	}
	return k.setTimer(ctx, types.TimerSweep, subject, thisBlock(ctx))
}

// endSweep also starts a seizure's appeal period.
func (k Keeper) endSweep(ctx sdk.Context, sweep types.Sweep) error {
	regulation, err := k.regulationOf(ctx, sweep.AssetID, sweep.Holder)
	if err != nil {
		return err
	}
	if err := k.sweeps.Remove(ctx, regulation.Subject()); err != nil {
		return err
	}
	regulation.Settling = false
	deadline := ctx.BlockTime().Add(types.Seconds(regulation.AppealSeconds))
	if sweep.Action == oip.Seize && (regulation.AppealDeadline == nil || deadline.After(*regulation.AppealDeadline)) {
		regulation.AppealDeadline = &deadline
	}
	return k.setRegulation(ctx, regulation)
}
