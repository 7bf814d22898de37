package app

import (
	"context"
	"errors"
	"fmt"
	"slices"

	sdk "github.com/cosmos/cosmos-sdk/types"
	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"
	distrtypes "github.com/cosmos/cosmos-sdk/x/distribution/types"
	govtypes "github.com/cosmos/cosmos-sdk/x/gov/types"
	stakingtypes "github.com/cosmos/cosmos-sdk/x/staking/types"
	transfertypes "github.com/cosmos/ibc-go/v8/modules/apps/transfer/types"
)

// stockAccounts are those of the SDK's and ibc-go's modules.
var stockAccounts = []Account{
	{Name: authtypes.FeeCollectorName},
	{Name: distrtypes.ModuleName},
	// A proposal runs in a block hook, but its failure halts nothing.
	{Name: govtypes.ModuleName, Permissions: []string{authtypes.Burner}, Bridge: true},
	depositAccount,
	{Name: stakingtypes.BondedPoolName, Permissions: []string{authtypes.Burner, authtypes.Staking}},
	{Name: stakingtypes.NotBondedPoolName, Permissions: []string{authtypes.Burner, authtypes.Staking}},
	{Name: transfertypes.ModuleName, Permissions: []string{authtypes.Minter, authtypes.Burner}, Bridge: true},
}

// Governance returns the address from which passed proposals send their messages.
func Governance() sdk.AccAddress { return authtypes.NewModuleAddress(govtypes.ModuleName) }

// Address returns the account's address, which has no key.
func (a Account) Address() sdk.AccAddress { return authtypes.NewModuleAddress(a.Name) }

// moduleAccounts lists every module account.
func (app *App) moduleAccounts() []Account {
	accounts := slices.Clone(stockAccounts)
	for _, m := range app.descriptors {
		accounts = append(accounts, m.Accounts...)
	}
	return accounts
}

func (app *App) accountPermissions() map[string][]string {
	permissions := map[string][]string{}
	for _, account := range app.moduleAccounts() {
		permissions[account.Name] = account.Permissions
	}
	return permissions
}

// blockedAddresses keeps users from sending to a module account, which would
// make its balance differ from its books. Governance may be given funds to spend.
func (app *App) blockedAddresses() map[string]bool {
	blocked := map[string]bool{}
	for _, account := range app.moduleAccounts() {
		if account.Name != govtypes.ModuleName {
			blocked[account.Address().String()] = true
		}
	}
	return blocked
}

// CheckHoldings returns an error that names each module whose accounts hold
// less than it owes to others. It reads all their books, so no block calls it.
func (app *App) CheckHoldings(ctx context.Context) (shortfalls error) {
	for i, m := range app.descriptors {
		if app.parts[i].Owed == nil {
			continue
		}
		owed, err := app.parts[i].Owed(ctx)
		if err != nil {
			return fmt.Errorf("reading what module %s owes: %w", m.Name, err)
		}
		for _, coin := range owed {
			held := sdk.NewInt64Coin(coin.Denom, 0)
			for _, account := range m.Accounts {
				held = held.Add(app.BankKeeper.GetBalance(ctx, account.Address(), coin.Denom))
			}
			if held.IsLT(coin) {
				shortfalls = errors.Join(shortfalls, fmt.Errorf("module %s owes %s but holds %s", m.Name, coin, held))
			}
		}
	}
	return shortfalls
}
