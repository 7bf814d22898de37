package pebblestore

import (
	"context"
	"encoding/binary"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/cockroachdb/pebble"

	"github.com/missive-zone/missive/services/node/store"
)

// log is the write side of one originator's log. Its lock is released before
// the disk is waited for, so the next batch is built while this one syncs.
type log struct {
	sync.Mutex
	// head includes batches that are not durable yet.
	head store.Head
}

func (s *Store) log(originator uint32) *log {
	l, ok := s.logs.Load(originator)
	if !ok {
		l, _ = s.logs.LoadOrStore(originator, &log{})
	}
	return l.(*log)
}

// Originate implements store.Store.
func (s *Store) Originate(ctx context.Context, originator uint32, build store.BuildFunc) error {
	if err := s.enter(ctx); err != nil {
		return err
	}
	defer s.leave()
	c, err := s.originate(originator, build)
	if err != nil {
		return err
	}
	return s.finish(c)
}

func (s *Store) originate(originator uint32, build store.BuildFunc) (*commit, error) {
	if err := s.Writable(); err != nil {
		return nil, err
	}
	l := s.log(originator)
	l.Lock()
	defer l.Unlock()
	envelopes, err := build(l.head)
	if err != nil {
		return nil, err
	}
	if err := store.CheckBuilt(originator, l.head, envelopes); err != nil {
		return nil, err
	}
	return s.stage(envelopes, pebble.Sync)
}

// Append implements store.Store.
func (s *Store) Append(ctx context.Context, envelopes []store.Envelope) error {
	return s.append(ctx, envelopes, pebble.Sync)
}

// AppendUnsynced implements store.Deferring.
func (s *Store) AppendUnsynced(ctx context.Context, envelopes []store.Envelope) error {
	return s.append(ctx, envelopes, pebble.NoSync)
}

// Sync implements store.Deferring. Pebble has one log, so any synced batch takes the earlier ones with it.
func (s *Store) Sync(ctx context.Context) error {
	if err := s.enter(ctx); err != nil {
		return err
	}
	defer s.leave()
	batch := s.db.NewBatch()
	if err := batch.LogData(nil, nil); err != nil {
		return err
	}
	return s.write(batch)
}

func (s *Store) append(ctx context.Context, envelopes []store.Envelope, durability *pebble.WriteOptions) error {
	if err := s.enter(ctx); err != nil {
		return err
	}
	defer s.leave()
	c, err := s.stageCopies(envelopes, durability)
	if err != nil {
		return err
	}
	return s.finish(c)
}

func (s *Store) stageCopies(envelopes []store.Envelope, durability *pebble.WriteOptions) (*commit, error) {
	last, err := store.CheckAppend(envelopes)
	if err != nil {
		return nil, err
	}
	if err := s.Writable(); err != nil {
		return nil, err
	}
	for _, originator := range slices.Sorted(maps.Keys(last)) {
		l := s.log(originator)
		l.Lock()
		defer l.Unlock()
	}
	return s.stage(envelopes, durability)
}

// stage ranks envelopes and hands them to Pebble. The caller holds their logs.
func (s *Store) stage(envelopes []store.Envelope, durability *pebble.WriteOptions) (*commit, error) {
	size := 0
	for i := range envelopes {
		size += len(envelopes[i].Bytes) + 2*(len(envelopes[i].Topic)+len(envelopes[i].Payer)+headerBytes+idBytes+digestBytes+24)
	}
	c := &commit{batch: s.db.NewBatchWithSize(size), added: make([]store.Envelope, 0, len(envelopes)), heads: map[uint32]store.Head{}}
	now := time.Now().UnixNano()
	filled := map[uint32]int64{}
	var key, header []byte
	for _, e := range envelopes {
		digest := e.Digest
		e.Digest = store.Digest{}
		head, ok := c.heads[e.Originator]
		if !ok {
			head = s.log(e.Originator).head
		}
		if e.Sequence > head.Sequence {
			e.Rank = store.Rank(head.Rank, e.TimeNS, now)
			c.heads[e.Originator] = headOf(&e)
			c.added = append(c.added, e)
		} else {
			missing, err := s.rankInGap(&e, filled[e.Originator])
			if err != nil {
				return nil, err
			}
			if !missing {
				continue
			}
			filled[e.Originator] = e.Rank
		}
		header = appendHeader(header[:0], &e)
		key = topicKey(key, &e)
		op := c.batch.SetDeferred(len(key), len(header)+len(e.Bytes))
		copy(op.Key, key)
		copy(op.Value[copy(op.Value, header):], e.Bytes)
		if err := op.Finish(); err != nil {
			return nil, err
		}
		key = logKey(key, e.Originator, e.Sequence)
		header = append(append(binary.BigEndian.AppendUint32(header, uint32(len(e.Bytes))), digest[:]...), e.Topic...)
		if err := c.batch.Set(key, header, nil); err != nil {
			return nil, err
		}
		if digest != (store.Digest{}) {
			key = digestKey(key, e.Originator, digest)
			if err := c.batch.Set(key, binary.BigEndian.AppendUint64(header[:0], e.Sequence), nil); err != nil {
				return nil, err
			}
		}
	}
	if err := s.apply(c, durability); err != nil {
		return nil, err
	}
	for originator, head := range c.heads {
		s.log(originator).head = head
	}
	return c, nil
}

// rankInGap reports whether e's sequence id is free, and if so ranks e between
// its neighbours, and no lower than floor.
func (s *Store) rankInGap(e *store.Envelope, floor int64) (missing bool, err error) {
	err = s.iterate(logKey(nil, e.Originator, 0), []byte{prefixLog + 1}, func(it *pebble.Iterator) error {
		if !it.SeekGE(logKey(nil, e.Originator, e.Sequence)) {
			return errDamaged
		}
		next, _, err := decodeLogEntry(it.Key(), it.Value())
		if err != nil || next.Sequence == e.Sequence {
			return err
		}
		if it.Prev() {
			previous, _, err := decodeLogEntry(it.Key(), it.Value())
			if err != nil {
				return err
			}
			floor = max(floor, previous.Rank)
		}
		missing, e.Rank = true, store.Rank(floor, e.TimeNS, next.Rank)
		return nil
	})
	return missing, err
}

// commit is a batch on its way to the disk.
type commit struct {
	batch *pebble.Batch
	// added holds the envelopes that extend a log, and heads where those logs then end.
	added []store.Envelope
	heads map[uint32]store.Head
	// syncing is false for an empty or unsynced batch, which only waits for earlier ones.
	syncing bool
	// turn closes once the batch before has been announced, and done once this one has.
	turn, done chan struct{}
}

// apply queues a batch without waiting for the disk. Pebble shares one fsync
// among all the batches that are queued when it starts.
func (s *Store) apply(c *commit, durability *pebble.WriteOptions) error {
	s.applying.Lock()
	defer s.applying.Unlock()
	if err := s.failure.Load(); err != nil {
		return *err
	}
	if !c.batch.Empty() {
		s.noteWrite(c.batch.Len())
		if err := s.noteKeys(c.batch); err != nil {
			return err
		}
		apply := s.db.Apply
		if c.syncing = durability.Sync; c.syncing {
			apply = s.db.ApplyNoSyncWait
		}
		if err := apply(c.batch, durability); err != nil {
			return err
		}
	}
	c.turn, c.done = s.lastTurn, make(chan struct{})
	s.lastTurn = c.done
	return nil
}

// finish waits until a batch is durable, then shows it to readers and watchers.
func (s *Store) finish(c *commit) error {
	defer close(c.done)
	if c.syncing {
		if err := c.batch.SyncWait(); err != nil {
			err = fmt.Errorf("a write to the disk failed, restart the node once the disk is mended: %w", err)
			s.failure.CompareAndSwap(nil, &err)
		}
	}
	<-c.turn
	if err := s.failure.Load(); err != nil {
		return *err
	}
	if len(c.added) > 0 {
		heads := maps.Clone(*s.visible.Load())
		maps.Copy(heads, c.heads)
		s.visible.Store(&heads)
		s.announce(c.added)
	}
	return c.batch.Close()
}

// write commits a batch that extends no log.
func (s *Store) write(batch *pebble.Batch) error {
	c := &commit{batch: batch}
	if err := s.apply(c, pebble.Sync); err != nil {
		return err
	}
	return s.finish(c)
}

// Writable returns why a write would be refused now, or nil.
func (s *Store) Writable() error {
	if err := s.failure.Load(); err != nil {
		return *err
	}
	return s.disk.check()
}

// Watch implements store.Store.
func (s *Store) Watch(fn func([]store.Envelope)) (stop func()) {
	s.watching.Lock()
	defer s.watching.Unlock()
	s.watchers[&fn] = struct{}{}
	return func() {
		s.watching.Lock()
		defer s.watching.Unlock()
		delete(s.watchers, &fn)
	}
}

func (s *Store) announce(envelopes []store.Envelope) {
	s.watching.Lock()
	defer s.watching.Unlock()
	for fn := range s.watchers {
		(*fn)(envelopes)
	}
}
