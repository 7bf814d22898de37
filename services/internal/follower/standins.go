package follower

import (
	"context"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/missive-zone/missive/services/internal/task"
)

// MaxStandIns is how many nodes stand in for one (XIP-49 §3.2.6).
const MaxStandIns = 5

// followStandIns copies a log from up to MaxStandIns random peers until ctx ends.
// One that fails is replaced by another.
//
// Each sends all that is missing. So a backlog, or a log that grows quickly, is
// left to one of them, and a further one joins only while that brings nothing.
func (p *replicator) followStandIns(ctx context.Context, r *replica) {
	type standIn struct {
		peer  uint32
		stop  func()
		ended atomic.Bool
	}
	var running []*standIn // oldest first
	keep := func(count int) {
		for _, s := range running[min(count, len(running)):] {
			s.stop()
		}
		running = running[:min(count, len(running))]
	}
	defer keep(0)
	wanted, copied, judged, poured := 1, r.copied.Load(), time.Now(), time.Time{}
	for {
		for _, id := range p.peers.List(r.id) {
			if len(running) >= wanted || slices.ContainsFunc(running, func(s *standIn) bool { return s.peer == id }) {
				continue
			}
			s := &standIn{peer: id}
			s.stop = task.Spawn(ctx, func(ctx context.Context) {
				defer s.ended.Store(true)
				_, err := p.followOn(ctx, id, r, func() {})
				p.Log.Debug("a stand-in ended", "node", id, "log", r.id, "error", err)
			})
			running = append(running, s)
		}
		if task.Pause(ctx, p.Timing.Registry) != nil {
			return
		}
		running = slices.DeleteFunc(running, func(s *standIn) bool {
			ended := s.ended.Load()
			if ended {
				s.stop()
			}
			return ended
		})
		if time.Since(judged) < p.Timing.Standstill {
			continue
		}
		switch grown, behind := r.copied.Load()-copied, p.ahead(r.id); {
		case grown >= pouringBytes:
			wanted, poured = 1, time.Now()
			// One that has nothing more gives way to the next.
			if i := slices.IndexFunc(running, func(s *standIn) bool { return p.holdsMore(s.peer, r.id) }); i > 0 {
				running[0], running[i] = running[i], running[0]
			}
			keep(1)
		case !behind && time.Since(poured) >= p.Timing.Silence:
			wanted = MaxStandIns
		case behind && grown == 0 && !p.arriving(r):
			wanted = min(len(running)+1, MaxStandIns)
		}
		copied, judged = r.copied.Load(), time.Now()
	}
}

// Incomplete returns an error while the store lacks some of a disabled node's log,
// which is copied for as long as a peer holds more, or is new and lacks what its peers had.
func (f *Follower) Incomplete() error {
	for _, m := range f.env.Directory.All() {
		if !m.Enabled && f.replicator.ahead(m.ID) {
			return fmt.Errorf("the log of node %d, which is disabled, is still being copied: it has reached %d", m.ID, f.Logs.held.In(m.ID))
		}
	}
	if log, found := f.rounds.backlog(); found && f.Refilling() && f.env.Directory.Enabled(f.env.Self) {
		return fmt.Errorf("the store is new, and the log of node %d is still being copied: it has reached %d", log, f.Logs.held.In(log))
	}
	return nil
}
