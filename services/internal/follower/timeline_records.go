package follower

import (
	"context"
	"encoding/binary"
	"errors"

	"github.com/missive-zone/missive/services/node/store"
)

// A timeline's records point into the logs. Integers are big-endian, and a topic follows its length.
const (
	// prefixRow, a topic and a position map to a place.
	prefixRow = "timeline/r"
	// prefixHead and a topic map to a timelineHead.
	prefixHead = "timeline/h"
	// prefixOrdered, a group and a sequence id of the chain, highest first, map to a position.
	prefixOrdered = "timeline/o"
	// prefixContent and the hash of a topic and payload say that those have a position.
	prefixContent = "timeline/c"
	// prefixJournal and a position map to the entries of the write that ended there.
	prefixJournal = "timeline/j"
)

// journalRecords is how many of those are read at once.
const journalRecords = 64

var (
	keyTimeline        = []byte("timeline/state")
	errDamagedTimeline = errors.New("a record of the timeline is damaged: empty the store, and it is rebuilt from the nodes")
)

// timelineState is the record under keyTimeline.
type timelineState struct {
	// Born is below every position, and Last is the highest.
	Born uint64 `json:"born"`
	Last uint64 `json:"last"`
	// Inherited is the last commit that clients can have read from an earlier store.
	Inherited uint64 `json:"inherited"`
}

// place is a row without its envelope. Its fields are its encoding.
type place struct {
	// Previous is the position of the topic's row before it, or 0.
	Position, Previous uint64
	CreatedNS          int64
	Log                uint32
	Sequence           uint64
	Size               uint32
	Commit             bool
}

func (p *place) row(topic, bytes []byte) Row {
	r := Row{ID: p.Position, CreatedNS: p.CreatedNS, Topic: topic, Bytes: bytes, Position: p.Position}
	if p.Commit {
		r.ID = p.Sequence
	}
	return r
}

// timelineHead is the end of a topic. Its fields are its encoding.
type timelineHead struct {
	Last place
	// Ordered is the sequence id of the last commit or proposal, and OrderedAt its position.
	Ordered, OrderedAt uint64
}

// journalEntry is all that is needed to find a row's records.
type journalEntry struct {
	place
	content store.Digest
	topic   []byte
}

func (e journalEntry) appendTo(b []byte) []byte {
	return appendTopic(append(appendFixed(b, &e.place), e.content[:]...), e.topic)
}

func decodeJournal(b []byte) (entries []journalEntry, err error) {
	for len(b) > 0 {
		var e journalEntry
		size, err := binary.Decode(b, binary.BigEndian, &e.place)
		if size += len(e.content); err != nil || len(b) <= size || len(b) <= size+int(b[size]) {
			return nil, errDamagedTimeline
		}
		end := size + 1 + int(b[size])
		e.content, e.topic = store.Digest(b[size-len(e.content):]), b[size+1:end:end]
		entries, b = append(entries, e), b[end:]
	}
	return entries, nil
}

func appendTopic(b, topic []byte) []byte { return append(append(b, byte(len(topic))), topic...) }

func topicKey(prefix string, topic []byte) []byte {
	return appendTopic(append(make([]byte, 0, len(prefix)+1+len(topic)+8), prefix...), topic)
}

func headKey(topic []byte) []byte { return topicKey(prefixHead, topic) }

func rowKey(topic []byte, position uint64) []byte {
	return binary.BigEndian.AppendUint64(topicKey(prefixRow, topic), position)
}

func orderedKey(topic []byte, sequence uint64) []byte {
	return binary.BigEndian.AppendUint64(topicKey(prefixOrdered, topic), ^sequence)
}

func contentKey(content store.Digest) []byte { return append([]byte(prefixContent), content[:]...) }

func journalKey(position uint64) []byte {
	return binary.BigEndian.AppendUint64([]byte(prefixJournal), position)
}

// above returns the least key that is greater than the given one.
func above(key []byte) []byte { return append(key, 0) }

func appendFixed(b []byte, value any) []byte {
	b, _ = binary.Append(b, binary.BigEndian, value) // It fails only for a type of no fixed size.
	return b
}

func decodeFixed(b []byte, value any) error {
	if size, err := binary.Decode(b, binary.BigEndian, value); err != nil || size != len(b) {
		return errDamagedTimeline
	}
	return nil
}

// readFixed reports whether the record exists.
func readFixed(ctx context.Context, records store.Records, key []byte, value any) (bool, error) {
	b, err := records.Get(ctx, key)
	if errors.Is(err, store.ErrNotFound) {
		return false, nil
	}
	if err != nil {
		return false, err
	}
	return true, decodeFixed(b, value)
}

func (t *Timeline) getMany(ctx context.Context, keys [][]byte) (map[string][]byte, error) {
	pairs, err := t.Store.GetMany(ctx, keys)
	found := make(map[string][]byte, len(keys))
	for _, p := range pairs {
		found[string(p.Key)] = p.Value
	}
	return found, err
}

// heads returns one for each topic, which is zero if the topic is empty.
func (t *Timeline) heads(ctx context.Context, topics [][]byte) ([]timelineHead, error) {
	keys, heads := make([][]byte, len(topics)), make([]timelineHead, len(topics))
	for i, topic := range topics {
		keys[i] = headKey(topic)
	}
	found, err := t.getMany(ctx, keys)
	for i := 0; i < len(keys) && err == nil; i++ {
		if value, exists := found[string(keys[i])]; exists {
			err = decodeFixed(value, &heads[i])
		}
	}
	return heads, err
}
