package app_test

import (
	"testing"

	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/testutil/testchain"
)

func TestAQuerySeesOneHeightWhileBlocksGoOn(t *testing.T) {
	chain := newChain(t, testchain.NewNetwork(), "hub-1")
	open := func(height int64) sdk.Context {
		ctx, err := chain.App.CreateQueryContext(height, false)
		require.NoError(t, err)
		return ctx
	}
	received := func(ctx sdk.Context) int64 {
		one := chain.App.BankKeeper.GetBalance(ctx, bob.Address, chain.Denom)
		require.Equal(t, sdk.NewCoins(one), chain.App.BankKeeper.GetAllBalances(ctx, bob.Address))
		return one.Amount.Int64() - testchain.InitialBalance
	}
	require.NoError(t, send(chain, bob.Address, 1))
	first, early := chain.Height(), open(0)
	require.NoError(t, send(chain, bob.Address, 2))

	require.EqualValues(t, 1, received(early), "it first reads the bank after a later block")
	require.EqualValues(t, 1, received(open(first)))
	require.EqualValues(t, 3, received(open(0)))
	_, err := chain.App.CreateQueryContext(chain.Height()+1, false)
	require.ErrorContains(t, err, "future")

	scratch := open(0)
	require.NoError(t, chain.App.BankKeeper.SendCoins(scratch, alice.Address, bob.Address, sdk.NewCoins(chain.Coin(4))))
	require.EqualValues(t, 7, received(scratch))
	require.EqualValues(t, 3, received(open(0)))

	require.NoError(t, chain.Restart())
	require.EqualValues(t, 3, received(open(chain.Height())))
}
