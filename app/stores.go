package app

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"cosmossdk.io/core/store"
	"cosmossdk.io/store/rootmulti"
	storetypes "cosmossdk.io/store/types"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cosmos/cosmos-sdk/runtime"
	sdk "github.com/cosmos/cosmos-sdk/types"
)

// StoreKey returns the key of a module's store, or nil if it has none.
func (app *App) StoreKey(name string) *storetypes.KVStoreKey { return app.keys[name] }

// StoreService returns access to a store. It panics unless a descriptor has named the store.
func (app *App) StoreService(name string) store.KVStoreService {
	if app.keys[name] == nil {
		panic(fmt.Sprintf("the store %q is not among its module's Stores", name))
	}
	return runtime.NewKVStoreService(app.keys[name])
}

// declareStore adds a store, which New mounts once every keeper is built.
func (app *App) declareStore(name string) error {
	if !moduleName.MatchString(name) {
		return fmt.Errorf("store %q: a name is 2 to 32 lower-case letters, digits and underscores", name)
	}
	if app.keys[name] != nil {
		return fmt.Errorf("the store %q is declared twice", name)
	}
	app.keys[name] = storetypes.NewKVStoreKey(name)
	return nil
}

// stockKey declares the store of one of the SDK's or ibc-go's modules.
func (app *App) stockKey(name string) *storetypes.KVStoreKey {
	app.keys[name] = storetypes.NewKVStoreKey(name)
	return app.keys[name]
}

func (app *App) stockStore(name string) store.KVStoreService {
	return runtime.NewKVStoreService(app.stockKey(name))
}

// LoadLatestVersion loads the last state that was committed. One from before an
// upgrade loads too, but runs no block until the upgrade is due: see CheckRunnable.
func (app *App) LoadLatestVersion() error {
	if err := app.BaseApp.LoadLatestVersion(); err != nil {
		return err
	}
	_, err := app.behind(app.loadedState())
	return err
}

// LoadVersion is LoadLatestVersion for the state at a height.
func (app *App) LoadVersion(height int64) error {
	if err := app.loadStores(height); err != nil {
		return fmt.Errorf("failed to load version %d: %w", height, err)
	}
	if err := app.Init(); err != nil {
		return err
	}
	_, err := app.behind(app.loadedState())
	return err
}

// loadStores starts empty the stores that the state lacks. Which those are is read
// from the state, and not from x/upgrade's note, which a restored node does not have.
func (app *App) loadStores(height int64) error {
	added, err := app.missingStores(height)
	if err != nil {
		return err
	}
	return app.CommitMultiStore().LoadVersionAndUpgrade(height, &storetypes.StoreUpgrades{Added: added})
}

// missingStores names the stores that this binary has and the state at a height
// lacks. One that only the state has would drop out of the next block's hash.
func (app *App) missingStores(height int64) ([]string, error) {
	root, ok := app.CommitMultiStore().(*rootmulti.Store)
	if !ok || height == 0 {
		return nil, nil
	}
	info, err := root.GetCommitInfo(height)
	if err != nil {
		return nil, err
	}
	mounted := root.StoreKeysByName()
	missing := maps.Clone(app.keys)
	var unknown []string
	for _, stored := range info.StoreInfos {
		if mounted[stored.Name] == nil {
			unknown = append(unknown, stored.Name)
		}
		delete(missing, stored.Name)
	}
	if len(unknown) > 0 {
		return nil, fmt.Errorf("this data is of a build with modules that this one lacks (%s); use that build", strings.Join(unknown, ", "))
	}
	return slices.Sorted(maps.Keys(missing)), nil
}

// loadedState returns a context on the last block's state. Writes to it are discarded.
func (app *App) loadedState() sdk.Context {
	header := cmtproto.Header{ChainID: app.ChainID(), Height: app.LastBlockHeight()}
	if root, ok := app.CommitMultiStore().(*rootmulti.Store); ok {
		if info, err := root.GetCommitInfo(header.Height); err == nil {
			header.Time = info.Timestamp
		}
	}
	ctx, _ := app.NewUncachedContext(false, header).CacheContext()
	info := ctx.HeaderInfo()
	info.ChainID, info.Height, info.Time = header.ChainID, header.Height, header.Time
	return ctx.WithHeaderInfo(info)
}
