package app

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"

	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/cosmos-sdk/types/module"
	"github.com/spf13/cobra"

	endpointtypes "github.com/missive-zone/missive/x/endpoint/types"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
	rolestypes "github.com/missive-zone/missive/x/roles/types"
)

// Module describes one module to the chain and to the command line. Missive's
// own are described in the same way as those that a chain adds through Options.
type Module struct {
	// Name is the module's name in genesis, and that of its role.
	Name string
	// Stores names its stores. Wire gets each from App.StoreService.
	Stores []string
	// Accounts are its module accounts. No user can send to one.
	Accounts []Account
	// Role gives the module a role of its own name, whose holder may also pause
	// it. The module asks App.RolesKeeper about both.
	Role bool
	// IsRefund reports whether the module has marked a context as that of a
	// refund, which no freeze stops. Only a module with a Bridge account needs it.
	IsRefund func(context.Context) bool
	// Upgrades names the governance upgrades that add the module to a running
	// chain or migrate its state. A name stays listed for good.
	Upgrades []string

	// Wire builds the module. The stock keepers and those of earlier modules are
	// ready. One process builds several apps, so Wire keeps nothing between calls.
	Wire func(*App) (Parts, error)
	// Commands, if set, returns the module's handwritten commands. Those that its
	// AutoCLIOptions describe need no mention.
	Commands func(*App) Commands
}

// Account is a module account.
type Account struct {
	Name string
	// Permissions are x/auth's, such as authtypes.Minter.
	Permissions []string
	// Bridge marks an account that pays recipients of a user's choice, and never
	// in a block hook. A freeze stops what it sends; what others pay out passes.
	Bridge bool
}

// Parts are what a module adds to one app. Only Module is required.
type Parts struct {
	// Module imports genesis and runs its block hooks after every earlier module.
	Module module.AppModule
	// Ante runs after the signatures and fees of a transaction are checked.
	Ante []sdk.AnteDecorator
	// Owed returns the coins that the module's accounts hold for others, by its own books.
	Owed func(context.Context) (sdk.Coins, error)
	// QueueApps handle x/queue's packets, by packet type.
	QueueApps map[string]queuetypes.Application
	// EndpointApps receive x/endpoint's packets, by the name of a module account.
	EndpointApps map[string]endpointtypes.App
	// EndpointResolver finds further apps in the module's state, such as one for each token.
	EndpointResolver endpointtypes.Resolver
}

// Commands are a module's handwritten commands, by where they go.
type Commands struct {
	Root, Tx, Query []*cobra.Command
}

// ownModules lists Missive's modules, each after those that it uses.
func ownModules() []Module {
	return []Module{
		rolesModule(), gasPriceModule(), registryModule(), payerModule(), orderingModule(),
		queueModule(), creditModule(), endpointModule(), tokenModule(), oipModule(),
	}
}

// Descriptors returns Missive's modules and then those of Options.Modules.
func (app *App) Descriptors() []Module { return slices.Clone(app.descriptors) }

// moduleName is the SDK's rule for a name in routes and events.
var moduleName = regexp.MustCompile(`^[a-z][a-z0-9_]{1,31}$`)

// checkDescriptors refuses what would otherwise be a panic in the SDK, or a
// module that silently takes another's place.
func checkDescriptors(descriptors []Module) error {
	accounts := map[string]bool{}
	for _, account := range stockAccounts {
		accounts[account.Name] = true
	}
	for _, m := range descriptors {
		if !moduleName.MatchString(m.Name) || m.Name == rolestypes.Admin {
			return fmt.Errorf("module %q: a name is 2 to 32 lower-case letters, digits and underscores, and not %q", m.Name, rolestypes.Admin)
		}
		if m.Wire == nil {
			return fmt.Errorf("module %s has no Wire function", m.Name)
		}
		for _, account := range m.Accounts {
			if account.Name == "" || accounts[account.Name] {
				return fmt.Errorf("module %s: the account name %q is empty or taken", m.Name, account.Name)
			}
			accounts[account.Name] = true
		}
	}
	return nil
}

// wireModules builds each described module, and then gives x/queue and x/endpoint their apps.
func (app *App) wireModules(stock []module.AppModule) error {
	taken := map[string]bool{}
	for _, m := range stock {
		taken[m.Name()] = true
	}
	for _, m := range app.descriptors {
		if taken[m.Name] {
			return fmt.Errorf("two modules are named %s", m.Name)
		}
		taken[m.Name] = true
		parts, err := app.wireModule(m)
		if err != nil {
			return fmt.Errorf("module %s: %w", m.Name, err)
		}
		app.parts = append(app.parts, parts)
	}
	for i, m := range app.descriptors {
		if err := app.registerApps(m, app.parts[i]); err != nil {
			return fmt.Errorf("module %s: %w", m.Name, err)
		}
	}
	return nil
}

func (app *App) wireModule(m Module) (Parts, error) {
	for _, name := range m.Stores {
		if err := app.declareStore(name); err != nil {
			return Parts{}, err
		}
	}
	parts, err := m.Wire(app)
	switch {
	case err != nil:
		return Parts{}, err
	case parts.Module == nil:
		return Parts{}, errors.New("its Wire function returned no module")
	case parts.Module.Name() != m.Name:
		return Parts{}, fmt.Errorf("its Wire function returned a module named %s", parts.Module.Name())
	}
	return parts, nil
}

func (app *App) registerApps(m Module, parts Parts) error {
	router := app.QueueKeeper.Router()
	for packetType, application := range parts.QueueApps {
		if err := queuetypes.ValidateType(packetType); err != nil {
			return err
		}
		if router.Application(packetType) != nil {
			return fmt.Errorf("the packet type %q is taken", packetType)
		}
		router.Register(packetType, application)
	}
	for name, application := range parts.EndpointApps {
		i := slices.IndexFunc(m.Accounts, func(account Account) bool { return account.Name == name })
		if i < 0 {
			return fmt.Errorf("an endpoint app is at %q, which is not one of the module's accounts", name)
		}
		app.EndpointKeeper.RegisterApp(m.Accounts[i].Address(), application)
	}
	if parts.EndpointResolver != nil {
		app.EndpointKeeper.AddResolver(parts.EndpointResolver)
	}
	return nil
}
