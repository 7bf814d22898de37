package billing

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/services/internal/task"
	payertypes "github.com/missive-zone/missive/x/payer/types"
)

const (
	// refreshInterval is how long a payer's spending on one node can stay unknown to another.
	refreshInterval = 500 * time.Millisecond
	// refreshSpacing bounds the load that publishes by unfunded payers put on the chain.
	refreshSpacing = 100 * time.Millisecond
	// refreshWait bounds a caller's wait for a refresh, which goes on without it.
	refreshWait = 15 * time.Second
	// staleAfter is how long refreshes may fail before that is a fault.
	staleAfter = 5 * time.Second
	// logsAtOnce bounds the logs that are read side by side.
	logsAtOnce = 4
)

// changes is what has been read from the chain and is not in the books yet. A
// refresh that fails leaves it to the next.
type changes struct {
	// revision is how far the chain has been read.
	revision uint64
	accounts []payertypes.Account
}

// follow keeps the books up to date. Nothing else replaces the view.
func (b *Biller) follow(ctx context.Context) {
	failing, succeeded := false, time.Now()
	for {
		b.mu.Lock()
		done := b.refreshed
		b.refreshed = make(chan struct{})
		b.mu.Unlock()

		err := b.refresh(ctx)
		close(done)
		if err != nil && !failing && ctx.Err() == nil {
			b.cfg.Log.Warn("payers' balances cannot be refreshed", "err", err)
		}
		if failing = err != nil; !failing {
			succeeded = time.Now()
			b.stale.Set(nil)
		} else if time.Since(succeeded) > staleAfter {
			b.stale.Set(fmt.Errorf("payers' balances cannot be refreshed: %w", err))
		}

		ended := time.Now()
		select {
		case <-ctx.Done():
		case <-task.Beat(refreshInterval):
		case <-b.wake:
		}
		if task.Pause(ctx, refreshSpacing-time.Since(ended)) != nil || ctx.Err() != nil {
			return
		}
	}
}

// awaitRefresh returns once a refresh that began after the call has ended, well or not.
func (b *Biller) awaitRefresh(ctx context.Context) error {
	b.mu.Lock()
	done := b.refreshed
	b.mu.Unlock()
	select {
	case b.wake <- struct{}{}:
	default:
	}
	select {
	case <-done:
		return nil
	case <-ctx.Done():
		return status.FromContextError(ctx.Err()).Err()
	case <-time.After(refreshWait):
		return status.Error(codes.Unavailable, "the node is still reading payers' balances")
	}
}

// currentView returns nil before the first refresh.
func (b *Biller) currentView() *view {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.books.view
}

func (b *Biller) refresh(ctx context.Context) error {
	b.mu.Lock()
	previous, due := b.books.view, len(b.afterRefresh)
	b.mu.Unlock()
	if previous == nil {
		previous = &view{}
	}
	next, err := b.readChain(ctx)
	if err != nil {
		return fmt.Errorf("reading the chain: %w", err)
	}
	if err := b.readLogs(ctx, previous, next); err != nil {
		return fmt.Errorf("reading the logs: %w", err)
	}
	b.mu.Lock()
	b.books.advance(b.cfg.NodeID, next, b.unapplied.accounts)
	b.unapplied.accounts = nil
	for _, do := range b.afterRefresh[:due] {
		do()
	}
	b.afterRefresh = slices.Delete(b.afterRefresh, 0, due)
	b.mu.Unlock()

	var unsettled float64
	for _, t := range next.tallies {
		unsettled += t.total()
	}
	b.metrics.unsettled.Set(unsettled)
	return nil
}

// readChain pages until it has every change. An account that changes meanwhile
// comes again on a later page, so the result is the state at the last page's height.
func (b *Biller) readChain(ctx context.Context) (*view, error) {
	for read := &b.unapplied; ; {
		page, err := b.payers.Changes(ctx, &payertypes.QueryChangesRequest{AfterRevision: read.revision})
		if err != nil {
			return nil, err
		}
		if page.Revision < read.revision {
			// The chain's server was replaced by one that is behind.
			*read = changes{}
			continue
		}
		read.accounts = append(read.accounts, page.Accounts...)
		if len(page.Accounts) == payertypes.MaxChanges {
			read.revision = page.Accounts[len(page.Accounts)-1].Revision
			continue
		}
		read.revision = page.Revision
		next := &view{
			params: page.Params, schedule: payertypes.Schedule(page.Periods), revision: page.Revision, reportPayers: int(page.MaxReportPayers),
			cursors: map[uint32]payertypes.Cursor{}, tallies: map[uint32]*backlog{},
		}
		for _, cursor := range page.Cursors {
			next.cursors[cursor.Originator] = cursor
		}
		for _, presence := range page.Absent {
			if presence.NodeId == b.cfg.NodeID {
				next.absence = presence
			}
		}
		return next, nil
	}
}

// readLogs fills next's tallies, going on from the previous ones.
func (b *Biller) readLogs(ctx context.Context, previous, next *view) error {
	if next.schedule.Free() {
		return nil
	}
	heads, err := b.cfg.Store.Heads(ctx)
	if err != nil {
		return err
	}
	var mu sync.Mutex
	var reading errgroup.Group
	reading.SetLimit(logsAtOnce)
	for originator, head := range heads {
		if envelope.IsChain(originator) {
			continue
		}
		reading.Go(func() error {
			t, err := previous.tallies[originator].after(ctx, b.cfg.Store, next.schedule, next.cursor(originator))
			if err == nil {
				t, err = t.upTo(ctx, b.cfg.Store, next.schedule, head.Sequence)
			}
			mu.Lock()
			defer mu.Unlock()
			next.tallies[originator] = t
			return err
		})
	}
	return reading.Wait()
}
