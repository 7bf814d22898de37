// Package gateway is the payer service of XIP-49 §3.3.1, and the address that
// apps are given. It pays the broadcast nodes for its clients' envelopes, and
// sends commits and identity updates to the chain. It tells apps where to read:
// from its own copy of the logs if it keeps one, or else from the nodes. It
// answers a publish only once all that it lists can serve it. With such a copy
// it also serves XMTP's v3 API, and the feeds of push servers.
package gateway

import (
	"context"
	"crypto/ecdsa"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"net/url"
	"strings"
	"sync/atomic"
	"time"

	"github.com/cosmos/cosmos-sdk/crypto/keys/secp256k1"
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"golang.org/x/sync/errgroup"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/internal/broadcast"
	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/fee"
	"github.com/missive-zone/missive/pkg/xmtppb/envelopes"
	"github.com/missive-zone/missive/pkg/xmtppb/gatewayapi"
	"github.com/missive-zone/missive/pkg/xmtppb/messageapi"
	"github.com/missive-zone/missive/pkg/xmtppb/payerapi"
	"github.com/missive-zone/missive/services/internal/fair"
	"github.com/missive-zone/missive/services/internal/follower"
	"github.com/missive-zone/missive/services/internal/ordering"
	"github.com/missive-zone/missive/services/internal/readapi"
	"github.com/missive-zone/missive/services/internal/rpcserver"
	"github.com/missive-zone/missive/services/internal/task"
	"github.com/missive-zone/missive/services/internal/v3api"
	"github.com/missive-zone/missive/services/internal/wallets"
	"github.com/missive-zone/missive/services/node/store"
	"github.com/missive-zone/missive/services/service"
)

// registryInterval is how soon the gateway notices a change of the registry.
const registryInterval = time.Second

const noStore = "this gateway has no store, which the v3 API and the push feeds need: set storage.dir or storage.postgres, or give the SDK a gatewayHost"

// routes serve the API as JSON.
var routes = map[string]string{
	"/mls/v2/payer/get-nodes":                payerapi.PayerApi_GetNodes_FullMethodName,
	"/mls/v2/payer/publish-client-envelopes": payerapi.PayerApi_PublishClientEnvelopes_FullMethodName,
}

type gateway struct {
	payerapi.UnimplementedPayerApiServer
	gatewayapi.UnimplementedGatewayApiServer

	cfg       Config
	log       *slog.Logger
	key       *ecdsa.PrivateKey
	payer     common.Address
	submitter ordering.Submitter
	access    atomic.Pointer[access]
	funds     funds
	nodes     *nodeSet
	metrics   metrics
	collector *wallets.Collector
	checker   *wallets.Checker
	// mirror is nil on a gateway without a store, and so is signatures, which the two share.
	mirror     *mirror
	signatures *broadcast.Signatures
	// commitQueries holds one value for each query of commitAfter that is under way.
	commitQueries chan struct{}

	// toNodes and toChain bound what one caller has ahead of the others on each way.
	toNodes, toChain *fair.Pipe
	submissions      chan *submission
	// rates is what x/payer charges, or nil until that has been read.
	rates atomic.Pointer[fee.Rates]
	// feeDenom is the coin of those rates, and gasPrice holds the bits of what a unit of gas costs.
	feeDenom atomic.Pointer[string]
	gasPrice atomic.Uint64
	// chainErr holds the outcome of the last reading of the registry.
	chainErr atomic.Pointer[error]
}

// Run serves a gateway until ctx ends. It expects to have the process to itself,
// whose garbage collector it tunes.
func Run(ctx context.Context, cfg Config, rt *service.Runtime) (err error) {
	if err := cfg.Validate(); err != nil {
		return err
	}
	if cfg.RetentionDays != envelope.DefaultRetentionDays {
		rt.Log.Warn("retention_days has no effect: nodes keep every message for the period that `missived query registry retention` shows")
	}
	secret, err := service.ReadKey(cfg.KeyFile)
	if err != nil {
		return err
	}
	serverTLS, err := rpcserver.LoadTLS(cfg.TLS.CertFile, cfg.TLS.KeyFile)
	if err != nil {
		return err
	}
	client, err := chain.SettingsOf(cfg.Chain).Open()
	if err != nil {
		return err
	}
	defer client.Close()
	client.SetLogger(rt.Log)
	g, err := newGateway(cfg, rt, secret)
	if err != nil {
		return err
	}
	g.submitter.Signer = client.NewSigner(&secp256k1.PrivKey{Key: secret})

	served := maps.Clone(routes)
	if cfg.Storage.named() {
		var s store.Indexed
		if s, err = follower.Storage(cfg.Storage).Open(ctx, rt.Log); err != nil {
			return err
		}
		defer func() { err = errors.Join(err, s.Close()) }()
		if g.mirror, err = g.newMirror(ctx, s, client, rt); err != nil {
			return err
		}
		maps.Copy(served, readapi.Routes())
	}
	if cfg.Storage.named() != (cfg.PublicURL != "") {
		rt.Log.Warn("listing the nodes: to list itself, the gateway needs both a store and public_url")
	}
	server := rpcserver.New(rpcserver.Config{
		Name: "gateway", Logger: rt.Log, Metrics: rt.Metrics, TLS: serverTLS, AllowCleartext: cfg.TLS.AllowCleartext, Routes: served,
		MemoryBytes: cfg.Limits.memoryBytes(), CallsPerSecond: cfg.Limits.CallsPerSecond, Unlimited: cfg.Limits.Unlimited,
		MaxConnections: cfg.Limits.MaxConnections, Proxies: cfg.Limits.Proxies, ForwardedHeader: cfg.Limits.ForwardedHeader,
	})
	defer rpcserver.LimitHeap(cfg.Limits.memoryBytes())()
	defer task.KeepThreadsSpare()()
	payerapi.RegisterPayerApiServer(server, g)
	gatewayapi.RegisterGatewayApiServer(server, g)
	defer g.serveHistory(ctx, server, rt)()
	listener, err := service.Listen(cfg.Listen)
	if err != nil {
		return err
	}
	rt.Log.Info("serving", "listen", listener.Addr().String(), "payer", g.payer.Hex(), "account", g.submitter.Signer.Address())
	if tcp, ok := listener.Addr().(*net.TCPAddr); ok && !tcp.IP.IsLoopback() && cfg.servesAnybody() && cfg.RateLimit.TotalPerSecond == 0 {
		rt.Log.Warn("anybody who can reach this address can spend all of the payer's funds; add [[client]] tokens, or set rate_limit.total_per_second")
	}

	// The workers outlive ctx, so that publishes under way can finish while the server stops.
	working, stop := context.WithCancel(context.WithoutCancel(ctx))
	defer g.nodes.tasks.Wait()
	defer stop()
	g.nodes.tasks.Go(func() { g.followRegistry(working, client) })
	g.nodes.tasks.Go(func() { g.batchSubmissions(working) })
	g.nodes.tasks.Go(func() { g.followAccess(working, rt) })
	g.nodes.tasks.Go(func() { g.watchFunds(working) })
	g.watchReadiness(working, rt, serverTLS)
	if g.mirror == nil {
		v3api.Refuse(server, noStore, &messageapi.NotificationApi_ServiceDesc)
		return server.Serve(ctx, listener)
	}
	g.funds.budgets.store = g.mirror.store
	g.nodes.tasks.Go(func() { g.funds.budgets.run(working, g.log) })
	return g.serveWithMirror(ctx, server, listener, rt)
}

// serveWithMirror adds the reading methods, and keeps the mirror running for as long as the server.
func (g *gateway) serveWithMirror(ctx context.Context, server *rpcserver.Server, listener net.Listener, rt *service.Runtime) error {
	reads := readapi.New(readapi.Config{
		Follower: g.mirror.Follower, Readable: g.mirror.readable, Clock: time.Now,
		StallTimeout: rpcserver.DefaultStallTimeout, Heartbeat: readapi.Heartbeat, PeerHeartbeat: readapi.PeerHeartbeat,
	})
	reads.Register(server, g.mirror)
	reads.RegisterNotifications(server, g.cfg.Push.authorize)
	v3api.Register(server, v3api.Config{
		Follower: g.mirror.Follower, Reads: reads, Readable: g.mirror.readable, AuthorizePush: g.cfg.Push.authorize, Wallets: g.checker,
		Publish: func(ctx context.Context, all ...*envelopes.ClientEnvelope) error {
			_, err := g.PublishClientEnvelopes(ctx, &payerapi.PublishClientEnvelopesRequest{Envelopes: all})
			return err
		},
	})
	rt.ReadyWhen("store", g.mirror.ready)
	if u, err := url.Parse(g.cfg.PublicURL); err == nil && u.Hostname() == "127.0.0.1" {
		if tcp, ok := listener.Addr().(*net.TCPAddr); ok && (!tcp.IP.IsLoopback() || u.Port() != fmt.Sprint(tcp.Port)) {
			rt.Log.Warn("apps are told to read from a loopback address, and the gateway listens on another: check public_url", "public_url", g.cfg.PublicURL)
		}
	}
	following, stop := context.WithCancel(context.WithoutCancel(ctx))
	defer stop()
	group, serving := errgroup.WithContext(ctx)
	group.Go(func() error { return g.mirror.run(following, g.nodes) })
	group.Go(func() error {
		defer stop()
		return server.Serve(serving, listener)
	})
	return group.Wait()
}

func newGateway(cfg Config, rt *service.Runtime, secret []byte) (*gateway, error) {
	key, err := crypto.ToECDSA(secret)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", cfg.KeyFile, err)
	}
	nodeTLS, err := broadcast.TrustFile(cfg.TLS.CAFile)
	if err != nil {
		return nil, err
	}
	g := &gateway{
		cfg:           cfg,
		log:           rt.Log,
		key:           key,
		payer:         crypto.PubkeyToAddress(key.PublicKey),
		funds:         funds{newPurse(rt.Metrics, "deposit"), newPurse(rt.Metrics, "account"), newBudgets()},
		nodes:         &nodeSet{log: rt.Log, tls: nodeTLS, readableTimeout: cfg.readableWait(), answered: envelope.Cursor{}},
		submissions:   make(chan *submission),
		commitQueries: make(chan struct{}, commitQueries),
	}
	allowed, err := newAccess(cfg, nil)
	if err != nil {
		return nil, err
	}
	g.access.Store(allowed)
	g.toNodes = fair.NewPipe(nodeWindow, func() time.Duration { return nodeRoundTrips * g.nodes.roundTrip() })
	g.toChain = fair.NewPipe(chainWindow, func() time.Duration { return chainRoundTrips * g.nodes.roundTrip() })
	if g.checker, err = wallets.NewChecker(wallets.Config(cfg.Wallets), "gateway", rt); err != nil {
		return nil, err
	}
	g.collector = wallets.NewCollector(cfg.Chain.ID, g.nodes.witnesses, g.vouched)
	g.metrics = newMetrics(rt.Metrics, g.nodes)
	g.chainErr.Store(new(errors.New("the registry has not been read yet")))
	return g, nil
}

// followRegistry keeps the last known nodes while the chain is out of reach.
func (g *gateway) followRegistry(ctx context.Context, client *chain.Client) {
	for failing := false; ; {
		var err error
		if *g.chainErr.Load() != nil {
			err = client.Ping(ctx) // it may have come back as another chain
		}
		if err == nil {
			registry, readErr := broadcast.Registry(ctx, client)
			if err = readErr; err == nil {
				g.nodes.update(ctx, registry)
				g.readRates(ctx, client)
			}
		}
		if err != nil && !failing && ctx.Err() == nil {
			g.log.Warn("cannot read the registry", "error", chain.Reason(err))
		}
		failing = err != nil
		g.chainErr.Store(&err)
		select {
		case <-ctx.Done():
			return
		case <-task.Beat(registryInterval):
		}
	}
}

// GetNodes lists the gateway itself, or else the enabled nodes that are reachable and up to date.
func (g *gateway) GetNodes(ctx context.Context, _ *payerapi.GetNodesRequest) (*payerapi.GetNodesResponse, error) {
	if g.cfg.listsItself() {
		own := g.cfg.PublicURL
		if rest, plain := strings.CutPrefix(own, "http://"); plain && g.cfg.TLS.AllowCleartext && rpcserver.Secure(ctx) {
			own = "https://" + rest
		}
		return &payerapi.GetNodesResponse{Nodes: map[uint32]string{advertisedID: own}}, nil
	}
	urls := map[uint32]string{}
	for _, n := range g.nodes.advertised() {
		urls[n.Id] = n.Url
	}
	if len(urls) == 0 {
		return nil, errNoNode
	}
	return &payerapi.GetNodesResponse{Nodes: urls}, nil
}

type metrics struct {
	publishes    *prometheus.HistogramVec
	envelopes    *prometheus.CounterVec
	transactions *prometheus.CounterVec
	failovers    prometheus.Counter
	reloadFailed prometheus.Gauge
}

func newMetrics(registry prometheus.Registerer, nodes *nodeSet) metrics {
	with := promauto.With(registry)
	with.NewGaugeFunc(prometheus.GaugeOpts{Name: "missive_gateway_nodes_enabled", Help: "Enabled nodes in the registry."},
		func() float64 { return float64(nodes.size()) })
	with.NewGaugeFunc(prometheus.GaugeOpts{Name: "missive_gateway_nodes_advertised", Help: "Nodes that GetNodes lists."},
		func() float64 { return float64(len(nodes.advertised())) })
	return metrics{
		publishes: with.NewHistogramVec(prometheus.HistogramOpts{
			Name: "missive_gateway_publish_seconds", Help: "Time to answer a publish, by gRPC status.", Buckets: prometheus.ExponentialBuckets(0.001, 4, 9),
		}, []string{"code"}),
		envelopes: with.NewCounterVec(prometheus.CounterOpts{
			Name: "missive_gateway_envelopes_total", Help: "Envelopes published, by client and kind.",
		}, []string{"client", "kind"}),
		transactions: with.NewCounterVec(prometheus.CounterOpts{
			Name: "missive_gateway_transactions_total", Help: "Transactions sent to the chain, by result.",
		}, []string{"result"}),
		reloadFailed: with.NewGauge(prometheus.GaugeOpts{
			Name: "missive_gateway_reload_failed", Help: "1 while the files hold clients or keys that could not be put to use.",
		}),
		failovers: with.NewCounter(prometheus.CounterOpts{
			Name: "missive_gateway_failovers_total", Help: "Times that a node failed or refused a publish, or a commit overtook one.",
		}),
	}
}
