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
	"log/slog"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"google.golang.org/grpc"

	"github.com/missive-zone/missive/pkg/misbehavior"
	"github.com/missive-zone/missive/services/node/store"
)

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

	// Self is the registered node that runs the follower.
	Self uint32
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
}

// DefaultTiming is what a network runs with.
var DefaultTiming = Timing{
	Silence: 20 * time.Second, Unresponsive: 10 * time.Second, Slow: 2 * time.Second, CrossCheck: 3 * time.Second,
	History: 6 * time.Hour, Registry: time.Second, Prune: time.Hour,
}

// Follower is the parts, wired together.
type Follower struct {
	Logs  *Logs
	Peers *Peers
	// ForPeers shows all that is held, and ForClients what has been released.
	ForPeers, ForClients *View

	env        *env
	indexer    *indexer
	replicator *replicator
	unwatch    func()
}

// env is what all the parts share.
type env struct {
	Config
	logs    *Logs
	peers   *Peers
	metrics metrics
}

func (e *env) report(r *misbehavior.Report) {
	if r != nil && e.Report != nil {
		e.Report(r)
	}
}

// New returns a follower whose views show what the store holds. Run adds to that.
func New(ctx context.Context, cfg Config) (*Follower, error) {
	e := &env{Config: cfg, logs: newLogs(cfg.Store, cfg.Log), peers: newPeers(cfg)}
	f := &Follower{Logs: e.logs, Peers: e.peers, env: e, indexer: newIndexer(e), replicator: newReplicator(e)}
	everything, released := newFeed(e), newFeed(e)
	f.ForPeers, f.ForClients = newView(everything, peerReaders), newView(released, clientReaders(cfg.Store))
	f.ForClients.bounded = true
	e.metrics = newMetrics(f)
	// This is all that a write waits for. The feeds do the rest on goroutines of their own.
	f.unwatch = cfg.Store.Watch(func(envelopes []store.Envelope) {
		everything.receive(envelopes)
		released.receive(envelopes)
		e.logs.held.advanceOver(envelopes)
	})
	held, err := e.logs.Refresh(ctx)
	if err == nil {
		everything.cursor.advance(held)
		released.cursor.advance(held)
		released.gaps, err = loadGaps(ctx, e, held)
	}
	if err != nil {
		f.unwatch()
		return nil, err
	}
	f.replicator.filled = released.gaps.recheck
	released.announce = cfg.Announce
	return f, nil
}

// Run follows until ctx ends. It retries every failure.
func (f *Follower) Run(ctx context.Context) error {
	defer f.unwatch()
	defer f.Peers.close()
	var running sync.WaitGroup
	for _, loop := range []func(context.Context){
		f.indexer.run, f.replicator.run, newCrossCheck(f.replicator).run, f.env.expire, f.ForPeers.feed.run, f.ForClients.feed.run,
	} {
		running.Go(func() { loop(ctx) })
	}
	running.Wait()
	return nil
}

// Unsynced returns why the follower's view of the chain is not current, or nil.
func (f *Follower) Unsynced() error { return f.indexer.unsynced.Get() }

// Pull stores all that a peer has of a log beyond this copy.
func (f *Follower) Pull(ctx context.Context, log, peer uint32) error {
	theirs, err := f.env.probe(ctx, peer)
	if err != nil {
		return err
	}
	return f.replicator.replica(log).pull(ctx, peer, f.Logs.held.In(log), theirs[log])
}
