package chainnode

import (
	"sync"
	"sync/atomic"
	"time"

	"cosmossdk.io/log"
	pruningtypes "cosmossdk.io/store/pruning/types"
	"cosmossdk.io/store/rootmulti"
	abci "github.com/cometbft/cometbft/abci/types"
	cmtconfig "github.com/cometbft/cometbft/config"
	serverconfig "github.com/cosmos/cosmos-sdk/server/config"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/cmd/internal/chaindb"
	"github.com/missive-zone/missive/cmd/internal/pace"
	"github.com/missive-zone/missive/cmd/internal/recent"
	"github.com/missive-zone/missive/cmd/internal/transferindex"
	"github.com/missive-zone/missive/cmd/internal/txpool"
	"github.com/missive-zone/missive/internal/results"
)

// After each block a node prunes two heights, which is enough to catch up, and
// then more until pruneTime has passed.
const (
	minPruned = 2
	pruneTime = 20 * time.Millisecond
)

// sweepInterval is how many blocks pass between two sweeps of CometBFT's data.
const sweepInterval = 50

// runningApp is the app as a node runs it. It commits each block atomically, and
// then prunes and takes snapshots, which the SDK cannot do together.
type runningApp struct {
	*app.App
	db  *chaindb.DB
	log log.Logger
	// genesisState is set once CometBFT runs in this process.
	genesisState storedState

	pruning pruningtypes.PruningOptions
	pruner  *chaindb.Pruner
	// pruneTo is the last height that is due to be pruned.
	pruneTo int64

	snapshots serverconfig.StateSyncConfig
	// snapshotting is the height of which a snapshot is being taken, or 0.
	snapshotting atomic.Int64
	background   sync.WaitGroup
	// offered is the snapshot that state sync restores, and discarded is set if that proved useless.
	offered   *abci.RequestOfferSnapshot
	discarded atomic.Pointer[abci.Snapshot]

	transfers *transferindex.Index
	finalized finalized
	// indexesAll is set if app.toml does not choose the events that CometBFT indexes.
	indexesAll bool

	pool   *txpool.Pool
	pacer  *pace.Pacer
	recent recent.Results
	// sweepDue is signalled every sweepInterval blocks.
	sweepDue chan struct{}
}

// newRunningApp takes an app whose state is not loaded yet.
func newRunningApp(chain *app.App, db *chaindb.DB, pruning pruningtypes.PruningOptions, config serverconfig.Config, comet *cmtconfig.Config) *runningApp {
	a := &runningApp{
		App: chain, db: db, log: chain.Logger(), pruning: pruning, pruner: newPruner(chain, db),
		snapshots: config.StateSync, sweepDue: make(chan struct{}, 1), pacer: pace.New(comet.Consensus),
	}
	a.pool = txpool.New(txpool.Config{
		MaxTxs: comet.Mempool.Size, MaxBytes: comet.Mempool.MaxTxsBytes, Decode: chain.TxDecode, Rates: a.rates, GrantExpiry: a.grantExpiry, Spends: a.granters,
	})
	chain.SetAnteHandler(a.pool.Wrap(chain.AnteHandler()))
	chain.SetPrepareProposal(a.pool.PrepareProposal)
	results.RegisterQueryServer(chain.GRPCQueryRouter(), &a.recent)
	return a
}

// CheckTx ends the pause before the next block for a transaction that it admits.
func (a *runningApp) CheckTx(req *abci.RequestCheckTx) (*abci.ResponseCheckTx, error) {
	res, err := a.App.CheckTx(req)
	if err == nil && res.IsOK() {
		a.pacer.Arrived()
	}
	return res, err
}

func newPruner(chain *app.App, db *chaindb.DB) *chaindb.Pruner {
	return db.NewPruner(chain.CommitMultiStore().(*rootmulti.Store))
}

// Commit stores a block.
func (a *runningApp) Commit() (response *abci.ResponseCommit, err error) {
	done := a.finalized
	a.finalized = finalized{}
	err = a.db.Commit(func() (err error) {
		// The index goes first, so that no query sees a state whose records are missing.
		if err := a.transfers.Add(done.block, done.results); err != nil {
			return err
		}
		response, err = a.App.Commit()
		return err
	})
	if err == nil {
		err = a.recent.Add(done.block, done.results)
	}
	if err != nil {
		return nil, err
	}
	a.pool.Committed()
	a.pacer.Committed(done.results)
	height := a.db.Height()
	if height%sweepInterval == 0 {
		select {
		case a.sweepDue <- struct{}{}:
		default:
		}
	}
	if interval := a.snapshots.SnapshotInterval; interval > 0 {
		if uint64(height)%interval == 0 && a.snapshotting.CompareAndSwap(0, height) {
			a.background.Go(func() { a.snapshot(height) })
		}
		// Whoever restores a snapshot needs the blocks that follow it.
		span := int64(interval) * int64(max(a.snapshots.SnapshotKeepRecent, 1))
		response.RetainHeight = max(0, min(response.RetainHeight, height-span))
	}
	return response, a.prune(height)
}

func (a *runningApp) snapshot(height int64) {
	defer a.snapshotting.Store(0)
	_, err := a.SnapshotManager().Create(uint64(height))
	if keep := a.snapshots.SnapshotKeepRecent; err == nil && keep > 0 {
		_, err = a.SnapshotManager().Prune(keep)
	}
	if err != nil {
		a.log.Error("failed to create state snapshot", "height", height, "err", err)
		return
	}
	a.log.Info("completed state snapshot", "height", height)
}

func (a *runningApp) prune(height int64) error {
	if a.pruning.Strategy == pruningtypes.PruningNothing {
		return nil
	}
	if uint64(height)%a.pruning.Interval == 0 && uint64(height) > a.pruning.KeepRecent {
		a.pruneTo = height - 1 - int64(a.pruning.KeepRecent)
	}
	limit := a.pruneTo
	if reading := a.snapshotting.Load(); reading > 0 {
		limit = min(limit, reading-1)
	}
	for count, began := 0, time.Now(); count < minPruned || time.Since(began) < pruneTime; count++ {
		if pruned, err := a.pruner.Step(limit); !pruned {
			return err
		}
	}
	return nil
}

// Close lets a snapshot finish, and closes the databases.
func (a *runningApp) Close() error {
	if height := a.snapshotting.Load(); height > 0 {
		a.log.Info("waiting for a state snapshot", "height", height)
	}
	a.background.Wait()
	return a.App.Close()
}
