package types

import sdk "github.com/cosmos/cosmos-sdk/types"

// common are the names that every Missive chain has had since version 1, for
// programs with no app at hand. The list never grows: a chain takes its own from
// its modules' descriptors, and its keeper's Names returns them.
var common = NewNames("credit", "endpoint", "oip", "ordering", "payer", "queue", "registry")

// Modules lists the modules that can be paused on every chain.
func Modules() []string { return common.Modules() }

// Roles lists the roles that every chain has.
func Roles() []string { return common.Roles() }

// AllRoles returns the grants that give one account each of Roles.
func AllRoles(account string) []Grant { return common.AllRoles(account) }

// ValidateRole refuses a name that is not one of Roles.
func ValidateRole(role string) error { return common.ValidateRole(role) }

// ValidateModule refuses a name that is not one of Modules.
func ValidateModule(module string) error { return common.ValidateModule(module) }

// Parse checks a grant of one of Roles and returns its account's address.
func (g Grant) Parse() (sdk.AccAddress, error) { return common.Parse(g) }

// Validate checks the genesis state of a chain with no roles beyond Roles.
func (s GenesisState) Validate() error { return common.ValidateGenesis(s) }
