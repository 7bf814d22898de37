package pgstore

import (
	"context"
	"errors"
	"maps"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/missive-zone/missive/services/node/store"
)

const (
	// channel carries no data. It wakes the servers, which read on from their
	// cursors, so a notification that is lost or repeated does no harm.
	channel = "missive_envelopes"

	feedRows, feedBytes = 1000, 4 << 20

	reconnectDelay = 500 * time.Millisecond
	// keepAlive is how long a silent connection is trusted before it is probed.
	keepAlive = 10 * time.Second
)

// feed tells this server's watchers about what any server has written.
type feed struct {
	// reading is held from reading a page until it is announced, which keeps logs in order.
	reading sync.Mutex

	mu        sync.Mutex
	announced store.Cursor
	watchers  map[*func([]store.Envelope)]struct{}
}

func (f *feed) start(heads map[uint32]store.Head) {
	f.announced, f.watchers = store.Cursor{}, map[*func([]store.Envelope)]struct{}{}
	for originator, head := range heads {
		f.announced[originator] = head.Sequence
	}
}

func (f *feed) behind(heads map[uint32]store.Head) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	for originator, head := range heads {
		if f.announced[originator] < head.Sequence {
			return true
		}
	}
	return false
}

func (f *feed) cursor() store.Cursor {
	f.mu.Lock()
	defer f.mu.Unlock()
	return maps.Clone(f.announced)
}

func (f *feed) announce(envelopes []store.Envelope) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for i := range envelopes {
		f.announced[envelopes[i].Originator] = envelopes[i].Sequence
	}
	for fn := range f.watchers {
		(*fn)(envelopes)
	}
}

// Watch implements store.Store.
func (s *Store) Watch(fn func([]store.Envelope)) (stop func()) {
	s.feed.mu.Lock()
	defer s.feed.mu.Unlock()
	s.feed.watchers[&fn] = struct{}{}
	return func() {
		s.feed.mu.Lock()
		defer s.feed.mu.Unlock()
		delete(s.feed.watchers, &fn)
	}
}

// catchUp announces every envelope that has not been announced yet.
func (s *Store) catchUp(ctx context.Context) error {
	s.feed.reading.Lock()
	defer s.feed.reading.Unlock()
	for {
		page, err := (session{s, s.pool}).page(ctx, store.Query{After: s.feed.cursor(), Limit: feedRows, MaxBytes: feedBytes}, boundsOf(nil, false), true)
		if err != nil || len(page.Envelopes) == 0 {
			return err
		}
		s.feed.announce(page.Envelopes)
		if !page.More {
			return nil
		}
	}
}

// listen follows other servers' writes until ctx ends. It drops its errors:
// while the database is away, every other call fails and says why.
func (s *Store) listen(ctx context.Context) {
	for ctx.Err() == nil {
		_ = s.listenOnce(ctx)
		select {
		case <-ctx.Done():
		case <-time.After(reconnectDelay):
		}
	}
}

func (s *Store) listenOnce(ctx context.Context) error {
	config := s.pool.Config().ConnConfig
	conn, err := pgx.ConnectConfig(ctx, config)
	if err != nil {
		return err
	}
	defer conn.Close(ctx)
	if _, err := conn.Exec(ctx, `LISTEN `+channel); err != nil {
		return err
	}
	for {
		if err := s.catchUp(ctx); err != nil {
			return err
		}
		if err := awaitNotification(ctx, conn); err != nil {
			return err
		}
	}
}

// awaitNotification also returns, without error, after a quiet time on a connection that still answers.
func awaitNotification(ctx context.Context, conn *pgx.Conn) error {
	wait, cancel := context.WithTimeout(ctx, keepAlive)
	defer cancel()
	_, err := conn.WaitForNotification(wait)
	if !errors.Is(err, context.DeadlineExceeded) {
		return err
	}
	probe, cancel := context.WithTimeout(ctx, keepAlive)
	defer cancel()
	return conn.Ping(probe)
}
