// Package types holds the messages, errors and names of x/ordering.
package types

import "cosmossdk.io/collections"

const (
	// ModuleName is the module's name, and that of its store and its role.
	ModuleName = "ordering"

	// MaxPayloads bounds the payloads of one MsgSubmit, over all its batches.
	MaxPayloads = 2000
	// MaxMembers bounds an inbox's current members.
	MaxMembers = 512
	// FullInboxBytes fills an inbox's log, which then takes only revocations.
	FullInboxBytes = 320 << 10
	// MaxInboxBytes bounds those too. The XMTP SDK reads the logs of 50 inboxes in one answer of 24 MiB.
	MaxInboxBytes = 480 << 10
	// MaxPageEntries bounds the entries of a page, and the identifiers of one lookup.
	MaxPageEntries = 1000
	// MaxPageBytes ends a page, which then fits gRPC's default limit of 4 MiB.
	MaxPageBytes = 3 << 20
	// MaxExpiredPerBlock bounds the commits that one block removes.
	MaxExpiredPerBlock = 1000
	// MaxExpiredBytesPerBlock ends a block's removals early.
	MaxExpiredBytesPerBlock = 8 << 20
)

// Store prefixes.
var (
	ParamsPrefix      = collections.NewPrefix(0)
	LogsPrefix        = collections.NewPrefix(1)
	EntriesPrefix     = collections.NewPrefix(2)
	TopicsPrefix      = collections.NewPrefix(3)
	DigestsPrefix     = collections.NewPrefix(4)
	InboxesPrefix     = collections.NewPrefix(5)
	SignaturesPrefix  = collections.NewPrefix(6)
	LinksPrefix       = collections.NewPrefix(7)
	MembershipsPrefix = collections.NewPrefix(8)
	InboxBytesPrefix  = collections.NewPrefix(9)
	PagesPrefix       = collections.NewPrefix(10)
)

// InboxWeight is what an update counts towards its inbox's bytes, with all that a node adds to serve it.
func InboxWeight(clientEnvelope []byte) uint64 { return uint64(len(clientEnvelope)) + 256 }

// EntryKeyCodec encodes the kind and sequence of an entry.
var EntryKeyCodec = collections.PairKeyCodec(collections.Int32Key, collections.Uint64Key)

// EntryKey returns where the module's store keeps an encoded Entry, for proofs.
func EntryKey(kind Kind, sequence uint64) ([]byte, error) {
	return collections.EncodeKeyWithPrefix(EntriesPrefix, EntryKeyCodec, collections.Join(int32(kind), sequence))
}
