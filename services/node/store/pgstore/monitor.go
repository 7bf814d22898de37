package pgstore

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/missive-zone/missive/services/internal/task"
)

const (
	// heartbeat is the pause between questions to the server.
	heartbeat = time.Second
	// surveyInterval is the pause between looks at the other hosts while all is well.
	surveyInterval = 10 * time.Second
	reconnectDelay = 250 * time.Millisecond
	// refusalMemory is how long a failed write counts against the store, if none succeeds.
	refusalMemory = 10 * time.Second
)

// refusal is the last write that the database failed.
type refusal struct {
	err atomic.Pointer[error]
	at  pulse
}

func (r *refusal) note(err error) {
	switch {
	case err == nil:
		r.err.Store(nil)
	case errors.As(err, new(*pgconn.PgError)), errors.As(err, new(silentError)):
		r.at.beat()
		r.err.Store(&err)
	}
}

func (r *refusal) get() error {
	if err := r.err.Load(); err != nil && r.at.age() < refusalMemory {
		return fmt.Errorf("the last write to Postgres failed: %w", *err)
	}
	return nil
}

// Writable returns why the store cannot do its work, or nil. It does not wait.
func (s *Store) Writable() error {
	s.mu.Lock()
	p, err := s.current, s.absent
	s.mu.Unlock()
	if p == nil {
		return err
	}
	return cmp.Or(context.Cause(p.life), p.commits.stalled(p.patience), p.probed.Get(), p.followed.Get(), p.refused.get())
}

// Failovers counts how often the store has gone on with another server, or with
// one that has restarted. It rises before any call reaches that server, and next is then closed.
func (s *Store) Failovers() (count uint64, next <-chan struct{}) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.failovers, s.failedOver
}

// attach finds the primary, and returns it with a connection that listens.
func (s *Store) attach(ctx context.Context) (*primary, *pgx.Conn, error) {
	c, err := s.survey(ctx)
	if err != nil {
		return nil, nil, err
	}
	if c.timeline < s.last.timeline && c.timeline != 0 {
		return nil, nil, fmt.Errorf("the only primary in reach is on timeline %d, and was replaced by one on timeline %d: "+
			"bring that one back or, if this is meant, start the service again", c.timeline, s.last.timeline)
	}
	p, err := newPrimary(s.settings, c)
	if err != nil {
		return nil, nil, err
	}
	listener, err := p.listen(ctx)
	if err != nil {
		p.close()
		return nil, nil, err
	}
	if s.last.started != "" && s.last.started != c.started {
		s.mu.Lock()
		close(s.failedOver)
		s.failovers, s.failedOver = s.failovers+1, make(chan struct{})
		s.mu.Unlock()
	}
	s.last = c
	return p, listener, nil
}

// serve makes p the server that calls go to.
func (s *Store) serve(p *primary) {
	p.tasks.Go(func() { s.follow(p) })
	s.mu.Lock()
	defer s.mu.Unlock()
	s.current = p
}

// supervise keeps the store on the primary until ctx ends.
func (s *Store) supervise(ctx context.Context, p *primary, listener *pgx.Conn) {
	for {
		err := s.attend(ctx, p, listener)
		if ctx.Err() != nil {
			p.close()
			return
		}
		p.giveUp(err)
		s.withdraw(context.Cause(p.life))
		s.background.Go(p.close)
		for p, listener, err = s.attach(ctx); err != nil; p, listener, err = s.attach(ctx) {
			s.withdraw(unavailable(err))
			if task.Pause(ctx, reconnectDelay) != nil {
				return
			}
		}
		p.tasks.Go(p.probeForever)
		s.serve(p)
	}
}

func (s *Store) withdraw(cause error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.current, s.absent = nil, cause
}

func (p *primary) listen(ctx context.Context) (*pgx.Conn, error) {
	conn, err := p.connect(ctx)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, 2*p.patience+p.host.ConnectTimeout)
	defer cancel()
	if err = p.checkPooler(ctx, conn); err == nil {
		_, err = conn.Exec(ctx, `LISTEN `+channel)
	}
	if err != nil {
		_ = conn.Close(ctx)
		return nil, err
	}
	return conn, nil
}

// attend passes on notifications, and returns why the server must be given up.
func (s *Store) attend(ctx context.Context, p *primary, listener *pgx.Conn) error {
	defer p.heard.onSilence(p.patience+heartbeat, func() { p.giveUp(fmt.Errorf("it has not answered for %s", p.patience)) })()
	defer task.Spawn(ctx, p.seekSuccessor)()
	for {
		err := s.converse(ctx, p, listener)
		lost := listener.IsClosed()
		_ = listener.Close(ctx)
		if !lost || ctx.Err() != nil || p.life.Err() != nil {
			return err
		}
		// Calls on other connections need not suffer if only this one was lost.
		if listener, err = p.listen(ctx); err != nil {
			return err
		}
	}
}

func (s *Store) converse(ctx context.Context, p *primary, listener *pgx.Conn) error {
	for {
		// Whatever a lost notification stood for is read by now.
		task.Notify(p.behind, struct{}{})
		if err := s.awaitNotifications(ctx, p, listener); err != nil {
			return err
		}
		if err := watched(listener, readFactor*p.patience, func() error { return p.check(ctx, listener) }); err != nil {
			return err
		}
	}
}

// awaitNotifications returns after one heartbeat.
func (s *Store) awaitNotifications(ctx context.Context, p *primary, listener *pgx.Conn) error {
	wait, cancel := context.WithTimeout(ctx, heartbeat)
	defer cancel()
	for {
		switch heard, err := listener.WaitForNotification(wait); {
		case err != nil && wait.Err() != nil:
			return ctx.Err()
		case err != nil:
			return err
		case heard.Payload != s.name:
			task.Notify(p.behind, struct{}{})
		}
	}
}

// check sees that the server is still fit, and finds out what a slow commit waits for.
func (p *primary) check(ctx context.Context, conn *pgx.Conn) error {
	if err := p.checkSame(ctx, conn.PgConn()); err != nil {
		return err
	}
	var onStandby bool
	waited := p.commits.longest()
	if waited > 0 {
		err := conn.QueryRow(ctx, `SELECT EXISTS (SELECT FROM pg_stat_activity WHERE wait_event = 'SyncRep')`).Scan(&onStandby)
		if err != nil {
			return err
		}
	}
	// Unless it has only just stopped waiting for a standby, its connection may be dead.
	if before := p.commits.onStandby.Swap(onStandby); !before && !onStandby && waited > readFactor*p.patience {
		return errors.New("a commit has had no answer, though it waits for no standby: check the server's disk")
	}
	return nil
}

// seekSuccessor gives up a primary that still answers, once a standby has been promoted.
func (p *primary) seekSuccessor(ctx context.Context) {
	for last := time.Now(); task.Pause(ctx, heartbeat) == nil; {
		if p.commits.longest() < heartbeat && (len(p.hosts) == 1 || time.Since(last) < surveyInterval) {
			continue
		}
		if c, err := p.survey(ctx); err == nil && c.timeline > p.timeline {
			p.giveUp(errReplaced)
		}
		last = time.Now()
	}
}
