// Package dashboard serves a live, read-only page about a set of chains, their
// broadcast nodes and their services. It holds no key, and believes the nodes that it
// asks (for the audit, only their latest header). It reads slowly while nobody looks.
package dashboard

import (
	"cmp"
	"context"
	"embed"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/client/transfer"
	"github.com/missive-zone/missive/internal/broadcast"
	"github.com/missive-zone/missive/internal/health"
	"github.com/missive-zone/missive/services/internal/task"
	"github.com/missive-zone/missive/services/service"
)

// contentPolicy lets the page load and call nothing but its own server,
// and has the browser refuse any attempt to parse a string as markup.
const contentPolicy = "default-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'; require-trusted-types-for 'script'"

// probePace leaves a service the three seconds that its own checks may take.
var probePace = pace{watched: 1900 * time.Millisecond, idle: time.Minute, overdue: patience + time.Second, timeout: patience + time.Second}

//go:embed web
var web embed.FS

type dashboard struct {
	chains       []*watcher // as configured
	services     []watchedService
	stalledAfter time.Duration
	audit        *feed[*auditState]
	feeds        []runner
	history      history
}

type watchedService struct {
	Service
	probe  *feed[struct{}]
	vitals *feed[vitals]
}

// open contacts nobody: its feeds have yet to be run.
func open(cfg Config, log *slog.Logger) (*dashboard, error) {
	trust, err := broadcast.TrustFile(cfg.CAFile)
	if err != nil {
		return nil, fmt.Errorf("ca_file: %w", err)
	}
	d := &dashboard{stalledAfter: cmp.Or(cfg.StalledAfter, health.StalledAfter), history: history{totals: map[counter]uint64{}}}
	for _, watched := range cfg.Chains {
		client, err := chain.SettingsOf(watched).Open()
		if err != nil {
			d.close()
			return nil, fmt.Errorf("%s: %w", watched.ID, err)
		}
		client.SetLogger(log)
		w := newWatcher(d, client, trust)
		d.chains, d.feeds = append(d.chains, w), append(d.feeds, w.feeds()...)
	}
	for _, watched := range cfg.Services {
		probe := newFeed(probePace, func(ctx context.Context, none struct{}) (struct{}, error) {
			return none, health.Probe(ctx, watched.Admin)
		})
		measure := newFeed(vitalsPace, func(ctx context.Context, last vitals) (vitals, error) { return readVitals(ctx, watched.Admin, last) })
		d.services, d.feeds = append(d.services, watchedService{watched, probe, measure}), append(d.feeds, probe, measure)
	}
	d.audit = d.newAuditor()
	d.feeds = append(d.feeds, d.audit)
	return d, nil
}

func (d *dashboard) close() {
	for _, w := range d.chains {
		w.hosts.close()
		w.Close()
	}
}

// Run serves the dashboard until ctx ends.
func Run(ctx context.Context, cfg Config, rt *service.Runtime) error {
	d, err := open(cfg, rt.Log)
	if err != nil {
		return err
	}
	defer d.close()
	listener, err := service.Listen(cfg.Listen)
	if err != nil {
		return fmt.Errorf("listen: %w", err)
	}
	defer listener.Close()

	var reading sync.WaitGroup
	ctx, stop := context.WithCancel(ctx)
	searches := newSearcher(ctx, d.tracer)
	defer func() {
		stop()
		reading.Wait()
		searches.running.Wait()
	}()
	for _, f := range d.feeds {
		reading.Go(func() { f.run(ctx) })
	}
	handler, err := d.handler(searches)
	if err != nil {
		return err
	}
	requests := promauto.With(rt.Metrics).NewCounterVec(prometheus.CounterOpts{
		Name: "missive_dashboard_requests_total", Help: "Requests served, by status.",
	}, []string{"code"})
	rt.ReadyWhen("no chain answers", d.ready)
	rt.Log.Info("serving", "url", "http://"+listener.Addr().String())
	return service.Serve(ctx, listener, promhttp.InstrumentHandlerCounter(requests, handler))
}

func (d *dashboard) handler(searches http.Handler) (http.Handler, error) {
	files, err := fs.Sub(web, "web")
	if err != nil {
		return nil, err
	}
	mux := http.NewServeMux()
	mux.Handle("GET /", http.FileServerFS(files))
	mux.HandleFunc("GET /api/state", func(w http.ResponseWriter, r *http.Request) { respond(w, http.StatusOK, d.read(r.Context())) })
	mux.HandleFunc("GET /api/reports", func(w http.ResponseWriter, _ *http.Request) {
		respond(w, http.StatusOK, map[string]any{"reports": d.reports()})
	})
	mux.Handle("GET /api/trace", searches)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", contentPolicy)
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cache-Control", "no-store")
		mux.ServeHTTP(w, r)
	}), nil
}

// named returns the watched chain that others know by a name, or nil.
func (d *dashboard) named(name string) *watcher {
	if i := slices.IndexFunc(d.chains, func(w *watcher) bool { return w.name() == name }); i >= 0 {
		return d.chains[i]
	}
	return nil
}

func (d *dashboard) tracer() transfer.Tracer {
	chains, watchers := transfer.Chains{}, map[string]*watcher{}
	for _, w := range d.chains {
		name := w.name()
		chains[name], watchers[name] = w.Client, w
		task.Notify(w.head.wanted, struct{}{})
	}
	return transfer.Tracer{Chains: chains, Away: func(name string) bool { return watchers[name].away() }}
}

// ready fails if no chain answers. Showing an outage is the dashboard's job, so one that does is enough.
func (d *dashboard) ready(ctx context.Context) error {
	ctx, answered := context.WithCancel(ctx)
	defer answered()
	failures := make([]error, len(d.chains))
	_ = task.Overlap(len(d.chains), len(d.chains), func(i int) error { // Each keeps its own error.
		if err := d.chains[i].Ping(ctx); err != nil {
			failures[i] = fmt.Errorf("%s: %s", d.chains[i].ChainID(), chain.Reason(err))
		} else {
			answered()
		}
		return nil
	})
	if slices.Contains(failures, nil) {
		return nil
	}
	return errors.Join(failures...)
}

func respond(w http.ResponseWriter, status int, body any) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // it fails only when the viewer has gone
}
