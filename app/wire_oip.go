package app

import (
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/cosmos-sdk/types/module"
	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"
	"github.com/cosmos/ibc-go/v8/modules/apps/transfer"
	transfertypes "github.com/cosmos/ibc-go/v8/modules/apps/transfer/types"
	porttypes "github.com/cosmos/ibc-go/v8/modules/core/05-port/types"

	credittypes "github.com/missive-zone/missive/x/credit/types"
	endpointtypes "github.com/missive-zone/missive/x/endpoint/types"
	"github.com/missive-zone/missive/x/oip"
	oipkeeper "github.com/missive-zone/missive/x/oip/keeper"
	oiptypes "github.com/missive-zone/missive/x/oip/types"
)

// OIPKeepers are the keepers of x/oip.
type OIPKeepers struct {
	OIPKeeper oipkeeper.Keeper
}

// Seized tokens are held by one keyless account for each asset, so x/oip has no module account.
var oipAccounts = map[string][]string{}

func (app *App) wireOIP() feature {
	var modules []sdk.AccAddress
	for name := range moduleAccounts() {
		modules = append(modules, authtypes.NewModuleAddress(name))
	}
	app.OIPKeeper = oipkeeper.NewKeeper(oipkeeper.Config{
		Codec: app.Codec, Store: app.storeService(oiptypes.ModuleName),
		Roles: app.RolesKeeper, Bank: app.BankKeeper, Staking: app.StakingKeeper, Queue: app.QueueKeeper,
		ModuleAccounts: modules,
		Bridges: []sdk.AccAddress{
			authtypes.NewModuleAddress(credittypes.ModuleName),
			authtypes.NewModuleAddress(transfertypes.ModuleName),
			// A worker can pay itself a fee in any token, and withdraw it to any account.
			authtypes.NewModuleAddress(endpointtypes.ModuleName),
		},
		IsRefund: credittypes.IsSettlement,
	})
	app.BankKeeper.AppendSendRestriction(app.OIPKeeper.RestrictSend)
	app.QueueKeeper.Router().Register(oiptypes.ModuleName, app.OIPKeeper)
	return feature{modules: []module.AppModule{oip.NewAppModule(app.OIPKeeper)}}
}

// ics20Route returns the ICS-20 application as IBC core calls it.
func (app *App) ics20Route() porttypes.IBCModule {
	return oip.ICS20{IBCModule: transfer.NewIBCModule(app.TransferKeeper), Keeper: &app.OIPKeeper}
}
