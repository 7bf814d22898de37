package types

import (
	"encoding/hex"
	"strings"

	"cosmossdk.io/math"
	"github.com/cosmos/cosmos-sdk/crypto/keys/secp256k1"
	cryptotypes "github.com/cosmos/cosmos-sdk/crypto/types"
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/crypto"

	"github.com/missive-zone/missive/pkg/fee"
)

// ParsePayer reads an address. One in mixed case must carry a right EIP-55
// checksum, since a deposit to a mistyped address is lost.
func ParsePayer(text string) (common.Address, error) {
	digits, prefixed := strings.CutPrefix(text, "0x")
	if !prefixed || len(digits) != 2*common.AddressLength || !common.IsHexAddress(text) {
		return common.Address{}, ErrInvalidPayer.Wrapf("%.100q is not 0x and 40 hex digits", text)
	}
	payer := common.HexToAddress(text)
	if digits != strings.ToLower(digits) && digits != strings.ToUpper(digits) && text != payer.Hex() {
		return common.Address{}, ErrInvalidPayer.Wrapf("the checksum of %s is wrong", text)
	}
	return payer, nil
}

// PayerOf returns the payer that signs with the key of a chain account.
func PayerOf(key cryptotypes.PubKey) (common.Address, error) {
	if single, ok := key.(*secp256k1.PubKey); ok {
		if point, err := crypto.DecompressPubkey(single.Key); err == nil {
			return crypto.PubkeyToAddress(*point), nil
		}
	}
	return common.Address{}, ErrInvalidPayer.Wrap("only the account of a single secp256k1 key is a payer")
}

// FormatPayer writes an address as the module stores it.
func FormatPayer(payer common.Address) string { return "0x" + hex.EncodeToString(payer[:]) }

// Units converts an amount of coins to fee units.
func Units(coins math.Int) math.Int { return coins.MulRaw(fee.UnitsPerCoin) }

// FormatUnits writes fee units as an exact amount of a coin, such as "1.5umsv".
func FormatUnits(units math.Int, denom string) string {
	text := math.LegacyNewDecFromInt(units).QuoInt64(fee.UnitsPerCoin).String()
	return strings.TrimSuffix(strings.TrimRight(text, "0"), ".") + denom
}

// NewAccount returns an empty account.
func NewAccount(payer common.Address) Account {
	return Account{Payer: FormatPayer(payer), Balance: math.ZeroInt(), Withdrawing: math.ZeroInt(), Spent: math.ZeroInt()}
}

// Spendable returns the part of the balance that new envelopes may use.
func (a Account) Spendable() math.Int {
	return math.MaxInt(a.Balance.Sub(a.Withdrawing), math.ZeroInt())
}

// Held returns the part of the module's coins that is the payer's.
func (a Account) Held() math.Int { return math.MaxInt(a.Balance, math.ZeroInt()) }
