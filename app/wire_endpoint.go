package app

import (
	"github.com/cosmos/cosmos-sdk/types/module"

	"github.com/missive-zone/missive/x/endpoint"
	endpointkeeper "github.com/missive-zone/missive/x/endpoint/keeper"
	endpointtypes "github.com/missive-zone/missive/x/endpoint/types"
)

// EndpointKeepers are the keepers of x/endpoint.
type EndpointKeepers struct {
	EndpointKeeper *endpointkeeper.Keeper
}

var endpointAccounts = map[string][]string{endpointtypes.ModuleName: nil}

func (app *App) wireEndpoint() feature {
	app.EndpointKeeper = endpointkeeper.NewKeeper(app.Codec, app.storeService(endpointtypes.StoreKey), app.RolesKeeper, app.BankKeeper, app.QueueKeeper)
	return feature{modules: []module.AppModule{endpoint.NewAppModule(app.EndpointKeeper)}}
}
