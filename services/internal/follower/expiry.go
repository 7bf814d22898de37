package follower

import (
	"context"
	"time"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/services/internal/task"
	"github.com/missive-zone/missive/services/node/store"
)

const (
	day = 24 * time.Hour
	// defaultRetention is the six months of XIP-49 §3.2.4.
	defaultRetention = envelope.DefaultRetentionDays * day
	// pruneStep bounds one step of pruning, and pruneRest gives others the disk between steps.
	pruneStep = 2000
	pruneRest = 10 * time.Millisecond
)

// expiryOf returns the Unix second at which an envelope expires by default. A
// store keeps that whatever the network's period is, which may change later.
func expiryOf(timeNS int64) int64 {
	return max(1, time.Unix(0, timeNS).Add(defaultRetention).Unix())
}

// mayFollowExpiry reports whether a stamp is so old that the envelopes before it may
// have expired. The day's allowance is for the clock of the node that pruned.
func (e *env) mayFollowExpiry(timeNS int64) bool {
	return time.Unix(0, timeNS).Add(-day).Unix() < e.Directory.retention.Load().Lapsed(time.Now())
}

// expire removes expired envelopes, in one pass after another.
func (x *indexer) expire(ctx context.Context) {
	for {
		// Neither a clock that runs ahead nor a period that has since been lengthened may make anything expire.
		now, err := x.Now()
		if err != nil || x.unsynced.Get() != nil {
			if task.Pause(ctx, x.Timing.Registry) != nil {
				return
			}
			continue
		}
		horizonNS := now.Add(-x.Directory.Retention()).UnixNano()
		removed, more, err := x.Store.Prune(ctx, store.Expiry{
			Now: expiryOf(horizonNS), HorizonNS: horizonNS, Limit: pruneStep, Remember: x.Self,
			LapsedLog: envelope.CommitOriginator, LapsedThrough: x.expired.Load(),
		})
		for stale := x.timeline != nil && !more; stale && err == nil; {
			if stale, err = x.timeline.prune(ctx, horizonNS); stale && err == nil {
				err = task.Pause(ctx, pruneRest)
			}
		}
		if err != nil && ctx.Err() == nil {
			x.Log.Error("cannot remove expired envelopes", "error", err)
		}
		x.metrics.pruned.Add(float64(removed))
		rest := x.Timing.Prune
		if more && err == nil {
			rest = pruneRest
		}
		if task.Pause(ctx, rest) != nil {
			return
		}
	}
}
