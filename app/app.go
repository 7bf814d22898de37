// Package app wires Missive's modules into a Cosmos SDK application.
package app

import (
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"sync"

	"cosmossdk.io/log"
	"cosmossdk.io/store/rootmulti"
	storetypes "cosmossdk.io/store/types"
	abci "github.com/cometbft/cometbft/abci/types"
	dbm "github.com/cosmos/cosmos-db"
	"github.com/cosmos/cosmos-sdk/baseapp"
	servertypes "github.com/cosmos/cosmos-sdk/server/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/cosmos-sdk/types/module"
	"github.com/cosmos/cosmos-sdk/version"

	"github.com/missive-zone/missive/pkg/rawjson"
	gaspricekeeper "github.com/missive-zone/missive/x/gasprice/keeper"
	roleskeeper "github.com/missive-zone/missive/x/roles/keeper"
	tokenkeeper "github.com/missive-zone/missive/x/token/keeper"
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
	RolesKeeper    roleskeeper.Keeper
	GasPriceKeeper gaspricekeeper.Keeper
	TokenKeeper    *tokenkeeper.Keeper

	// Modules runs the modules; Basics serves their codecs, genesis and commands.
	Modules *module.Manager
	Basics  module.BasicManager

	keys         map[string]*storetypes.KVStoreKey
	queries      queryStore
	configurator module.Configurator
	close        func() error
	// parts holds what each of the descriptors added.
	descriptors []Module
	parts       []Parts
	// unplannedUpgrade is the height at which the home says to upgrade with no proposal, or 0.
	unplannedUpgrade int64
	// ranBlock is set once a block has found the state runnable, as it then stays.
	ranBlock bool
	// working is held for writing by a block or a simulation, and simulating by one that is next.
	working    sync.RWMutex
	simulating sync.Mutex
}

// Options are the settings of an App. Only Modules is part of consensus.
type Options struct {
	// Modules are a chain's own, which run after Missive's.
	Modules []Module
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
	descriptors := slices.Concat(ownModules(), opts.Modules)
	if err := checkDescriptors(descriptors); err != nil {
		return nil, err
	}
	app := &App{
		BaseApp:     baseapp.NewBaseApp(Name, logger, db, encoding.TxConfig.TxDecoder(), opts.BaseApp...),
		Encoding:    encoding,
		keys:        map[string]*storetypes.KVStoreKey{},
		descriptors: descriptors,
	}
	app.close = sync.OnceValue(app.BaseApp.Close)
	app.SetCommitMultiStoreTracer(opts.Trace)
	if root, ok := app.CommitMultiStore().(*rootmulti.Store); ok {
		app.queries.Store = root
		app.SetQueryMultiStore(&app.queries)
	}
	app.SetVersion(version.Version)
	app.SetInterfaceRegistry(encoding.Registry)
	app.SetTxEncoder(encoding.TxConfig.TxEncoder())

	modules := slices.Concat(app.wireSDK(opts), app.wireIBC())
	if err := app.wireModules(modules); err != nil {
		return nil, err
	}
	var ante []sdk.AnteDecorator
	for _, parts := range app.parts {
		modules, ante = append(modules, parts.Module), append(ante, parts.Ante...)
	}
	if err := app.registerModules(modules); err != nil {
		return nil, err
	}

	app.MountKVStores(app.keys)
	app.SetStoreLoader(func(stores storetypes.CommitMultiStore) error { return app.loadStores(stores.LatestVersion()) })
	app.SetInitChainer(app.initChain)
	app.SetPreBlocker(app.preBlock)
	app.SetBeginBlocker(app.Modules.BeginBlock)
	app.SetEndBlocker(app.Modules.EndBlock)
	app.SetAnteHandler(app.newAnteHandler(ante))
	if err := app.registerUpgrades(opts.Home); err != nil {
		return nil, err
	}
	return app, nil
}

// Close closes the databases. The SDK calls it twice when a node stops, and
// Pebble panics at a second close.
func (app *App) Close() error { return app.close() }

// OwnModules names the modules that have a descriptor, as opposed to the SDK's and ibc-go's.
func (app *App) OwnModules() []string {
	names := make([]string, len(app.descriptors))
	for i, m := range app.descriptors {
		names[i] = m.Name
	}
	return names
}

// DefaultGenesis returns the application state of a new chain, by module.
func (app *App) DefaultGenesis() map[string]json.RawMessage {
	return app.Basics.DefaultGenesis(app.Codec)
}

func (app *App) initChain(ctx sdk.Context, req *abci.RequestInitChain) (*abci.ResponseInitChain, error) {
	state, err := rawjson.Fields(req.AppStateBytes)
	if err != nil {
		return nil, fmt.Errorf("reading the genesis app_state: %w", err)
	}
	if err := app.UpgradeKeeper.SetModuleVersionMap(ctx, app.Modules.GetVersionMap()); err != nil {
		return nil, err
	}
	if err := app.markUpgraded(ctx, max(req.InitialHeight, 1)); err != nil {
		return nil, err
	}
	return app.Modules.InitGenesis(ctx, app.Codec, state)
}
