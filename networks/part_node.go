package networks

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/missive-zone/missive/networks/internal/genesis"
	"github.com/missive-zone/missive/services/node"
	registrytypes "github.com/missive-zone/missive/x/registry/types"
)

const (
	maxNodes   = 20
	maxServers = 8
)

// BroadcastSpec is the [broadcast] table of a topology.
type BroadcastSpec struct {
	Chain    string `toml:"chain" comment:"The chain that registers the nodes and orders their commits."`
	Nodes    int    `toml:"nodes" comment:"How many broadcast nodes to run."`
	Postgres string `toml:"postgres" comment:"The URL of an empty PostgreSQL database, in which node 100 keeps its data."`
	Servers  int    `toml:"servers" comment:"With postgres: how many servers are node 100, behind a load balancer.\nTheir processes are node-100, node-100-2 and so on."`
}

// nodeIDs returns the ids of the topology's nodes.
func (s BroadcastSpec) nodeIDs() []uint32 {
	ids := make([]uint32, s.Nodes)
	for i := range ids {
		ids[i] = registrytypes.IDStep * uint32(i+1)
	}
	return ids
}

// nodeName names a node's process, its account and its listener.
func nodeName(id uint32) string { return fmt.Sprintf("node-%d", id) }

// serverName names the process of one of a node's servers, which count from 0.
func serverName(node string, i int) string {
	if i == 0 {
		return node
	}
	return fmt.Sprintf("%s-%d", node, i+1)
}

// ownerName names the account that owns a node and receives its fees.
func ownerName(id uint32) string { return fmt.Sprintf("owner-%d", id) }

type nodePart struct{}

func (nodePart) validate(t *Topology) error {
	switch s := t.Broadcast; {
	case s.Nodes < 0 || s.Nodes > maxNodes:
		return fmt.Errorf("broadcast.nodes: must be from 0 to %d, not %d", maxNodes, s.Nodes)
	case s.Nodes > 0 && !slices.ContainsFunc(t.Chains, func(c ChainSpec) bool { return c.ID == s.Chain }):
		return fmt.Errorf("broadcast.chain: the topology has no chain %q", s.Chain)
	case s.Servers < 0 || s.Servers > maxServers:
		return fmt.Errorf("broadcast.servers: must be from 1 to %d, not %d", maxServers, s.Servers)
	case s.Servers > 1 && s.Postgres == "":
		return errors.New("broadcast.servers: several servers need broadcast.postgres")
	}
	if err := (node.Wallets{RPCs: t.EVMRPCs}).Validate(); err != nil {
		return fmt.Errorf("evm_rpcs, as the nodes' setting: %w", err)
	}
	return nil
}

func (nodePart) accounts(t *Topology) (names []string) {
	for _, id := range t.Broadcast.nodeIDs() {
		names = append(names, nodeName(id), ownerName(id))
	}
	return names
}

func (nodePart) genesis(n *localnet, g *genesis.Builder) error {
	spec := n.topology.Broadcast
	if g.Chain.ID != spec.Chain {
		return nil
	}
	for _, id := range spec.nodeIDs() {
		if err := g.AddNode(n.account(ownerName(id)), n.key(nodeName(id)).PubKey().Bytes(), "http://"+n.listenAddress(nodeName(id))); err != nil {
			return err
		}
	}
	return nil
}

// start launches the nodes together: on its first start each waits to hear from the others.
func (nodePart) start(ctx context.Context, n *localnet) error {
	spec := n.topology.Broadcast
	group, ctx := errgroup.WithContext(ctx)
	for i, id := range spec.nodeIDs() {
		name, address := nodeName(id), n.listenAddress(nodeName(id))
		n.publish(func(info *Info) { info.Nodes = append(info.Nodes, NodeInfo{ID: id, URL: "http://" + address}) })
		run := func(server, listen string, flags ...string) {
			cfg := nodeConfig(n, id, server, listen)
			if i == 0 {
				cfg.Storage.Postgres = spec.Postgres
			}
			group.Go(func() error { return n.runService(ctx, server, "node", cfg, flags...) })
		}
		if i > 0 || spec.Servers <= 1 {
			run(name, address, n.listenFlags(name)...)
			continue
		}
		var backends []string
		for s := range spec.Servers {
			server := serverName(name, s)
			backends = append(backends, n.listenAddress(server+" server"))
			run(server, backends[s])
		}
		group.Go(func() error { return balance(n.ownAddress(name), backends) })
	}
	return group.Wait()
}

func nodeConfig(n *localnet, id uint32, server, listen string) node.Config {
	hub := n.chain(n.topology.Broadcast.Chain)
	cfg := node.DefaultConfig()
	cfg.Config = n.serviceConfig(server)
	cfg.Listen = listen
	cfg.KeyFile = n.keyFile(nodeName(id))
	cfg.Chain.ID, cfg.Chain.RPC, cfg.Chain.GRPC, cfg.Chain.GasPrice = hub.ID, hub.RPC, hub.GRPC, hub.GasPrice
	cfg.Wallets.RPCs = n.topology.EVMRPCs
	cfg.Chain.MaxBlockAge += 2 * n.topology.BlockTime
	cfg.Storage.Dir = filepath.Join(n.serviceDir(server), "data")
	return cfg
}
