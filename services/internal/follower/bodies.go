package follower

import (
	"context"
	"errors"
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
	// Every later commit waits, so a peer that trickles is left for the next.
	limit, overrun := x.Timing.Unresponsive+broadcast.Allowance(int(body.Length))+x.bodyGrace, false
	for _, peer := range x.peers.List() {
		asking, cancel := context.WithTimeout(x.patiently(ctx), limit)
		// The commit outlives the entry of the node's log, which expires like a message.
		o, err := broadcast.Fetch(asking, x.peers.api(peer), envelope.CommitOriginator, entry.Sequence)
		if !isBody(o, err) {
			o, err = broadcast.Fetch(asking, x.peers.api(peer), body.Originator, body.Sequence)
		}
		overrun = overrun || errors.Is(asking.Err(), context.DeadlineExceeded)
		if cancel(); isBody(o, err) {
			x.bodyGrace = 0
			return o.Payer.Client.Bytes, nil
		}
	}
	if overrun {
		x.bodyGrace += limit
	}
	return nil, lostBodyError{entry}
}

// lostBodyError holds up the commit log, and is no fault of the full node.
type lostBodyError struct{ entry *orderingtypes.Entry }

func (e lostBodyError) Error() string {
	return fmt.Sprintf("no node in reach has the body of commit %d, which was envelope %d:%d: if it is lost for good, run `missived tx ordering void-commit %[1]d`",
		e.entry.Sequence, e.entry.Body.Originator, e.entry.Body.Sequence)
}
