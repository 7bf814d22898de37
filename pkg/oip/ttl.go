package oip

import "time"

const (
	// ClockSkew is how far ahead of the receiver a timestamp may be.
	ClockSkew = 5 * time.Second
	// ExpiryWindow is how close to its expiry an asset counts as expiry-imminent.
	// It is also the largest minimum TTL that any asset has.
	ExpiryWindow = time.Hour
	// LateWindow is how long RETRY may go on repeating PREPARE, and how long
	// overdue a scheduled action may start, as after a pause.
	LateWindow = 7 * 24 * time.Hour
	// ConditionWindow is how long a MANUAL_ONLY action waits for its conditions.
	ConditionWindow = 365 * 24 * time.Hour
	// MaxRoundLife is the furthest that the last moment of a round that has begun
	// can lie ahead. The hour is for clocks that differ.
	MaxRoundLife = (MaxTTLSeconds+MaxTimeoutSeconds)*time.Second + ConditionWindow + LateWindow + time.Hour
)

// MinTTL returns the floor that an asset's class puts under the sender's TTL.
// Where several classes fit, the largest floor applies. A regulatory target is
// an asset that the message acts on, or one already under an action.
func (a Asset) MinTTL(regulatoryTarget bool, now time.Time) time.Duration {
	floor := 30 * time.Second
	if a.AssetClass == "HIGH_FREQUENCY" || a.AssetClass == "DERIVATIVE" {
		floor = 5 * time.Second
	}
	if regulatoryTarget {
		floor = 600 * time.Second
	}
	if left := a.ExpiryTime.Time().Sub(now); a.ExpiryTime != "" && left > 0 && left <= ExpiryWindow {
		floor = max(floor, 60*time.Second, left)
	}
	return floor
}

// Deadline returns the last moment at which the message is fresh: its timestamp
// plus the larger of the sender's TTL and the asset's minimum.
func (h Header) Deadline(minTTL time.Duration) time.Time {
	sender := time.Duration(min(h.Routing.TTLSeconds, MaxPeriodSeconds)) * time.Second
	return h.Timestamp.Time().Add(max(sender, minTTL))
}

// CheckFresh refuses a message that has expired or is dated in the future.
func (h Header) CheckFresh(minTTL time.Duration, now time.Time) error {
	if deadline := h.Deadline(minTTL); deadline.Before(now) {
		return ErrMessageTTLExpired.Errorf("header.timestamp", "the message expired at %s and the time is %s",
			NewTimestamp(deadline), NewTimestamp(now))
	}
	if h.Timestamp.Time().After(now.Add(ClockSkew)) {
		return ErrTimestampInFuture.Errorf("header.timestamp", "%s is more than %s after %s", h.Timestamp, ClockSkew, NewTimestamp(now))
	}
	return nil
}

// LastStart returns the last moment at which a coordinator starts the message's
// round. It depends on nothing but what is signed, so it assumes the largest minimum TTL.
func (m *Message) LastStart() time.Time {
	last := m.Header.Deadline(ExpiryWindow)
	action, isAction := m.Payload.(*RegulatoryAction)
	if !isAction || action.ScheduledExecution == nil {
		return last
	}
	schedule := action.ScheduledExecution
	if at := schedule.ExecuteAt.Time(); at.After(last) {
		last = at
	}
	if len(schedule.Conditions) > 0 && schedule.CancellationPolicy == CancelManualOnly {
		return last.Add(ConditionWindow)
	}
	return last.Add(LateWindow)
}

// LastMoment returns the last moment at which any chain begins the message's
// round. It is never later than the year 9999.
func (m *Message) LastMoment() time.Time {
	last := m.LastStart()
	if scope := m.Route(); scope != nil {
		last = last.Add(time.Duration(min(scope.TimeoutSeconds, MaxTimeoutSeconds)) * time.Second)
		if scope.FallbackPolicy == FallbackRetry {
			last = last.Add(LateWindow)
		}
	}
	if end := time.Date(9999, time.January, 1, 0, 0, 0, 0, time.UTC); last.After(end) {
		return end
	}
	return last
}

// RecommendedTTL returns the TTL, in seconds, that the specification recommends.
func RecommendedTTL(payload Payload, priority Priority) int64 {
	switch p := payload.(type) {
	case *StateSync:
		if p.SyncType == IncrementalSync {
			return 30
		}
		return 300
	case *RegulatoryAction:
		if priority == PriorityCritical {
			return 60
		}
		return 600
	case *LockManagement:
		if p.Operation == LockAcquire {
			return 30
		}
		return 60
	case *Query:
		return 10
	case *Ack:
		return 5
	case *Governance:
		if p.GovernanceType == GovernanceVote {
			return 300
		}
		return 600
	default:
		return 30
	}
}
