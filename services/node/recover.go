package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/services/internal/follower"
	"github.com/missive-zone/missive/services/internal/task"
	"github.com/missive-zone/missive/services/node/store"
	payertypes "github.com/missive-zone/missive/x/payer/types"
)

var errAsking = errors.New("it is asking its peers for its own log")

// logGuard keeps the node from signing a sequence id twice.
type logGuard struct {
	*self
	// unrecovered is why the node's own log may not be whole. It stops publishes.
	unrecovered task.Condition
	// doubted asks for another recovery.
	doubted chan struct{}
	// vetted is the store's count of failovers when the last recovery began.
	vetted atomic.Uint64
}

// unfit returns why the node may not extend its log, or nil. A new database
// server may lack an envelope that only peers, and not this process, have seen.
func (g *logGuard) unfit() error {
	failovers, _ := follower.Failovers(g.store)
	if err := g.unrecovered.Get(); err != nil || g.cfg.ReadOnly || g.vetted.Load() == failovers {
		return err
	}
	return errAsking
}

func newLogGuard(s *self) *logGuard { return &logGuard{self: s, doubted: make(chan struct{}, 1)} }

// notice is shown what the follower has copied, before that is stored.
func (g *logGuard) notice(ctx context.Context, head store.Head, copied []store.Envelope) error {
	if last := &copied[len(copied)-1]; last.Originator == g.id && last.Sequence > head.Sequence {
		return g.doubtLog(ctx)
	}
	return nil
}

// recoverLog fetches whatever peers hold of the node's own log, and only then
// lets it originate: reusing a sequence id would get it disabled. It does so at
// every start, after a failover of its database, and whenever a peer turns out to hold more.
func (g *logGuard) recoverLog(ctx context.Context) error {
	// The peers must be those of the current registry.
	for g.follower.Unsynced() != nil {
		if err := task.Pause(ctx, task.FirstRetry); err != nil {
			return err
		}
	}
	for {
		failovers, failedOver := follower.Failovers(g.store)
		r := recovery{logGuard: g, start: time.Now(), patience: g.timing.Transit}
		for retry := task.FirstRetry; ; retry = min(2*retry, task.LastRetry) {
			reason := r.try(ctx)
			if g.unrecovered.Set(reason); reason == nil {
				break
			}
			if r.overdue() {
				g.noisy.Do(func() { g.log.Warn("not publishing yet", "reason", reason) })
			}
			if err := task.Pause(ctx, retry); err != nil {
				return err
			}
		}
		g.vetted.Store(failovers)
		select {
		case <-g.doubted:
		case <-failedOver:
		case <-ctx.Done():
			return ctx.Err()
		}
		g.unrecovered.Set(errAsking)
	}
}

// doubtLog records that the store may lack the end of the node's own log. It
// comes before anything is recovered, so that neither a restart half way nor
// another server of the node takes the log for whole.
func (g *logGuard) doubtLog(ctx context.Context) error {
	g.unrecovered.Set(errAsking)
	defer task.Notify(g.doubted, struct{}{})
	return errors.Join(follower.WriteRecord(ctx, g.store, keyRecovered, false), g.follower.Doubt(ctx))
}

// recovery is one search for the end of the node's own log.
type recovery struct {
	*logGuard
	start    time.Time
	answered []uint32
	// answeredAt is when every peer had last answered, and grew tells whether
	// more of the log has been found since.
	answeredAt time.Time
	grew       bool
	// patience is how long peers that keep their links busy may take to bring more of the log.
	patience time.Duration
}

func (r *recovery) overdue() bool { return time.Since(r.start) >= r.timing.newcomer }

// try asks the peers, and returns why the log may still not be whole, or nil.
//
// A store that has originated before may be an old copy. Peers that include a
// holder of all that it acknowledged are enough to show that. Once it is in doubt, as an empty one is, any single peer may
// hold the end of the log, so every peer must answer.
func (r *recovery) try(ctx context.Context) error {
	// Peers show a disabled node only what clients see, and the copies that it would need are not yet counted.
	if !r.cfg.ReadOnly && !r.directory.Enabled(r.id) {
		r.answered = nil
		return errors.New("it is disabled in the registry")
	}
	if time.Since(r.answeredAt) < r.timing.settle {
		return errAsking
	}
	silent, failure := r.askPeers(ctx)
	if errors.Is(failure, follower.ErrLocal) {
		return failure
	}
	select {
	case <-r.doubted:
		r.grew = true
	default:
	}
	var trusted bool
	if _, err := follower.ReadRecord(ctx, r.store, keyRecovered, &trusted); err != nil {
		return err
	}
	signed, err := r.knownSigned(ctx)
	if err != nil {
		return err
	}
	cursor, err := r.follower.Logs.Refresh(ctx)
	if err != nil {
		return err
	}
	switch reached, witnessed := cursor[r.id], r.witnessed(len(silent)); {
	case reached < signed:
		r.answered = nil
		return fmt.Errorf("it has signed its log up to %d, but has found it only up to %d: bring back a peer or a backup that holds the rest, or register a new key", signed, reached)
	case trusted && witnessed && (len(silent) == 0 || len(r.answered) > 0 || r.overdue()):
		return nil
	case len(silent) > 0 && (!witnessed || !r.isNew(cursor, len(silent))):
		return fmt.Errorf("it waits for nodes %v to say what they hold of its log: bring them back, or mend the way to them: %w", silent, failure)
	case reached > 0 && (r.grew || r.answeredAt.IsZero()):
		// A peer answers for what it has stored, and may have received more.
		r.answered, r.answeredAt, r.grew = nil, time.Now(), false
		return errAsking
	case reached > 0:
		r.log.Info("recovered the node's own log from its peers", "sequence", reached)
	}
	return follower.WriteRecord(ctx, r.store, keyRecovered, true)
}

// witnessed reports whether the silent peers are too few to have been the only
// other holders of an acknowledged envelope. With one copy there need be none.
func (r *recovery) witnessed(silent int) bool {
	copies := r.directory.Quorum().Copies
	return copies <= 1 || silent < copies-1
}

// isNew reports whether the node has never originated, as far as it can tell
// without the silent peers: half of its peers hold nothing of its log.
func (r *recovery) isNew(cursor envelope.Cursor, silent int) bool {
	if cursor[r.id] > 0 || len(r.answered) < silent || !r.overdue() {
		return false
	}
	for originator := range cursor {
		if !envelope.IsChain(originator) {
			return true
		}
	}
	// Peers that hold no log at all, in a network that has been used, have lost their disks too.
	return len(cursor) == 0
}

// knownSigned returns a sequence id that the node has certainly signed: the last
// whose fee the chain has settled, or the last that its store is known to have lost.
func (g *logGuard) knownSigned(ctx context.Context) (signed uint64, err error) {
	if _, err := follower.ReadRecord(ctx, g.store, keyLost, &signed); err != nil {
		return 0, err
	}
	ctx, cancel := context.WithTimeout(ctx, follower.ChainTimeout)
	defer cancel()
	state, err := payertypes.NewQueryClient(g.chain).Changes(ctx, &payertypes.QueryChangesRequest{AfterRevision: math.MaxUint64})
	if err != nil {
		return 0, fmt.Errorf("it cannot ask the chain how far its log is settled: %w", err)
	}
	for _, settled := range state.Cursors {
		if settled.Originator == g.id {
			signed = max(signed, settled.Sequence)
		}
	}
	return signed, nil
}

// askPeers pulls the node's log from the peers that have not answered yet, all
// at once. It returns those that did not answer, and why.
func (r *recovery) askPeers(ctx context.Context) (silent []uint32, err error) {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer task.Spawn(ctx, func(ctx context.Context) { cancel(r.awaitStandstill(ctx)) })()
	var mu sync.Mutex
	var asking sync.WaitGroup
	for _, peer := range r.follower.Peers.List(r.answered...) {
		asking.Go(func() {
			failure := r.follower.Pull(ctx, r.id, peer)
			if failure != nil {
				failure = cmp.Or(context.Cause(ctx), failure)
			}
			mu.Lock()
			defer mu.Unlock()
			switch {
			case failure == nil:
				r.answered = append(r.answered, peer)
			case errors.Is(failure, follower.ErrLocal) || !slices.Contains(r.cfg.RecoverWithout, peer):
				silent, err = append(silent, peer), errors.Join(err, failure)
			}
		})
	}
	asking.Wait()
	slices.Sort(silent)
	return silent, err
}

// awaitStandstill returns once the log has not grown within patience. That then
// doubles, so that even the thinnest link brings its frame in the end.
func (r *recovery) awaitStandstill(ctx context.Context) error {
	for held, grew := r.follower.Logs.Held(), true; grew; {
		grew = held.Await(ctx, envelope.Cursor{r.id: held.In(r.id) + 1}, r.patience)
	}
	if ctx.Err() != nil {
		return ctx.Err()
	}
	r.patience *= 2
	return fmt.Errorf("no more of the log came in %s", r.patience/2)
}

// stopOnRollback fails once the store has gone back, and leaves word for the next start.
func (g *logGuard) stopOnRollback(ctx context.Context) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case cause := <-g.follower.Logs.RolledBack():
		var lost uint64
		_, err := follower.ReadRecord(ctx, g.store, keyLost, &lost)
		return errors.Join(cause, err, follower.WriteRecord(ctx, g.store, keyLost, max(lost, g.follower.Logs.Held().In(g.id))), g.doubtLog(ctx))
	}
}
