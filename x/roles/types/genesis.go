package types

import (
	sdk "github.com/cosmos/cosmos-sdk/types"
	sdkerrors "github.com/cosmos/cosmos-sdk/types/errors"
)

// AllRoles returns the grants that give one account every role.
func AllRoles(account string) []Grant {
	var grants []Grant
	for _, role := range Roles() {
		grants = append(grants, Grant{Role: role, Account: account})
	}
	return grants
}

// Parse checks the grant and returns its account's address.
func (g Grant) Parse() (sdk.AccAddress, error) {
	if err := ValidateRole(g.Role); err != nil {
		return nil, err
	}
	account, err := sdk.AccAddressFromBech32(g.Account)
	if err != nil {
		return nil, sdkerrors.ErrInvalidAddress.Wrapf("account %q: %v", g.Account, err)
	}
	return account, nil
}

// Validate checks a genesis state.
func (s GenesisState) Validate() error {
	if len(s.Grants) > MaxGrants {
		return ErrTooManyGrants.Wrapf("%d, the limit is %d", len(s.Grants), MaxGrants)
	}
	for _, grant := range s.Grants {
		if _, err := grant.Parse(); err != nil {
			return err
		}
	}
	for _, module := range s.Paused {
		if err := ValidateModule(module); err != nil {
			return err
		}
	}
	return nil
}
