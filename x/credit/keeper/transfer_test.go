package keeper_test

import (
	"fmt"
	"math/big"
	"testing"
	"time"

	"cosmossdk.io/math"
	sdk "github.com/cosmos/cosmos-sdk/types"
	sdkerrors "github.com/cosmos/cosmos-sdk/types/errors"
	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/testutil/testrelay"
	"github.com/missive-zone/missive/x/credit/types"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
	rolestypes "github.com/missive-zone/missive/x/roles/types"
)

func (w *world) transferState(chain *testchain.Chain, id queuetypes.PacketID) *types.QueryTransferResponse {
	w.Helper()
	response, err := types.NewQueryClient(chain.Conn()).Transfer(w.Context(), &types.QueryTransferRequest{ChainId: id.ChainID, Sequence: id.Sequence})
	require.NoError(w, err)
	return response
}

func (w *world) escrow(chain *testchain.Chain, denom string) int64 {
	w.Helper()
	response, err := types.NewQueryClient(chain.Conn()).Escrow(w.Context(), &types.QueryEscrowRequest{Denom: denom})
	require.NoError(w, err)
	return response.Amount.Amount.Int64()
}

func TestTransferEscrowsMintsAndBurns(t *testing.T) {
	w := newWorld(t)
	supply := w.east.Supply(uwink)

	id := w.send(w.east, alice, w.hub, coin(30, uwink))
	require.EqualValues(t, testchain.InitialBalance-30, w.east.Balance(alice.Address, uwink))
	require.EqualValues(t, 30, w.escrow(w.east, uwink))
	state := w.transferState(w.east, id)
	require.Equal(t, queuetypes.PacketQueued, state.State)
	require.Equal(t, []string{alice.String(), bob.String(), "hub-1", "30uwink"}, []string{state.Sender, state.Recipient, state.Destination, state.Amount.String()})

	w.relay(w.east, w.hub, testrelay.Packets)
	require.EqualValues(t, 30, w.hub.Balance(bob.Address, uwink))
	require.EqualValues(t, testchain.InitialBalance-30, w.available(w.hub, w.east, uwink))
	require.Zero(t, w.available(w.east, w.hub, uwink), "credit rises on the result, not at sending")

	w.drain()
	require.Equal(t, supply-30, w.east.Supply(uwink))
	require.EqualValues(t, 30, w.available(w.east, w.hub, uwink))
	require.Equal(t, queuetypes.PacketSettled, w.transferState(w.east, id).State)
	require.True(t, w.result(w.east, id).OK())
}

func TestTransferWithoutCreditIsRefunded(t *testing.T) {
	w := newWorld(t)
	id := w.send(w.east, alice, w.hub, coin(30, uplay))
	w.drain()
	w.requireRefused(w.east, id, types.ErrInsufficientCredit, w.hub)
	require.Contains(t, w.result(w.east, id).Reason(), "too little credit")
	require.EqualValues(t, playBalance, w.east.Balance(alice.Address, uplay))
	require.Zero(t, w.hub.Supply(uplay))
}

func TestNativeTokensComeBackOnlyUpToWhatLeft(t *testing.T) {
	const voucher = "ibc/27394FB092D2ECCD56123C74F36E4C1F926001CEADA9CA97EA622B25F41E5EB2"
	w := newWorld(t)
	w.deliver(w.hub, admin, &types.MsgGrantCredit{Authority: admin.String(), ChainID: w.east.ID, Amount: coin(playBalance, uplay)})
	// All of uplay leaves, so its supply no longer shows that it is native.
	left := map[string]int64{uwink: 30, uplay: playBalance, voucher: 0}
	w.send(w.east, alice, w.hub, coin(left[uwink], uwink))
	w.send(w.east, alice, w.hub, coin(left[uplay], uplay))
	w.drain()
	require.Zero(t, w.east.Supply(uplay))

	for _, denom := range []string{uwink, uplay, voucher} {
		require.False(t, w.credit(w.east, w.hub, denom).Unlimited, denom)
		_, err := w.east.Deliver(admin, &types.MsgGrantCredit{Authority: admin.String(), ChainID: w.hub.ID, Amount: coin(1, denom)})
		require.ErrorIs(t, err, types.ErrNativeToken)

		w.counterfeit(w.hub, coin(1, denom))
		before := w.east.Supply(denom)
		if left[denom] > 0 {
			w.send(w.hub, bob, w.east, coin(left[denom], denom))
		}
		excess := w.send(w.hub, alice, w.east, coin(1, denom))
		w.drain()
		w.requireRefused(w.hub, excess, types.ErrInsufficientCredit, w.east)
		require.Equal(t, before+left[denom], w.east.Supply(denom))
	}
}

func TestSendRefusesBadInput(t *testing.T) {
	w := newWorld(t)
	huge := math.NewIntFromBigInt(new(big.Int).Lsh(big.NewInt(1), types.MaxAmountBits))
	for name, c := range map[string]struct {
		change func(*types.MsgSend)
		want   error
	}{
		"unknown chain":      {func(m *types.MsgSend) { m.Destination = "north-1" }, queuetypes.ErrNoRoute},
		"malformed chain id": {func(m *types.MsgSend) { m.Destination = "east-1:out" }, queuetypes.ErrInvalidRequest},
		"this chain":         {func(m *types.MsgSend) { m.Destination = "hub-1" }, queuetypes.ErrInvalidRequest},
		"malformed address":  {func(m *types.MsgSend) { m.Recipient = "bob" }, types.ErrInvalidAddress},
		"malformed denom":    {func(m *types.MsgSend) { m.Amount.Denom = "!" }, types.ErrInvalidAmount},
		"no amount":          {func(m *types.MsgSend) { m.Amount = sdk.Coin{Denom: umsv} }, types.ErrInvalidAmount},
		"zero":               {func(m *types.MsgSend) { m.Amount = coin(0, umsv) }, types.ErrInvalidAmount},
		"negative":           {func(m *types.MsgSend) { m.Amount = coin(-1, umsv) }, types.ErrInvalidAmount},
		"too many bits":      {func(m *types.MsgSend) { m.Amount.Amount = huge }, types.ErrInvalidAmount},
		"more than owned":    {func(m *types.MsgSend) { m.Amount = coin(testchain.InitialBalance+1, umsv) }, sdkerrors.ErrInsufficientFunds},
		"past deadline":      {func(m *types.MsgSend) { m.TimeoutTimestamp = 1 }, queuetypes.ErrTimeout},
		"another's tokens":   {func(m *types.MsgSend) { m.Sender = bob.String() }, sdkerrors.ErrInvalidPubKey},
	} {
		msg := transfer(alice, w.east, coin(30, umsv))
		c.change(msg)
		_, err := w.hub.Deliver(alice, msg)
		require.ErrorIs(t, err, c.want, name)
		require.NotContains(t, err.Error(), "\n", name)
	}
	require.EqualValues(t, testchain.InitialBalance, w.hub.Balance(alice.Address, umsv))
	conn, err := testrelay.Connection(w.hub, w.east)
	require.NoError(t, err)
	require.EqualValues(t, 1, conn.OutNext)
}

func TestBlockedAddressesAndDisabledTokens(t *testing.T) {
	w := newWorld(t)
	blocked := authtypes.NewModuleAddress(authtypes.FeeCollectorName).String()

	msg := transfer(alice, w.hub, coin(30, uwink))
	msg.Recipient = blocked
	id := w.submit(w.east, alice, msg)
	w.drain()
	w.requireRefused(w.east, id, types.ErrBlockedAddress, w.hub)

	msg = transfer(alice, w.hub, coin(30, uwink))
	msg.Sender = blocked
	require.ErrorIs(t, w.east.Govern(msg), types.ErrBlockedAddress)

	disable := func(a *app.App, ctx sdk.Context) error {
		a.BankKeeper.SetSendEnabled(ctx, uwink, false)
		return nil
	}
	id = w.send(w.east, alice, w.hub, coin(30, uwink))
	require.NoError(t, w.hub.Apply(disable))
	require.NoError(t, w.east.Apply(disable))
	_, err := w.east.Deliver(alice, transfer(alice, w.hub, coin(30, uwink)))
	require.ErrorIs(t, err, types.ErrSendDisabled)
	w.drain()
	w.requireRefused(w.east, id, types.ErrSendDisabled, w.hub)
	require.EqualValues(t, testchain.InitialBalance, w.east.Balance(alice.Address, uwink))
}

func TestBatchGivesEachTransferItsOwnResult(t *testing.T) {
	for _, restricted := range []bool{false, true} {
		t.Run(fmt.Sprint("restricted=", restricted), func(t *testing.T) {
			w := newWorld(t)
			carol := testchain.NewAccount("carol")
			if restricted {
				// This fails the whole batch's call, and the queue falls back on single ones.
				w.frozen[carol.String()] = func(sdk.Context) error { return sdkerrors.ErrUnauthorized }
			}
			w.deliver(w.hub, admin, &types.MsgGrantCredit{Authority: admin.String(), ChainID: w.east.ID, Amount: coin(100, uwink)})
			w.deliver(w.east, alice, &types.MsgMultiSend{Sender: alice.String(), Destination: w.hub.ID, Outputs: []types.Output{
				{Recipient: bob.String(), Amount: coin(60, uwink)},
				{Recipient: bob.String(), Amount: coin(5, uplay)},
				{Recipient: bob.String(), Amount: coin(41, uwink)},
				{Recipient: carol.String(), Amount: coin(10, uwink)},
				{Recipient: bob.String(), Amount: coin(30, uwink)},
			}})
			w.drain()

			var delivered []bool
			for sequence := range uint64(5) {
				delivered = append(delivered, w.result(w.east, queuetypes.PacketID{ChainID: w.hub.ID, Sequence: sequence + 1}).OK())
			}
			require.Equal(t, []bool{true, false, false, !restricted, true}, delivered)
			minted := 90 + w.hub.Balance(carol.Address, uwink)
			require.Equal(t, minted, w.hub.Supply(uwink))
			require.Equal(t, 100-minted, w.available(w.hub, w.east, uwink))
			require.Equal(t, testchain.InitialBalance-minted, w.east.Balance(alice.Address, uwink))
		})
	}
}

func TestMultiSendLimits(t *testing.T) {
	w := newWorld(t)
	outputs := make([]types.Output, queuetypes.MaxBatch+1)
	for i := range outputs {
		outputs[i] = types.Output{Recipient: bob.String(), Amount: coin(1, uwink)}
	}
	for _, bad := range [][]types.Output{nil, outputs} {
		_, err := w.east.Deliver(alice, &types.MsgMultiSend{Sender: alice.String(), Destination: w.west.ID, Outputs: bad})
		require.ErrorIs(t, err, types.ErrInvalidRequest)
	}
	w.deliver(w.east, alice, &types.MsgMultiSend{Sender: alice.String(), Destination: w.west.ID, Outputs: outputs[1:]})
	w.drain()
	require.EqualValues(t, queuetypes.MaxBatch, w.west.Balance(bob.Address, uwink))
}

func TestTimeoutRefundsOnce(t *testing.T) {
	w := newWorld(t)
	msg := transfer(alice, w.hub, coin(30, uwink))
	msg.TimeoutTimestamp = w.in(time.Minute)
	id := w.submit(w.east, alice, msg)
	// Escrow that a second refund could be paid from.
	w.send(w.east, bob, w.hub, coin(500, uwink))

	w.network.Advance(time.Minute)
	w.relay(w.hub, w.east, testrelay.Timeouts)
	require.EqualValues(t, testchain.InitialBalance, w.east.Balance(alice.Address, uwink))
	require.True(t, w.transferState(w.east, id).Result.Is(queuetypes.ErrTimeout))

	w.drain()
	require.EqualValues(t, testchain.InitialBalance, w.east.Balance(alice.Address, uwink))
	require.EqualValues(t, 500, w.hub.Supply(uwink))
}

func TestRefundThatCannotBePaidStaysClaimable(t *testing.T) {
	w := newWorld(t)
	refusals := []func(sdk.Context) error{
		func(sdk.Context) error { return sdkerrors.ErrUnauthorized },
		func(sdk.Context) error { panic("a faulty restriction") },
		func(ctx sdk.Context) error { ctx.GasMeter().ConsumeGas(1<<40, "a greedy restriction"); return nil },
	}
	for _, refuse := range refusals {
		w.frozen[alice.String()] = refuse
		w.send(w.east, alice, w.hub, coin(10, uplay))
		w.drain()
	}
	claims, err := types.NewQueryClient(w.east.Conn()).Claims(t.Context(), &types.QueryClaimsRequest{Address: alice.String()})
	require.NoError(t, err)
	require.Equal(t, "30uplay", sdk.Coins(claims.Amounts).String())
	require.NoError(t, w.east.ExportImport())

	claim := &types.MsgClaim{Sender: alice.String(), Denom: uplay}
	w.frozen[alice.String()] = refusals[0]
	_, err = w.east.Deliver(alice, claim)
	require.ErrorIs(t, err, sdkerrors.ErrUnauthorized)

	w.frozen[alice.String()] = func(ctx sdk.Context) error {
		if types.IsSettlement(ctx) {
			return nil
		}
		return sdkerrors.ErrUnauthorized
	}
	w.deliver(w.east, alice, claim)
	require.EqualValues(t, playBalance, w.east.Balance(alice.Address, uplay))
	_, err = w.east.Deliver(alice, claim)
	require.ErrorIs(t, err, types.ErrNothingToClaim)
	w.checkEscrow(w.east)
}

func TestPauseNeverStopsARefund(t *testing.T) {
	for _, module := range []string{types.ModuleName, queuetypes.ModuleName} {
		t.Run(module, func(t *testing.T) {
			w := newWorld(t)
			id := w.send(w.east, alice, w.west, coin(30, uwink))
			w.relay(w.east, w.hub, testrelay.Packets)
			for _, chain := range []*testchain.Chain{w.east, w.hub, w.west} {
				w.deliver(chain, admin, &rolestypes.MsgPause{Signer: admin.String(), Module: module})
			}
			_, err := w.east.Deliver(alice, transfer(alice, w.hub, coin(1, uwink)))
			require.ErrorIs(t, err, rolestypes.ErrPaused)

			w.drain()
			w.requireRefused(w.east, id, rolestypes.ErrPaused, w.west)
			require.EqualValues(t, testchain.InitialBalance, w.east.Balance(alice.Address, uwink))
		})
	}
}

func TestMalformedTransferGetsAnErrorReceipt(t *testing.T) {
	w := newWorld(t)
	valid, err := (&types.Transfer{Sender: alice.Address, Recipient: bob.Address, Denom: uwink, Amount: math.NewInt(5)}).Marshal()
	require.NoError(t, err)
	negative, err := (&types.Transfer{Sender: alice.Address, Recipient: bob.Address, Denom: uwink, Amount: math.NewInt(-5)}).Marshal()
	require.NoError(t, err)
	payloads := [][]byte{nil, []byte("junk"), negative, append(valid, 0x78, 1)}
	require.NoError(t, w.east.Apply(func(a *app.App, ctx sdk.Context) error {
		_, err := a.QueueKeeper.Send(ctx, queuetypes.Outgoing{Destination: w.hub.ID, Type: types.PacketType}, payloads...)
		return err
	}))
	w.relay(w.east, w.hub, testrelay.Packets)
	steps := queuetypes.ParseSteps(w.logs[w.hub.ID].Events)
	require.Len(t, steps, 1)
	require.EqualValues(t, len(payloads), steps[0].Last)
	require.True(t, steps[0].Result.Is(types.ErrInvalidTransfer))
	require.Zero(t, w.hub.Supply(uwink))
}

func TestPrivilegedMessagesNeedTheAuthority(t *testing.T) {
	w := newWorld(t)
	signer, amount := alice.String(), coin(1, uplay)
	for _, msg := range []sdk.Msg{
		&types.MsgGrantCredit{Authority: signer, ChainID: w.east.ID, Amount: amount},
		&types.MsgTrustHub{Authority: signer, ChainID: w.east.ID, Trusted: true},
		&types.MsgResolveCredit{Authority: signer, ChainID: w.east.ID, Amount: amount},
		&types.MsgResolveDispute{Authority: signer, ChainID: w.east.ID, Amount: amount, Ruling: types.RulingAccept},
	} {
		_, err := w.hub.Deliver(alice, msg)
		require.ErrorIs(t, err, rolestypes.ErrUnauthorized, "%T", msg)
	}
	governance := app.Governance().String()
	require.ErrorIs(t, w.hub.Govern(&types.MsgGrantCredit{Authority: governance, ChainID: "north-1", Amount: amount}), queuetypes.ErrUnknownChain)
	require.NoError(t, w.hub.Govern(&types.MsgGrantCredit{Authority: governance, ChainID: w.east.ID, Amount: amount}))

	accounts, err := types.NewQueryClient(w.hub.Conn()).Accounts(t.Context(), &types.QueryAccountsRequest{ChainId: w.east.ID})
	require.NoError(t, err)
	require.Len(t, accounts.Credits, 2)
	require.EqualValues(t, 1, accounts.Credits[0].Available.Int64())
}
