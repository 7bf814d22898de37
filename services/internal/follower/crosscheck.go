package follower

import (
	"context"
	"encoding/json"
	"errors"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/services/internal/task"
	"github.com/missive-zone/missive/services/node/store"
)

const (
	// compareDepth is how many of a log's latest envelopes one cross-check compares.
	compareDepth = 64
	// gapsAtOnce is how many gaps one cross-check tries to fill.
	gapsAtOnce = 16
	// logsAtOnce is how many logs it compares by digests at the same time.
	logsAtOnce = 8
	// pouringBytes, between two cross-checks, is more than a source that withholds a log would send.
	pouringBytes = 64 << 10
)

// crossCheck compares logs with one peer after another. A subscription shows only
// what the originator chooses to show this node. Comparing finds what it showed
// to others instead, or as well.
type crossCheck struct {
	*replicator
	audits map[uint32]*audit
	// copied holds, for each log, the bytes that had been stored at the last cross-check.
	copied map[uint32]int64
}

func newCrossCheck(p *replicator) *crossCheck {
	return &crossCheck{replicator: p, audits: map[uint32]*audit{}, copied: map[uint32]int64{}}
}

// run waits for no comparison, or a peer could hide its faults by drawing out its own.
func (c *crossCheck) run(ctx context.Context) {
	var comparing sync.WaitGroup
	defer comparing.Wait()
	for {
		if task.Rest(ctx, c.Timing.CrossCheck) != nil {
			return
		}
		for i, peer := range c.peers.List() {
			if i > 0 {
				if task.Rest(ctx, c.Timing.CrossCheck) != nil {
					return
				}
			}
			if c.audits[peer] == nil {
				c.audits[peer] = newAudit(peer)
			}
			if a, pouring := c.audits[peer], c.pouring(); a.busy.CompareAndSwap(false, true) {
				comparing.Go(func() {
					defer a.busy.Store(false)
					if err := c.compare(ctx, a, pouring); err != nil {
						c.Log.Debug("a cross-check failed", "node", peer, "error", err)
					}
				})
			}
		}
	}
}

// pouring returns the logs of which a backlog has come since the last call.
func (c *crossCheck) pouring() map[uint32]bool {
	logs := map[uint32]bool{}
	for _, m := range c.Directory.All() {
		copied := c.replica(m.ID).copied.Load()
		logs[m.ID], c.copied[m.ID] = copied-c.copied[m.ID] >= pouringBytes, copied
	}
	return logs
}

func (c *crossCheck) compare(ctx context.Context, a *audit, pouring map[uint32]bool) error {
	theirs, digests, err := c.probe(ctx, a.peer)
	if err != nil {
		return err
	}
	before, ours := a.cursor, c.logs.held.Cursor()
	a.cursor, a.digests = envelope.Cursor{}, digests
	a.fund()
	var comparing errgroup.Group
	// The budget is spent by one log after another.
	if comparing.SetLimit(1); digests {
		comparing.SetLimit(logsAtOnce)
	}
	checked := map[uint32]*uint64{}
	for _, m := range c.Directory.All() {
		r, id := c.replica(m.ID), m.ID
		if !r.sought.Load() && id != c.Self {
			continue
		}
		// Only what the peer already had last time is overdue, and not while a backlog is pouring in.
		if before[id] > ours[id] && !pouring[id] {
			err = errors.Join(err, c.keepUp(ctx, id, a.peer, before[id]))
		}
		a.cursor[id] = theirs[id]
		// Each envelope is compared once, and only by a follower that would report what it finds.
		shared := min(ours[id], theirs[id])
		reached := new(min(a.checked[id], shared))
		if checked[id] = reached; *reached == shared || c.Report == nil {
			continue
		}
		comparing.Go(func() error {
			err := a.compare(ctx, r, max(*reached, shared-min(shared, compareDepth)), shared)
			if err == nil {
				*reached = shared
			}
			return err
		})
	}
	err = errors.Join(err, comparing.Wait())
	for id, reached := range checked {
		a.checked[id] = *reached
	}
	return errors.Join(err, c.fillGaps(ctx, a))
}

// fillGaps asks a peer for the next few gaps, and forgets those that are closed or old.
func (c *crossCheck) fillGaps(ctx context.Context, a *audit) error {
	records, err := c.Store.Scan(ctx, a.nextGap, store.PrefixEnd(prefixGaps), gapsAtOnce)
	if err != nil {
		return err
	}
	if a.nextGap = prefixGaps; len(records) == gapsAtOnce {
		a.nextGap = append(records[gapsAtOnce-1].Key, 0)
	}
	for _, record := range records {
		var g gap
		if err := json.Unmarshal(record.Value, &g); err != nil {
			return err
		}
		closed, err := c.holdsAll(ctx, g)
		if err == nil && !closed {
			if err = a.fill(ctx, c.replica(g.Originator), g.After, g.Last); err == nil {
				closed, err = c.holdsAll(ctx, g)
			}
		}
		// After a crash, the record is how a timeline finds what came late.
		if err == nil && (closed && !c.Timelines || time.Since(g.Found) > c.Timing.History) {
			err = c.Store.Write(ctx, store.Pair{Key: record.Key})
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (c *crossCheck) holdsAll(ctx context.Context, g gap) (bool, error) {
	for after := g.After; after < g.Last; {
		page, err := c.Store.Query(ctx, store.Query{
			Originators: []uint32{g.Originator}, After: store.Cursor{g.Originator: after}, Limit: int(min(g.Last-after, maxFrameRows)), HeadersOnly: true,
		})
		count := len(page.Envelopes)
		if err != nil || count == 0 || page.Envelopes[count-1].Sequence != after+uint64(count) {
			return false, err
		}
		after += uint64(count)
	}
	return true, nil
}
