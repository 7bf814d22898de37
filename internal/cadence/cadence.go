// Package cadence holds the bounds on the pace of blocks that chain nodes keep, and services count on.
package cadence

import "time"

const (
	// MaxIdle is how many times timeout_commit an idle chain may pause for.
	MaxIdle = 4
	// MinPause is the least to which a node shortens a pause. It keeps a group's
	// commits far enough apart for a gateway to save a message that they overtake.
	MinPause = 40 * time.Millisecond
	// LeadBlocks is by how many blocks a chain may get ahead of one for each
	// timeout_commit. Retentions and the window for downtime count blocks.
	LeadBlocks = 30
)
