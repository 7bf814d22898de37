package types

import (
	"slices"
	"strings"

	sdk "github.com/cosmos/cosmos-sdk/types"
	sdkerrors "github.com/cosmos/cosmos-sdk/types/errors"
)

// Names are one chain's roles, and the modules that can be paused on it.
type Names struct{ modules []string }

// NewNames returns the names of a chain on which each of the modules has a role.
func NewNames(modules ...string) Names { return Names{slices.Sorted(slices.Values(modules))} }

// Modules lists the modules that can be paused. Each has a role of its own name.
func (n Names) Modules() []string { return slices.Clone(n.modules) }

// Roles lists every role.
func (n Names) Roles() []string { return append([]string{Admin}, n.modules...) }

// AllRoles returns the grants that give one account every role.
func (n Names) AllRoles(account string) []Grant {
	var grants []Grant
	for _, role := range n.Roles() {
		grants = append(grants, Grant{Role: role, Account: account})
	}
	return grants
}

// ValidateRole refuses a name that is not a role.
func (n Names) ValidateRole(role string) error {
	if role != Admin && !slices.Contains(n.modules, role) {
		return ErrUnknownRole.Wrapf("%q is not one of %s", role, strings.Join(n.Roles(), ", "))
	}
	return nil
}

// ValidateModule refuses a name that is not a module that can be paused.
func (n Names) ValidateModule(module string) error {
	if !slices.Contains(n.modules, module) {
		return ErrUnknownModule.Wrapf("%q is not one of %s", module, strings.Join(n.modules, ", "))
	}
	return nil
}

// Parse checks a grant and returns its account's address.
func (n Names) Parse(g Grant) (sdk.AccAddress, error) {
	if err := n.ValidateRole(g.Role); err != nil {
		return nil, err
	}
	account, err := sdk.AccAddressFromBech32(g.Account)
	if err != nil {
		return nil, sdkerrors.ErrInvalidAddress.Wrapf("account %q: %v", g.Account, err)
	}
	return account, nil
}

// ValidateGenesis checks a genesis state.
func (n Names) ValidateGenesis(s GenesisState) error {
	if len(s.Grants) > MaxGrants {
		return ErrTooManyGrants.Wrapf("%d, the limit is %d", len(s.Grants), MaxGrants)
	}
	for _, grant := range s.Grants {
		if _, err := n.Parse(grant); err != nil {
			return err
		}
	}
	for _, module := range s.Paused {
		if err := n.ValidateModule(module); err != nil {
			return err
		}
	}
	return nil
}
