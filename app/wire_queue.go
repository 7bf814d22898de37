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
		Name:     queuetypes.ModuleName,
		Stores:   []string{queuetypes.StoreKey},
		Accounts: []Account{{Name: queuetypes.ModuleName, Bridge: true}},
		Role:     true,
		IsRefund: queuetypes.IsPayroll,
		Wire: func(app *App) (Parts, error) {
			app.QueueKeeper = queuekeeper.New(queuekeeper.Config{
				Codec: app.Codec, Store: app.StoreService(queuetypes.StoreKey),
				Clients: app.IBCKeeper.ClientKeeper, Roles: app.RolesKeeper, Accounts: app.AccountKeeper, Bank: app.BankKeeper,
			})
			return Parts{
				Module: queue.NewAppModule(app.QueueKeeper),
				Ante:   []sdk.AnteDecorator{queuekeeper.NewRepeatDecorator(app.QueueKeeper)},
				Owed:   app.QueueKeeper.Owed,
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
