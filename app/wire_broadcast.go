package app

import (
	"github.com/cosmos/cosmos-sdk/types/module"

	"github.com/missive-zone/missive/x/ordering"
	orderingkeeper "github.com/missive-zone/missive/x/ordering/keeper"
	orderingtypes "github.com/missive-zone/missive/x/ordering/types"
	"github.com/missive-zone/missive/x/payer"
	payerkeeper "github.com/missive-zone/missive/x/payer/keeper"
	payertypes "github.com/missive-zone/missive/x/payer/types"
	"github.com/missive-zone/missive/x/registry"
	registrykeeper "github.com/missive-zone/missive/x/registry/keeper"
	registrytypes "github.com/missive-zone/missive/x/registry/types"
)

// BroadcastKeepers are the keepers of x/registry, x/ordering and x/payer.
type BroadcastKeepers struct {
	RegistryKeeper registrykeeper.Keeper
	OrderingKeeper orderingkeeper.Keeper
	PayerKeeper    payerkeeper.Keeper
}

var broadcastAccounts = map[string][]string{payertypes.ModuleName: nil}

func (app *App) wireBroadcast() feature {
	app.RegistryKeeper = registrykeeper.NewKeeper(app.Codec, app.storeService(registrytypes.ModuleName), app.RolesKeeper)
	app.PayerKeeper = payerkeeper.NewKeeper(app.Codec, app.storeService(payertypes.ModuleName), payerkeeper.Dependencies{
		Roles: app.RolesKeeper, Auth: app.AccountKeeper, Bank: app.BankKeeper, Registry: app.RegistryKeeper,
	})
	app.OrderingKeeper = orderingkeeper.NewKeeper(app.Codec, app.storeService(orderingtypes.ModuleName), app.RolesKeeper, app.PayerKeeper)
	return feature{modules: []module.AppModule{
		registry.NewAppModule(app.RegistryKeeper),
		payer.NewAppModule(app.PayerKeeper),
		ordering.NewAppModule(app.OrderingKeeper),
	}}
}
