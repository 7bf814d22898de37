package follower

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/services/internal/task"
	"github.com/missive-zone/missive/services/node/store"
)

// gate decides when clients may see the next envelope of a log:
//
//   - an identity update at once;
//   - an envelope of a node's log once it is on enough disks, after the commit
//     that it depends on, and if it is a welcome, after the identity updates
//     that the chain had when it came;
//   - a commit after all that may have been acknowledged before it.
type gate struct {
	*env
	holders *holders
	indexer *indexer
	// wake receives when a decision may have changed.
	wake chan struct{}
	// waitingSince is when the oldest commit that is not released came, or nil.
	waitingSince atomic.Pointer[time.Time]
	// behindChain is set while a node's log stands still for want of what the chain has.
	behindChain atomic.Bool

	mu      sync.Mutex
	targets []target // in order of through

	// The rest belongs to the feed.

	safe     envelope.Cursor
	needs    map[uint32]need
	arrivals []arrival
	// needsChain becomes behindChain when a batch is complete.
	needsChain bool
}

// target is what the commits up to a sequence id wait for.
type target struct {
	through uint64
	cursor  envelope.Cursor
}

// arrival is when the commits up to a sequence id were first held.
type arrival struct {
	through uint64
	at      time.Time
}

// need is what the next envelope of a node's log waits for on the chain.
type need struct {
	sequence, commit uint64
	// A welcome follows the identity log as far as it was held once the chain had been read.
	identity           uint64
	welcome, chainRead bool
	// since and height tell when it began to wait for a commit that is not held.
	since  time.Time
	height int64
}

// maxArrivals bounds the times that are kept while commits wait. Later ones share the last.
const maxArrivals = 1024

func (g *gate) poke() { task.Notify(g.wake, struct{}{}) }

func (g *gate) addTarget(through uint64, cursor envelope.Cursor) {
	g.mu.Lock()
	g.targets = append(g.targets, target{through, cursor})
	g.mu.Unlock()
	g.poke()
}

// targetOf forgets the targets of earlier commits.
func (g *gate) targetOf(commit uint64) (envelope.Cursor, bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.targets = slices.DeleteFunc(g.targets, func(t target) bool { return t.through < commit })
	if len(g.targets) == 0 {
		return nil, false
	}
	return g.targets[0].cursor, true
}

// survey comes before each batch.
func (g *gate) survey(served, held envelope.Cursor) {
	g.safe, g.needsChain = g.holders.safe(held), false
	g.noteWaiting(served, held)
}

func (g *gate) noteWaiting(served, held envelope.Cursor) {
	released, last := served[envelope.CommitOriginator], held[envelope.CommitOriginator]
	g.arrivals = slices.DeleteFunc(g.arrivals, func(a arrival) bool { return a.through <= released })
	switch n := len(g.arrivals); {
	case last <= released:
		g.waitingSince.Store(nil)
		return
	case n == maxArrivals:
		g.arrivals[n-1].through = last
	case n == 0 || g.arrivals[n-1].through < last:
		g.arrivals = append(g.arrivals, arrival{last, time.Now()})
	}
	g.waitingSince.Store(new(g.arrivals[0].at))
}

// stalled returns an error once what is served would mislead: a commit has waited
// too long, or a log waits for a chain that cannot be read.
func (g *gate) stalled() error {
	if g.behindChain.Load() && g.indexer.unsynced.Get() != nil {
		return status.Error(codes.Unavailable, "the node holds messages that wait for the chain, which it cannot read: use another node")
	}
	if since := g.waitingSince.Load(); since != nil && time.Since(*since) >= g.Timing.Stall {
		return status.Error(codes.Unavailable, "the node cannot tell yet which messages came before the latest commits: use another node")
	}
	return nil
}

// admits reports whether e, the next of its log, may follow what is served.
func (g *gate) admits(e *store.Envelope, served envelope.Cursor, windows map[uint32]*window) bool {
	switch e.Originator {
	case envelope.IdentityOriginator:
		return true
	case envelope.CommitOriginator:
		cursor, found := g.targetOf(e.Sequence)
		for log, last := range cursor {
			if served[log] >= last {
				continue
			}
			// What stands behind an envelope that needs this commit was acknowledged after it.
			w := windows[log]
			if envelope.IsChain(log) || w == nil || len(w.envelopes) == 0 || g.needOf(&w.envelopes[0]).commit < e.Sequence {
				return false
			}
		}
		return found
	}
	if e.Sequence > g.safe[e.Originator] {
		return false
	}
	n := g.needOf(e)
	if n.welcome && e.Sequence > g.indexer.readSince.In(e.Originator) {
		task.Notify(g.indexer.wake, struct{}{})
		g.needsChain = true
		return false
	}
	if n.welcome && !n.chainRead {
		n.identity, n.chainRead = g.logs.held.In(envelope.IdentityOriginator), true
		g.needs[e.Originator] = n
	}
	if n.identity > served[envelope.IdentityOriginator] {
		g.poke()
		return false
	}
	if n.commit <= served[envelope.CommitOriginator] || g.expired(n.commit, windows[envelope.CommitOriginator]) || g.neverComes(e.Originator, n) {
		return true
	}
	g.needsChain = g.needsChain || n.commit > g.logs.held.In(envelope.CommitOriginator)
	return false
}

// expired reports whether a commit that is not served had left the chain before it could be read.
func (g *gate) expired(commit uint64, waiting *window) bool {
	if waiting != nil && len(waiting.envelopes) > 0 && commit < waiting.envelopes[0].Sequence {
		return true
	}
	return commit > g.logs.held.In(envelope.CommitOriginator) && commit <= g.indexer.expired.Load()
}

func (g *gate) needOf(e *store.Envelope) need {
	n := g.needs[e.Originator]
	if n.sequence != e.Sequence {
		n = need{sequence: e.Sequence}
		// An invalid envelope or a commit's body is on no topic, and needs nothing.
		if o, err := envelope.ParseOriginator(e.Bytes); err == nil && len(e.Topic) > 0 {
			n.commit, n.welcome = o.Payer.Client.DependsOn[envelope.CommitOriginator], o.Payer.Client.Kind == envelope.KindWelcome
		}
		g.needs[e.Originator] = n
	}
	return n
}

// neverComes reports whether a commit is still unknown after a long run of
// new blocks. No honest node takes such a dependency.
func (g *gate) neverComes(log uint32, n need) bool {
	height, _ := g.Chain.BusyBlocks()
	switch {
	case n.commit <= g.logs.held.In(envelope.CommitOriginator) || g.indexer.unsynced.Get() != nil:
		n.since = time.Time{}
	case n.since.IsZero() || height == n.height:
		n.since, n.height = time.Now(), height
	case time.Since(n.since) >= g.Timing.Dependency && g.indexer.hasReadSince(n.since):
		return true
	}
	g.needs[log] = n
	return false
}

// servedIndex keeps the clients' cursor. An older one is safe, so it is saved lazily.
const servedIndex store.Index = "node/served"

// saveServed keeps the stored cursor close behind the feed's, and brings it level at the end.
func (f *feed) saveServed(ctx context.Context) {
	var saved envelope.Cursor
	for last := false; !last; {
		last = task.Rest(ctx, f.Timing.Registry) != nil
		if served := f.cursor.Cursor(); !saved.Covers(served) {
			saving, cancel := context.WithTimeout(context.WithoutCancel(ctx), saveTimeout)
			if err := f.save(saving, served); err == nil {
				saved = served
			} else {
				_ = f.logs.Failure(err) // which logs it
			}
			cancel()
		}
	}
}

// save writes a cursor that was read before the call, together with the records of how it was released.
func (f *feed) save(ctx context.Context, served envelope.Cursor) error {
	rows, newestSaved, err := f.newest.rows()
	if err != nil {
		return err
	}
	delays, delaysSaved, err := f.delays.pending(ctx, f.Store)
	if err != nil {
		return err
	}
	err = servedIndex.Extend(ctx, f.Store, served, func(records store.Records, _ store.Cursor) ([]store.Pair, error) {
		more, err := delayRows(ctx, records, delays)
		return append(more, rows...), err
	})
	if err == nil {
		newestSaved()
		delaysSaved()
	}
	return err
}

const saveTimeout = 3 * time.Second
