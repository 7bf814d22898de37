package gateway

import (
	"context"

	"github.com/missive-zone/missive/pkg/identity"
	"github.com/missive-zone/missive/services/internal/wallets"
)

// Wallets says which EVM chains the gateway can ask about smart contract wallets.
type Wallets wallets.Config

// witnesses returns the enabled nodes, whether or not they are in reach.
func (s *nodeSet) witnesses() []wallets.Witness {
	s.mu.Lock()
	defer s.mu.Unlock()
	all := make([]wallets.Witness, len(s.nodes))
	for i, n := range s.nodes {
		all[i] = wallets.Witness{ID: n.Id, PublicKey: n.PublicKey, Attest: wallets.Remote(n.attester)}
	}
	return all
}

// vouched is a wallets.Ledger. A gateway without a store knows of no update.
func (g *gateway) vouched(ctx context.Context, claim identity.ContractSignature) (bool, error) {
	if g.mirror == nil {
		return false, nil
	}
	return g.mirror.Vouched(ctx, claim)
}
