package pebblestore

import (
	"bytes"
	"context"
	"log/slog"
	"slices"
	"time"
)

const (
	// tablesPerStep bounds the compaction that one step asks for.
	tablesPerStep = 16

	// Writes are quiet when no more than quietBytes come in a quietPeriod.
	quietPeriod = 250 * time.Millisecond
	quietBytes  = 16 << 10
	// Levels are merged once the upper ones hold flattenBytes, and that fraction
	// of everything, which bounds how often a byte is rewritten.
	flattenBytes = 8 << 20
	flattenShare = 8
)

// planCompaction empties the memtables, and splits all keys into ranges to compact one by one.
func (s *Store) planCompaction() (bounds [][]byte, err error) {
	if err := s.db.Flush(); err != nil {
		return nil, err
	}
	levels, err := s.db.SSTables()
	if err != nil {
		return nil, err
	}
	var starts [][]byte
	for _, table := range slices.Concat(levels...) {
		starts = append(starts, bytes.Clone(table.Smallest.UserKey))
	}
	slices.SortFunc(starts, bytes.Compare)
	starts = slices.CompactFunc(starts, bytes.Equal)
	bounds = [][]byte{{0}}
	for i := tablesPerStep; i < len(starts); i += tablesPerStep {
		bounds = append(bounds, starts[i])
	}
	return append(bounds, []byte{0xff}), nil
}

// flattenWhenQuiet merges the levels after a burst of writes, such as a catch-up.
// A burst spreads each topic over all of them, and a query seeks in every one.
// Pebble would leave them so until further writes pushed them down.
func (s *Store) flattenWhenQuiet(ctx context.Context, log *slog.Logger) {
	s.noteWrite(0) // An earlier run may have left them scattered.
	for {
		select {
		case <-s.wrote:
		case <-ctx.Done():
			return
		}
		quiet := s.watchWrites()
		select {
		case <-time.After(quietPeriod):
		case <-ctx.Done():
			return
		}
		if !quiet() || !s.isScattered() {
			continue
		}
		s.noteWrite(0) // Look again, until they are merged.
		if s.Writable() != nil {
			continue
		}
		bounds, err := s.planCompaction()
		for ; err == nil && len(bounds) > 1 && ctx.Err() == nil && quiet() && s.Writable() == nil; bounds = bounds[1:] {
			err = s.db.Compact(bounds[0], bounds[1], false)
		}
		if err != nil {
			log.Warn("cannot compact the store", "error", err)
			return
		}
	}
}

// noteWrite counts a batch, and wakes flattenWhenQuiet.
func (s *Store) noteWrite(bytes int) {
	s.written.Add(int64(bytes))
	select {
	case s.wrote <- struct{}{}:
	default:
	}
}

// watchWrites returns a test of whether writes have been quiet since this call.
func (s *Store) watchWrites() (quiet func() bool) {
	start, before := time.Now(), s.written.Load()
	return func() bool { return s.written.Load()-before <= quietBytes*int64(time.Since(start)/quietPeriod) }
}

func (s *Store) isScattered() bool {
	m := s.db.Metrics()
	upper := int64(m.WAL.Size)
	for _, level := range m.Levels[:len(m.Levels)-1] {
		upper += level.Size
	}
	return upper >= flattenBytes && upper >= (upper+m.Levels[len(m.Levels)-1].Size)/flattenShare
}
