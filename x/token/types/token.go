package types

import (
	"cmp"
	"fmt"
	"strings"

	"cosmossdk.io/math"
	sdk "github.com/cosmos/cosmos-sdk/types"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"

	"github.com/missive-zone/missive/pkg/denoms"
	"github.com/missive-zone/missive/pkg/endpoint/packet"
	"github.com/missive-zone/missive/pkg/transfers"
	endpointtypes "github.com/missive-zone/missive/x/endpoint/types"
)

// OrZero returns zero for a number that a message left out.
func OrZero(n math.Int) math.Int {
	if n.IsNil() {
		return math.ZeroInt()
	}
	return n
}

// ValidateAmount checks that a number is given, and from 0 to below 2^MaxAmountBits.
func ValidateAmount(field string, n math.Int) error {
	if n.IsNil() || n.IsNegative() || n.BigIntMut().BitLen() > MaxAmountBits {
		return ErrInvalidAmount.Wrapf("%s must be a whole number from 0 to below 2^%d", field, MaxAmountBits)
	}
	return nil
}

// ValidateText checks words that others will be shown. They stay on one line, and cannot steer a terminal or reverse what follows.
func ValidateText(field, text string, limit int) error {
	if err := transfers.CheckText(field, text, limit); err != nil {
		return ErrInvalidRequest.Wrap(err.Error())
	}
	return nil
}

// Validate checks the lengths and characters.
func (d Description) Validate() error {
	return cmp.Or(ValidateText("name", d.Name, MaxNameBytes), ValidateText("description", d.Text, MaxTextBytes), ValidateText("URI", d.Uri, MaxTextBytes))
}

// WithDefaults fills in what a MsgCreate on the chain with this endpoint id may leave out.
func (t Terms) WithDefaults(eid uint32) Terms {
	t.HomeEid, t.Cap = cmp.Or(t.HomeEid, eid), OrZero(t.Cap)
	t.SharedDecimals = cmp.Or(t.SharedDecimals, min(t.Decimals, DefaultSharedDecimals))
	return t
}

// Validate checks terms that have their defaults.
func (t Terms) Validate() error {
	if err := cmp.Or(ValidateSymbol(t.Symbol), ValidateAmount("the cap", t.Cap), endpointtypes.ValidateEID(t.HomeEid)); err != nil {
		return err
	}
	switch {
	case t.Decimals > MaxDecimals:
		return ErrInvalidRequest.Wrapf("%d decimals, the limit is %d", t.Decimals, MaxDecimals)
	case t.SharedDecimals > t.Decimals:
		return ErrInvalidRequest.Wrapf("%d shared decimals, and the token has only %d", t.SharedDecimals, t.Decimals)
	case t.Underlying == "":
		return nil
	case sdk.ValidateDenom(t.Underlying) != nil:
		return ErrInvalidRequest.Wrapf("%.140q is no denomination", t.Underlying)
	case t.Cap.IsPositive():
		return ErrInvalidRequest.Wrap("a token that locks another coin mints none, so it has no cap")
	}
	// A copy under a stranger's name would be beyond its issuer's limits and freezes.
	if _, err := ParseDenom(t.Underlying); err == nil {
		return ErrInvalidRequest.Wrapf("%s crosses chains by itself, so it cannot be locked for another token", t.Underlying)
	}
	return nil
}

// Unit returns the least amount that crosses chains.
func (t Terms) Unit() math.Int { return math.NewIntWithDecimal(1, int(t.Decimals-t.SharedDecimals)) }

// App returns the endpoint address of the token with this name and these terms. No key signs for it.
func (t Terms) App(denom string) packet.Address {
	return packet.Address(packet.Keccak(fmt.Appendf(nil, "missive/token/1 %s %d %d %s %s", denom, t.Decimals, t.SharedDecimals, t.Cap, t.Underlying)))
}

// NewToken returns the empty books of a token, with its issuer as admin.
func NewToken(issuer packet.Address, terms Terms) Token {
	denom, zero := Name{HomeEID: terms.HomeEid, Issuer: issuer.Account(), Symbol: terms.Symbol}.String(), math.ZeroInt
	return Token{
		Denom: denom, Terms: terms, Admin: endpointtypes.FormatAddress(issuer), App: endpointtypes.FormatAddress(terms.App(denom)),
		Minted: zero(), Burned: zero(), Sent: zero(), Received: zero(), Claimable: zero(),
	}
}

// Address returns the token's address on the endpoint.
func (t *Token) Address() packet.Address { return t.Terms.App(t.Denom) }

// Locks reports whether the chain with this endpoint id locks and releases, where others mint and burn.
func (t *Token) Locks(eid uint32) bool { return t.Terms.Underlying != "" && t.Terms.HomeEid == eid }

// Coin returns an amount as the bank of the chain with this endpoint id holds it.
func (t *Token) Coin(eid uint32, amount math.Int) sdk.Coin {
	if t.Locks(eid) {
		return sdk.Coin{Denom: t.Terms.Underlying, Amount: amount}
	}
	return sdk.Coin{Denom: t.Denom, Amount: amount}
}

// Away returns what has left this chain and has not been paid out here again. It is negative away from home.
func (t *Token) Away() math.Int { return t.Sent.Sub(t.Received).Add(t.Claimable) }

// Supply returns what the bank must hold of the token, on a chain that mints and burns.
func (t *Token) Supply() math.Int { return t.Minted.Sub(t.Burned).Sub(t.Away()) }

// Metadata returns the bank's record. Each field that a wallet may show as the
// token's name carries the issuer, so that none can pass for another's.
func (t *Token) Metadata(d Description) banktypes.Metadata {
	origin, symbol := strings.TrimSuffix(t.Denom, t.Terms.Symbol), strings.ToUpper(t.Terms.Symbol)
	metadata := banktypes.Metadata{
		Base: t.Denom, Display: t.Denom, DenomUnits: []*banktypes.DenomUnit{{Denom: t.Denom}}, Description: d.Text, URI: d.Uri,
		Name:   fmt.Sprintf("%s (%s)", cmp.Or(d.Name, symbol), t.Denom),
		Symbol: strings.TrimPrefix(origin, denoms.TokenPrefix) + symbol,
	}
	if t.Terms.Decimals > 0 {
		metadata.Display = origin + symbol
		metadata.DenomUnits = append(metadata.DenomUnits, &banktypes.DenomUnit{Denom: metadata.Display, Exponent: t.Terms.Decimals})
	}
	return metadata
}

// Validate checks the fee.
func (p Params) Validate() error {
	if err := p.CreationFee.Validate(); err != nil {
		return ErrInvalidRequest.Wrapf("creation_fee: %.200s", err)
	}
	if p.Free && len(p.CreationFee) > 0 {
		return ErrInvalidRequest.Wrap("creation cannot be free and have a fee")
	}
	return nil
}
