package oip_test

import (
	"fmt"
	"testing"
	"time"

	"cosmossdk.io/math"
	storetypes "cosmossdk.io/store/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/pkg/oip"
	"github.com/missive-zone/missive/testutil/testchain"
	credittypes "github.com/missive-zone/missive/x/credit/types"
	endpointtypes "github.com/missive-zone/missive/x/endpoint/types"
	"github.com/missive-zone/missive/x/oip/types"
)

func boundTo(holders ...string) option {
	return func(_ *testchain.Config, state *types.GenesisState) { state.Bindings[0].Holders = holders }
}

func TestFreezeSeizeAndRecoverAWholeToken(t *testing.T) {
	c := newChain(t)
	require.NoError(t, c.send(alice, bob, 100))
	c.submit(c.action(oip.Freeze))
	require.ErrorIs(t, c.send(alice, bob, 1), errStopped)
	multi := banktypes.NewMsgMultiSend(banktypes.NewInput(alice.Address, coins(1)), []banktypes.Output{banktypes.NewOutput(bob.Address, coins(1))})
	require.ErrorIs(t, c.run(alice, multi), errStopped)
	require.NoError(t, c.run(alice, banktypes.NewMsgSend(alice.Address, bob.Address, sdk.NewCoins(c.Coin(1)))))

	c.submit(c.action(oip.Seize))
	require.Equal(t, [4]int64{0, 0, 2 * funds, 0}, c.balances())
	require.Len(t, must(c.query().Custody(t.Context(), &types.QueryCustodyRequest{AssetId: bond})).Custody, 2)
	require.NoError(t, c.Replay())
	require.NoError(t, c.ExportImport())

	c.submit(c.action(oip.Recover))
	require.Equal(t, [4]int64{funds - 100, funds + 100, 0, 0}, c.balances())
	require.Empty(t, c.state().Custody)
	require.NoError(t, c.send(alice, bob, 1))
}

func TestActionTouchesNoUnboundToken(t *testing.T) {
	c := newChain(t)
	require.NoError(t, c.run(admin, &types.MsgUnbindAsset{Signer: admin.String(), AssetID: bond}))
	staked := c.Balance(alice.Address, c.Denom)
	c.submit(c.action(oip.Freeze))
	require.NoError(t, c.send(alice, bob, 100))
	c.submit(c.action(oip.Seize))
	require.Equal(t, [4]int64{funds - 100, funds + 100, 0, 0}, c.balances())
	require.Equal(t, staked, c.Balance(alice.Address, c.Denom))
}

func TestActionsOnSomeHoldersSpareTheRest(t *testing.T) {
	c := newChain(t, boundTo(alice.String()))
	c.submit(c.action(oip.Freeze))
	require.ErrorIs(t, c.send(alice, bob, 1), errStopped)
	require.ErrorIs(t, c.send(bob, alice, 1), errStopped)
	require.NoError(t, c.send(bob, admin, 1))
	c.submit(c.action(oip.Seize))
	require.Equal(t, [4]int64{0, funds - 1, funds, 0}, c.balances())

	// An action on the whole token leaves what is in another asset's custody.
	c.submit(c.sync("issuer", oip.InitialSync, newAsset("whole")))
	require.NoError(t, c.run(admin, &types.MsgBindAsset{Signer: admin.String(), AssetID: "whole", Denom: denom}))
	c.submit(on("whole", c.action(oip.Freeze)))
	c.submit(on("whole", c.action(oip.Seize)))
	require.Equal(t, [4]int64{0, 0, funds, 0}, c.balances())
	c.submit(on("whole", c.action(oip.Recover)))

	c.pass(appealPeriod)
	c.submit(c.action(oip.Confiscate))
	require.Equal(t, [4]int64{0, funds - 1, 0, funds}, c.balances())
	require.NoError(t, c.send(treasury, bob, 1))
}

func TestLiquidateLeavesTheTokenToTheDestination(t *testing.T) {
	c := newChain(t)
	toModule := c.action(oip.Liquidate)
	terms(toModule).Payload.Destination = authtypes.NewModuleAddress(credittypes.ModuleName).String()
	c.refuse(oip.ErrInvalidAddressFormat, toModule)
	c.submit(c.action(oip.Liquidate))
	require.Equal(t, [4]int64{0, 0, 0, 2 * funds}, c.balances())
	require.NoError(t, c.send(treasury, bob, 5))
	require.ErrorIs(t, c.send(bob, alice, 1), errStopped)
	require.NoError(t, c.run(admin, &types.MsgUnbindAsset{Signer: admin.String(), AssetID: bond}))
	require.NoError(t, c.send(bob, alice, 1))
	require.NoError(t, c.ExportImport())
}

func TestRestrictAllowsSendsThatMeetItsConditions(t *testing.T) {
	c := newChain(t, boundTo(alice.String()))
	c.submit(c.action(oip.Restrict))
	require.NoError(t, c.send(alice, bob, 10))
	require.ErrorIs(t, c.send(alice, bob, 11), errStopped)
	require.ErrorIs(t, c.send(alice, admin, 1), errStopped)
	require.NoError(t, c.send(bob, alice, 500))
}

func TestBindingRules(t *testing.T) {
	c := newChain(t)
	c.submit(c.sync("issuer", oip.InitialSync, newAsset("new")))
	bind := func(id, denom string, holders ...string) error {
		return c.run(admin, &types.MsgBindAsset{Signer: admin.String(), AssetID: id, Denom: denom, Holders: holders})
	}
	require.ErrorIs(t, bind("new", c.Denom), types.Err(oip.ErrInvalidBinding))
	require.ErrorIs(t, bind("new", c.Denom, alice.String()), types.Err(oip.ErrInvalidBinding))
	require.ErrorIs(t, bind("new", denom), types.Err(oip.ErrInvalidBinding))
	require.ErrorIs(t, bind("new", denom, app.Governance().String()), types.Err(oip.ErrInvalidAddressFormat))
	require.ErrorIs(t, bind("missing", "uother"), types.Err(oip.ErrNotFound))
	require.ErrorIs(t, bind(bond, "uother"), types.Err(oip.ErrAlreadyExists))
	c.submit(c.action(oip.Freeze))
	require.ErrorIs(t, c.run(admin, &types.MsgUnbindAsset{Signer: admin.String(), AssetID: bond}), types.Err(oip.ErrInvalidBinding))
}

func TestUnboundTokensPayNoGasForTheCheck(t *testing.T) {
	c := newChain(t)
	gas := func(coin sdk.Coin) uint64 {
		ctx := c.Ctx().WithGasMeter(storetypes.NewInfiniteGasMeter())
		must(c.App.OIPKeeper.RestrictSend(ctx, alice.Address, bob.Address, sdk.NewCoins(coin)))
		return ctx.GasMeter().GasConsumed()
	}
	require.Zero(t, gas(c.Coin(1)))
	require.Positive(t, gas(coins(1)[0]))
}

func TestFrozenFeesDoNotHaltTheChain(t *testing.T) {
	c := newChain(t)
	c.submit(c.action(oip.Freeze))
	// As if a fee had been paid in the token just before the freeze, in the same block.
	require.NoError(t, c.Apply(func(a *app.App, ctx sdk.Context) error {
		return a.BankKeeper.SendCoinsFromAccountToModule(credittypes.WithSettlement(ctx), alice.Address, authtypes.FeeCollectorName, coins(9))
	}))
	c.pass(0)
	require.EqualValues(t, 9, c.Balance(authtypes.NewModuleAddress("distribution"), denom))
}

func TestFreezeStopsTheWithdrawalOfEndpointFees(t *testing.T) {
	c := newChain(t)
	require.NoError(t, c.Apply(func(a *app.App, ctx sdk.Context) error {
		return a.BankKeeper.SendCoinsFromAccountToModule(ctx, alice.Address, endpointtypes.ModuleName, coins(9))
	}))
	withdraw := func() error {
		ctx, _ := c.Ctx().CacheContext()
		return c.App.BankKeeper.SendCoinsFromModuleToAccount(ctx, endpointtypes.ModuleName, bob.Address, coins(9))
	}
	c.submit(c.action(oip.Freeze))
	require.ErrorIs(t, withdraw(), errStopped)
	c.submit(c.action(oip.Recover))
	require.NoError(t, withdraw())
}

func TestSeizeOfManyHoldersGoesInBatches(t *testing.T) {
	const holders = 3*types.SweepBatch + 7
	holder := func(i int) sdk.AccAddress { return sdk.AccAddress(fmt.Sprintf("holder %13d", i)) }
	c := newChain(t, func(config *testchain.Config, _ *types.GenesisState) {
		for i := range holders {
			config.Balances = append(config.Balances, banktypes.Balance{Address: holder(i).String(), Coins: coins(int64(i + 1))})
		}
	})
	finish := func() {
		for range 4 {
			c.pass(0)
		}
		require.False(t, c.asset(bond).Regulation.Settling)
	}
	c.submit(c.action(oip.Freeze))
	c.submit(c.action(oip.Seize))
	require.Len(t, c.state().Custody, types.SweepBatch)
	_, err := c.try(c.action(oip.Recover))
	require.ErrorIs(t, err, types.Err(oip.ErrAssetBusy))
	require.NoError(t, c.ExportImport())
	finish()
	require.Equal(t, c.Supply(denom), c.Balance(types.CustodyAddress(bond), denom))

	c.submit(c.action(oip.Recover))
	require.ErrorIs(t, c.run(alice, banktypes.NewMsgSend(alice.Address, bob.Address, coins(1))), errStopped)
	finish()
	for i := range holders {
		require.EqualValues(t, i+1, c.Balance(holder(i), denom))
	}
}

func TestFreezeStopsCreditTransfersButNotTheirSettlement(t *testing.T) {
	// Only east-1 issues the token.
	s := newStar(t, func(config *testchain.Config, _ *types.GenesisState) {
		if config.ID != "east-1" {
			config.Balances = nil
		}
	})
	require.NoError(t, s.hub.run(admin, &credittypes.MsgGrantCredit{
		Authority: admin.String(), ChainID: "east-1", Amount: sdk.NewCoin(denom, math.NewInt(funds)),
	}))
	transfer := func(amount int64, life time.Duration) error {
		return s.east.run(alice, &credittypes.MsgSend{
			Sender: alice.String(), Destination: "hub-1", Recipient: bob.String(), Amount: coins(amount)[0],
			TimeoutTimestamp: uint64(s.east.Network.Now().Add(life).UnixNano()),
		})
	}
	require.NoError(t, transfer(30, time.Hour))
	require.NoError(t, transfer(5, time.Second))
	s.east.submit(s.east.action(oip.Freeze))
	require.ErrorIs(t, transfer(1, time.Hour), errStopped)
	s.east.pass(time.Minute)
	s.drain()
	require.EqualValues(t, 30, s.hub.Balance(bob.Address, denom))
	require.EqualValues(t, funds-30, s.east.Balance(alice.Address, denom), "the expired transfer is refunded")
	require.EqualValues(t, 2*funds-30, s.east.Supply(denom), "the delivered one is burnt")

	// A chain on which the token is frozen refuses it, and the sender is refunded.
	s.east.submit(s.east.action(oip.Recover))
	s.hub.submit(s.hub.action(oip.Freeze))
	require.NoError(t, transfer(7, time.Hour))
	s.drain()
	require.EqualValues(t, 30, s.hub.Supply(denom))
	require.EqualValues(t, funds-30, s.east.Balance(alice.Address, denom))
}
