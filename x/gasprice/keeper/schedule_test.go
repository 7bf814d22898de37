package keeper_test

import (
	"slices"
	"testing"

	storetypes "cosmossdk.io/store/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	sdkerrors "github.com/cosmos/cosmos-sdk/types/errors"
	"github.com/cosmos/cosmos-sdk/x/authz"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	consensustypes "github.com/cosmos/cosmos-sdk/x/consensus/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/x/gasprice/types"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

var alice = testchain.Alice

func schedule(perSignature uint64, charges ...types.Charge) *types.MsgSetSchedule {
	return &types.MsgSetSchedule{Signer: app.Governance().String(), Schedule: types.Schedule{PerSignature: perSignature, Messages: charges}}
}

// gasOf runs a message through the router, and keeps nothing of it.
func gasOf(t *testing.T, chain *testchain.Chain, msg sdk.Msg) uint64 {
	ctx := chain.Ctx().WithGasMeter(storetypes.NewInfiniteGasMeter())
	_, err := chain.App.MsgServiceRouter().Handler(msg)(ctx, msg)
	require.NoError(t, err)
	return ctx.GasMeter().GasConsumed()
}

func TestAMessagePaysItsChargeHoweverItIsSent(t *testing.T) {
	chain := newChain(t)
	send := banktypes.NewMsgSend(alice.Address, testchain.Bob.Address, sdk.NewCoins(chain.Coin(1)))
	exec := new(authz.NewMsgExec(alice.Address, []sdk.Msg{send}))
	require.NoError(t, chain.Govern(schedule(0)))
	handler := gasOf(t, chain, send)
	require.Equal(t, handler, gasOf(t, chain, exec))

	set := schedule(0, types.Charge{TypeUrl: types.AnyType, Flat: 7, ExtraPercent: 200},
		types.Charge{TypeUrl: sdk.MsgTypeURL(send), Flat: 100_000, PerItem: 5000, PerByte: 3, ExtraPercent: 50})
	require.NoError(t, chain.Govern(set))
	want := 100_000 + 5000 + 3*uint64(send.Size()) + handler*3/2
	require.Equal(t, want, gasOf(t, chain, send))
	require.Equal(t, want, set.Schedule.Gas(send, handler))
	require.Equal(t, want+7, gasOf(t, chain, exec))

	require.NoError(t, chain.Replay())
	require.NoError(t, chain.ExportImport())
	stored, err := types.NewQueryClient(chain.Conn()).Schedule(t.Context(), &types.QueryScheduleRequest{})
	require.NoError(t, err)
	require.Equal(t, set.Schedule, stored.Schedule)
}

func TestEachSignaturePays(t *testing.T) {
	chain := newChain(t)
	send := banktypes.NewMsgSend(alice.Address, alice.Address, sdk.NewCoins(chain.Coin(1)))
	require.NoError(t, chain.Govern(schedule(1_000_000)))
	_, err := chain.DeliverWithGas(alice, 1_000_000, send)
	require.ErrorIs(t, err, sdkerrors.ErrOutOfGas)
	_, err = chain.DeliverWithGas(alice, 1_100_000, send)
	require.NoError(t, err)
}

func TestAHandlerCanUseExactlyWhatItsMeterSays(t *testing.T) {
	chain := newChain(t)
	for _, percent := range []uint64{1, 33, 100, types.MaxExtraPercent} {
		require.NoError(t, chain.Govern(schedule(0, types.Charge{TypeUrl: sdk.MsgTypeURL(&banktypes.MsgSend{}), ExtraPercent: percent})))
		for limit := uint64(1000); limit < 1050; limit++ {
			outer := storetypes.NewGasMeter(limit)
			ctx, err := chain.App.GasPriceKeeper.Charge(chain.Ctx().WithGasMeter(outer), &banktypes.MsgSend{})
			require.NoError(t, err)
			meter := ctx.GasMeter()
			meter.ConsumeGas(10, "")
			meter.RefundGas(3, "")
			require.EqualValues(t, 7, meter.GasConsumed())
			meter.ConsumeGas(meter.GasRemaining(), "")
			require.True(t, meter.IsOutOfGas())
			require.False(t, outer.IsPastLimit())
			require.PanicsWithValue(t, storetypes.ErrorOutOfGas{}, func() { meter.ConsumeGas(1, "") })
		}
	}
}

func TestOnlyGovernanceSetsAScheduleThatStopsNothing(t *testing.T) {
	chain := newChain(t)
	_, err := chain.Deliver(testchain.Admin, &types.MsgSetSchedule{Signer: testchain.Admin.String()})
	require.ErrorIs(t, err, sdkerrors.ErrUnauthorized)
	for name, msg := range map[string]*types.MsgSetSchedule{
		"a dear signature":          schedule(types.MaxFixedGas + 1),
		"a dear message":            schedule(0, types.Charge{TypeUrl: "/a", Flat: types.MaxFixedGas + 1}),
		"a dear byte":               schedule(0, types.Charge{TypeUrl: "/a", PerByte: types.MaxByteGas + 1}),
		"dear work":                 schedule(0, types.Charge{TypeUrl: "/a", ExtraPercent: types.MaxExtraPercent + 1}),
		"no type URL":               schedule(0, types.Charge{TypeUrl: "MsgSend"}),
		"a type twice":              schedule(0, types.Charge{TypeUrl: "/a"}, types.Charge{TypeUrl: "/a"}),
		"too many":                  schedule(0, slices.Repeat([]types.Charge{{}}, types.MaxCharges+1)...),
		"no room for result packet": schedule(0, types.Charge{TypeUrl: sdk.MsgTypeURL(&queuetypes.MsgReceive{}), ExtraPercent: 300}),
	} {
		require.ErrorIs(t, chain.Govern(msg), types.ErrInvalidSchedule, name)
	}
}

func TestNoChangeOfALimitLeavesAResultPacketWithoutRoom(t *testing.T) {
	chain := newChain(t)
	require.NoError(t, chain.Govern(schedule(0, types.Charge{TypeUrl: sdk.MsgTypeURL(&queuetypes.MsgReceive{}), ExtraPercent: 200})))

	params, err := chain.App.QueueKeeper.Params(chain.Ctx())
	require.NoError(t, err)
	params.PacketGasLimit = 30_000_000
	require.ErrorIs(t, chain.Govern(&queuetypes.MsgUpdateParams{Authority: app.Governance().String(), Params: params}), types.ErrInvalidSchedule)

	blocks := func(gas int64) sdk.Msg {
		now := chain.App.GetConsensusParams(chain.Ctx())
		now.Block.MaxGas = gas
		return &consensustypes.MsgUpdateParams{Authority: app.Governance().String(), Block: now.Block, Evidence: now.Evidence, Validator: now.Validator}
	}
	require.ErrorIs(t, chain.Govern(blocks(500_000_000)), types.ErrInvalidSchedule)
	require.NoError(t, chain.Govern(blocks(900_000_000)))
}

func TestTheScheduleOfANewGenesis(t *testing.T) {
	chain, defaults := newChain(t), types.DefaultSchedule()
	for _, charge := range defaults.Messages {
		require.True(t, charge.TypeUrl == types.AnyType || chain.App.MsgServiceRouter().HandlerByTypeURL(charge.TypeUrl) != nil, charge.TypeUrl)
	}
	stored, err := types.NewQueryClient(chain.Conn()).Schedule(t.Context(), &types.QueryScheduleRequest{})
	require.NoError(t, err)
	require.ElementsMatch(t, defaults.Messages, stored.Schedule.Messages)

	// The largest result packet fits, even at the highest limit for one packet.
	params, err := chain.App.QueueKeeper.Params(chain.Ctx())
	require.NoError(t, err)
	params.PacketGasLimit = 30_000_000
	require.NoError(t, chain.Govern(&queuetypes.MsgUpdateParams{Authority: app.Governance().String(), Params: params},
		schedule(defaults.PerSignature, defaults.Messages...)))

	// Wallets give a send 200,000 gas unless told otherwise. This leaves room for paying a fee.
	_, err = chain.DeliverWithGas(alice, 175_000, banktypes.NewMsgSend(alice.Address, testchain.NewAccount("new").Address, sdk.NewCoins(chain.Coin(1))))
	require.NoError(t, err)
}
