package keeper

import (
	"context"
	"fmt"

	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/x/payer/types"
)

// InitGenesis imports a valid state, after the bank's.
func (k Keeper) InitGenesis(ctx context.Context, state *types.GenesisState) error {
	// Asking for the account creates it, before a deposit could make it an ordinary one.
	address := k.deps.Auth.GetModuleAccount(ctx, types.ModuleName).GetAddress()
	if coins := k.deps.Bank.GetBalance(ctx, address, state.Params.Denom); types.Units(coins.Amount).LT(state.Held()) {
		return fmt.Errorf("the module's account %s has %s, but owes %s", address, coins, types.FormatUnits(state.Held(), coins.Denom))
	}
	for _, period := range state.Periods {
		if err := k.periods.Set(ctx, period.StartNs, period); err != nil {
			return err
		}
	}
	if err := k.setParams(sdk.UnwrapSDKContext(ctx), state.Params); err != nil {
		return err
	}
	for _, earnings := range state.Earnings {
		if err := k.earnings.Set(ctx, sdk.MustAccAddressFromBech32(earnings.Owner), earnings); err != nil {
			return err
		}
	}
	for _, cursor := range state.Cursors {
		if err := k.cursors.Set(ctx, cursor.Originator, cursor); err != nil {
			return err
		}
	}
	for _, presence := range state.Presences {
		if err := k.presences.Set(ctx, presence.NodeId, presence); err != nil {
			return err
		}
	}
	for _, payout := range state.Payouts {
		if err := k.payouts.Set(ctx, payout.NodeId, payout); err != nil {
			return err
		}
	}

	var revision uint64
	for _, account := range state.Accounts {
		revision = max(revision, account.Revision)
	}
	for _, account := range state.Accounts {
		if account.Revision == 0 {
			revision++
			account.Revision = revision
		}
		if err := k.put(ctx, account); err != nil {
			return err
		}
	}
	return k.revision.Set(ctx, revision)
}

// ExportGenesis returns all of the module's state.
func (k Keeper) ExportGenesis(ctx context.Context) (state *types.GenesisState, err error) {
	state = &types.GenesisState{}
	if state.Params, err = k.params.Get(ctx); err != nil {
		return nil, err
	}
	if state.Periods, err = values(ctx, k.periods); err != nil {
		return nil, err
	}
	if state.Accounts, err = values(ctx, k.accounts); err != nil {
		return nil, err
	}
	if state.Earnings, err = values(ctx, k.earnings); err != nil {
		return nil, err
	}
	if state.Presences, err = values(ctx, k.presences); err != nil {
		return nil, err
	}
	if state.Payouts, err = values(ctx, k.payouts); err != nil {
		return nil, err
	}
	state.Cursors, err = values(ctx, k.cursors)
	return state, err
}
