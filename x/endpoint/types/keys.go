// Package types holds the messages, errors and limits of x/endpoint, and the
// interfaces through which another module becomes an app.
package types

import (
	"encoding/binary"
	"fmt"

	"github.com/missive-zone/missive/pkg/endpoint/packet"
)

const (
	// ModuleName is also the name of the module's role and of the account that holds unpaid earnings.
	ModuleName = "endpoint"
	// StoreKey names the module's store.
	StoreKey = ModuleName
)

// The libraries that the default genesis registers.
const (
	LibraryBlocked = "blocked"
	LibraryULN     = "uln"
	LibraryProof   = "proof"
)

const (
	// MaxMessageSize bounds every message, whatever an executor configuration says.
	MaxMessageSize = 128 << 10
	// MaxOptionsSize bounds a packet's options, the enforced ones included.
	MaxOptionsSize = 4 << 10
	// MaxExtraDataSize bounds what an executor may pass to an app.
	MaxExtraDataSize = 4 << 10
	// MaxProofSize bounds a Merkle proof. Real ones take about 1 KiB.
	MaxProofSize = 16 << 10
	// MaxDrops bounds the payments of one delivery. Options of MaxOptionsSize hold fewer.
	MaxDrops = 80
	// MaxBatch bounds the steps or instructions of one message.
	MaxBatch = 500
	// MaxLibraries bounds the registry.
	MaxLibraries = 256
	// MaxRemotes bounds the endpoint ids that are tied to a chain id.
	MaxRemotes = 4096
	// MaxAdmins bounds the admins of a multisig DVN.
	MaxAdmins = 32
	// MaxDiscard is how many inbox messages one MsgDiscardInbox deletes.
	MaxDiscard = 1000
	// PageSize bounds the items of one query or answer.
	PageSize = 200

	// DropGas is the gas that an executor bills for each payment: enough to create its account.
	DropGas = 50_000
)

// InboxGas returns enough gas for a plain account to receive a message of this size.
func InboxGas(messageSize int) uint64 { return 30_000 + 32*uint64(messageSize) }

// DeriveEID returns the endpoint id of a chain whose genesis names none. The
// top bit is set, which keeps it apart from small ids that people choose.
func DeriveEID(chainID string) uint32 {
	hash := packet.Keccak([]byte(chainID))
	return binary.BigEndian.Uint32(hash[:]) | 1<<31
}

// CommitmentPrefix starts the keys that other chains and DVNs prove, so it can never change.
const CommitmentPrefix = 0x01

// The prefixes of what an audit reads by proof.
const (
	SentPrefix    = 2
	InboundPrefix = 10
	SlotsPrefix   = 11
	EIDPrefix     = 20
	RemotesPrefix = 22
)

// PathKey returns a path as the store's keys have it.
func PathKey(p packet.Path) []byte {
	key := append(binary.BigEndian.AppendUint32(nil, p.SrcEID), p.Sender[:]...)
	return append(binary.BigEndian.AppendUint32(key, p.DstEID), p.Receiver[:]...)
}

// CommitmentKey returns the store key that shows a packet to have been sent.
// The GUID is the hash of the packet's path and nonce, so the key binds those.
func CommitmentKey(guid packet.Hash) []byte {
	return append([]byte{CommitmentPrefix}, guid[:]...)
}

// CommitmentValue returns what is stored under CommitmentKey: the payload hash
// and the height of sending, from which a DVN counts confirmations.
func CommitmentValue(payloadHash packet.Hash, height uint64) []byte {
	return binary.BigEndian.AppendUint64(payloadHash[:], height)
}

// ParseCommitmentValue undoes CommitmentValue.
func ParseCommitmentValue(value []byte) (payloadHash packet.Hash, height uint64, err error) {
	if len(value) != len(payloadHash)+8 {
		return payloadHash, 0, fmt.Errorf("a commitment has 40 bytes, got %d", len(value))
	}
	return packet.Hash(value), binary.BigEndian.Uint64(value[len(payloadHash):]), nil
}
