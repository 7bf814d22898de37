package keeper_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/testutil/testrelay"
	"github.com/missive-zone/missive/x/queue/types"
)

func TestExportWithPacketsInEveryStage(t *testing.T) {
	w, east, hub, west := newStar(t)
	w.send(east, to(west), "forwarded")
	w.send(west, to(east), "received")
	w.relay(east, hub, testrelay.Packets)
	w.relay(west, hub, testrelay.Packets)
	w.relay(hub, east, testrelay.Everything)
	w.send(east, within(west, time.Minute), "timed out")
	w.send(east, to(west), "queued")
	w.network.Advance(time.Minute)
	w.relay(hub, east, testrelay.Timeouts)

	for name, damage := range map[string]func(*types.GenesisState, *types.ConnectionGenesis){
		"lost packet":          func(_ *types.GenesisState, c *types.ConnectionGenesis) { c.OutEntries = c.OutEntries[1:] },
		"changed packet":       func(_ *types.GenesisState, c *types.ConnectionGenesis) { c.OutEntries[1].Packet.Data = nil },
		"lost receipt":         func(_ *types.GenesisState, c *types.ConnectionGenesis) { c.InEntries = nil },
		"lost proof height":    func(_ *types.GenesisState, c *types.ConnectionGenesis) { c.ProvenBatches = nil },
		"lost forward":         func(_ *types.GenesisState, c *types.ConnectionGenesis) { c.Awaiting = nil },
		"empty result":         func(_ *types.GenesisState, c *types.ConnectionGenesis) { c.Settled[0].Result = types.Result{} },
		"empty forward":        func(_ *types.GenesisState, c *types.ConnectionGenesis) { c.Awaiting[0] = types.Packet{} },
		"empty proof height":   func(_ *types.GenesisState, c *types.ConnectionGenesis) { c.ProvenBatches[0].Height.Reset() },
		"forward still queued": func(_ *types.GenesisState, c *types.ConnectionGenesis) { c.Awaiting[0].Sequence = c.Connection.OutHead },
		"reset counter":        func(_ *types.GenesisState, c *types.ConnectionGenesis) { c.Connection.OutNext = 1 },
		"repeated connection":  func(g *types.GenesisState, c *types.ConnectionGenesis) { g.Connections = append(g.Connections, *c) },
		"repeated route":       func(g *types.GenesisState, _ *types.ConnectionGenesis) { g.Routes = append(g.Routes, g.Routes...) },
	} {
		state := must(east.App.QueueKeeper.ExportGenesis(east.Ctx()))
		require.NoError(t, state.Validate())
		damage(state, &state.Connections[0])
		require.Error(t, state.Validate(), name)
	}

	for _, chain := range []*testchain.Chain{east, hub, west} {
		require.NoError(t, chain.Replay())
		require.NoError(t, chain.ExportImport())
	}
	w.drain()
	require.Equal(t, []string{"timed out:false", "forwarded:true", "queued:true"}, w.results(east))
	require.Equal(t, []string{"received:true"}, w.results(west))
	require.EqualValues(t, 4, w.send(east, to(west), "next").Sequence)
}
