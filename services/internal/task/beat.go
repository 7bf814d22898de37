package task

import (
	"context"
	"time"
)

var started = time.Now()

// Beat is time.After for a loop that looks at something every period. It fires on
// the process's own beat where that is at least half a period away, so that all
// such loops wake together. On an idle machine a wakeup costs more than a look.
func Beat(period time.Duration) <-chan time.Time {
	if period > 0 {
		if next := period - time.Since(started)%period; next >= period/2 {
			return time.After(next)
		}
	}
	// A little short, so that it comes to the beat.
	return time.After(period - period/4)
}

// Rest is Pause, until the Beat.
func Rest(ctx context.Context, period time.Duration) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-Beat(period):
		return nil
	}
}
