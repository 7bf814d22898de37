package keeper

import (
	"context"

	"cosmossdk.io/collections"
	storetypes "cosmossdk.io/store/types"
	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/pkg/oip"
	"github.com/missive-zone/missive/x/oip/types"
)

// everyHolder is the holder under which a whole denomination is covered.
const everyHolder = ""

type settlementKey struct{}

// WithSettlement marks a context whose sends no regulation may stop: a refund, or
// an action's own move. Refunded tokens are under the regulation once back.
func WithSettlement(ctx sdk.Context) sdk.Context { return ctx.WithValue(settlementKey{}, true) }

// RestrictSend is the bank send restriction that gives actions their effect.
// Credit and ICS-20 transfers move through bank sends, so it stops them too.
func (k Keeper) RestrictSend(goCtx context.Context, from, to sdk.AccAddress, coins sdk.Coins) (sdk.AccAddress, error) {
	// Fees and rewards move in block hooks, where a refusal would halt the chain.
	if bridge, isModule := k.modules[string(from)]; isModule && !bridge {
		return to, nil
	}
	ctx := sdk.UnwrapSDKContext(goCtx)
	// An unbound token pays no gas. The read is small beside the send's own writes.
	free := ctx.WithGasMeter(storetypes.NewInfiniteGasMeter())
	for _, coin := range coins {
		bound, err := k.boundDenoms.Has(free, coin.Denom)
		if err != nil {
			return nil, err
		}
		if !bound || ctx.Value(settlementKey{}) != nil || k.isRefund(ctx) {
			continue
		}
		if err := k.checkSend(ctx, from, to, coin); err != nil {
			return nil, types.ToABCI(err)
		}
	}
	return to, nil
}

func (k Keeper) checkSend(ctx sdk.Context, from, to sdk.AccAddress, coin sdk.Coin) error {
	for _, holder := range []string{everyHolder, from.String(), to.String()} {
		assetID, err := find(ctx, k.coverage, collections.Join(coin.Denom, holder))
		if err != nil {
			return err
		}
		if assetID == nil {
			continue
		}
		regulation, err := k.regulation(ctx, *assetID)
		if err != nil {
			return err
		}
		// The conditions of RESTRICT are on what a holder sends, not on what it receives.
		if receiving := holder != everyHolder && holder != from.String(); receiving && regulation.Secondary == oip.Conditional {
			continue
		}
		if err := regulation.CheckSend(from, to, coin); err != nil {
			return err
		}
	}
	return nil
}

func (k Keeper) bind(ctx sdk.Context, binding types.Binding) error {
	if err := binding.Validate(); err != nil {
		return err
	}
	if err := k.checkRebindable(ctx, binding.AssetID, false); err != nil {
		return err
	}
	bound, err := k.bindings.Has(ctx, binding.AssetID)
	if err != nil {
		return err
	}
	if bound {
		return oip.ErrAlreadyExists.Errorf("", "asset %q is already bound; unbind it first", binding.AssetID)
	}
	for _, holder := range binding.Holders {
		if err := k.checkOrdinary(ctx, "holders", holder); err != nil {
			return err
		}
	}
	return k.addBinding(ctx, binding)
}

func (k Keeper) addBinding(ctx sdk.Context, binding types.Binding) error {
	staking, err := k.staking.BondDenom(ctx)
	if err != nil {
		return err
	}
	if binding.Denom == staking {
		return oip.ErrInvalidBinding.Errorf("denom", "%s pays for stake and fees, so stopping it would stop the chain", staking)
	}
	for _, key := range coverageKeys(binding) {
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
	if err := k.checkRebindable(ctx, assetID, true); err != nil {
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
	return k.bindings.Remove(ctx, assetID)
}

// checkRebindable keeps a change of binding from widening or escaping an action.
func (k Keeper) checkRebindable(ctx sdk.Context, assetID string, evenIfTerminated bool) error {
	target, err := k.getAsset(ctx, assetID)
	if err != nil {
		return err
	}
	if err := k.checkIdle(ctx, nil, target); err != nil {
		return err
	}
	if state := target.regulation.Primary; state == oip.Available || state == oip.Terminated && evenIfTerminated {
		return nil
	}
	return oip.ErrInvalidBinding.Errorf("", "asset %q is %s", assetID, target.regulation.Status(false))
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
