package follower

import (
	"sync"
	"sync/atomic"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/services/internal/task"
	"github.com/missive-zone/missive/services/node/store"
)

const (
	// A frame of a subscription has no more than this, or one larger envelope.
	maxFrameRows  = 1000
	maxFrameBytes = 1 << 20
	// maxQueuedBytes bounds the envelopes that wait for all subscribers of a view together.
	maxQueuedBytes = 64 << 20
	// queueEntryBytes is the size of a store.Envelope, rounded up.
	queueEntryBytes = 160
)

// weight is the memory that an envelope holds while it waits.
func weight(e *store.Envelope) int { return len(e.Bytes) + queueEntryBytes }

// fanout pushes envelopes to subscribers. It never waits: a subscriber whose
// queue is full is marked as behind, and reads from the store until it has caught up.
type fanout struct {
	// cursor covers what has been pushed. It moves only under mu.
	cursor Progress
	queued atomic.Int64

	mu           sync.Mutex
	count        int64
	byTopic      map[string]subscribers
	byOriginator map[uint32]subscribers
}

// publish moves the cursor first, so that a subscriber can query for whatever it was sent.
func (f *fanout) publish(envelopes []store.Envelope, end envelope.Cursor) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.cursor.advance(end)
	for i := range envelopes {
		e := &envelopes[i]
		for s := range f.byOriginator[e.Originator] {
			s.offer(e)
		}
		for s := range f.byTopic[string(e.Topic)] {
			s.offer(e)
		}
	}
}

type subscribers map[*subscriber]struct{}

// subscribe starts queueing what q selects. It also returns the cursor at that moment.
func (f *fanout) subscribe(q *store.Query) (*subscriber, envelope.Cursor) {
	s := &subscriber{fanout: f, wake: make(chan struct{}, 1)}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.count++
	for _, filter := range q.Topics {
		join(f.byTopic, string(filter.Topic), s)
	}
	for _, originator := range q.Originators {
		join(f.byOriginator, originator, s)
	}
	return s, f.cursor.Cursor()
}

func (f *fanout) unsubscribe(q *store.Query, s *subscriber) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.count--
	for _, filter := range q.Topics {
		leave(f.byTopic, string(filter.Topic), s)
	}
	for _, originator := range q.Originators {
		leave(f.byOriginator, originator, s)
	}
	s.take()
}

func join[K comparable](index map[K]subscribers, key K, s *subscriber) {
	if index[key] == nil {
		index[key] = subscribers{}
	}
	index[key][s] = struct{}{}
}

func leave[K comparable](index map[K]subscribers, key K, s *subscriber) {
	if delete(index[key], s); len(index[key]) == 0 {
		delete(index, key)
	}
}

// subscriber is one subscription's queue, of one frame at most.
type subscriber struct {
	fanout *fanout
	wake   chan struct{}

	mu    sync.Mutex
	queue []store.Envelope
	bytes int64
	// behind is set when envelopes were left out of the queue.
	behind bool
}

func (s *subscriber) offer(e *store.Envelope) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.behind {
		return
	}
	size := int64(weight(e))
	if len(s.queue) == maxFrameRows || s.bytes+size > maxFrameBytes || s.fanout.queued.Load()+size > maxQueuedBytes {
		s.reset(true)
	} else {
		s.queue, s.bytes = append(s.queue, *e), s.bytes+size
		s.fanout.queued.Add(size)
	}
	s.signal()
}

// fallBehind makes the subscriber's next read one from the store.
func (s *subscriber) fallBehind() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.reset(true)
	s.signal()
}

// take empties the queue. If behind, the caller must read the store instead:
// whatever that read misses is queued from now on.
func (s *subscriber) take() (queue []store.Envelope, behind bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	queue, behind = s.queue, s.behind
	s.reset(false)
	return queue, behind
}

func (s *subscriber) reset(behind bool) {
	s.fanout.queued.Add(-s.bytes)
	s.queue, s.bytes, s.behind = nil, 0, behind
}

func (s *subscriber) signal() { task.Notify(s.wake, struct{}{}) }
