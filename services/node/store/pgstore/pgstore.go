// Package pgstore keeps a broadcast node's data in PostgreSQL, so that several
// servers can share it and act as one node (XIP-49 §3.1).
package pgstore

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/missive-zone/missive/services/node/store"
)

const (
	connectTimeout = 10 * time.Second
	// diskFull is PostgreSQL's SQLSTATE for a write that found no space.
	diskFull = "53100"
	// keptConnections is the part of the pool that clients' reads leave to writes and to peers.
	keptConnections = 4
)

// sessionSettings keep two promises whatever the cluster's defaults are: a
// commit is on disk when it returns, and a server that freezes while it holds
// a log's lock stops the others for a bounded time.
const sessionSettings = `
	SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off';
	SET idle_in_transaction_session_timeout = '30s';
	SET default_transaction_isolation = 'read committed';
	SET jit = off`

var _ store.Indexed = (*Store)(nil)

// Store is one server's connection to a node's database.
type Store struct {
	pool   *pgxpool.Pool
	closed atomic.Bool

	feed         feed
	stopListener context.CancelFunc
	listener     sync.WaitGroup

	// pruning guards pruned, the last envelope that the current pass has examined.
	pruning sync.Mutex
	pruned  position
}

// Open connects to the database that url names, in libpq's URL or keyword
// form, and brings its tables up to this release's version.
func Open(ctx context.Context, url string) (*Store, error) {
	config, err := pgxpool.ParseConfig(url)
	if err != nil {
		// pgx's message quotes the URL, and cannot always find the password in a malformed one.
		return nil, errors.New("the Postgres URL is malformed; it should look like postgres://USER:PASSWORD@HOST:PORT/DATABASE")
	}
	if config.ConnConfig.ConnectTimeout == 0 {
		config.ConnConfig.ConnectTimeout = connectTimeout
	}
	if !strings.Contains(url, "pool_max_conns") {
		config.MaxConns += keptConnections
	}
	config.AfterConnect = func(ctx context.Context, conn *pgx.Conn) error {
		_, err := conn.Exec(ctx, sessionSettings)
		return err
	}
	pool, err := pgxpool.NewWithConfig(ctx, config)
	if err != nil {
		return nil, err
	}
	s := &Store{pool: pool}
	if err := s.start(ctx); err != nil {
		pool.Close()
		return nil, err
	}
	return s, nil
}

func (s *Store) start(ctx context.Context) error {
	var syncs bool
	if err := s.pool.QueryRow(ctx, `SELECT current_setting('fsync')::boolean`).Scan(&syncs); err != nil {
		return fmt.Errorf("cannot use Postgres; check that it is running, and the URL's host, user, password and database: %w", err)
	}
	if !syncs {
		return errors.New("this Postgres server has fsync off, so a power cut could make the node sign a sequence id twice: turn it on")
	}
	if err := migrate(ctx, s.pool); err != nil {
		return err
	}
	heads, err := s.Heads(ctx)
	if err != nil {
		return err
	}
	s.feed.start(heads)
	ctx, s.stopListener = context.WithCancel(context.WithoutCancel(ctx))
	s.listener.Go(func() { s.listen(ctx) })
	return nil
}

// Readers returns how many reads at once leave connections for other work.
func (s *Store) Readers() int {
	size := int(s.pool.Config().MaxConns)
	return max(size-keptConnections, size/2, 1)
}

// Close implements store.Store.
func (s *Store) Close() error {
	s.closed.Store(true)
	s.stopListener()
	s.listener.Wait()
	s.pool.Close()
	return nil
}

// explain turns a database error into the store's own, where it has one.
func (s *Store) explain(err error) error {
	var refusal *pgconn.PgError
	switch {
	case err == nil:
		return nil
	case errors.As(err, &refusal) && refusal.Code == diskFull:
		return fmt.Errorf("%w: %w", store.ErrFull, err)
	case s.closed.Load():
		return store.ErrClosed
	}
	return err
}

// notNull keeps an empty slice from being sent as SQL's NULL.
func notNull(b []byte) []byte {
	if b == nil {
		return []byte{}
	}
	return b
}
