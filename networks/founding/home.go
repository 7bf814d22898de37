package founding

import (
	"net"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/cosmos/cosmos-sdk/crypto/keyring"

	"github.com/missive-zone/missive/networks/internal/homefiles"
)

// home is the settings of a chain node that founds or joins a network.
type home struct {
	homefiles.Settings
}

func newHome(app App, chainID, moniker string) home {
	h := home{homefiles.Settings{ChainID: chainID, Keyring: keyring.BackendOS, Comet: app.CometConfig(), App: app.AppConfig()}}
	h.Comet.Moniker, h.Comet.LogLevel = moniker, homefiles.QuietLog
	return h
}

func isHome(dir string) bool { return exists(filepath.Join(dir, "config", "genesis.json")) }

// setBlockTime keeps blocks for as long as another chain's client trusts a header.
func (h home) setBlockTime(block, unbonding time.Duration) {
	homefiles.SetBlockTime(h.Comet, block)
	h.App.MinRetainBlocks = uint64(unbonding * 2 / 3 / block)
}

func (h home) setPeers(persistent, seeds []peer) {
	list := func(peers []peer) string {
		var addresses []string
		for _, p := range peers {
			addresses = append(addresses, p.ID+"@"+p.Address)
		}
		return strings.Join(addresses, ",")
	}
	h.Comet.P2P.PersistentPeers, h.Comet.P2P.Seeds = list(persistent), list(seeds)
	// CometBFT shuns peers in a private network, and several at one address.
	hosts := map[string]bool{}
	for _, p := range slices.Concat(persistent, seeds) {
		host, _, _ := net.SplitHostPort(strings.ToLower(p.Address))
		if ip, err := netip.ParseAddr(host); host == "localhost" || err == nil && (ip.IsLoopback() || ip.IsPrivate()) {
			h.Comet.P2P.AddrBookStrict, h.Comet.P2P.AllowDuplicateIP = false, true
		}
		h.Comet.P2P.AllowDuplicateIP, hosts[host] = h.Comet.P2P.AllowDuplicateIP || hosts[host], true
	}
}
