package genesis

import (
	"errors"
	"fmt"
	"slices"

	sdkmath "cosmossdk.io/math"
	sdk "github.com/cosmos/cosmos-sdk/types"

	credittypes "github.com/missive-zone/missive/x/credit/types"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

// issuerCredit is a zone's credit for its own token: more than a genesis gives out.
var issuerCredit = sdkmath.NewIntWithDecimal(1, 18)

// Connection joins a zone to its hub.
type Connection struct{ Zone, Hub string }

// Connections are all those of a network.
type Connections []Connection

// hubs returns a chain's hubs. The first is its default gateway.
func (all Connections) hubs(chainID string) (hubs []string) {
	for _, c := range all {
		if c.Zone == chainID {
			hubs = append(hubs, c.Hub)
		}
	}
	return hubs
}

// Neighbours returns the chains that one is connected to.
func (all Connections) Neighbours(chainID string) []string {
	neighbours := all.hubs(chainID)
	for _, c := range all {
		if c.Hub == chainID {
			neighbours = append(neighbours, c.Zone)
		}
	}
	return neighbours
}

// gateways returns a chain's default gateway, that one's, and so on.
func (all Connections) gateways(chainID string) (path []string) {
	for hubs := all.hubs(chainID); len(hubs) > 0 && !slices.Contains(path, hubs[0]); hubs = all.hubs(hubs[0]) {
		path = append(path, hubs[0])
	}
	return path
}

// Validate checks each chain's id with known. An error begins with the key at fault.
func (all Connections) Validate(key string, known func(chainID string) error) error {
	for i, c := range all {
		for _, id := range []string{c.Zone, c.Hub} {
			if err := known(id); err != nil {
				return fmt.Errorf("%s[%d]: %w", key, i+1, err)
			}
		}
		switch {
		case c.Zone == c.Hub:
			return fmt.Errorf("%s[%d]: %s cannot be its own hub", key, i+1, c.Zone)
		case slices.Contains(all[:i].Neighbours(c.Zone), c.Hub):
			return fmt.Errorf("%s[%d]: %s and %s are connected already", key, i+1, c.Zone, c.Hub)
		case slices.Contains(all.gateways(c.Zone), c.Zone):
			return fmt.Errorf("%s[%d]: the hubs of %s lead back to it", key, i+1, c.Zone)
		}
	}
	return nil
}

// AddRoutes sets credit, trust and routes, none of which needs a connection yet.
func (b *Builder) AddRoutes(chains []Chain, all Connections) error {
	if len(all) == 0 {
		return nil
	}
	self := b.Chain.ID
	hubs := all.hubs(self)
	var (
		routes []queuetypes.Route
		grants []credittypes.Account
	)
	if len(hubs) > 0 {
		routes = append(routes, queuetypes.Route{Pattern: queuetypes.DefaultRoute, Gateway: hubs[0]})
	}
	for _, other := range chains {
		// The zone through which the other chain's packets and token come here.
		via, path := other.ID, all.gateways(other.ID)
		if !slices.Contains(all.hubs(other.ID), self) {
			i := slices.Index(path, self)
			if i < 1 {
				continue
			}
			via = path[i-1]
			routes = append(routes, queuetypes.Route{Pattern: other.ID, Gateway: via})
		}
		granted := func(a credittypes.Account) bool { return a.ChainID == via && a.Denom == other.Denom }
		if other.Denom != b.Chain.Denom && !slices.ContainsFunc(grants, granted) {
			grants = append(grants, credittypes.NewGrant(via, sdk.NewCoin(other.Denom, issuerCredit)))
		}
	}
	return errors.Join(
		Edit(b, queuetypes.ModuleName, func(s *queuetypes.GenesisState) error {
			s.Routes = append(s.Routes, routes...)
			for _, hub := range hubs {
				s.Introducers = append(s.Introducers, queuetypes.Introducer{ChainID: hub, Patterns: []string{queuetypes.DefaultRoute}, KeepRoutes: true})
			}
			return nil
		}),
		Edit(b, credittypes.ModuleName, func(s *credittypes.GenesisState) error {
			s.Accounts, s.TrustedHubs = append(s.Accounts, grants...), append(s.TrustedHubs, hubs...)
			return nil
		}),
	)
}
