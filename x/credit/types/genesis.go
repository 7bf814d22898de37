package types

import (
	"cosmossdk.io/math"
	sdk "github.com/cosmos/cosmos-sdk/types"

	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

// DefaultGenesis returns a state in which no chain has credit.
func DefaultGenesis() *GenesisState { return &GenesisState{} }

// Validate checks the form of every record, and that none is listed twice.
// Amounts that an account leaves out count as zero.
func (g *GenesisState) Validate() error {
	seen := map[[3]string]bool{}
	once := func(kind, a, b string) error {
		key := [3]string{kind, a, b}
		if seen[key] {
			return ErrInvalidRequest.Wrapf("%s %s %s is listed twice", kind, a, b)
		}
		seen[key] = true
		return nil
	}
	for _, account := range g.Accounts {
		if err := firstError(account.validate(), once("account", account.ChainID, account.Denom)); err != nil {
			return err
		}
	}
	for _, hub := range g.TrustedHubs {
		if err := firstError(queuetypes.ValidateChainID(hub), once("hub", hub, "")); err != nil {
			return err
		}
	}
	for _, token := range g.Tokens {
		if token.Origin != OriginNative && token.Origin != OriginForeign {
			return ErrInvalidRequest.Wrapf("token %q has no origin", token.Denom)
		}
		if err := firstError(sdk.ValidateDenom(token.Denom), once("token", token.Denom, "")); err != nil {
			return err
		}
	}
	for _, claim := range g.Claims {
		_, err := ParseAddress("claim", claim.Address)
		if err := firstError(err, claim.Amount.Validate(), once("claim", claim.Address, claim.Amount.Denom)); err != nil {
			return err
		}
	}
	for _, ledger := range g.Ledgers {
		if ledger.Owed.IsNil() || ledger.Owed.IsNegative() || ledger.Minted.IsNil() {
			return ErrInvalidAmount.Wrapf("ledger %q needs what was minted, and an owed amount of at least 0", ledger.Denom)
		}
		if err := firstError(sdk.ValidateDenom(ledger.Denom), once("ledger", ledger.Denom, "")); err != nil {
			return err
		}
	}
	return nil
}

func (a *Account) validate() error {
	for _, amount := range []math.Int{a.Granted, a.TotalIn, a.TotalOut, a.Escrow, a.Disputed} {
		if !amount.IsNil() && (amount.IsNegative() || amount.BigIntMut().BitLen() > maxGrantBits) {
			return ErrInvalidAmount.Wrapf("account %s %s holds %s", a.ChainID, a.Denom, amount)
		}
	}
	return firstError(queuetypes.ValidateChainID(a.ChainID), sdk.ValidateDenom(a.Denom))
}

func firstError(errs ...error) error {
	for _, err := range errs {
		if err != nil {
			return err
		}
	}
	return nil
}
