package pebblestore

import (
	"math"
	"slices"

	"github.com/missive-zone/missive/services/node/store"
)

// arena hands out the memory that it was given, and then the heap's.
type arena struct{ free []byte }

func (a *arena) room(size int) (b []byte) {
	switch {
	case size == 0:
		return nil
	case size > len(a.free):
		return make([]byte, size)
	}
	b, a.free = a.free[:size:size], a.free[size:]
	return b
}

// clonePair copies two slices with one allocation. An empty one becomes nil.
func (a *arena) clonePair(first, second []byte) (x, y []byte) {
	both := a.room(len(first) + len(second))
	if n := copy(both, first); n > 0 {
		x = both[:n:n]
	}
	if copy(both[len(first):], second) > 0 {
		y = both[len(first):]
	}
	return x, y
}

// page keeps the earliest envelopes of many runs, in memory of the order of
// its limits.
type page struct {
	arena
	limit, maxBytes int
	rows            []store.Envelope
	bytes           int
	runRows         int
	runBytes        int
	// cut is the earliest envelope known not to fit, once more is set.
	cut  store.Envelope
	more bool
}

func newPage(q *store.Query) page {
	p := page{limit: q.Limit, maxBytes: q.MaxBytes}
	if q.Buffer != nil {
		p.rows, p.free = q.Buffer.Envelopes[:0], q.Buffer.Bytes[:]
	} else {
		p.rows = make([]store.Envelope, 0, min(q.Limit, 16))
	}
	if p.maxBytes <= 0 || q.HeadersOnly {
		p.maxBytes = math.MaxInt
	}
	return p
}

func (p *page) startRun() { p.runRows, p.runBytes = 0, 0 }

func (p *page) fits(rows, bytes, size int) bool {
	return rows == 0 || rows < p.limit && bytes+size <= p.maxBytes
}

// wants reports whether e can still be on the page. If not, nor can the rest of its run.
func (p *page) wants(e *store.Envelope, size int) bool {
	if p.more && store.Compare(*e, p.cut) > 0 {
		return false
	}
	if !p.fits(p.runRows, p.runBytes, size) {
		p.cutAt(e)
		return false
	}
	return true
}

func (p *page) cutAt(e *store.Envelope) {
	p.cut, p.more = store.Envelope{Rank: e.Rank, Originator: e.Originator, Sequence: e.Sequence}, true
}

func (p *page) add(e *store.Envelope) {
	p.rows = append(p.rows, *e)
	p.bytes += len(e.Bytes)
	p.runRows++
	p.runBytes += len(e.Bytes)
	if len(p.rows)/2 > p.limit || p.bytes/2 > p.maxBytes {
		p.trim()
	}
}

// trim sorts the rows and drops those that do not fit.
func (p *page) trim() {
	slices.SortFunc(p.rows, store.Compare)
	p.bytes = 0
	for i := range p.rows {
		e := &p.rows[i]
		beyond := p.more && store.Compare(*e, p.cut) > 0
		if beyond || !p.fits(i, p.bytes, len(e.Bytes)) {
			if !beyond {
				p.cutAt(e)
			}
			p.rows = slices.Delete(p.rows, i, len(p.rows))
			return
		}
		p.bytes += len(e.Bytes)
	}
}
