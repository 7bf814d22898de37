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

	mu        sync.Mutex
	count     int64
	index     index
	audiences map[string]*audience
}

// publish moves the cursor first, so that a subscriber can query for whatever it was sent.
func (f *fanout) publish(envelopes []store.Envelope, end envelope.Cursor) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.cursor.advance(end)
	for i := range envelopes {
		e := &envelopes[i]
		f.index.each(e, func(s *subscriber) {
			if s.offer(e) {
				s.signal()
			}
		})
	}
}

// subscribe starts queueing what q selects for a caller. It also returns the cursor at that moment.
func (f *fanout) subscribe(caller string, q *store.Query) (*subscriber, envelope.Cursor) {
	f.mu.Lock()
	a := f.audiences[caller]
	if a == nil {
		a = &audience{}
		f.audiences[caller] = a
	}
	a.users++
	f.mu.Unlock()

	s := newSubscriber(f, a)
	entry := s
	a.mu.Lock()
	defer a.mu.Unlock()
	if s.relayed = a.direct == directSubscriptions; s.relayed {
		if a.relay == nil {
			a.startRelay(f)
		}
		a.relay.index.add(q, s)
		a.relay.members[s], entry = struct{}{}, a.relay.inlet
	} else {
		a.direct++
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.count++
	f.index.add(q, entry)
	return s, f.cursor.Cursor()
}

func (f *fanout) unsubscribe(caller string, q *store.Query, s *subscriber) {
	a, entry := s.audience, s
	a.mu.Lock()
	defer a.mu.Unlock()
	if s.relayed {
		delete(a.relay.members, s)
		q, entry = a.relay.index.remove(q, s), a.relay.inlet
	} else {
		a.direct--
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.index.remove(q, entry)
	if s.take(); s.relayed && len(a.relay.members) == 0 {
		a.relay.stop()
		a.relay = nil
		entry.take()
	}
	f.count--
	if a.users--; a.users == 0 {
		delete(f.audiences, caller)
	}
}

// subscriber is one subscription's queue, of one frame at most, or else a relay's.
type subscriber struct {
	fanout *fanout
	// audience is nil for a relay.
	audience *audience
	relayed  bool
	wake     chan struct{}

	mu    sync.Mutex
	queue []store.Envelope
	bytes int64
	// behind is set when envelopes were left out of the queue.
	behind bool
}

func newSubscriber(f *fanout, a *audience) *subscriber {
	return &subscriber{fanout: f, audience: a, wake: make(chan struct{}, 1)}
}

// offer reports whether the subscriber had nothing to do before, and must be signalled.
func (s *subscriber) offer(e *store.Envelope) (idle bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.behind {
		return false
	}
	idle = len(s.queue) == 0
	if size := int64(weight(e)); s.hasRoom(size) {
		s.queue = append(s.queue, *e)
		s.count(size)
	} else {
		s.reset(true)
	}
	return idle
}

// hasRoom lets no caller queue more than it leaves to the others.
func (s *subscriber) hasRoom(size int64) bool {
	left := maxQueuedBytes - s.fanout.queued.Load() - size
	if s.audience == nil {
		return s.bytes+size <= min(maxRelayBytes, left)
	}
	return len(s.queue) < maxFrameRows && s.bytes+size <= maxFrameBytes && s.audience.queued.Load()+size <= left
}

func (s *subscriber) count(bytes int64) {
	s.bytes += bytes
	s.fanout.queued.Add(bytes)
	if s.audience != nil {
		s.audience.queued.Add(bytes)
	}
}

// miss makes the subscriber's next read one from the store.
func (s *subscriber) miss() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.reset(true)
}

// fallBehind also has it read.
func (s *subscriber) fallBehind() {
	s.miss()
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
	s.count(-s.bytes)
	s.queue, s.behind = nil, behind
}

func (s *subscriber) signal() { task.Notify(s.wake, struct{}{}) }
