package chain

import (
	"context"
	"fmt"

	sdkmath "cosmossdk.io/math"
	"github.com/cosmos/cosmos-sdk/client/grpc/node"
	sdk "github.com/cosmos/cosmos-sdk/types"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
)

// maxGasPrice keeps a price times any gas limit within the SDK's numbers, which panic beyond it.
var maxGasPrice = sdkmath.LegacyNewDec(10).Power(36)

// Fee returns what the signer pays for a gas limit: one coin, or none where gas is free.
func (s *Signer) Fee(ctx context.Context, gas uint64) (sdk.Coins, error) {
	if err := s.begin(ctx); err != nil {
		return nil, err
	}
	defer s.end()
	return s.fee(gas), nil
}

func (s *Signer) fee(gas uint64) sdk.Coins {
	if s.gasPrice.Denom == "" {
		return nil
	}
	amount := s.gasPrice.Amount.MulInt(sdkmath.NewIntFromUint64(gas)).Ceil().TruncateInt()
	return sdk.NewCoins(sdk.NewCoin(s.gasPrice.Denom, amount))
}

func parseGasPrice(text string) (sdk.DecCoin, error) {
	price, err := sdk.ParseDecCoin(text)
	if err != nil || price.Amount.GT(maxGasPrice) {
		return sdk.DecCoin{}, fmt.Errorf("gas price %.100q is not an amount and a denomination, such as 0.001umsv", text)
	}
	return price, nil
}

// gasPrice returns the configured price, or else the node's. Of several, it
// takes the one at which the account's balance buys the most gas.
func (c *Client) gasPrice(ctx context.Context, address string) (sdk.DecCoin, error) {
	if c.cfg.GasPrice != "" {
		return parseGasPrice(c.cfg.GasPrice)
	}
	res, err := node.NewServiceClient(c).Config(ctx, &node.ConfigRequest{})
	if err != nil {
		return sdk.DecCoin{}, fmt.Errorf("read the node's gas price: %w", err)
	}
	prices, err := sdk.ParseDecCoins(res.MinimumGasPrice)
	if err != nil || len(prices) == 0 {
		return sdk.DecCoin{}, err
	}
	best, most := prices[0], 0.0
	for i := 0; i < len(prices) && len(prices) > 1; i++ {
		held, err := banktypes.NewQueryClient(c).Balance(ctx, &banktypes.QueryBalanceRequest{Address: address, Denom: prices[i].Denom})
		if err != nil {
			return sdk.DecCoin{}, err
		}
		if held.Balance == nil || held.Balance.IsNil() {
			continue
		}
		amount, _ := held.Balance.Amount.BigInt().Float64() // a rough figure will do
		if gas := amount / prices[i].Amount.MustFloat64(); gas > most {
			best, most = prices[i], gas
		}
	}
	return parseGasPrice(best.String())
}
