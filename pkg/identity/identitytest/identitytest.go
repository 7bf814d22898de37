// Package identitytest builds signed identity updates for tests, demos and
// benchmarks. Its keys follow from public names, so they protect nothing.
package identitytest

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"

	ethcrypto "github.com/ethereum/go-ethereum/crypto"

	"github.com/missive-zone/missive/pkg/identity"
	"github.com/missive-zone/missive/pkg/xmtppb/associations"
)

// Signer is an identity and its way of signing.
type Signer struct {
	identity.Identifier
	Sign func(text string) *associations.Signature
}

// Wallet returns the Ethereum wallet of a name.
func Wallet(name string) Signer {
	key := must(ethcrypto.ToECDSA(seed("wallet", name)))
	address := strings.ToLower(ethcrypto.PubkeyToAddress(key.PublicKey).Hex())
	return Signer{identity.Identifier{Kind: identity.Ethereum, Value: address}, func(text string) *associations.Signature {
		return &associations.Signature{Signature: &associations.Signature_Erc_191{Erc_191: signAsWallet(key, text)}}
	}}
}

// Legacy returns Wallet(name) signing through a delegated legacy key.
func Legacy(name string) Signer {
	wallet, key := Wallet(name), must(ethcrypto.ToECDSA(seed("legacy", name)))
	point := &associations.LegacyKey_Point{Bytes: ethcrypto.FromECDSAPub(&key.PublicKey)}
	encoded := must((&associations.LegacyKey{CreatedNs: 1, Secp256K1Uncompressed: point}).MarshalVT())
	return Signer{wallet.Identifier, func(text string) *associations.Signature {
		vouch := wallet.Sign(identity.LegacyKeyText(encoded)).GetErc_191().Bytes
		compact := &associations.LegacyKeySignature_Compact{Bytes: vouch[:64], Recovery: uint32(vouch[64] - 27)}
		return &associations.Signature{Signature: &associations.Signature_DelegatedErc_191{DelegatedErc_191: &associations.LegacyDelegatedSignature{
			DelegatedKey: &associations.LegacySignedKey{
				KeyBytes:  slices.Clone(encoded),
				Signature: &associations.LegacyKeySignature{Union: &associations.LegacyKeySignature_WalletEcdsaCompact{WalletEcdsaCompact: compact}},
			},
			Signature: signAsWallet(key, text),
		}}}
	}}
}

// Contract returns a smart contract wallet that answers a hash with sign, and names a block of its chain.
func Contract(chainID uint64, address string, block uint64, sign func(hash []byte) []byte) Signer {
	return Signer{identity.Identifier{Kind: identity.Ethereum, Value: strings.ToLower(address)}, func(text string) *associations.Signature {
		return &associations.Signature{Signature: &associations.Signature_Erc_6492{Erc_6492: &associations.SmartContractWalletSignature{
			AccountId: fmt.Sprintf("eip155:%d:%s", chainID, address), BlockNumber: block, Signature: sign(identity.WalletDigest(text)),
		}}}
	}}
}

// Installation returns the installation of a name.
func Installation(name string) Signer {
	key := ed25519.NewKeyFromSeed(seed("installation", name))
	public := key.Public().(ed25519.PublicKey)
	return Signer{identity.Identifier{Kind: identity.Installation, Value: hex.EncodeToString(public)}, func(text string) *associations.Signature {
		digest := sha512.Sum512([]byte(text))
		signature := must(key.Sign(nil, digest[:], &ed25519.Options{Hash: crypto.SHA512, Context: identity.InstallationContext}))
		return &associations.Signature{Signature: &associations.Signature_InstallationKey{
			InstallationKey: &associations.RecoverableEd25519Signature{Bytes: signature, PublicKey: slices.Clone(public)},
		}}
	}}
}

// Passkey returns the passkey of a name.
func Passkey(name string) Signer {
	return PasskeyWithClientData(name, `{"type":"webauthn.get","challenge":"%s","origin":"https://app.example","crossOrigin":false}`)
}

// PasskeyWithClientData returns Passkey(name) with its own client data, a
// format that is given the challenge.
func PasskeyWithClientData(name, format string) Signer {
	key := must(ecdsa.ParseRawPrivateKey(elliptic.P256(), seed("passkey", name)))
	public := must(key.PublicKey.Bytes())
	return Signer{identity.Identifier{Kind: identity.Passkey, Value: hex.EncodeToString(public)}, func(text string) *associations.Signature {
		authenticator := append(seed("relying party", name), 5, 0, 0, 0, 0)
		clientData := fmt.Appendf(nil, format, base64.RawURLEncoding.EncodeToString([]byte(text)))
		inner := sha256.Sum256(clientData)
		digest := sha256.Sum256(slices.Concat(authenticator, inner[:]))
		return &associations.Signature{Signature: &associations.Signature_Passkey{Passkey: &associations.RecoverablePasskeySignature{
			PublicKey:         slices.Clone(public),
			Signature:         must(key.Sign(nil, digest[:], crypto.SHA256)),
			AuthenticatorData: authenticator,
			ClientDataJson:    clientData,
		}}}
	}}
}

func signAsWallet(key *ecdsa.PrivateKey, text string) *associations.RecoverableEcdsaSignature {
	signature := must(ethcrypto.Sign(identity.WalletDigest(text), key))
	signature[64] += 27
	return &associations.RecoverableEcdsaSignature{Bytes: signature}
}

func seed(kind, name string) []byte {
	sum := sha256.Sum256([]byte(kind + "|" + name))
	return sum[:]
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
