// Package task holds what the background loops of services are made of.
package task

import (
	"context"
	"sync"
	"sync/atomic"
	"time"
)

// Retries start quickly, and slow to LastRetry.
const (
	FirstRetry = 50 * time.Millisecond
	LastRetry  = time.Second
)

// Condition holds an error that many goroutines read.
type Condition struct{ err atomic.Pointer[error] }

// Set replaces the error.
func (c *Condition) Set(err error) { c.err.Store(&err) }

// Get returns the error, or nil.
func (c *Condition) Get() error {
	if err := c.err.Load(); err != nil {
		return *err
	}
	return nil
}

// Notify sends on a buffered channel, unless a value already waits there.
func Notify[T any](c chan<- T, value T) {
	select {
	case c <- value:
	default:
	}
}

// Pause waits for d, or fails when ctx ends.
func Pause(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(d):
		return nil
	}
}

// Spawn runs fn in the background. stop cancels it and waits for it.
func Spawn(ctx context.Context, fn func(context.Context)) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	var running sync.WaitGroup
	running.Go(func() { fn(ctx) })
	return func() {
		cancel()
		running.Wait()
	}
}

// InParallel calls fn for 0 to count-1, on all cores when that repays starting
// goroutines for work the size of a signature. It returns the first error by index.
func InParallel(count int, fn func(i int) error) error {
	const perWorker = 4
	if count == 1 {
		return fn(0)
	}
	var next atomic.Int64
	errs := make([]error, count)
	work := func() {
		for i := next.Add(1) - 1; i < int64(count); i = next.Add(1) - 1 {
			errs[i] = fn(int(i))
		}
	}
	var workers sync.WaitGroup
	for range min(Cores(), count/perWorker) - 1 {
		workers.Go(work)
	}
	work()
	workers.Wait()
	for _, err := range errs {
		if err != nil {
			return err
		}
	}
	return nil
}
