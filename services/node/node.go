package node

import (
	"bytes"
	"context"
	"crypto/ecdsa"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ethereum/go-ethereum/crypto"
	"golang.org/x/sync/errgroup"
	"golang.org/x/time/rate"
	"google.golang.org/grpc"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/pkg/misbehavior"
	"github.com/missive-zone/missive/services/internal/rpcserver"
	"github.com/missive-zone/missive/services/node/billing"
	"github.com/missive-zone/missive/services/node/reports"
	"github.com/missive-zone/missive/services/node/store"
	"github.com/missive-zone/missive/services/service"
)

// firstContact is how long a node that has never run waits for its chain.
const firstContact = 15 * time.Second

// parts are what a node is given.
type parts struct {
	key                *ecdsa.PrivateKey
	store              store.Store
	chain              chainAccess
	serverTLS, peerTLS *tls.Config
	timing             timing
}

type node struct {
	parts
	cfg Config
	// id is 0 on a read-only node.
	id  uint32
	log *slog.Logger
	// noisy spaces out the logging of a failure that every call meets.
	noisy   rate.Sometimes
	metrics metrics

	server    *rpcserver.Server
	hub       *hub
	directory directory
	origin    *originator
	submitter *submitter
	claims    claims
	// readers holds a buffer for each page that may be built at once: no budget covers those yet.
	readers chan *store.Buffer
	// biller and reports are nil on a read-only node.
	biller  *billing.Biller
	reports *reports.Service

	// unsynced is why the node's view of the chain is not current, and
	// unrecovered why its own log may not be whole. Either stops publishes.
	unsynced, unrecovered condition
	// doubted asks for another recovery, and rolledBack for the node to stop.
	doubted    chan struct{}
	rolledBack chan error
}

func newNode(ctx context.Context, cfg Config, p parts, rt *service.Runtime) (*node, error) {
	n := &node{parts: p, cfg: cfg, log: rt.Log, hub: newHub(), readers: make(chan *store.Buffer, 2*runtime.GOMAXPROCS(0))}
	for range cap(n.readers) {
		n.readers <- new(store.Buffer)
	}
	n.doubted, n.rolledBack = make(chan struct{}, 1), make(chan error, 1)
	n.noisy.Interval = 10 * time.Second
	n.metrics = newMetrics(rt.Metrics, n)
	n.unsynced.set(errors.New("it has not read the chain yet"))
	if err := n.identify(ctx); err != nil {
		return nil, err
	}
	n.origin, n.submitter = newOriginator(n), newSubmitter(n)
	n.server = rpcserver.New(rpcserver.Config{
		Name: "node", Logger: rt.Log, Metrics: rt.Metrics, TLS: p.serverTLS, Routes: n.routes(),
		MemoryBytes: int64(cfg.Limits.MemoryMiB) << 20, StallTimeout: cfg.Limits.StallTimeout, Authenticate: n.authenticate,
		CallsPerSecond: cfg.Limits.CallsPerSecond, Unlimited: cfg.Limits.Unlimited,
	})
	if !cfg.ReadOnly {
		n.unrecovered.set(errAsking)
		var err error
		n.reports, err = reports.New(ctx, reports.Config{
			KV: n.store, NodeID: n.id, Key: n.key, Log: rt.Log, Metrics: rt.Metrics,
			Judge: misbehavior.Judge{Key: n.directory.publicKey, Chain: n.chainEntry},
		})
		if err != nil {
			return nil, err
		}
		n.biller, err = billing.New(billing.Config{
			NodeID: n.id, Key: n.key, Store: n.store, Chain: n.chain, Signer: n.chain, Log: rt.Log, Metrics: rt.Metrics,
			Dial: func(id uint32) (grpc.ClientConnInterface, error) { return peerConn{n, id}, nil },
		})
		if err != nil {
			return nil, err
		}
	}
	n.register()
	rt.ReadyWhen("node", func(context.Context) error { return n.unhealthy() })
	return n, nil
}

// identify learns the node's id and its peers: from the store if it has run
// before, so that it can serve while the chain is down, or else from the chain.
func (n *node) identify(ctx context.Context) error {
	self := identity{Version: recordVersion, ChainID: n.cfg.Chain.ID}
	if !n.cfg.ReadOnly {
		self.PublicKey = crypto.FromECDSAPub(&n.key.PublicKey)
	}
	var stored identity
	found, err := readRecord(ctx, n.store, keyIdentity, &stored)
	switch {
	case err != nil:
		return err
	case !found:
		return n.enrol(ctx, self)
	case stored.Version > recordVersion:
		return fmt.Errorf("%w (node records of version %d): upgrade missived", store.ErrNewerFormat, stored.Version)
	case stored.ChainID != self.ChainID:
		return fmt.Errorf("the store holds data of chain %s, not %s: correct chain.id, or use an empty store", stored.ChainID, self.ChainID)
	case stored.NodeID == 0 && !n.cfg.ReadOnly:
		return errors.New("the store is a read-only node's: set read_only, or use an empty store")
	case !bytes.Equal(stored.PublicKey, self.PublicKey):
		return fmt.Errorf("the store is node %d's: run it with that node's key file and without read_only, or use an empty store", stored.NodeID)
	}
	n.id = stored.NodeID
	var members []member
	_, err = readRecord(ctx, n.store, keyRegistry, &members)
	n.directory.set(members)
	return err
}

// enrol binds an empty store to this node.
func (n *node) enrol(ctx context.Context, self identity) error {
	for deadline := time.Now().Add(firstContact); ; {
		err := n.readRegistry(ctx)
		if err == nil {
			break
		}
		if errors.Is(err, chain.ErrWrongChain) || time.Now().After(deadline) {
			return fmt.Errorf("a node's first start needs its chain: check chain.id, chain.rpc and chain.grpc: %w", err)
		}
		n.log.Warn("waiting for the chain", "error", err)
		if err := pause(ctx, time.Second); err != nil {
			return err
		}
	}
	for _, m := range n.directory.all() {
		if bytes.Equal(m.PublicKey, self.PublicKey) {
			self.NodeID = m.ID
		}
	}
	if self.NodeID == 0 && !n.cfg.ReadOnly {
		return fmt.Errorf("no node of %s has the key in %s: use the right key file, set read_only, or have the public key %x added with `missived tx registry add-node`",
			self.ChainID, n.cfg.KeyFile, self.PublicKey)
	}
	n.id = self.NodeID
	return writeRecord(ctx, n.store, keyIdentity, self)
}

// run serves until ctx ends. The background outlives the server, so that
// publishes in progress can finish.
func (n *node) run(ctx context.Context, listener net.Listener) error {
	defer n.store.Watch(n.hub.announce)()
	if _, err := n.refreshCursor(ctx); ctx.Err() != nil {
		return nil // A stop is no failure, however early it comes.
	} else if err != nil {
		return err
	}
	n.log.Info("node started", "id", n.id, "read_only", n.cfg.ReadOnly, "listen", listener.Addr().String(), "cursor", n.hub.cursor().String())

	background, stopBackground := context.WithCancel(context.WithoutCancel(ctx))
	defer stopBackground()
	group, serving := errgroup.WithContext(ctx)
	group.Go(func() error {
		defer stopBackground()
		return n.server.Serve(serving, listener)
	})
	tasks := []func(context.Context) error{n.followChain, n.replicate, n.audit, n.expire, n.reportHealth, n.stopOnRollback}
	if !n.cfg.ReadOnly {
		tasks = append(tasks, n.origin.run, n.recoverLog, n.reports.Run, n.biller.Run)
	}
	for _, task := range tasks {
		group.Go(func() error {
			if err := task(background); background.Err() == nil {
				return err
			}
			return nil
		})
	}
	err := group.Wait()
	n.directory.close()
	return err
}

// notReady returns why the node cannot do all of its work, or nil.
func (n *node) notReady() error {
	if err := n.unsynced.get(); err != nil {
		return fmt.Errorf("the node is not in sync with the chain: %w", err)
	}
	if err := n.unrecovered.get(); err != nil {
		return fmt.Errorf("the node is recovering: %w", err)
	}
	if !n.cfg.ReadOnly && !n.directory.enabled(n.id) {
		return fmt.Errorf("node %d is disabled in the registry", n.id)
	}
	return nil
}

// unhealthy adds to notReady what a publish finds out for itself.
func (n *node) unhealthy() error {
	if disk, local := n.store.(interface{ Writable() error }); local {
		if err := disk.Writable(); err != nil {
			return err
		}
	}
	if err := n.notReady(); err != nil || n.biller == nil {
		return err
	}
	return n.biller.Ready()
}

// reportHealth keeps the gRPC health service in step with readiness.
func (n *node) reportHealth(ctx context.Context) error {
	for {
		n.server.SetServing(n.unhealthy() == nil)
		if err := pause(ctx, n.timing.registry/4); err != nil {
			return err
		}
	}
}

// report files a fault of a peer. It ignores nil.
func (n *node) report(r *misbehavior.Report) {
	switch {
	case r == nil:
	case r.MisbehavingNodeId == n.id:
		n.log.Error("this node's own log is at fault: is its key in use elsewhere?", "fault", misbehavior.Name(r.Type))
	default:
		n.metrics.faults.WithLabelValues(misbehavior.Name(r.Type)).Inc()
		if n.reports != nil {
			n.reports.Report(r)
		}
	}
}

// condition holds an error that many goroutines read.
type condition struct{ err atomic.Pointer[error] }

func (c *condition) set(err error) { c.err.Store(&err) }

func (c *condition) get() error {
	if err := c.err.Load(); err != nil {
		return *err
	}
	return nil
}

// notify sends on a buffered channel, unless a value already waits there.
func notify[T any](c chan<- T, value T) {
	select {
	case c <- value:
	default:
	}
}

func pause(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(d):
		return nil
	}
}

// inParallel calls fn for 0 to count-1, on all cores when that repays starting
// goroutines for work the size of a signature. It returns the first error by index.
func inParallel(count int, fn func(i int) error) error {
	const perWorker = 4
	if count == 1 {
		return fn(0)
	}
	var next atomic.Int64
	errs := make([]error, count)
	work := func() {
		for i := next.Add(1) - 1; i < int64(count); i = next.Add(1) - 1 {
			errs[i] = fn(int(i))
		}
	}
	var workers sync.WaitGroup
	for range min(runtime.GOMAXPROCS(0), count/perWorker) - 1 {
		workers.Go(work)
	}
	work()
	workers.Wait()
	for _, err := range errs {
		if err != nil {
			return err
		}
	}
	return nil
}
