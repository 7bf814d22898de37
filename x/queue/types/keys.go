// Package types holds the formats of x/queue: packets, receipts, store keys,
// digests, messages and events, and the interface that applications implement.
// It follows sections 3 to 5 of the 2017 Cosmos IBC draft.
package types

import (
	"encoding/binary"

	"cosmossdk.io/collections"
)

const (
	// ModuleName is the module's name, and the name of the role that manages it.
	ModuleName = "queue"
	// StoreKey names the IAVL store against which queue entries are proven.
	StoreKey = ModuleName
)

// Prefixes of the module's collections. Queue entries sit beside them, under "ibc:".
var (
	ParamsPrefix       = collections.NewPrefix(0)
	ConnectionsPrefix  = collections.NewPrefix(1)
	SettledPrefix      = collections.NewPrefix(2)
	AwaitingPrefix     = collections.NewPrefix(3)
	ProvenAtPrefix     = collections.NewPrefix(4)
	ListedRoutesPrefix = collections.NewPrefix(5)
	PrefixRoutesPrefix = collections.NewPrefix(6)
	IntroducersPrefix  = collections.NewPrefix(7)
	AbandoningPrefix   = collections.NewPrefix(8)
	HighWaterPrefix    = collections.NewPrefix(9)
	CouriersPrefix     = collections.NewPrefix(10)
	FeesPrefix         = collections.NewPrefix(11)
	DepositsPrefix     = collections.NewPrefix(12)
	BacklogsPrefix     = collections.NewPrefix(13)
	DuePrefix          = collections.NewPrefix(14)
)

// OutKey is the key of a packet on its way to chainID.
func OutKey(chainID string, sequence uint64) []byte {
	return entryKey(chainID, ":out", sequence)
}

// InKey is the key of the receipt for a packet from chainID.
func InKey(chainID string, sequence uint64) []byte {
	return entryKey(chainID, ":in", sequence)
}

// ConnectionKey is the key of the Connection with chainID.
func ConnectionKey(chainID string) []byte {
	return append(append([]byte{}, ConnectionsPrefix...), chainID...)
}

// CourierKey is the key of the Courier of the batch from chainID that ends at last.
func CourierKey(chainID string, last uint64) []byte {
	key := append(append([]byte{}, CouriersPrefix...), chainID...)
	return binary.BigEndian.AppendUint64(append(key, 0), last)
}

func entryKey(chainID, queue string, sequence uint64) []byte {
	key := make([]byte, 0, len("ibc:")+len(chainID)+len(queue)+8)
	key = append(append(append(key, "ibc:"...), chainID...), queue...)
	return binary.BigEndian.AppendUint64(key, sequence)
}
