// Package rpcserver serves gRPC services on one port as native gRPC, gRPC-Web
// and JSON, with health checks and reflection, inside a fixed memory budget.
// Memory, connections and time are charged to callers, and shared between them.
//
// A connection that opens with the HTTP/2 preface goes to grpc-go's own
// transport, which costs less per call than gRPC through net/http. Any other
// is served as HTTP/1.1. Over TLS, a client that offers both versions is a
// browser or a proxy and no gRPC library. It gets HTTP/2 from net/http, which
// carries every protocol: on HTTP/1.1 a browser's seventh stream would wait.
package rpcserver

import (
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"google.golang.org/grpc"
	"google.golang.org/grpc/health"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/reflection"

	"github.com/missive-zone/missive/services/internal/fair"
	"github.com/missive-zone/missive/services/internal/ratelimit"
	"github.com/missive-zone/missive/services/internal/task"
)

// Limits and defaults.
const (
	// MaxMessageBytes is the largest request or response, as in the XMTP SDK.
	MaxMessageBytes = 25 << 20
	// DefaultMemoryBytes leaves room for a store and for the garbage collector in 1 GiB.
	DefaultMemoryBytes = 384 << 20
	// DefaultStallTimeout asks a link for about 2 kB a second.
	DefaultStallTimeout = 30 * time.Second
	// QuickBytes is the size up to which a message takes less time than waiting for a turn would.
	QuickBytes = 16 << 10

	// streamWindow is what a client can send of a call before it is read.
	streamWindow = 64 << 10
	// webWindow is the same through net/http, which cannot widen it for a large request.
	// It is also the connection's, which is charged for it.
	webWindow, wideWebWindow = 128 << 10, 2 << 20
	// connectionWindow bounds what is in flight, and no memory: grpc-go reopens it as data arrives.
	connectionWindow = 8 << 20
	// keptFiles are the descriptors that connections leave to the store and to peers.
	keptFiles             = 1500
	maxCallsPerConnection = 4096
	maxHeaderBytes        = 16 << 10
	// burstSeconds is how many seconds' calls an address may save up.
	burstSeconds = 10
	// streamWorkers are goroutines kept for calls, whose stacks have already grown.
	streamWorkers   = 512
	stopTimeout     = 5 * time.Second
	minPingInterval = 2 * time.Second
)

// Config configures a Server. Its zero value is usable.
type Config struct {
	// Name is the service's part of its metrics' names, such as "node".
	Name    string
	Logger  *slog.Logger
	Metrics prometheus.Registerer
	// TLS is nil for cleartext. See LoadTLS.
	TLS *tls.Config
	// AllowCleartext also serves clients that do not begin with a TLS handshake.
	AllowCleartext bool
	// MemoryBytes bounds what connections, calls and their messages hold.
	MemoryBytes int64
	// MaxConnections, unless it is 0, is fewer connections than MemoryBytes allows.
	MaxConnections int
	// StallTimeout is how long a client may take to send 64 KiB of a request, or to
	// read as much of a stream.
	StallTimeout time.Duration
	// Routes maps paths to the full names of the methods that they serve as JSON.
	Routes map[string]string
	// CallsPerSecond, unless it is 0, limits the calls from each address that is
	// not in Unlimited. It does not apply to a trusted caller.
	CallsPerSecond int
	Unlimited      []netip.Prefix
	// Proxies are believed about their clients' addresses, by the PROXY protocol
	// or by ForwardedHeader. Empty, that means DefaultForwardedHeader.
	Proxies         []netip.Prefix
	ForwardedHeader string
	// Authenticate, if set, runs before a request is read. It returns the node
	// that calls, or 0 for anybody else; see Caller. A node is trusted: it is
	// still served when others are refused for lack of memory, and waits for no client.
	Authenticate func(ctx context.Context) (node uint32, err error)
}

// Server is a grpc.ServiceRegistrar. Register every service before Serve.
type Server struct {
	cfg     Config
	native  *grpc.Server
	health  *health.Server
	methods map[string]*method
	// pages holds the methods of HandlePlain, by path.
	pages   map[string]*method
	budget  budget
	metrics metrics
	// rates is nil when calls are not limited.
	rates *ratelimit.Limiter
	// conns is the set of open *conn, and openConns its size.
	conns     sync.Map
	openConns atomic.Int64
	// accepted numbers the connections.
	accepted               atomic.Uint64
	clientTurns, nodeTurns *fair.Turns

	// stopping ends when Serve begins to stop, and ends the streams with it.
	stopping context.Context
	stop     context.CancelFunc
}

// CheckConnections checks the setting limits.max_connections against the memory.
func CheckConnections(connections int, memoryBytes int64) error {
	if most := connectionsFor(memoryBytes); connections < 0 || connections > most {
		return fmt.Errorf("limits.max_connections must be from 0 to %d, not %d: for more, raise limits.memory_mib by 75 for each 1,000", most, connections)
	}
	return nil
}

func connectionsFor(memoryBytes int64) int {
	return int(memoryBytes / 8 * connectionShare / connectionCost)
}

// New returns a server that has the health and reflection services.
func New(cfg Config) *Server {
	if cfg.Logger == nil {
		cfg.Logger = slog.New(slog.DiscardHandler)
	}
	if cfg.MemoryBytes == 0 {
		cfg.MemoryBytes = DefaultMemoryBytes
	}
	if cfg.StallTimeout == 0 {
		cfg.StallTimeout = DefaultStallTimeout
	}
	if cfg.TLS != nil {
		cfg.TLS = cfg.TLS.Clone()
		cfg.TLS.GetConfigForClient = noteProtocols
	}
	s := &Server{cfg: cfg, health: health.NewServer(), methods: map[string]*method{}, pages: map[string]*method{}}
	s.budget.limit, s.budget.accounts = cfg.MemoryBytes, map[party]*account{}
	s.budget.maxConnections = cmp.Or(cfg.MaxConnections, connectionsFor(cfg.MemoryBytes))
	if files := openFiles(); s.budget.maxConnections > max(files-keptFiles, files/2) {
		s.budget.maxConnections = max(files-keptFiles, files/2)
		cfg.Logger.Warn("the limit on open files allows fewer connections than the settings: raise it", "files", files, "connections", s.budget.maxConnections)
	}
	s.clientTurns, s.nodeTurns = fair.NewTurns(2*task.Cores()), fair.NewTurns(2*task.Cores())
	if cfg.CallsPerSecond > 0 {
		s.rates = ratelimit.New(float64(cfg.CallsPerSecond), burstSeconds*cfg.CallsPerSecond)
	}
	s.stopping, s.stop = context.WithCancel(context.Background())
	s.metrics = newMetrics(s)
	s.budget.evicted = func() { s.metrics.dropped.WithLabelValues("over_share").Inc() }
	s.native = grpc.NewServer(
		grpc.ForceServerCodecV2(Codec{}),
		grpc.MaxSendMsgSize(MaxMessageBytes),
		grpc.MaxConcurrentStreams(maxCallsPerConnection),
		grpc.MaxHeaderListSize(maxHeaderBytes),
		grpc.InTapHandle(noteHeaders),
		grpc.NumStreamWorkers(streamWorkers),
		grpc.ConnectionTimeout(cfg.StallTimeout),
		grpc.ReadBufferSize(16<<10),
		// A fixed window bounds what a client can send before it is admitted.
		// Reading a larger message widens the window for that message alone.
		grpc.StaticStreamWindowSize(streamWindow),
		grpc.StaticConnWindowSize(connectionWindow),
		// The XMTP SDK pings idle connections every 16 s; grpc-go would hang up on it.
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: minPingInterval, PermitWithoutStream: true}),
		grpc.KeepaliveParams(keepalive.ServerParameters{Time: time.Minute, Timeout: 30 * time.Second, MaxConnectionIdle: 30 * time.Minute}),
	)
	grpc_health_v1.RegisterHealthServer(s, s.health)
	reflection.Register(s)
	return s
}

// RegisterService implements grpc.ServiceRegistrar.
func (s *Server) RegisterService(desc *grpc.ServiceDesc, impl any) {
	// grpc-go reads a unary request whole before any handler can refuse it, so
	// every method is given to it as a stream.
	native := &grpc.ServiceDesc{ServiceName: desc.ServiceName, HandlerType: desc.HandlerType, Metadata: desc.Metadata}
	add := func(m *method, stream grpc.StreamDesc) {
		m.name, m.impl = "/"+desc.ServiceName+"/"+stream.StreamName, impl
		m.meter = s.metrics.meter(m.name)
		s.methods[m.name] = m
		stream.Handler = func(_ any, ss grpc.ServerStream) error { return s.serveNative(m, ss) }
		native.Streams = append(native.Streams, stream)
	}
	for _, unary := range desc.Methods {
		add(&method{unary: unary.Handler}, grpc.StreamDesc{StreamName: unary.MethodName})
	}
	for _, stream := range desc.Streams {
		add(&method{stream: stream.Handler, clientStreams: stream.ClientStreams}, stream)
	}
	s.native.RegisterService(native, impl)
}

// GetServiceInfo lists the registered services, for reflection.
func (s *Server) GetServiceInfo() map[string]grpc.ServiceInfo { return s.native.GetServiceInfo() }

// SetServing sets what the health service answers. It starts as true.
func (s *Server) SetServing(serving bool) {
	state := grpc_health_v1.HealthCheckResponse_NOT_SERVING
	if serving {
		state = grpc_health_v1.HealthCheckResponse_SERVING
	}
	s.health.SetServingStatus("", state)
}

// Serve accepts connections until ctx ends. It then ends the streams, gives
// other calls a few seconds to finish, and returns nil. It closes listener.
func (s *Server) Serve(ctx context.Context, listener net.Listener) error {
	for path, name := range s.cfg.Routes {
		if s.methods[name] == nil {
			_ = listener.Close()
			return fmt.Errorf("route %s leads to %s, which is not registered", path, name)
		}
	}
	defer context.AfterFunc(ctx, s.stop)()
	web, wide := s.newHTTP(webWindow), s.newHTTP(wideWebWindow)
	toNative, toWeb, toWide := newQueue(listener.Addr()), newQueue(listener.Addr()), newQueue(listener.Addr())
	var running sync.WaitGroup
	// Each of these returns only when its queue is closed, by the stop below.
	running.Go(func() { _ = s.native.Serve(toNative) })
	running.Go(func() { _ = web.Serve(toWeb) })
	running.Go(func() { _ = wide.Serve(toWide) })
	running.Go(s.evictStalled)
	err := s.accept(listener, toNative, toWeb, toWide)

	s.stop()
	grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), stopTimeout)
	defer cancel()
	defer context.AfterFunc(grace, s.closeConnections)()
	running.Go(s.native.GracefulStop)
	// What outlasts the grace is closed with its connection.
	running.Go(func() { _ = wide.Shutdown(grace) })
	_ = web.Shutdown(grace)
	running.Wait()
	s.closeConnections()
	return err
}

func (s *Server) newHTTP(window int) *http.Server {
	web := &http.Server{
		Handler:           http.HandlerFunc(s.serveHTTP),
		ReadHeaderTimeout: s.cfg.StallTimeout,
		IdleTimeout:       2 * time.Minute,
		MaxHeaderBytes:    maxHeaderBytes,
		ErrorLog:          slog.NewLogLogger(s.cfg.Logger.Handler(), slog.LevelDebug),
		Protocols:         new(http.Protocols),
		HTTP2: &http.HTTP2Config{
			MaxConcurrentStreams: maxCallsPerConnection, MaxReadFrameSize: 16 << 10,
			MaxReceiveBufferPerStream: window, MaxReceiveBufferPerConnection: window,
			WriteByteTimeout: s.cfg.StallTimeout, SendPingTimeout: time.Minute, PingTimeout: 30 * time.Second,
		},
	}
	// TLS ends in conn, so to net/http every connection is in the clear.
	web.Protocols.SetHTTP1(true)
	web.Protocols.SetUnencryptedHTTP2(true)
	return web
}
