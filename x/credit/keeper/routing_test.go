package keeper_test

import (
	"fmt"
	"testing"
	"time"

	errorsmod "cosmossdk.io/errors"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/testutil/testrelay"
	"github.com/missive-zone/missive/x/credit/types"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

func TestHubIsTheClearingHouse(t *testing.T) {
	w := newWorld(t)
	north := w.newChain("north-1", "unorth")
	links, err := testrelay.Star(w.hub, north)
	require.NoError(t, err)
	w.links = append(w.links, links...)
	minted := w.east.Supply(uwink)

	id := w.send(w.east, alice, w.west, coin(100, uwink))
	require.Equal(t, w.hub.ID, id.ChainID)
	w.relay(w.east, w.hub, testrelay.Packets)
	w.relay(w.hub, w.east, testrelay.Receipts)
	require.Equal(t, queuetypes.PacketForwarded, w.transferState(w.east, id).State)
	require.EqualValues(t, 100, w.escrow(w.east, uwink), "escrow waits for the final result")
	require.Zero(t, w.available(w.hub, w.west, uwink))
	w.drain()

	// west-1 and north-1 have never dealt with each other, and neither issued the token.
	w.send(w.west, bob, north, coin(50, uwink))
	w.drain()
	w.send(w.west, bob, w.east, coin(20, uwink))
	w.drain()

	west := w.credit(w.hub, w.west, uwink)
	require.Equal(t, []int64{100, 70, 30}, []int64{west.Account.TotalOut.Int64(), west.Account.TotalIn.Int64(), west.Available.Int64()})
	require.Equal(t, []int64{minted - 80, 0, 30, 50}, []int64{w.east.Supply(uwink), w.hub.Supply(uwink), w.west.Supply(uwink), north.Supply(uwink)})

	refused := w.send(w.east, alice, w.west, coin(5, uplay))
	w.drain()
	w.requireRefused(w.east, refused, types.ErrInsufficientCredit, w.hub)
}

func TestHubUndoesExactlyItsOwnStep(t *testing.T) {
	w := newWorld(t)
	w.send(w.hub, alice, w.east, coin(100, umsv))
	w.send(w.west, alice, w.east, coin(100, ublink))
	w.drain()

	failures := []struct {
		want  *errorsmod.Error
		cause func(*types.MsgSend)
	}{
		{types.ErrBlockedAddress, func(m *types.MsgSend) { m.Recipient = escrowAddress.String() }},
		{queuetypes.ErrTimeout, func(m *types.MsgSend) { m.TimeoutTimestamp = w.in(time.Minute) }},
	}
	// The sender's own token, the hub's and the destination's.
	for _, denom := range []string{uwink, umsv, ublink} {
		for _, failure := range failures {
			books := func() string {
				return fmt.Sprint(w.available(w.hub, w.east, denom), w.available(w.hub, w.west, denom), w.available(w.east, w.hub, denom),
					w.credit(w.hub, w.east, denom).Account.TotalIn, w.supply(denom), w.east.Balance(bob.Address, denom))
			}
			before, credit := books(), w.available(w.hub, w.east, denom)
			msg := transfer(bob, w.west, coin(40, denom))
			failure.cause(msg)
			id := w.submit(w.east, bob, msg)
			w.relay(w.east, w.hub, testrelay.Packets)
			require.Equal(t, credit-40, w.available(w.hub, w.east, denom))

			if failure.want == queuetypes.ErrTimeout {
				w.network.Advance(time.Minute)
				w.relay(w.west, w.hub, testrelay.Timeouts)
			}
			w.drain()
			w.requireRefused(w.east, id, failure.want, w.west)
			require.Equal(t, before, books(), denom)
		}
	}
}

func TestStoppedZoneDelaysNobodyElse(t *testing.T) {
	w := newWorld(t)
	patient := w.send(w.east, alice, w.west, coin(7, uwink))
	msg := transfer(alice, w.west, coin(11, uwink))
	msg.TimeoutTimestamp = w.in(time.Minute)
	hurried := w.submit(w.east, alice, msg)
	direct := w.send(w.east, alice, w.hub, coin(30, uwink))

	// west-1 makes no block until the last drain.
	require.NoError(t, testrelay.Drain(w.links[0]))
	require.True(t, w.result(w.east, direct).OK())
	w.network.Advance(time.Hour)
	require.NoError(t, testrelay.Drain(w.links[0]))
	require.EqualValues(t, 18, w.escrow(w.east, uwink))

	w.drain()
	require.True(t, w.result(w.east, patient).OK())
	w.requireRefused(w.east, hurried, queuetypes.ErrTimeout, w.west)
	require.EqualValues(t, 7, w.west.Supply(uwink))
}

func TestDishonestZoneCannotPassItsCredit(t *testing.T) {
	w := newWorld(t)
	w.send(w.east, alice, w.west, coin(100, uwink))
	w.drain()
	w.counterfeit(w.west, coin(1_000_000, uwink))
	w.counterfeit(w.west, coin(1_000_000, umsv))

	// All are in flight at once, so each must count against the others.
	var msgs []sdk.Msg
	for range 10 {
		for _, to := range []*testchain.Chain{w.east, w.hub} {
			msgs = append(msgs, transfer(alice, to, coin(30, uwink)), transfer(alice, to, coin(30, umsv)))
		}
	}
	w.deliver(w.west, alice, msgs...)
	w.drain()

	taken := w.east.Balance(bob.Address, uwink) - testchain.InitialBalance + w.hub.Balance(bob.Address, uwink)
	require.EqualValues(t, 90, taken)
	require.EqualValues(t, 10, w.available(w.hub, w.west, uwink))
	require.Zero(t, w.east.Supply(umsv))
	require.EqualValues(t, testchain.InitialBalance, w.hub.Balance(bob.Address, umsv))
}

func TestZoneThatStopsTrustingItsHubNeedsCredit(t *testing.T) {
	w := newWorld(t)
	hubs, err := types.NewQueryClient(w.west.Conn()).TrustedHubs(t.Context(), &types.QueryTrustedHubsRequest{})
	require.NoError(t, err)
	require.Equal(t, []string{w.hub.ID}, hubs.ChainIDs)
	require.True(t, w.credit(w.west, w.hub, uwink).Unlimited)

	w.deliver(w.west, admin, &types.MsgTrustHub{Authority: admin.String(), ChainID: w.hub.ID})
	id := w.send(w.east, alice, w.west, coin(30, uwink))
	w.drain()
	w.requireRefused(w.east, id, types.ErrInsufficientCredit, w.west)
}

func TestGasPerPacketDoesNotGrowWithZones(t *testing.T) {
	w := emptyWorld(t)
	w.hub = w.newChain("hub-1", umsv)
	var zones []*testchain.Chain
	grow := func(to int) {
		for i := len(zones); i < to; i++ {
			zones = append(zones, w.newChain(fmt.Sprintf("zone%02d-1", i), fmt.Sprintf("uzone%02d", i)))
			links, err := testrelay.Star(w.hub, zones[i])
			require.NoError(t, err)
			w.links = append(w.links, links...)
		}
		for i, zone := range zones {
			w.send(zone, alice, zones[(i+1)%to], zone.Coin(10))
		}
		w.drain()
		for i, zone := range zones {
			require.Positive(t, zones[(i+1)%to].Balance(bob.Address, zone.Denom))
		}
	}
	// hubGas is what the hub spends forwarding 20 transfers and taking their receipts.
	hubGas := func() (gas int64) {
		from, to := zones[0], zones[1]
		onHub := func(zone *testchain.Chain) {
			snapshot, err := testrelay.Take(zone, w.hub)
			require.NoError(t, err)
			msgs, err := snapshot.Msgs(testrelay.Everything, 0)
			require.NoError(t, err)
			result, err := w.hub.Deliver(testchain.Relayer, append([]sdk.Msg{snapshot.Update}, msgs...)...)
			require.NoError(t, err)
			gas += result.GasUsed
		}
		var msgs []sdk.Msg
		for range 20 {
			msgs = append(msgs, transfer(alice, to, from.Coin(10)))
		}
		w.deliver(from, alice, msgs...)
		onHub(from)
		w.relay(w.hub, to, testrelay.Packets)
		onHub(to)
		w.drain()
		return gas
	}

	grow(2)
	few := hubGas()
	grow(20)
	// Proofs lengthen a little with the zones' own history.
	require.InEpsilon(t, few, hubGas(), 0.01)
}
