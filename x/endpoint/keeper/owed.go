package keeper

import (
	"context"

	"cosmossdk.io/math"
	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/pkg/endpoint/packet"
)

// Owed returns the coins that the module holds for others: its workers' earnings.
func (k *Keeper) Owed(ctx context.Context) (sdk.Coins, error) {
	owed := sdk.MapCoins{}
	err := k.earnings.Walk(ctx, nil, func(key []byte, held math.Int) (bool, error) {
		owed.Add(sdk.Coin{Denom: string(key[len(packet.Address{}):]), Amount: held})
		return false, nil
	})
	return owed.ToCoins(), err
}
