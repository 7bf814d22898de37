// Package authority says who may send a module's privileged messages, and whether the module is paused.
package authority

import (
	"context"

	sdk "github.com/cosmos/cosmos-sdk/types"
	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"
	govtypes "github.com/cosmos/cosmos-sdk/x/gov/types"
)

// Roles is the part of x/roles that every module uses.
type Roles interface {
	Authorize(ctx context.Context, role, signer string) error
	CheckRunning(ctx context.Context, module string) error
}

// Gate is one module's view of x/roles. Its role and its pause have the module's name.
type Gate struct {
	roles  Roles
	module string
}

// NewGate returns a module's gate. It panics on bad wiring.
func NewGate(roles Roles, module string) Gate {
	if roles == nil {
		panic("x/" + module + " needs the roles keeper")
	}
	return Gate{roles: roles, module: module}
}

// Authorize passes governance and the holders of the module's role.
func (g Gate) Authorize(ctx context.Context, signer string) error {
	return g.roles.Authorize(ctx, g.module, signer)
}

// CheckRunning fails while the module is paused.
func (g Gate) CheckRunning(ctx context.Context) error { return g.roles.CheckRunning(ctx, g.module) }

// IsGovernance reports whether a message comes from a passed proposal. It is
// for the few decisions that are worth more than a module, which no role may take.
func IsGovernance(signer string) bool {
	address, err := sdk.AccAddressFromBech32(signer)
	return err == nil && address.Equals(authtypes.NewModuleAddress(govtypes.ModuleName))
}
