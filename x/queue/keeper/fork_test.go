package keeper_test

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	cmttypes "github.com/cometbft/cometbft/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	clienttypes "github.com/cosmos/ibc-go/v8/modules/core/02-client/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/testutil/testrelay"
	"github.com/missive-zone/missive/x/queue/types"
)

// twoBranches is a chain that follows the bad one of two branches with the same validators.
type twoBranches struct {
	*world
	host, bad, good *testchain.Chain
}

func newTwoBranches(t *testing.T) twoBranches {
	w := newWorld(t)
	f := twoBranches{w, w.chain("east-1"), w.chain("west-1"), w.chain("west-1")}
	must(testrelay.Connect(f.host, f.bad))
	require.NoError(t, testrelay.Register(f.good, f.host))
	w.links = []testrelay.Link{{A: f.host, B: f.good}}
	return f
}

// control has the bad branch send one of the queue's own packets, and reports whether it was taken.
func (f twoBranches) control(packetType string, skip uint64, data types.DisconnectData) bool {
	f.rewriteRecord(f.bad, f.host, func(c *types.Connection) {
		if skip > 0 {
			c.OutNext += skip
			c.OutHead = c.OutNext
		}
	})
	f.inject(f.bad, f.host, types.Packet{Source: f.bad.ID, Destination: f.host.ID, Type: packetType, Data: must(data.Marshal())})
	_, err := testrelay.Relay(f.bad, f.host, testrelay.Packets, 0)
	return err == nil
}

// recover follows the README, and checks that the connection closes, reopens and carries packets both ways.
func (f twoBranches) recover(hostFirst bool) {
	f.Helper()
	f.rebind(f.host, f.good)
	f.shutdown(f.good, f.host)
	f.shutdown(f.host, f.good)
	ends := [][2]*testchain.Chain{{f.good, f.host}, {f.host, f.good}}
	if hostFirst {
		ends[0], ends[1] = ends[1], ends[0]
	}
	for range 4 {
		for _, end := range ends {
			// Until both know of the fork, a proof may be of another history.
			_, _ = testrelay.Relay(end[0], end[1], testrelay.Packets, 0)
			_, _ = testrelay.Relay(end[0], end[1], testrelay.Receipts, 0)
		}
	}
	f.drain()
	f.requireState(types.StateClosed, f.host, f.good)
	require.NoError(f, f.host.ExportImport())
	require.NoError(f, f.good.ExportImport())

	require.NoError(f, f.reopen(f.host, f.good))
	require.NoError(f, f.reopen(f.good, f.host))
	f.send(f.host, to(f.good), "reply")
	f.drain()
	require.Contains(f, f.executed(f.host), "west-1:answer")
}

func TestForkRecoveryClosesHoweverManyPacketsWereLost(t *testing.T) {
	for i := range 12 {
		lost, kept, hostFirst := i%3+1, i/3%2, i < 6
		t.Run(fmt.Sprint(lost, " lost, ", kept, " kept, ", hostFirst), func(t *testing.T) {
			f := newTwoBranches(t)
			f.send(f.bad, to(f.host), make([]string, lost)...)
			f.relay(f.bad, f.host, testrelay.Packets)
			if kept > 0 {
				f.send(f.good, to(f.host), "other")
			}
			f.recover(hostFirst)
		})
	}
}

func TestForkRecoveryClosesWhateverTheBadBranchSent(t *testing.T) {
	ceiling := func(f twoBranches) uint64 { return uint64(f.network.Now().UnixMicro()) + 1<<32 }
	for name, spoil := range map[string]func(twoBranches){
		"the last round": func(f twoBranches) {
			f.control(types.TypeDisconnect, 0, types.DisconnectData{Round: types.MaxSequence})
		},
		"the highest round": func(f twoBranches) { f.control(types.TypeDisconnect, 0, types.DisconnectData{Round: ceiling(f)}) },
		"the last sequence": func(f twoBranches) {
			require.False(f, f.control(types.TypeShutdown, types.MaxSequence-1, types.DisconnectData{Round: 1}))
		},
		"the highest sequence": func(f twoBranches) {
			require.True(f, f.control(types.TypeShutdown, ceiling(f), types.DisconnectData{Round: 1}))
		},
		"the last receipt": func(f twoBranches) {
			f.control(types.TypeDisconnect, 0, types.DisconnectData{InNext: types.MaxSequence})
		},
		"the highest receipt": func(f twoBranches) { f.control(types.TypeDisconnect, 0, types.DisconnectData{InNext: ceiling(f)}) },
		"receipts and a whole disconnection": func(f twoBranches) {
			f.send(f.host, to(f.bad), "1", "2")
			f.disconnect(f.bad, f.host)
			require.NoError(f, testrelay.Drain(testrelay.Link{A: f.host, B: f.bad}))
		},
		"a header far ahead": func(f twoBranches) {
			f.send(f.bad, to(f.host), "1")
			msg, clientID := must(must(testrelay.Take(f.bad, f.host)).Receive(1, 1)), f.conn(f.host, f.bad).ClientID
			header := must(f.bad.Header(f.bad.Height(), must(f.host.ClientHeight(clientID)), func(h *cmttypes.Header) { h.Height += 1 << 40 }))
			msg.ProofHeight.RevisionHeight += 1 << 40
			require.NoError(f, relay(f.host, must(clienttypes.NewMsgUpdateClient(clientID, header, relayer.String())), msg))
		},
	} {
		t.Run(name, func(t *testing.T) {
			f := newTwoBranches(t)
			spoil(f)
			f.recover(true)
		})
	}
}

func TestForkRecoveryClosesWithoutThePeersDigest(t *testing.T) {
	f := newTwoBranches(t)
	f.shutdown(f.good, f.host)
	// What version 1 sends after it has received one packet of another branch.
	data := must((&types.DisconnectData{Round: 1, InNext: 2}).Marshal())
	f.inject(f.host, f.good, types.Packet{Source: f.host.ID, Destination: f.good.ID, Type: types.TypeShutdown, Data: data})
	f.relay(f.host, f.good, testrelay.Packets)
	require.EqualValues(t, 2, f.conn(f.good, f.host).OutHead, "it shuts down again, at the sequence that the other chain expects")
}

func TestRecoveredClientForgetsTheBadBranch(t *testing.T) {
	f := newTwoBranches(t)
	clientID := f.conn(f.host, f.bad).ClientID
	f.send(f.bad, to(f.host), "forged")
	kept := must(f.snapshot(f.bad, f.host).Receive(1, 1))
	trusted := f.bad.Height()
	f.freeze(f.host, f.bad)
	for f.good.Height() <= f.bad.Height() {
		must(f.good.Block())
	}
	require.NoError(t, f.host.Govern(clienttypes.NewMsgRecoverClient(app.Governance().String(), clientID, must(f.host.CreateClient(f.good)))))
	require.ErrorIs(t, relay(f.host, kept), types.ErrInvalidProof)

	// Nor does an old header vouch for a later one, in the connection's client or in the recovered one.
	for f.bad.Height() <= f.good.Height() {
		must(f.bad.Block())
	}
	for _, id := range []string{f.conn(f.host, f.good).ClientID, clientID} {
		update := must(clienttypes.NewMsgUpdateClient(id, must(f.bad.Header(f.bad.Height(), trusted)), relayer.String()))
		require.ErrorIs(t, relay(f.host, update), clienttypes.ErrConsensusStateNotFound)
	}
	require.NoError(t, f.host.ExportImport())
	f.send(f.good, to(f.host), "real")
	f.drain()
	require.Equal(t, []string{"west-1:real"}, f.executed(f.host))
}

func (w *world) voteShutdown(host, remote *testchain.Chain) {
	w.Helper()
	require.NoError(w, host.Govern(&types.MsgShutdown{Authority: app.Governance().String(), ChainID: remote.ID}))
}

func TestVotedShutdownWaitsForReceipts(t *testing.T) {
	w, a, b := newPair(t)
	w.send(a, to(b), "delivered just before")
	w.relay(a, b, testrelay.Packets)
	w.send(a, to(b), "delivered just after")
	held := must(w.snapshot(a, b).Receive(2, 2))
	w.voteShutdown(a, b)
	require.NoError(t, relay(b, held))
	require.Empty(t, w.results(a))
	_, err := trySend(a, to(b), "too late")
	require.ErrorIs(t, err, types.ErrDisconnected)

	w.drain()
	require.Equal(t, []string{"delivered just before:true", "delivered just after:true"}, w.results(a))
	require.NoError(t, w.reopen(a, b))
	w.network.Advance(types.DefaultParams().ShutdownDelay())
	must(a.Block())
	require.Equal(t, types.StateOpen, w.conn(a, b).State, "closing ended the vote's effect")
}

func TestVotedShutdownRefundsAfterItsDelay(t *testing.T) {
	w, a, b := newPair(t)
	w.setParams(a, func(p *types.Params) { p.ShutdownDelaySeconds = 7200 })
	id := w.send(a, to(b), "unanswered")
	w.voteShutdown(a, b)
	w.network.Advance(2*time.Hour - time.Minute)
	w.voteShutdown(a, b)
	require.NoError(t, a.ExportImport())
	require.Empty(t, w.results(a))

	w.network.Advance(time.Minute)
	must(a.Block())
	w.requireResult(a, id, types.ErrShutdown, a.ID)
	w.drain()
	w.requireState(types.StateClosed, a, b)

	w.voteShutdown(b, a)
	require.Equal(t, types.StateShutDown, w.conn(b, a).State, "with nothing to refund there is nothing to wait for")
	for _, seconds := range []uint32{1, 1 << 30} {
		params := types.DefaultParams()
		params.ShutdownDelaySeconds = seconds
		require.ErrorIs(t, params.Validate(), types.ErrInvalidRequest)
	}
}

// A hub's neighbour sends whatever it likes, while the hub's authority works on the connections.
func TestEveryStateOfAHubExportsAndImports(t *testing.T) {
	for seed := range uint64(2) {
		random := rand.New(rand.NewPCG(seed, 0))
		w, east, hub, west := newStar(t)
		w.chargeFees(hub, west, 2, 1)
		w.govern(hub, &types.MsgFundDeposit{Signer: authority, ChainID: east.ID, Amount: hub.Coin(60)})
		number := func() uint64 { return []uint64{0, 1, 2, 7, 1 << 40, types.MaxSequence, 1<<64 - 1}[random.IntN(7)] }
		name := func() string { return []string{east.ID, west.ID, hub.ID, "", "é\x00", "far-1"}[random.IntN(6)] }
		hostile := func(packetType string, data []byte) {
			w.inject(east, hub, types.Packet{Source: east.ID, Destination: hub.ID, Type: packetType, Data: data})
		}
		// The authority may be refused. No step may leave a state that does not come back.
		manage := func(msg sdk.Msg) { _, _ = hub.Deliver(admin, msg) }
		zone := func() *testchain.Chain { return []*testchain.Chain{east, west}[random.IntN(2)] }
		w.send(east, to(west), "1", "2")
		w.relay(east, hub, testrelay.Packets)
		for step := range 90 {
			switch n := random.IntN(24); {
			case n < 5:
				_, _ = trySend(east, within(west, time.Minute), "", "refuse", "reply")
			case n < 7:
				w.inject(east, hub, types.Packet{Source: name(), Destination: name(), Type: name(), TimeoutHeight: number(), Path: []types.Hop{{ChainID: name(), Sequence: number()}}})
			case n == 7:
				hostile(types.TypeResult, must((&types.ResultData{Receipts: []types.Receipt{{Sequence: number(), Result: types.Result{Status: types.Status(random.IntN(5)), Codespace: name()}}}}).Marshal()))
			case n == 8 && step > 45:
				hostile([]string{types.TypeDisconnect, types.TypeShutdown}[random.IntN(2)], must((&types.DisconnectData{Round: number(), InNext: number(), InDigest: name()}).Marshal()))
			case n == 9 && step > 45:
				manage(&types.MsgShutdown{Authority: authority, ChainID: zone().ID})
			case n == 10 && step > 45:
				w.voteShutdown(hub, zone())
			case n == 11:
				_ = w.reopen(hub, zone())
			case n == 12:
				w.network.Advance([]time.Duration{time.Minute, 25 * time.Hour}[random.IntN(2)])
			case n < 20:
				must(testrelay.Relay(zone(), hub, testrelay.Kind(1<<random.IntN(4))|testrelay.Packets, random.IntN(4)))
			default:
				must(testrelay.Relay(hub, west, testrelay.Everything, 0))
				// The hostile zone cannot settle all that it made up.
				_, _ = testrelay.Relay(hub, east, testrelay.Packets, 0)
			}
			if step%3 == 0 {
				require.NoError(t, hub.ExportImport(), "seed %d, step %d", seed, step)
				require.NoError(t, hub.App.CheckHoldings(hub.Ctx()))
			}
		}
		require.NoError(t, testrelay.Drain(w.links[1]))
		require.NoError(t, hub.ExportImport())
	}
}
