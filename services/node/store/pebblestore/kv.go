package pebblestore

import (
	"bytes"
	"context"
	"fmt"
	"sync"

	"github.com/cockroachdb/pebble"

	"github.com/missive-zone/missive/services/node/store"
)

// Get implements store.KV.
func (s *Store) Get(ctx context.Context, key []byte) ([]byte, error) {
	if err := s.enter(ctx); err != nil {
		return nil, err
	}
	defer s.leave()
	return s.get(kvKey(key))
}

// GetMany implements store.Indexed.
func (s *Store) GetMany(ctx context.Context, keys [][]byte) (found []store.Pair, err error) {
	err = s.lookUp(ctx, len(keys),
		func(i int, buf []byte) []byte { return append(append(buf, prefixKV), keys[i]...) },
		func(i int, value []byte) error {
			found = append(found, store.Pair{Key: keys[i], Value: append([]byte{}, value...)})
			return nil
		})
	return found, err
}

// Scan implements store.KV.
func (s *Store) Scan(ctx context.Context, start, end []byte, limit int) ([]store.Pair, error) {
	if limit <= 0 {
		return nil, fmt.Errorf("%w: a scan needs a positive limit", store.ErrInvalid)
	}
	if err := s.enter(ctx); err != nil {
		return nil, err
	}
	defer s.leave()
	upper := []byte{prefixKV + 1}
	if end != nil {
		if bytes.Compare(start, end) >= 0 {
			return nil, nil
		}
		upper = kvKey(end)
	}
	var pairs []store.Pair
	err := s.iterate(kvKey(start), upper, func(it *pebble.Iterator) error {
		for ok := it.First(); ok && len(pairs) < limit; ok = it.Next() {
			pairs = append(pairs, store.Pair{Key: bytes.Clone(it.Key()[1:]), Value: append([]byte{}, it.Value()...)})
		}
		return nil
	})
	return pairs, err
}

// Write implements store.KV.
func (s *Store) Write(ctx context.Context, changes ...store.Pair) error {
	if err := s.enter(ctx); err != nil {
		return err
	}
	defer s.leave()
	err := s.Writable()
	batch := s.db.NewBatch()
	for i := 0; i < len(changes) && err == nil; i++ {
		if change := changes[i]; change.Value == nil {
			err = batch.Delete(kvKey(change.Key), nil)
		} else {
			err = batch.Set(kvKey(change.Key), change.Value, nil)
		}
	}
	if err != nil {
		return err
	}
	return s.write(batch)
}

// Update implements store.Indexed.
func (s *Store) Update(ctx context.Context, name string, change func(store.Records) ([]store.Pair, error)) error {
	held, _ := s.updating.LoadOrStore(name, new(sync.Mutex))
	lock := held.(*sync.Mutex)
	lock.Lock()
	defer lock.Unlock()
	changes, err := change(s)
	if err != nil {
		return err
	}
	return s.Write(ctx, changes...)
}
