package fair

import (
	"context"
	"sync"

	"golang.org/x/sync/semaphore"
)

// Window bounds what each caller has under way. In front of a queue that
// everybody shares, it bounds how long one caller can make the others wait.
type Window struct {
	size int64

	mu      sync.Mutex
	callers map[string]*opening
}

type opening struct {
	room  *semaphore.Weighted
	users int
}

// NewWindow returns a window of size units for each caller.
func NewWindow(size int) *Window {
	return &Window{size: int64(size), callers: map[string]*opening{}}
}

// Enter waits until the context's caller has room for units. More than the
// window holds passes alone. Call leave once, when the work has ended.
func (w *Window) Enter(ctx context.Context, units int) (leave func(), err error) {
	return w.enter(ctx, units, func(room *semaphore.Weighted, n int64) error { return room.Acquire(ctx, n) })
}

// TryEnter is Enter for one unit, without the wait. It returns nil if there is no room.
func (w *Window) TryEnter(ctx context.Context) (leave func()) {
	leave, _ = w.enter(ctx, 1, func(room *semaphore.Weighted, n int64) error {
		if !room.TryAcquire(n) {
			return context.DeadlineExceeded
		}
		return nil
	})
	return leave
}

func (w *Window) enter(ctx context.Context, units int, acquire func(*semaphore.Weighted, int64) error) (leave func(), err error) {
	name, n := From(ctx).Name, min(int64(units), w.size)
	w.mu.Lock()
	o := w.callers[name]
	if o == nil {
		o = &opening{room: semaphore.NewWeighted(w.size)}
		w.callers[name] = o
	}
	o.users++
	w.mu.Unlock()
	if err := acquire(o.room, n); err != nil {
		w.forget(name, o)
		return nil, err
	}
	return func() {
		o.room.Release(n)
		w.forget(name, o)
	}, nil
}

func (w *Window) forget(name string, o *opening) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if o.users--; o.users == 0 {
		delete(w.callers, name)
	}
}
