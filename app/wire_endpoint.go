package app

import (
	"github.com/missive-zone/missive/x/endpoint"
	endpointkeeper "github.com/missive-zone/missive/x/endpoint/keeper"
	endpointtypes "github.com/missive-zone/missive/x/endpoint/types"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

// EndpointKeepers are the keepers of x/endpoint.
type EndpointKeepers struct {
	EndpointKeeper *endpointkeeper.Keeper
}

func endpointModule() Module {
	return Module{
		Name:   endpointtypes.ModuleName,
		Stores: []string{endpointtypes.StoreKey},
		// A worker can pay itself a fee in any token, and withdraw it to any account.
		Accounts: []Account{{Name: endpointtypes.ModuleName, Bridge: true}},
		Role:     true,
		Wire: func(app *App) (Parts, error) {
			app.EndpointKeeper = endpointkeeper.New(endpointkeeper.Config{
				Codec: app.Codec, Store: app.StoreService(endpointtypes.StoreKey), Roles: app.RolesKeeper, Bank: payoutBank{app.BankKeeper, app},
				Proofs: app.QueueKeeper, Queue: app.QueueKeeper,
			})
			return Parts{
				Module:    endpoint.NewAppModule(app.EndpointKeeper),
				Owed:      app.EndpointKeeper.Owed,
				QueueApps: map[string]queuetypes.Application{endpointtypes.PacketType: app.EndpointKeeper.QueueApp()},
			}, nil
		},
	}
}
