package keeper

import (
	"context"
	"errors"
	"fmt"

	"cosmossdk.io/collections"
	"cosmossdk.io/math"
	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/x/credit/types"
)

// InitGenesis imports a valid state. It runs after x/bank's, whose balances must back it.
func (k *Keeper) InitGenesis(ctx context.Context, state *types.GenesisState) error {
	// A send to the escrow address would otherwise create an ordinary account there.
	k.deps.Accounts.GetModuleAccount(ctx, types.ModuleName)

	var err error
	for _, account := range state.Accounts {
		err = errors.Join(err, k.setAccount(ctx, &account))
	}
	for _, hub := range state.TrustedHubs {
		err = errors.Join(err, k.trustedHubs.Set(ctx, hub))
	}
	for _, token := range state.Tokens {
		err = errors.Join(err, k.origins.Set(ctx, token.Denom, int32(token.Origin)))
	}
	for _, claim := range state.Claims {
		key := collections.Join(sdk.MustAccAddressFromBech32(claim.Address), claim.Amount.Denom)
		err = errors.Join(err, k.claims.Set(ctx, key, claim.Amount.Amount))
	}
	for _, ledger := range state.Ledgers {
		err = errors.Join(err, k.ledgers.Set(ctx, ledger.Denom, ledger))
	}
	if err = errors.Join(err, k.openLedgers(ctx)); err != nil {
		return err
	}
	owed := sdk.NewCoins(owedIn(state)...)
	return k.ledgers.Walk(ctx, nil, func(denom string, ledger types.Ledger) (bool, error) {
		coin, balance := sdk.NewCoin(denom, owed.AmountOf(denom)), k.deps.Bank.GetBalance(ctx, k.escrow, denom)
		switch {
		case !ledger.Owed.Equal(coin.Amount):
			return true, fmt.Errorf("escrow and claims come to %s, but its ledger says %s", coin, ledger.Owed)
		case balance.IsLT(coin) && ledger.Breach == "":
			return true, fmt.Errorf("escrow and claims come to %s, but the module's account holds %s", coin, balance)
		}
		return false, nil
	})
}

// ExportGenesis returns all of the module's state.
func (k *Keeper) ExportGenesis(ctx context.Context) (*types.GenesisState, error) {
	state := &types.GenesisState{}
	return state, errors.Join(
		k.accounts.Walk(ctx, nil, func(_ accountKey, account types.Account) (bool, error) {
			state.Accounts = append(state.Accounts, account)
			return false, nil
		}),
		k.trustedHubs.Walk(ctx, nil, func(hub string) (bool, error) {
			state.TrustedHubs = append(state.TrustedHubs, hub)
			return false, nil
		}),
		k.origins.Walk(ctx, nil, func(denom string, origin int32) (bool, error) {
			state.Tokens = append(state.Tokens, types.Token{Denom: denom, Origin: types.Origin(origin)})
			return false, nil
		}),
		k.ledgers.Walk(ctx, nil, func(_ string, ledger types.Ledger) (bool, error) {
			state.Ledgers = append(state.Ledgers, ledger)
			return false, nil
		}),
		k.claims.Walk(ctx, nil, func(key collections.Pair[sdk.AccAddress, string], amount math.Int) (bool, error) {
			state.Claims = append(state.Claims, types.Claim{Address: key.K1().String(), Amount: sdk.NewCoin(key.K2(), amount)})
			return false, nil
		}),
	)
}
