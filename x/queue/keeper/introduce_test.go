package keeper_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/testutil/testrelay"
	"github.com/missive-zone/missive/x/queue/types"
)

func (w *world) allow(zone, hub *testchain.Chain, keepRoutes bool, patterns ...string) {
	w.Helper()
	w.govern(zone, &types.MsgSetIntroducer{Authority: authority, ChainID: hub.ID, Patterns: patterns, KeepRoutes: keepRoutes})
}

func (w *world) introduce(zone, hub, other *testchain.Chain) error {
	return relay(zone, must(w.snapshot(hub, zone).Introduce(other.ID)))
}

func TestMatchmakerConnectsTwoZones(t *testing.T) {
	w, east, hub, west := newStar(t)
	w.allow(east, hub, false, "west-*")
	w.allow(west, hub, false, "*")
	require.NoError(t, w.introduce(east, hub, west))
	require.NoError(t, w.introduce(west, hub, east))
	require.Equal(t, hub.ID, w.conn(east, west).IntroducedBy)
	require.ErrorIs(t, w.introduce(east, hub, west), types.ErrAlreadyRegistered)
	require.NoError(t, east.ExportImport())

	w.links = []testrelay.Link{{A: east, B: west}}
	require.Equal(t, west.ID, w.send(east, to(west), "direct").ChainID)
	w.drain()
	require.Equal(t, []string{"east-1:direct"}, w.executed(west))
}

func TestIntroductionCanLeaveRoutesAlone(t *testing.T) {
	w, east, hub, west := newStar(t)
	w.allow(east, hub, true, "*")
	introducers := must(types.NewQueryClient(east.Conn()).Introducers(t.Context(), &types.QueryIntroducersRequest{})).Introducers
	require.Equal(t, []types.Introducer{{ChainID: hub.ID, Patterns: []string{"*"}, KeepRoutes: true}}, introducers)
	require.NoError(t, w.introduce(east, hub, west))

	require.Equal(t, hub.ID, w.send(east, to(west), "reply").ChainID)
	w.drain()
	require.Equal(t, []string{"west-1:answer"}, w.executed(east))

	require.NoError(t, w.reopen(east, west))
	require.Equal(t, west.ID, must(east.App.QueueKeeper.NextHop(east.Ctx(), west.ID)))
}

func TestForgedIntroductionIsRefused(t *testing.T) {
	w, east, hub, west := newStar(t)
	require.ErrorIs(t, w.introduce(east, hub, west), types.ErrNotIntroducer)
	w.allow(east, hub, false, "north-*")
	require.ErrorIs(t, w.introduce(east, hub, west), types.ErrNotIntroducer)
	w.allow(east, hub, false, "*")
	require.ErrorIs(t, w.introduce(east, hub, east), types.ErrInvalidRequest)

	snapshot := w.snapshot(hub, east)
	other := must(snapshot.Introduce(east.ID))
	for name, change := range map[string]func(*types.MsgIntroduceChain){
		"another name":            func(m *types.MsgIntroduceChain) { m.ChainID = "north-1" },
		"changed record":          func(m *types.MsgIntroduceChain) { m.Connection.Value = other.Connection.Value },
		"another chain's client":  func(m *types.MsgIntroduceChain) { m.ClientState = other.ClientState },
		"another chain's header":  func(m *types.MsgIntroduceChain) { m.ConsensusState = other.ConsensusState },
		"changed validators hash": func(m *types.MsgIntroduceChain) { m.ConsensusState.Value[len(m.ConsensusState.Value)-1]++ },
		"no value":                func(m *types.MsgIntroduceChain) { m.Connection.Value = nil },
		"unknown header":          func(m *types.MsgIntroduceChain) { m.ProofHeight.RevisionHeight++ },
	} {
		msg := must(snapshot.Introduce(west.ID))
		change(msg)
		require.ErrorIs(t, relay(east, msg), types.ErrInvalidProof, name)
	}
	w.allow(east, hub, false)
	require.ErrorIs(t, w.introduce(east, hub, west), types.ErrNotIntroducer)
}

func TestStaleIntroductionIsRefused(t *testing.T) {
	for name, spoil := range map[string]func(w *world, east, hub, west *testchain.Chain){
		"frozen":       func(w *world, _, hub, west *testchain.Chain) { w.freeze(hub, west) },
		"disconnected": func(w *world, _, hub, west *testchain.Chain) { w.disconnect(hub, west) },
		"expired": func(w *world, east, hub, _ *testchain.Chain) {
			w.network.Advance(testchain.TrustingPeriod / 2)
			w.snapshot(hub, east)
			w.network.Advance(testchain.TrustingPeriod / 2)
		},
	} {
		t.Run(name, func(t *testing.T) {
			w, east, hub, west := newStar(t)
			w.allow(east, hub, false, "*")
			old := must(w.snapshot(hub, east).Introduce(west.ID))
			spoil(w, east, hub, west)
			require.ErrorIs(t, w.introduce(east, hub, west), types.ErrBadIntroduction)

			w.network.Advance(types.DefaultParams().MaxIntroductionAge + time.Second)
			require.ErrorIs(t, relay(east, old), types.ErrStaleProof)
		})
	}
}
