// Package pgstore keeps a broadcast node's data in PostgreSQL, so that several
// servers can share it and act as one node (XIP-49 §3.1).
//
// It follows the primary through failovers, and hands out no envelope that a
// synchronous standby lacks.
package pgstore

import (
	"context"
	"crypto/rand"
	"fmt"
	"sync"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/missive-zone/missive/services/node/store"
)

var _ store.Indexed = (*Store)(nil)

// Store is one server's connection to a node's database.
type Store struct {
	*settings
	// name marks this store's own notifications.
	name string
	feed feed

	mu sync.Mutex
	// current is nil while there is no primary, and absent then says why.
	current *primary
	absent  error
	closed  bool
	calls   sync.WaitGroup
	// failedOver is closed, and replaced, when failovers rises.
	failovers  uint64
	failedOver chan struct{}

	// last is the latest primary. It belongs to supervise.
	last       candidate
	stop       context.CancelFunc
	background sync.WaitGroup

	// pruning guards pruned, the last envelope that the current pass has examined.
	pruning sync.Mutex
	pruned  position
}

// session reads and writes on one connection, in a transaction or not.
type session struct {
	db *pgxpool.Conn
}

// Open connects to the database that url names, in libpq's URL or keyword
// form, and brings its tables up to this release's version. Of several hosts it
// uses whichever is the primary.
func Open(ctx context.Context, url string) (*Store, error) {
	settings, err := parseURL(url)
	if err != nil {
		return nil, err
	}
	s := &Store{settings: settings, name: rand.Text(), failedOver: make(chan struct{})}
	p, listener, err := s.attach(ctx)
	if err != nil {
		return nil, fmt.Errorf("cannot use Postgres: %w", err)
	}
	if err := s.start(ctx, p); err != nil {
		p.close()
		return nil, err
	}
	s.serve(p)
	ctx, s.stop = context.WithCancel(context.WithoutCancel(ctx))
	s.background.Go(func() { s.supervise(ctx, p, listener) })
	return s, nil
}

func (s *Store) start(ctx context.Context, p *primary) error {
	if err := p.migrate(ctx); err != nil {
		return err
	}
	p.tasks.Go(p.probeForever)
	if err := p.confirm(ctx); err != nil {
		return fmt.Errorf("%w; check that the synchronous standbys are running, and that any pooler has connections to spare", err)
	}
	if _, err := p.heads(ctx); err != nil {
		return err
	}
	s.feed.start(p.confirmed.get())
	return nil
}

// Readers returns how many reads at once leave connections for other work.
func (s *Store) Readers() int { return int(max(s.reads-keptConnections, s.reads/2, 1)) }

// Close implements store.Store. It does not wait for a commit whose caller has left.
func (s *Store) Close() error {
	s.mu.Lock()
	s.closed = true
	s.mu.Unlock()
	s.calls.Wait()
	s.stop()
	s.background.Wait()
	return nil
}

// use runs call on the present primary.
func use[T any](s *Store, call func(*primary) (T, error)) (result T, err error) {
	s.mu.Lock()
	p, err := s.current, s.absent
	if s.closed {
		p, err = nil, store.ErrClosed
	}
	if p == nil {
		s.mu.Unlock()
		return result, err
	}
	s.calls.Add(1)
	p.tasks.Add(1)
	s.mu.Unlock()
	defer s.calls.Done()
	defer p.tasks.Done()
	return call(p)
}

// read runs call on a connection to the present primary.
func read[T any](ctx context.Context, s *Store, call func(session) (T, error)) (T, error) {
	return use(s, func(p *primary) (T, error) { return readOn(ctx, p, call) })
}

// write runs a transaction on the present primary.
func (s *Store) write(ctx context.Context, t transaction) error {
	_, err := use(s, func(p *primary) (any, error) { return nil, p.write(ctx, t) })
	return err
}

// notNull keeps an empty slice from being sent as SQL's NULL.
func notNull(b []byte) []byte {
	if b == nil {
		return []byte{}
	}
	return b
}
