package keeper

import (
	"context"

	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/pkg/fee"
)

// Owed returns the coins that the module holds for others: deposits, unpaid
// earnings and held shares, rounded up to a whole coin.
func (k Keeper) Owed(ctx context.Context) (sdk.Coins, error) {
	state, err := k.ExportGenesis(ctx)
	if err != nil {
		return nil, err
	}
	return sdk.NewCoins(sdk.NewCoin(state.Params.Denom, state.Held().AddRaw(fee.UnitsPerCoin-1).QuoRaw(fee.UnitsPerCoin))), nil
}
