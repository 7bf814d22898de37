package app

import (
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

func registryModule() Module {
	return Module{
		Name:   registrytypes.ModuleName,
		Stores: []string{registrytypes.ModuleName},
		Role:   true,
		Wire: func(app *App) (Parts, error) {
			app.RegistryKeeper = registrykeeper.New(registrykeeper.Config{
				Codec: app.Codec, Store: app.StoreService(registrytypes.ModuleName), Roles: app.RolesKeeper,
			})
			return Parts{Module: registry.NewAppModule(app.RegistryKeeper)}, nil
		},
	}
}

func payerModule() Module {
	return Module{
		Name:     payertypes.ModuleName,
		Stores:   []string{payertypes.ModuleName},
		Accounts: []Account{{Name: payertypes.ModuleName}},
		Role:     true,
		Wire: func(app *App) (Parts, error) {
			app.PayerKeeper = payerkeeper.New(payerkeeper.Config{
				Codec: app.Codec, Store: app.StoreService(payertypes.ModuleName),
				Roles: app.RolesKeeper, Auth: app.AccountKeeper, Bank: app.BankKeeper, Registry: app.RegistryKeeper,
				Guard: payoutBank{app.BankKeeper, app},
			})
			return Parts{Module: payer.NewAppModule(app.PayerKeeper), Owed: app.PayerKeeper.Owed}, nil
		},
	}
}

func orderingModule() Module {
	return Module{
		Name:   orderingtypes.ModuleName,
		Stores: []string{orderingtypes.ModuleName},
		Role:   true,
		Wire: func(app *App) (Parts, error) {
			app.OrderingKeeper = orderingkeeper.New(orderingkeeper.Config{
				Codec: app.Codec, Store: app.StoreService(orderingtypes.ModuleName), Roles: app.RolesKeeper, Payers: app.PayerKeeper,
				Registry: app.RegistryKeeper,
			})
			return Parts{Module: ordering.NewAppModule(app.OrderingKeeper)}, nil
		},
	}
}
