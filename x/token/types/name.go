package types

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"

	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/pkg/denoms"
	"github.com/missive-zone/missive/pkg/endpoint/packet"
	"github.com/missive-zone/missive/pkg/names"
	endpointtypes "github.com/missive-zone/missive/x/endpoint/types"
)

// Name is a token's denomination, in parts. It is the same on every chain.
type Name struct {
	// HomeEID is the endpoint id of the one chain that mints it.
	HomeEID uint32
	// Issuer is the one account that can create it, on any chain.
	Issuer sdk.AccAddress
	Symbol string
}

// symbolForm has one case and one script, so that no two names differ only in how they are drawn.
var symbolForm = regexp.MustCompile(fmt.Sprintf(`^[a-z][a-z0-9]{0,%d}$`, MaxSymbolLength-1))

// ValidateSymbol checks the last part of a name.
func ValidateSymbol(symbol string) error {
	if !symbolForm.MatchString(symbol) {
		return ErrInvalidName.Wrapf("a symbol is 1 to %d lower-case letters and digits, and starts with a letter; got %.50q", MaxSymbolLength, symbol)
	}
	return nil
}

// String returns the denomination: token/HOME-EID/ISSUER/SYMBOL.
func (n Name) String() string {
	return fmt.Sprintf("%s%d/%s/%s", denoms.TokenPrefix, n.HomeEID, sdk.MustBech32ifyAddressBytes(names.AddressPrefix, n.Issuer), n.Symbol)
}

// ParseDenom undoes Name.String. It takes no other spelling.
func ParseDenom(denom string) (Name, error) {
	if parts := strings.SplitN(denom, "/", 4); len(parts) == 4 {
		eid, eidErr := strconv.ParseUint(parts[1], 10, 32)
		issuer, issuerErr := endpointtypes.ParseAddress(parts[2])
		name := Name{HomeEID: uint32(eid), Issuer: issuer.Account(), Symbol: parts[3]}
		if eidErr == nil && eid != 0 && issuerErr == nil && symbolForm.MatchString(name.Symbol) && name.String() == denom {
			return name, nil
		}
	}
	return Name{}, ErrInvalidName.Wrapf("%.140q is not token/HOME-EID/ISSUER/SYMBOL", denom)
}

// ParseAccount reads an address that can cross chains. The error names the field.
func ParseAccount(field, text string) (packet.Address, error) {
	address, err := endpointtypes.ParseAddress(text)
	if err != nil || address.IsZero() {
		return address, ErrInvalidAddress.Wrapf("%s %.90q is not an account's address", field, text)
	}
	return address, nil
}
