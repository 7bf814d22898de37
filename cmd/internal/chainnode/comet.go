package chainnode

import (
	"context"
	"sync"

	cmtdb "github.com/cometbft/cometbft-db"
	cmtconfig "github.com/cometbft/cometbft/config"
	cmtnode "github.com/cometbft/cometbft/node"
	"github.com/cometbft/cometbft/p2p"
	"github.com/cometbft/cometbft/privval"
	"github.com/cometbft/cometbft/proxy"
	cmttypes "github.com/cometbft/cometbft/types"
	"github.com/cosmos/cosmos-sdk/server"
	genutiltypes "github.com/cosmos/cosmos-sdk/x/genutil/types"

	"github.com/missive-zone/missive/cmd/internal/janitor"
)

// startComet runs CometBFT in this process, on chain. If CometBFT later gives up, it calls fail.
func startComet(ctx context.Context, fail func(error), home *server.Context, dbs *cometDBs, chain *runningApp) (*cmtnode.Node, error) {
	stored, err := openHistory(home, dbs)
	if err != nil {
		return nil, err
	}
	if err := stored.reconcile(ctx, chain.db); err != nil {
		return nil, err
	}
	config := home.Config
	nodeKey, err := p2p.LoadOrGenNodeKey(config.NodeKeyFile())
	if err != nil {
		return nil, err
	}
	node, err := cmtnode.NewNodeWithContext(ctx, config,
		privval.LoadOrGenFilePV(config.PrivValidatorKeyFile(), config.PrivValidatorStateFile()),
		nodeKey,
		proxy.NewLocalClientCreator(server.NewCometABCIWrapper(chain)),
		genesisProvider(config),
		func(wanted *cmtconfig.DBContext) (cmtdb.DB, error) { return dbs.open(wanted.ID) },
		cmtnode.DefaultMetricsProvider(config.Instrumentation),
		watchdog{home.Logger, fail},
	)
	if err != nil {
		return nil, err
	}
	return node, node.Start()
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

// genesisProvider reads a home's genesis, in the SDK's form or in CometBFT's.
func genesisProvider(config *cmtconfig.Config) cmtnode.GenesisDocProvider {
	return func() (*cmttypes.GenesisDoc, error) {
		genesis, err := genutiltypes.AppGenesisFromFile(config.GenesisFile())
		if err != nil {
			return nil, err
		}
		return genesis.ToGenesisDoc()
	}
}

// cometDBs opens each of CometBFT's databases once, and closes them together.
// CometBFT itself never closes its index, nor anything after a failed start.
type cometDBs struct {
	config *cmtconfig.Config
	opened map[string]cmtdb.DB
}

func (d *cometDBs) open(name string) (cmtdb.DB, error) {
	if d.opened[name] == nil {
		db, err := cmtconfig.DefaultDBProvider(&cmtconfig.DBContext{ID: name, Config: d.config})
		if err != nil {
			return nil, err
		}
		if d.opened == nil {
			d.opened = map[string]cmtdb.DB{}
		}
		d.opened[name] = db
	}
	return borrowedDB{d.opened[name]}, nil
}

func (d *cometDBs) close() {
	for _, db := range d.opened {
		db.Close()
	}
	d.opened = nil
}

// borrowedDB is a database that its user cannot close.
type borrowedDB struct{ cmtdb.DB }

func (borrowedDB) Close() error { return nil }
