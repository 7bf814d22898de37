package follower

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/missive-zone/missive/internal/broadcast"
	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/services/internal/task"
)

// A log also stands still while a large envelope crosses a thin link. Asking
// another peer then would fetch it twice, and giving up would fetch it never.

// source is a peer from which the end of a log is being copied.
type source struct {
	peer uint32
	// fetch is set if it was asked for what it has, and not to follow the log.
	fetch bool
	began time.Time
	// before is what the replica had copied when a fetch began.
	before int64
}

// transit is what is on its way to one replica.
type transit struct {
	mu      sync.Mutex
	sources []*source
	// grewAt is when something was last stored, and fedAt when a source that follows last sent envelopes.
	grewAt, fedAt time.Time
	// wantedSince is when more was first missed since then.
	wantedSince time.Time
}

func (t *transit) with(change func()) {
	t.mu.Lock()
	defer t.mu.Unlock()
	change()
}

func (t *transit) grew() { t.with(func() { t.grewAt, t.wantedSince = time.Now(), time.Time{} }) }

func (t *transit) leave(s *source) {
	t.with(func() { t.sources = slices.DeleteFunc(t.sources, func(other *source) bool { return other == s }) })
}

// lately allows for a link that delivers in bursts.
func (e *env) lately() time.Duration { return 2 * e.Timing.Standstill }

// arriving reports whether the next frame of a log, of which a peer has more, is on its way.
func (p *replicator) arriving(r *replica) bool {
	var sources []*source
	var since time.Time
	r.transit.with(func() {
		if r.transit.wantedSince.IsZero() {
			r.transit.wantedSince = time.Now()
		}
		sources, since = slices.Clone(r.transit.sources), r.transit.wantedSince
	})
	return time.Since(since) < p.Timing.Transit && slices.ContainsFunc(sources, func(s *source) bool {
		// What a stand-in without it sends belongs to another log.
		return p.peers.pouring(s.peer, p.lately()) && (s.fetch || s.peer == r.id || p.holdsMore(s.peer, r.id))
	})
}

// moving is arriving, or that the log has just grown.
func (p *replicator) moving(r *replica) (grew bool) {
	r.transit.with(func() { grew = time.Since(r.transit.grewAt) < p.lately() })
	return grew || p.arriving(r)
}

// beginFetch returns nil while another fetch of the log is getting on. One that
// stands still, or only trickles, is in nobody's way.
func (p *replicator) beginFetch(r *replica, peer uint32) (s *source) {
	moving, copied := p.moving(r), r.copied.Load()
	gettingOn := func(s *source) bool {
		took := time.Since(s.began)
		return s.fetch && (took < p.lately() || moving && took < p.Timing.Transit+broadcast.Allowance(int(copied-s.before)))
	}
	r.transit.with(func() {
		if !slices.ContainsFunc(r.transit.sources, gettingOn) {
			s = &source{peer: peer, fetch: true, began: time.Now(), before: copied}
			r.transit.sources = append(r.transit.sources, s)
		}
	})
	return s
}

func (h *holders) claimsMore(peer, log uint32) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.claims[peer].cursor[log] > h.logs.held.In(log)
}

// furthest returns how far each log is held, here or by the word of a peer in reach.
func (h *holders) furthest() envelope.Cursor {
	all := h.logs.held.Cursor()
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, c := range h.claims {
		if c.live {
			all = highest(all, c.cursor)
		}
	}
	return all
}

// Await reports whether p, which is what the follower holds or serves, reaches
// want. It waits beyond patience for as long as what is missing keeps coming in.
func (f *Follower) Await(ctx context.Context, p *Progress, want envelope.Cursor, patience time.Duration) bool {
	return f.env.await(ctx, p, want, patience)
}

func (g *gate) await(ctx context.Context, p *Progress, want envelope.Cursor, patience time.Duration) bool {
	began, before := time.Now(), p.Cursor()
	if p.Await(ctx, want, patience) {
		return true
	}
	step := g.Timing.Standstill
	for moved, owed := (time.Time{}), g.holders.furthest(); ctx.Err() == nil; {
		at, known := p.Cursor(), g.holders.furthest()
		progress, exists := false, true
		for log, last := range want {
			switch {
			case at[log] >= last:
			case envelope.IsChain(log) && last > g.logs.held.In(log):
				// A reading that began with the wait settles it.
				reading := g.indexer.owesReading(began)
				progress, exists, step = progress || reading, exists && reading, task.FirstRetry
			case last > known[log]:
				exists = false
			default:
				progress = progress || at[log] > before[log] || g.isCopying(log, want)
			}
		}
		// An envelope is released only after those of other logs that it follows.
		if p != &g.logs.held && !progress {
			progress = g.behindChain.Load() && g.indexer.owesReading(began)
			for log := range owed {
				progress = progress || g.isCopying(log, owed)
			}
		}
		if progress {
			moved = time.Now()
		}
		if !exists || time.Since(moved) > max(patience, g.Timing.Standstill) {
			break
		}
		if before, owed = at, known; p.Await(ctx, want, step) {
			return true
		}
	}
	return p.Cursor().Covers(want)
}

// isCopying reports whether a node's log is short of a cursor, and on its way there.
func (g *gate) isCopying(log uint32, to envelope.Cursor) bool {
	_, registered := g.Directory.PublicKey(log)
	return registered && g.logs.held.In(log) < to[log] && g.holders.moving(g.holders.replica(log))
}

// AwaitCommits returns what Stalled does, unless the commits that are held get
// released as the messages before them come in.
func (f *Follower) AwaitCommits(ctx context.Context) error { return f.ForClients.awaitCommits(ctx) }

func (v *View) awaitCommits(ctx context.Context) error {
	g := v.feed.gate
	err := g.stalled()
	if err == nil || g.indexer.unsynced.Get() != nil {
		return err
	}
	if g.await(ctx, v.Progress(), envelope.Cursor{envelope.CommitOriginator: g.logs.held.In(envelope.CommitOriginator)}, 0) {
		return nil
	}
	return err
}
