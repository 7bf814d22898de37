package keeper

import (
	"context"

	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/x/credit/types"
)

// Owed returns the coins that the module holds for others: all escrow and all claims.
func (k *Keeper) Owed(ctx context.Context) (sdk.Coins, error) {
	state, err := k.ExportGenesis(ctx)
	if err != nil {
		return nil, err
	}
	return owedIn(state), nil
}

func owedIn(state *types.GenesisState) sdk.Coins {
	var owed tally
	for _, account := range state.Accounts {
		if !account.Escrow.IsNil() {
			owed.add(sdk.NewCoin(account.Denom, account.Escrow))
		}
	}
	for _, claim := range state.Claims {
		owed.add(claim.Amount)
	}
	return owed.coins()
}
