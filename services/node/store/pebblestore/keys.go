package pebblestore

import (
	"encoding/binary"
	"errors"
	"math"

	"github.com/missive-zone/missive/services/node/store"
)

// The layout, with integers in big-endian order:
//
//	d originator digest                          sequence
//	k key                                        value
//	l originator sequence                        header size digest topic
//	t topic-length topic originator sequence     header envelope
//	v                                            format version
//
// A header is rank, time, expiry and fee (8 bytes each), payer size and
// retention (4 each), then the payer with its length. Envelopes live under their
// topic, so the commonest read is one seek and a short run of neighbouring keys.
const (
	prefixDigest  = 'd'
	prefixKV      = 'k'
	prefixLog     = 'l'
	prefixTopic   = 't'
	prefixVersion = 'v'
)

const (
	idBytes      = 4 + 8
	headerBytes  = 4*8 + 2*4 + 1
	digestBytes  = len(store.Digest{})
	lastSequence = math.MaxUint64
)

var errDamaged = errors.New("a stored record is damaged")

// filteredBytes returns how much of a key goes into the tables' Bloom filters,
// which makes it part of the format. With the topic alone there, a query skips
// the tables that lack its topic.
func filteredBytes(key []byte) int {
	if len(key) > 1 && key[0] == prefixTopic {
		return min(len(key), 2+int(key[1]))
	}
	return len(key)
}

func appendID(key []byte, originator uint32, sequence uint64) []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint32(key, originator), sequence)
}

// decodeID reads the originator and sequence id that end a log or topic key.
func decodeID(key []byte) (originator uint32, sequence uint64, err error) {
	if len(key) <= idBytes {
		return 0, 0, errDamaged
	}
	id := key[len(key)-idBytes:]
	return binary.BigEndian.Uint32(id), binary.BigEndian.Uint64(id[4:]), nil
}

func logKey(buf []byte, originator uint32, sequence uint64) []byte {
	return appendID(append(buf[:0], prefixLog), originator, sequence)
}

func topicPrefix(buf, topic []byte) []byte {
	return append(append(buf[:0], prefixTopic, byte(len(topic))), topic...)
}

func topicKey(buf []byte, e *store.Envelope) []byte {
	return appendID(topicPrefix(buf, e.Topic), e.Originator, e.Sequence)
}

func digestKey(buf []byte, originator uint32, digest store.Digest) []byte {
	return append(binary.BigEndian.AppendUint32(append(buf[:0], prefixDigest), originator), digest[:]...)
}

func kvKey(key []byte) []byte {
	return append([]byte{prefixKV}, key...)
}

func appendHeader(buf []byte, e *store.Envelope) []byte {
	for _, field := range [...]uint64{uint64(e.Rank), uint64(e.TimeNS), uint64(e.Expiry), e.Fee} {
		buf = binary.BigEndian.AppendUint64(buf, field)
	}
	buf = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(buf, e.Size), e.RetentionDays)
	return append(append(buf, byte(len(e.Payer))), e.Payer...)
}

// decodeEntry reads a key and the header of its value, and returns what
// follows the header. The results alias value.
func decodeEntry(key, value []byte) (e store.Envelope, rest []byte, err error) {
	if e.Originator, e.Sequence, err = decodeID(key); err != nil {
		return e, nil, err
	}
	if len(value) < headerBytes {
		return e, nil, errDamaged
	}
	end := headerBytes + int(value[headerBytes-1])
	if len(value) < end {
		return e, nil, errDamaged
	}
	e.Rank = int64(binary.BigEndian.Uint64(value))
	e.TimeNS = int64(binary.BigEndian.Uint64(value[8:]))
	e.Expiry = int64(binary.BigEndian.Uint64(value[16:]))
	e.Fee = binary.BigEndian.Uint64(value[24:])
	e.Size, e.RetentionDays = binary.BigEndian.Uint32(value[32:]), binary.BigEndian.Uint32(value[36:])
	if end > headerBytes {
		e.Payer = value[headerBytes:end:end]
	}
	return e, value[end:], nil
}

// decodeLogEntry returns an envelope without its bytes, and their size.
func decodeLogEntry(key, value []byte) (store.Envelope, int, error) {
	e, rest, err := decodeEntry(key, value)
	if err != nil || len(rest) < 4+digestBytes {
		return e, 0, errDamaged
	}
	e.Digest, e.Topic = store.Digest(rest[4:]), rest[4+digestBytes:]
	return e, int(binary.BigEndian.Uint32(rest)), nil
}

func headOf(e *store.Envelope) store.Head {
	return store.Head{Sequence: e.Sequence, TimeNS: e.TimeNS, Rank: e.Rank}
}
