package networks

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	sdkmath "cosmossdk.io/math"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"golang.org/x/sync/errgroup"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/services/relayer"
	credittypes "github.com/missive-zone/missive/x/credit/types"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

const (
	maxRelayers = 8
	// stepConnections is reached once every connection is registered on both of its chains.
	stepConnections = "connections"
)

// issuerCredit is a zone's credit for its own token: more than a local network mints.
var issuerCredit = sdkmath.NewIntWithDecimal(1, 18)

// RelaySpec is the [relay] table of a topology.
type RelaySpec struct {
	Relayers    int              `toml:"relayers" comment:"How many relayers serve the connections."`
	Connections []ConnectionSpec `toml:"connection" comment:"One table for each pair of connected chains."`
}

// ConnectionSpec connects a zone to its hub. A hub can be the zone of another.
type ConnectionSpec struct {
	Zone string `toml:"zone" comment:"The chain that gets credit on the hub for its own token."`
	Hub  string `toml:"hub" comment:"The chain that the zone trusts and routes through."`
}

// hubs returns a chain's hubs. The first is its default gateway.
func (s RelaySpec) hubs(chainID string) (hubs []string) {
	for _, c := range s.Connections {
		if c.Zone == chainID {
			hubs = append(hubs, c.Hub)
		}
	}
	return hubs
}

// neighbours returns the chains that one is connected to.
func (s RelaySpec) neighbours(chainID string) []string {
	neighbours := s.hubs(chainID)
	for _, c := range s.Connections {
		if c.Hub == chainID {
			neighbours = append(neighbours, c.Zone)
		}
	}
	return neighbours
}

// gateways returns a chain's default gateway, that one's, and so on.
func (s RelaySpec) gateways(chainID string) (path []string) {
	for hubs := s.hubs(chainID); len(hubs) > 0 && !slices.Contains(path, hubs[0]); hubs = s.hubs(hubs[0]) {
		path = append(path, hubs[0])
	}
	return path
}

type relayPart struct{}

func (relayPart) validate(t *Topology) error {
	spec := t.Relay
	switch {
	case spec.Relayers < 0 || spec.Relayers > maxRelayers:
		return fmt.Errorf("relay.relayers is %d, and must be from 0 to %d", spec.Relayers, maxRelayers)
	case spec.Relayers > 0 && len(spec.Connections) == 0:
		return errors.New("relay.relayers is set, but there is no relay.connection to serve")
	}
	for i, c := range spec.Connections {
		for _, id := range []string{c.Zone, c.Hub} {
			if _, err := t.Chain(id); err != nil {
				return fmt.Errorf("relay.connection[%d]: %w", i+1, err)
			}
		}
		switch earlier := (RelaySpec{Connections: spec.Connections[:i]}); {
		case c.Zone == c.Hub:
			return fmt.Errorf("relay.connection[%d]: %s cannot be its own hub", i+1, c.Zone)
		case slices.Contains(earlier.neighbours(c.Zone), c.Hub):
			return fmt.Errorf("relay.connection[%d]: %s and %s are connected already", i+1, c.Zone, c.Hub)
		case slices.Contains(spec.gateways(c.Zone), c.Zone):
			return fmt.Errorf("relay.connection[%d]: the hubs of %s lead back to it", i+1, c.Zone)
		}
	}
	return nil
}

func relayerName(i int) string {
	if i == 0 {
		return "relayer"
	}
	return fmt.Sprintf("relayer-%d", i+1)
}

// accounts funds a relayer even where none runs, for one started by hand.
func (relayPart) accounts(t *Topology) (names []string) {
	for i := range max(t.Relay.Relayers, min(len(t.Relay.Connections), 1)) {
		names = append(names, relayerName(i))
	}
	return names
}

// genesis sets credit, trust and routes, none of which needs a connection yet.
func (relayPart) genesis(n *localnet, g *genesis) error {
	spec, self := n.topology.Relay, g.chain.ID
	if len(spec.Connections) == 0 {
		return nil
	}
	hubs := spec.hubs(self)
	var (
		routes []queuetypes.Route
		grants []credittypes.Account
	)
	if len(hubs) > 0 {
		routes = append(routes, queuetypes.Route{Pattern: queuetypes.DefaultRoute, Gateway: hubs[0]})
	}
	for _, other := range n.topology.Chains {
		// The zone through which the other chain's packets and token come here.
		via, path := other.ID, spec.gateways(other.ID)
		if !slices.Contains(spec.hubs(other.ID), self) {
			i := slices.Index(path, self)
			if i < 1 {
				continue
			}
			via = path[i-1]
			routes = append(routes, queuetypes.Route{Pattern: other.ID, Gateway: via})
		}
		granted := func(a credittypes.Account) bool { return a.ChainID == via && a.Denom == other.Denom }
		if other.Denom != g.chain.Denom && !slices.ContainsFunc(grants, granted) {
			grants = append(grants, credittypes.NewGrant(via, sdk.NewCoin(other.Denom, issuerCredit)))
		}
	}
	return errors.Join(
		editGenesis(g, queuetypes.ModuleName, func(s *queuetypes.GenesisState) error {
			s.Routes = append(s.Routes, routes...)
			for _, hub := range hubs {
				s.Introducers = append(s.Introducers, queuetypes.Introducer{ChainID: hub, Patterns: []string{queuetypes.DefaultRoute}, KeepRoutes: true})
			}
			return nil
		}),
		editGenesis(g, credittypes.ModuleName, func(s *credittypes.GenesisState) error {
			s.Accounts, s.TrustedHubs = append(s.Accounts, grants...), append(s.TrustedHubs, hubs...)
			return nil
		}),
	)
}

func (relayPart) start(ctx context.Context, n *localnet) error {
	spec := n.topology.Relay
	err := n.once(stepConnections, func() error {
		group, ctx := errgroup.WithContext(ctx)
		for _, c := range n.topology.Chains {
			for _, remote := range spec.neighbours(c.ID) {
				group.Go(func() error { return n.register(ctx, c.ID, remote) })
			}
		}
		return group.Wait()
	})
	if err != nil || spec.Relayers == 0 {
		return err
	}
	if len(spec.Connections) > 1 {
		n.suggestCommand("demo route --dir $DIR")
	}
	n.suggestCommand("demo transfer --dir $DIR")
	group, ctx := errgroup.WithContext(ctx)
	for i := range spec.Relayers {
		name := relayerName(i)
		cfg := (&Info{Dir: n.dir, Chains: n.chains}).RelayerConfig(name)
		cfg.Config = n.serviceConfig(name)
		group.Go(func() error { return n.runService(ctx, name, "relayer", cfg) })
	}
	return group.Wait()
}

// register makes one chain trust another, unless an interrupted start got that far.
func (n *localnet) register(ctx context.Context, host, remote string) error {
	admin := n.signer(host, Admin)
	if _, err := queuetypes.NewQueryClient(n.client(host)).Status(ctx, &queuetypes.QueryStatusRequest{ChainId: remote}); err == nil {
		return nil
	}
	seed, err := relayer.Prepare(ctx, admin, n.client(remote), chain.ClientOptions{})
	if err != nil {
		return err
	}
	_, err = admin.Send(ctx, seed.RegisterMsg(admin.Address()))
	return err
}

// RelayerConfig returns the settings of a relayer that serves every connection
// of the network with the named account, and opens no admin port.
func (info *Info) RelayerConfig(account string) relayer.Config {
	cfg := relayer.DefaultConfig()
	cfg.AdminListen, cfg.KeyFile = "", info.KeyFile(account)
	for _, id := range slices.Sorted(maps.Keys(info.Chains)) {
		c := info.Chains[id]
		cfg.Chains = append(cfg.Chains, relayer.Chain{ID: id, RPC: c.RPC, GRPC: c.GRPC, GasPrice: c.GasPrice})
	}
	return cfg
}
