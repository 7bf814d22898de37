package chainnode

import (
	"io"
	"math"
	"path/filepath"

	"cosmossdk.io/log"
	pruningtypes "cosmossdk.io/store/pruning/types"
	dbm "github.com/cosmos/cosmos-db"
	"github.com/cosmos/cosmos-sdk/baseapp"
	"github.com/cosmos/cosmos-sdk/client/flags"
	"github.com/cosmos/cosmos-sdk/server"
	servertypes "github.com/cosmos/cosmos-sdk/server/types"
	"github.com/spf13/cast"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/cmd/internal/chaindb"
)

// latest stands for the last height, as it does in `export --height`.
const latest = -1

// cacheEntryBytes is the memory that each unit of iavl-cache-size allows, so 95 MiB by default.
const cacheEntryBytes = 128

// builder makes the app of a chain that has these modules beside Missive's own.
type builder struct{ modules []app.Module }

// dataDir holds the application's database and snapshots, wherever CometBFT keeps its own.
func dataDir(opts servertypes.AppOptions) string {
	return filepath.Join(cast.ToString(opts.Get(flags.FlagHome)), "data")
}

func openDB(home *server.Context) (*chaindb.DB, error) {
	return chaindb.Open(dataDir(home.Viper), home.Logger)
}

// ownSettings are a node's settings as the SDK sees them: it leaves pruning, snapshots, caches and the mempool to us.
type ownSettings struct{ servertypes.AppOptions }

func (s ownSettings) Get(key string) any {
	switch key {
	case server.FlagPruning:
		return pruningtypes.PruningOptionNothing
	case server.FlagIAVLSyncPruning:
		return true
	case server.FlagStateSyncSnapshotInterval, server.FlagIAVLCacheSize:
		return 0
	case server.FlagMempoolMaxTxs:
		return -1
	}
	return s.AppOptions.Get(key)
}

// build makes the app on db. Closing the app closes db.
func (b builder) build(logger log.Logger, db *chaindb.DB, trace io.Writer, opts servertypes.AppOptions) (*app.App, error) {
	cache := chaindb.NewCache(cacheEntryBytes * min(max(cast.ToInt(opts.Get(server.FlagIAVLCacheSize)), 0), math.MaxInt32))
	return app.New(logger, db, app.Options{
		Home:               cast.ToString(opts.Get(flags.FlagHome)),
		SkipUpgradeHeights: cast.ToIntSlice(opts.Get(server.FlagUnsafeSkipUpgrades)),
		Trace:              trace,
		BaseApp:            append(server.DefaultBaseappOptions(ownSettings{opts}), baseapp.SetInterBlockCache(cache)),
		Modules:            b.modules,
	})
}

// withApp runs task on a stopped node's app, with the state of a height loaded.
func (b builder) withApp(home *server.Context, height int64, task func(*app.App, *chaindb.DB) error) error {
	db, err := openDB(home)
	if err != nil {
		return err
	}
	defer db.Close()
	chain, err := b.build(home.Logger, db, nil, home.Viper)
	if err != nil {
		return err
	}
	defer chain.Close()
	if height == latest {
		err = chain.LoadLatestVersion()
	} else {
		err = chain.LoadVersion(height)
	}
	if err != nil {
		return err
	}
	return task(chain, db)
}

// adopt opens the latest state for a command of the SDK's, in place of the database
// that the command has opened. The SDK leaves it no way to fail but a panic.
func (b builder) adopt(logger log.Logger, stock dbm.DB, trace io.Writer, opts servertypes.AppOptions) servertypes.Application {
	check := func(err error) {
		if err != nil {
			panic(err)
		}
	}
	check(stock.Close())
	db, err := chaindb.Open(dataDir(opts), logger)
	check(err)
	chain, err := b.build(logger, db, trace, opts)
	check(err)
	check(chain.LoadLatestVersion())
	return chain
}
