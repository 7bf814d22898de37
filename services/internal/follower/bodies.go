package follower

import (
	"context"
	"fmt"
	"time"

	"github.com/missive-zone/missive/internal/broadcast"
	"github.com/missive-zone/missive/pkg/envelope"
	orderingtypes "github.com/missive-zone/missive/x/ordering/types"
)

// body returns the client envelope of a commit that was ordered by its hash. The
// hash decides, so whoever supplies it needs no trust.
func (x *indexer) body(ctx context.Context, entry *orderingtypes.Entry) ([]byte, error) {
	body := entry.Body
	isBody := func(o *envelope.Originator, err error) bool {
		return err == nil && o != nil && body.Match(entry.Topic, &o.Payer.Client) == nil
	}
	// That of a new commit is usually here or on its way, and so is one that a backlog will bring.
	var patience time.Duration
	if time.Since(time.Unix(0, entry.TimestampNs)) < x.Timing.Unresponsive {
		patience = x.Timing.Standstill
	}
	x.await(ctx, &x.logs.held, envelope.Cursor{body.Originator: body.Sequence}, patience)
	stored, found, err := x.logs.Entry(ctx, body.Originator, body.Sequence)
	if err != nil {
		return nil, err
	}
	if o, err := envelope.ParseOriginator(stored.Bytes); found && isBody(o, err) {
		return o.Payer.Client.Bytes, nil
	}
	ctx = x.patiently(ctx)
	for _, peer := range x.peers.List() {
		// The commit outlives the entry of the node's log, which expires like a message.
		if o, err := broadcast.Fetch(ctx, x.peers.api(peer), envelope.CommitOriginator, entry.Sequence); isBody(o, err) {
			return o.Payer.Client.Bytes, nil
		}
		if o, err := broadcast.Fetch(ctx, x.peers.api(peer), body.Originator, body.Sequence); isBody(o, err) {
			return o.Payer.Client.Bytes, nil
		}
	}
	return nil, lostBodyError{entry}
}

// lostBodyError holds up the commit log, and is no fault of the full node.
type lostBodyError struct{ entry *orderingtypes.Entry }

func (e lostBodyError) Error() string {
	return fmt.Sprintf("no node in reach has the body of commit %d, which was envelope %d:%d: if it is lost for good, run `missived tx ordering void-commit %[1]d`",
		e.entry.Sequence, e.entry.Body.Originator, e.entry.Body.Sequence)
}
