package rpcserver

import (
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// ErrBusy refuses work that does not fit the memory budget. When a stream's
// Send returns it, nothing was sent and the stream is still open.
var ErrBusy = status.Error(codes.ResourceExhausted, "the server is at its memory limit: try again shortly, or use another")

// Estimates of what things hold.
const (
	connectionCost = 48 << 10
	callCost       = 12 << 10
	// requestCopies is how often a request's bytes are held at once as it is
	// decoded, signed, written and answered.
	requestCopies = 5
	// fieldCost is what one decoded field can take, however short its encoding.
	fieldCost = 128
	// lightBytes separates ordinary traffic from bulk.
	lightBytes = 256 << 10
)

// class is the number of eighths of the budget that a charge may fill. Bulk
// and long-lived work stops early, so that it cannot crowd out the rest.
type class int64

const (
	bulk    class = 6
	lasting class = 7
	light   class = 8
	trusted class = 9
)

// connectionShare is the eighths of the budget that connections may hold, so
// that idle ones leave room for calls.
const connectionShare = 5

type budget struct {
	limit int64
	used  atomic.Int64
}

func (b *budget) fits(n int64, c class) bool { return b.used.Load()+n <= b.limit/8*int64(c) }

func (b *budget) take(n int64, c class) bool {
	for {
		used := b.used.Load()
		if used+n > b.limit/8*int64(c) {
			return false
		}
		if b.used.CompareAndSwap(used, used+n) {
			return true
		}
	}
}

func (b *budget) give(n int64) { b.used.Add(-n) }

// outbox holds the charges for one connection's unsent responses. They can
// outlive their calls, for as long as the client does not read.
type outbox struct {
	budget *budget
	bytes  atomic.Int64

	mu      sync.Mutex
	parcels map[*parcel]struct{}
	closed  bool
}

// parcel is the charge for one response. It is also the pool of the response's
// buffer, which is how grpc-go tells that the bytes have been written.
type parcel struct {
	outbox *outbox
	bytes  int64
	since  time.Time
}

// add records n bytes that the caller has taken from the budget.
func (o *outbox) add(n int64) *parcel {
	p := &parcel{outbox: o, bytes: n, since: time.Now()}
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.closed {
		o.budget.give(n)
		return p
	}
	if o.parcels == nil {
		o.parcels = map[*parcel]struct{}{}
	}
	o.parcels[p] = struct{}{}
	o.bytes.Add(n)
	return p
}

func (p *parcel) Get(length int) *[]byte { return new(make([]byte, length)) }

func (p *parcel) Put(*[]byte) { p.release() }

func (p *parcel) release() {
	if p == nil {
		return
	}
	o := p.outbox
	o.mu.Lock()
	defer o.mu.Unlock()
	if _, held := o.parcels[p]; held {
		delete(o.parcels, p)
		o.bytes.Add(-p.bytes)
		o.budget.give(p.bytes)
	}
}

// close releases everything: grpc-go drops a dead connection's buffers without a word.
func (o *outbox) close() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.closed, o.parcels = true, nil
	o.budget.give(o.bytes.Swap(0))
}

func (o *outbox) waitingSince(t time.Time) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	for p := range o.parcels {
		if p.since.Before(t) {
			return true
		}
	}
	return false
}

// evictStalled closes connections that sit on unread responses while memory is
// short. Otherwise they stay, so that a client that wakes finds its status.
func (s *Server) evictStalled() {
	ticker := time.NewTicker(s.cfg.StallTimeout / 4)
	defer ticker.Stop()
	for {
		select {
		case <-s.stopping.Done():
			return
		case now := <-ticker.C:
			s.conns.Range(func(key, _ any) bool {
				if s.budget.used.Load() < s.budget.limit/2 {
					return false
				}
				if c := key.(*conn); c.outbox.waitingSince(now.Add(-s.cfg.StallTimeout)) {
					s.metrics.dropped.WithLabelValues("stalled").Inc()
					_ = c.Close()
				}
				return true
			})
		}
	}
}
