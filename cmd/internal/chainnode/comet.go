package chainnode

import (
	"context"
	"errors"
	"sync"
	"time"

	cmtdb "github.com/cometbft/cometbft-db"
	cmtconfig "github.com/cometbft/cometbft/config"
	cmtnode "github.com/cometbft/cometbft/node"
	"github.com/cometbft/cometbft/p2p"
	"github.com/cometbft/cometbft/privval"
	"github.com/cometbft/cometbft/proxy"
	cmttypes "github.com/cometbft/cometbft/types"
	"github.com/cosmos/cosmos-sdk/server"

	"github.com/missive-zone/missive/cmd/internal/janitor"
	"github.com/missive-zone/missive/cmd/internal/pace"
)

// startComet runs CometBFT in this process, on chain. If CometBFT later gives up, it calls fail.
func startComet(ctx context.Context, fail func(error), home *server.Context, dbs *cometDBs, chain *runningApp) (_ *cmtnode.Node, stop func(), err error) {
	stored, err := openHistory(home, dbs)
	if err != nil {
		return nil, nil, err
	}
	if err := stored.reconcile(ctx, chain.db); err != nil {
		return nil, nil, err
	}
	chain.genesisState = storedState{dbs.opened["state"]}
	if err := shrinkStoredGenesis(chain.genesisState); err != nil {
		return nil, nil, err
	}
	config := home.Config
	nodeKey, err := p2p.LoadOrGenNodeKey(config.NodeKeyFile())
	if err != nil {
		return nil, nil, err
	}
	node, err := cmtnode.NewNodeWithContext(ctx, config,
		localSigner(config),
		nodeKey,
		proxy.NewLocalClientCreator(server.NewCometABCIWrapper(chain)),
		genesisProvider(config, chain.genesisState),
		func(wanted *cmtconfig.DBContext) (cmtdb.DB, error) { return dbs.open(wanted.ID) },
		cmtnode.DefaultMetricsProvider(config.Instrumentation),
		watchdog{home.Logger, fail},
	)
	if err != nil {
		return nil, nil, err
	}
	pace.CalmGossip(node.ConsensusReactor())
	chain.pacer.Attach(node.ConsensusReactor())
	// CometBFT would sleep until then, deaf to any signal.
	if start := node.GenesisDoc().GenesisTime; time.Now().Before(start) {
		home.Logger.Info("waiting for the genesis time, and answering nothing until then", "genesis_time", start)
		select {
		case <-time.After(time.Until(start)):
		case <-ctx.Done():
			return nil, nil, errStoppedEarly
		}
	}
	// The node reads its settings again as it starts, and serves no RPC if they have no address.
	rpc := *config.RPC
	large := string(node.GenesisDoc().AppState) == stateNote && rpc.ListenAddress != ""
	if large {
		config.RPC.ListenAddress = ""
	}
	err = node.Start()
	if large {
		config.RPC.ListenAddress = rpc.ListenAddress
	}
	if err != nil {
		return nil, nil, err
	}
	stopNode := func() { _ = node.Stop() } // It fails only if it has stopped.
	if !large {
		return node, stopNode, nil
	}
	stopRPC, err := serveRPC(node, &rpc, chain.genesisState)
	if err != nil {
		stopNode()
		return nil, nil, err
	}
	return node, func() {
		stopRPC()
		stopNode()
	}, nil
}

var errStoppedEarly = errors.New("stopped before the genesis time")

// localSigner returns the home's own key, or nil where CometBFT is to wait for a remote signer.
// A key made in its place would be the one that `comet show-validator` shows.
func localSigner(config *cmtconfig.Config) cmttypes.PrivValidator {
	if config.PrivValidatorListenAddr != "" {
		return nil
	}
	return privval.LoadOrGenFilePV(config.PrivValidatorKeyFile(), config.PrivValidatorStateFile())
}

// startJanitor sweeps the databases that CometBFT has opened whenever that is due, until it is stopped.
func startJanitor(ctx context.Context, home *server.Context, dbs *cometDBs, due <-chan struct{}) (stop func()) {
	j := &janitor.Janitor{WAL: home.Config.Consensus.WalFile(), Blocks: dbs.opened["blockstore"], States: dbs.opened["state"], Index: dbs.opened["tx_index"]}
	ctx, cancel := context.WithCancel(ctx)
	var sweeping sync.WaitGroup
	sweeping.Go(func() {
		for {
			select {
			case <-ctx.Done():
				return
			case <-due:
				if err := j.Sweep(ctx); err != nil {
					home.Logger.Error("failed to prune CometBFT's data", "err", err)
				}
			}
		}
	})
	return func() {
		cancel()
		sweeping.Wait()
	}
}
