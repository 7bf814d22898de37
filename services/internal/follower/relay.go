package follower

import (
	"context"
	"runtime"
	"sync"
	"sync/atomic"

	"golang.org/x/time/rate"

	"github.com/missive-zone/missive/services/internal/task"
	"github.com/missive-zone/missive/services/node/store"
)

const (
	// directSubscriptions is how many of one caller's subscriptions the feed serves itself.
	directSubscriptions = 64
	// maxRelayBytes bounds the envelopes that wait for one relay.
	maxRelayBytes = 8 << 20
	// A relay wakes subscribers at a pace, so that they never crowd the processor.
	wakesPerCore, wakeBurst = 4000, 32
	// offersPerWake is how many envelopes are queued in the time that one subscriber takes to send.
	offersPerWake = 128
)

// audience is one caller's subscriptions. Beyond the first few they are behind
// a relay, which the feed treats as one subscriber. So a release costs the feed
// the same however many a caller has, and only that caller waits for the rest.
type audience struct {
	queued atomic.Int64
	// users is guarded by the fanout's lock.
	users int

	// mu comes before the fanout's lock, for which only one of a caller's subscriptions then waits.
	mu     sync.Mutex
	direct int
	// relay is nil while no subscription is behind it.
	relay *relay
}

// relay passes envelopes on to subscribers, on a goroutine of its own.
type relay struct {
	// inlet is in the feed's index for all that any of its subscribers selects.
	inlet   *subscriber
	index   index
	members subscribers
	stop    context.CancelFunc
}

func (a *audience) startRelay(f *fanout) {
	ctx, stop := context.WithCancel(context.Background())
	a.relay = &relay{inlet: newSubscriber(f, nil), index: newIndex(), members: subscribers{}, stop: stop}
	go a.relay.run(ctx, &a.mu)
}

// run reads the index and the members under mu.
func (r *relay) run(ctx context.Context, mu *sync.Mutex) {
	pace := rate.NewLimiter(rate.Limit(wakesPerCore*task.Cores()), wakeBurst)
	spend := func(wakes int) {
		for ; wakes > 0 && ctx.Err() == nil; wakes -= wakeBurst {
			_ = pace.WaitN(ctx, min(wakes, wakeBurst)) // It fails only when the relay has stopped.
			// Those woken so far run first, also on a machine too busy for that pace.
			runtime.Gosched()
		}
	}
	for {
		select {
		case <-ctx.Done():
			return
		case <-r.inlet.wake:
		}
		envelopes, behind := r.inlet.take()
		var due []*subscriber
		if behind {
			mu.Lock()
			for s := range r.members {
				s.miss()
				due = append(due, s)
			}
			mu.Unlock()
		}
		for i := range envelopes {
			offers := 0
			mu.Lock()
			r.index.each(&envelopes[i], func(s *subscriber) {
				if offers++; s.offer(&envelopes[i]) {
					due = append(due, s)
				}
			})
			mu.Unlock()
			spend(offers / offersPerWake)
		}
		for i, s := range due {
			if i%wakeBurst == 0 {
				spend(min(len(due)-i, wakeBurst))
			}
			s.signal()
		}
	}
}

// index finds the subscribers of an envelope.
type index struct {
	byTopic      map[string]subscribers
	byOriginator map[uint32]subscribers
}

type subscribers map[*subscriber]struct{}

func newIndex() index {
	return index{byTopic: map[string]subscribers{}, byOriginator: map[uint32]subscribers{}}
}

// each calls fn once for each subscriber. Only a relay can select both ways.
func (x index) each(e *store.Envelope, fn func(*subscriber)) {
	ofLog := x.byOriginator[e.Originator]
	for s := range ofLog {
		fn(s)
	}
	for s := range x.byTopic[string(e.Topic)] {
		if _, done := ofLog[s]; !done {
			fn(s)
		}
	}
}

func (x index) add(q *store.Query, s *subscriber) {
	for _, filter := range q.Topics {
		join(x.byTopic, string(filter.Topic), s)
	}
	for _, originator := range q.Originators {
		join(x.byOriginator, originator, s)
	}
}

// remove returns the part of q that nobody selects any more.
func (x index) remove(q *store.Query, s *subscriber) *store.Query {
	var unwanted store.Query
	for _, filter := range q.Topics {
		if leave(x.byTopic, string(filter.Topic), s) {
			unwanted.Topics = append(unwanted.Topics, filter)
		}
	}
	for _, originator := range q.Originators {
		if leave(x.byOriginator, originator, s) {
			unwanted.Originators = append(unwanted.Originators, originator)
		}
	}
	return &unwanted
}

func join[K comparable](index map[K]subscribers, key K, s *subscriber) {
	if index[key] == nil {
		index[key] = subscribers{}
	}
	index[key][s] = struct{}{}
}

func leave[K comparable](index map[K]subscribers, key K, s *subscriber) (last bool) {
	if delete(index[key], s); len(index[key]) > 0 {
		return false
	}
	delete(index, key)
	return true
}
