package pgstore

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/missive-zone/missive/services/internal/task"
	"github.com/missive-zone/missive/services/node/store"
)

// sessionSettings keep three promises whatever the cluster's defaults are or
// become: a commit is on the disks of the primary and of its synchronous standbys
// when it returns, the server says so if it is not, and a client that freezes
// while it holds a log's lock stops the others for a bounded time.
const sessionSettings = `
	SELECT set_config('synchronous_commit', CASE current_setting('synchronous_commit') WHEN 'remote_apply' THEN 'remote_apply' ELSE 'on' END, false);
	SET client_min_messages = warning;
	SET idle_in_transaction_session_timeout = '30s';
	SET default_transaction_isolation = 'read committed';
	SET jit = off`

// farewell is how long a store that closes gives its connections to end politely.
const farewell = time.Second

var errReplaced = errors.New("the server has restarted, or another has taken its place")

// primary is all the connections to one server, for as long as it runs without
// a break. What was read through one of them, a commit through another confirms.
type primary struct {
	*settings
	candidate
	// life ends when the server is given up. That closes every connection.
	life context.Context
	end  context.CancelCauseFunc
	// open ends a moment before, if the store closes. A probe is then cancelled,
	// so that a service that keeps restarting leaves no sessions waiting.
	open    context.Context
	closing context.CancelFunc

	// Writes may wait for a standby, and so share no connection with reads.
	readers, writers, prober *pool
	heard                    pulse
	commits                  commits
	confirmed                confirmed
	// behind wakes the task that tells the watchers.
	behind chan struct{}
	// probed and followed are the last outcomes of the background's write and of its read.
	probed, followed task.Condition
	refused          refusal
	tasks            sync.WaitGroup
}

// pool is a pool of connections, and when any of them last carried something.
type pool struct {
	*pgxpool.Pool
	moved pulse
}

// newPrimary opens no connection yet.
func newPrimary(s *settings, c candidate) (*primary, error) {
	p := &primary{settings: s, candidate: c, behind: make(chan struct{}, 1)}
	p.life, p.end = context.WithCancelCause(context.Background())
	p.open, p.closing = context.WithCancel(p.life)
	p.confirmed.init()
	p.probed.Set(unavailable(errors.New("it has not confirmed a commit yet")))
	var errs [3]error
	p.readers, errs[0] = p.newPool(s.reads)
	p.writers, errs[1] = p.newPool(s.writes)
	p.prober, errs[2] = p.newPool(1)
	return p, errors.Join(errs[:]...)
}

func (p *primary) newPool(size int32) (_ *pool, err error) {
	made, config := new(pool), p.pool.Copy()
	config.ConnConfig, config.MaxConns = p.connConfig(&made.moved), size
	config.MinConns, config.MinIdleConns = min(config.MinConns, size), min(config.MinIdleConns, size)
	config.AfterConnect = func(ctx context.Context, conn *pgx.Conn) error {
		ctx, cancel := context.WithTimeout(ctx, p.host.ConnectTimeout)
		defer cancel()
		_, err := conn.Exec(ctx, sessionSettings)
		return err
	}
	made.Pool, err = pgxpool.NewWithConfig(p.life, config)
	return made, err
}

func (p *primary) connConfig(moved *pulse) *pgx.ConnConfig {
	config := p.host.Copy()
	config.DialFunc = dialSockets(p.life, config.DialFunc, moved, &p.heard)
	config.ValidateConnect = p.checkSame
	config.OnNotice = func(conn *pgconn.PgConn, notice *pgconn.Notice) {
		// The text is translated, and the code is that of any warning.
		if notice.File == "syncrep.c" {
			socketOf(conn).unconfirmed.Store(true)
		}
	}
	return config
}

// checkSame fails if a name or a proxy now leads to another server.
func (p *primary) checkSame(ctx context.Context, conn *pgconn.PgConn) error {
	started, err := checkServer(ctx, conn)
	if err == nil && started != p.started {
		return errReplaced
	}
	return err
}

// connect opens a connection outside the pools.
func (p *primary) connect(ctx context.Context) (*pgx.Conn, error) {
	return pgx.ConnectConfig(ctx, p.connConfig(new(pulse)))
}

// giveUp fails every call in progress. The first cause stands.
func (p *primary) giveUp(cause error) { p.end(unavailable(cause)) }

func (p *primary) close() {
	defer time.AfterFunc(farewell, func() { p.end(store.ErrClosed) }).Stop()
	p.closing()
	p.readers.Close()
	p.writers.Close()
	p.prober.Close()
	p.end(store.ErrClosed)
	p.tasks.Wait()
}

// unavailable keeps only the text of a cause, so that a timeout of the store's
// own is not taken for the caller's.
func unavailable(cause error) error {
	return fmt.Errorf("%w: Postgres: %s", store.ErrUnavailable, cause.Error())
}
