package node

import (
	"github.com/missive-zone/missive/services/internal/wallets"
	"github.com/missive-zone/missive/services/service"
	orderingtypes "github.com/missive-zone/missive/x/ordering/types"
)

// Wallets says which EVM chains the node can ask about smart contract wallets.
type Wallets wallets.Config

// Validate names the first setting that cannot work.
func (w Wallets) Validate() error { return wallets.Config(w).Validate() }

// serveAttestations has the node attest for anybody, and returns its own way to a majority.
func (n *node) serveAttestations(rt *service.Runtime) (*wallets.Collector, error) {
	checker, err := wallets.NewChecker(wallets.Config(n.cfg.Wallets), "node", rt)
	if err != nil {
		return nil, err
	}
	own := &wallets.Attester{Checker: checker, Key: n.key, ChainID: n.chain.ChainID(), Chain: n.chain, Now: n.wallClock}
	orderingtypes.RegisterAttesterServer(n.server, own)
	return wallets.NewCollector(own.ChainID, func() (enabled []wallets.Witness) {
		for _, m := range n.directory.All() {
			w := wallets.Witness{ID: m.ID, PublicKey: m.PublicKey, Attest: own.AttestWallets}
			if m.ID != n.id {
				w.Attest = wallets.Remote(orderingtypes.NewAttesterClient(n.follower.Peers.Conn(m.ID)))
			}
			if m.Enabled {
				enabled = append(enabled, w)
			}
		}
		return enabled
	}, n.follower.Vouched), nil
}
