// Package follower keeps a copy of every log in the network, and shows it to
// readers. It copies the nodes' logs from them, and reads the two logs of
// commits and identity updates from the chain:
//
//	nodes ──► replica ──┐          ┌─► feed ─► View of peers
//	chain ──► indexer ──┼─► Logs ──┤
//	the owner's writes ─┘          └─► feed ─► View of clients
//
// It originates nothing and listens on no port. A broadcast node runs one, and
// so can anything else with a store.
//
// Everything that must outlive a restart is in the store, and every task is
// idempotent, so several servers can follow into one store.
package follower

import (
	"context"
	"crypto/ecdsa"
	"crypto/tls"
	"errors"
	"log/slog"
	"sync"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/prometheus/client_golang/prometheus"
	"google.golang.org/grpc"

	"github.com/missive-zone/missive/internal/broadcast"
	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/misbehavior"
	"github.com/missive-zone/missive/services/internal/fair"
	"github.com/missive-zone/missive/services/internal/task"
	"github.com/missive-zone/missive/services/node/store"
)

// ErrClockUnchecked is the error of Config.Now for a clock that may well be right.
var ErrClockUnchecked = errors.New("its clock has not been compared with the network's since it was set")

// Chain is what a follower needs of its chain.
type Chain interface {
	grpc.ClientConnInterface
	// BusyBlocks returns the latest height, and a channel that closes at a block with transactions.
	BusyBlocks() (int64, <-chan struct{})
	// CheckCurrent returns why queries would not show the chain's latest state, or nil.
	CheckCurrent(ctx context.Context) error
}

// Config is what a follower is given.
type Config struct {
	Store store.Indexed
	// Shared is set if other servers write to the store too.
	Shared    bool
	Chain     Chain
	Directory *Directory
	// Key signs the chain's entries, which are served as envelopes.
	Key     *ecdsa.PrivateKey
	PeerTLS *tls.Config
	Timing  Timing
	Log     *slog.Logger
	// Name is the service's part of the metrics' names.
	Name    string
	Metrics prometheus.Registerer

	// The rest may be left out.

	// Timelines has it keep a Timeline. It then releases nothing until that is opened.
	Timelines bool
	// Signatures holds those that the process has checked or made already.
	Signatures *broadcast.Signatures
	// Now returns the time, and an error while it cannot be trusted.
	Now func() (time.Time, error)
	// Self is the registered node that runs the follower.
	Self uint32
	// Gone lists peers that an empty store need not hear from.
	Gone []uint32
	// Prove adds to a call the proof that it comes from Self. It is used while Self is enabled.
	Prove func(ctx context.Context, to uint32) (context.Context, error)
	// Report is given each fault that the follower sees in a node.
	Report func(*misbehavior.Report)
	// BeforeAppend sees, and may amend, envelopes that were copied to a log that ends at head.
	BeforeAppend func(ctx context.Context, head store.Head, envelopes []store.Envelope) error
	// Announce is given every envelope as it becomes readable to clients, each
	// log in order. One that fills a gap late comes too, with late set.
	Announce func(envelopes []store.Envelope, late bool)
}

// Timing holds the protocol's periods, which only tests change.
type Timing struct {
	// Silence is how long a peer may send nothing before its stream is replaced.
	Silence time.Duration
	// Unresponsive and Slow are T and t of XIP-49 §3.2.7.
	Unresponsive, Slow time.Duration
	// CrossCheck is the pause between comparing logs with one peer and the next.
	CrossCheck time.Duration
	// History is how long a disabled node's log, or a gap, is sought (XIP-49 §3.2.6).
	History time.Duration
	// Registry is the pause between readings of the registry.
	Registry time.Duration
	// Prune is the pause between passes over expired envelopes.
	Prune time.Duration
	// Standstill is how long a log may stand still while a peer has more, before that peer is asked.
	Standstill time.Duration
	// Transit is how long a peer that sends something may keep a log waiting for one frame.
	Transit time.Duration
	// Stall is how long a commit may wait before clients' queries are refused.
	Stall time.Duration
	// Dependency is how long an envelope waits for a commit that new blocks do not bring.
	Dependency time.Duration
	// Handover is how long a node may go on acknowledging by a registry that has changed.
	Handover time.Duration
}

// DefaultTiming is what a network runs with.
var DefaultTiming = Timing{
	Silence: 20 * time.Second, Unresponsive: 10 * time.Second, Slow: 2 * time.Second, CrossCheck: 3 * time.Second,
	History: 6 * time.Hour, Registry: time.Second, Prune: time.Hour, Transit: broadcast.Allowance(envelope.MaxLargeBytes),
	Standstill: time.Second, Stall: 5 * time.Second, Dependency: 30 * time.Second, Handover: 2*ChainTimeout + 10*time.Second,
}

// Follower is the parts, wired together.
type Follower struct {
	Logs  *Logs
	Peers *Peers
	// ForPeers shows all that is held, and ForClients what has been released.
	ForPeers, ForClients *View
	// Timeline is nil unless Config.Timelines is set.
	Timeline *Timeline

	env        *env
	indexer    *indexer
	inboxes    *inboxes
	replicator *replicator
	rounds     *rounds
	reaches    *reaches
	unwatch    func()
}

// env is what all the parts share.
type env struct {
	Config
	logs    *Logs
	peers   *Peers
	metrics metrics
	// deferring, unless it is nil, is the store. A copy of a node's log then shares its fsync
	// with the timeline's write, and is durable only once it is released. No node may do so, as its copies count.
	deferring store.Deferring
	// await is Follower.Await.
	await func(ctx context.Context, p *Progress, want envelope.Cursor, patience time.Duration) bool
}

func (e *env) report(r *misbehavior.Report) {
	if r != nil && e.Report != nil {
		e.Report(r)
	}
}

// New returns a follower whose views show what the store holds. Run adds to that.
func New(ctx context.Context, cfg Config) (*Follower, error) {
	if cfg.Now == nil {
		cfg.Now = func() (time.Time, error) { return time.Now(), nil }
	}
	e := &env{Config: cfg, logs: newLogs(cfg.Store, cfg.Log), peers: newPeers(cfg)}
	f := &Follower{Logs: e.logs, Peers: e.peers, env: e, indexer: newIndexer(e), replicator: newReplicator(e)}
	f.inboxes = &inboxes{env: e, indexer: f.indexer, asking: fair.NewWindow(1)}
	f.reaches, _ = lru.New[string, envelope.Cursor](knownTopics) // It refuses only a size below 1.
	g := &gate{env: e, indexer: f.indexer, wake: make(chan struct{}, 1), needs: map[uint32]need{}}
	g.holders = &holders{replicator: f.replicator, moved: g.poke, claims: map[uint32]claim{}}
	f.rounds = &rounds{holders: g.holders, found: g.addTarget, doubted: make(chan struct{}, 1)}
	f.indexer.read, f.replicator.watch, f.replicator.ahead = g.poke, g.holders.watch, g.holders.mostHoldMore
	e.await, f.replicator.holdsMore = g.await, g.holders.claimsMore

	everything, released := newFeed(e), newFeed(e)
	released.gate, released.announce = g, cfg.Announce
	f.ForPeers, f.ForClients = newView(everything, peerReaders), newView(released, clientReaders(cfg.Store))
	if cfg.Timelines {
		if cfg.Self == 0 {
			e.deferring, _ = cfg.Store.(store.Deferring)
		}
		f.Timeline = newTimeline(e, f.ForClients)
		released.timeline, f.indexer.timeline = f.Timeline, f.Timeline
	}
	e.metrics = newMetrics(f)
	// This is all that a write waits for. The feeds do the rest on goroutines of their own.
	f.unwatch = cfg.Store.Watch(func(envelopes []store.Envelope) {
		everything.receive(envelopes)
		released.receive(envelopes)
		e.logs.held.advanceOver(envelopes)
	})
	if err := f.resume(ctx); err != nil {
		f.unwatch()
		return nil, err
	}
	return f, nil
}

// resume puts the feeds where the store left them.
func (f *Follower) resume(ctx context.Context) error {
	held, err := f.Logs.Refresh(ctx)
	if err != nil {
		return err
	}
	s, released := f.env.Store, f.ForClients.feed
	served, found, err := servedIndex.Cursor(ctx, s)
	if err == nil && !found {
		served, err = held, f.adopt(ctx, held)
	}
	if err == nil && f.Timeline != nil {
		// What was released without a timeline is released again.
		if found, err = f.Timeline.resume(ctx); err == nil && !found && len(served) > 0 {
			served = envelope.Cursor{}
			err = WriteRecord(ctx, s, []byte(servedIndex), served)
		}
	}
	if err != nil {
		return err
	}
	var refilling bool
	if _, err := ReadRecord(ctx, s, keyRefilling, &refilling); err != nil {
		return err
	}
	f.rounds.refilling.Store(refilling)
	heads, err := s.Heads(ctx)
	if err != nil {
		return err
	}
	released.newest = &newest{unsaved: map[string]overtaken{}}
	for _, head := range heads {
		released.newest.rank = max(released.newest.rank, head.Rank)
	}
	lastCommit, _, err := f.Logs.Entry(ctx, envelope.CommitOriginator, max(served[envelope.CommitOriginator], 1))
	if err != nil {
		return err
	}
	released.delays = &delays{commitNS: lastCommit.TimeNS, unsaved: map[string][]delay{}}
	f.ForPeers.feed.cursor.advance(held)
	released.cursor.advance(served)
	if released.gaps, err = loadGaps(ctx, f.env, served); err == nil {
		f.replicator.filled = released.gaps.recheck
	}
	return err
}

// adopt starts the clients' cursor of a store that has none. It is either empty,
// or that of a release which served all that it held.
func (f *Follower) adopt(ctx context.Context, held envelope.Cursor) error {
	if len(held) == 0 {
		if err := f.Doubt(ctx); err != nil {
			return err
		}
	}
	// A node must start on a full disk too. The feed saves its cursor when it can.
	if err := servedIndex.Extend(ctx, f.env.Store, held, nil); !errors.Is(err, store.ErrFull) {
		return err
	}
	return nil
}

// Run follows until ctx ends. It retries every failure.
func (f *Follower) Run(ctx context.Context) error {
	defer f.unwatch()
	defer f.Peers.close()
	var running sync.WaitGroup
	for _, loop := range []func(context.Context){
		f.indexer.run, f.replicator.run, newCrossCheck(f.replicator).run, f.indexer.expire, f.ForPeers.feed.run, f.ForClients.feed.run,
		f.ForClients.feed.saveServed, f.rounds.refill, f.inboxes.run, f.watchFailovers,
		func(ctx context.Context) { f.rounds.run(ctx, f.ForClients.Progress().In(envelope.CommitOriginator)) },
	} {
		running.Go(func() { loop(ctx) })
	}
	running.Wait()
	return nil
}

// Unsynced returns why the follower's view of the chain is not current, or nil.
func (f *Follower) Unsynced() error { return f.indexer.unsynced.Get() }

// Isolated returns an error while too few nodes are in reach to acknowledge anything.
func (f *Follower) Isolated() error { return f.rounds.isolated() }

// AwaitPeers waits while the follower is isolated, for as long as it takes to
// reconnect to a peer that has just come back.
func (f *Follower) AwaitPeers(ctx context.Context) {
	if f.Isolated() == nil {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, 2*task.LastRetry)
	defer cancel()
	for f.Isolated() != nil && task.Pause(ctx, task.FirstRetry) == nil {
	}
}

// ExpiredCommit returns the last commit that the chain no longer has.
func (f *Follower) ExpiredCommit() uint64 { return f.indexer.expired.Load() }

// Stalled returns the error with which clients' queries are refused, or nil.
func (f *Follower) Stalled() error { return f.ForClients.feed.gate.stalled() }

// Doubt records that the store may lack what it once held. Its word then counts
// in nobody's round, until it has copied from enough peers.
func (f *Follower) Doubt(ctx context.Context) error { return f.rounds.doubt(ctx) }

// Refilling reports whether that doubt stands.
func (f *Follower) Refilling() bool { return f.rounds.refilling.Load() }

// Pull stores all that a peer has of a log beyond this copy. Calls for several peers fetch each envelope once.
func (f *Follower) Pull(ctx context.Context, log, peer uint32) error {
	theirs, _, err := f.env.probe(ctx, peer)
	if err != nil {
		return err
	}
	return f.replicator.catchUp(ctx, log, peer, theirs[log])
}
