package pace

import (
	"context"
	"sync"
	"time"

	"github.com/cometbft/cometbft/consensus"
	cstypes "github.com/cometbft/cometbft/consensus/types"
	cmtlog "github.com/cometbft/cometbft/libs/log"
)

// timeout has the fields of a type that CometBFT does not export. A change there fails to compile here.
type timeout = struct {
	Duration time.Duration         `json:"duration"`
	Height   int64                 `json:"height"`
	Round    int32                 `json:"round"`
	Step     cstypes.RoundStepType `json:"step"`
}

// stockTicker is consensus.TimeoutTicker.
type stockTicker[T ~timeout] interface {
	Start() error
	Stop() error
	Chan() <-chan T
	ScheduleTimeout(T)
	SetLogger(cmtlog.Logger)
}

// ticker holds back the timeout that ends a pause, until its pacer says so.
type ticker[T ~timeout] struct {
	stockTicker[T]
	pacer    *Pacer
	allVoted func() bool
	// waiting is held while the pacer waits.
	waiting sync.Mutex

	mu sync.Mutex
	// abandon ends that wait.
	abandon context.CancelFunc
	// usualEnd is when a peer that never hurries ends the last pause.
	usualEnd time.Time
}

// Attach has the pacer end the pauses of a reactor that has not started.
func (p *Pacer) Attach(reactor *consensus.Reactor) {
	if p.longest <= p.usual {
		return // It would never have saved anything to hurry with.
	}
	state := stateOf(reactor)
	t := newTicker(consensus.NewTimeoutTicker(), p, func() bool { return state.GetRoundState().LastCommit.HasAll() })
	t.SetLogger(state.Logger)
	state.SetTimeoutTicker(t)
}

func newTicker[T ~timeout](stock stockTicker[T], p *Pacer, allVoted func() bool) *ticker[T] {
	return &ticker[T]{stockTicker: stock, pacer: p, allVoted: allVoted, abandon: func() {}}
}

// ScheduleTimeout is called with the state locked.
func (t *ticker[T]) ScheduleTimeout(scheduled T) {
	t.mu.Lock()
	defer t.mu.Unlock()
	asked := timeout(scheduled)
	if asked.Step != cstypes.RoundStepNewHeight {
		// The proposer may not hurry, and loses nothing by that.
		if asked.Step == cstypes.RoundStepPropose && asked.Round == 0 {
			asked.Duration += max(time.Until(t.usualEnd), 0)
		}
		t.stockTicker.ScheduleTimeout(T(asked))
		return
	}
	t.abandon()
	ctx, abandon := context.WithCancel(context.Background())
	t.abandon, t.usualEnd, asked.Duration = abandon, time.Now().Add(asked.Duration), 0
	began := t.usualEnd.Add(-t.pacer.usual)
	go func() {
		t.waiting.Lock()
		defer t.waiting.Unlock()
		// CometBFT ignores the timeout if a peer's proposal has already ended the pause.
		if t.pacer.wait(ctx, asked.Height, began, t.allVoted); ctx.Err() == nil {
			t.stockTicker.ScheduleTimeout(T(asked))
		}
	}()
}

// Stop implements consensus.TimeoutTicker.
func (t *ticker[T]) Stop() error {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.abandon()
	return t.stockTicker.Stop()
}
