package networks

import (
	"context"

	"github.com/missive-zone/missive/services/dashboard"
)

type dashboardPart struct{ basePart }

func (dashboardPart) start(ctx context.Context, n *localnet) error {
	if !n.topology.Dashboard {
		return nil
	}
	const name = "dashboard"
	cfg := dashboard.Config{Config: n.serviceConfig(name), Listen: n.listenAddress(name)}
	for _, spec := range n.topology.Chains {
		c := n.chain(spec.ID)
		cfg.Chains = append(cfg.Chains, dashboard.Chain{ID: c.ID, RPC: c.RPC, GRPC: c.GRPC})
	}
	n.publish(func(info *Info) { info.Dashboard = "http://" + cfg.Listen })
	return n.runService(ctx, name, name, cfg)
}
