package fair

import (
	"context"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func as(t *testing.T, name string, lane uint64) context.Context {
	return With(t.Context(), &Caller{Name: name, Lane: lane})
}

// race records the order in which tasks get their turns.
type race struct {
	*testing.T
	turns   *Turns
	running sync.WaitGroup
	mu      sync.Mutex
	order   strings.Builder
}

// add queues a task that works for some steps, and yields after each.
func (r *race) add(ctx context.Context, mark string, steps int, step time.Duration) {
	r.running.Go(func() {
		assert.NoError(r, r.turns.Do(ctx, func(turn *Turn) (err error) {
			for i := 0; i < steps && err == nil; i++ {
				r.mu.Lock()
				r.order.WriteString(mark)
				r.mu.Unlock()
				if time.Sleep(step); i+1 < steps {
					err = turn.Yield(ctx)
				}
			}
			return err
		}))
	})
	synctest.Wait()
}

func (r *race) result() string {
	r.running.Wait()
	require.Empty(r, r.turns.flows)
	return r.order.String()
}

func TestTurnsGoByTimeUsed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := &race{T: t, turns: NewTurns(1)}
		for range 3 {
			r.add(as(t, "heavy", 0), "H", 1, 35*time.Millisecond)
		}
		for range 8 {
			r.add(as(t, "light", 0), "l", 1, 10*time.Millisecond)
		}
		require.Equal(t, "HllllHlllHl", r.result())
	})
}

func TestOneCallersConnectionsTakeTurns(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := &race{T: t, turns: NewTurns(1)}
		for range 6 {
			r.add(as(t, "office", 1), "1", 1, time.Second)
		}
		r.add(as(t, "office", 2), "2", 1, time.Second)
		require.Equal(t, "1112111", r.result())
	})
}

func TestYieldLetsOthersInButNotTheSameCaller(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := &race{T: t, turns: NewTurns(1)}
		r.add(as(t, "heavy", 0), "A", 3, time.Second)
		r.add(as(t, "heavy", 1), "B", 2, time.Second)
		r.add(as(t, "light", 0), "l", 1, time.Millisecond)
		require.Equal(t, "AlAABB", r.result())
	})
}

func TestNoCallerGetsTheLastTurn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := &race{T: t, turns: NewTurns(3)}
		for range 4 {
			r.add(as(t, "heavy", 0), "H", 1, time.Hour)
		}
		r.add(as(t, "light", 0), "l", 1, time.Hour)
		require.Equal(t, "HHlHH", r.result())
	})
}

func TestLongTurnsLeaveACoreWhileOthersAreThere(t *testing.T) {
	for crowded, want := range map[bool]time.Duration{false: 2 * time.Second, true: 4 * time.Second} {
		synctest.Test(t, func(t *testing.T) {
			r, caller, began := &race{T: t, turns: NewTurns(4)}, &Caller{Crowded: new(atomic.Bool)}, time.Now()
			r.turns.mostLong = 1
			caller.Crowded.Store(crowded)
			for range 6 {
				r.add(With(t.Context(), caller), "H", 1, time.Second)
			}
			r.result()
			require.Equal(t, want, time.Since(began))
		})
	}
}

func TestWaiterThatGivesUpLeavesNothingBehind(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := &race{T: t, turns: NewTurns(1)}
		r.add(as(t, "a", 0), "a", 1, time.Hour)
		ctx, cancel := context.WithTimeout(as(t, "b", 0), time.Second)
		defer cancel()
		require.ErrorIs(t, r.turns.Do(ctx, nil), context.DeadlineExceeded)
		r.add(as(t, "c", 0), "c", 1, time.Second)
		require.Equal(t, "ac", r.result())
		require.Equal(t, 1, r.turns.free)
	})
}

func TestWindowHoldsBackOnlyItsOwnCaller(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := NewWindow(10)
		leave, err := w.Enter(as(t, "heavy", 0), 1000)
		require.NoError(t, err)
		ctx, cancel := context.WithTimeout(as(t, "heavy", 1), time.Hour)
		defer cancel()
		_, err = w.Enter(ctx, 1)
		require.ErrorIs(t, err, context.DeadlineExceeded)
		require.Nil(t, w.TryEnter(as(t, "heavy", 0)))
		w.TryEnter(as(t, "light", 0))()
		leave()
		w.TryEnter(as(t, "heavy", 0))()
		require.Empty(t, w.callers)
	})
}
