package fair

import (
	"container/heap"
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/missive-zone/missive/services/internal/task"
)

const (
	// slice is how long a turn runs before Yield lets others in.
	slice = time.Millisecond
	// longTurn is the average above which a caller must leave a core to the others.
	longTurn = 4 * time.Millisecond
)

// Turns lets a fixed number of tasks run at once. The next turn goes to the
// caller that has had the least time, and no caller gets the last one.
type Turns struct {
	// most is how many turns one caller may have, and mostLong how many long ones.
	most, mostLong int

	mu    sync.Mutex
	free  int
	flows map[string]*flow
	// ready holds the flows that wait and may have another turn.
	ready queue[*flow]
	// clock is the time that the flow served last had used. A new flow starts there.
	clock int64
	asked uint64
}

// flow is a caller that runs or waits. Its rank is the time that it has used.
type flow struct {
	place
	name    string
	crowded *atomic.Bool
	running int
	average time.Duration
	waiting queue[*Turn]
	// round is the rank of the turn given last, and lanes that of each lane's last request.
	round int64
	lanes map[uint64]int64
}

// Turn is the right to run. Its rank is the round in which its lane is due.
type Turn struct {
	place
	turns *Turns
	flow  *flow
	// granted is made only for a turn that has to wait.
	granted chan struct{}
	held    bool
	since   time.Time
	spent   time.Duration
}

// NewTurns returns count turns.
func NewTurns(count int) *Turns {
	most := max(count-1, 1)
	return &Turns{most: most, mostLong: min(most, max(task.Cores()-1, 1)), free: count, flows: map[string]*flow{}}
}

// Do runs fn in a turn of the context's caller, unless the context ends first.
// Fn must not ask for another turn.
func (t *Turns) Do(ctx context.Context, fn func(*Turn) error) error {
	caller, turn := From(ctx), &Turn{turns: t}
	t.mu.Lock()
	f := t.flows[caller.Name]
	if f == nil {
		f = &flow{name: caller.Name, crowded: caller.Crowded, place: place{rank: t.clock}}
		t.flows[caller.Name] = f
	}
	turn.flow, turn.rank = f, f.round+1
	if len(f.waiting) == 0 {
		clear(f.lanes)
	} else {
		if f.lanes == nil {
			f.lanes = map[uint64]int64{}
		}
		turn.rank = max(f.round, f.lanes[caller.Lane]) + 1
		f.lanes[caller.Lane] = turn.rank
	}
	defer turn.end()
	if err := turn.await(ctx); err != nil {
		return err
	}
	return fn(turn)
}

// Yield lets callers that have had less time run, and then goes on ahead of its
// own caller's other work. It costs little. After an error the task must end.
func (turn *Turn) Yield(ctx context.Context) error {
	if time.Since(turn.since) < slice {
		return nil
	}
	turn.turns.mu.Lock()
	turn.giveBack()
	turn.flow.average, turn.rank = max(turn.flow.average, turn.spent), 0
	return turn.await(ctx)
}

// await is called with the lock held, and releases it.
func (turn *Turn) await(ctx context.Context) error {
	t := turn.turns
	t.asked++
	turn.order, turn.granted = t.asked, nil
	heap.Push(&turn.flow.waiting, turn)
	t.dispatch(turn.flow)
	if turn.held {
		t.mu.Unlock()
		return ctx.Err()
	}
	granted := make(chan struct{})
	turn.granted = granted
	t.mu.Unlock()
	if queue := From(ctx).Queue; queue != nil {
		queue.Queued(1)
		defer queue.Queued(-1)
	}
	select {
	case <-granted:
	case <-ctx.Done():
	}
	return ctx.Err()
}

func (turn *Turn) end() {
	t, f := turn.turns, turn.flow
	t.mu.Lock()
	defer t.mu.Unlock()
	if turn.held {
		turn.giveBack()
		f.average += (turn.spent - f.average) / 8
	} else {
		f.waiting.remove(turn)
	}
	if f.running == 0 && len(f.waiting) == 0 {
		delete(t.flows, f.name)
	}
	t.dispatch(f)
}

func (turn *Turn) giveBack() {
	elapsed := time.Since(turn.since)
	turn.turns.ready.remove(turn.flow)
	turn.held, turn.spent = false, turn.spent+elapsed
	turn.flow.rank += int64(elapsed)
	turn.flow.running--
	turn.turns.free++
}

// dispatch hands out the free turns after a change to one flow.
func (t *Turns) dispatch(changed *flow) {
	for t.file(changed); t.free > 0 && len(t.ready) > 0; {
		f := t.ready[0]
		turn := heap.Pop(&f.waiting).(*Turn)
		t.free, t.clock = t.free-1, max(t.clock, f.rank)
		f.running, f.round = f.running+1, max(f.round, turn.rank)
		turn.held, turn.since = true, time.Now()
		if turn.granted != nil {
			close(turn.granted)
		}
		t.file(f)
	}
}

// file puts a flow among the ready ones, or takes it out.
func (t *Turns) file(f *flow) {
	limit := t.most
	if f.average > longTurn && f.crowded != nil && f.crowded.Load() {
		limit = t.mostLong
	}
	if t.ready.remove(f); len(f.waiting) > 0 && f.running < limit {
		f.order = f.waiting[0].order
		heap.Push(&t.ready, f)
	}
}
