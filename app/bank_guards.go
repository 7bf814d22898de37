package app

import (
	"context"

	sdk "github.com/cosmos/cosmos-sdk/types"
	sdkerrors "github.com/cosmos/cosmos-sdk/types/errors"
	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"
	bankkeeper "github.com/cosmos/cosmos-sdk/x/bank/keeper"
	distrtypes "github.com/cosmos/cosmos-sdk/x/distribution/types"
	transfertypes "github.com/cosmos/ibc-go/v8/modules/apps/transfer/types"

	"github.com/missive-zone/missive/pkg/denoms"
)

// ics20Bank is the bank as ICS-20 sees it. ICS-20 mints only vouchers, and takes
// no coin whose name it would read as the path of one.
type ics20Bank struct{ bankkeeper.BaseKeeper }

func (b ics20Bank) MintCoins(ctx context.Context, module string, coins sdk.Coins) error {
	for _, coin := range coins {
		if denoms.ClassOf(coin.Denom) != denoms.Voucher {
			return transfertypes.ErrInvalidDenomForTransfer.Wrapf("%s is not a voucher", coin.Denom)
		}
	}
	return b.BaseKeeper.MintCoins(ctx, module, coins)
}

func (b ics20Bank) SendCoins(ctx context.Context, from, to sdk.AccAddress, coins sdk.Coins) error {
	if err := refusePaths(coins); err != nil {
		return err
	}
	return b.BaseKeeper.SendCoins(ctx, from, to, coins)
}

func (b ics20Bank) SendCoinsFromAccountToModule(ctx context.Context, from sdk.AccAddress, module string, coins sdk.Coins) error {
	if err := refusePaths(coins); err != nil {
		return err
	}
	return b.BaseKeeper.SendCoinsFromAccountToModule(ctx, from, module, coins)
}

func refusePaths(coins sdk.Coins) error {
	for _, coin := range coins {
		if trace := transfertypes.ParseDenomTrace(coin.Denom); !trace.IsNativeDenom() {
			return transfertypes.ErrInvalidDenomForTransfer.Wrapf("a coin named %s would pass for the voucher %s", coin.Denom, trace.IBCDenom())
		}
	}
	return nil
}

// maxRewardBits bounds one fee, or one gift to validators or the community pool.
const maxRewardBits = 128

var (
	feeCollector = authtypes.NewModuleAddress(authtypes.FeeCollectorName)
	rewardPool   = authtypes.NewModuleAddress(distrtypes.ModuleName)
)

// limitRewards is a send restriction. Anyone can bring 2^256 of a voucher, and
// x/distribution sums rewards for good: an overflow there panics in a block hook.
func limitRewards(_ context.Context, from, to sdk.AccAddress, coins sdk.Coins) (sdk.AccAddress, error) {
	if from.Equals(feeCollector) || !to.Equals(feeCollector) && !to.Equals(rewardPool) {
		return to, nil
	}
	for _, coin := range coins {
		if coin.Amount.BigIntMut().BitLen() > maxRewardBits {
			return nil, sdkerrors.ErrInvalidCoins.Wrapf("a fee or reward must be below 2^%d, and this is %s", maxRewardBits, coin)
		}
	}
	return to, nil
}
