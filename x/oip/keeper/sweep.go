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
func (k Keeper) startSweep(ctx sdk.Context, sweep types.Sweep) error {
	bound, err := k.bindings.Has(ctx, sweep.AssetID)
	if err != nil {
		return err
	}
	owed, err := firstValues(ctx, k.custody, custodyUnder(sweep.AssetID, sweep.Holder), 1)
	if err != nil {
		return err
	}
	sweep.Collecting = sweep.Action != oip.Recover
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
	// A higher authority's freeze may have joined since, and lends it no rank.
	regulation.Level = cmp.Or(sweep.Level, regulation.Level)
	ctx = WithSettlement(ctx)
	if sweep.Collecting {
		if err := k.collect(ctx, binding, regulation, &sweep); err != nil {
			return err
		}
		if sweep.Collecting {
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

// batchIsFull ends a batch early. Anyone can make accounts that are large enough for a whole one to run out of gas.
func batchIsFull(ctx sdk.Context) bool { return ctx.GasMeter().GasConsumed() >= gasPerKind }

// collect takes one batch of holders' balances, and notes in the sweep where to go on from.
func (k Keeper) collect(ctx sdk.Context, binding types.Binding, under types.Regulation, sweep *types.Sweep) error {
	holders := binding.Holders
	if under.Holder != "" {
		holders = []string{under.Holder}
	}
	var next []byte
	if len(holders) == 0 {
		page, err := k.bank.DenomOwners(ctx, &banktypes.QueryDenomOwnersRequest{
			Denom: binding.Denom, Pagination: &query.PageRequest{Key: sweep.Cursor, Limit: types.SweepBatch},
		})
		if err != nil {
			return err
		}
		for _, owner := range page.DenomOwners {
			holders = append(holders, owner.Address)
		}
		next = page.Pagination.GetNextKey()
	}
	for _, holder := range holders {
		// The same batch is read again then, less the balances that it has taken.
		if taken, err := k.take(ctx, binding.Denom, under, holder); err != nil || taken && batchIsFull(ctx) {
			return err
		}
	}
	sweep.Cursor, sweep.Collecting = next, len(next) > 0
	return nil
}

// take moves a holder's balance, unless it has none or is to be passed over.
func (k Keeper) take(ctx sdk.Context, denom string, under types.Regulation, holder string) (taken bool, err error) {
	account, err := sdk.AccAddressFromBech32(holder)
	if err != nil || holder == under.Destination {
		return false, err
	}
	if protected, err := k.isProtected(ctx, account); err != nil || protected {
		return false, err
	}
	if shielded, err := k.shielded(ctx, denom, under, holder); err != nil || shielded {
		return false, err
	}
	coin := k.unlock(ctx, account, denom)
	if !coin.IsPositive() {
		return false, nil
	}
	return true, k.move(ctx, under, account, coin)
}

// move sends a holder's coins to the destination, or into custody if there is none.
func (k Keeper) move(ctx sdk.Context, under types.Regulation, account sdk.AccAddress, coin sdk.Coin) error {
	if under.Destination != "" {
		return k.pay(ctx, account, under.Destination, coin)
	}
	if err := k.bank.SendCoins(ctx, account, types.CustodyAddress(under.AssetID), sdk.NewCoins(coin)); err != nil {
		return err
	}
	custody := types.Custody{AssetID: under.AssetID, Holder: account.String(), Amount: coin.Amount, Named: under.Holder != ""}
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
	own, err := k.standing(ctx, under.AssetID, under.Level)
	for _, other := range measures {
		if other.Subject() == under.Subject() {
			continue
		}
		if theirs, err := k.standing(ctx, other.AssetID, cmp.Or(other.FrozenBy, other.Level)); err != nil || theirs > own {
			return true, err
		}
	}
	return false, err
}

// standing ranks the authorities over assets. An issuer chooses its own levels, so any of the chain's authorities is above them all.
func (k Keeper) standing(ctx sdk.Context, assetID string, level oip.AuthorityLevel) (int, error) {
	chartered, err := k.charters.Has(ctx, assetID)
	if chartered {
		return level.Rank(), err
	}
	return level.Rank() + oip.LevelInternational.Rank(), err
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

// payOut empties one batch of custody. It reports whether more may remain.
func (k Keeper) payOut(ctx sdk.Context, denom string, under types.Regulation) (bool, error) {
	batch, err := firstValues(ctx, k.custody, custodyUnder(under.AssetID, under.Holder), types.SweepBatch)
	if err != nil {
		return false, err
	}
	for _, custody := range batch {
		if err := k.release(ctx, denom, under, custody); err != nil || batchIsFull(ctx) {
			return true, err
		}
	}
	return len(batch) == types.SweepBatch, nil
}

// release pays custody to the destination, or to its holder if there is none or a higher authority has acted on it.
func (k Keeper) release(ctx sdk.Context, denom string, under types.Regulation, custody types.Custody) error {
	if err := k.custody.Remove(ctx, custodyKey(custody)); err != nil {
		return err
	}
	if err := k.dropHolding(ctx, custody.AssetID, custody.Holder); err != nil {
		return err
	}
	shielded, err := k.shielded(ctx, denom, under, custody.Holder)
	if err != nil {
		return err
	}
	from, coin := types.CustodyAddress(under.AssetID), sdk.NewCoin(denom, custody.Amount)
	if !shielded && under.Destination != "" && under.Destination != custody.Holder {
		return k.pay(ctx, from, under.Destination, coin)
	}
	if account := k.vestingAccount(ctx, sdk.MustAccAddressFromBech32(custody.Holder)); account != nil {
		account.TrackUndelegation(sdk.Coins{coin})
		k.accounts.SetAccount(ctx, account)
	}
	if err := k.pay(ctx, from, custody.Holder, coin); err != nil || !shielded {
		return err
	}
	return k.handUp(ctx, denom, under, custody.Holder)
}

// handUp gives a higher authority's seizure the balance that it missed while a lower one had that in custody.
func (k Keeper) handUp(ctx sdk.Context, denom string, lower types.Regulation, holder string) error {
	measures, err := k.measuresFor(ctx, denom, holder, true)
	if err != nil {
		return err
	}
	own, err := k.standing(ctx, lower.AssetID, lower.Level)
	if err != nil {
		return err
	}
	return each(measures, func(other types.Regulation) error {
		theirs, err := k.standing(ctx, other.AssetID, other.Level)
		if err != nil || theirs <= own || other.Subject() == lower.Subject() || other.Primary != oip.Seized && other.Primary != oip.Terminated {
			return err
		}
		// An action that is still open may be rolled back, and otherwise collects for itself.
		if open, err := k.claimant(ctx, other.AssetID, statusOf(other.Holder)); err != nil || open != nil && open.Effect.Action != oip.Freeze {
			return err
		}
		_, err = k.take(ctx, denom, other, holder)
		return err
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
