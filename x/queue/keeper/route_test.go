package keeper_test

import (
	"fmt"
	"testing"
	"time"

	errorsmod "cosmossdk.io/errors"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/testutil/testrelay"
	"github.com/missive-zone/missive/x/queue/types"
)

func TestRoutePrecedence(t *testing.T) {
	w := newWorld(t)
	zone, remote := w.chain("east-1"), w.chain("hub-1")
	clientID := must(zone.CreateClient(remote))
	for _, name := range []string{"cosmos-dex-1", "listed", "long", "short", "default"} {
		w.govern(zone, &types.MsgRegisterChain{
			Authority: authority, ChainID: name, ClientID: clientID, HeaderChainID: remote.ID, Checkpoint: testrelay.Checkpoint(zone, clientID),
		})
	}
	nextHop := func() string {
		return must(types.NewQueryClient(zone.Conn()).NextHop(t.Context(), &types.QueryNextHopRequest{Destination: "cosmos-dex-1"})).ChainID
	}
	routes := []types.Route{
		{Pattern: "cosmos-dex-1", Gateway: "listed"}, {Pattern: "cosmos-dex*", Gateway: "long"},
		{Pattern: "cosmos-*", Gateway: "short"}, {Pattern: "*", Gateway: "default"},
	}
	for _, i := range []int{2, 0, 3, 1} {
		w.route(zone, routes[i].Pattern, routes[i].Gateway)
	}
	require.Equal(t, routes, must(types.NewQueryClient(zone.Conn()).Routes(t.Context(), &types.QueryRoutesRequest{})).Routes)
	require.NoError(t, zone.ExportImport())

	require.Equal(t, "cosmos-dex-1", nextHop())
	w.govern(zone, &types.MsgShutdown{Authority: authority, ChainID: "cosmos-dex-1"})
	for _, route := range routes {
		require.Equal(t, route.Gateway, nextHop())
		w.route(zone, route.Pattern, "")
	}
	_, err := zone.App.QueueKeeper.NextHop(zone.Ctx(), "cosmos-oracle-1")
	require.ErrorIs(t, err, types.ErrNoRoute)

	for route, want := range map[types.Route]error{
		{Pattern: "a*b", Gateway: "default"}:    types.ErrInvalidRequest,
		{Pattern: "", Gateway: "default"}:       types.ErrInvalidRequest,
		{Pattern: "*", Gateway: "north-1"}:      types.ErrUnknownChain,
		{Pattern: "*", Gateway: "cosmos-dex-1"}: types.ErrDisconnected,
		{Pattern: "*"}:                          types.ErrNoRoute,
	} {
		_, err := zone.Deliver(admin, &types.MsgSetRoute{Authority: authority, Pattern: route.Pattern, Gateway: route.Gateway})
		require.ErrorIs(t, err, want, route)
	}
	for i := range types.MaxPatterns {
		w.route(zone, fmt.Sprint(i, "*"), "default")
	}
	_, err = zone.Deliver(admin, &types.MsgSetRoute{Authority: authority, Pattern: "*", Gateway: "default"})
	require.ErrorIs(t, err, types.ErrInvalidRequest)
}

func TestBlindRelayCarriesUnknownTypesAndTheirResults(t *testing.T) {
	w, east, hub, west := newStar(t)
	w.send(hub, to(west), "from the hub")
	id := w.send(east, to(west), "hello", "refuse")
	w.relay(east, hub, testrelay.Packets)

	step, found := types.FindStep(w.logs[hub].Events, types.StepReceived, types.PacketID{ChainID: east.ID, Sequence: 2})
	require.True(t, found)
	require.Equal(t, types.PacketID{ChainID: west.ID, Sequence: 3}, step.Next)
	require.Equal(t, []types.Hop{{ChainID: east.ID, Sequence: 2}}, must(hub.App.QueueKeeper.PacketStatus(hub.Ctx(), step.Next)).Packet.Path)

	w.relay(hub, east, testrelay.Receipts)
	require.Zero(t, w.status(east, hub).OutLength, "the hub answers at once")
	require.Equal(t, types.PacketForwarded, must(east.App.QueueKeeper.PacketStatus(east.Ctx(), id)).State)
	require.Empty(t, w.results(east))
	for _, chain := range []*testchain.Chain{east, hub} {
		require.NoError(t, chain.ExportImport())
	}

	w.drain()
	require.Equal(t, []string{"hub-1:from the hub", "east-1:hello"}, w.executed(west))
	require.Equal(t, []string{"hello:true", "refuse:false"}, w.results(east))
	w.requireResult(east, types.PacketID{ChainID: hub.ID, Sequence: 2}, errProbe, west.ID)
}

func TestResultMayOvertakeItsReceipt(t *testing.T) {
	w, east, hub, west := newStar(t)
	w.send(east, to(west), "hello")
	w.relay(east, hub, testrelay.Packets)
	require.NoError(t, testrelay.Drain(w.links[1]))
	w.relay(hub, east, testrelay.Packets)
	require.Equal(t, []string{"hello:true"}, w.results(east))

	// Nor can a hub settle a packet twice, or one that was never sent.
	refused := types.NewResult(errProbe)
	again := must((&types.ResultData{Receipts: []types.Receipt{{Sequence: 1, Result: refused}, {Sequence: 9, Result: refused}}}).Marshal())
	for range 2 {
		w.inject(hub, east, types.Packet{Source: hub.ID, Destination: east.ID, Type: types.TypeResult, Data: again})
		w.relay(hub, east, testrelay.Packets)
		w.drain()
	}
	require.Equal(t, []string{"hello:true"}, w.results(east))
}

func TestForgedSourceIsRefused(t *testing.T) {
	w, east, hub, west := newStar(t)
	north := w.chain("north-1")
	w.connect(north, west)
	forge := func(chain, next *testchain.Chain, source string, path ...types.Hop) {
		t.Helper()
		id := w.inject(chain, next, types.Packet{Source: source, Destination: west.ID, Type: probeType, Path: path})
		w.relay(chain, next, testrelay.Packets)
		step, _ := types.FindStep(w.logs[next].Events, types.StepReceived, types.PacketID{ChainID: chain.ID, Sequence: id.Sequence})
		require.True(t, step.Result.Is(types.ErrForgedSource), step.Result.Reason())
	}
	forge(east, hub, north.ID)
	forge(east, hub, north.ID, types.Hop{ChainID: north.ID, Sequence: 1})
	forge(east, hub, west.ID, types.Hop{ChainID: west.ID, Sequence: 1})
	// West has its own connection with north, so its gateway does not speak for north.
	forge(hub, west, north.ID, types.Hop{ChainID: north.ID, Sequence: 1})
	forge(hub, west, east.ID, types.Hop{ChainID: "south-1", Sequence: 1})
	forge(north, west, east.ID, types.Hop{ChainID: east.ID, Sequence: 1})
	require.Empty(t, w.executed(west))
}

func TestRoutingFailuresReachTheSender(t *testing.T) {
	w := newWorld(t)
	east, one, two, three := w.chain("east-1"), w.chain("hub-1"), w.chain("hub2-1"), w.chain("hub3-1")
	w.connect(east, one)
	w.connect(one, two)
	w.connect(two, three)
	w.connect(three, one)
	w.route(east, "*", one.ID)
	w.route(two, east.ID, one.ID)
	w.route(three, east.ID, two.ID)
	fails := func(want *errorsmod.Error, at *testchain.Chain) {
		t.Helper()
		id := w.send(east, types.Outgoing{Destination: "lost-1", Type: probeType}, "")
		w.drain()
		w.requireResult(east, id, want, at.ID)
	}

	fails(types.ErrNoRoute, one)
	w.route(one, "lost-1", east.ID)
	fails(types.ErrLoop, one)
	w.route(one, "lost-1", two.ID)
	w.route(two, "lost-1", three.ID)
	w.route(three, "lost-1", one.ID)
	fails(types.ErrLoop, three)
	w.setParams(two, func(p *types.Params) { p.MaxHops = 2 })
	fails(types.ErrTooManyHops, two)
	w.freeze(one, two)
	fails(types.ErrClientNotActive, one)
	require.Len(t, w.results(east), 5)

	// A chain also notices a packet that it has seen before.
	id := w.inject(three, one, types.Packet{Source: one.ID, Destination: east.ID, Type: probeType, Path: []types.Hop{{ChainID: one.ID, Sequence: 1}}})
	w.relay(three, one, testrelay.Packets)
	step, _ := types.FindStep(w.logs[one].Events, types.StepReceived, types.PacketID{ChainID: three.ID, Sequence: id.Sequence})
	require.True(t, step.Result.Is(types.ErrLoop), step.Result.Reason())
}

func TestHubLimitsApplyToForwardedPackets(t *testing.T) {
	w, east, hub, west := newStar(t)
	w.setParams(hub, func(p *types.Params) { p.MaxBacklog, p.MaxDataBytes = 2, 1024 })
	w.send(east, to(west), string(make([]byte, 1025)), "1", "2", "3")
	w.drain()
	w.requireResult(east, types.PacketID{ChainID: hub.ID, Sequence: 1}, types.ErrTooLarge, hub.ID)
	w.requireResult(east, types.PacketID{ChainID: hub.ID, Sequence: 4}, types.ErrBacklogFull, hub.ID)
	require.Len(t, w.executed(west), 2)
}

func TestResultFollowsItsRecordedPath(t *testing.T) {
	w, east, hub, west := newStar(t)
	w.send(east, to(west), "hello")
	w.relay(east, hub, testrelay.Packets)
	w.relay(hub, west, testrelay.Packets)

	w.connect(east, west)
	w.route(east, "*", "")
	w.route(west, "*", "")
	w.drain()
	require.Equal(t, []string{"hello:true"}, w.results(east))
	require.EqualValues(t, 1, w.conn(west, east).OutNext, "the new connection carried nothing")
}

func TestOnlyTheHopThatHoldsAPacketTimesItOut(t *testing.T) {
	w, east, hub, west := newStar(t)
	byHeight := to(west)
	byHeight.TimeoutHeight = 1
	w.send(east, byHeight, "height")
	require.ErrorIs(t, relay(east, must(w.snapshot(hub, east).Timeout(1))), types.ErrNotExpired, "a height is the destination's")

	forwarded := w.send(east, within(west, time.Minute), "forwarded")
	require.NoError(t, testrelay.Drain(w.links[0]))
	stopped := w.send(east, within(west, time.Minute), "stopped")
	w.network.Advance(time.Minute)

	// The hub has cleaned up its receipt, so absence there can be proven.
	require.NoError(t, relay(east, must(w.snapshot(hub, east).Timeout(forwarded.Sequence))))
	require.Empty(t, w.results(east))

	w.relay(west, hub, testrelay.Timeouts)
	require.NoError(t, testrelay.Drain(w.links[0]))
	w.requireResult(east, forwarded, types.ErrTimeout, west.ID)
	w.requireResult(east, stopped, types.ErrTimeout, hub.ID)
	w.drain()
	require.ElementsMatch(t, []string{"height:false", "forwarded:false", "stopped:false"}, w.results(east))
	require.Empty(t, w.executed(west))
}
