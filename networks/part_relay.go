package networks

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/networks/internal/genesis"
	"github.com/missive-zone/missive/services/relayer"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

const (
	maxRelayers = 8
	// stepConnections is reached once every connection is registered on both of its chains.
	stepConnections = "connections"
)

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

func (s RelaySpec) connections() genesis.Connections {
	all := make(genesis.Connections, len(s.Connections))
	for i, c := range s.Connections {
		all[i] = genesis.Connection(c)
	}
	return all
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
	return spec.connections().Validate("relay.connection", func(id string) error {
		_, err := t.Chain(id)
		return err
	})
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

func (relayPart) genesis(n *localnet, g *genesis.Builder) error {
	return g.AddRoutes(n.topology.genesisChains(), n.topology.Relay.connections())
}

func (relayPart) start(ctx context.Context, n *localnet) error {
	spec := n.topology.Relay
	err := n.once(stepConnections, func() error {
		group, ctx := errgroup.WithContext(ctx)
		for _, c := range n.topology.Chains {
			for _, remote := range spec.connections().Neighbours(c.ID) {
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
