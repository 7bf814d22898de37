package keeper

import (
	"context"
	"errors"
	"slices"

	"cosmossdk.io/collections"
	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/pkg/denoms"
	"github.com/missive-zone/missive/pkg/oip"
	"github.com/missive-zone/missive/x/oip/types"
)

// The holders under which a whole denomination is covered: by the chain's own asset, and by its issuer's.
const (
	everyHolder = ""
	byCharter   = "*"
)

// bind may follow an action, which then holds for the token from now on.
func (k Keeper) bind(ctx sdk.Context, binding types.Binding) error {
	if err := binding.Validate(); err != nil {
		return err
	}
	target, err := k.getAsset(ctx, binding.AssetID)
	if err != nil {
		return err
	}
	if err := k.checkIdle(ctx, target.regulation); err != nil {
		return err
	}
	bound, err := k.bindings.Has(ctx, binding.AssetID)
	switch {
	case err != nil:
		return err
	case bound:
		return oip.ErrAlreadyExists.Errorf("", "asset %q is already bound; unbind it first", binding.AssetID)
	case target.regulation.Primary == oip.Terminated:
		return oip.ErrInvalidBinding.Errorf("", "asset %q is %s", binding.AssetID, target.regulation.Status(false))
	}
	if err := each(binding.Holders, func(holder string) error { return k.checkOrdinary(ctx, "holders", holder) }); err != nil {
		return err
	}
	if err := k.checkBindable(ctx, binding.Denom); err != nil {
		return err
	}
	if err := k.addBinding(ctx, binding); err != nil || target.regulation.Primary != oip.Seized {
		return err
	}
	target.regulation.Settling = true
	if err := k.setRegulation(ctx, target.regulation); err != nil {
		return err
	}
	return k.startSweep(ctx, types.Sweep{AssetID: binding.AssetID, Action: oip.Seize, Level: target.regulation.Level})
}

func (k Keeper) checkBindable(ctx sdk.Context, denom string) error {
	if k.essential == nil {
		return nil
	}
	essential, err := k.essential(ctx)
	if purpose := essential[denom]; err == nil && purpose != "" {
		return oip.ErrInvalidBinding.Errorf("denom", "%s pays for %s, which no action may stop", denom, purpose)
	}
	return err
}

// IsBound reports whether any asset is bound to a denomination.
func (k Keeper) IsBound(ctx context.Context, denom string) (bool, error) {
	return k.boundDenoms.Has(ctx, denom)
}

// checkBinding refuses a round that would leave free here what it stops on the coordinator, or the reverse.
// Named holders must be covered, whoever else is.
func (k Keeper) checkBinding(ctx sdk.Context, m *signed, theirs *types.Binding) error {
	if theirs == nil {
		return nil
	}
	assetID, named := m.AssetID(), len(m.Holders("")) > 0
	own, err := find(ctx, k.bindings, assetID)
	var difference string
	switch {
	case err != nil, own == nil && theirs.Denom == "":
		return err
	case own == nil || theirs.Denom == "":
		difference = "is bound on only one of"
	case !named && !slices.Equal(slices.Sorted(slices.Values(own.Holders)), slices.Sorted(slices.Values(theirs.Holders))):
		difference = "covers other holders on each of"
	case own.Denom != theirs.Denom && k.circulates(ctx, theirs.Denom):
		difference = "is bound to another token on each of"
	default:
		return nil
	}
	return oip.ErrInvalidBinding.Errorf("", "asset %q %s %s and the coordinator", assetID, difference, k.name(ctx))
}

// circulates reports whether this chain has the token that another chain knows by a name. A voucher's name is its chain's own.
func (k Keeper) circulates(ctx sdk.Context, denom string) bool {
	return k.balances != nil && sdk.ValidateDenom(denom) == nil && denoms.ClassOf(denom) != denoms.Voucher && k.balances.GetSupply(ctx, denom).IsPositive()
}

func (k Keeper) addBinding(ctx sdk.Context, binding types.Binding) error {
	staking, err := k.staking.BondDenom(ctx)
	if err != nil {
		return err
	}
	if binding.Denom == staking {
		return oip.ErrInvalidBinding.Errorf("denom", "%s pays for stake and fees, so stopping it would stop the chain", staking)
	}
	keys := coverageKeys(binding)
	if chartered, err := k.charters.Has(ctx, binding.AssetID); err != nil {
		return err
	} else if chartered {
		keys = []pair{collections.Join(binding.Denom, byCharter)}
	}
	if err := each(binding.Holders, func(holder string) error { return k.holdings.Set(ctx, collections.Join(holder, binding.AssetID)) }); err != nil {
		return err
	}
	for _, key := range keys {
		other, err := find(ctx, k.coverage, key)
		if err != nil {
			return err
		}
		if other != nil {
			return oip.ErrInvalidBinding.Errorf("", "asset %q is already bound to the same %s balances", *other, binding.Denom)
		}
		if err := k.coverage.Set(ctx, key, binding.AssetID); err != nil {
			return err
		}
	}
	count, err := find(ctx, k.boundDenoms, binding.Denom)
	if err != nil {
		return err
	}
	if count == nil {
		count = new(uint64)
	}
	if err := k.boundDenoms.Set(ctx, binding.Denom, *count+1); err != nil {
		return err
	}
	if err := k.protected.Set(ctx, types.CustodyAddress(binding.AssetID)); err != nil {
		return err
	}
	return k.bindings.Set(ctx, binding.AssetID, binding)
}

func (k Keeper) unbind(ctx sdk.Context, assetID string) error {
	if err := k.checkUnbindable(ctx, assetID); err != nil {
		return err
	}
	binding, err := find(ctx, k.bindings, assetID)
	if err != nil {
		return err
	}
	if binding == nil {
		return oip.ErrNotFound.Errorf("", "asset %q is not bound", assetID)
	}
	for _, key := range coverageKeys(*binding) {
		if err := k.coverage.Remove(ctx, key); err != nil {
			return err
		}
	}
	count, err := k.boundDenoms.Get(ctx, binding.Denom)
	switch {
	case err != nil:
	case count == 1:
		err = k.boundDenoms.Remove(ctx, binding.Denom)
	default:
		err = k.boundDenoms.Set(ctx, binding.Denom, count-1)
	}
	if err != nil {
		return err
	}
	if err := k.bindings.Remove(ctx, assetID); err != nil {
		return err
	}
	return each(binding.Holders, func(holder string) error { return k.dropHolding(ctx, assetID, holder) })
}

// dropHolding takes an asset out of a holder's index, unless something still names the holder.
func (k Keeper) dropHolding(ctx sdk.Context, assetID, holder string) error {
	binding, bindingErr := find(ctx, k.bindings, assetID)
	named, namedErr := k.regulations.Has(ctx, types.Subject(assetID, holder))
	seized, seizedErr := k.custody.Has(ctx, custodyKey(types.Custody{AssetID: assetID, Holder: holder}))
	if err := errors.Join(bindingErr, namedErr, seizedErr); err != nil || named || seized || binding != nil && slices.Contains(binding.Holders, holder) {
		return err
	}
	return k.holdings.Remove(ctx, collections.Join(holder, assetID))
}

// checkUnbindable keeps a token from escaping an action, or its charter.
func (k Keeper) checkUnbindable(ctx sdk.Context, assetID string) error {
	target, err := k.getAsset(ctx, assetID)
	if err != nil {
		return err
	}
	if chartered, err := k.charters.Has(ctx, assetID); err != nil {
		return err
	} else if chartered {
		return oip.ErrInvalidBinding.Errorf("", "asset %q is bound by its issuer's charter, for good", assetID)
	}
	if err := k.checkNoRound(ctx, assetID); err != nil {
		return err
	}
	named, err := firstValues(ctx, k.regulations, holdersOf(assetID), 0)
	if err != nil {
		return err
	}
	return each(append(named, target.regulation), func(regulation types.Regulation) error {
		switch err := k.checkIdle(ctx, regulation); {
		case err != nil:
			return err
		case regulation.FrozenBy != "":
			return oip.ErrInvalidBinding.Errorf("", "%s is frozen by a %s authority", describe(regulation), regulation.FrozenBy)
		case regulation.Primary == oip.Available, regulation.Primary == oip.Terminated:
			return nil
		}
		return oip.ErrInvalidBinding.Errorf("", "%s is %s", describe(regulation), regulation.Status(false))
	})
}

// holdersOf is the range of the regulations of an asset's named holders.
func holdersOf(assetID string) *collections.Range[string] {
	return new(collections.Range[string]).Prefix(assetID + "\n")
}

func coverageKeys(binding types.Binding) []pair {
	if len(binding.Holders) == 0 {
		return []pair{collections.Join(binding.Denom, everyHolder)}
	}
	keys := make([]pair, len(binding.Holders))
	for i, holder := range binding.Holders {
		keys[i] = collections.Join(binding.Denom, holder)
	}
	return keys
}

// isProtected reports whether an account's balance backs a module's books.
func (k Keeper) isProtected(ctx sdk.Context, account sdk.AccAddress) (bool, error) {
	if _, isModule := k.modules[string(account)]; isModule {
		return true, nil
	}
	return k.protected.Has(ctx, account)
}

func (k Keeper) checkOrdinary(ctx sdk.Context, path, address string) error {
	account, err := types.ParseAccount(path, address)
	if err != nil {
		return err
	}
	protected, err := k.isProtected(ctx, account)
	if err == nil && protected {
		return oip.ErrInvalidAddressFormat.Errorf(path, "%s is a module, escrow or custody account", address)
	}
	return err
}

// ProtectEscrow keeps actions from taking an account's balance, because it backs
// tokens on another chain.
func (k Keeper) ProtectEscrow(ctx context.Context, escrow sdk.AccAddress) error {
	return k.protected.Set(ctx, escrow)
}
