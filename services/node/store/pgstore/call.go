package pgstore

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/missive-zone/missive/services/node/store"
)

// diskFull is PostgreSQL's SQLSTATE for a write that found no space.
const diskFull = "53100"

// A statement may be silent for this many times the patience with a write. A
// server that hangs is given up sooner.
const (
	readFactor  = 4
	choreFactor = 40
)

// silentError says that a call made no progress.
type silentError struct{ waited time.Duration }

func (e silentError) Error() string {
	return fmt.Sprintf("Postgres made no progress with a call for %s: it is overloaded, or another session holds a lock", e.waited)
}

// acquire waits for a connection for as long as the pool's others are getting on.
func (p *primary) acquire(ctx context.Context, from *pool, patience time.Duration) (*pgxpool.Conn, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stop := from.moved.onSilence(patience, cancel)
	conn, err := from.Acquire(ctx)
	if stop() && err != nil {
		return nil, silentError{patience}
	}
	if errors.Is(err, errReplaced) {
		p.giveUp(errReplaced)
	}
	return conn, err
}

// watched runs call, and breaks its connection if nothing passes over that for a
// whole patience. A slow link is no reason.
func watched(conn *pgx.Conn, patience time.Duration, call func() error) error {
	s := socketOf(conn.PgConn())
	stop := s.moved.onSilence(patience, s.sever)
	err := call()
	if stop() {
		return silentError{patience}
	}
	return err
}

// readOn runs call on a connection of the reading pool.
func readOn[T any](ctx context.Context, p *primary, call func(session) (T, error)) (result T, err error) {
	patience := readFactor * p.patience
	conn, err := p.acquire(ctx, p.readers, patience)
	if err == nil {
		defer conn.Release()
		err = watched(conn.Conn(), patience, func() (err error) {
			result, err = call(session{conn})
			return err
		})
	}
	if err != nil {
		var none T
		return none, p.explain(ctx, err)
	}
	return result, nil
}

// transaction is one write.
type transaction struct {
	// body must start with the batch that begin returns.
	body func(session) error
	// chore is set if a statement may take long.
	chore bool
	// announce is sent once the commit is confirmed, in the same round trip.
	announce string
	// committed, unless it is nil, is called then, even if the caller has left.
	committed func()
}

// begin returns a batch that opens a transaction, at no round trip of its own.
func begin() *pgx.Batch {
	batch := new(pgx.Batch)
	batch.Queue(`BEGIN`)
	return batch
}

// write runs a transaction. A failure after its body leaves the outcome open.
func (p *primary) write(ctx context.Context, t transaction) error {
	if err := p.commits.stalled(p.patience); err != nil {
		return err
	}
	err := p.explain(ctx, p.transact(ctx, t))
	if ctx.Err() == nil {
		p.refused.note(err)
	}
	return err
}

func (p *primary) transact(ctx context.Context, t transaction) error {
	conn, err := p.acquire(ctx, p.writers, p.patience)
	if err != nil {
		return err
	}
	// Those who queued behind a stalled commit would each wait for its locks in turn.
	if err := p.commits.stalled(p.patience); err != nil {
		conn.Release()
		return err
	}
	patience := p.patience
	if t.chore {
		patience *= choreFactor
	}
	if err := watched(conn.Conn(), patience, func() error { return t.body(session{conn}) }); err != nil {
		// If this fails, the pool closes the connection, which does the same.
		_ = watched(conn.Conn(), p.patience, func() error {
			_, err := conn.Exec(ctx, `ROLLBACK`)
			return err
		})
		conn.Release()
		return err
	}
	// A commit is never cancelled: that would show it to every reader, though no
	// standby has it. It keeps its connection and its locks until it has ended.
	done := make(chan error, 1)
	p.tasks.Go(func() {
		err := p.commit(context.Background(), conn, `COMMIT;`+t.announce)
		conn.Release()
		if err == nil && t.committed != nil {
			t.committed()
		}
		done <- err
	})
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(p.patience):
		return p.commits.overdue(p.patience)
	}
}

// explain turns a database error into the store's own, where it has one.
func (p *primary) explain(ctx context.Context, err error) error {
	var refusal *pgconn.PgError
	switch {
	case err == nil || ctx.Err() != nil:
		return err
	case p.life.Err() != nil:
		return context.Cause(p.life)
	case errors.As(err, &refusal) && refusal.Code == diskFull:
		return fmt.Errorf("%w: %w", store.ErrFull, err)
	case errors.As(err, new(*pgconn.ConnectError)), pgconn.Timeout(err):
		return unavailable(err)
	}
	return err
}
