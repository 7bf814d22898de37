package pgstore

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"

	"github.com/missive-zone/missive/services/node/store"
)

const (
	// channel carries no data but the writer's name. It wakes the servers, which read
	// on from their cursors, so a notification that is lost or repeated does no harm.
	channel = "missive_envelopes"

	feedRows, feedBytes = 1000, 4 << 20
)

// feed tells this server's watchers about what any server has written.
type feed struct {
	mu        sync.Mutex
	announced store.Cursor
	watchers  map[*func([]store.Envelope)]struct{}
}

func (f *feed) start(at store.Cursor) {
	f.announced, f.watchers = maps.Clone(at), map[*func([]store.Envelope)]struct{}{}
}

func (f *feed) cursor() store.Cursor {
	f.mu.Lock()
	defer f.mu.Unlock()
	return maps.Clone(f.announced)
}

// announce takes over envelopes that follow a cursor, and passes on those that are
// news. It does nothing, and says so, if watchers have not come as far as that cursor.
func (f *feed) announce(after store.Cursor, envelopes []store.Envelope) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	if !atLeast(f.announced, after) {
		return false
	}
	envelopes = slices.DeleteFunc(envelopes, func(e store.Envelope) bool { return e.Sequence <= f.announced[e.Originator] })
	if len(envelopes) == 0 {
		return true
	}
	for i := range envelopes {
		f.announced[envelopes[i].Originator] = envelopes[i].Sequence
	}
	for fn := range f.watchers {
		(*fn)(envelopes)
	}
	return true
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

// catchUp announces every confirmed envelope that has not been announced yet.
func (s *Store) catchUp(ctx context.Context, p *primary) error {
	until := p.confirmed.get()
	for after := s.feed.cursor(); !atLeast(after, until); after = s.feed.cursor() {
		page, err := readOn(ctx, p, func(r session) (store.Page, error) {
			return r.page(ctx, store.Query{After: after, Limit: feedRows, MaxBytes: feedBytes}, boundsOf(until, true), true)
		})
		if err != nil || len(page.Envelopes) == 0 {
			return err
		}
		s.feed.announce(after, page.Envelopes)
	}
	return nil
}

// follow reads what other servers write, until the primary is given up.
func (s *Store) follow(p *primary) {
	for {
		select {
		case <-p.behind:
		case <-p.life.Done():
			return
		}
		_, err := p.heads(p.life)
		if err = cmp.Or(err, s.catchUp(p.life, p)); err != nil {
			err = fmt.Errorf("cannot read the logs from Postgres: %w", err)
		}
		p.followed.Set(err)
	}
}
