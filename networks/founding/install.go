package founding

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"time"

	"github.com/missive-zone/missive/networks/internal/genesis"
	"github.com/missive-zone/missive/services/dashboard"
	"github.com/missive-zone/missive/services/executor"
	"github.com/missive-zone/missive/services/faucet"
	"github.com/missive-zone/missive/services/gateway"
	"github.com/missive-zone/missive/services/node"
	"github.com/missive-zone/missive/services/relayer"
	"github.com/missive-zone/missive/services/service"
	payertypes "github.com/missive-zone/missive/x/payer/types"
)

// Install checks a launch against what the founder in dir agreed to, and writes its
// homes, its services' files and their units. Repeated with the same launch, it keeps
// the files that people edit. It takes another only while no chain has started.
func Install(app App, launchFile, dir string) (*Folder, error) {
	card, err := ownCard(dir)
	if err != nil {
		return nil, err
	}
	launch, err := readLaunch(app, launchFile)
	if err != nil {
		return nil, err
	}
	if launch.plan.digest() != card.Terms {
		return nil, fmt.Errorf("%s has other terms than the network's file from which you made your keys. If you agree to them, run `missived network keys` on that file", launchFile)
	}
	if !reflect.DeepEqual(launch.card(card.Name), card) {
		return nil, fmt.Errorf("the card of %s in %s is not the one in %s: hand over yours again", card.Name, launchFile, dir)
	}
	documents := map[string][]byte{}
	for _, c := range launch.plan.Chains {
		if documents[c.ID], err = launch.build(app, c); err != nil {
			return nil, fmt.Errorf("genesis of %s: %w", c.ID, err)
		}
		if sum(documents[c.ID]) != launch.Genesis[c.ID] {
			return nil, fmt.Errorf("the genesis of %s in %s does not follow from the network's file and the cards: it was changed, or assembled by another version of missived", c.ID, launchFile)
		}
	}
	f, err := newFolder(app, dir, launch, card.Name)
	if err != nil {
		return nil, err
	}
	installed, err := readLaunch(app, filepath.Join(dir, LaunchFile))
	same := err == nil && installed.Fingerprint() == launch.Fingerprint()
	if !same && hasStarted(dir) {
		return nil, fmt.Errorf("the network in %s has started from another launch; %s", dir, startAgain)
	}
	// Until the last step nothing counts as installed, so an interrupted run is repeated whole.
	if !same {
		if err := errors.Join(os.RemoveAll(filepath.Join(dir, LaunchFile)), f.dropUnits()); err != nil {
			return nil, err
		}
	}
	for _, p := range f.Processes() {
		switch {
		case p.Config == "" && (!same || !isHome(p.Dir)):
			err = f.writeHome(p, documents[p.Name])
		case p.Config != "" && (!same || !exists(p.Config)):
			err = service.Save(p.Config, f.serviceConfig(p.Name))
		}
		if err = errors.Join(err, f.writeUnit(p)); err != nil {
			return nil, fmt.Errorf("%s: %w", p.Name, err)
		}
	}
	return f, writeJSON(filepath.Join(dir, LaunchFile), launch)
}

func (f *Folder) writeHome(process Process, document []byte) error {
	p, id, self := f.Launch.plan, process.Name, f.self
	c := p.Chains[slices.Index(p.chainIDs(), id)]
	h := newHome(f.app, id, self.Name)
	h.Keyring, h.GasPrice = p.keyringBackend(), c.gasPrice()
	h.Comet.RPC.ListenAddress = "tcp://" + self.private(p.port(id, portRPC))
	h.Comet.Instrumentation.Prometheus, h.Comet.Instrumentation.PrometheusListenAddr = true, self.private(p.port(id, portMetrics))
	h.Comet.P2P.ListenAddress, h.Comet.P2P.ExternalAddress = "tcp://"+self.open(p.port(id, portP2P)), self.public(p.port(id, portP2P))
	h.setBlockTime(p.BlockTime, p.UnbondingPeriod)
	h.setPeers(slices.DeleteFunc(f.Launch.peers(id), func(other peer) bool { return other.Provider == self.Name }), nil)
	h.App.API.Address, h.App.GRPC.Address = "tcp://"+self.private(p.port(id, portREST)), self.private(p.port(id, portGRPC))
	h.App.StateSync.SnapshotInterval = p.SnapshotInterval

	// The homes share one keyring, so that its passphrase is chosen once.
	if link := filepath.Join(process.Dir, p.keyringFolder()); !exists(link) && exists(filepath.Join(f.Dir, p.keyringFolder())) {
		if err := os.Symlink(filepath.Join("..", "..", p.keyringFolder()), link); err != nil {
			return err
		}
	}
	return h.Write(process.Dir, document)
}

// addresses returns the RPC and gRPC addresses of the founder's own node of a chain.
func (f *Folder) addresses(chainID string) (rpc, grpc string) {
	return "http://" + f.self.private(f.Launch.plan.port(chainID, portRPC)), f.self.private(f.Launch.plan.port(chainID, portGRPC))
}

// serviceConfig has paths that start from the file's folder, so that the founder's can move.
func (f *Folder) serviceConfig(name string) any {
	p, self := f.Launch.plan, f.self
	shared := service.DefaultConfig(self.private(adminPort(name)))
	key, listen := keyFile(filepath.Join("..", ".."), name), self.open(servicePorts[name])
	switch name {
	case serviceNode:
		cfg := node.DefaultConfig()
		cfg.Config, cfg.KeyFile, cfg.Listen, cfg.Storage.Dir = shared, key, listen, "data"
		cfg.Chain.ID, cfg.Chain.MaxBlockAge = p.Broadcast.Chain, cfg.Chain.MaxBlockAge+2*p.BlockTime.Round(time.Second)
		cfg.Chain.RPC, cfg.Chain.GRPC = f.addresses(p.Broadcast.Chain)
		for _, other := range p.running(serviceGateway) {
			if ip, err := netip.ParseAddr(other.Host); err == nil && !ip.IsLoopback() {
				cfg.Limits.Unlimited = append(cfg.Limits.Unlimited, netip.PrefixFrom(ip, ip.BitLen()))
			}
		}
		return cfg
	case serviceGateway:
		cfg := gateway.DefaultConfig().Recommended()
		cfg.Config, cfg.KeyFile, cfg.Listen, cfg.Storage.Dir, cfg.PublicURL = shared, key, listen, "data", self.url(name)
		cfg.Chain.ID = p.Broadcast.Chain
		cfg.Chain.RPC, cfg.Chain.GRPC = f.addresses(p.Broadcast.Chain)
		// It is open to anybody, and pays for all.
		cfg.RateLimit.PerSecond, cfg.RateLimit.TotalPerSecond = 50, 1000
		return cfg
	}

	relaying, executing, watching, giving := relayer.DefaultConfig(), executor.DefaultConfig(), dashboard.DefaultConfig(), faucet.DefaultConfig()
	relaying.Config, relaying.KeyFile = shared, key
	executing.Config, executing.KeyFile = shared, key
	watching.Config, watching.Listen = shared, self.private(servicePorts[name])
	giving.Config, giving.KeyFile, giving.Listen, giving.DataDir = shared, key, listen, "data"
	for _, c := range p.chainsOf(self) {
		rpc, grpc := f.addresses(c.ID)
		relaying.Chains = append(relaying.Chains, relayer.Chain{ID: c.ID, RPC: rpc, GRPC: grpc})
		executing.Chains = append(executing.Chains, executor.Chain{Node: executor.Node{ID: c.ID, EID: genesis.EID(slices.Index(p.chainIDs(), c.ID)), RPC: rpc, GRPC: grpc}, Denom: c.Denom})
		watching.Chains = append(watching.Chains, dashboard.Chain{ID: c.ID, RPC: rpc, GRPC: grpc})
		// Its funds last for ten days at the limit.
		grant := max(c.ServiceFunds/int64(10*giving.TotalPerDay), 1)
		giving.Chains = append(giving.Chains, faucet.Chain{ID: c.ID, RPC: rpc, GRPC: grpc, Grant: fmt.Sprint(grant, c.Denom)})
	}
	for _, other := range self.Services {
		if other != serviceDashboard {
			watching.Services = append(watching.Services, f.watched(other))
		}
	}
	return map[string]any{serviceRelayer: relaying, serviceExecutor: executing, serviceDashboard: watching, serviceFaucet: giving}[name]
}

// watched describes one of the founder's own services for its dashboard.
func (f *Folder) watched(name string) dashboard.Service {
	watched := dashboard.Service{Name: name, Admin: "http://" + f.self.private(adminPort(name))}
	for _, card := range f.Launch.Founders {
		if name == serviceGateway && card.Name == f.self.Name {
			payer, _ := payertypes.PayerOf(card.key(serviceGateway)) // The genesis was built with it.
			watched.Payer = payertypes.FormatPayer(payer)
		}
	}
	return watched
}
