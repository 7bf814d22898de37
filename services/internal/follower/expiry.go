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
	// retention is the six months for which everything is kept (XIP-49 §3.2.4).
	retention = envelope.DefaultRetentionDays * day
	// pruneStep bounds one step of pruning, and pruneRest gives others the disk between steps.
	pruneStep = 2000
	pruneRest = 10 * time.Millisecond
)

// ExpiryOf returns the Unix second from which an envelope may be pruned. The
// retention that a payer envelope asks for is neither signed nor paid for.
func ExpiryOf(timeNS int64) int64 {
	return max(1, time.Unix(0, timeNS).Add(retention).Unix())
}

// mayFollowExpiry reports whether a stamp is so old that the envelopes before it may
// have expired. The day's allowance is for the clock of the node that pruned.
func mayFollowExpiry(timeNS int64) bool {
	return time.Since(time.Unix(0, timeNS)) > retention-day
}

// expire removes expired envelopes, in one pass after another.
func (e *env) expire(ctx context.Context) {
	for {
		// A clock that runs ahead must not make anything expire.
		now, err := e.Now()
		if err != nil {
			if task.Pause(ctx, e.Timing.Registry) != nil {
				return
			}
			continue
		}
		removed, more, err := e.Store.Prune(ctx, store.Expiry{Now: now.Unix(), HorizonNS: now.Add(-retention).UnixNano(), Limit: pruneStep})
		if err != nil && ctx.Err() == nil {
			e.Log.Error("cannot remove expired envelopes", "error", err)
		}
		e.metrics.pruned.Add(float64(removed))
		rest := e.Timing.Prune
		if more && err == nil {
			rest = pruneRest
		}
		if task.Pause(ctx, rest) != nil {
			return
		}
	}
}
