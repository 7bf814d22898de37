package fair

import (
	"context"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// throughPipe keeps a pipe of 10 full for ten seconds, in front of a server that takes a
// millisecond over each item. It returns how many passed, and the most that queued there.
func throughPipe(t *testing.T, journey time.Duration) (passed, longest int) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), 10*time.Second)
		defer cancel()
		pipe := NewPipe(10, func() time.Duration { return journey })
		var mu sync.Mutex
		var free time.Time
		var callers sync.WaitGroup
		for range 200 {
			callers.Go(func() {
				for ctx.Err() == nil {
					leave, err := pipe.Enter(ctx, 1)
					if err != nil {
						assert.ErrorIs(t, err, context.DeadlineExceeded)
						return
					}
					mu.Lock()
					wait := max(time.Until(free), 0) + time.Millisecond
					free, passed, longest = time.Now().Add(wait), passed+1, max(longest, int(wait/time.Millisecond))
					mu.Unlock()
					time.Sleep(wait + journey)
					leave()
				}
			})
		}
		callers.Wait()
		time.Sleep(journey + 1)
		pipe.mu.Lock()
		defer pipe.mu.Unlock()
		require.Empty(t, pipe.callers)
	})
	return passed, longest
}

func TestDistanceCostsAPipeNoThroughput(t *testing.T) {
	near, queue := throughPipe(t, 0)
	require.Equal(t, 10, queue)
	far, queue := throughPipe(t, 50*time.Millisecond)
	require.Greater(t, far, near*9/10)
	require.LessOrEqual(t, queue, 20)
}
