package node

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/services/node/store"
)

const (
	// maxQueuedBytes bounds the envelopes that wait for all subscribers together.
	maxQueuedBytes = 64 << 20
	// queueEntryBytes is the size of a store.Envelope, rounded up.
	queueEntryBytes = 160
)

// hub pushes new envelopes to subscribers, and knows how far each log has come.
// It never waits: a subscriber whose queue is full is marked as behind, and
// reads from the store until it has caught up.
type hub struct {
	mu           sync.RWMutex
	reached      envelope.Cursor
	moved        chan struct{} // closed when reached changes; nil while nobody waits
	byTopic      map[string]subscribers
	byOriginator map[uint32]subscribers

	queued atomic.Int64
	count  atomic.Int64
}

type subscribers map[*subscriber]struct{}

func newHub() *hub {
	return &hub{reached: envelope.Cursor{}, byTopic: map[string]subscribers{}, byOriginator: map[uint32]subscribers{}}
}

// announce is the store's watcher.
func (h *hub) announce(envelopes []store.Envelope) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for i := range envelopes {
		e := &envelopes[i]
		h.reached.Advance(e.Originator, e.Sequence)
		for s := range h.byOriginator[e.Originator] {
			s.offer(e)
		}
		for s := range h.byTopic[string(e.Topic)] {
			s.offer(e)
		}
	}
	h.wakeWaiters()
}

func (h *hub) wakeWaiters() {
	if h.moved != nil {
		close(h.moved)
		h.moved = nil
	}
}

// refreshCursor asks the store how far the logs have come. The hub may not
// have heard yet of what another server of this node wrote.
func (n *node) refreshCursor(ctx context.Context) (envelope.Cursor, error) {
	heads, err := n.heads(ctx)
	if err != nil {
		return nil, err
	}
	h := n.hub
	h.mu.Lock()
	defer h.mu.Unlock()
	for originator, head := range heads {
		if h.reached.Advance(originator, head.Sequence) {
			h.wakeWaiters()
		}
	}
	return h.reached.Clone(), nil
}

// cursor returns a copy of how far each log is readable.
func (h *hub) cursor() envelope.Cursor {
	h.mu.RLock()
	defer h.mu.RUnlock()
	return h.reached.Clone()
}

// reachedIn returns how far one log is readable.
func (h *hub) reachedIn(originator uint32) uint64 {
	h.mu.RLock()
	defer h.mu.RUnlock()
	return h.reached[originator]
}

// watch returns the cursor, and a channel that closes when it moves.
func (h *hub) watch() (envelope.Cursor, <-chan struct{}) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.moved == nil {
		h.moved = make(chan struct{})
	}
	return h.reached.Clone(), h.moved
}

func (h *hub) covers(want envelope.Cursor) bool {
	h.mu.RLock()
	defer h.mu.RUnlock()
	return h.reached.Covers(want)
}

// await reports whether the logs reach want within patience.
func (h *hub) await(ctx context.Context, want envelope.Cursor, patience time.Duration) bool {
	if len(want) == 0 || h.covers(want) {
		return true
	}
	for timeout := time.After(patience); ; {
		cursor, moved := h.watch()
		if cursor.Covers(want) {
			return true
		}
		select {
		case <-moved:
		case <-timeout:
			return false
		case <-ctx.Done():
			return false
		}
	}
}

// subscribe starts queueing what q selects. It also returns the cursor at that moment.
func (h *hub) subscribe(q *store.Query) (*subscriber, envelope.Cursor) {
	s := &subscriber{hub: h, wake: make(chan struct{}, 1)}
	h.count.Add(1)
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, filter := range q.Topics {
		join(h.byTopic, string(filter.Topic), s)
	}
	for _, originator := range q.Originators {
		join(h.byOriginator, originator, s)
	}
	return s, h.reached.Clone()
}

func (h *hub) unsubscribe(q *store.Query, s *subscriber) {
	h.count.Add(-1)
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, filter := range q.Topics {
		leave(h.byTopic, string(filter.Topic), s)
	}
	for _, originator := range q.Originators {
		leave(h.byOriginator, originator, s)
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
	hub  *hub
	wake chan struct{}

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
	size := int64(len(e.Bytes) + queueEntryBytes)
	if len(s.queue) == maxFrameRows || s.bytes+size > maxFrameBytes || s.hub.queued.Load()+size > maxQueuedBytes {
		s.reset(true)
	} else {
		s.queue, s.bytes = append(s.queue, *e), s.bytes+size
		s.hub.queued.Add(size)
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
	s.hub.queued.Add(-s.bytes)
	s.queue, s.bytes, s.behind = nil, 0, behind
}

func (s *subscriber) signal() { notify(s.wake, struct{}{}) }
