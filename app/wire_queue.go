package app

import (
	sdk "github.com/cosmos/cosmos-sdk/types"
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

func queueModule() Module {
	return Module{
		Name:   queuetypes.ModuleName,
		Stores: []string{queuetypes.StoreKey},
		Role:   true,
		Wire: func(app *App) (Parts, error) {
			app.QueueKeeper = queuekeeper.NewKeeper(app.Codec, app.StoreService(queuetypes.StoreKey), app.IBCKeeper.ClientKeeper, app.RolesKeeper)
			return Parts{
				Module: queue.NewAppModule(app.QueueKeeper),
				Ante:   []sdk.AnteDecorator{queuekeeper.NewRepeatDecorator(app.QueueKeeper)},
			}, nil
		},
	}
}

func creditModule() Module {
	return Module{
		Name:     credittypes.ModuleName,
		Stores:   []string{credittypes.StoreKey},
		Accounts: []Account{{Name: credittypes.ModuleName, Permissions: []string{authtypes.Minter, authtypes.Burner}, Bridge: true}},
		Role:     true,
		IsRefund: credittypes.IsSettlement,
		Wire: func(app *App) (Parts, error) {
			app.CreditKeeper = creditkeeper.New(creditkeeper.Config{
				Codec: app.Codec, Store: app.StoreService(credittypes.StoreKey),
				Accounts: app.AccountKeeper, Bank: app.BankKeeper, Staking: app.StakingKeeper, Queue: app.QueueKeeper, Roles: app.RolesKeeper,
			})
			return Parts{
				Module:    credit.NewAppModule(app.CreditKeeper),
				Owed:      app.CreditKeeper.Owed,
				QueueApps: map[string]queuetypes.Application{credittypes.PacketType: app.CreditKeeper},
			}, nil
		},
	}
}
