package pace

import (
	"reflect"
	"time"
	"unsafe"

	"github.com/cometbft/cometbft/consensus"
	cstypes "github.com/cometbft/cometbft/consensus/types"
	"github.com/cometbft/cometbft/libs/events"
	"github.com/cometbft/cometbft/libs/service"
	cmtsync "github.com/cometbft/cometbft/libs/sync"
	cmttypes "github.com/cometbft/cometbft/types"
)

// CometBFT gossips from a copy of the round's state, which it takes on a ticker of
// 100 µs. That costs an idle node more than its blocks do. It has no setting, and
// go.mod allows no fork, so the reactor is started here without that one routine.
// A CometBFT without these private names fails to link, or panics at the start.

const (
	// A copy is taken at each step, and every roundPause during a round, which is as often as Go's timers fire.
	roundPause = time.Millisecond
	// Between rounds and without peers little can change for gossip.
	betweenPause, alonePause = 5 * time.Millisecond, 200 * time.Millisecond
)

//go:linkname peerStatsRoutine github.com/cometbft/cometbft/consensus.(*Reactor).peerStatsRoutine
func peerStatsRoutine(*consensus.Reactor)

//go:linkname subscribeToBroadcastEvents github.com/cometbft/cometbft/consensus.(*Reactor).subscribeToBroadcastEvents
func subscribeToBroadcastEvents(*consensus.Reactor)

// calmReactor is a consensus reactor with another OnStart.
type calmReactor struct {
	*consensus.Reactor
	state *consensus.State
	mu    *cmtsync.RWMutex
	round **cstypes.RoundState
}

// CalmGossip has a reactor that has not started copy the round's state only as often as its peers can use that.
func CalmGossip(reactor *consensus.Reactor) {
	calm := &calmReactor{reactor, stateOf(reactor), private[cmtsync.RWMutex](reactor, "mtx"), private[*cstypes.RoundState](reactor, "rs")}
	reactor.BaseService = *service.NewBaseService(reactor.Logger, "Consensus", calm)
}

func stateOf(reactor *consensus.Reactor) *consensus.State {
	return *private[*consensus.State](reactor, "conS")
}

func private[T any](owner any, name string) *T {
	field := reflect.ValueOf(owner).Elem().FieldByName(name)
	return reflect.NewAt(field.Type(), unsafe.Pointer(field.UnsafeAddr())).Interface().(*T)
}

// OnStart implements service.Service.
func (r *calmReactor) OnStart() error {
	go peerStatsRoutine(r.Reactor)
	subscribeToBroadcastEvents(r.Reactor)
	// A new peer is told the copy's step once, and then only of changes.
	err := (*private[events.EventSwitch](r.state, "evsw")).AddListenerForEvent("calm-gossip", cmttypes.EventNewRoundStep, func(round events.EventData) {
		r.show(new(*round.(*cstypes.RoundState)))
	})
	if err != nil {
		return err
	}
	go r.copyRounds()
	if r.WaitSync() {
		return nil
	}
	return r.state.Start()
}

// show makes a copy the one that is gossiped from, unless that is of a later step.
func (r *calmReactor) show(round *cstypes.RoundState) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if shown := *r.round; consensus.CompareHRS(round.Height, round.Round, round.Step, shown.Height, shown.Round, shown.Step) >= 0 {
		*r.round = round
	}
}

func (r *calmReactor) copyRounds() {
	for r.IsRunning() {
		round := r.state.GetRoundState()
		r.show(round)
		switch {
		case r.Switch.Peers().Size() == 0:
			time.Sleep(alonePause)
		case round.Step == cstypes.RoundStepNewHeight:
			time.Sleep(betweenPause)
		default:
			time.Sleep(roundPause)
		}
	}
}
