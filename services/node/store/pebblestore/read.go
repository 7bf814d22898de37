package pebblestore

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"slices"

	"github.com/cockroachdb/pebble"

	"github.com/missive-zone/missive/services/node/store"
)

// keyRoom is enough for the key of an envelope on any usual topic.
const keyRoom = 48

// Query implements store.Store.
func (s *Store) Query(ctx context.Context, q store.Query) (store.Page, error) {
	return s.query(ctx, q, s.durable())
}

// QueryUntil implements store.Indexed.
func (s *Store) QueryUntil(ctx context.Context, q store.Query, until store.Cursor) (store.Page, error) {
	return s.query(ctx, q, s.durable().cut(until))
}

// ends says where a reader stops in each log.
type ends struct {
	heads   map[uint32]store.Head
	until   store.Cursor
	bounded bool
}

func (s *Store) durable() ends { return ends{heads: *s.visible.Load()} }

func (e ends) cut(until store.Cursor) ends { return ends{e.heads, until, true} }

func (e ends) of(originator uint32) uint64 {
	if e.bounded {
		return min(e.heads[originator].Sequence, e.until[originator])
	}
	return e.heads[originator].Sequence
}

func (s *Store) query(ctx context.Context, q store.Query, ends ends) (store.Page, error) {
	if err := q.Validate(); err != nil {
		return store.Page{}, err
	}
	if err := s.enter(ctx); err != nil {
		return store.Page{}, err
	}
	defer s.leave()
	r := reader{query: &q, ends: ends, page: newPage(&q)}
	read := r.readTopics
	if len(q.Topics) == 0 {
		read = r.readLogs
	}
	if err := s.iterate(nil, nil, read); err != nil {
		return store.Page{}, err
	}
	return store.Page{Envelopes: r.page.rows, More: r.page.more}, nil
}

// reader answers one query from one iterator, which is a snapshot. The keys of
// one originator, on a topic or in its log, form a run in arrival order.
type reader struct {
	query *store.Query
	ends  ends
	page  page
	key   []byte
}

func (r *reader) readTopics(it *pebble.Iterator) error {
	prefix := make([]byte, 0, keyRoom)
	for _, filter := range r.query.Topics {
		if len(filter.Topic) > store.MaxTopicBytes {
			continue
		}
		prefix = topicPrefix(prefix, filter.Topic)
		if err := r.readTopic(it, prefix, filter); err != nil {
			return err
		}
	}
	r.page.trim()
	return nil
}

func (r *reader) readTopic(it *pebble.Iterator, prefix []byte, filter store.TopicFilter) error {
	var (
		current    uint32
		after, end uint64
		started    bool
	)
	// After a prefix seek the iterator ends with the topic.
	for ok := it.SeekPrefixGE(prefix); ok; {
		e, body, err := decodeEntry(it.Key(), it.Value())
		if err != nil {
			return err
		}
		if !started || e.Originator != current {
			current, started = e.Originator, true
			after, end = max(r.query.After[current], filter.After[current]), r.ends.of(current)
			r.page.startRun()
		}
		switch {
		case e.Sequence <= after && after < end:
			ok = it.SeekPrefixGE(r.keyAfter(prefix, current, after))
		case e.Sequence <= after || e.Sequence > end || !r.page.wants(&e, len(body)):
			ok = it.SeekPrefixGE(r.keyAfter(prefix, current, lastSequence))
		default:
			if r.query.HeadersOnly {
				body = nil
			}
			e.Topic = filter.Topic
			e.Payer, e.Bytes = r.page.clonePair(e.Payer, body)
			r.page.add(&e)
			ok = it.Next()
		}
	}
	return it.Error()
}

// keyAfter returns the least key above the given one.
func (r *reader) keyAfter(prefix []byte, originator uint32, sequence uint64) []byte {
	r.key = append(appendID(append(r.key[:0], prefix...), originator, sequence), 0)
	return r.key
}

// readLogs chooses the page from the logs, then fetches only its envelopes.
func (r *reader) readLogs(it *pebble.Iterator) error {
	for _, originator := range r.query.Originators {
		r.page.startRun()
		end := r.ends.of(originator)
		for ok := it.SeekGE(r.keyAfter([]byte{prefixLog}, originator, r.query.After[originator])); ok && it.Key()[0] == prefixLog; ok = it.Next() {
			e, size, err := decodeLogEntry(it.Key(), it.Value())
			if err != nil {
				return err
			}
			if e.Originator != originator || e.Sequence > end || !r.page.wants(&e, size) {
				break
			}
			e.Digest = store.Digest{}
			e.Payer, e.Topic = r.page.clonePair(e.Payer, e.Topic)
			if !r.query.HeadersOnly {
				e.Bytes = r.page.room(size)
			}
			r.page.add(&e)
		}
		if err := it.Error(); err != nil {
			return err
		}
	}
	r.page.trim()
	if r.query.HeadersOnly {
		return nil
	}
	for i := range r.page.rows {
		e := &r.page.rows[i]
		r.key = topicKey(r.key, e)
		if !it.SeekPrefixGE(r.key) || !bytes.Equal(it.Key(), r.key) {
			return errors.Join(errDamaged, it.Error())
		}
		_, body, err := decodeEntry(it.Key(), it.Value())
		if err != nil || len(body) != len(e.Bytes) {
			return errDamaged
		}
		copy(e.Bytes, body)
	}
	return nil
}

// Latest implements store.Store.
func (s *Store) Latest(ctx context.Context, topic []byte) ([]store.Envelope, error) {
	return s.latest(ctx, topic, s.durable())
}

// LatestUntil implements store.Indexed.
func (s *Store) LatestUntil(ctx context.Context, topic []byte, until store.Cursor) ([]store.Envelope, error) {
	return s.latest(ctx, topic, s.durable().cut(until))
}

func (s *Store) latest(ctx context.Context, topic []byte, ends ends) ([]store.Envelope, error) {
	if err := s.enter(ctx); err != nil {
		return nil, err
	}
	defer s.leave()
	if len(topic) > store.MaxTopicBytes {
		return nil, nil
	}
	prefix := slices.Clip(topicPrefix(nil, topic))
	var latest []store.Envelope
	var heap arena
	err := s.iterate(prefix, store.PrefixEnd(prefix), func(it *pebble.Iterator) error {
		for ok := it.Last(); ok; {
			e, body, err := decodeEntry(it.Key(), it.Value())
			if err != nil {
				return err
			}
			if end := ends.of(e.Originator); e.Sequence > end {
				ok = it.SeekLT(appendID(prefix, e.Originator, end+1))
				continue
			}
			e.Topic = topic
			e.Payer, e.Bytes = heap.clonePair(e.Payer, body)
			latest = append(latest, e)
			ok = it.SeekLT(appendID(prefix, e.Originator, 0))
		}
		return nil
	})
	slices.SortFunc(latest, store.Compare)
	return latest, err
}

// Find implements store.Store.
func (s *Store) Find(ctx context.Context, originator uint32, digests []store.Digest) (map[store.Digest]store.Envelope, error) {
	sequences, err := s.sequencesOf(ctx, originator, digests)
	if err != nil || len(sequences) == 0 {
		return nil, err
	}
	found := map[store.Digest]store.Envelope{}
	for digest, sequence := range sequences {
		page, err := s.Query(ctx, store.Query{Originators: []uint32{originator}, After: store.Cursor{originator: sequence - 1}, Limit: 1})
		if err != nil {
			return nil, err
		}
		if len(page.Envelopes) == 1 && page.Envelopes[0].Sequence == sequence {
			found[digest] = page.Envelopes[0]
		}
	}
	return found, nil
}

func (s *Store) sequencesOf(ctx context.Context, originator uint32, digests []store.Digest) (sequences map[store.Digest]uint64, err error) {
	err = s.lookUp(ctx, len(digests),
		func(i int, buf []byte) []byte { return digestKey(buf, originator, digests[i]) },
		func(i int, value []byte) error {
			if len(value) != 8 {
				return errDamaged
			}
			if sequences == nil {
				sequences = map[store.Digest]uint64{}
			}
			sequences[digests[i]] = binary.BigEndian.Uint64(value)
			return nil
		})
	return sequences, err
}

// lookUp calls found with the value of each key that exists. It is for keys that
// are nearly all absent, which each table's Bloom filter can tell.
func (s *Store) lookUp(ctx context.Context, count int, keyOf func(i int, buf []byte) []byte, found func(i int, value []byte) error) (err error) {
	if err := s.enter(ctx); err != nil {
		return err
	}
	defer s.leave()
	recent := s.unflushed.Load()
	flushing := recent != nil && recent.isFlushing()
	tables := seeker{db: s.db, options: pebble.IterOptions{UseL6Filters: true, OnlyReadGuaranteedDurable: true}}
	all := seeker{db: s.db, options: pebble.IterOptions{UseL6Filters: true}}
	key := make([]byte, 0, keyRoom)
	for i := 0; i < count && err == nil; i++ {
		from := &tables
		if key = keyOf(i, key[:0]); recent.mayHold(key, flushing) {
			from = &all
		}
		err = from.seek(key, func(value []byte) error { return found(i, value) })
	}
	return errors.Join(err, tables.close(), all.close())
}

// seeker is an iterator that is opened at its first use.
type seeker struct {
	db      *pebble.DB
	options pebble.IterOptions
	it      *pebble.Iterator
}

// seek calls found if the key exists.
func (s *seeker) seek(key []byte, found func(value []byte) error) (err error) {
	if s.it == nil {
		if s.it, err = s.db.NewIter(&s.options); err != nil {
			return err
		}
	}
	if s.it.SeekPrefixGE(key) {
		return found(s.it.Value())
	}
	return s.it.Error()
}

func (s *seeker) close() error {
	if s.it == nil {
		return nil
	}
	return s.it.Close()
}
