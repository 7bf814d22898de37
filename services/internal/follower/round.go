package follower

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/xmtppb/metadataapi"
	"github.com/missive-zone/missive/services/internal/task"
)

// RefillingHeader is on the answer to GetSyncCursor. It says that the node's store
// may lack what it once held.
const RefillingHeader = "missive-refilling"

// answer is what a node held when it was asked. All of it is held here too.
type answer struct {
	node      uint32
	cursor    envelope.Cursor
	refilling bool
}

// rounds finds out which envelopes may have been acknowledged before a commit.
// Any Witnesses nodes hold them all between them.
type rounds struct {
	*holders
	// found is given the target of the commits up to a sequence id.
	found func(through uint64, target envelope.Cursor)
	// refilling is set while this node's own answer does not count.
	refilling atomic.Bool
	doubted   chan struct{}
}

// run gives every commit after done a target. Those that arrive during one round share the next.
func (r *rounds) run(ctx context.Context, done uint64) {
	beat := task.Beat(r.Timing.Registry)
	for ctx.Err() == nil {
		held, grown := r.logs.held.Watch()
		through, began := held[envelope.CommitOriginator], time.Now()
		// A round without a commit serves to be done with former quorums.
		settled := began.Add(-r.Timing.Handover)
		if through > done || r.Directory.hasEnded(settled) {
			if target, ok := r.target(ctx, through); ok {
				r.found(through, target)
				r.Directory.forget(ctx, settled)
				done = through
				continue
			}
			_ = task.Pause(ctx, task.FirstRetry)
			continue
		}
		select {
		case <-grown:
		case <-beat:
			beat = task.Beat(r.Timing.Registry)
		case <-ctx.Done():
		}
	}
}

// target fails if it has to be tried again.
func (r *rounds) target(ctx context.Context, through uint64) (envelope.Cursor, bool) {
	// The indexer reads the registry after the commits, but it may have been another server's.
	var refreshing sync.WaitGroup
	defer refreshing.Wait()
	if r.Shared {
		refreshing.Go(func() { _ = r.Directory.Refresh(ctx) })
	}
	own, err := r.logs.Refresh(ctx)
	if err != nil {
		return nil, false
	}
	quorums, changed := r.Directory.watchQuorums()
	present := quorums[len(quorums)-1]
	ask := r.askWitness
	enough := func(answers []answer) bool {
		var answered []uint32
		for _, a := range answers {
			answered = append(answered, a.node)
		}
		return !slices.ContainsFunc(quorums, func(q Quorum) bool { return !q.witnessedBy(answered, present) })
	}
	if !present.has(r.Self) {
		// Such a follower sees only what nodes serve, and one that serves the commit has had its round.
		ask = func(ctx context.Context, node uint32) (answer, error) { return r.awaitServed(ctx, node, through) }
		enough = func(answers []answer) bool { return len(answers) > 0 || len(present.Nodes) == 0 }
	}
	answers, ok := r.collect(ctx, present.Nodes, changed, ask, enough)
	refreshing.Wait()
	select {
	case <-changed:
		ok = false
	default:
	}
	// A commit's new members are looked up as soon as it is read.
	target := envelope.Cursor{envelope.IdentityOriginator: own[envelope.IdentityOriginator]}
	for _, a := range answers {
		target = highest(target, a.cursor)
	}
	return target, ok && ctx.Err() == nil
}

// collect asks nodes all at once, again and again, until enough have answered.
// It gives up when the registry changes.
func (r *rounds) collect(
	ctx context.Context, nodes []uint32, changed <-chan struct{}, ask func(context.Context, uint32) (answer, error), enough func([]answer) bool,
) (answers []answer, ok bool) {
	var asking sync.WaitGroup
	defer asking.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	arrived := make(chan answer, len(nodes))
	for _, node := range nodes {
		asking.Go(func() {
			for retry := task.FirstRetry; ; retry = min(2*retry, task.LastRetry) {
				a, err := ask(ctx, node)
				a.cursor = a.cursor.Clone()
				maps.DeleteFunc(a.cursor, func(log uint32, _ uint64) bool { return envelope.IsChain(log) })
				// A node may die with the end of what it named, or lie. Then it is asked again, and others may do.
				if err == nil && r.await(ctx, &r.logs.held, a.cursor, r.Timing.Unresponsive) {
					arrived <- a
					return
				}
				if task.Pause(ctx, retry) != nil {
					return
				}
			}
		})
	}
	for !enough(answers) {
		select {
		case a := <-arrived:
			answers = append(answers, a)
		case <-changed:
			return nil, false
		case <-ctx.Done():
			return nil, false
		}
	}
	return answers, true
}

var errRefilling = errors.New("the node is refilling its store")

// ask returns what a node holds at present.
func (r *rounds) ask(ctx context.Context, node uint32) (answer, error) {
	if node == r.Self {
		refilling := r.refilling.Load()
		held, err := r.logs.Refresh(ctx)
		return answer{node, held, refilling}, err
	}
	var header metadata.MD
	response, err := metadataapi.NewMetadataApiClient(r.peers.Conn(node)).
		GetSyncCursor(r.patiently(ctx), &metadataapi.GetSyncCursorRequest{}, grpc.Header(&header), grpc.WaitForReady(true))
	return answer{node, envelope.CursorFromProto(response.GetLatestSync()), len(header.Get(RefillingHeader)) > 0}, err
}

func (r *rounds) askWitness(ctx context.Context, node uint32) (answer, error) {
	a, err := r.ask(ctx, node)
	if err == nil && a.refilling {
		return a, errRefilling
	}
	return a, err
}

func (r *rounds) awaitServed(ctx context.Context, node uint32, commit uint64) (answer, error) {
	for {
		c, changed := r.of(node)
		if !c.held && c.cursor[envelope.CommitOriginator] >= commit {
			return answer{node: node, cursor: c.cursor}, nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return answer{}, ctx.Err()
		}
	}
}

// doubt records that the store may lack what it once held.
func (r *rounds) doubt(ctx context.Context) error {
	r.refilling.Store(true)
	defer task.Notify(r.doubted, struct{}{})
	return WriteRecord(ctx, r.Store, keyRefilling, true)
}

// refill lifts that doubt, which another server may have raised, whenever it can.
func (r *rounds) refill(ctx context.Context) {
	for ctx.Err() == nil {
		var recorded bool
		_, err := ReadRecord(ctx, r.Store, keyRefilling, &recorded)
		if err == nil && (recorded || r.refilling.Load()) {
			r.refilling.Store(true)
			if r.copyFromWitnesses(ctx) && WriteRecord(ctx, r.Store, keyRefilling, false) == nil {
				r.refilling.Store(false)
			}
		}
		select {
		case <-r.doubted:
		case <-time.After(r.Timing.Registry):
		case <-ctx.Done():
		}
	}
}

// copyFromWitnesses reports whether the store has all that it can have acknowledged.
// Peers that are refilling too, as all are in a new network, count only if every peer answers.
func (r *rounds) copyFromWitnesses(ctx context.Context) bool {
	quorums, changed := r.Directory.watchQuorums()
	present := quorums[len(quorums)-1]
	if !present.has(r.Self) {
		return false // It is asked by nobody, and sees too little.
	}
	peers := r.peers.List()
	_, ok := r.collect(ctx, peers, changed, r.ask, func(answers []answer) bool {
		silent, whole := slices.Clone(peers), 0
		for _, a := range answers {
			silent = slices.DeleteFunc(silent, func(id uint32) bool { return id == a.node })
			if !a.refilling {
				whole++
			}
		}
		return whole >= present.Witnesses() || !slices.ContainsFunc(silent, func(id uint32) bool { return !slices.Contains(r.Gone, id) })
	})
	return ok
}
