package testchain

import (
	"github.com/cosmos/cosmos-sdk/crypto/keys/secp256k1"
	sdk "github.com/cosmos/cosmos-sdk/types"
)

// Account is a key that signs transactions.
type Account struct {
	Key     *secp256k1.PrivKey
	Address sdk.AccAddress
}

// The accounts that every chain funds. Admin holds every role.
var (
	Admin   = NewAccount("admin")
	Alice   = NewAccount("alice")
	Bob     = NewAccount("bob")
	Relayer = NewAccount("relayer")
)

// NewAccount derives an account from a name, the same on every chain and in every run.
func NewAccount(name string) Account {
	key := secp256k1.GenPrivKeyFromSecret([]byte(name))
	return Account{Key: key, Address: sdk.AccAddress(key.PubKey().Address())}
}

// String returns the account's address.
func (a Account) String() string { return a.Address.String() }
