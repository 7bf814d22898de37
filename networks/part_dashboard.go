package networks

import (
	"bytes"
	"context"
	"os"
	"path/filepath"

	"github.com/missive-zone/missive/services/dashboard"
	"github.com/missive-zone/missive/services/service"
	payertypes "github.com/missive-zone/missive/x/payer/types"
)

const dashboardName = "dashboard"

type dashboardPart struct{ basePart }

func (dashboardPart) start(ctx context.Context, n *localnet) (err error) {
	if !n.topology.Dashboard {
		return nil
	}
	cfg := dashboard.DefaultConfig()
	cfg.Config, cfg.Listen = n.serviceConfig(dashboardName), n.listenAddress(dashboardName)
	for _, spec := range n.topology.Chains {
		c := n.chain(spec.ID)
		cfg.Chains = append(cfg.Chains, dashboard.Chain{ID: c.ID, RPC: c.RPC, GRPC: c.GRPC})
	}
	if cfg.Services, err = n.watchedServices(); err != nil {
		return err
	}
	if err := addServices(filepath.Join(n.serviceDir(dashboardName), "config.toml"), cfg.Services); err != nil {
		return err
	}
	n.publish(func(info *Info) { info.Dashboard = "http://" + cfg.Listen })
	return n.runService(ctx, dashboardName, dashboardName, cfg)
}

// watchedServices lists every service of the topology but the dashboard.
func (n *localnet) watchedServices() (services []dashboard.Service, _ error) {
	t := n.topology
	add := func(name, payer string) {
		services = append(services, dashboard.Service{Name: name, Admin: "http://" + n.serviceConfig(name).AdminListen, Payer: payer})
	}
	for i := range t.Relay.Relayers {
		add(relayerName(i), "")
	}
	if t.Gateway.Enabled {
		payer, err := payertypes.PayerOf(n.key(gatewayName).PubKey())
		if err != nil {
			return nil, err
		}
		add(gatewayName, payertypes.FormatPayer(payer))
	}
	if t.Endpoint.Executor {
		add(Executor, "")
	}
	for i := range t.Endpoint.verifiers() {
		add(VerifierName(i), "")
	}
	for i, id := range t.Broadcast.nodeIDs() {
		add(nodeName(id), "")
		for server := 1; i == 0 && server < t.Broadcast.Servers; server++ {
			add(serverName(nodeName(id), server), "")
		}
	}
	return services, nil
}

// addServices completes a dashboard's file from before it could watch services, and keeps the rest of it.
func addServices(file string, services []dashboard.Service) error {
	var cfg dashboard.Config
	text, err := os.ReadFile(file)
	// One that cannot be read is written anew, or is reported by the dashboard itself.
	if err != nil || bytes.Contains(text, []byte("stalled_after")) || service.Load(file, &cfg) != nil || len(cfg.Services) > 0 {
		return nil
	}
	cfg.Services = services
	return service.Save(file, cfg)
}
