package chain

import (
	"errors"
	"fmt"
	"strings"

	"github.com/cosmos/cosmos-sdk/crypto/hd"
	"github.com/cosmos/cosmos-sdk/crypto/keyring"
	cryptotypes "github.com/cosmos/cosmos-sdk/crypto/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/cosmos-sdk/types/tx/signing"
)

// Key signs transactions. Every SDK private key is one.
type Key interface {
	PubKey() cryptotypes.PubKey
	Sign(signDoc []byte) ([]byte, error)
}

// KeyFromMnemonic derives the first account of a BIP-39 phrase, as `missived keys add` does.
func KeyFromMnemonic(mnemonic string) (cryptotypes.PrivKey, error) {
	words := strings.Join(strings.Fields(strings.ToLower(mnemonic)), " ")
	secret, err := hd.Secp256k1.Derive()(words, "", sdk.FullFundraiserPath)
	if err != nil {
		// The library's error can quote a word of the secret.
		return nil, errors.New("the mnemonic is not a valid BIP-39 phrase")
	}
	return hd.Secp256k1.Generate()(secret), nil
}

// KeyFromKeyring returns the named key. The secret stays in the keyring.
func KeyFromKeyring(ring keyring.Keyring, name string) (Key, error) {
	record, err := ring.Key(name)
	if err != nil {
		return nil, fmt.Errorf("the keyring has no key named %q: %w", name, err)
	}
	public, err := record.GetPubKey()
	if err != nil {
		return nil, err
	}
	return keyringKey{ring: ring, name: name, public: public}, nil
}

type keyringKey struct {
	ring   keyring.Keyring
	name   string
	public cryptotypes.PubKey
}

func (k keyringKey) PubKey() cryptotypes.PubKey { return k.public }

func (k keyringKey) Sign(signDoc []byte) ([]byte, error) {
	signature, _, err := k.ring.Sign(k.name, signDoc, signing.SignMode_SIGN_MODE_DIRECT)
	return signature, err
}

// Address returns the key's account address.
func Address(key Key) string {
	return sdk.MustBech32ifyAddressBytes(AddressPrefix, key.PubKey().Address())
}
