package dashboard

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/services/internal/task"
)

// freshWait is how long the first viewer after a quiet time waits for new readings.
const freshWait = time.Second

// pace is how often a feed reads, and how long it waits.
type pace struct {
	// watched is the rest between readings while somebody looks or the last has failed, and idle the rest otherwise.
	watched, idle time.Duration
	// restFactor times a reading's own length is the least rest after it.
	restFactor time.Duration
	// After overdue a reading counts as unanswered, and after timeout it is given up.
	overdue, timeout time.Duration
}

// reading says how far a feed's value can be believed.
type reading struct {
	// ReadAt is zero if there is no value yet.
	ReadAt time.Time `json:"read_at,omitzero"`
	// Stale is set unless the value is current.
	Stale bool `json:"stale,omitempty"`

	err error // why it is stale
}

var errUnread = errors.New("the first reading has not ended yet")

// silence is the failure of a reading that has not ended.
type silence time.Duration

func (s silence) Error() string { return "no answer for " + span(time.Duration(s)) }

// within returns the reading of something that depends on another.
func (r reading) within(whole reading) reading {
	if whole.Stale {
		r.Stale, r.err = true, whole.err
	}
	return r
}

func (r reading) reason() string {
	if r.err == nil {
		return ""
	}
	return chain.Reason(r.err)
}

// feed reads one thing again and again, by itself, so that a slow source holds up no other.
// It keeps the last value through a failure. Nobody may change a value that it has returned.
type feed[T any] struct {
	pace
	read func(ctx context.Context, last T) (T, error)
	// doubtful, unless nil, reports a value that is to be read again as after a failure.
	doubtful func(T) bool
	wanted   chan struct{}

	mu           sync.Mutex
	value        T
	last         reading
	began, ended time.Time     // began is zero between readings
	rest         time.Duration // after the last reading
	done         chan struct{} // closed when the next reading ends
}

// runner is a feed of any type.
type runner interface {
	run(context.Context)
	once(context.Context) bool
	refresh(context.Context)
}

func newFeed[T any](p pace, read func(context.Context, T) (T, error)) *feed[T] {
	return &feed[T]{pace: p, read: read, wanted: make(chan struct{}, 1), done: make(chan struct{}), last: reading{Stale: true, err: errUnread}}
}

func (f *feed[T]) run(ctx context.Context) {
	for {
		sound := f.once(ctx)
		if task.Pause(ctx, f.rest) != nil {
			return
		}
		if sound {
			select {
			case <-f.wanted:
			case <-time.After(f.idle - f.watched):
			case <-ctx.Done():
				return
			}
		}
	}
}

func (f *feed[T]) once(ctx context.Context) (sound bool) {
	ctx, cancel := context.WithTimeout(ctx, f.timeout)
	defer cancel()
	f.mu.Lock()
	last := f.value
	f.began = time.Now()
	f.mu.Unlock()

	value, err := f.read(ctx, last)

	f.mu.Lock()
	defer f.mu.Unlock()
	f.rest = max(f.watched, f.restFactor*time.Since(f.began))
	if f.began, f.ended = (time.Time{}), time.Now(); err == nil {
		f.value, f.last = value, reading{ReadAt: f.ended}
	} else {
		f.last.Stale, f.last.err = true, err
	}
	close(f.done)
	f.done = make(chan struct{})
	return err == nil && (f.doubtful == nil || !f.doubtful(value))
}

// refresh says that somebody is looking. If nobody was, it waits a moment for a new reading.
func (f *feed[T]) refresh(ctx context.Context) {
	task.Notify(f.wanted, struct{}{})
	f.mu.Lock()
	current, slow, done := time.Since(f.ended) < f.rest+2*freshWait, !f.began.IsZero() && time.Since(f.began) > freshWait, f.done
	f.mu.Unlock()
	if !current && !slow {
		select {
		case <-done:
		case <-ctx.Done():
		}
	}
}

// first returns the value once a reading has ended, and fails if none has succeeded.
func (f *feed[T]) first(ctx context.Context) (T, error) {
	f.mu.Lock()
	tried, done := !f.ended.IsZero(), f.done
	f.mu.Unlock()
	if !tried {
		select {
		case <-done:
		case <-ctx.Done():
		}
	}
	value, r := f.get()
	if r.ReadAt.IsZero() {
		return value, r.err
	}
	return value, nil
}

func (f *feed[T]) get() (T, reading) {
	f.mu.Lock()
	defer f.mu.Unlock()
	r := f.last
	if waited := time.Since(f.began); !f.began.IsZero() && waited > f.overdue && (r.err == nil || errors.Is(r.err, errUnread)) {
		r.Stale, r.err = true, silence(waited)
	}
	return f.value, r
}
