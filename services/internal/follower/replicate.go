package follower

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sync/semaphore"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/internal/broadcast"
	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/misbehavior"
	"github.com/missive-zone/missive/pkg/xmtppb/envelopes"
	"github.com/missive-zone/missive/pkg/xmtppb/messageapi"
	"github.com/missive-zone/missive/services/internal/task"
)

const (
	// readAheadBytes bounds the frames that wait while earlier ones are stored.
	readAheadBytes  = 4 << 20
	readAheadFrames = 256
)

// replicator copies the log of each other node in the registry (XIP-49 §3.2.3, §3.2.6).
type replicator struct {
	*env
	// replicas holds each log's *replica.
	replicas sync.Map
	filled   func()
	// watch runs beside the copier of each enabled node.
	watch func(ctx context.Context, peer uint32)
	// ahead reports whether most peers hold more of a log.
	ahead func(log uint32) bool
	// holdsMore reports whether one peer says that it does.
	holdsMore func(peer, log uint32) bool
}

func newReplicator(e *env) *replicator { return &replicator{env: e} }

func (p *replicator) run(ctx context.Context) {
	type copier struct {
		Member
		// proven is set if its calls come from an enabled node, which is shown more.
		proven bool
		stop   func()
	}
	copiers := map[uint32]copier{}
	defer func() {
		for _, c := range copiers {
			c.stop()
		}
	}()
	for {
		members, changed := p.Directory.watch()
		p.peers.hangUp()
		self, _ := Find(members, p.Self)
		for _, m := range members {
			c, running := copiers[m.ID]
			if m.ID == p.Self || running && c.equal(m) && c.proven == self.Enabled {
				continue
			}
			if running {
				c.stop()
			}
			copiers[m.ID] = copier{m, self.Enabled, task.Spawn(ctx, func(ctx context.Context) { p.follow(ctx, m) })}
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return
		}
	}
}

// follow copies one node's log: from that node while it answers, and from others while it does not.
func (p *replicator) follow(ctx context.Context, m Member) {
	r := p.replica(m.ID)
	r.sought.Store(true)
	defer r.sought.Store(false)
	if !m.Enabled {
		p.Log.Info("fetching a disabled node's history from its peers", "node", m.ID, "for", p.Timing.History)
		ctx, cancel := context.WithTimeout(ctx, p.Timing.History)
		defer cancel()
		p.followStandIns(ctx, r)
		return
	}

	defer task.Spawn(ctx, func(ctx context.Context) { p.watch(ctx, m.ID) })()
	reachable := p.metrics.peerReachable.WithLabelValues(fmt.Sprint(m.ID))
	defer p.metrics.peerReachable.DeleteLabelValues(fmt.Sprint(m.ID))
	var (
		stopStandIns func()
		downSince    time.Time
		reportAfter  time.Duration
	)
	defer func() {
		if stopStandIns != nil {
			stopStandIns()
		}
	}()
	for retry := task.FirstRetry; ; retry = min(2*retry, task.LastRetry) {
		request, err := p.followOn(ctx, m.ID, r, func() {
			if stopStandIns != nil {
				p.Log.Info("a peer is back", "node", m.ID)
				stopStandIns()
			}
			stopStandIns, retry = nil, task.FirstRetry
			reachable.Set(1)
		})
		if ctx.Err() != nil {
			return
		}
		if stopStandIns == nil {
			p.Log.Warn("cannot follow a peer, so asking others for its log", "node", m.ID, "url", m.URL, "error", err)
			stopStandIns = task.Spawn(ctx, func(ctx context.Context) { p.followStandIns(ctx, r) })
			downSince, reportAfter = time.Now(), p.Timing.Unresponsive
			reachable.Set(0)
		}
		// A restart is not worth a report. Each further one waits twice as long.
		if down := time.Since(downSince); down >= reportAfter && !errors.Is(err, ErrLocal) {
			p.report(misbehavior.Liveness(livenessKind(err), m.ID, down, request))
			reportAfter = 2 * down
		}
		if task.Pause(ctx, retry) != nil {
			return
		}
	}
}

func livenessKind(err error) misbehavior.Kind {
	if code := status.Code(err); code == codes.Unavailable || code == codes.DeadlineExceeded {
		return misbehavior.Unresponsive
	}
	return misbehavior.FailedRequest
}

// followOn copies a log from a peer until something fails. It calls working, on
// the caller's goroutine, whenever the peer has proved to be.
func (p *replicator) followOn(ctx context.Context, peer uint32, r *replica, working func()) (*messageapi.SubscribeEnvelopesRequest, error) {
	s := &source{peer: peer, began: time.Now()}
	r.transit.with(func() { r.transit.sources = append(r.transit.sources, s) })
	defer r.transit.leave(s)
	return p.stream(broadcast.Patiently(ctx, broadcast.Patience{Silence: p.Timing.Silence}), s, r, func(idle bool) error {
		if !idle {
			r.transit.with(func() { r.transit.fedAt = time.Now() })
		}
		working()
		return nil
	})
}

// stream subscribes to a log and stores it until something fails. That may be
// stored, which is called after each batch, and is told if that was a heartbeat.
func (p *replicator) stream(ctx context.Context, s *source, r *replica, stored func(idle bool) error) (*messageapi.SubscribeEnvelopesRequest, error) {
	request := &messageapi.SubscribeEnvelopesRequest{Query: LogQuery(r.id, p.logs.held.In(r.id))}
	type frame struct {
		envelopes []*envelopes.OriginatorEnvelope
		weight    int64
	}
	frames, room := make(chan frame, readAheadFrames), semaphore.NewWeighted(readAheadBytes)
	reading, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	var reader errgroup.Group
	reader.Go(func() error {
		defer close(frames)
		stream, err := p.peers.api(s.peer).SubscribeEnvelopes(reading, request)
		for err == nil {
			var response *messageapi.SubscribeEnvelopesResponse
			if response, err = stream.Recv(); err != nil {
				break
			}
			weight := min(int64(response.SizeVT()), readAheadBytes)
			if err = room.Acquire(reading, weight); err == nil {
				frames <- frame{response.GetEnvelopes(), weight}
			}
		}
		return cmp.Or(context.Cause(reading), err)
	})

	// All the frames that came during one fsync share the next.
	opening := true
	for next := range frames {
		for range len(frames) {
			more := <-frames
			next.envelopes, next.weight = append(next.envelopes, more.envelopes...), next.weight+more.weight
		}
		err := r.ingest(ctx, s.peer, next.envelopes)
		// Every stream opens with an empty frame, even one that then fails at once.
		if idle := len(next.envelopes) == 0; err == nil && (!opening || !idle) {
			err = stored(idle)
		}
		if err != nil {
			cancel(err)
			for range frames { // Draining lets the reader finish.
			}
			break
		}
		room.Release(next.weight)
		opening = false
	}
	return request, cmp.Or(reader.Wait(), context.Cause(reading))
}

// LogQuery selects a log after a sequence id.
func LogQuery(originator uint32, after uint64) *messageapi.EnvelopesQuery {
	return &messageapi.EnvelopesQuery{OriginatorNodeIds: []uint32{originator}, LastSeen: envelope.Cursor{originator: after}.Proto()}
}
