package app

import (
	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/x/gasprice"
	gaspricekeeper "github.com/missive-zone/missive/x/gasprice/keeper"
	gaspricetypes "github.com/missive-zone/missive/x/gasprice/types"
)

func gasPriceModule() Module {
	return Module{
		Name:   gaspricetypes.ModuleName,
		Stores: []string{gaspricetypes.ModuleName},
		Wire: func(app *App) (Parts, error) {
			app.GasPriceKeeper = gaspricekeeper.New(gaspricekeeper.Config{
				Store: app.StoreService(gaspricetypes.ModuleName), Bank: app.BankKeeper, Staking: app.StakingKeeper,
			})
			return Parts{Module: gasprice.NewAppModule(app.GasPriceKeeper), Ante: []sdk.AnteDecorator{app.GasPriceKeeper}}, nil
		},
	}
}
