package pebblestore

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/cockroachdb/pebble"

	"github.com/missive-zone/missive/services/node/store"
)

const (
	// reclaimShare sets when a pass ends by compacting: once pruned bytes are
	// this fraction of the tables. Expired envelopes are spread over all topics,
	// so that rewrites everything. Below it, ordinary compactions free the space.
	reclaimShare = 8
)

// prunePass is the progress of Prune. It is kept in memory: starting again is harmless.
type prunePass struct {
	// resume is the log key at which the sweep continues.
	resume []byte
	// garbage counts the bytes pruned since the last compaction.
	garbage uint64
	// bounds splits the key space that remains to be compacted.
	bounds [][]byte
}

// Prune implements store.Store.
func (s *Store) Prune(ctx context.Context, expiry store.Expiry) (removed int, more bool, err error) {
	if expiry.Limit <= 0 {
		return 0, false, fmt.Errorf("%w: pruning needs a positive limit", store.ErrInvalid)
	}
	if err := s.enter(ctx); err != nil {
		return 0, false, err
	}
	defer s.leave()
	s.pruning.Lock()
	defer s.pruning.Unlock()

	if bounds := s.pass.bounds; len(bounds) > 1 {
		s.pass.bounds = bounds[1:]
		return 0, len(bounds) > 2, s.db.Compact(bounds[0], bounds[1], false)
	}
	batch := s.db.NewBatch()
	var resume []byte
	err = s.iterate([]byte{prefixLog}, []byte{prefixLog + 1}, func(it *pebble.Iterator) error {
		removed, resume, err = s.sweep(it, expiry, batch)
		return err
	})
	if err != nil {
		return 0, false, err
	}
	if err := s.write(batch); err != nil {
		return 0, false, err
	}
	if s.pass.resume = resume; resume != nil {
		return removed, true, nil
	}
	err = s.planReclaim()
	return removed, len(s.pass.bounds) > 1, err
}

// sweep adds expired envelopes to batch, and returns the key at which the next
// step resumes, or nil at the end of the last log.
func (s *Store) sweep(it *pebble.Iterator, expiry store.Expiry, batch *pebble.Batch) (removed int, resume []byte, err error) {
	ok := it.SeekGE(s.pass.resume)
	for range expiry.Limit {
		if !ok {
			break
		}
		key := bytes.Clone(it.Key())
		e, size, err := decodeLogEntry(key, bytes.Clone(it.Value()))
		if err != nil {
			return 0, nil, err
		}
		if ok = it.Next(); !ok {
			break
		}
		next, _, err := decodeLogEntry(it.Key(), it.Value())
		switch {
		case err != nil:
			return 0, nil, err
		case next.Originator != e.Originator:
			// e ends its log.
		case next.Rank > expiry.HorizonNS:
			// The rest of this log arrived within the retention period.
			ok = it.SeekGE(append(logKey(nil, e.Originator, lastSequence), 0))
		case hasExpired(&e, expiry) && next.TimeNS <= expiry.HorizonNS:
			size += headerBytes + len(e.Payer)
			err := errors.Join(batch.Delete(key, nil), batch.DeleteSized(topicKey(nil, &e), uint32(size), nil))
			if e.Digest != (store.Digest{}) {
				err = errors.Join(err, s.forgetDigest(batch, &e))
				if e.Fee > 0 && e.Originator == expiry.Remember {
					err = errors.Join(err, batch.Set(kvKey(store.SpentKey(e.Digest)), nil, nil))
				}
			}
			if err != nil {
				return 0, nil, err
			}
			removed++
			s.pass.garbage += uint64(size)
		}
	}
	if !ok {
		return removed, nil, nil
	}
	return removed, bytes.Clone(it.Key()), nil
}

func hasExpired(e *store.Envelope, expiry store.Expiry) bool {
	if e.Expiry == 0 {
		return e.Originator == expiry.LapsedLog && e.Sequence <= expiry.LapsedThrough
	}
	return e.Expiry <= expiry.Now
}

// forgetDigest leaves the digest alone if a later envelope has taken it over.
func (s *Store) forgetDigest(batch *pebble.Batch, e *store.Envelope) error {
	key := digestKey(nil, e.Originator, e.Digest)
	value, closer, err := s.db.Get(key)
	if errors.Is(err, pebble.ErrNotFound) {
		return nil
	}
	if err != nil {
		return err
	}
	defer closer.Close()
	if !bytes.Equal(value, binary.BigEndian.AppendUint64(nil, e.Sequence)) {
		return nil
	}
	return batch.Delete(key, nil)
}

// planReclaim schedules a compaction of everything if enough has been pruned.
func (s *Store) planReclaim() error {
	if s.pass.garbage == 0 || s.pass.garbage < uint64(s.db.Metrics().Total().Size)/reclaimShare {
		return nil
	}
	bounds, err := s.planCompaction()
	if err == nil {
		s.pass.garbage, s.pass.bounds = 0, bounds
	}
	return err
}
