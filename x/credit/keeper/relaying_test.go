package keeper_test

import (
	"testing"
	"time"

	sdk "github.com/cosmos/cosmos-sdk/types"
	govv1 "github.com/cosmos/cosmos-sdk/x/gov/types/v1"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/testutil/testrelay"
	"github.com/missive-zone/missive/x/credit/types"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

// receiveOnly delivers a chain's waiting packets with no other message, and returns how many were taken.
func (w *world) receiveOnly(from, to *testchain.Chain) uint32 {
	w.Helper()
	snapshot, err := testrelay.Take(from, to)
	require.NoError(w, err)
	msg, err := snapshot.Receive(snapshot.Work.Packets.First, snapshot.Work.Packets.End-1)
	require.NoError(w, err)
	result, err := to.Deliver(testchain.Relayer, snapshot.Update, msg)
	require.NoError(w, err)
	var response queuetypes.MsgReceiveResponse
	require.NoError(w, testchain.Response(result, 1, &response))
	return response.Count
}

func TestWithheldReceiptForcesNoRefusal(t *testing.T) {
	for name, destination := range map[string]func(*world) *testchain.Chain{
		"at the destination": func(w *world) *testchain.Chain { return w.hub },
		"on a hub":           func(w *world) *testchain.Chain { return w.east },
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			minted, to := w.supply(umsv), destination(w)
			w.send(w.hub, alice, w.west, coin(100, umsv))
			w.relay(w.hub, w.west, testrelay.Packets)
			ids := []queuetypes.PacketID{
				w.send(w.west, alice, to, coin(1, ublink)), w.send(w.west, bob, to, coin(100, umsv)), w.send(w.west, alice, to, coin(2, ublink)),
			}
			require.EqualValues(t, 1, w.receiveOnly(w.west, w.hub))
			require.NoError(t, w.hub.ExportImport())
			w.network.Advance(24 * time.Hour)
			require.NoError(t, testrelay.ProvePeer(w.west, w.hub))
			require.Zero(t, w.receiveOnly(w.west, w.hub))

			w.drain()
			for _, id := range ids {
				require.True(t, w.result(w.west, id).OK(), w.result(w.west, id).Reason())
			}
			require.Equal(t, minted, w.supply(umsv))
			require.EqualValues(t, 3, to.Balance(bob.Address, ublink))
		})
	}
}

func TestWithheldReceiptForcesNoRefusalBehindATrustingHub(t *testing.T) {
	w := emptyWorld(t)
	w.hub, w.east, w.west = w.newChain("hub-1", umsv), w.newChain("east-1", uwink), w.newChain("west-1", ublink)
	var err error
	w.links, err = testrelay.Star(w.hub, w.east, w.west)
	require.NoError(t, err)
	w.deliver(w.hub, admin, &types.MsgTrustHub{Authority: admin.String(), ChainID: w.west.ID, Trusted: true})
	w.send(w.east, alice, w.west, coin(100, uwink))
	w.relay(w.east, w.hub, testrelay.Packets)
	w.relay(w.hub, w.east, testrelay.Receipts)
	w.relay(w.hub, w.west, testrelay.Packets)

	// The hub needs no credit to pass it on. East does, and its result would be queued behind.
	back := w.send(w.west, bob, w.east, coin(100, uwink))
	w.receiveOnly(w.west, w.hub)
	w.drain()
	require.True(t, w.result(w.west, back).OK(), w.result(w.west, back).Reason())
}

func TestWithheldReceiptForcesNoRefusalAfterAStopOnATrustingHub(t *testing.T) {
	w := newWorld(t)
	w.deliver(w.hub, admin, &types.MsgTrustHub{Authority: admin.String(), ChainID: w.west.ID, Trusted: true})
	w.send(w.east, alice, w.west, coin(100, uwink))
	w.relay(w.east, w.hub, testrelay.Packets)
	w.relay(w.hub, w.east, testrelay.Receipts)
	w.relay(w.hub, w.west, testrelay.Packets)

	// If Bob had the tokens now, he could send them home ahead of the result that gives the hub its credit there.
	w.send(w.west, bob, w.hub, coin(100, uwink))
	require.Zero(t, w.receiveOnly(w.west, w.hub))
	w.relay(w.west, w.hub, testrelay.Receipts|testrelay.Packets)
	home := w.send(w.hub, bob, w.east, coin(100, uwink))
	w.relay(w.hub, w.east, testrelay.Packets)
	w.drain()
	require.True(t, w.result(w.hub, home).OK(), w.result(w.hub, home).Reason())
}

func TestTransferWaitsOnlyForReceiptsThatCouldHelp(t *testing.T) {
	w := newWorld(t)
	w.send(w.hub, alice, w.east, coin(5, umsv))
	w.drain()
	w.counterfeit(w.east, coin(100, umsv))
	w.send(w.hub, alice, w.east, coin(5, umsv))
	w.send(w.east, alice, w.hub, coin(1, uplay))
	require.EqualValues(t, 1, w.receiveOnly(w.east, w.hub), "no receipt is about that token")

	// Later traffic does not lengthen the wait.
	forged := w.send(w.east, alice, w.hub, coin(100, umsv))
	require.Zero(t, w.receiveOnly(w.east, w.hub))
	w.relay(w.hub, w.east, testrelay.Packets)
	w.send(w.hub, alice, w.east, coin(5, umsv))
	w.relay(w.east, w.hub, testrelay.Receipts)
	require.EqualValues(t, 1, w.receiveOnly(w.east, w.hub))
	w.drain()
	w.requireRefused(w.east, forged, types.ErrInsufficientCredit, w.hub)
}

func TestTwoWaitingTransfersDoNotDeadlock(t *testing.T) {
	w := newWorld(t)
	w.counterfeit(w.hub, coin(5, uplay))
	there, back := w.send(w.east, alice, w.hub, coin(5, uplay)), w.send(w.hub, alice, w.east, coin(5, uplay))
	require.Zero(t, w.receiveOnly(w.east, w.hub))
	require.Zero(t, w.receiveOnly(w.hub, w.east))
	w.drain()
	w.requireRefused(w.east, there, types.ErrInsufficientCredit, w.hub)
	w.requireRefused(w.hub, back, types.ErrInsufficientCredit, w.east)
}

func TestRefusedTransferTakesNoRoomInItsBatch(t *testing.T) {
	w := newWorld(t)
	params := queuetypes.DefaultParams()
	params.MaxBacklog = 1
	w.deliver(w.hub, admin, &queuetypes.MsgUpdateParams{Authority: admin.String(), Params: params})
	w.send(w.east, alice, w.west, coin(1, uplay))
	id := w.send(w.east, alice, w.west, coin(1, uwink))
	w.drain()
	require.True(t, w.result(w.east, id).OK(), w.result(w.east, id).Reason())
}

func TestTransferJustBeforeAVotedShutdownIsNotDoubled(t *testing.T) {
	w := newWorld(t)
	minted := w.supply(umsv)
	params, err := w.hub.App.GovKeeper.Params.Get(w.hub.Ctx())
	require.NoError(t, err)
	shutdown := &queuetypes.MsgShutdown{Authority: app.Governance().String(), ChainID: w.west.ID}
	proposal, err := govv1.NewMsgSubmitProposal([]sdk.Msg{shutdown}, params.MinDeposit, alice.String(), "", "shut down", "shut down", false)
	require.NoError(t, err)
	w.deliver(w.hub, alice, proposal)
	voter := w.hub.Operators()[0]
	w.deliver(w.hub, voter, govv1.NewMsgVote(voter.Address, 1, govv1.OptionYes, ""))

	w.network.Advance(*params.VotingPeriod - time.Minute)
	id := w.send(w.hub, bob, w.west, coin(1_000_000, umsv))
	w.relay(w.hub, w.west, testrelay.Packets)
	w.network.Advance(time.Minute)
	w.deliver(w.hub, bob, transfer(bob, w.east, coin(1, umsv)))
	_, err = w.hub.Deliver(bob, transfer(bob, w.west, coin(1, umsv)))
	require.ErrorIs(t, err, queuetypes.ErrDisconnected)

	w.drain()
	require.True(t, w.result(w.hub, id).OK())
	require.Equal(t, minted, w.supply(umsv))
}

func TestSenderPaysTheRelayFeeOfEachTransfer(t *testing.T) {
	w := newWorld(t)
	w.deliver(w.east, admin, &queuetypes.MsgSetRelayFee{Authority: admin.String(), ChainID: w.hub.ID, Denom: uwink, Receipt: 7})
	output := types.Output{Recipient: bob.String(), Amount: coin(1, uwink)}
	w.deliver(w.east, alice, &types.MsgMultiSend{Sender: alice.String(), Destination: w.west.ID, Outputs: []types.Output{output, output, output}})
	w.drain()
	require.EqualValues(t, testchain.InitialBalance-24, w.east.Balance(alice.Address, uwink))
	require.EqualValues(t, testchain.InitialBalance+21, w.east.Balance(testchain.Relayer.Address, uwink))
}

func TestLargestRelayFeeExportsWhileItIsHeldForVersion1(t *testing.T) {
	w := newWorld(t)
	require.NoError(t, testrelay.Register(w.east, w.west))
	fee := &queuetypes.MsgSetRelayFee{Authority: app.Governance().String(), ChainID: w.west.ID, Denom: uplay, Delivery: 1 << 61, Receipt: 1<<61 + 1}
	require.ErrorContains(t, w.east.Govern(fee), "together at most")
	fee.Receipt--
	require.NoError(t, w.east.Govern(fee))
	w.counterfeit(w.east, coin(1<<62, uplay))
	w.send(w.east, alice, w.west, coin(1, uwink))
	require.NoError(t, w.east.ExportImport())
}

func TestSecondBranchsTokenHasAnotherName(t *testing.T) {
	const uclassic = "uclassic"
	w := newWorld(t)
	classic, by := w.newChain("classic-1", ublink), admin.String()
	link, err := testrelay.Connect(w.hub, classic)
	require.NoError(t, err)
	w.links = append(w.links, link)
	alias := &queuetypes.MsgSetAlias{Authority: by, ChainID: classic.ID, Remote: ublink, Local: uclassic}
	w.deliver(w.hub, admin, alias, &types.MsgGrantCredit{Authority: by, ChainID: classic.ID, Amount: coin(1000, uclassic)})
	w.deliver(classic, admin, &queuetypes.MsgSetRoute{Authority: by, Pattern: "*", Gateway: w.hub.ID})
	first, second := w.supply(ublink), classic.Supply(ublink)

	for _, to := range []*testchain.Chain{w.hub, w.east} {
		w.send(classic, alice, to, coin(100, ublink))
		w.send(w.west, alice, to, coin(7, ublink))
	}
	w.drain()
	for _, chain := range []*testchain.Chain{w.hub, w.east} {
		require.Equal(t, []int64{100, 7}, []int64{chain.Balance(bob.Address, uclassic), chain.Balance(bob.Address, ublink)})
	}

	// Neither branch can pass its token off as the other's, or take the other's for its own.
	_, err = w.hub.Deliver(bob, transfer(bob, classic, coin(1, ublink)))
	require.ErrorIs(t, err, queuetypes.ErrAliased)
	w.counterfeit(classic, coin(1, uclassic))
	wrongWay, literal := w.send(w.east, bob, classic, coin(1, ublink)), w.send(classic, alice, w.hub, coin(1, uclassic))
	blocked := transfer(bob, classic, coin(5, uclassic))
	blocked.Recipient = escrowAddress.String()
	for _, chain := range []*testchain.Chain{w.hub, w.east} {
		w.submit(chain, bob, blocked)
		w.send(chain, bob, classic, coin(30, uclassic))
	}
	alias.Local = ""
	_, err = w.hub.Deliver(admin, alias)
	require.ErrorContains(t, err, "await their results")
	require.NoError(t, w.hub.ExportImport())
	w.drain()

	w.requireRefused(w.east, wrongWay, queuetypes.ErrAliased, w.hub)
	w.requireRefused(classic, literal, queuetypes.ErrAliased, w.hub)
	require.Equal(t, []int64{70, 70}, []int64{w.hub.Balance(bob.Address, uclassic), w.east.Balance(bob.Address, uclassic)})
	require.EqualValues(t, testchain.InitialBalance+60, classic.Balance(bob.Address, ublink))
	require.Equal(t, []int64{first, second}, []int64{w.supply(ublink), w.supply(uclassic) + classic.Supply(ublink)})
}
