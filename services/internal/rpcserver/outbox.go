package rpcserver

import (
	"sync"
	"sync/atomic"
	"time"
)

// outbox holds the charges for one connection's unsent responses. They can
// outlive their calls, for as long as the client does not read.
type outbox struct {
	budget *budget
	bytes  atomic.Int64

	mu      sync.Mutex
	parcels map[*parcel]struct{}
	closed  bool
}

// parcel is the charge for one response.
type parcel struct {
	outbox *outbox
	hold   *hold
	bytes  int64
	since  time.Time
}

// add turns n bytes of a hold into a parcel. It returns nil if the hold was taken back.
func (o *outbox) add(h *hold, n int64) *parcel {
	if !o.budget.post(h, n) {
		return nil
	}
	p := &parcel{outbox: o, hold: h, bytes: n, since: time.Now()}
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.closed {
		o.budget.delivered(h, n)
		return p
	}
	if o.parcels == nil {
		o.parcels = map[*parcel]struct{}{}
	}
	o.parcels[p] = struct{}{}
	o.bytes.Add(n)
	return p
}

func (p *parcel) release() {
	o := p.outbox
	o.mu.Lock()
	defer o.mu.Unlock()
	if _, held := o.parcels[p]; held {
		delete(o.parcels, p)
		o.bytes.Add(-p.bytes)
		o.budget.delivered(p.hold, p.bytes)
	}
}

// close releases everything: grpc-go drops a dead connection's buffers without a word.
func (o *outbox) close() {
	o.mu.Lock()
	defer o.mu.Unlock()
	for p := range o.parcels {
		o.budget.delivered(p.hold, p.bytes)
	}
	o.closed, o.parcels = true, nil
	o.bytes.Store(0)
}

func (o *outbox) waitingSince(t time.Time) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	for p := range o.parcels {
		if p.hold.motion.latest(p.since).Before(t) {
			return true
		}
	}
	return false
}
