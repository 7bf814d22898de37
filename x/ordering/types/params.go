package types

import "github.com/missive-zone/missive/pkg/envelope"

const (
	secondsPerDay = 24 * 60 * 60
	// minPayloadLimit leaves room for any first identity update.
	minPayloadLimit = envelope.AlwaysChainBytes
	// maxRetentionSeconds keeps the period within a time.Duration.
	maxRetentionSeconds = 100 * 365 * secondsPerDay
	// maxDriftSeconds stays below the five minutes at which peers call a timestamp future-dated.
	maxDriftSeconds = 240
)

// DefaultParams returns the settings of a new chain.
func DefaultParams() Params {
	return Params{
		MaxPayloadBytes:        envelope.MaxChainBytes,
		CommitRetentionSeconds: envelope.DefaultRetentionDays * secondsPerDay,
		MaxClockDriftSeconds:   30,
		MaxInboxUpdates:        256,
		LargeCommits:           true,
	}
}

// Validate checks each setting's range.
func (p Params) Validate() error {
	switch {
	case p.MaxPayloadBytes < minPayloadLimit || p.MaxPayloadBytes > envelope.MaxChainBytes:
		return ErrInvalidParams.Wrapf("max_payload_bytes is %d, not from %d to %d", p.MaxPayloadBytes, minPayloadLimit, envelope.MaxChainBytes)
	case p.CommitRetentionSeconds == 0 || p.CommitRetentionSeconds > maxRetentionSeconds:
		return ErrInvalidParams.Wrapf("commit_retention_seconds is %d, not from 1 to %d", p.CommitRetentionSeconds, int64(maxRetentionSeconds))
	case p.MaxClockDriftSeconds > maxDriftSeconds:
		return ErrInvalidParams.Wrapf("max_clock_drift_seconds is %d, and the limit is %d", p.MaxClockDriftSeconds, maxDriftSeconds)
	case p.MaxInboxUpdates == 0:
		return ErrInvalidParams.Wrap("max_inbox_updates must be at least 1")
	}
	return nil
}
