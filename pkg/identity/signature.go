package identity

import (
	"crypto"
	"crypto/ed25519"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/hex"
	"errors"
	"fmt"
	"math"
	"math/big"
	"strconv"

	ethcrypto "github.com/ethereum/go-ethereum/crypto"

	"github.com/missive-zone/missive/pkg/xmtppb/associations"
)

// InstallationContext is the Ed25519ph context of an installation's signature.
const InstallationContext = "IDENTITY UPDATE SIGNATURE"

// SignatureID identifies a signature for replay protection. Every encoding of
// one signature has the same id, and so have any two that the SDK takes for the
// same: it compares their bytes, whatever their key, text or kind.
type SignatureID [sha256.Size]byte

// signer is what a valid signature proves.
type signer struct {
	Identifier
	id     SignatureID
	legacy bool
	// chainID is 0 unless the signer is a smart contract wallet.
	chainID uint64
}

// signedText is an update's text with its digests, which all signatures share.
type signedText struct {
	text         string
	wallet       []byte
	installation [sha512.Size]byte
	// With vouched, contract wallets' signatures count as valid, and claims gathers them.
	vouched bool
	claims  []ContractSignature
}

func newSignedText(text string, vouched bool) *signedText {
	return &signedText{text: text, wallet: WalletDigest(text), installation: sha512.Sum512([]byte(text)), vouched: vouched}
}

// WalletDigest returns the EIP-191 hash that a wallet signs for a text.
func WalletDigest(text string) []byte {
	return ethcrypto.Keccak256([]byte("\x19Ethereum Signed Message:\n" + strconv.Itoa(len(text)) + text))
}

// LegacyKeyText returns what a wallet signs to vouch for an encoded LegacyKey.
func LegacyKeyText(key []byte) string {
	return "XMTP : Create Identity\n" + hex.EncodeToString(key) + "\n\nFor more info: https://xmtp.org/signatures/"
}

func (t *signedText) verify(signature *associations.Signature) (who signer, err error) {
	switch s := signature.GetSignature().(type) {
	case *associations.Signature_Erc_191:
		who, err = recoverWallet(t.wallet, s.Erc_191.GetBytes())
	case *associations.Signature_InstallationKey:
		who, err = t.verifyInstallation(s.InstallationKey)
	case *associations.Signature_DelegatedErc_191:
		who, err = t.verifyLegacy(s.DelegatedErc_191)
	case *associations.Signature_Passkey:
		who, err = verifyPasskey(t.text, s.Passkey)
	case *associations.Signature_Erc_6492:
		if !t.vouched {
			return signer{}, ErrSmartContractWallet
		}
		who, err = t.takeOnTrust(s.Erc_6492)
	default:
		err = errors.New("it is missing")
	}
	if err != nil {
		return signer{}, fmt.Errorf("%w: %w", ErrSignature, err)
	}
	return who, nil
}

func recoverWallet(digest, signature []byte) (signer, error) {
	if len(signature) != ethcrypto.SignatureLength {
		return signer{}, fmt.Errorf("a wallet signature has 65 bytes, not %d", len(signature))
	}
	normal := [ethcrypto.SignatureLength]byte(signature)
	if v := normal[64]; v == 27 || v == 28 || v >= 35 {
		normal[64] = (v - 27) % 2
	}
	r, s := new(big.Int).SetBytes(normal[:32]), new(big.Int).SetBytes(normal[32:64])
	if !ethcrypto.ValidateSignatureValues(normal[64], r, s, false) {
		return signer{}, errors.New("a wallet signature needs r and s in range, and a recovery id of 0, 1, 27, 28 or from 35")
	}
	// The SDK lowers a high s without flipping the recovery id. Doing better
	// would recover another address than clients do.
	if negated := new(big.Int).Sub(ethcrypto.S256().Params().N, s); negated.Cmp(s) < 0 {
		negated.FillBytes(normal[32:64])
	}
	key, err := ethcrypto.Ecrecover(digest, normal[:])
	if err != nil {
		return signer{}, errors.New("no key matches the wallet signature")
	}
	return signer{Identifier: walletOf(key), id: sha256.Sum256(normal[:64])}, nil
}

func walletOf(uncompressed []byte) Identifier {
	return Identifier{Ethereum, "0x" + hex.EncodeToString(ethcrypto.Keccak256(uncompressed[1:])[12:])}
}

func (t *signedText) verifyInstallation(s *associations.RecoverableEd25519Signature) (signer, error) {
	if len(s.GetPublicKey()) != ed25519.PublicKeySize {
		return signer{}, fmt.Errorf("an installation key has 32 bytes, not %d", len(s.GetPublicKey()))
	}
	options := ed25519.Options{Hash: crypto.SHA512, Context: InstallationContext}
	if ed25519.VerifyWithOptions(s.PublicKey, t.installation[:], s.Bytes, &options) != nil {
		return signer{}, errors.New("the installation did not sign this update")
	}
	return signer{Identifier: Identifier{Installation, hex.EncodeToString(s.PublicKey)}, id: SignatureID(s.Bytes[:32])}, nil
}

// verifyLegacy follows the chain wallet, delegated key, update. The result
// carries the id of the wallet's signature, so a delegated key works only once.
func (t *signedText) verifyLegacy(s *associations.LegacyDelegatedSignature) (signer, error) {
	delegate, err := recoverWallet(t.wallet, s.GetSignature().GetBytes())
	if err != nil {
		return signer{}, err
	}
	encoded := s.GetDelegatedKey().GetKeyBytes()
	var key associations.LegacyKey
	if err := decodeStrictly(encoded, &key); err != nil {
		return signer{}, fmt.Errorf("legacy key: %w", err)
	}
	point := key.GetSecp256K1Uncompressed().GetBytes()
	if len(point) != uncompressedPointSize || point[0] != 4 || walletOf(point) != delegate.Identifier {
		return signer{}, errors.New("the legacy key did not sign this update")
	}

	vouch := s.DelegatedKey.GetSignature().GetWalletEcdsaCompact()
	if vouch == nil {
		vouch = s.DelegatedKey.GetSignature().GetEcdsaCompact()
	}
	if len(vouch.GetBytes()) != 64 || vouch.Recovery > math.MaxUint8 {
		return signer{}, errors.New("the legacy key lacks a well-formed wallet signature")
	}
	wallet, err := recoverWallet(WalletDigest(LegacyKeyText(encoded)), append(vouch.Bytes[:64:64], byte(vouch.Recovery)))
	wallet.legacy = true
	return wallet, err
}
