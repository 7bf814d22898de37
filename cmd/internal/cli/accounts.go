package cli

import (
	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/crypto/keyring"
	sdk "github.com/cosmos/cosmos-sdk/types"
)

// KeyOf returns the keyring's key with a name or an address, or nil.
func KeyOf(clientCtx client.Context, text string) *keyring.Record {
	if clientCtx.Keyring == nil || text == "" {
		return nil
	}
	var key *keyring.Record
	address, err := sdk.AccAddressFromBech32(text)
	if err == nil {
		key, err = clientCtx.Keyring.KeyByAddress(address)
	} else {
		key, err = clientCtx.Keyring.Key(text)
	}
	if err != nil {
		return nil
	}
	return key
}

// AccountOf returns the account that an address or the name of a key stands for, or nil.
func AccountOf(clientCtx client.Context, text string) sdk.AccAddress {
	address, err := sdk.AccAddressFromBech32(text)
	if err == nil {
		return address
	}
	if key := KeyOf(clientCtx, text); key != nil {
		address, _ = key.GetAddress() // A key that has none stands for no account.
	}
	return address
}
