package founding

import (
	"encoding/json"
	"strings"
	"testing"
	"unicode/utf16"

	cmtcfg "github.com/cometbft/cometbft/config"
	serverconfig "github.com/cosmos/cosmos-sdk/server/config"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/networks"
	"github.com/missive-zone/missive/networks/internal/homefiles"
)

var planApp = App{App: networks.App{AppConfig: func() *serverconfig.Config {
	return &serverconfig.Config{StateSync: serverconfig.StateSyncConfig{SnapshotInterval: 100}}
}}, Roles: []string{"admin", "queue", "registry"}, IsModule: func(string) bool { return false }}

func TestPlanIsTheSameHoweverItWasSaved(t *testing.T) {
	clean, err := parsePlan(planApp, Template)
	require.NoError(t, err)
	wide := []byte{0xff, 0xfe}
	for _, unit := range utf16.Encode([]rune(Template)) {
		wide = append(wide, byte(unit), byte(unit>>8))
	}
	for _, text := range []string{"\ufeff" + Template, string(wide), strings.ReplaceAll(Template, "\n", "  \r\n"), "# Ours\n\n" + Template, strings.Replace(Template, `"48h"`, `"2880m"`, 1)} {
		p, err := parsePlan(planApp, text)
		require.NoError(t, err)
		require.Equal(t, clean.digest(), p.digest())
	}
	other, err := parsePlan(planApp, strings.Replace(Template, "# registry", "registry", 1))
	require.NoError(t, err)
	require.NotEqual(t, clean.digest(), other.digest())
}

func TestPlanThatCouldNotRunIsRefusedWithTheCause(t *testing.T) {
	for _, c := range [][3]string{
		{"gas_price = 0.001", "gasprice = 0.001", `did you mean "gas_price"`},
		{"gas_price = 0.001", "gas_price = 0", "only a testnet"},
		{"gas_price = 0.001", "gas_price = nan", "gas_price"},
		{"stake = 1_000_000_000_000", "stake = 5", "stake is 5"},
		{`# balances = { north = "5000000umsv" }`, `balances = { north = "2.5umsv" }`, "has a fraction"},
		{`# balances = { north = "5000000umsv" }`, `balances = { nort = "5umsv" }`, `did you mean "north"`},
		{`# balances = { north = "5000000umsv" }`, `balances = { msv1abc = "5umsv" }`, "is not an address"},
		{`# balances = { north = "5000000umsv" }`, `balances = { north = "5uwink" }`, "a token has one home"},
		{`# balances = { north = "5000000umsv" }`, `balances = { north = "1000000000000000001umsv" }`, "at most 10^18"},
		{`# balances = { north = "5000000umsv" }`, `grpc = ["https://me:secret@grpc.example:443"]`, "this file is public"},
		{`name = "south"`, "name = \"south\"\nnode_url = \"https://me:secret@south.example\"", "this file is public"},
		{`"https://rpc.network.example"`, `"https://rpc.network.example/#\n[p2p]"`, "not an http or https URL"},
		{`id = "east-1"`, `id = "node"`, "a service's name"},
		{`testnet = false`, `snapshot_interval = 101`, "expects a snapshot"},
		{`denom = "uwink"`, `denom = "umsv"`, "an earlier chain"},
		{`"https://rpc.network.example"`, `"https://me:secret@rpc.network.example"`, "this file is public"},
		{`zone = "east-1"`, `zone = "east-2"`, `did you mean "east-1"`},
		{`"48h"`, `"400h"`, "half of unbonding_period"},
		{`"south.example"`, `"north.example"`, "needs ports that north has"},
		{`"south.example"`, `"127.0.0.1"`, "cannot reach each other"},
		{`"south.example"`, `"south.example:26656"`, "with no port"},
		{`"south.example"`, `"a\"\nladdr = \"b"`, "with no port"},
		{`name = "south"`, `name = "../south"`, "small letters"},
		{`"dashboard"]`, `"faucet"]`, "needs testnet"},
		{`"dashboard"]`, `"dashbord"]`, `did you mean "dashboard"`},
		{`name = "south"`, "name = \"south\"\nchains = [\"east-1\"]", "needs a node of hub-1"},
		{`name = "south"`, "name = \"south\"\ngateway_url = \"https://south.example\"", "has no gateway"},
		{`# registry = ["north"]`, `regisrty = ["north"]`, `did you mean "registry"`}, //nolint:misspell // on purpose
	} {
		require.Contains(t, Template, c[0])
		_, err := parsePlan(planApp, strings.Replace(Template, c[0], c[1], 1))
		require.ErrorContains(t, err, c[2])
		require.NotContains(t, err.Error(), "secret")
	}
}

func TestPeersMayShareAHost(t *testing.T) {
	for second, shared := range map[string]bool{"a.example:2": true, "b.example:1": false} {
		h := home{homefiles.Settings{Comet: cmtcfg.DefaultConfig()}}
		h.setPeers([]peer{{Address: "a.example:1"}, {Address: second}}, nil)
		require.Equal(t, shared, h.Comet.P2P.AllowDuplicateIP)
		require.True(t, h.Comet.P2P.AddrBookStrict)
	}
}

func FuzzSharedFiles(f *testing.F) {
	f.Add(Template)
	f.Add(`{"chain_id":"a","bech32_prefix":"msv","codebase":{"genesis":{"genesis_url":"g"}},"peers":{"seeds":[{"id":"` + strings.Repeat("ab", 20) + `","address":"a:1"}]}}`)
	f.Fuzz(func(t *testing.T, text string) {
		if p, err := parsePlan(planApp, text); err == nil {
			require.NotEqual(t, sum(nil), p.digest())
			require.NotEmpty(t, p.assetList(p.Chains[0]).Assets)
		}
		var e registryEntry
		if json.Unmarshal([]byte(text), &e) == nil && e.check() == nil {
			for _, p := range append(e.Peers.Seeds, e.Peers.Persistent...) {
				require.False(t, strings.ContainsAny(p.ID+p.Address, "\"\\\n,@"), "it would not stay text in config.toml")
			}
		}
	})
}
