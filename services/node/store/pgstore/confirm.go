package pgstore

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/missive-zone/missive/services/internal/task"
	"github.com/missive-zone/missive/services/node/store"
)

// A primary shows a commit that no standby has, if the wait for one was cancelled
// or ended by a crash. A failover then loses it. Had a peer copied such an
// envelope, the node would go on to sign its sequence id a second time. So an
// envelope leaves the store only once it is confirmed: by its own commit, or by
// any later one, since a standby takes them in order.

// touch makes a transaction's commit wait for the standbys. It changes no row, and waits for no lock.
const touch = `SELECT FROM missive_schema FOR KEY SHARE`

var errCancelled = unavailable(errors.New("a commit's wait for a synchronous standby was cancelled"))

// commits knows since when each commit has been waiting.
type commits struct {
	mu    sync.Mutex
	began []time.Time // in order
	ended pulse
	// onStandby is set while the server says that commits wait for a standby.
	onStandby atomic.Bool
}

func (c *commits) track() (end func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	now := time.Now()
	c.began = append(c.began, now)
	return func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		i := slices.Index(c.began, now)
		c.began = slices.Delete(c.began, i, i+1)
	}
}

// longest returns how long the oldest has waited.
func (c *commits) longest() time.Duration {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.began) == 0 {
		return 0
	}
	return time.Since(c.began[0])
}

// stalled returns an error while a commit has waited too long.
func (c *commits) stalled(patience time.Duration) error {
	if waited := c.longest(); waited >= patience {
		return c.overdue(waited)
	}
	return nil
}

func (c *commits) overdue(waited time.Duration) error {
	if c.onStandby.Load() {
		return unavailable(fmt.Errorf("a commit has waited %s for a synchronous standby: bring one back", waited.Round(time.Second)))
	}
	return unavailable(fmt.Errorf("a commit has had no answer for %s", waited.Round(time.Second)))
}

// commit runs sql, which commits. If ctx ends, the server stops waiting for its standbys.
func (p *primary) commit(ctx context.Context, conn *pgxpool.Conn, sql string) error {
	defer p.commits.track()()
	_, err := conn.Exec(ctx, sql)
	if socketOf(conn.Conn().PgConn()).unconfirmed.Swap(false) {
		return errCancelled
	}
	if err == nil {
		p.commits.ended.beat()
	}
	return err
}

// confirmed is how far each log is known to be on the synchronous standbys.
type confirmed struct {
	mu     sync.Mutex
	cursor store.Cursor // replaced, never changed
	// next is the probe that has not begun yet, and wanted asks for it.
	next   *probe
	wanted chan struct{}
}

// probe is a commit that only confirms those before it.
type probe struct {
	done chan struct{}
	err  error
}

func (c *confirmed) init() {
	c.cursor, c.next, c.wanted = store.Cursor{}, &probe{done: make(chan struct{})}, make(chan struct{}, 1)
}

func (c *confirmed) get() store.Cursor {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.cursor
}

func (c *confirmed) advance(to store.Cursor) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.cursor = maps.Clone(c.cursor)
	for originator, sequence := range to {
		c.cursor[originator] = max(c.cursor[originator], sequence)
	}
}

func cursorOf(heads map[uint32]store.Head) store.Cursor {
	cursor := make(store.Cursor, len(heads))
	for originator, head := range heads {
		cursor[originator] = head.Sequence
	}
	return cursor
}

func atLeast(cursor, want store.Cursor) bool {
	for originator, sequence := range want {
		if cursor[originator] < sequence {
			return false
		}
	}
	return true
}

func covers(cursor store.Cursor, envelopes []store.Envelope) bool {
	return !slices.ContainsFunc(envelopes, func(e store.Envelope) bool { return e.Sequence > cursor[e.Originator] })
}

// confirm returns once the standbys have all that the server showed before the call.
func (p *primary) confirm(ctx context.Context) error {
	if err := p.commits.stalled(p.patience); err != nil {
		return err
	}
	p.confirmed.mu.Lock()
	next := p.confirmed.next
	p.confirmed.mu.Unlock()
	task.Notify(p.confirmed.wanted, struct{}{})
	select {
	case <-next.done:
		return next.err
	case <-ctx.Done():
		return ctx.Err()
	case <-p.life.Done():
		return context.Cause(p.life)
	case <-time.After(p.patience):
		return p.commits.overdue(p.patience)
	}
}

// probeForever commits when asked to, and often enough to notice that a store without traffic could not.
func (p *primary) probeForever() {
	ticker := time.NewTicker(heartbeat)
	defer ticker.Stop()
	for p.open.Err() == nil {
		p.confirmed.mu.Lock()
		present := p.confirmed.next
		p.confirmed.next = &probe{done: make(chan struct{})}
		p.confirmed.mu.Unlock()

		conn, err := p.acquire(p.open, p.prober, p.patience)
		if err == nil {
			err = p.commit(p.open, conn, touch)
			conn.Release()
		}
		if present.err = p.explain(context.Background(), err); err != nil && !errors.Is(present.err, store.ErrUnavailable) {
			present.err = unavailable(fmt.Errorf("a commit failed: %w", err))
		}
		p.probed.Set(present.err)
		close(present.done)

		for due := false; !due; {
			select {
			case <-p.confirmed.wanted:
				due = true
			case <-ticker.C:
				due = err != nil || p.commits.ended.age() > heartbeat/2
			case <-p.open.Done():
				return
			}
		}
	}
}

// heads returns the end of every log, once that is confirmed.
func (p *primary) heads(ctx context.Context) (map[uint32]store.Head, error) {
	var standbys bool
	heads, err := readOn(ctx, p, func(r session) (map[uint32]store.Head, error) {
		rows, err := r.db.Query(ctx, `SELECT originator, sequence, time_ns, rank, current_setting('synchronous_standby_names') <> '' FROM logs WHERE sequence > 0`)
		if err != nil {
			return nil, err
		}
		return readHeads(rows, &standbys)
	})
	if err == nil && standbys && !atLeast(p.confirmed.get(), cursorOf(heads)) {
		err = p.confirm(ctx)
	}
	if err != nil {
		return nil, err
	}
	p.confirmed.advance(cursorOf(heads))
	return heads, nil
}

// readConfirmed runs a read that no cursor bounds. If that finds more than is
// confirmed, it confirms what there is, and reads again as far as that.
func readConfirmed[T any](
	ctx context.Context, s *Store, listed func(T) []store.Envelope, call func(r session, until store.Cursor, bounded bool) (T, error),
) (T, error) {
	return use(s, func(p *primary) (none T, _ error) {
		found, err := readOn(ctx, p, func(r session) (T, error) { return call(r, nil, false) })
		if err != nil || covers(p.confirmed.get(), listed(found)) {
			return found, err
		}
		if _, err := p.heads(ctx); err != nil {
			return none, err
		}
		return readOn(ctx, p, func(r session) (T, error) { return call(r, p.confirmed.get(), true) })
	})
}
