package worker

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"golang.org/x/sync/errgroup"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/pkg/endpoint/packet"
	"github.com/missive-zone/missive/services/internal/task"
	"github.com/missive-zone/missive/services/service"
	"github.com/missive-zone/missive/x/endpoint/types"
)

const (
	// PagesPerRound is how many pages of packets a round takes on side by side. It
	// has the same few round trips for all of them, so distance costs little of its rate.
	PagesPerRound = 8
	// MaxReads is how many small requests, such as for proofs, a round makes at once.
	MaxReads = 64
	// maxErrorWait bounds the pause after a round that failed.
	maxErrorWait = 10 * time.Second
)

// Job is what one kind of worker does on one route.
type Job interface {
	// Address is the account that senders name as this worker.
	Address() string
	// Ordered is called between rounds with each order of this worker's. It reports whether that pays for work on the open packet.
	Ordered(order types.Order, header packet.Header) bool
	// Assigned reports whether the sender paid this worker for a packet.
	Assigned(sent types.SentPacket) bool
	// Work is called once a round with the open packets that are due, if any, each
	// path's in order of nonce. Those that it leaves alone come due again later.
	Work(ctx context.Context, packets []*Packet) error
	// Check returns what keeps this kind of worker from working, beyond the chains' own health. It runs beside Work.
	Check(ctx context.Context) error
}

// Route is the traffic from one chain to another.
type Route struct {
	From, To *Chain
	Log      *slog.Logger

	job    Job
	source source
	open   schedule
	// hurried says that the last round left something unread.
	hurried atomic.Bool
	// failure is the outcome of the last round, and unable that of the last Check.
	failure, unable task.Condition
}

// Hurry has the next round follow at once, as there is more to read.
func (r *Route) Hurry() { r.hurried.Store(true) }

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
		from.SetLogger(rt.Log)
		from.unable.Set(errUnchecked)
		for _, to := range w.Chains {
			if from != to {
				r := &Route{From: from, To: to, Log: rt.Log.With("source", from.ChainID(), "destination", to.ChainID())}
				r.job = newJob(r)
				r.open.pages = PagesPerRound
				r.failure.Set(errors.New("not started"))
				r.unable.Set(errUnchecked)
				routes = append(routes, r)
			}
		}
	}
	coins := newMoney(w, routes[0].job.Address())
	rt.Metrics.MustRegister(coins)
	rt.ReadyWhen("chains", func(context.Context) error { return w.ready(routes) })
	group, ctx := errgroup.WithContext(ctx)
	for _, c := range w.Chains {
		group.Go(func() error { return watch(ctx, &c.unable, c.able) })
		group.Go(func() error { return coins.follow(ctx, c) })
	}
	for _, r := range routes {
		group.Go(func() error { return watch(ctx, &r.unable, r.job.Check) })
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
		r.failure.Set(err)
		open.Set(float64(r.open.len()))

		// A source that has just sent is likely to send again, so it is asked more often.
		wait := min(pollInterval, max(minWait, time.Since(r.source.lastNews)/4))
		wait = r.open.untilDue(time.Now(), wait)
		if r.hurried.Swap(false) {
			wait = 0
		}
		if err == nil {
			errorWait = 0
		} else {
			errorWait = min(max(2*errorWait, 2*minWait), maxErrorWait)
			wait = errorWait
			failures.Inc()
			r.Log.Warn("round failed", "error", chain.Reason(err), "retry_in", wait)
		}
		pause := task.Pause
		if wait == pollInterval && err == nil {
			pause = task.Rest
		}
		if pause(ctx, wait) != nil {
			return nil
		}
	}
}

// round has no deadline of its own. Each request ends once it makes no progress, and a transaction is signed again once it has expired.
func (r *Route) round(ctx context.Context) error {
	if err := r.From.check(ctx); err != nil {
		return err
	}
	if err := r.To.check(ctx); err != nil {
		return err
	}
	// Packets that are already known go ahead while new ones are read, and even if those cannot be.
	var (
		found  []*Packet
		orders []types.OpenOrder
	)
	err := task.Together(func() error {
		packets, err := r.refresh(ctx, r.open.take(time.Now()))
		if err != nil {
			return err
		}
		return r.job.Work(ctx, packets)
	}, func() (err error) {
		found, orders, err = r.discover(ctx)
		return err
	})
	now := time.Now()
	for _, p := range found {
		r.open.add(now, p)
	}
	for _, order := range orders {
		err = errors.Join(err, r.takeOrder(now, order))
	}
	return err
}

// takeOrder gives an order to the job. A packet that is paid for again starts afresh, with no wait left from its failures.
func (r *Route) takeOrder(now time.Time, order types.OpenOrder) error {
	header, err := packet.DecodeHeader(order.Order.Header)
	if err != nil || header.SrcEID != r.From.EID || header.DstEID != r.To.EID {
		return fmt.Errorf("%s lists an order that is not from it to %s", r.From.ChainID(), r.To.ChainID())
	}
	hash, expired := packet.ParseHash(order.PayloadHash)
	if expired == nil && r.job.Ordered(order.Order, header) {
		r.open.renew(now, &Packet{Header: header, PayloadHash: hash, Height: order.Height})
	}
	return nil
}

// refresh reads the packets' state at the destination, forgets the closed ones and returns the rest.
func (r *Route) refresh(ctx context.Context, packets []*Packet) ([]*Packet, error) {
	pages := slices.Collect(slices.Chunk(packets, types.PageSize))
	statuses := make([]types.QueryPacketResponse, len(packets))
	err := task.Overlap(len(pages), PagesPerRound, func(i int) error {
		refs := make([]types.PacketRef, len(pages[i]))
		for j, p := range pages[i] {
			refs[j] = types.PacketRef{Header: p.Header.Bytes(), PayloadHash: p.PayloadHash.String()}
		}
		res, err := r.To.Query.Packets(ctx, &types.QueryPacketsRequest{Packets: refs})
		if err != nil {
			return fmt.Errorf("read the state of packets on %s: %w", r.To.ChainID(), err)
		}
		if len(res.Packets) != len(refs) {
			return fmt.Errorf("%s answered for %d of %d packets", r.To.ChainID(), len(res.Packets), len(refs))
		}
		copy(statuses[i*types.PageSize:], res.Packets)
		return nil
	})
	if err != nil {
		return nil, err
	}
	return r.open.update(time.Now(), packets, statuses), nil
}

// sentPages is Sent for several pages of a size at once. It stops counting at the first that is cut short or fails.
func (r *Route) sentPages(ctx context.Context, guids []packet.Hash, size int) (found map[packet.Hash]Sent, answered int, err error) {
	pages := slices.Collect(slices.Chunk(guids, size))
	records, counts := make([]map[packet.Hash]Sent, len(pages)), make([]int, len(pages))
	err = task.Overlap(len(pages), PagesPerRound, func(i int) (err error) {
		records[i], counts[i], err = r.Sent(ctx, pages[i])
		return err
	})
	found = map[packet.Hash]Sent{}
	for i, page := range pages {
		maps.Copy(found, records[i])
		if answered += counts[i]; counts[i] < len(page) {
			break
		}
	}
	return found, answered, err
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
