package keeper_test

import (
	"testing"
	"time"

	sdk "github.com/cosmos/cosmos-sdk/types"
	sdkerrors "github.com/cosmos/cosmos-sdk/types/errors"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/testutil/testrelay"
	"github.com/missive-zone/missive/x/queue/types"
	rolestypes "github.com/missive-zone/missive/x/roles/types"
)

// sponsor pays the relay fees of probes, which Alice could not show as she pays the witness.
var sponsor = testchain.Admin

func (w *world) chargeFees(host, remote *testchain.Chain, delivery, receipt uint64) {
	w.Helper()
	w.govern(host, &types.MsgSetRelayFee{Authority: authority, ChainID: remote.ID, Denom: host.Denom, Delivery: delivery, Receipt: receipt})
}

func paid(out types.Outgoing) types.Outgoing {
	out.Payer = sponsor.String()
	return out
}

// requireGains checks what the sponsor, Bob and the relayer have gained, and that the module holds the rest by its books.
func (w *world) requireGains(chain *testchain.Chain, want ...int64) {
	w.Helper()
	var got []int64
	for _, account := range []testchain.Account{sponsor, testchain.Bob, relayer} {
		got = append(got, chain.Balance(account.Address, chain.Denom)-testchain.InitialBalance)
	}
	require.Equal(w, want, got)
	require.Equal(w, -got[0]-got[1]-got[2], chain.Balance(types.FeeAccount(), chain.Denom))
	require.Equal(w, -got[0]-got[1]-got[2], must(chain.App.QueueKeeper.Owed(chain.Ctx())).AmountOf(chain.Denom).Int64())
}

func (w *world) deliverAsBob(from, to *testchain.Chain, first, last uint64) {
	w.Helper()
	msg := must(w.snapshot(from, to).Receive(first, last))
	msg.Signer = testchain.Bob.String()
	must(to.Deliver(testchain.Bob, msg))
}

func (w *world) deposits(chain *testchain.Chain) []types.Deposit {
	return must(types.NewQueryClient(chain.Conn()).Deposits(w.Context(), &types.QueryDepositsRequest{})).Deposits
}

func TestEachPartOfAFeeGoesToWhoeverDidTheWork(t *testing.T) {
	w, a, b := newPair(t)
	w.send(a, paid(to(b)), "free")
	w.chargeFees(a, b, 100, 10)
	w.send(a, paid(to(b)), "1", "refuse", "3")
	w.chargeFees(a, b, 0, 0)
	w.requireGains(a, -330, 0, 0)
	w.deliverAsBob(a, b, 1, 3)
	w.relay(a, b, testrelay.Packets)
	require.NoError(t, a.ExportImport())
	require.NoError(t, b.ExportImport())

	snapshot := w.snapshot(b, a)
	theft := must(snapshot.Claim())
	theft.Couriers[0].Value = must((&types.Courier{First: 1, Last: 3, Address: relayer.Address}).Marshal())
	require.ErrorIs(t, relay(a, theft), types.ErrInvalidProof)

	// Taking the receipts first, and cleaning up, robs nobody.
	require.NoError(t, relay(a, must(snapshot.Acknowledge(1, 4))))
	w.requireGains(a, -330, 0, 30)
	w.relay(a, b, testrelay.Cleanups)
	require.NoError(t, a.ExportImport())
	claim := must(snapshot.Claim())
	require.NoError(t, relay(a, claim, claim))
	w.requireGains(a, -330, 200, 130)
	require.ErrorIs(t, a.Check(relayer, claim), types.ErrRepeat)
	w.drain()
	require.NoError(t, a.ExportImport())
}

func TestFeesThatNobodyEarnsGoBack(t *testing.T) {
	w, a, b := newPair(t)
	w.chargeFees(a, b, 100, 10)
	w.send(a, paid(to(b)), "unclaimed")
	require.NoError(t, testrelay.Drain(w.links...))
	w.network.Advance(types.ClaimPeriod - time.Minute)
	must(a.Block())
	w.requireGains(a, -110, 0, 10)
	w.network.Advance(time.Minute)
	must(a.Block())
	w.requireGains(a, -10, 0, 10)

	w.send(a, paid(within(b, time.Minute)), "timed out")
	w.send(a, paid(to(b)), "abandoned")
	w.network.Advance(time.Minute)
	w.relay(b, a, testrelay.Timeouts)
	w.shutdown(a, b)
	w.requireGains(a, -20, 0, 20)
	w.drain()
}

func TestWholeFeeGoesWithTheReceiptWhereNoCourierIsRecorded(t *testing.T) {
	w, a, b := newUnprovenPair(t)
	w.chargeFees(a, b, 100, 10)
	w.send(a, paid(to(b)), "1")
	w.drain()
	w.requireGains(a, -110, 0, 110)
}

func TestHubPaysFromThePreviousChainsDeposit(t *testing.T) {
	w, east, hub, west := newStar(t)
	w.chargeFees(hub, west, 100, 10)
	w.govern(hub, &types.MsgFundDeposit{Signer: authority, ChainID: east.ID, Amount: hub.Coin(250)})
	w.send(east, to(west), "1", "2", "3")
	w.relay(east, hub, testrelay.Packets)
	require.Equal(t, []types.Deposit{{ChainID: east.ID, Amount: hub.Coin(30)}}, w.deposits(hub))
	w.deliverAsBob(hub, west, 1, 2)
	require.NoError(t, relay(hub, must(w.snapshot(west, hub).Claim())))
	w.drain()
	w.requireResult(east, types.PacketID{ChainID: hub.ID, Sequence: 3}, types.ErrNoDeposit, hub.ID)
	w.requireGains(hub, -250, 200, 20)

	withdraw := &types.MsgWithdrawDeposit{Authority: authority, ChainID: east.ID, Amount: hub.Coin(31), Recipient: authority}
	_, err := hub.Deliver(admin, withdraw)
	require.ErrorIs(t, err, types.ErrNoDeposit)
	withdraw.Amount = hub.Coin(30)
	w.govern(hub, withdraw)
	w.requireGains(hub, -220, 200, 20)
	require.Empty(t, w.deposits(hub))
}

func TestCourierWhoCannotBePaidHoldsUpNothing(t *testing.T) {
	w, a, b := newPair(t)
	w.chargeFees(a, b, 100, 10)
	w.send(a, paid(to(b)), "1")
	msg := must(w.snapshot(a, b).Receive(1, 1))
	msg.Signer = types.FeeAccount().String()
	require.NoError(t, b.Govern(msg))
	require.NoError(t, relay(a, must(w.snapshot(b, a).Claim())))
	w.drain()
	require.Equal(t, []types.Deposit{{ChainID: b.ID, Amount: a.Coin(100)}}, w.deposits(a))
	w.requireGains(a, -110, 0, 10)
}

func TestFeeAndAliasMessagesRefuseBadInput(t *testing.T) {
	w, a, b := newPair(t)
	stranger := relayer.String()
	for _, msg := range []sdk.Msg{
		&types.MsgSetRelayFee{Authority: stranger, ChainID: b.ID, Denom: a.Denom, Delivery: 1},
		&types.MsgSetAlias{Authority: stranger, ChainID: b.ID, Remote: "one", Local: "two"},
		&types.MsgWithdrawDeposit{Authority: stranger, ChainID: b.ID, Amount: a.Coin(1), Recipient: stranger},
	} {
		require.ErrorIs(t, relay(a, msg), rolestypes.ErrUnauthorized, "%T", msg)
	}
	w.govern(a, &types.MsgSetAlias{Authority: authority, ChainID: b.ID, Remote: "one", Local: "two"})
	for i, msg := range []sdk.Msg{
		&types.MsgSetRelayFee{Authority: authority, ChainID: b.ID, Denom: "!", Delivery: 1},
		&types.MsgSetRelayFee{Authority: authority, ChainID: b.ID, Denom: a.Denom, Delivery: 1<<64 - 1, Receipt: 2},
		&types.MsgSetRelayFee{Authority: authority, ChainID: b.ID, Denom: a.Denom, Delivery: types.MaxRoleFee, Receipt: 1},
		&types.MsgFundDeposit{Signer: authority, ChainID: b.ID, Amount: a.Coin(0)},
		&types.MsgWithdrawDeposit{Authority: authority, ChainID: b.ID, Amount: a.Coin(1), Recipient: "bob"},
		&types.MsgSetAlias{Authority: authority, ChainID: b.ID, Remote: "three", Local: "two"},
		&types.MsgSetAlias{Authority: authority, ChainID: b.ID, Remote: "three", Local: "!"},
		&types.MsgSetAlias{Authority: authority, ChainID: b.ID, Remote: "three"},
		&types.MsgClaimFees{Signer: authority, ChainID: b.ID},
	} {
		_, err := a.Deliver(admin, msg)
		require.ErrorIs(t, err, types.ErrInvalidRequest, i)
	}

	require.NoError(t, a.Govern(&types.MsgSetRelayFee{Authority: app.Governance().String(), ChainID: b.ID, Denom: a.Denom, Delivery: testchain.InitialBalance + 1}))
	_, err := trySend(a, paid(to(b)), "dear")
	require.ErrorIs(t, err, sdkerrors.ErrInsufficientFunds)
	require.ErrorContains(t, err, "paying the relay fee")
}

func TestOneZoneCannotFillTheBacklogOfOthers(t *testing.T) {
	w, east, hub, west := newStar(t)
	north := w.chain("north-1")
	w.links = append(w.links, must(testrelay.Star(hub, north))...)
	w.setParams(hub, func(p *types.Params) { p.MaxBacklog = 2 })
	for _, text := range []string{"1", "2", "3"} {
		w.send(east, to(west), text)
		w.relay(east, hub, testrelay.Packets)
	}
	require.NoError(t, hub.ExportImport())
	w.send(north, to(west), "4")
	w.relay(north, hub, testrelay.Packets)
	w.send(hub, to(west), "5", "6")
	_, err := trySend(hub, to(west), "7")
	require.ErrorIs(t, err, types.ErrBacklogFull)
	w.drain()
	w.requireResult(east, types.PacketID{ChainID: hub.ID, Sequence: 3}, types.ErrBacklogFull, hub.ID)

	w.send(east, to(west), "8", "9")
	w.drain()
	require.Equal(t, []string{"east-1:1", "east-1:2", "north-1:4", "hub-1:5", "hub-1:6", "east-1:8", "east-1:9"}, w.executed(west))
}
