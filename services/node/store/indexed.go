package store

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
)

// Indexed is a Store that can show its logs as they stood at a cursor, and keep
// records that are derived from them.
type Indexed interface {
	Store

	// QueryUntil is Query as if each log ended where until says. A log that
	// until does not name is empty.
	QueryUntil(ctx context.Context, q Query, until Cursor) (Page, error)

	// LatestUntil is Latest with the same bound.
	LatestUntil(ctx context.Context, topic []byte, until Cursor) ([]Envelope, error)

	// GetMany returns the records that exist under the keys, in any order.
	GetMany(ctx context.Context, keys [][]byte) ([]Pair, error)
	// Update calls change once, while no other Update with that name runs on
	// any server, and then writes what it returns as KV.Write does. Change sees
	// all that earlier updates wrote. It must read through records, and not
	// call the store. If it fails, nothing is written. Once Update has succeeded,
	// what change read is as durable as what it wrote.
	Update(ctx context.Context, name string, change func(records Records) ([]Pair, error)) error
}

// Deferring is a store that can let envelopes share the fsync of the write after them.
type Deferring interface {
	// AppendUnsynced is Append, except that a crash can take the envelopes until
	// Sync or any write of a record has succeeded. It takes no earlier ones.
	AppendUnsynced(ctx context.Context, envelopes []Envelope) error
	// Sync makes all that was appended durable.
	Sync(ctx context.Context) error
}

// Records is the reading half of KV.
type Records interface {
	Get(ctx context.Context, key []byte) ([]byte, error)
	Scan(ctx context.Context, start, end []byte, limit int) ([]Pair, error)
}

// Snapshot is a store as it stood at one instant.
type Snapshot interface {
	Records
	Heads(ctx context.Context) (map[uint32]Head, error)
	Query(ctx context.Context, q Query) (Page, error)
	Close() error
}

// Index is a set of records, with a cursor that says how much of the logs they
// cover. Its name is the key of that cursor.
type Index string

// Cursor returns how far the index has come, and false if it was never extended.
func (x Index) Cursor(ctx context.Context, records Records) (at Cursor, found bool, err error) {
	at = Cursor{}
	data, err := records.Get(ctx, []byte(x))
	if errors.Is(err, ErrNotFound) {
		return at, false, nil
	}
	if err == nil {
		err = json.Unmarshal(data, &at)
	}
	if err != nil {
		return nil, false, fmt.Errorf("read %s from the store: %w", x, err)
	}
	return at, true, nil
}

// Extend moves the cursor up to to, and never back. In the same write it stores
// what derive returns for the envelopes in between, so each is indexed once,
// whichever server comes first and whenever it crashes. Derive may be nil.
func (x Index) Extend(ctx context.Context, s Indexed, to Cursor, derive func(records Records, from Cursor) ([]Pair, error)) error {
	return s.Update(ctx, string(x), func(records Records) (changes []Pair, err error) {
		at, _, err := x.Cursor(ctx, records)
		if err == nil && derive != nil {
			changes, err = derive(records, at)
		}
		if err != nil {
			return nil, err
		}
		for originator, sequence := range to {
			at[originator] = max(at[originator], sequence)
		}
		data, err := json.Marshal(at)
		return append(changes, Pair{Key: []byte(x), Value: data}), err
	})
}
