package service

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"net"
	"net/http"
	"net/http/pprof"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"golang.org/x/sync/errgroup"
)

const (
	// drainTimeout is how long a stopping server waits for open requests.
	drainTimeout = 5 * time.Second
	// checkTimeout bounds all the checks of one readiness probe.
	checkTimeout = 3 * time.Second
)

// Runtime is what a running service reports through.
type Runtime struct {
	// Log is the service's structured log.
	Log *slog.Logger
	// Metrics is served at /metrics. Names begin with missive_ and the service.
	Metrics *prometheus.Registry
	// Reread, unless it is nil, is Loader.Reread of the configuration that the service was given.
	Reread func(into any) error

	mu     sync.Mutex
	checks map[string]func(context.Context) error
}

// NewRuntime returns a Runtime that serves nothing, for tests and for services
// inside another program. A nil log discards.
func NewRuntime(log *slog.Logger) *Runtime {
	if log == nil {
		log = slog.New(slog.DiscardHandler)
	}
	return &Runtime{Log: log, Metrics: prometheus.NewRegistry(), checks: map[string]func(context.Context) error{}}
}

// ReadyWhen adds or replaces a readiness check. A service is ready once it has
// at least one check and all of them pass.
func (r *Runtime) ReadyWhen(name string, check func(context.Context) error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.checks[name] = check
}

// Ready runs the readiness checks and returns the first failure.
func (r *Runtime) Ready(ctx context.Context) error {
	r.mu.Lock()
	checks := maps.Clone(r.checks)
	r.mu.Unlock()
	if len(checks) == 0 {
		return errors.New("starting")
	}
	ctx, cancel := context.WithTimeout(ctx, checkTimeout)
	defer cancel()
	for _, name := range slices.Sorted(maps.Keys(checks)) {
		if err := checks[name](ctx); err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
	}
	return nil
}

// Handler serves /metrics, /healthz and /readyz.
func (r *Runtime) Handler() http.Handler {
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(r.Metrics, promhttp.HandlerOpts{}))
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ok") })
	mux.HandleFunc("GET /readyz", func(w http.ResponseWriter, req *http.Request) {
		if err := r.Ready(req.Context()); err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
			return
		}
		fmt.Fprintln(w, "ready")
	})
	return mux
}

// NewLogger returns the logger that c describes, writing to w.
func (c Config) NewLogger(w io.Writer) (*slog.Logger, error) {
	var level slog.Level
	if level.UnmarshalText([]byte(cmp.Or(c.LogLevel, "info"))) != nil {
		return nil, fmt.Errorf("log_level: %q is not debug, info, warn or error", c.LogLevel)
	}
	options := &slog.HandlerOptions{Level: level}
	switch strings.ToLower(c.LogFormat) {
	case "", "text":
		return slog.New(slog.NewTextHandler(w, options)), nil
	case "json":
		return slog.New(slog.NewJSONHandler(w, options)), nil
	}
	return nil, fmt.Errorf("log_format: %q is not text or json", c.LogFormat)
}

// Run calls run with a Runtime that logs to logs and is served on
// cfg.AdminListen. run must return soon after its context ends; that is a
// graceful stop, for which Run returns nil.
func Run(ctx context.Context, name string, cfg Config, logs io.Writer, run func(context.Context, *Runtime) error) error {
	log, err := cfg.NewLogger(logs)
	if err != nil {
		return err
	}
	rt := NewRuntime(log.With("service", name))
	rt.Metrics.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	rt.Metrics.MustRegister(prometheus.NewGaugeFunc(
		prometheus.GaugeOpts{Name: "missive_ready", Help: "1 while /readyz passes.", ConstLabels: prometheus.Labels{"service": name}},
		func() float64 {
			if rt.Ready(ctx) != nil {
				return 0
			}
			return 1
		}))

	// The admin server outlives the service, so that probes see it stopping.
	adminCtx, stopAdmin := context.WithCancel(context.WithoutCancel(ctx))
	defer stopAdmin()
	group, runCtx := errgroup.WithContext(ctx)
	if cfg.AdminListen != "" {
		listener, err := Listen(cfg.AdminListen)
		if err != nil {
			return fmt.Errorf("admin_listen: %w", err)
		}
		group.Go(func() error { return Serve(adminCtx, listener, adminHandler(rt, cfg.Profiling)) })
	}
	defer context.AfterFunc(ctx, func() {
		rt.ReadyWhen("running", func(context.Context) error { return errors.New("stopping") })
	})()
	group.Go(func() error {
		defer stopAdmin()
		return run(runCtx, rt)
	})
	if err := group.Wait(); err != nil && (ctx.Err() == nil || !errors.Is(err, context.Canceled)) {
		return err
	}
	rt.Log.Info("stopped")
	return nil
}

func adminHandler(rt *Runtime, profiling bool) http.Handler {
	if !profiling {
		return rt.Handler()
	}
	mux := http.NewServeMux()
	mux.Handle("/", rt.Handler())
	mux.HandleFunc("/debug/pprof/", pprof.Index)
	mux.HandleFunc("/debug/pprof/profile", pprof.Profile)
	mux.HandleFunc("/debug/pprof/trace", pprof.Trace)
	return mux
}

// Listen opens a TCP listener, with errors that say what to change.
func Listen(address string) (net.Listener, error) {
	if _, _, err := net.SplitHostPort(address); err != nil {
		return nil, fmt.Errorf("%q is not a host and port, such as 127.0.0.1:5050", address)
	}
	listener, err := net.Listen("tcp", address)
	if errors.Is(err, syscall.EADDRINUSE) {
		return nil, fmt.Errorf("%s is already in use; stop what listens there or choose another port", address)
	}
	return listener, err
}

// Serve serves HTTP on listener until ctx ends. It then gives open requests a
// few seconds to finish, and returns nil.
func Serve(ctx context.Context, listener net.Listener, handler http.Handler) error {
	server := &http.Server{Handler: handler, ReadHeaderTimeout: 10 * time.Second, IdleTimeout: 2 * time.Minute}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
	}
	drain, cancel := context.WithTimeout(context.WithoutCancel(ctx), drainTimeout)
	defer cancel()
	if server.Shutdown(drain) != nil {
		return server.Close()
	}
	return nil
}
