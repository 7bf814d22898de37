package app

import (
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/cosmos-sdk/types/module"
	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"

	"github.com/missive-zone/missive/x/credit"
	creditkeeper "github.com/missive-zone/missive/x/credit/keeper"
	credittypes "github.com/missive-zone/missive/x/credit/types"
	"github.com/missive-zone/missive/x/queue"
	queuekeeper "github.com/missive-zone/missive/x/queue/keeper"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

// QueueKeepers are the keepers of x/queue and x/credit.
type QueueKeepers struct {
	QueueKeeper  *queuekeeper.Keeper
	CreditKeeper *creditkeeper.Keeper
}

var queueAccounts = map[string][]string{
	credittypes.ModuleName: {authtypes.Minter, authtypes.Burner},
}

func (app *App) wireQueue() feature {
	app.QueueKeeper = queuekeeper.NewKeeper(app.Codec, app.storeService(queuetypes.StoreKey), app.IBCKeeper.ClientKeeper, app.RolesKeeper)
	app.CreditKeeper = creditkeeper.NewKeeper(app.Codec, app.storeService(credittypes.StoreKey), creditkeeper.Dependencies{
		Accounts: app.AccountKeeper, Bank: app.BankKeeper, Staking: app.StakingKeeper, Queue: app.QueueKeeper, Roles: app.RolesKeeper,
	})
	app.QueueKeeper.Router().Register(credittypes.PacketType, app.CreditKeeper)
	return feature{
		modules: []module.AppModule{queue.NewAppModule(app.QueueKeeper), credit.NewAppModule(app.CreditKeeper)},
		ante:    []sdk.AnteDecorator{queuekeeper.NewRepeatDecorator(app.QueueKeeper)},
	}
}
