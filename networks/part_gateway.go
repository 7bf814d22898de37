package networks

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"time"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/internal/broadcast"
	"github.com/missive-zone/missive/services/gateway"
)

// gatewayName names the gateway's process, its account and its listener.
const gatewayName = "gateway"

// sdkPorts are where the XMTP SDKs look with env "local": for gRPC, gRPC-Web and history.
var sdkPorts = []int{5556, 5557, 5558}

// GatewaySpec is the [gateway] table of a topology.
type GatewaySpec struct {
	Enabled   bool   `toml:"enabled" comment:"Whether to run a gateway."`
	ListNodes bool   `toml:"list_nodes" comment:"Have it keep no copy of the logs, so that apps read from the nodes."`
	PushToken string `toml:"push_token" comment:"Opens its feeds to push servers that send this token."`
}

type gatewayPart struct{ basePart }

func (gatewayPart) validate(t *Topology) error {
	if t.Gateway.Enabled && t.Broadcast.Nodes < 1 {
		return errors.New("gateway.enabled: a gateway needs at least one node in [broadcast]")
	}
	return nil
}

func (gatewayPart) accounts(t *Topology) []string {
	if !t.Gateway.Enabled {
		return nil
	}
	return []string{gatewayName}
}

func (gatewayPart) start(ctx context.Context, n *localnet) error {
	t := n.topology
	if !t.Gateway.Enabled {
		return nil
	}
	// With the nodes up first, the gateway lists them all as soon as it is ready.
	for i := range t.Broadcast.Nodes {
		if err := n.await(ctx, fmt.Sprintf("node-%d", 100*(i+1))); err != nil {
			return err
		}
	}
	hub := n.chain(t.Broadcast.Chain)
	cfg := gateway.DefaultConfig()
	cfg.Config = n.serviceConfig(gatewayName)
	cfg.Listen = n.listenAddress(gatewayName)
	cfg.KeyFile = n.keyFile(gatewayName)
	cfg.Wallets.RPCs = t.EVMRPCs
	cfg.Chain = gateway.Chain{ID: hub.ID, RPC: hub.RPC, GRPC: hub.GRPC, GasPrice: hub.GasPrice}
	cfg.Push.Token = t.Gateway.PushToken
	if !t.Gateway.ListNodes {
		cfg = cfg.Recommended()
		cfg.Storage.Dir = filepath.Join(n.serviceDir(gatewayName), "data")
	}
	n.publish(func(info *Info) { info.Gateway = "http://" + cfg.Listen })
	n.suggestCommand("demo chat --dir $DIR")
	flags := n.listenFlags(gatewayName)
	if n.opts.TLS {
		c, err := loopbackCertificate(filepath.Join(n.dir, "tls"), time.Now())
		if err != nil {
			return fmt.Errorf("make the gateway's certificate: %w", err)
		}
		flags = append(flags, "--tls-cert-file="+c.cert, "--tls-key-file="+c.key, "--tls-allow-cleartext=true")
		n.publish(func(info *Info) { info.GatewayTLS, info.CAFile = "https://"+cfg.Listen, c.authority })
	}
	// With links, the wiring has these ports.
	if n.opts.SDKPorts && n.wiring == nil {
		for _, port := range sdkPorts {
			if err := balance(loopback(port), []string{cfg.Listen}); err != nil {
				return err
			}
		}
	}
	return n.runService(ctx, gatewayName, "gateway", cfg, flags...)
}

// checkGatewayOptions runs before anything is written or started.
func (n *localnet) checkGatewayOptions() error {
	switch spec := n.topology.Gateway; {
	case n.opts.TLS && !spec.Enabled:
		return errors.New("--tls is for the gateway, and this topology has none")
	case !n.opts.SDKPorts:
		return nil
	case !spec.Enabled || spec.ListNodes:
		return errors.New("--sdk-ports needs a gateway with a store: set gateway.enabled in the topology, and not gateway.list_nodes")
	}
	for _, port := range sdkPorts {
		if err := checkPort(port); err != nil {
			return fmt.Errorf("--sdk-ports: %w", err)
		}
	}
	return nil
}

// BroadcastChain returns the connection to the chain that registers the broadcast nodes.
func (s *Session) BroadcastChain(ctx context.Context) (*chain.Client, error) {
	failure := errors.New("the network has no broadcast nodes")
	for _, id := range slices.Sorted(maps.Keys(s.clients)) {
		nodes, err := broadcast.Registry(ctx, s.clients[id])
		if len(nodes) > 0 {
			return s.clients[id], nil
		}
		if err != nil {
			failure = fmt.Errorf("%s: %w", id, err)
		}
	}
	return nil, failure
}
