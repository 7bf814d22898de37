package types

import (
	"cmp"
	"time"

	"github.com/missive-zone/missive/pkg/envelope"
)

// The range of the retention period. The least is above the age at which a fee lapses,
// or a node could date an envelope so that it is billed, expires, and is billed again.
const (
	MinRetentionDays = 32
	MaxRetentionDays = 3650
)

// Validate refuses a period outside the range. Nil is the default.
func (r *Retention) Validate() error {
	switch days := r.DaysInForce(); {
	case days < MinRetentionDays || days > MaxRetentionDays:
		return ErrInvalidRetention.Wrapf("%d days is not from %d to %d", days, MinRetentionDays, MaxRetentionDays)
	case r.GetExpiredBefore() < 0:
		return ErrInvalidRetention.Wrap("expired_before is negative")
	}
	return nil
}

// DaysInForce returns the period, with the default in place of 0.
func (r *Retention) DaysInForce() uint32 { return cmp.Or(r.GetDays(), envelope.DefaultRetentionDays) }

// Period returns the same as a duration.
func (r *Retention) Period() time.Duration { return time.Duration(r.DaysInForce()) * 24 * time.Hour }

// Lapsed returns the Unix second before which a node may have removed envelopes by now.
func (r *Retention) Lapsed(now time.Time) int64 {
	return max(r.GetExpiredBefore(), now.Add(-r.Period()).Unix())
}
