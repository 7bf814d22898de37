package node

import (
	"context"
	"time"

	"github.com/missive-zone/missive/pkg/envelope"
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

// expiryOf returns the Unix second from which an envelope may be pruned. The
// retention that a payer envelope asks for is neither signed nor paid for.
func expiryOf(timeNS int64) int64 {
	return max(1, time.Unix(0, timeNS).Add(retention).Unix())
}

// mayFollowExpiry reports whether o is so old that the envelopes before it may
// have expired. The day's allowance is for the clock of the node that pruned.
func mayFollowExpiry(o *envelope.Originator) bool {
	return time.Since(o.Time()) > retention-day
}

// expire removes expired envelopes, in one pass after another.
func (n *node) expire(ctx context.Context) error {
	for {
		now := time.Now()
		removed, more, err := n.store.Prune(ctx, store.Expiry{Now: now.Unix(), HorizonNS: now.Add(-retention).UnixNano(), Limit: pruneStep})
		if err != nil && ctx.Err() == nil {
			n.log.Error("cannot remove expired envelopes", "error", err)
		}
		n.metrics.pruned.Add(float64(removed))
		rest := n.timing.prune
		if more && err == nil {
			rest = pruneRest
		}
		if err := pause(ctx, rest); err != nil {
			return err
		}
	}
}
