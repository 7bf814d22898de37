package types

import (
	"encoding/binary"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/crypto"
)

const (
	// attestationGas pays for reading the registry, and attesterGas for a key recovery.
	attestationGas, attesterGas = 20_000, 10_000
	// attestationItems covers reading the largest registry. Each signature is one more item.
	attestationItems = 5
)

// WalletDigest returns what a node signs to attest to the contract wallets'
// signatures in an encoded IdentityUpdate, for one chain and until a Unix second.
func WalletDigest(chainID string, expires int64, update []byte) common.Hash {
	return crypto.Keccak256Hash([]byte("wallets|"), crypto.Keccak256([]byte(chainID)), binary.BigEndian.AppendUint64(nil, uint64(expires)), update)
}

func (a *WalletAttestation) gas() uint64 {
	if a == nil {
		return 0
	}
	return attestationGas + attesterGas*uint64(len(a.Signatures))
}

func (a *WalletAttestation) items() int {
	if a == nil {
		return 0
	}
	return attestationItems + len(a.Signatures)
}
