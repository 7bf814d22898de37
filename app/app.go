// Package app wires Missive's modules into a Cosmos SDK application.
package app

import (
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"sync"

	"cosmossdk.io/core/store"
	"cosmossdk.io/log"
	"cosmossdk.io/store/rootmulti"
	storetypes "cosmossdk.io/store/types"
	abci "github.com/cometbft/cometbft/abci/types"
	dbm "github.com/cosmos/cosmos-db"
	"github.com/cosmos/cosmos-sdk/baseapp"
	"github.com/cosmos/cosmos-sdk/runtime"
	servertypes "github.com/cosmos/cosmos-sdk/server/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/cosmos-sdk/types/module"
	"github.com/cosmos/cosmos-sdk/version"

	"github.com/missive-zone/missive/x/roles"
	roleskeeper "github.com/missive-zone/missive/x/roles/keeper"
	rolestypes "github.com/missive-zone/missive/x/roles/types"
)

// Name is the application's name in ABCI.
const Name = "missive"

var _ servertypes.Application = (*App)(nil)

// App is the state machine of every Missive chain. Chains differ only in genesis.
type App struct {
	*baseapp.BaseApp
	Encoding

	SDKKeepers
	IBCKeepers
	BroadcastKeepers
	QueueKeepers
	EndpointKeepers
	OIPKeepers
	RolesKeeper roleskeeper.Keeper

	// Modules runs the modules; Basics serves their codecs, genesis and commands.
	Modules *module.Manager
	Basics  module.BasicManager

	keys         map[string]*storetypes.KVStoreKey
	queries      queryStore
	configurator module.Configurator
	ownModules   []string
	close        func() error
	// working is held for writing by a block or a simulation, and simulating by one that is next.
	working    sync.RWMutex
	simulating sync.Mutex
}

// feature is what a group of Missive's own modules adds to the app.
type feature struct {
	// modules import genesis and run their block hooks in this order.
	modules []module.AppModule
	// ante runs after the signatures and fees of a transaction are checked.
	ante []sdk.AnteDecorator
}

// Options are the settings of an App that are not part of consensus.
type Options struct {
	// Home is where x/upgrade leaves its note for the next binary.
	Home string
	// SkipUpgradeHeights lists the heights at which a planned upgrade is ignored.
	SkipUpgradeHeights []int
	// Trace, if set, is given every store operation.
	Trace io.Writer
	// BaseApp configures pruning, snapshots, the chain id and so on.
	BaseApp []func(*baseapp.BaseApp)
}

// New builds the app on a database. Call LoadLatestVersion or LoadVersion before running it.
func New(logger log.Logger, db dbm.DB, opts Options) (*App, error) {
	encoding, err := newEncoding()
	if err != nil {
		return nil, err
	}
	app := &App{
		BaseApp:  baseapp.NewBaseApp(Name, logger, db, encoding.TxConfig.TxDecoder(), opts.BaseApp...),
		Encoding: encoding,
		keys:     map[string]*storetypes.KVStoreKey{},
	}
	app.close = sync.OnceValue(app.BaseApp.Close)
	app.SetCommitMultiStoreTracer(opts.Trace)
	if root, ok := app.CommitMultiStore().(*rootmulti.Store); ok {
		app.queries.Store, app.queries.db = root, db
		app.SetQueryMultiStore(&app.queries)
	}
	app.SetVersion(version.Version)
	app.SetInterfaceRegistry(encoding.Registry)
	app.SetTxEncoder(encoding.TxConfig.TxEncoder())

	modules := slices.Concat(app.wireSDK(opts), app.wireIBC())
	app.RolesKeeper = roleskeeper.NewKeeper(app.storeService(rolestypes.ModuleName), Governance())

	var ante []sdk.AnteDecorator
	for _, f := range []feature{
		{modules: []module.AppModule{roles.NewAppModule(app.RolesKeeper)}},
		app.wireBroadcast(),
		app.wireQueue(),
		app.wireEndpoint(),
		app.wireOIP(),
	} {
		for _, m := range f.modules {
			modules = append(modules, m)
			app.ownModules = append(app.ownModules, m.Name())
		}
		ante = append(ante, f.ante...)
	}
	if err := app.registerModules(modules); err != nil {
		return nil, err
	}

	app.MountKVStores(app.keys)
	app.SetInitChainer(app.initChain)
	app.SetPreBlocker(func(ctx sdk.Context, _ *abci.RequestFinalizeBlock) (*sdk.ResponsePreBlock, error) {
		return app.Modules.PreBlock(ctx)
	})
	app.SetBeginBlocker(app.Modules.BeginBlock)
	app.SetEndBlocker(app.Modules.EndBlock)
	app.SetAnteHandler(app.newAnteHandler(ante))
	app.registerUpgrades()
	return app, nil
}

// Close closes the databases. The SDK calls it twice when a node stops, and
// Pebble panics at a second close.
func (app *App) Close() error { return app.close() }

// StoreKey returns the key of a module's store, or nil if it has none.
func (app *App) StoreKey(name string) *storetypes.KVStoreKey { return app.keys[name] }

// OwnModules names the modules that are Missive's, as opposed to the SDK's and ibc-go's.
func (app *App) OwnModules() []string { return slices.Clone(app.ownModules) }

// DefaultGenesis returns the application state of a new chain, by module.
func (app *App) DefaultGenesis() map[string]json.RawMessage {
	return app.Basics.DefaultGenesis(app.Codec)
}

// newStoreKey declares a store, which New mounts once every keeper is built.
func (app *App) newStoreKey(name string) *storetypes.KVStoreKey {
	if app.keys[name] != nil {
		panic(fmt.Sprintf("store %q is declared twice", name))
	}
	app.keys[name] = storetypes.NewKVStoreKey(name)
	return app.keys[name]
}

// storeService declares a store and returns access to it.
func (app *App) storeService(name string) store.KVStoreService {
	return runtime.NewKVStoreService(app.newStoreKey(name))
}

func (app *App) initChain(ctx sdk.Context, req *abci.RequestInitChain) (*abci.ResponseInitChain, error) {
	var state map[string]json.RawMessage
	if err := json.Unmarshal(req.AppStateBytes, &state); err != nil {
		return nil, fmt.Errorf("reading the genesis app_state: %w", err)
	}
	if err := app.UpgradeKeeper.SetModuleVersionMap(ctx, app.Modules.GetVersionMap()); err != nil {
		return nil, err
	}
	return app.Modules.InitGenesis(ctx, app.Codec, state)
}
