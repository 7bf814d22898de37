package relayer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/cosmos/ibc-go/v8/modules/core/exported"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/missive-zone/missive/services/internal/task"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

const (
	// reviewEvery is how often a lane looks at its target although the origin's
	// queues stand still: for deadlines, the client's age, and work to try again.
	reviewEvery = time.Second
	// eagerPeriod is how long after its last transaction a lane asks both chains at once.
	eagerPeriod = 5 * time.Second
	// cleanupPatience is how long receipts may wait for cleanup while traffic keeps coming.
	cleanupPatience = 5 * time.Second
	// claimPatience is how long they may wait for their couriers to be paid.
	claimPatience = 10 * time.Minute
)

// lane carries everything that the origin can prove to the target. Its fields
// belong to the goroutine in run.
type lane struct {
	origin, target *end
	cfg            Config
	log            *slog.Logger
	metrics        *metrics
	forks          *forkWatch
	trouble        troubleLog
	// inactive is set while the target's client is frozen or expired. Readiness reads it too.
	inactive task.Condition

	outEntries readAhead[queuetypes.OutEntry]
	inEntries  readAhead[queuetypes.InEntry]
	lastSent   time.Time

	streams [numKinds]*stream
	results chan flight
	flights sync.WaitGroup

	// seen is the origin's end of the connection at the last round that left nothing to do.
	seen position
	// The target's unreceived packets are searched for deadlines only once the first has stuck.
	unreceived, cleanupDue, progress watch[[2]uint64]
	expiredCursor                    uint64
}

// position is the part of a connection that gives a relayer work.
type position struct{ outHead, outNext, inNext, abandonBelow uint64 }

// watch measures how long a value has stayed the same.
type watch[T comparable] struct {
	value T
	since time.Time
}

func (w *watch[T]) steadyFor(value T) time.Duration {
	if value != w.value || w.since.IsZero() {
		w.value, w.since = value, time.Now()
	}
	return time.Since(w.since)
}

func newLane(r *relayer, origin, target *end) *lane {
	log := r.log.With("from", origin.cfg.ID, "to", target.cfg.ID)
	l := &lane{
		origin: origin, target: target, cfg: r.cfg, log: log, metrics: r.metrics,
		trouble: troubleLog{log: log},
		results: make(chan flight, int(numKinds)*2*maxInFlight),
	}
	l.inactive.Set(errUnchecked)
	l.forks = &forkWatch{
		origin: origin, target: target, log: log,
		forks: r.metrics.forks.WithLabelValues(l.labels()...), accusations: r.metrics.accusations.WithLabelValues(l.labels()...),
		margin:  r.metrics.trustMargin.MustCurryWith(prometheus.Labels{"from": origin.cfg.ID, "to": target.cfg.ID}),
		trouble: troubleLog{log: log}, hazard: troubleLog{log: log}, warned: map[int]time.Time{},
	}
	l.forks.overlong.Set(errUnchecked)
	for k := range numKinds {
		l.streams[k] = &stream{kind: k, limit: r.cfg.Batch.MaxEntries, trouble: troubleLog{log: log}}
	}
	return l
}

func (l *lane) labels(more ...string) []string {
	return append([]string{l.origin.cfg.ID, l.target.cfg.ID}, more...)
}

func (l *lane) run(ctx context.Context) {
	defer l.flights.Wait()
	l.log.Info("relaying", "account", l.target.signer.Address())
	review := task.Beat(reviewEvery)
	for force := true; ; {
		_, busyBlock := l.origin.BusyBlocks()
		height, newBlock := l.origin.Blocks()
		// A round that is not forced may end before it has asked the target anything.
		if err := l.round(ctx, height, force); overtaken(err) {
			l.seen = position{}
			l.trouble.note("relay", err)
		} else if err != nil || force {
			l.trouble.report("relay", err)
		}
		if l.seen != (position{}) {
			newBlock = busyBlock // What a block hook queues waits for the next review.
		}
		select {
		case <-ctx.Done():
			return
		case <-newBlock:
			force = false
		case <-review:
			force, review = true, task.Beat(reviewEvery)
		case f := <-l.results:
			l.land(f)
			for len(l.results) > 0 {
				l.land(<-l.results)
			}
			force = true
		}
	}
}

// round sends what the origin's header at height lets it. Unless forced, it
// stops after one query when the origin's queues are as they were.
//
// It takes two round trips, however much it carries: one for both ends of the
// connection, and one for the header and the entries and proofs of every batch.
func (l *lane) round(ctx context.Context, height int64, force bool) error {
	v := &view{lane: l, height: height}
	defer v.reads.Wait()
	provable := l.origin.named() && height >= firstProvableHeight
	readTarget := sync.OnceValues(func() (*queuetypes.QueryStatusResponse, error) { return l.readTarget(ctx) })
	if force || time.Since(l.lastSent) < eagerPeriod {
		// Whatever the origin answers, so that the client's gauges stay true while it is down.
		readTarget = begin(&v.reads, readTarget)
	}
	var originErr error
	if provable {
		originErr = v.readOrigin(ctx)
	}
	if !force && (!provable || originErr != nil || v.position() == l.seen) {
		return originErr
	}
	target, err := readTarget()
	if err = cmp.Or(err, originErr); err != nil || !provable {
		return err
	}
	l.seen = position{}
	if err := v.meet(ctx, target); err != nil {
		return err
	}

	work := queuetypes.PendingWork(&v.originEnd, &target.Connection)
	l.measure(work)
	loads := []load{
		v.prepare(ctx, l.streams[versions], v.peerDue()),
		v.prepare(ctx, l.streams[claims], v.claimable()),
		// Receipts go before packets: they release money, and nothing that a packet does can hold them up.
		v.prepare(ctx, l.streams[receipts], work.Receipts),
		v.prepare(ctx, l.streams[packets], work.Packets),
		v.prepare(ctx, l.streams[timeouts], l.overdue(work.Unreceived)),
		v.prepare(ctx, l.streams[cleanups], l.cleanable(work, v)),
	}
	if _, err := v.trusted(); err != nil {
		return err
	}
	for _, load := range loads {
		v.carry(ctx, load)
	}
	v.carry(ctx, v.prepare(ctx, l.streams[refreshes], v.stale()))
	if !v.unfinished {
		l.seen = v.position()
	}
	return nil
}

func (l *lane) readTarget(ctx context.Context) (*queuetypes.QueryStatusResponse, error) {
	status, err := l.target.status(ctx, l.origin)
	if err != nil {
		return nil, err
	}
	l.metrics.clientExpiry.WithLabelValues(l.labels()...).Set(time.Until(status.ClientExpiresAt).Seconds())
	active := l.metrics.clientActive.WithLabelValues(l.labels()...)
	if status.ClientStatus == exported.Active.String() {
		active.Set(1)
		l.inactive.Set(nil)
		return status, nil
	}
	active.Set(0)
	err = fmt.Errorf("client %s on %s is %s; that chain's authority can bind a new one with `missived tx queue replace-client`",
		status.Connection.ClientID, l.target.cfg.ID, status.ClientStatus)
	if status.Connection.State == queuetypes.StateClosed {
		err = fmt.Errorf("%w, and %w", errClosed, err)
	}
	l.inactive.Set(err)
	return nil, err
}

func (l *lane) measure(work queuetypes.Work) {
	l.metrics.backlog.WithLabelValues(l.labels(packets.String())...).Set(float64(work.Packets.Len()))
	l.metrics.backlog.WithLabelValues(l.labels(receipts.String())...).Set(float64(work.Receipts.Len()))
	if work.Packets.Len()+work.Receipts.Len() == 0 {
		l.progress.since = time.Time{}
	}
	stalled := l.progress.steadyFor([2]uint64{work.Packets.First, work.Receipts.First})
	l.metrics.stalled.WithLabelValues(l.labels()...).Set(stalled.Truncate(time.Second).Seconds())
}

// overdue returns the target's packets that are worth searching for deadlines.
// While they are being delivered there is no need: a late one gets an error receipt.
func (l *lane) overdue(unreceived queuetypes.Span) queuetypes.Span {
	if unreceived.Len() == 0 {
		l.unreceived.since = time.Time{}
	}
	if l.unreceived.steadyFor([2]uint64{unreceived.First}) < reviewEvery {
		return queuetypes.Span{}
	}
	return unreceived
}

// cleanable returns the receipts to delete now. One proof deletes thousands, so
// under traffic it pays to let them gather.
func (l *lane) cleanable(work queuetypes.Work, v *view) queuetypes.Span {
	if work.Cleanup == 0 {
		l.cleanupDue.since = time.Time{}
		return queuetypes.Span{}
	}
	span := queuetypes.Span{First: v.targetEnd.InHead, End: work.Cleanup + 1}
	if waited := l.cleanupDue.steadyFor([2]uint64{span.First}); v.originEnd.OutLength() > 0 && waited < cleanupPatience {
		return queuetypes.Span{}
	}
	return span
}

// errBehind means that another relayer has proven a block that this one's node lacks.
var errBehind = errors.New("the origin's node is behind the target's client")

// errClosed marks the trouble of a connection that nobody needs any more.
var errClosed = errors.New("the connection is closed")
