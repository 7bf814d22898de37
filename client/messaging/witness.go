package messaging

import (
	"bytes"
	"crypto/sha256"
	"slices"
	"sync"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/misbehavior"
)

// What a client remembers in order to catch faults that take two envelopes to show.
const (
	recentEnvelopes = 4096
	recentBytes     = 16 << 20
	// recentDependents is how many envelopes are searched for a cycle.
	recentDependents = 64
)

type position struct {
	originator uint32
	sequenceID uint64
}

// witness remembers the envelopes that a client has published or read lately.
type witness struct {
	mu         sync.Mutex
	recent     *simplelru.LRU[position, *envelope.Originator]
	bytes      int
	dependents []position // those that depend on a node's log, oldest first
	reported   *simplelru.LRU[[sha256.Size]byte, struct{}]
}

// newLRU cannot fail, because the size is above 0.
func newLRU[K comparable, V any](evicted func(K, V)) *simplelru.LRU[K, V] {
	lru, _ := simplelru.NewLRU(recentEnvelopes, evicted)
	return lru
}

func newWitness() *witness {
	w := &witness{reported: newLRU[[sha256.Size]byte, struct{}](nil)}
	w.recent = newLRU(func(_ position, o *envelope.Originator) { w.bytes -= len(o.Bytes) })
	return w
}

func (w *witness) firstReport(r *misbehavior.Report) bool {
	fingerprint := misbehavior.Fingerprint(r)
	w.mu.Lock()
	defer w.mu.Unlock()
	known := w.reported.Contains(fingerprint)
	w.reported.Add(fingerprint, struct{}{})
	return !known
}

// observe takes a verified envelope of a node's log, and returns the reports that it gives cause for.
func (w *witness) observe(o *envelope.Originator) []*misbehavior.Report {
	if envelope.IsChain(o.NodeID) {
		return nil
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	at := position{o.NodeID, o.SequenceID}
	if earlier, ok := w.recent.Get(at); ok {
		if bytes.Equal(earlier.Unsigned, o.Unsigned) {
			return nil
		}
		return []*misbehavior.Report{misbehavior.CheckDuplicate(earlier, o)}
	}
	w.recent.Add(at, o)
	for w.bytes += len(o.Bytes); w.bytes > recentBytes; {
		w.recent.RemoveOldest()
	}
	for originator := range o.Payer.Client.DependsOn {
		if !envelope.IsChain(originator) {
			w.dependents = append(w.dependents[max(0, len(w.dependents)-recentDependents+1):], at)
			return w.cycle(o)
		}
	}
	return nil
}

// cycle looks for a cycle through o, the newest of the dependents.
func (w *witness) cycle(o *envelope.Originator) (reports []*misbehavior.Report) {
	candidates, awaited := []*envelope.Originator{}, false
	for _, at := range slices.Backward(w.dependents) {
		if other, ok := w.recent.Peek(at); ok {
			candidates = append(candidates, other)
			awaited = awaited || other.Payer.Client.DependsOn[o.NodeID] >= o.SequenceID
		}
	}
	// Nearly always, nothing that came earlier depends on o.
	if !awaited {
		return nil
	}
	cycle := misbehavior.FindCycle(candidates)
	for _, member := range cycle {
		reports = append(reports, misbehavior.Safety(misbehavior.CausalOrdering, member.NodeID, cycle...))
		// Left among the candidates, it would hide the next cycle.
		w.dependents = slices.DeleteFunc(w.dependents, func(at position) bool { return at == position{member.NodeID, member.SequenceID} })
	}
	return reports
}
