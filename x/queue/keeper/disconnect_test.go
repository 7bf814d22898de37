package keeper_test

import (
	"errors"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/testutil/testrelay"
	"github.com/missive-zone/missive/x/queue/types"
)

func (w *world) disconnect(host, remote *testchain.Chain) {
	w.Helper()
	w.govern(host, &types.MsgDisconnect{Authority: authority, ChainID: remote.ID})
}

func (w *world) shutdown(host, remote *testchain.Chain) {
	w.Helper()
	w.govern(host, &types.MsgShutdown{Authority: authority, ChainID: remote.ID})
}

// reopen registers a chain again with its old client, under which old proofs still verify.
func (w *world) reopen(host, remote *testchain.Chain) error {
	_, err := host.Deliver(admin, &types.MsgRegisterChain{Authority: authority, ChainID: remote.ID, ClientID: w.conn(host, remote).ClientID})
	return err
}

func (w *world) requireState(want types.ConnectionState, a, b *testchain.Chain) {
	w.Helper()
	require.Equal(w, []types.ConnectionState{want, want}, []types.ConnectionState{w.conn(a, b).State, w.conn(b, a).State})
}

func TestGracefulDisconnectDrainsWhatIsInFlight(t *testing.T) {
	w, a, b := newPair(t)
	w.send(a, to(b), "ahead")
	crossing := w.send(b, to(a), "crossing")
	w.disconnect(a, b)
	_, err := trySend(a, to(b), "behind")
	require.ErrorIs(t, err, types.ErrDisconnected)
	require.ErrorIs(t, w.reopen(a, b), types.ErrDisconnected)

	w.relay(a, b, testrelay.Packets)
	w.requireState(types.StateClosing, a, b)
	w.drain()
	w.requireState(types.StateClosed, a, b)
	require.Equal(t, []string{"ahead:true"}, w.results(a))
	w.requireResult(b, crossing, types.ErrDisconnected, a.ID)
	_, err = trySend(b, to(a), "after")
	require.ErrorIs(t, err, types.ErrDisconnected)
}

func TestBothSidesDisconnectAtOnce(t *testing.T) {
	w, a, b := newPair(t)
	w.send(a, to(b), "a")
	w.send(b, to(a), "b")
	w.disconnect(a, b)
	w.disconnect(b, a)
	w.drain()
	w.requireState(types.StateClosed, a, b)
	require.Equal(t, []string{"a:false", "b:false"}, append(w.results(a), w.results(b)...))
	require.Equal(t, []uint64{3, 3}, []uint64{w.conn(a, b).OutNext, w.conn(b, a).OutNext}, "neither answers the other")
}

func TestDisconnectWaitsForForwardedResults(t *testing.T) {
	w, east, hub, west := newStar(t)
	w.send(east, to(west), "far")
	w.disconnect(east, hub)
	require.NoError(t, testrelay.Drain(w.links[0]))
	w.requireState(types.StateClosing, east, hub)

	refused := w.send(west, to(east), "too late")
	w.drain()
	w.requireState(types.StateClosed, east, hub)
	require.Equal(t, []string{"far:true"}, w.results(east))
	w.requireResult(west, refused, types.ErrDisconnected, hub.ID)
}

func TestReconnectionReplaysNothing(t *testing.T) {
	w, a, b := newPair(t)
	w.send(a, to(b), "old")
	w.disconnect(a, b)
	old := must(w.snapshot(a, b).Receive(1, 2))
	w.drain()

	require.NoError(t, w.reopen(a, b))
	early := w.send(a, to(b), "early")
	require.EqualValues(t, 3, early.Sequence)
	w.drain()
	w.requireResult(a, early, types.ErrDisconnected, b.ID)

	// A second round, begun while the other side is still closed from the first.
	w.disconnect(a, b)
	w.drain()
	require.NoError(t, w.reopen(a, b))
	require.NoError(t, w.reopen(b, a))
	require.NoError(t, relay(b, old))
	w.send(a, to(b), "new")
	w.drain()
	w.requireState(types.StateOpen, a, b)
	require.Equal(t, []string{"east-1:old", "east-1:new"}, w.executed(b))
}

func TestHardShutdownFailsEverythingInFlightOnce(t *testing.T) {
	w, a, b := newPair(t)
	delivered := w.send(a, to(b), "delivered")
	w.relay(a, b, testrelay.Packets)
	w.send(a, within(b, time.Minute), "timed out")
	w.send(a, to(b), "queued")
	w.network.Advance(time.Minute)
	w.relay(b, a, testrelay.Timeouts)
	late := must(w.snapshot(b, a).Acknowledge(1, 1))
	incoming := w.send(b, to(a), "incoming")

	w.shutdown(a, b)
	require.Equal(t, types.StateShutDown, w.conn(a, b).State)
	w.requireResult(a, delivered, types.ErrShutdown, a.ID)
	require.NoError(t, relay(a, late))

	// The digest restarts at the shutdown packet, so it vouches for nothing before it.
	msg := must(w.snapshot(a, b).Receive(4, 4))
	forged := types.Packet{Source: a.ID, Destination: b.ID, Type: probeType, Data: []byte("forged")}
	msg.Packets = []types.Packet{forged, forged, msg.Packets[0]}
	msg.Packets[0].Sequence, msg.Packets[1].Sequence = 2, 3
	require.NoError(t, relay(b, msg))
	require.NoError(t, b.ExportImport())

	w.drain()
	w.requireState(types.StateClosed, a, b)
	w.requireResult(b, incoming, types.ErrDisconnected, a.ID)
	require.Equal(t, []string{"timed out:false", "delivered:false", "queued:false"}, w.results(a))
	require.Equal(t, []string{"east-1:delivered"}, w.executed(b))
}

func TestRefundedPacketsCannotBeReplayedAfterBothShutDown(t *testing.T) {
	w, a, b := newPair(t)
	w.send(a, to(b), "refunded")
	old := must(w.snapshot(a, b).Receive(1, 1))
	w.shutdown(a, b)
	w.shutdown(b, a)
	w.relay(b, a, testrelay.Packets)
	require.ErrorIs(t, w.reopen(b, a), types.ErrDisconnected)

	w.drain()
	require.NoError(t, w.reopen(a, b))
	require.NoError(t, w.reopen(b, a))
	require.NoError(t, relay(b, old))
	w.send(a, to(b), "new")
	w.drain()
	require.Equal(t, []string{"east-1:new"}, w.executed(b))
}

func TestHardShutdownKeepsResultsThatItOwes(t *testing.T) {
	w, east, hub, west := newStar(t)
	w.send(east, to(west), "far")
	require.NoError(t, testrelay.Drain(w.links[0]))
	require.NoError(t, testrelay.Drain(w.links[1]))
	w.shutdown(hub, east)
	w.drain()
	require.Equal(t, []string{"far:true"}, w.results(east))
	w.requireState(types.StateClosed, east, hub)
}

func TestHardShutdownIsBoundedAndNeedsNoClient(t *testing.T) {
	w, east, hub, west := newStar(t)
	w.send(east, to(west), "bad result", "forwarded")
	require.NoError(t, testrelay.Drain(w.links[0]))
	w.send(east, to(west), make([]string, 500)...)
	w.freeze(east, hub)

	w.shutdown(east, hub)
	counts := []int{len(w.results(east))}
	require.NoError(t, east.ExportImport())
	counts = append(counts, len(w.results(east)))
	for range 3 {
		must(east.Block())
		counts = append(counts, len(w.results(east)))
	}
	require.Equal(t, []int{1, 201, 401, 501, 501}, counts)
	require.Len(t, w.events(east, types.EventResultFailed), 1, "one failing application stops nothing else")
	require.NoError(t, east.Replay())
}

func TestHardShutdownsTakeTurns(t *testing.T) {
	w := newWorld(t)
	host, busy, quiet := w.chain("north-1"), w.chain("east-1"), w.chain("west-1")
	require.NoError(t, errors.Join(testrelay.Register(host, busy), testrelay.Register(host, quiet)))
	w.send(host, to(busy), make([]string, 600)...)
	waiting := w.send(host, to(quiet), "waiting")
	w.govern(host, &types.MsgShutdown{Authority: authority, ChainID: busy.ID}, &types.MsgShutdown{Authority: authority, ChainID: quiet.ID})
	must(host.Block())
	w.requireResult(host, waiting, types.ErrShutdown, host.ID)
}
