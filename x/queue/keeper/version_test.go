package keeper_test

import (
	"encoding/json"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/cosmos/cosmos-sdk/codec"
	sdk "github.com/cosmos/cosmos-sdk/types"
	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/testutil/testrelay"
	"github.com/missive-zone/missive/x/queue/types"
)

// newUnprovenPair returns two connected zones of which neither has seen the other's version.
func newUnprovenPair(t *testing.T) (w *world, a, b *testchain.Chain) {
	w = newWorld(t)
	a, b = w.chain("east-1"), w.chain("west-1")
	require.NoError(t, errors.Join(testrelay.Register(a, b), testrelay.Register(b, a)))
	w.links = []testrelay.Link{{A: a, B: b}}
	return w, a, b
}

// rewriteRecord changes a chain's record of another, as no transaction could.
func (w *world) rewriteRecord(host, remote *testchain.Chain, change func(*types.Connection)) {
	w.Helper()
	conn := w.conn(host, remote)
	change(conn)
	require.NoError(w, host.Apply(func(a *app.App, ctx sdk.Context) error {
		ctx.KVStore(a.StoreKey(types.StoreKey)).Set(types.ConnectionKey(conn.ChainID), must(conn.Marshal()))
		return nil
	}))
}

func asVersion1(c *types.Connection) { c.Version, c.VersionSince = 0, 0; c.ForgetPeer() }

func migrate(a *app.App, ctx sdk.Context) error { return a.QueueKeeper.Migrate1to2(ctx) }

func editQueues(edit func(*types.GenesisState)) func(codec.Codec, map[string]json.RawMessage) {
	return func(cdc codec.Codec, state map[string]json.RawMessage) {
		var g types.GenesisState
		cdc.MustUnmarshalJSON(state[types.ModuleName], &g)
		edit(&g)
		state[types.ModuleName] = cdc.MustMarshalJSON(&g)
	}
}

// rebind has host follow remote's present chain id under its name.
func (w *world) rebind(host, remote *testchain.Chain) {
	w.Helper()
	msg := replacement(host, remote, testrelay.Name(remote))
	msg.HeaderChainID = remote.ID
	w.govern(host, msg)
}

func byHeight(chain *testchain.Chain, height uint64) types.Outgoing {
	out := to(chain)
	out.TimeoutHeight = height
	return out
}

func TestVersionRisesOnlyByProof(t *testing.T) {
	w, a, b := newUnprovenPair(t)
	w.rewriteRecord(b, a, asVersion1)
	old := must(w.snapshot(b, a).Peer())
	require.NoError(t, relay(a, old))
	require.Equal(t, types.Version1, w.status(a, b).Version)

	forged, record := *old, *w.conn(b, a)
	record.Version = types.Version2
	forged.Connection.Value = must(record.Marshal())
	require.ErrorIs(t, relay(a, &forged), types.ErrInvalidProof)
	forged.Connection.Value = nil
	require.ErrorIs(t, relay(a, &forged), types.ErrInvalidProof, "a proof of presence shows no absence")

	require.NoError(t, b.Apply(migrate))
	require.NoError(t, testrelay.ProvePeer(b, a))
	require.NoError(t, relay(a, old))
	require.Equal(t, types.Version2, w.status(a, b).Version, "an old proof lowers nothing")
	require.Equal(t, types.Version1, w.status(b, a).Version)
	require.NoError(t, a.ExportImport())

	w.rebind(a, b)
	require.Equal(t, types.Version1, w.status(a, b).Version, "the new client may follow another branch")
}

func TestMigrationKeepsPacketsInFlight(t *testing.T) {
	w, east, hub, west := newStar(t)
	w.send(east, to(west), "1", "2")
	w.relay(east, hub, testrelay.Packets)
	for _, zone := range []*testchain.Chain{east, west} {
		w.rewriteRecord(hub, zone, func(c *types.Connection) { asVersion1(c); c.ForwardedLength = 0 })
	}
	require.NoError(t, hub.Apply(func(a *app.App, ctx sdk.Context) error {
		ctx.KVStore(a.StoreKey(types.StoreKey)).Delete(append(append([]byte{}, types.BacklogsPrefix...), "west-1\x00east-1"...))
		// As a gift to the address leaves it.
		number := a.AccountKeeper.GetAccount(ctx, types.FeeAccount()).GetAccountNumber()
		a.AccountKeeper.SetAccount(ctx, authtypes.NewBaseAccount(types.FeeAccount(), nil, number, 0))
		return migrate(a, ctx)
	}))
	require.EqualValues(t, 3, w.conn(hub, west).VersionSince)
	require.NotNil(t, hub.App.AccountKeeper.GetModuleAccount(hub.Ctx(), types.ModuleName))

	w.send(east, to(west), "3")
	w.relay(east, hub, testrelay.Packets)
	require.NoError(t, hub.ExportImport())
	w.drain()
	require.Equal(t, []string{"1:true", "2:true", "3:true"}, w.results(east))
	require.Zero(t, w.conn(hub, west).ForwardedLength)
	require.NoError(t, hub.ExportImport())
}

func TestHeightDeadlinesOutlastARename(t *testing.T) {
	for _, id := range []string{"west-2", "westnet"} {
		t.Run(id, func(t *testing.T) {
			w, a, b := newPair(t)
			w.send(b, to(a), "receipt to clean up")
			w.relay(b, a, testrelay.Packets)
			w.relay(a, b, testrelay.Receipts)
			w.send(a, byHeight(b, 1), "refunded")
			w.send(a, byHeight(b, 1<<40), "patient")
			w.relay(b, a, testrelay.Timeouts)

			require.NoError(t, b.ContinueAs(id, nil))
			w.rebind(a, b)
			require.NoError(t, testrelay.ProvePeer(b, a))
			w.send(a, byHeight(b, 2), "late")
			w.relay(b, a, testrelay.Timeouts)
			require.Equal(t, []string{"refunded:false", "late:false"}, w.results(a))
			w.drain()
			require.Equal(t, []string{"east-1:patient"}, w.executed(b))
		})
	}
}

func TestWhatVersion1MayHaveRefundedStaysRefused(t *testing.T) {
	w, a, b := newUnprovenPair(t)
	require.NoError(t, b.ContinueAs("west-2", nil))
	w.rebind(a, b)
	// Version 1 takes every height deadline for passed once the revision has risen.
	w.send(a, byHeight(b, 1<<40), "before the upgrade")
	require.ErrorIs(t, relay(a, must(w.snapshot(b, a).Timeout(1))), types.ErrNotExpired, "the sender needs both rules")
	w.rewriteRecord(a, b, asVersion1)
	require.NoError(t, a.Apply(migrate))

	require.NoError(t, b.ContinueAs("westnet", nil))
	require.NoError(t, b.ExportImport())
	w.rebind(a, b)
	require.NoError(t, testrelay.ProvePeer(a, b))
	w.send(a, byHeight(b, 1<<40), "after it")
	w.drain()
	require.Equal(t, []string{"before the upgrade:false", "after it:true"}, w.results(a))
}

func TestRestartAtALowerHeightRevivesNothing(t *testing.T) {
	w, a, b := newPair(t)
	for range 20 {
		must(b.Block())
	}
	w.send(a, byHeight(b, uint64(b.Height())), "refunded")
	w.relay(b, a, testrelay.Timeouts)
	young := w.branch(b, "west-2", b.ID, a)
	require.NoError(t, testrelay.ProvePeer(a, young))
	w.relay(a, young, testrelay.Packets)
	require.Less(t, young.Height(), int64(20))
	require.Empty(t, w.executed(young))
}

func TestNameOutlastsTheChainID(t *testing.T) {
	asReleased := func(g *types.GenesisState) { g.Params.LocalChainID, g.ExportedName, g.ExportedAt = "", "", nil }
	w, a, b := newPair(t)
	w.send(a, within(b, time.Minute), "delivered")
	w.relay(a, b, testrelay.Packets)
	w.network.Advance(time.Minute)

	require.ErrorContains(t, a.ContinueAs("east-2", editQueues(asReleased)), `other chains know this state as "east-1"`)
	require.ErrorContains(t, a.ContinueAs("east-2", editQueues(func(g *types.GenesisState) { g.Params.LocalChainID = b.ID })), "is this chain")
	require.NoError(t, a.ContinueAs("east-2", nil))
	w.setParams(a, func(p *types.Params) { p.MaxHops = 3 })
	require.NoError(t, a.ContinueAs("east-3", nil))
	require.Equal(t, "east-1", testrelay.Name(a))
	require.ErrorIs(t, relay(a, must(w.snapshot(b, a).Timeout(1))), types.ErrInvalidProof)
}

func TestAbsenceUnderADoubtfulNameShowsNothing(t *testing.T) {
	for name, edit := range map[string]func(*types.GenesisState){
		"cleared":                   func(g *types.GenesisState) { g.Params.LocalChainID = "" },
		"changed":                   func(g *types.GenesisState) { g.Params.LocalChainID = "other-1" },
		"version 1 that shows none": func(g *types.GenesisState) { g.Params.LocalChainID, g.ExportedName = "", "" },
	} {
		t.Run(name, func(t *testing.T) {
			w, east, hub, west := newStar(t)
			w.send(east, within(west, time.Minute), "delivered")
			w.relay(east, hub, testrelay.Packets)
			w.relay(hub, west, testrelay.Packets)
			w.network.Advance(time.Minute)
			require.NoError(t, hub.ContinueAs("hub-2", editQueues(edit)))
			require.NoError(t, hub.ExportImport())
			require.ErrorIs(t, relay(hub, must(w.snapshot(west, hub).Timeout(1))), types.ErrNameUnproven)
			require.ErrorIs(t, relay(hub, must(w.snapshot(east, hub).Cleanup(1))), types.ErrNameUnproven)
		})
	}
}

func TestTrafficEndsTheDoubtAboutAName(t *testing.T) {
	w, east, hub, west := newStar(t)
	w.send(east, to(west), "forwarded")
	w.relay(east, hub, testrelay.Packets)
	require.NoError(t, hub.ContinueAs(hub.ID, editQueues(func(g *types.GenesisState) { g.Params.LocalChainID, g.ExportedName = "", "" })))
	require.True(t, w.conn(hub, west).NameUnproven)
	w.drain()
	require.Equal(t, []string{"forwarded:true"}, w.results(east))
}

func TestLargePacketNeedsAPeerThatCanTakeIt(t *testing.T) {
	w, a, b := newUnprovenPair(t)
	for _, chain := range []*testchain.Chain{a, b} {
		w.setParams(chain, func(p *types.Params) { p.MaxDataBytes = 512 << 10 })
	}
	large := strings.Repeat("x", types.MaxDataBytesVersion1+1)
	_, err := trySend(a, to(b), large)
	require.ErrorIs(t, err, types.ErrTooLarge)

	require.NoError(t, testrelay.ProvePeer(b, a))
	w.send(a, to(b), large)
	msg := must(w.snapshot(a, b).Receive(1, 1))
	msg.Proof = types.WithoutValue(msg.Proof)
	require.Less(t, len(msg.Proof), 2048)
	msg.Packets[0].Data[0]++
	require.ErrorIs(t, relay(b, msg), types.ErrInvalidProof)
	msg.Packets[0].Data[0]--
	require.NoError(t, relay(b, msg))
	require.Len(t, w.executed(b), 1)
}

func TestUnansweredIntroductionGivesWayToRoutes(t *testing.T) {
	w, east, hub, west := newStar(t)
	w.allow(east, hub, false, "*")
	w.allow(west, hub, false, "*")
	require.NoError(t, w.introduce(east, hub, west))
	stranded := w.send(east, within(west, time.Minute), "stranded")
	absent := must(w.snapshot(west, east).Peer())
	require.NoError(t, relay(east, absent))

	w.network.Advance(time.Minute)
	w.relay(west, east, testrelay.Timeouts)
	w.requireResult(east, stranded, types.ErrTimeout, west.ID)
	w.send(east, to(west), "reply")
	require.NoError(t, testrelay.Drain(w.links...))
	require.Equal(t, []string{"west-1:answer"}, w.executed(east))

	require.NoError(t, w.introduce(west, hub, east))
	require.NoError(t, testrelay.ProvePeer(west, east))
	require.NoError(t, relay(east, absent))
	require.Equal(t, west.ID, w.send(east, to(west), "direct").ChainID, "an old proof of absence changes nothing")
}
