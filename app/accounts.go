package app

import (
	"maps"

	sdk "github.com/cosmos/cosmos-sdk/types"
	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"
	govtypes "github.com/cosmos/cosmos-sdk/x/gov/types"
)

// Governance returns the address from which passed proposals send their messages.
func Governance() sdk.AccAddress { return authtypes.NewModuleAddress(govtypes.ModuleName) }

// moduleAccounts returns the permissions of every module account, by name.
func moduleAccounts() map[string][]string {
	all := map[string][]string{}
	for _, accounts := range []map[string][]string{
		sdkAccounts, ibcAccounts, broadcastAccounts, queueAccounts, endpointAccounts, oipAccounts,
	} {
		maps.Copy(all, accounts)
	}
	return all
}

// blockedAddresses keeps users from sending to a module account, which would
// make its balance differ from its books. Governance may be given funds to spend.
func blockedAddresses() map[string]bool {
	blocked := map[string]bool{}
	for name := range moduleAccounts() {
		if name != govtypes.ModuleName {
			blocked[authtypes.NewModuleAddress(name).String()] = true
		}
	}
	return blocked
}
