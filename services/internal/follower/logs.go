package follower

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"golang.org/x/time/rate"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/services/internal/task"
	"github.com/missive-zone/missive/services/node/store"
)

// Logs knows how far each log is on this disk, and notices if the store goes back.
type Logs struct {
	store store.Indexed
	held  Progress
	log   *slog.Logger
	// noisy spaces out the logging of a failure that every call meets.
	noisy      rate.Sometimes
	rolledBack chan error
}

func newLogs(s store.Indexed, log *slog.Logger) *Logs {
	return &Logs{store: s, log: log, noisy: rate.Sometimes{Interval: 10 * time.Second}, rolledBack: make(chan error, 1)}
}

// Held is how far each log is stored, as far as this server has heard. On a node that means durable.
func (l *Logs) Held() *Progress { return &l.held }

// Refresh asks the store for that. It may not have told yet what another server wrote.
func (l *Logs) Refresh(ctx context.Context) (envelope.Cursor, error) {
	heads, err := l.heads(ctx)
	if err != nil {
		return nil, err
	}
	stored := make(envelope.Cursor, len(heads))
	for originator, head := range heads {
		stored[originator] = head.Sequence
	}
	l.held.advance(stored)
	return l.held.Cursor(), nil
}

// heads returns the end of every log, unless the store has gone back.
func (l *Logs) heads(ctx context.Context) (map[uint32]store.Head, error) {
	seen := l.held.Cursor()
	heads, err := l.store.Heads(ctx)
	if err != nil {
		return nil, err
	}
	for originator, sequence := range seen {
		if err := l.CheckHead(originator, heads[originator], sequence); err != nil {
			return nil, err
		}
	}
	return heads, nil
}

// CheckHead fails if a log ends before a sequence id that it has held, as when
// a database fails over to a replica that lagged.
func (l *Logs) CheckHead(originator uint32, head store.Head, seen uint64) error {
	if head.Sequence >= seen {
		return nil
	}
	err := fmt.Errorf("the store has lost data: the log of originator %d went back from %d to %d; start the node again, and it will recover from its peers",
		originator, seen, head.Sequence)
	task.Notify(l.rolledBack, err)
	return err
}

// RolledBack receives such a failure. The owner must then stop: going on would
// sign ids twice, and blame peers for the gaps.
func (l *Logs) RolledBack() <-chan error { return l.rolledBack }

// Entry returns one envelope of a log, and false if the store lacks it.
func (l *Logs) Entry(ctx context.Context, originator uint32, sequence uint64) (store.Envelope, bool, error) {
	page, err := l.store.Query(ctx, store.Query{Originators: []uint32{originator}, After: store.Cursor{originator: sequence - 1}, Limit: 1})
	if err != nil || len(page.Envelopes) == 0 || page.Envelopes[0].Sequence != sequence {
		return store.Envelope{}, false, err
	}
	return page.Envelopes[0], true, nil
}

// read returns the start of a log from after+1 to last, as much as one frame holds.
func (l *Logs) read(ctx context.Context, log uint32, after, last uint64) ([]store.Envelope, error) {
	q := store.Query{Originators: []uint32{log}, After: store.Cursor{log: after}, Limit: maxFrameRows, MaxBytes: maxFrameBytes}
	page, err := l.store.QueryUntil(ctx, q, store.Cursor{log: last})
	return page.Envelopes, err
}

// Failure turns a store's error into a status. Its details, which may name
// hosts and paths, go to the log alone.
func (l *Logs) Failure(err error) error {
	switch {
	case errors.Is(err, context.Canceled), errors.Is(err, context.DeadlineExceeded):
		return status.FromContextError(err).Err()
	case errors.Is(err, store.ErrFull):
		l.noisy.Do(func() { l.log.Error("refusing writes: free some disk space", "error", err) })
		return status.Error(codes.Unavailable, "the node's disk is full: use another node")
	default:
		l.noisy.Do(func() { l.log.Error("the store failed", "error", err) })
		return status.Error(codes.Unavailable, "the node's store failed: use another node")
	}
}
