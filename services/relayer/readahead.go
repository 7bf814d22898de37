package relayer

import (
	"cmp"
	"maps"
	"sync"

	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

// strideFill is how full a batch is planned to be, so that entries of uneven size still fit.
const strideFill = 0.95

// readAhead turns one of the origin's queues into batches. An entry never changes, so it
// is read from the node's latest state and kept until it is sent. Only a proof needs the
// round's height, and the node makes that at once, however long the entries take to arrive.
type readAhead[E any] struct {
	entries map[uint64]*E
	// stride is how many entries are expected to fill a batch, or 0 for its limit. A
	// right guess lets the proof of each batch's last entry be fetched with the entries.
	stride int
}

// queueReader is what a readAhead needs of its queue, in one round.
type queueReader[E any] struct {
	sequence func(*E) uint64
	// fetch may return less than it is asked for.
	fetch func(queuetypes.Span) ([]E, error)
	// share is the part of a batch's bytes and of its gas that an entry takes.
	share func(*E) (bytes, gas float64)
	// expect starts to fetch the proof for a batch that ends with an entry.
	expect func(last uint64)
	seal   func([]E) (*batch, error)
}

// batches returns up to room consecutive batches from the start of a span.
func (r *readAhead[E]) batches(span queuetypes.Span, limit, room int, q queueReader[E]) ([]*batch, error) {
	stride := uint64(min(cmp.Or(r.stride, limit), limit))
	maps.DeleteFunc(r.entries, func(sequence uint64, _ *E) bool {
		return sequence < span.First || sequence >= span.First+maxInFlight*stride
	})
	span.End = min(span.End, span.First+uint64(room)*stride)
	readErr := r.fill(span, stride, q)

	var runs [][]E
	for next := span.First; len(runs) < room; {
		// A hard shutdown leaves gaps, which a batch cannot span.
		run := r.cut(queuetypes.Span{First: next, End: min(next+stride, span.End)}, q)
		if len(run) == 0 {
			break
		}
		runs, next = append(runs, run), next+uint64(len(run))
		q.expect(next - 1)
	}
	var batches []*batch
	for _, run := range runs {
		b, err := q.seal(run)
		if err != nil {
			return batches, err
		}
		batches = append(batches, b)
	}
	return batches, readErr
}

// fill fetches what is missing of a span, one request for each stride, all at once.
func (r *readAhead[E]) fill(span queuetypes.Span, stride uint64, q queueReader[E]) (err error) {
	var (
		reads sync.WaitGroup
		parts []func() ([]E, error)
	)
	for first := span.First; first < span.End; first += stride {
		part := queuetypes.Span{First: first, End: min(first+stride, span.End)}
		for part.Len() > 0 && r.entries[part.First] != nil {
			part.First++
		}
		if part.Len() > 0 {
			q.expect(part.End - 1)
			parts = append(parts, begin(&reads, func() ([]E, error) { return q.fetch(part) }))
		}
	}
	reads.Wait()
	if r.entries == nil {
		r.entries = map[uint64]*E{}
	}
	for _, part := range parts {
		entries, partErr := part()
		for i := range entries {
			r.entries[q.sequence(&entries[i])] = &entries[i]
		}
		err = cmp.Or(err, partErr)
	}
	return err
}

// cut returns the entries at the start of a span that fit in one batch, and one at least if it has any.
func (r *readAhead[E]) cut(span queuetypes.Span, q queueReader[E]) (run []E) {
	var bytes, gas float64
	for sequence := span.First; sequence < span.End && r.entries[sequence] != nil; sequence++ {
		entry := r.entries[sequence]
		moreBytes, moreGas := q.share(entry)
		if len(run) > 0 && max(bytes+moreBytes, gas+moreGas) > 1 {
			break
		}
		run, bytes, gas = append(run, *entry), bytes+moreBytes, gas+moreGas
	}
	if full := max(bytes, gas); full > 0 {
		r.stride = int(max(1, min(strideFill*float64(len(run))/full, queuetypes.MaxBatch)))
	}
	return run
}
