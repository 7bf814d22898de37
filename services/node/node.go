package node

import (
	"context"
	"crypto/ecdsa"
	"crypto/tls"
	"log/slog"
	"net"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/time/rate"
	"google.golang.org/grpc"

	"github.com/missive-zone/missive/pkg/misbehavior"
	"github.com/missive-zone/missive/pkg/xmtppb/messageapi"
	"github.com/missive-zone/missive/services/internal/fitness"
	"github.com/missive-zone/missive/services/internal/follower"
	"github.com/missive-zone/missive/services/internal/readapi"
	"github.com/missive-zone/missive/services/internal/rpcserver"
	"github.com/missive-zone/missive/services/node/billing"
	"github.com/missive-zone/missive/services/node/reports"
	"github.com/missive-zone/missive/services/node/store"
	"github.com/missive-zone/missive/services/service"
	orderingtypes "github.com/missive-zone/missive/x/ordering/types"
)

// parts are what a node is given.
type parts struct {
	key                *ecdsa.PrivateKey
	store              store.Indexed
	chain              chainAccess
	serverTLS, peerTLS *tls.Config
	timing             timing
	wallClock          func() time.Time
}

// node wires the parts of a node together, and runs them.
type node struct {
	*self
	server *rpcserver.Server
	faults *faultReporter
	health *health
	// tasks run beside the server.
	tasks []func(context.Context) error
}

// self is what all the parts of a node know.
type self struct {
	parts
	cfg Config
	// id is 0 on a read-only node.
	id  uint32
	log *slog.Logger
	// noisy spaces out the logging of a failure that every call meets.
	noisy     rate.Sometimes
	metrics   metrics
	directory *follower.Directory
	follower  *follower.Follower
	clock     *clock
}

func newNode(ctx context.Context, cfg Config, p parts, rt *service.Runtime) (_ *node, err error) {
	s := &self{
		parts: p, cfg: cfg, log: rt.Log, noisy: rate.Sometimes{Interval: 10 * time.Second},
		metrics: newMetrics(rt.Metrics), directory: follower.NewDirectory(p.chain, p.store, rt.Log),
	}
	if s.id, err = identify(ctx, s); err != nil {
		return nil, err
	}
	s.clock = &clock{self: s, origin: time.Now()}
	guard, credentials := newLogGuard(s), tokens{s}
	n := &node{self: s, faults: &faultReporter{self: s}, health: &health{self: s, guard: guard}}
	s.follower, err = follower.New(ctx, follower.Config{
		Store: p.store, Shared: cfg.Storage.Postgres != "", Chain: p.chain, Directory: s.directory, Key: p.key, PeerTLS: p.peerTLS,
		Timing: p.timing.Timing, Log: rt.Log, Name: "node", Metrics: rt.Metrics,
		Now: s.clock.now, Self: s.id, Gone: cfg.RecoverWithout, Prove: credentials.prove, Report: n.faults.report,
		BeforeAppend: func(ctx context.Context, head store.Head, copied []store.Envelope) error {
			if err := guard.notice(ctx, head, copied); err != nil {
				return err
			}
			return billing.WaiveRepeats(ctx, p.store, copied)
		},
	})
	if err != nil {
		return nil, err
	}
	n.server = rpcserver.New(rpcserver.Config{
		Name: "node", Logger: rt.Log, Metrics: rt.Metrics, TLS: p.serverTLS, Routes: routes(cfg.ReadOnly),
		MemoryBytes: int64(cfg.Limits.MemoryMiB) << 20, StallTimeout: cfg.Limits.StallTimeout, Authenticate: credentials.authenticate,
		CallsPerSecond: cfg.Limits.CallsPerSecond, Unlimited: cfg.Limits.Unlimited,
		MaxConnections: cfg.Limits.MaxConnections, Proxies: cfg.Limits.Proxies, ForwardedHeader: cfg.Limits.ForwardedHeader,
	})
	n.tasks = append(n.tasks, s.follower.Run, s.clock.run, guard.stopOnRollback, func(ctx context.Context) error { return n.health.report(ctx, n.server) })
	publishes := &publisher{self: s, health: n.health}
	if !cfg.ReadOnly {
		if err := n.equipToOriginate(ctx, publishes, guard, rt); err != nil {
			return nil, err
		}
	}
	readapi.New(readapi.Config{
		Follower: s.follower, Clock: p.wallClock, StallTimeout: cfg.Limits.StallTimeout,
		Heartbeat: p.timing.heartbeat, PeerHeartbeat: p.timing.peerHeartbeat,
	}).Register(n.server, publishes)
	rt.ReadyWhen("node", func(context.Context) error { return n.health.unhealthy() })
	return n, nil
}

// equipToOriginate adds the parts that a read-only node lacks.
func (n *node) equipToOriginate(ctx context.Context, publishes *publisher, guard *logGuard, rt *service.Runtime) error {
	archive, err := reports.New(ctx, reports.Config{
		KV: n.store, NodeID: n.id, Key: n.key, Log: rt.Log, Metrics: rt.Metrics,
		Judge: misbehavior.Judge{Key: n.directory.PublicKey, Chain: n.faults.chainEntry},
	})
	if err != nil {
		return err
	}
	biller, err := billing.New(billing.Config{
		NodeID: n.id, Key: n.key, Store: n.store, Chain: n.chain, Signer: n.chain, Log: rt.Log, Metrics: rt.Metrics, Patience: n.timing.intend,
		Peers: func() []uint32 { return n.follower.Peers.List() },
		Dial:  func(id uint32) (grpc.ClientConnInterface, error) { return n.follower.Peers.Conn(id), nil },
	})
	if err != nil {
		return err
	}
	collector, err := n.serveAttestations(rt)
	if err != nil {
		return err
	}
	biller.Register(n.server)
	orderingtypes.RegisterBodiesServer(n.server, voucher{n.self})
	messageapi.RegisterMisbehaviorApiServer(n.server, archive)
	guard.unrecovered.Set(errAsking)
	// The mark comes before the first call is served.
	if n.cfg.Restored {
		if err := guard.doubtLog(ctx); err != nil {
			return err
		}
	}
	n.faults.archive, n.health.biller = archive, biller
	publishes.biller, publishes.origin = biller, newOriginator(n.self, guard, biller)
	n.health.origin = publishes.origin
	publishes.submitter = newSubmitter(n.self, biller, publishes.origin, collector)
	n.tasks = append(n.tasks, publishes.origin.run, guard.recoverLog, archive.Run, biller.Run, n.health.watchOwnLog,
		fitness.Writes(rt, n.chain.canOrder))
	return nil
}

// run serves until ctx ends. The background outlives the server, so that
// publishes in progress can finish.
func (n *node) run(ctx context.Context, listener net.Listener) error {
	n.log.Info("node started", "id", n.id, "read_only", n.cfg.ReadOnly, "listen", listener.Addr().String(), "cursor", n.follower.Logs.Held().Cursor().String())
	background, stopBackground := context.WithCancel(context.WithoutCancel(ctx))
	defer stopBackground()
	group, serving := errgroup.WithContext(ctx)
	group.Go(func() error {
		defer stopBackground()
		return n.server.Serve(serving, listener)
	})
	for _, run := range n.tasks {
		group.Go(func() error {
			if err := run(background); background.Err() == nil {
				return err
			}
			return nil
		})
	}
	return group.Wait()
}
