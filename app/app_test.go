package app_test

import (
	"slices"
	"testing"

	sdk "github.com/cosmos/cosmos-sdk/types"
	sdkerrors "github.com/cosmos/cosmos-sdk/types/errors"
	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	commitmenttypes "github.com/cosmos/ibc-go/v8/modules/core/23-commitment/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/testutil/testchain"
)

var alice, bob = testchain.Alice, testchain.Bob

func newChain(t *testing.T, network *testchain.Network, id string) *testchain.Chain {
	t.Helper()
	chain, err := network.NewChain(testchain.Config{ID: id})
	require.NoError(t, err)
	return chain
}

func send(chain *testchain.Chain, to sdk.AccAddress, amount int64) error {
	_, err := chain.Deliver(alice, banktypes.NewMsgSend(alice.Address, to, sdk.NewCoins(chain.Coin(amount))))
	return err
}

func TestStateSurvivesRestartExportAndReplay(t *testing.T) {
	chain := newChain(t, testchain.NewNetwork(), "hub-1")
	for _, step := range []func() error{chain.Restart, chain.Replay, chain.ExportImport, chain.Restart, chain.Replay} {
		require.NoError(t, send(chain, bob.Address, 1))
		require.NoError(t, step())
	}
	require.EqualValues(t, testchain.InitialBalance+5, chain.Balance(bob.Address, chain.Denom))
}

func TestModuleAccountsTakeNoSends(t *testing.T) {
	chain := newChain(t, testchain.NewNetwork(), "hub-1")
	for name := range chain.App.AccountKeeper.GetModulePermissions() {
		if name != "gov" {
			require.ErrorIs(t, send(chain, authtypes.NewModuleAddress(name), 1), sdkerrors.ErrUnauthorized, name)
		}
	}
}

func TestProofsPassTheClientAfterValidatorsChangeAndExport(t *testing.T) {
	network := testchain.NewNetwork()
	hub, east := newChain(t, network, "hub-1"), newChain(t, network, "east-1")
	clientID, err := hub.CreateClient(east)
	require.NoError(t, err)

	prove := func() {
		t.Helper()
		require.NoError(t, hub.UpdateClient(clientID, east))
		key := append([]byte{1}, alice.Address...)
		proof, err := east.Prove(authtypes.StoreKey, key, east.Height())
		require.NoError(t, err)

		ctx, clients := hub.Ctx(), hub.App.IBCKeeper.ClientKeeper
		state, _ := clients.GetClientState(ctx, clientID)
		verify := func(value []byte) error {
			return state.VerifyMembership(ctx, clients.ClientStore(ctx, clientID), hub.App.Codec, proof.Height, 0, 0,
				proof.Bytes, commitmenttypes.NewMerklePath(authtypes.StoreKey, string(key)), value)
		}
		require.NoError(t, verify(proof.Value))
		require.ErrorIs(t, verify([]byte("another value")), commitmenttypes.ErrInvalidProof)
	}

	_, err = east.AddValidator(1000)
	require.NoError(t, err)
	prove()
	require.NoError(t, east.RemoveValidator(east.Operators()[0]))
	prove()
	require.NoError(t, east.ExportImport())
	require.NoError(t, hub.ExportImport())
	prove()
	require.NoError(t, send(east, bob.Address, 1))
	prove()
}

func TestASimulationHasTheGasOfOneBlock(t *testing.T) {
	chain := newChain(t, testchain.NewNetwork(), "hub-1")
	require.NoError(t, chain.Apply(func(a *app.App, ctx sdk.Context) error {
		params := a.GetConsensusParams(ctx)
		params.Block.MaxGas = 200_000
		return a.StoreConsensusParams(ctx, params)
	}))
	simulate := func(sends int) error {
		pay := banktypes.NewMsgSend(alice.Address, bob.Address, sdk.NewCoins(chain.Coin(1)))
		tx, err := chain.Sign(alice, 0, 0, slices.Repeat([]sdk.Msg{pay}, sends)...)
		require.NoError(t, err)
		_, _, err = chain.App.Simulate(tx)
		return err
	}
	require.NoError(t, simulate(1))
	require.ErrorIs(t, simulate(100), sdkerrors.ErrOutOfGas)
}
