// Package dashboard serves a live, read-only page about a set of chains and
// their broadcast nodes. It holds no key, believes the nodes that it asks (for
// the audit, only their latest header), and asks them only while somebody is looking.
package dashboard

import (
	"context"
	"embed"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/client/transfer"
	"github.com/missive-zone/missive/internal/broadcast"
	"github.com/missive-zone/missive/services/service"
)

const (
	// stateAge is how long one reading serves every viewer.
	stateAge = 900 * time.Millisecond
	// patience is how long a node has to answer before it is shown as down.
	patience = 3 * time.Second
	// chainPatience is the same for a chain's latest block. It leaves time to pass over a silent address.
	chainPatience = 8 * time.Second

	maxSearches      = 4
	maxSearchPackets = 10
	searchTimeout    = 30 * time.Second

	// contentPolicy lets the page load and call nothing but its own server,
	// and has the browser refuse any attempt to parse a string as markup.
	contentPolicy = "default-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'; require-trusted-types-for 'script'"
)

//go:embed web
var web embed.FS

// state is one reading of the network.
type state struct {
	Time    time.Time    `json:"time"`
	Chains  []chainState `json:"chains"`
	Nodes   []nodeState  `json:"nodes"`
	Reports []report     `json:"reports"`
	// Audit is nil until the first has ended.
	Audit *auditState `json:"audit"`
	// Problems is empty when all is well.
	Problems []string `json:"problems"`
}

type dashboard struct {
	order    []string // chain ids, as configured
	chains   transfer.Chains
	nodes    map[string]*nodeWatcher // by chain id
	searches chan struct{}           // one token for each search in progress
	auditor  *auditor

	mu     sync.Mutex // held while reading, so that viewers share one reading
	latest state
}

// Run serves the dashboard until ctx ends.
func Run(ctx context.Context, cfg Config, rt *service.Runtime) error {
	trust, err := broadcast.TrustFile(cfg.CAFile)
	if err != nil {
		return fmt.Errorf("ca_file: %w", err)
	}
	d := &dashboard{chains: transfer.Chains{}, nodes: map[string]*nodeWatcher{}, searches: make(chan struct{}, maxSearches)}
	for _, watched := range cfg.Chains {
		client, err := chain.SettingsOf(watched).Open()
		if err != nil {
			return fmt.Errorf("%s: %w", watched.ID, err)
		}
		defer client.Close()
		client.SetLogger(rt.Log)
		nodes := newNodeWatcher(client, trust)
		defer nodes.close()
		d.order, d.chains[watched.ID], d.nodes[watched.ID] = append(d.order, watched.ID), client, nodes
	}
	d.auditor = newAuditor(d.order, d.chains)
	var auditing sync.WaitGroup
	defer auditing.Wait()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	auditing.Go(func() { d.auditor.run(ctx) })
	handler, err := d.handler()
	if err != nil {
		return err
	}
	listener, err := service.Listen(cfg.Listen)
	if err != nil {
		return fmt.Errorf("listen: %w", err)
	}
	requests := promauto.With(rt.Metrics).NewCounterVec(prometheus.CounterOpts{
		Name: "missive_dashboard_requests_total", Help: "Requests served, by status.",
	}, []string{"code"})
	rt.ReadyWhen("no chain answers", d.ready)
	rt.Log.Info("serving", "url", "http://"+listener.Addr().String())
	return service.Serve(ctx, listener, promhttp.InstrumentHandlerCounter(requests, handler))
}

func (d *dashboard) handler() (http.Handler, error) {
	files, err := fs.Sub(web, "web")
	if err != nil {
		return nil, err
	}
	mux := http.NewServeMux()
	mux.Handle("GET /", http.FileServerFS(files))
	mux.HandleFunc("GET /api/state", func(w http.ResponseWriter, r *http.Request) {
		// The reading is shared, so one viewer's leaving must not spoil it.
		respond(w, http.StatusOK, d.read(context.WithoutCancel(r.Context())))
	})
	mux.HandleFunc("GET /api/trace", d.search)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", contentPolicy)
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cache-Control", "no-store")
		mux.ServeHTTP(w, r)
	}), nil
}

func (d *dashboard) read(ctx context.Context) state {
	d.mu.Lock()
	defer d.mu.Unlock()
	if time.Since(d.latest.Time) < stateAge {
		return d.latest
	}
	s := state{Chains: make([]chainState, len(d.order)), Nodes: []nodeState{}, Reports: []report{}}
	nodes := make([][]nodeState, len(d.order))
	var reading sync.WaitGroup
	for i, id := range d.order {
		reading.Go(func() { s.Chains[i] = readChain(ctx, d.chains[id]) })
		reading.Go(func() { nodes[i] = d.nodes[id].read(ctx) })
	}
	reading.Wait()
	for i, id := range d.order {
		s.Nodes = append(s.Nodes, nodes[i]...)
		s.Reports = append(s.Reports, d.nodes[id].newestReports()...)
	}
	s.Time, s.Audit = time.Now(), d.auditor.result()
	s.markOverlong()
	s.Problems = s.problems()
	d.latest = s
	return s
}

// search traces the packet, or the packets of the transaction, that q names.
func (d *dashboard) search(w http.ResponseWriter, r *http.Request) {
	fail := func(status int, err error) { respond(w, status, map[string]string{"error": chain.Reason(err)}) }
	select {
	case d.searches <- struct{}{}:
		defer func() { <-d.searches }()
	default:
		fail(http.StatusTooManyRequests, fmt.Errorf("%d searches are running already; try again in a moment", maxSearches))
		return
	}
	ctx, cancel := context.WithTimeout(r.Context(), searchTimeout)
	defer cancel()

	refs, err := d.chains.Find(ctx, r.URL.Query().Get("q"))
	if errors.Is(err, transfer.ErrBadQuery) {
		fail(http.StatusBadRequest, err)
		return
	}
	traces := make([]*transfer.Trace, min(len(refs), maxSearchPackets))
	for i := 0; err == nil && i < len(traces); i++ {
		traces[i], err = d.chains.Trace(ctx, refs[i])
	}
	switch {
	case errors.Is(err, chain.ErrUnreachable) || ctx.Err() != nil && err != nil:
		fail(http.StatusBadGateway, err)
	case err != nil:
		fail(http.StatusNotFound, err)
	default:
		respond(w, http.StatusOK, map[string]any{"traces": traces, "total": len(refs)})
	}
}

func respond(w http.ResponseWriter, status int, body any) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // it fails only when the viewer has gone
}
