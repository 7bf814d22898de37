package chaindb

import (
	"errors"

	"github.com/cockroachdb/pebble"
)

// IAVL writes each tree by itself, in batches of 100 kB, and its pruning leaves
// the last of them unwritten. A stop between two leaves a version that cannot be
// loaded. So the database holds back every write of a commit, shows them to all
// readers meanwhile, and gives them to Pebble as one batch.

// held is what has been written since a call of atomically began.
type held struct {
	writes *pebble.Batch
	// values has each key's last value, and nil for one that was deleted.
	values map[string][]byte
	// batches were added to, and may not have been written.
	batches []*batch
}

// Commit runs save, which stores a block's state, and puts all that it wrote on
// disk at once. If save fails or panics, none of it is kept.
func (db *DB) Commit(save func() error) error {
	whole := func() error {
		if err := save(); err != nil {
			return err
		}
		latest, err := db.Get(latestKey)
		if err != nil {
			return err
		}
		return db.Set(wholeKey, latest)
	}
	// The first block holds all of genesis, and is not held back: Open clears a database that has no height.
	if db.Height() == 0 {
		return whole()
	}
	return db.atomically(pebble.Sync, whole)
}

// atomically is for the database's only writer. Any goroutine may read meanwhile.
func (db *DB) atomically(wait *pebble.WriteOptions, write func() error) error {
	h := &held{writes: new(pebble.Batch), values: map[string][]byte{}}
	db.hold(h)
	defer db.hold(nil)
	if err := write(); err != nil {
		return err
	}
	for _, b := range h.batches {
		if err := b.flush(wait); err != nil {
			return err
		}
	}
	return db.apply(h.writes, wait)
}

func (db *DB) hold(h *held) {
	db.mu.Lock()
	defer db.mu.Unlock()
	db.held = h
}

func (db *DB) holding() *held {
	db.mu.RLock()
	defer db.mu.RUnlock()
	return db.held
}

// apply gives writes to Pebble.
func (db *DB) apply(writes *pebble.Batch, wait *pebble.WriteOptions) error {
	db.mu.RLock()
	defer db.mu.RUnlock()
	if db.closed {
		return pebble.ErrClosed
	}
	// Pebble sizes a batch for its memory table only if it made the batch.
	own := db.pebble.NewBatch()
	defer own.Close()
	if err := own.Apply(writes, nil); err != nil {
		return err
	}
	return own.Commit(wait)
}

// add holds writes back, and shows them to readers all at once.
func (db *DB) add(h *held, writes *pebble.Batch) error {
	db.mu.Lock()
	defer db.mu.Unlock()
	for reader := writes.Reader(); ; {
		kind, key, value, ok, err := reader.Next()
		if !ok {
			return errors.Join(err, h.writes.Apply(writes, nil))
		}
		if kind == pebble.InternalKeyKindSet && value == nil {
			value = []byte{}
		}
		h.values[string(key)] = value
	}
}

var errBatchClosed = errors.New("the batch has been written or closed")

type batch struct {
	db *DB
	// writes is nil once the batch is closed.
	writes *pebble.Batch
	// in is the held writes that list this batch.
	in *held
}

func (db *DB) newBatch() *batch { return &batch{db: db, writes: new(pebble.Batch)} }

func (b *batch) Set(key, value []byte) error {
	if value == nil {
		return errNilValue
	}
	if err := b.prepare(key); err != nil {
		return err
	}
	return b.writes.Set(key, value, nil)
}

func (b *batch) Delete(key []byte) error {
	if err := b.prepare(key); err != nil {
		return err
	}
	return b.writes.Delete(key, nil)
}

func (b *batch) prepare(key []byte) error {
	if len(key) == 0 {
		return errEmptyKey
	}
	if b.writes == nil {
		return errBatchClosed
	}
	if h := b.db.holding(); h != nil && h != b.in {
		b.in, h.batches = h, append(h.batches, b)
	}
	return nil
}

func (b *batch) Write() error     { return b.write(pebble.NoSync) }
func (b *batch) WriteSync() error { return b.write(pebble.Sync) }

func (b *batch) write(wait *pebble.WriteOptions) error {
	if b.writes == nil {
		return errBatchClosed
	}
	return errors.Join(b.flush(wait), b.Close())
}

// flush writes what the batch has, and leaves it open.
func (b *batch) flush(wait *pebble.WriteOptions) error {
	writes := b.writes
	if writes == nil || writes.Empty() {
		return nil
	}
	b.writes = new(pebble.Batch)
	if h := b.db.holding(); h != nil {
		return b.db.add(h, writes)
	}
	return b.db.apply(writes, wait)
}

func (b *batch) Close() error {
	b.writes, b.in = nil, nil
	return nil
}

// GetByteSize tells IAVL when to flush. Within a commit it need not, and a query
// then never falls between the two writes with which pruning moves a root.
func (b *batch) GetByteSize() (int, error) {
	switch {
	case b.writes == nil:
		return 0, errBatchClosed
	case b.db.holding() != nil:
		return 0, nil
	}
	return b.writes.Len(), nil
}
