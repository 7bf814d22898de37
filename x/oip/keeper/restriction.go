package keeper

import (
	"context"
	"math/big"
	"slices"

	"cosmossdk.io/collections"
	"cosmossdk.io/math"
	storetypes "cosmossdk.io/store/types"
	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/pkg/oip"
	"github.com/missive-zone/missive/x/oip/types"
)

type (
	settlementKey struct{}
	outflowKey    struct{}
	// outflow holds what each (account, denomination) has sent so far in a transaction.
	outflow map[[2]string]math.Int
)

// WithSettlement marks a context whose sends no regulation may stop: a refund, or
// an action's own move. Refunded tokens are under the regulation once back.
func WithSettlement(ctx sdk.Context) sdk.Context { return ctx.WithValue(settlementKey{}, true) }

// AnteHandle makes a restriction's limit hold for a whole transaction, its fee included.
func (Keeper) AnteHandle(ctx sdk.Context, tx sdk.Tx, simulate bool, next sdk.AnteHandler) (sdk.Context, error) {
	sent := outflow{}
	if paid, ok := tx.(sdk.FeeTx); ok {
		for _, coin := range paid.GetFee() {
			payer := paid.FeeGranter()
			if len(payer) == 0 {
				payer = paid.FeePayer()
			}
			sent[[2]string{string(payer), coin.Denom}] = coin.Amount
		}
	}
	return next(ctx.WithValue(outflowKey{}, sent), tx, simulate)
}

// RestrictSend is the bank send restriction that gives actions their effect.
// Credit and ICS-20 transfers move through bank sends, so it stops them too.
func (k Keeper) RestrictSend(goCtx context.Context, from, to sdk.AccAddress, coins sdk.Coins) (sdk.AccAddress, error) {
	// Fees and rewards move in block hooks, where a refusal would halt the chain.
	if bridge, isModule := k.modules[string(from)]; isModule && !bridge {
		return to, nil
	}
	for _, coin := range coins {
		if err := k.CheckPayout(goCtx, from, to, coin); err != nil {
			return nil, err
		}
	}
	return to, nil
}

// CheckPayout returns why an owner may not send a coin to an account, or else counts it
// as sent. A module asks it before it pays what it owes one account to another.
func (k Keeper) CheckPayout(goCtx context.Context, owner, to sdk.AccAddress, coin sdk.Coin) error {
	ctx := sdk.UnwrapSDKContext(goCtx)
	// An unbound token pays no gas. The read is small beside the send's own writes.
	bound, err := k.IsBound(ctx.WithGasMeter(storetypes.NewInfiniteGasMeter()), coin.Denom)
	if err != nil || !bound || ctx.Value(settlementKey{}) != nil || k.isRefund(ctx) {
		return err
	}
	return types.ToABCI(k.checkSend(ctx, owner, to, coin))
}

func (k Keeper) checkSend(ctx sdk.Context, from, to sdk.AccAddress, coin sdk.Coin) error {
	sending, err := k.measuresFor(ctx, coin.Denom, from.String(), true)
	if err != nil {
		return err
	}
	receiving, err := k.measuresFor(ctx, coin.Denom, to.String(), false)
	if err != nil {
		return err
	}
	// The conditions of RESTRICT are on what a holder sends, not on what it receives.
	receiving = slices.DeleteFunc(receiving, func(r types.Regulation) bool { return r.Secondary == oip.Conditional })
	sent, _ := ctx.Value(outflowKey{}).(outflow)
	key := [2]string{string(from), coin.Denom}
	if before, ok := sent[key]; ok {
		// A sum too large for an Int is above every limit but the largest.
		sum := new(big.Int).Add(before.BigIntMut(), coin.Amount.BigIntMut())
		if sum.BitLen() > math.MaxBitLen {
			sum.Sub(new(big.Int).Lsh(big.NewInt(1), math.MaxBitLen), big.NewInt(1))
		}
		coin.Amount = math.NewIntFromBigInt(sum)
	}
	for _, regulation := range append(sending, receiving...) {
		if err := regulation.CheckSend(from, to, coin); err != nil {
			return err
		}
	}
	if sent == nil || len(sending) == 0 {
		return nil
	}
	// What a bridge pays out is many senders', whom a relayer's batching must not add up.
	bridge, err := k.isProtected(ctx, from)
	if !bridge {
		sent[key] = coin.Amount
	}
	return err
}

// assetsCovering returns the assets that are bound to an account's balance. With no account, those bound to every one.
func (k Keeper) assetsCovering(ctx sdk.Context, denom, account string) (whole, listing []string, err error) {
	for _, holder := range slices.Compact([]string{byCharter, everyHolder, account}) {
		assetID, err := find(ctx, k.coverage, collections.Join(denom, holder))
		switch {
		case err != nil:
			return nil, nil, err
		case assetID == nil:
		case holder == byCharter || holder == everyHolder:
			whole = append(whole, *assetID)
		default:
			listing = append(listing, *assetID)
		}
	}
	return whole, listing, nil
}

// measuresFor returns the regulations in force for an account's balance, with or without those for every holder.
func (k Keeper) measuresFor(ctx sdk.Context, denom, account string, general bool) (measures []types.Regulation, err error) {
	whole, listing, err := k.assetsCovering(ctx, denom, account)
	if err != nil {
		return nil, err
	}
	for i, assetID := range append(whole, listing...) {
		holders := []string{account}
		if account != "" && (general || i >= len(whole)) {
			holders = append(holders, "")
		}
		for _, holder := range holders {
			found, err := k.measuresOn(ctx, assetID, holder)
			if err != nil {
				return nil, err
			}
			measures = append(measures, found...)
		}
	}
	return measures, nil
}

// measuresOn returns the regulations in force for an asset or for one named holder. While
// a round is open, both the state before it and the state after it hold, so a freeze
// bites from PREPARE, and nothing is released before FINALIZE.
func (k Keeper) measuresOn(ctx sdk.Context, assetID, holder string) ([]types.Regulation, error) {
	current, err := k.regulationOf(ctx, assetID, holder)
	if err != nil {
		return nil, err
	}
	measures := []types.Regulation{current}
	part, err := k.claimant(ctx, assetID, statusOf(holder))
	switch {
	case part == nil:
	case part.Phase == oip.PhaseCommit:
		measures = append(measures, part.Previous()...)
	case part.Effect.Action != oip.Recover:
		measures = append(measures, part.Effect.Regulations()...)
	}
	return slices.DeleteFunc(measures, func(r types.Regulation) bool { return r.Holder != holder || !r.InForce() }), err
}
