package worker

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"golang.org/x/sync/errgroup"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/pkg/endpoint/packet"
	"github.com/missive-zone/missive/services/service"
	"github.com/missive-zone/missive/x/endpoint/types"
)

const (
	// roundTimeout ends a round that waits on a silent node or a halted chain.
	roundTimeout = 2 * time.Minute
	// maxErrorWait bounds the pause after a round that failed.
	maxErrorWait = 10 * time.Second
)

// Job is what one kind of worker does on one route.
type Job interface {
	// Assigned reports whether the sender paid this worker for a packet.
	Assigned(sent types.SentPacket) bool
	// Work is called once a round with the open packets that are due, if any, each
	// path's in order of nonce. Those that it leaves alone come due again later.
	Work(ctx context.Context, packets []*Packet) error
}

// Route is the traffic from one chain to another.
type Route struct {
	From, To *Chain
	Log      *slog.Logger

	job     Job
	source  source
	open    schedule
	failure atomic.Pointer[error]
}

// Labels are the values for a metric made by NewCounter.
func (r *Route) Labels() []string { return []string{r.From.ChainID(), r.To.ChainID()} }

var routeLabels = []string{"source", "destination"}

// NewCounter registers a counter with one series for each route.
func (w *Worker) NewCounter(rt *service.Runtime, name, help string) *prometheus.CounterVec {
	return promauto.With(rt.Metrics).NewCounterVec(prometheus.CounterOpts{Namespace: "missive", Subsystem: w.settings.Name, Name: name, Help: help}, routeLabels)
}

// Run serves every ordered pair of chains until ctx ends. It returns early only
// if a node turns out to serve another chain than the configuration says.
func (w *Worker) Run(ctx context.Context, rt *service.Runtime, newJob func(*Route) Job) error {
	failures := w.NewCounter(rt, "errors_total", "Rounds of work that failed.")
	open := promauto.With(rt.Metrics).NewGaugeVec(prometheus.GaugeOpts{
		Namespace: "missive", Subsystem: w.settings.Name, Name: "open_packets", Help: "Packets assigned to this worker that are not yet closed.",
	}, routeLabels)
	var routes []*Route
	for _, from := range w.Chains {
		for _, to := range w.Chains {
			if from != to {
				r := &Route{From: from, To: to, Log: rt.Log.With("source", from.ChainID(), "destination", to.ChainID())}
				r.job = newJob(r)
				r.failure.Store(new(errors.New("not started")))
				routes = append(routes, r)
			}
		}
	}
	rt.ReadyWhen("routes", func(context.Context) error {
		for _, r := range routes {
			if err := *r.failure.Load(); err != nil {
				return fmt.Errorf("%s to %s: %s", r.From.ChainID(), r.To.ChainID(), chain.Reason(err))
			}
		}
		return nil
	})
	group, ctx := errgroup.WithContext(ctx)
	for _, r := range routes {
		group.Go(func() error {
			return r.run(ctx, w.settings.PollInterval, open.WithLabelValues(r.Labels()...), failures.WithLabelValues(r.Labels()...))
		})
	}
	return group.Wait()
}

func (r *Route) run(ctx context.Context, pollInterval time.Duration, open prometheus.Gauge, failures prometheus.Counter) error {
	var errorWait time.Duration
	for {
		err := r.round(ctx)
		if ctx.Err() != nil {
			return nil
		}
		if errors.Is(err, chain.ErrWrongChain) && (!r.From.checked.Load() || !r.To.checked.Load()) {
			return err
		}
		r.failure.Store(&err)
		open.Set(float64(r.open.len()))

		// A source that has just sent is likely to send again, so it is asked more often.
		wait := min(pollInterval, max(minWait, time.Since(r.source.lastNews)/4))
		wait = r.open.untilDue(time.Now(), wait)
		if err == nil {
			errorWait = 0
		} else {
			errorWait = min(max(2*errorWait, 2*minWait), maxErrorWait)
			wait = errorWait
			failures.Inc()
			r.Log.Warn("round failed", "error", chain.Reason(err), "retry_in", wait)
		}
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(wait):
		}
	}
}

func (r *Route) round(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, roundTimeout)
	defer cancel()
	if err := r.From.check(ctx); err != nil {
		return err
	}
	if err := r.To.check(ctx); err != nil {
		return err
	}
	// Packets that are already known go ahead even if new ones cannot be read.
	discoverErr := r.discover(ctx)
	packets, err := r.refresh(ctx, r.open.take(time.Now()))
	if err == nil {
		err = r.job.Work(ctx, packets)
	}
	return cmp.Or(err, discoverErr)
}

// refresh reads the packets' state at the destination, forgets the closed ones and returns the rest.
func (r *Route) refresh(ctx context.Context, packets []*Packet) ([]*Packet, error) {
	if len(packets) == 0 {
		return nil, nil
	}
	refs := make([]types.PacketRef, len(packets))
	for i, p := range packets {
		refs[i] = types.PacketRef{Header: p.Header.Bytes(), PayloadHash: p.PayloadHash.String()}
	}
	res, err := r.To.Query.Packets(ctx, &types.QueryPacketsRequest{Packets: refs})
	if err != nil {
		return nil, fmt.Errorf("read the state of packets on %s: %w", r.To.ChainID(), err)
	}
	if len(res.Packets) != len(packets) {
		return nil, fmt.Errorf("%s answered for %d of %d packets", r.To.ChainID(), len(res.Packets), len(packets))
	}
	return r.open.update(time.Now(), packets, res.Packets), nil
}

// Sent returns the source's records of a leading part of guids: as many as one answer holds.
func (r *Route) Sent(ctx context.Context, guids []packet.Hash) (found map[packet.Hash]Sent, answered int, err error) {
	req := &types.QuerySentRequest{}
	for _, guid := range guids[:min(len(guids), types.PageSize)] {
		req.Guids = append(req.Guids, guid.String())
	}
	res, err := r.From.Query.Sent(ctx, req)
	if err != nil {
		return nil, 0, fmt.Errorf("read packets from %s: %w", r.From.ChainID(), err)
	}
	if res.Answered == 0 || int(res.Answered) > len(req.Guids) {
		return nil, 0, fmt.Errorf("%s answered for %d of %d packets", r.From.ChainID(), res.Answered, len(req.Guids))
	}
	found = map[packet.Hash]Sent{}
	for _, record := range res.Packets {
		p, err := packet.Decode(record.Packet)
		if err != nil {
			return nil, 0, fmt.Errorf("%s sent a malformed packet: %w", r.From.ChainID(), err)
		}
		found[p.Header.GUID()] = Sent{SentPacket: record, Decoded: p}
	}
	return found, int(res.Answered), nil
}

// Sent is the source's record of a packet. Nothing in it is proven.
type Sent struct {
	types.SentPacket
	Decoded packet.Packet
}
