package transfer_test

import (
	"context"
	"strings"
	"testing"

	sdk "github.com/cosmos/cosmos-sdk/types"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/client/transfer"
	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/testutil/testnode"
	"github.com/missive-zone/missive/testutil/testrelay"
	credittypes "github.com/missive-zone/missive/x/credit/types"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

// fixture is two zones and their hub. Nothing is relayed unless the test does it.
type fixture struct {
	*testnode.Network
	t               *testing.T
	ctx             context.Context
	hub, east, west *testnode.Node
	chains          transfer.Chains
}

func newFixture(t *testing.T) *fixture {
	t.Parallel()
	ctx, cancel := context.WithTimeout(t.Context(), 2*testnode.Patience)
	t.Cleanup(cancel)
	f := &fixture{Network: testnode.NewNetwork(t), t: t, ctx: ctx}
	f.hub = f.Start(testchain.Config{ID: "hub-1"})
	f.east, f.west = f.Start(testchain.Config{ID: "east-1", Denom: "uwink"}), f.Start(testchain.Config{ID: "west-1", Denom: "ublink"})
	f.Connect(f.hub, f.east)
	f.Connect(f.hub, f.west)
	f.chains = transfer.Chains{"hub-1": f.hub.Client(), "east-1": f.east.Client(), "west-1": f.west.Client()}
	return f
}

func (f *fixture) send(destination string) (transfer.Ref, *chain.Result) {
	result := f.east.Send(testchain.Alice,
		&credittypes.MsgSend{Sender: testchain.Alice.String(), Destination: destination, Recipient: testchain.Bob.String(), Amount: f.east.Coin(30)})
	return transfer.Sent("east-1", result)[0], result
}

func (f *fixture) relay(from, to *testnode.Node) {
	f.Do(func() {
		relayed, err := testrelay.Relay(from.Chain, to.Chain, testrelay.Everything, 0)
		require.NoError(f.t, err)
		require.True(f.t, relayed)
	})
}

func (f *fixture) trace(ref transfer.Ref, waitingAt, summary string) *transfer.Trace {
	f.t.Helper()
	trace, err := f.chains.Trace(f.ctx, ref)
	require.NoError(f.t, err)
	require.Equal(f.t, summary, trace.Summary)
	require.Equal(f.t, waitingAt, trace.WaitingAt)
	require.Equal(f.t, waitingAt == "", trace.Settled)
	return trace
}

func TestTraceShowsWhereAPacketWaitsAtEveryStep(t *testing.T) {
	f := newFixture(t)
	f.send("hub-1")
	ref, _ := f.send("west-1")
	trace := f.trace(ref, "east-1", "waiting on east-1 to be carried to hub-1: it is number 2 in line")
	require.Equal(t, &transfer.Packet{
		Source: "east-1", Destination: "west-1", Type: "credit", Sender: testchain.Alice.String(), Recipient: testchain.Bob.String(), Amount: "30uwink",
	}, trace.Packet)

	f.relay(f.east, f.hub)
	f.trace(ref, "hub-1", "waiting on hub-1 to be carried to west-1")
	f.relay(f.hub, f.east)
	f.Do(func() { f.west.Down = true })
	f.trace(ref, "hub-1", "waiting on hub-1 for a receipt from west-1: west-1 does not answer")
	f.Do(func() { f.west.Down = false })

	alone, err := transfer.Chains{"east-1": f.east.Client()}.Trace(f.ctx, ref)
	require.NoError(t, err)
	require.Equal(t, "forwarded by hub-1, and waiting for the result from there: no node of hub-1 is known", alone.Summary)

	f.relay(f.hub, f.west)
	f.trace(ref, "west-1", "waiting for the receipt to be carried from west-1 back to hub-1")
	f.relay(f.west, f.hub)
	f.trace(ref, "hub-1", "waiting for the result to be carried from hub-1 back to east-1")

	f.Do(func() {
		require.NoError(t, testrelay.Drain(testrelay.Link{A: f.hub.Chain, B: f.east.Chain}, testrelay.Link{A: f.hub.Chain, B: f.west.Chain}))
	})
	trace = f.trace(ref, "", "delivered and settled")
	require.Equal(t, []string{"east-1/hub-1/2", "hub-1/west-1/1"}, []string{trace.Hops[0].String(), trace.Hops[1].String()})
	require.Regexp(t, `(?s)received +on hub-1 at height \d+: forwarded.*received +on west-1 at height \d+: delivered.*settled +on east-1`, trace.String())
}

func TestWaitReportsEachState(t *testing.T) {
	for name, noIndex := range map[string]bool{"with an index": false, "without one": true} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			ref, _ := f.send("west-1")
			f.Do(func() { f.east.NoIndex = noIndex })
			var states []queuetypes.PacketState
			final, err := transfer.Wait(f.ctx, f.chains["east-1"], ref.ID(), func(p transfer.Progress) {
				switch states = append(states, p.State); p.State {
				case queuetypes.PacketQueued:
					f.relay(f.east, f.hub)
					f.relay(f.hub, f.east)
				case queuetypes.PacketForwarded:
					f.relay(f.hub, f.west)
					f.relay(f.west, f.hub)
					f.relay(f.hub, f.east)
				}
			})
			require.NoError(t, err)
			require.True(t, final.Result.OK())
			require.Equal(t, []queuetypes.PacketState{queuetypes.PacketQueued, queuetypes.PacketForwarded, queuetypes.PacketSettled}, states)
		})
	}
}

func TestRefundsKeepTheirReason(t *testing.T) {
	f := newFixture(t)
	lost, _ := f.send("north-1")
	f.relay(f.east, f.hub)
	f.relay(f.hub, f.east)
	abandoned, _ := f.send("hub-1")
	f.east.Send(testchain.Admin, &queuetypes.MsgShutdown{Authority: testchain.Admin.String(), ChainID: "hub-1"})

	for ref, reason := range map[transfer.Ref]error{lost: queuetypes.ErrNoRoute, abandoned: queuetypes.ErrShutdown} {
		final, err := transfer.Wait(f.ctx, f.chains["east-1"], ref.ID(), nil)
		require.NoError(t, err)
		require.Contains(t, final.Result.Reason(), reason.Error())
		require.True(t, f.trace(ref, "", "failed: "+final.Result.Reason()).Failed)
	}

	_, err := transfer.Wait(f.ctx, f.chains["east-1"], queuetypes.PacketID{ChainID: "hub-1", Sequence: 99}, nil)
	require.ErrorContains(t, err, queuetypes.ErrUnknownPacket.Error())
}

func TestFind(t *testing.T) {
	f := newFixture(t)
	ref, sent := f.send("hub-1")
	for _, text := range []string{sent.Hash.String(), " 0x" + strings.ToLower(sent.Hash.String()) + "\n", "east-1/hub-1/1"} {
		refs, err := f.chains.Find(f.ctx, text)
		require.NoError(t, err)
		require.Equal(t, []transfer.Ref{ref}, refs)
	}
	local := f.hub.Send(testchain.Alice, banktypes.NewMsgSend(testchain.Alice.Address, testchain.Bob.Address, sdk.NewCoins(f.hub.Coin(1))))
	for text, want := range map[string]error{
		local.Hash.String():      transfer.ErrNotFound,
		strings.Repeat("ab", 32): transfer.ErrNotFound,
		"east-1/hub-1/0":         transfer.ErrBadQuery,
		"east-1/hub' OR 1/1":     transfer.ErrBadQuery,
		"":                       transfer.ErrBadQuery,
	} {
		_, err := f.chains.Find(f.ctx, text)
		require.ErrorIs(t, err, want, text)
	}
}

func FuzzParseRef(f *testing.F) {
	f.Add("east-1/hub-1/7")
	f.Fuzz(func(t *testing.T, text string) {
		ref, err := transfer.ParseRef(text)
		if err != nil {
			require.ErrorIs(t, err, transfer.ErrBadQuery)
			return
		}
		again, err := transfer.ParseRef(ref.String())
		require.NoError(t, err)
		require.Equal(t, ref, again)
	})
}
