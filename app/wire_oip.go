package app

import (
	"context"
	"slices"

	"github.com/cosmos/cosmos-sdk/client"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/spf13/cobra"

	"github.com/cosmos/ibc-go/v8/modules/apps/transfer"
	porttypes "github.com/cosmos/ibc-go/v8/modules/core/05-port/types"

	"github.com/missive-zone/missive/x/oip"
	oipcli "github.com/missive-zone/missive/x/oip/cli"
	oipkeeper "github.com/missive-zone/missive/x/oip/keeper"
	oiptypes "github.com/missive-zone/missive/x/oip/types"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

// OIPKeepers are the keepers of x/oip.
type OIPKeepers struct {
	OIPKeeper oipkeeper.Keeper
}

// Seized tokens are held by one keyless account for each asset, so x/oip has no module account.
func oipModule() Module {
	return Module{Name: oiptypes.ModuleName, Stores: []string{oiptypes.ModuleName}, Role: true, Wire: wireOIP, Commands: oipCommands}
}

func oipCommands(*App) Commands {
	cmd := &cobra.Command{Use: "oip", Short: "Write, check and sign OIP messages", SuggestionsMinimumDistance: 2, RunE: client.ValidateCmd}
	cmd.AddCommand(append(oipcli.OfflineCommands(), oipcli.SignVoteCommand())...)
	return Commands{Root: []*cobra.Command{cmd}}
}

func wireOIP(app *App) (Parts, error) {
	config := oipkeeper.Config{
		Codec: app.Codec, Store: app.StoreService(oiptypes.ModuleName),
		Roles: app.RolesKeeper, Bank: app.BankKeeper, Staking: app.StakingKeeper, Queue: app.QueueKeeper,
		Accounts: app.AccountKeeper, Tokens: app.TokenKeeper, Essential: app.essentialDenoms,
		IsRefund: func(ctx context.Context) bool {
			return slices.ContainsFunc(app.descriptors, func(m Module) bool { return m.IsRefund != nil && m.IsRefund(ctx) })
		},
	}
	for _, account := range app.moduleAccounts() {
		config.ModuleAccounts = append(config.ModuleAccounts, account.Address())
		if account.Bridge {
			config.Bridges = append(config.Bridges, account.Address())
		}
	}
	app.OIPKeeper = oipkeeper.New(config)
	app.BankKeeper.AppendSendRestriction(app.OIPKeeper.RestrictSend)
	return Parts{
		Module:    oip.NewAppModule(app.OIPKeeper),
		Ante:      []sdk.AnteDecorator{app.OIPKeeper},
		QueueApps: map[string]queuetypes.Application{oiptypes.ModuleName: app.OIPKeeper},
	}, nil
}

// ics20Route returns the ICS-20 application as IBC core calls it.
func (app *App) ics20Route() porttypes.IBCModule {
	return oip.ICS20{IBCModule: transfer.NewIBCModule(app.TransferKeeper), Keeper: &app.OIPKeeper}
}
