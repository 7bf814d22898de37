package networks

import (
	"bytes"
	"io"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/services/service"
)

const oneChain = "[[chain]]\nid = 'solo-1'\ndenom = 'usolo'\n"

func TestBuiltInTopologiesSurviveBeingStored(t *testing.T) {
	require.Contains(t, TopologyNames(), "default")
	for _, name := range TopologyNames() {
		topology, err := LoadTopology(name)
		require.NoError(t, err, name)
		stored, err := service.Encode(topology)
		require.NoError(t, err, name)
		again, err := ParseTopology(string(stored))
		require.NoError(t, err, name)
		storedAgain, err := service.Encode(again)
		require.NoError(t, err, name)
		require.Equal(t, string(stored), string(storedAgain), name)
	}
}

func TestExtendsKeepsWhatItDoesNotSet(t *testing.T) {
	topology, err := ParseTopology("extends = 'four-validators'\n[broadcast]\nnodes = 2\n")
	require.NoError(t, err)
	require.Equal(t, 4, topology.Chains[0].Validators)
	require.Equal(t, 2, topology.Broadcast.Nodes)
	require.Equal(t, "hub-1", topology.Broadcast.Chain)
}

func TestBadTopologyNamesTheCause(t *testing.T) {
	for document, want := range map[string]string{
		"":                                       "at least one [[chain]]",
		"extends = 'defualt'":                    `did you mean "default"?`,
		"block_time = '1ms'\n" + oneChain:        "block_time is 1ms",
		"accounts = ['../a']\n" + oneChain:       `"../a" is not a name`,
		"accounts = ['validator']\n" + oneChain:  `uses the name "validator"`,
		oneChain + oneChain:                      `two chains have the id "solo-1"`,
		oneChain + "validator = 2":               `line 4: chain[1].validator: unknown key; did you mean "validators"?`,
		oneChain + "validators = 0":              "validators is 0",
		oneChain + "gas_price = nan":             "gas_price is NaN",
		oneChain + "balances = {alise = '1uab'}": `did you mean "alice"?`,
		oneChain + "balances = {alice = 'x'}":    "not a list of coins",
		"[[chain]]\nid = '../up'":                `id "../up"`,
		"[[chain]]\nid = 'a-1'\ndenom = '$'":     `denom "$"`,
	} {
		_, err := ParseTopology(document)
		require.ErrorContains(t, err, want)
	}
}

func TestRefusedStartChangesNothing(t *testing.T) {
	topology, err := ParseTopology(oneChain)
	require.NoError(t, err)
	base, reservation, err := ReservePorts(topology)
	require.NoError(t, err)
	defer reservation.Close()
	start := func(dir string, base int) error {
		return Run(t.Context(), App{}, Options{Dir: dir, Topology: topology, BasePort: base}, io.Discard)
	}

	dir := filepath.Join(t.TempDir(), "net")
	require.ErrorContains(t, start(dir, 65000), "must be from 1024 to 64536")
	busy, err := service.Listen(loopback(base + firstChainPort))
	require.NoError(t, err)
	require.ErrorContains(t, start(dir, base), loopback(base+firstChainPort)+" is already in use")
	require.NoError(t, busy.Close())
	require.NoDirExists(t, dir)

	precious := filepath.Join(dir, "keys", "precious")
	require.NoError(t, service.WriteFile(precious, nil, 0o600))
	require.ErrorContains(t, start(dir, base), "holds no local network")

	newer := []byte(`{"version": 2, "ports": "in another shape"}`)
	require.NoError(t, service.WriteFile(statePath(dir, "state.json"), newer, 0o600))
	require.ErrorContains(t, start(dir, base), "has version 2, newer than")
	require.FileExists(t, precious)
	kept, err := os.ReadFile(statePath(dir, "state.json"))
	require.NoError(t, err)
	require.True(t, bytes.Equal(newer, kept))
}
