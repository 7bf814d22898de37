package follower

import (
	"context"
	"fmt"
	"time"

	"google.golang.org/grpc/metadata"

	"github.com/missive-zone/missive/pkg/envelope"
)

// Every envelope moves every node's cursor, and each move would be a frame to
// every other follower. Few of those frames hold anything up, so the rest are
// sent together.

// pauseHeader on SubscribeSyncCursor names the time for which such a move may wait.
const pauseHeader = "missive-pause"

const (
	// claimPause is for a follower's own watch on a peer.
	claimPause = 50 * time.Millisecond
	maxPause   = time.Second
)

// WithPause lets a stream of the cursor hold back the moves for which Awaits is false.
func WithPause(ctx context.Context, pause time.Duration) context.Context {
	return metadata.AppendToOutgoingContext(ctx, pauseHeader, pause.String())
}

// PauseOf returns what a handler's caller gave to WithPause, or 0.
func PauseOf(ctx context.Context) (time.Duration, error) {
	values := metadata.ValueFromIncomingContext(ctx, pauseHeader)
	if len(values) == 0 {
		return 0, nil
	}
	pause, err := time.ParseDuration(values[0])
	if err != nil || pause < 0 || pause > maxPause {
		return 0, fmt.Errorf("the header %s must be a time from 0s to %s", pauseHeader, maxPause)
	}
	return pause, nil
}

// Awaits reports whether a node, or any other follower for 0, may have something
// to release once it hears that this one has moved from one cursor to another.
func (f *Follower) Awaits(node uint32, from, to envelope.Cursor) bool {
	return awaits(node, f.env.Self, f.env.Directory.Quorum().Copies, from, to)
}

func awaits(node, mover uint32, copies int, from, to envelope.Cursor) bool {
	for log, last := range to {
		switch {
		case last == from[log]:
		case node == 0:
			// It is sent only what is safe, and releases a commit once some node has.
			if envelope.IsChain(log) {
				return true
			}
		case envelope.IsChain(log) || log == mover:
		// A node counts its own copy and the originator's without being told.
		case log == node && copies > 1, copies > 2:
			return true
		}
	}
	return false
}
