package follower

import (
	"context"
	"sync"
	"time"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/services/node/store"
)

// Progress is a cursor that only rises, and can be waited on. The zero value is empty.
type Progress struct {
	mu     sync.Mutex
	cursor envelope.Cursor // replaced, never changed
	moved  chan struct{}   // closed when cursor changes; nil while nobody waits
	// waiters are woken only once they have what they want, as there may be thousands.
	waiters map[*waiter]struct{}
}

type waiter struct {
	want    envelope.Cursor
	reached chan struct{}
}

// Cursor returns how far each log has come. Nobody may change the result.
func (p *Progress) Cursor() envelope.Cursor {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.cursor
}

// In returns how far one log has come.
func (p *Progress) In(log uint32) uint64 { return p.Cursor()[log] }

// Watch returns the cursor, and a channel that closes when it moves.
func (p *Progress) Watch() (envelope.Cursor, <-chan struct{}) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.moved == nil {
		p.moved = make(chan struct{})
	}
	return p.cursor, p.moved
}

// Await reports whether the logs reach want within patience.
func (p *Progress) Await(ctx context.Context, want envelope.Cursor, patience time.Duration) bool {
	p.mu.Lock()
	if p.cursor.Covers(want) {
		p.mu.Unlock()
		return true
	}
	if p.waiters == nil {
		p.waiters = map[*waiter]struct{}{}
	}
	w := &waiter{want, make(chan struct{})}
	p.waiters[w] = struct{}{}
	p.mu.Unlock()

	timeout := time.NewTimer(patience)
	defer timeout.Stop()
	select {
	case <-w.reached:
		return true
	case <-timeout.C:
	case <-ctx.Done():
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.waiters, w)
	return p.cursor.Covers(want)
}

func (p *Progress) advance(to envelope.Cursor) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.cursor.Covers(to) {
		return
	}
	p.cursor = highest(p.cursor, to)
	if p.moved != nil {
		close(p.moved)
		p.moved = nil
	}
	for w := range p.waiters {
		if p.cursor.Covers(w.want) {
			close(w.reached)
			delete(p.waiters, w)
		}
	}
}

func (p *Progress) advanceOver(envelopes []store.Envelope) { p.advance(EndOf(envelopes)) }

// EndOf returns the least cursor that covers the envelopes.
func EndOf(envelopes []store.Envelope) envelope.Cursor {
	end := envelope.Cursor{}
	for i := range envelopes {
		end.Advance(envelopes[i].Originator, envelopes[i].Sequence)
	}
	return end
}

// highest returns a new cursor that covers both.
func highest(a, b envelope.Cursor) envelope.Cursor {
	both := a.Clone()
	for log, sequence := range b {
		both.Advance(log, sequence)
	}
	return both
}
