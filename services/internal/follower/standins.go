package follower

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/missive-zone/missive/services/internal/task"
)

// MaxStandIns is how many nodes stand in for one (XIP-49 §3.2.6).
const MaxStandIns = 5

// followStandIns copies a log from up to MaxStandIns random peers until ctx ends.
// One that fails is replaced by another.
//
// Each sends all that is missing when it starts. So a backlog is left to one of
// them, and a further one joins only while that brings nothing.
func (p *replicator) followStandIns(ctx context.Context, r *replica) {
	var running sync.WaitGroup
	defer running.Wait()
	var inUse sync.Map
	var streams atomic.Int32
	wanted, copied, judged := int32(1), r.copied.Load(), time.Now()
	for {
		for _, id := range p.peers.List(r.id) {
			if _, taken := inUse.Load(id); taken || streams.Load() >= wanted {
				continue
			}
			streams.Add(1)
			inUse.Store(id, nil)
			running.Go(func() {
				defer streams.Add(-1)
				defer inUse.Delete(id)
				_, err := p.stream(ctx, id, r, func() {})
				p.Log.Debug("a stand-in ended", "node", id, "log", r.id, "error", err)
			})
		}
		if task.Pause(ctx, p.Timing.Registry) != nil {
			return
		}
		if time.Since(judged) < p.Timing.Standstill {
			continue
		}
		if !p.ahead(r.id) {
			wanted = MaxStandIns
		} else if r.copied.Load() == copied {
			wanted = min(streams.Load()+1, MaxStandIns)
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
