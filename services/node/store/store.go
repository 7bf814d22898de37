// Package store defines what a broadcast node needs from its storage: one log
// of envelopes per originator (XIP-49 §3.2.2), read by topic or by originator.
//
// Several servers may share one store and act as one node, so the store owns
// everything they must agree on: sequence ids, the order of a page, and the
// news that an envelope has arrived. Package storetest checks an implementation
// against the contract described here.
package store

import (
	"context"
	"errors"
	"fmt"
)

// MaxTopicBytes is the longest topic that a store must hold.
const MaxTopicBytes = 255

// Errors that every implementation reports in the same way.
var (
	// ErrNotFound means that a key has no value.
	ErrNotFound = errors.New("not found")
	// ErrClosed means that the store was closed.
	ErrClosed = errors.New("the store is closed")
	// ErrFull means that a write was refused for lack of space. Nothing was written.
	ErrFull = errors.New("the store is out of disk space")
	// ErrUnavailable means that a database is out of reach, or confirms no commit.
	// A write that fails with it may still take effect, as a whole.
	ErrUnavailable = errors.New("the database is unavailable")
	// ErrNewerFormat means that a later release wrote the data.
	ErrNewerFormat = errors.New("the data was written by a newer release")
	// ErrRepeated means that another server has stored an envelope with one of
	// the same digests. Nothing was written.
	ErrRepeated = errors.New("another server has originated the same payer envelope")
	// ErrInvalid means that the caller broke the contract. Nothing was written.
	ErrInvalid = errors.New("invalid use of the store")
)

// Cursor maps an originator to the highest sequence id seen from it. A missing
// originator counts as 0.
type Cursor = map[uint32]uint64

// Digest names what a payer signed. A node gives one to each envelope that is
// billed, so that a repeat is not charged again.
type Digest [16]byte

// Envelope is a serialized originator envelope with the fields that a node
// needs without decoding it. The slices are shared: nobody may change them once
// they have been given to a store or returned by one.
type Envelope struct {
	Originator uint32
	Sequence   uint64
	// TimeNS is the originator's timestamp.
	TimeNS int64
	// Rank is the envelope's place in arrival order. The store sets it; see Rank.
	Rank int64
	// Expiry is the Unix second from which it may be pruned, or 0 for never,
	// short of Expiry.LapsedThrough.
	Expiry int64
	// Fee is what the payer owes for it, in fee units.
	Fee uint64
	// Size is the length of the client envelope, from which Fee follows, and
	// RetentionDays what the payer asked for.
	Size, RetentionDays uint32
	// Digest, unless it is zero, is a name by which Find returns the envelope.
	// A store does not hand it back: it is zero in every envelope that is read.
	Digest Digest
	// Payer is the payer's address, or empty when there is none.
	Payer []byte
	Topic []byte
	Bytes []byte
}

// Validate checks what every store assumes of an envelope.
func (e *Envelope) Validate() error {
	switch {
	case e.Sequence == 0:
		return fmt.Errorf("%w: sequence ids start at 1", ErrInvalid)
	case len(e.Topic) > MaxTopicBytes:
		return fmt.Errorf("%w: a topic of %d bytes, the limit is %d", ErrInvalid, len(e.Topic), MaxTopicBytes)
	case len(e.Payer) > 255:
		return fmt.Errorf("%w: a payer address of %d bytes", ErrInvalid, len(e.Payer))
	}
	return nil
}

// CheckBuilt checks that envelopes continue originator's log from head.
func CheckBuilt(originator uint32, head Head, envelopes []Envelope) error {
	for i := range envelopes {
		e, want := &envelopes[i], head.Sequence+1+uint64(i)
		if e.Originator != originator || e.Sequence != want {
			return fmt.Errorf("%w: built envelope %d:%d, expected %d:%d", ErrInvalid, e.Originator, e.Sequence, originator, want)
		}
		if err := e.Validate(); err != nil {
			return err
		}
	}
	return nil
}

// CheckAppend checks the argument of Append, and returns where it ends in each log.
func CheckAppend(envelopes []Envelope) (last Cursor, err error) {
	last = Cursor{}
	for i := range envelopes {
		e := &envelopes[i]
		if err := e.Validate(); err != nil {
			return nil, err
		}
		if e.Sequence <= last[e.Originator] {
			return nil, fmt.Errorf("%w: envelope %d:%d follows %d", ErrInvalid, e.Originator, e.Sequence, last[e.Originator])
		}
		last[e.Originator] = e.Sequence
	}
	return last, nil
}

// Head is the end of one originator's log. The zero value is an empty log.
type Head struct {
	Sequence uint64
	TimeNS   int64
	Rank     int64
}

// BuildFunc returns the envelopes that follow head, numbered consecutively
// from head.Sequence+1.
type BuildFunc func(head Head) ([]Envelope, error)

// Expiry selects envelopes to prune.
type Expiry struct {
	// Now is the current Unix second.
	Now int64
	// HorizonNS is the start of the retention period. An envelope is pruned
	// only if the next one in its log is stamped no later than this, so that a
	// peer can tell an expired gap from an omission (XIP-49 §3.2.4).
	HorizonNS int64
	// Limit bounds the envelopes that one step examines.
	Limit int
	// Remember, unless it is 0, is a log in which an envelope with a fee and a
	// digest leaves an empty record under SpentKey, in the write that removes it.
	Remember uint32
	// In LapsedLog, the envelopes up to LapsedThrough that have no expiry count as expired.
	LapsedLog     uint32
	LapsedThrough uint64
}

// SpentPrefix and a digest make the key of a record which says that what a payer signed has been paid for.
const SpentPrefix = "node/spent/"

// SpentKey returns that key.
func SpentKey(d Digest) []byte { return append([]byte(SpentPrefix), d[:]...) }

// Store holds a node's data. All methods are safe for concurrent use.
//
// An envelope that extends a log becomes visible, to readers and to watchers,
// only once it is durable, and only after every earlier one of that log.
type Store interface {
	KV

	// Originate extends a log under the store's control. It calls build once,
	// while nobody else can extend that log, then stores the result atomically
	// and returns when it is durable. If build fails, no sequence id is used.
	// A store that servers share fails with ErrRepeated if the log already has
	// one of the digests, which no server can rule out by itself.
	Originate(ctx context.Context, originator uint32, build BuildFunc) error

	// Append atomically stores envelopes that were numbered elsewhere, and
	// returns when they are durable. Each originator's envelopes must be in
	// rising order. Gaps are allowed, and may be filled by a later call. An
	// envelope whose sequence id is taken is skipped: the first one stays.
	Append(ctx context.Context, envelopes []Envelope) error

	// Query returns the first page of what q selects, read at one instant.
	Query(ctx context.Context, q Query) (Page, error)

	// Latest returns each originator's last envelope on a topic, in arrival order.
	Latest(ctx context.Context, topic []byte) ([]Envelope, error)

	// Find returns the envelopes of a log that were stored with the given
	// digests and are still there. Several that share one must have been stored
	// in order of time, and it returns the last.
	Find(ctx context.Context, originator uint32, digests []Digest) (map[Digest]Envelope, error)

	// Heads returns the end of every log that is not empty.
	Heads(ctx context.Context) (map[uint32]Head, error)

	// Watch calls fn with every envelope that extends a log from now on,
	// whichever server wrote it, after it has become visible. Calls do not
	// overlap, and each log is reported in order. An envelope that fills a gap
	// is not reported. fn must be quick and must not call the store. After stop
	// has returned, fn is not called again.
	Watch(fn func([]Envelope)) (stop func())

	// Prune does one bounded step of removing expired envelopes and giving
	// their space back. more is false once a whole pass has ended. The last
	// envelope of a log is never removed.
	Prune(ctx context.Context, expiry Expiry) (removed int, more bool, err error)

	// Close waits for calls in progress and releases the store.
	Close() error
}

// KV is a small durable map for the node's other records. Each user keeps to
// its own key prefix, such as "billing/".
type KV interface {
	// Get returns a key's value, or ErrNotFound.
	Get(ctx context.Context, key []byte) ([]byte, error)

	// Scan returns up to limit pairs with start <= key < end, in byte order.
	// A nil end means no upper bound. limit must be positive.
	Scan(ctx context.Context, start, end []byte, limit int) ([]Pair, error)

	// Write applies the changes atomically, in order, and returns when they
	// are durable. A pair with a nil Value deletes its key.
	Write(ctx context.Context, changes ...Pair) error
}

// Pair is a key with its value.
type Pair struct {
	Key, Value []byte
}

// PrefixEnd returns the end for a Scan of every key that starts with prefix.
func PrefixEnd(prefix []byte) []byte {
	for i := len(prefix) - 1; i >= 0; i-- {
		if prefix[i] != 0xff {
			return append(prefix[:i:i], prefix[i]+1)
		}
	}
	return nil
}
