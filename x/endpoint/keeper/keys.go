package keeper

import (
	"encoding/binary"
	"slices"

	"cosmossdk.io/collections"
	collcodec "cosmossdk.io/collections/codec"

	"github.com/missive-zone/missive/pkg/endpoint/packet"
	"github.com/missive-zone/missive/x/endpoint/types"
)

// Every number in a key, or in the value of a channel, has a fixed width. Keys
// therefore sort by nonce, and an operation's gas does not depend on the nonce.

const (
	wordSize = 32
	pathSize = 2 * (4 + wordSize)
)

// numberPair is two numbers stored as 16 bytes.
type numberPair = collections.Pair[uint64, uint64]

var numberPairValue = collcodec.KeyToValueCodec(collections.PairKeyCodec(collections.Uint64Key, collections.Uint64Key))

func be32(n uint32) []byte { return binary.BigEndian.AppendUint32(nil, n) }
func be64(n uint64) []byte { return binary.BigEndian.AppendUint64(nil, n) }

// trailingNumber reads the nonce, id or revision that ends a key.
func trailingNumber(key []byte) uint64 { return binary.BigEndian.Uint64(key[len(key)-8:]) }

func pathKey(p packet.Path) []byte { return types.PathKey(p) }

func pathFromKey(key []byte) packet.Path {
	const half = pathSize / 2
	return packet.Path{
		SrcEID: binary.BigEndian.Uint32(key), Sender: packet.Address(key[4:]),
		DstEID: binary.BigEndian.Uint32(key[half:]), Receiver: packet.Address(key[half+4:]),
	}
}

func nonceKey(p packet.Path, nonce uint64) []byte { return append(pathKey(p), be64(nonce)...) }

func appKey(app packet.Address, eid uint32) []byte { return slices.Concat(app[:], be32(eid)) }

func revisionKey(eid uint32, revision uint64) []byte { return append(be32(eid), be64(revision)...) }

func inboxKey(app packet.Address, id uint64) []byte { return slices.Concat(app[:], be64(id)) }

func nameKey(name string) []byte { return append([]byte{byte(len(name))}, name...) }

func configKey(library string, side types.Side, app packet.Address, eid uint32) []byte {
	return slices.Concat(nameKey(library), []byte{byte(side)}, appKey(app, eid))
}

// attestationPrefix puts the DVN before the payload hash, so that a query can
// read what the listed DVNs said without meeting what strangers did.
func attestationPrefix(library string, headerHash packet.Hash, dvn packet.Address) []byte {
	return slices.Concat(nameKey(library), headerHash[:], dvn[:])
}

func attestationKey(library string, headerHash packet.Hash, dvn packet.Address, payloadHash packet.Hash) []byte {
	return append(attestationPrefix(library, headerHash, dvn), payloadHash[:]...)
}

func attestationFromKey(key []byte, confirmations uint64) types.Attestation {
	library, rest := key[1:1+key[0]], key[1+key[0]:]
	return types.Attestation{
		Library: string(library), HeaderHash: packet.Hash(rest).String(),
		Dvn: types.FormatAddress(packet.Address(rest[wordSize:])), PayloadHash: packet.Hash(rest[2*wordSize:]).String(),
		Confirmations: confirmations,
	}
}

// composePrefix is all of a compose's key but its target.
func composePrefix(id types.ComposeID) []byte {
	return binary.BigEndian.AppendUint16(slices.Concat(id.From[:], id.GUID[:]), id.Index)
}

func composeKey(id types.ComposeID) []byte { return append(composePrefix(id), id.To[:]...) }

func composeFromKey(key []byte) types.ComposeID {
	return types.ComposeID{
		From: packet.Address(key), GUID: packet.Hash(key[wordSize:]),
		Index: binary.BigEndian.Uint16(key[2*wordSize:]), To: packet.Address(key[2*wordSize+2:]),
	}
}

func withPrefix(prefix []byte) collections.Ranger[[]byte] {
	return new(collections.Range[[]byte]).Prefix(prefix)
}

// numberedAfter ranges over the keys that are prefix and then a number above after.
func numberedAfter(prefix []byte, after uint64) collections.Ranger[[]byte] {
	return new(collections.Range[[]byte]).
		StartExclusive(slices.Concat(prefix, be64(after))).
		EndInclusive(slices.Concat(prefix, be64(^uint64(0))))
}
