package app

import (
	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"

	"github.com/missive-zone/missive/x/token"
	tokenkeeper "github.com/missive-zone/missive/x/token/keeper"
	tokentypes "github.com/missive-zone/missive/x/token/types"
)

func tokenModule() Module {
	return Module{
		Name:     tokentypes.ModuleName,
		Stores:   []string{tokentypes.StoreKey},
		Accounts: []Account{{Name: tokentypes.ModuleName, Permissions: []string{authtypes.Minter, authtypes.Burner}, Bridge: true}},
		Role:     true,
		Wire: func(app *App) (Parts, error) {
			app.TokenKeeper = tokenkeeper.New(tokenkeeper.Config{
				Codec: app.Codec, Store: app.StoreService(tokentypes.StoreKey), Roles: app.RolesKeeper, Bank: app.BankKeeper,
				Staking: app.StakingKeeper, Pool: app.DistrKeeper, Endpoint: app.EndpointKeeper, Chain: app.QueueKeeper,
			})
			return Parts{Module: token.NewAppModule(app.TokenKeeper), Owed: app.TokenKeeper.Owed, EndpointResolver: app.TokenKeeper}, nil
		},
	}
}
