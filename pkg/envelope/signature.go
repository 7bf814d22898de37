package envelope

import (
	"bytes"
	"crypto/ecdsa"
	"encoding/binary"
	"fmt"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/crypto"
)

// Each label keeps one kind of signature from passing for another.
var (
	labelTarget     = []byte("target|")
	labelPayer      = []byte("payer|")
	labelOriginator = []byte("originator|")
	labelBlockchain = []byte("blockchain|")
)

// halfOrder is half the order of secp256k1. Refusing a higher s leaves each
// signature with one form, so nobody but the signer can make a second.
var halfOrder = common.FromHex("7fffffffffffffffffffffffffffffff5d576e7357a4501ddfe92f46681b20a0")

func payerDigest(target uint32, client []byte) common.Hash {
	return crypto.Keccak256Hash(labelTarget, binary.BigEndian.AppendUint32(nil, target), labelPayer, client)
}

func originatorDigest(unsigned []byte) common.Hash {
	return crypto.Keccak256Hash(labelOriginator, unsigned)
}

func blockchainDigest(txHash, unsigned []byte) common.Hash {
	return crypto.Keccak256Hash(labelBlockchain, binary.BigEndian.AppendUint32(nil, uint32(len(txHash))), txHash, unsigned)
}

func sign(key *ecdsa.PrivateKey, digest common.Hash) ([]byte, error) {
	signature, err := crypto.Sign(digest[:], key)
	if err != nil {
		return nil, fmt.Errorf("sign envelope: %w", err)
	}
	return signature, nil
}

// RecoverKey returns the 65-byte public key that signed digest. The signature
// is r, a low s, and a recovery id of 0 or 1.
func RecoverKey(digest common.Hash, signature []byte) ([]byte, error) {
	switch {
	case len(signature) != crypto.SignatureLength:
		return nil, fmt.Errorf("%w: it has %d bytes, not %d", ErrSignature, len(signature), crypto.SignatureLength)
	case signature[64] > 1:
		return nil, fmt.Errorf("%w: its recovery id is %d, not 0 or 1", ErrSignature, signature[64])
	case bytes.Compare(signature[32:64], halfOrder) > 0:
		return nil, fmt.Errorf("%w: its s is in the upper half of the range", ErrSignature)
	}
	key, err := crypto.Ecrecover(digest[:], signature)
	if err != nil {
		return nil, fmt.Errorf("%w: no key made it", ErrSignature)
	}
	return key, nil
}
