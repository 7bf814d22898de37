package keeper_test

import (
	"strings"
	"testing"

	sdk "github.com/cosmos/cosmos-sdk/types"
	sdkerrors "github.com/cosmos/cosmos-sdk/types/errors"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/x/gasprice/types"
)

func newChain(t *testing.T) *testchain.Chain {
	chain, err := testchain.NewNetwork().NewChain(testchain.Config{ID: "hub-1"})
	require.NoError(t, err)
	return chain
}

func set(prices string) sdk.Msg {
	return &types.MsgSetMinimum{Signer: app.Governance().String(), Prices: prices}
}

func TestTheMinimumHoldsInABlockUntilItIsRemoved(t *testing.T) {
	chain := newChain(t)
	free := func() error {
		_, err := chain.Deliver(testchain.Alice, banktypes.NewMsgSend(testchain.Alice.Address, testchain.Bob.Address, sdk.NewCoins(chain.Coin(1))))
		return err
	}
	require.NoError(t, free())
	require.NoError(t, chain.Govern(set("0.001umsv")))
	require.ErrorIs(t, free(), sdkerrors.ErrInsufficientFee)
	require.NoError(t, chain.ExportImport())
	require.ErrorIs(t, free(), sdkerrors.ErrInsufficientFee)
	require.NoError(t, chain.Govern(set("")))
	require.NoError(t, free())
}

func TestAnyOnePriceSuffices(t *testing.T) {
	chain := newChain(t)
	require.NoError(t, chain.Govern(set("0.3uwink, 0.001umsv")))
	for fee, enough := range map[string]bool{
		"101umsv": true, "100umsv": false, "30001uwink": true, "100umsv,30000uwink": false, "999999ujunk": false,
		strings.Repeat("9", 76) + "umsv": true,
	} {
		coins, err := sdk.ParseCoinsNormalized(fee)
		require.NoError(t, err)
		tx := chain.App.TxConfig.NewTxBuilder()
		tx.SetGasLimit(100_001)
		tx.SetFeeAmount(coins)
		ctx := chain.Ctx()
		_, err = sdk.ChainAnteDecorators(chain.App.GasPriceKeeper)(ctx, tx.GetTx(), false)
		require.Equal(t, enough, err == nil, "%s: %v", fee, err)
		require.Zero(t, ctx.GasMeter().GasConsumed())
	}
}

func TestOnlyGovernanceSetsAMinimumThatItCanUndo(t *testing.T) {
	chain := newChain(t)
	_, err := chain.Deliver(testchain.Admin, &types.MsgSetMinimum{Signer: testchain.Admin.String(), Prices: "0.001umsv"})
	require.ErrorIs(t, err, sdkerrors.ErrUnauthorized)
	for _, prices := range []string{
		"cheap", "0umsv", "-1umsv", "1umsv,2umsv", "1umsv,", "1uwink", "1000000000000000umsv", strings.Repeat(" ", types.MaxPricesBytes) + "1umsv",
	} {
		require.ErrorIs(t, chain.Govern(set(prices)), types.ErrInvalidMinimum, prices)
	}
}
