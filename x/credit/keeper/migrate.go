package keeper

import (
	"context"
	"errors"
	"slices"

	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/x/credit/types"
)

// MigrateToV2 opens a ledger for every token that has moved.
func (k *Keeper) MigrateToV2(ctx sdk.Context) error { return k.openLedgers(ctx) }

// openLedgers starts each missing ledger from the books and the supply as they are.
func (k *Keeper) openLedgers(ctx context.Context) error {
	state, err := k.ExportGenesis(ctx)
	if err != nil {
		return err
	}
	away, err := k.tokensAway(ctx, state.Accounts)
	if err != nil {
		return err
	}
	owed := sdk.NewCoins(owedIn(state)...)
	names := slices.Concat(owed.Denoms(), away.Denoms())
	for _, token := range state.Tokens {
		names = append(names, token.Denom)
	}
	bondDenom, err := k.deps.Staking.BondDenom(ctx)
	if err != nil {
		return err
	}
	for _, denom := range names {
		opened, err := k.ledgers.Has(ctx, denom)
		if err != nil {
			return err
		}
		t, err := k.readToken(ctx, denom)
		if err != nil {
			return err
		}
		// A token that has only passed through this chain needs no ledger.
		if t.Owed = owed.AmountOf(denom); opened || t.isNew && t.Owed.IsZero() && denom != bondDenom {
			continue
		}
		if t.Minted = away.AmountOf(denom).Neg(); t.origin == types.OriginForeign {
			t.Minted = k.deps.Bank.GetSupply(ctx, denom).Amount
		}
		if err := errors.Join(k.origins.Set(ctx, denom, int32(t.origin)), k.ledgers.Set(ctx, denom, t.Ledger)); err != nil {
			return err
		}
	}
	return nil
}

// tokensAway adds up what other chains hold, and what is passing from one to another.
func (k *Keeper) tokensAway(ctx context.Context, accounts []types.Account) (sdk.Coins, error) {
	var away tally
	for _, account := range accounts {
		if held := account.Held(); held.IsPositive() {
			away.add(sdk.NewCoin(account.Denom, held))
		}
	}
	backlog, ok := k.deps.Queue.(types.BacklogKeeper)
	if !ok {
		return away.coins(), nil
	}
	queues, err := backlog.ExportGenesis(ctx)
	if err != nil {
		return nil, err
	}
	for _, queue := range queues.Connections {
		for _, packet := range types.Unsettled(queue) {
			if transfer, err := types.DecodeTransfer(packet.Data); err == nil && len(packet.Path) > 0 {
				away.add(transfer.Coin())
			}
		}
	}
	return away.coins(), nil
}
