package dashboard

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/client/transfer"
	"github.com/missive-zone/missive/internal/tracing"
)

const (
	// maxSearches run at once, and the others wait their turn. keptSearches are remembered.
	maxSearches  = 8
	keptSearches = 256
	// maxSearchPackets of a transaction are traced, and as many more that have failed.
	maxSearchPackets = 10
	searchTimeout    = 30 * time.Second
	// searchWait is how long a viewer waits for a slow chain, once there is something to show.
	searchWait = time.Second
	// An answer serves every viewer for searchAge, or for slowAge if it took longer than searchWait.
	searchAge = 500 * time.Millisecond
	slowAge   = 2 * time.Second
	// finalAge is how long one is kept that cannot change.
	finalAge = time.Minute
)

var errBusy = fmt.Errorf("%d searches are waiting already; try again in a moment", keptSearches)

// searcher runs each search apart from its viewers, who share it. So one that waits
// for a slow chain shows what it has, and goes on for the next request.
type searcher struct {
	tracer  func() transfer.Tracer
	turns   chan struct{}
	running sync.WaitGroup
	// spawn's context ends with the dashboard.
	spawn func(func(context.Context))

	mu       sync.Mutex
	searches map[string]*search
}

type search struct {
	*tracing.Search
	asked time.Time
	run   *searchRun
}

// searchRun is one pass of a search. Its last four fields are under searcher.mu.
type searchRun struct {
	began time.Time
	// shown is closed once there is something to show, and done at the end.
	shown, done chan struct{}

	answer  *tracing.Answer
	err     error
	ended   bool
	expires time.Time
}

func newSearcher(ctx context.Context, tracer func() transfer.Tracer) *searcher {
	s := &searcher{tracer: tracer, turns: make(chan struct{}, maxSearches), searches: map[string]*search{}}
	s.spawn = func(work func(context.Context)) { s.running.Go(func() { work(ctx) }) }
	return s
}

// join returns the pass that answers a query now, which it starts if need be.
func (s *searcher) join(query string) (*searchRun, error) {
	parsed, err := tracing.Parse(query)
	if err != nil {
		return nil, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	key := strings.TrimSpace(query)
	if s.searches[key] == nil {
		if len(s.searches) >= keptSearches && !s.forgetOne() {
			return nil, errBusy
		}
		s.searches[key] = &search{Search: parsed}
	}
	one := s.searches[key]
	if one.asked = time.Now(); one.run == nil || one.run.ended && one.asked.After(one.run.expires) {
		run := &searchRun{began: one.asked, shown: make(chan struct{}), done: make(chan struct{})}
		one.run = run
		s.spawn(func(ctx context.Context) { s.pass(ctx, one.Search, run) })
	}
	return one.run, nil
}

// forgetOne drops the search that has gone longest without a viewer, unless all are running.
func (s *searcher) forgetOne() bool {
	var oldest *search
	for _, one := range s.searches {
		if one.run.ended && (oldest == nil || one.asked.Before(oldest.asked)) {
			oldest = one
		}
	}
	maps.DeleteFunc(s.searches, func(_ string, one *search) bool { return one == oldest })
	return oldest != nil
}

func (s *searcher) pass(ctx context.Context, search *tracing.Search, run *searchRun) {
	ctx, cancel := context.WithTimeout(ctx, searchTimeout)
	defer cancel()
	var (
		answer *tracing.Answer
		err    error
		show   = sync.OnceFunc(func() { close(run.shown) })
	)
	select {
	case <-ctx.Done():
		err = ctx.Err()
	case s.turns <- struct{}{}:
		answer, err = search.Run(ctx, s.tracer(), maxSearchPackets, func(partial *tracing.Answer) {
			s.mu.Lock()
			defer s.mu.Unlock()
			run.answer = partial
			show()
		})
		<-s.turns
	}
	age := searchAge
	if err == nil && answer.Final {
		age = finalAge
	} else if time.Since(run.began) > searchWait {
		age = slowAge
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	run.answer, run.err, run.ended, run.expires = answer, err, true, time.Now().Add(age)
	show()
	close(run.done)
}

func (s *searcher) ask(ctx context.Context, query string) (*tracing.Answer, error) {
	run, err := s.join(query)
	if err != nil {
		return nil, err
	}
	select {
	case <-run.shown:
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	select {
	case <-run.done:
	case <-time.After(time.Until(run.began.Add(searchWait))):
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return run.answer, run.err
}

// ServeHTTP traces what q names. Unless an answer or an error is final, asking again may bring more.
func (s *searcher) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	answer, err := s.ask(r.Context(), r.URL.Query().Get("q"))
	status, final := http.StatusNotFound, errors.Is(err, tracing.ErrNothingSent)
	switch {
	case err == nil:
		respond(w, http.StatusOK, answer)
		return
	case errors.Is(err, transfer.ErrBadQuery):
		status, final = http.StatusBadRequest, true
	case errors.Is(err, errBusy):
		status = http.StatusTooManyRequests
	case errors.Is(err, chain.ErrUnreachable), errors.Is(err, context.DeadlineExceeded), errors.Is(err, context.Canceled):
		status = http.StatusBadGateway
	}
	respond(w, status, map[string]any{"error": chain.Reason(err), "final": final})
}
