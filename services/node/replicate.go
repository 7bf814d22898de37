package node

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

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/misbehavior"
	"github.com/missive-zone/missive/pkg/xmtppb/envelopes"
	"github.com/missive-zone/missive/pkg/xmtppb/messageapi"
)

const (
	// maxRelays is how many nodes stand in for one (XIP-49 §3.2.6).
	maxRelays = 5
	// Reconnection starts quickly and slows to this.
	firstRetry, lastRetry = 50 * time.Millisecond, time.Second
	// readAheadBytes bounds the frames that wait while earlier ones are stored.
	readAheadBytes  = 4 << 20
	readAheadFrames = 256
)

var errSilent = status.Error(codes.DeadlineExceeded, "the peer fell silent")

// replicate runs one follower for each other node in the registry (XIP-49 §3.2.3, §3.2.6).
func (n *node) replicate(ctx context.Context) error {
	type follower struct {
		member
		stop func()
	}
	followers := map[uint32]follower{}
	defer func() {
		for _, f := range followers {
			f.stop()
		}
	}()
	for {
		members, changed := n.directory.watch()
		for _, m := range members {
			f, running := followers[m.ID]
			if m.ID == n.id || running && f.equal(m) {
				continue
			}
			if running {
				f.stop()
			}
			followers[m.ID] = follower{m, spawn(ctx, func(ctx context.Context) { n.follow(ctx, m) })}
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return nil
		}
	}
}

// spawn runs task in the background. stop cancels it and waits for it.
func spawn(ctx context.Context, task func(context.Context)) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	var running sync.WaitGroup
	running.Go(func() { task(ctx) })
	return func() {
		cancel()
		running.Wait()
	}
}

// follow copies one node's log: from that node while it answers, and from others while it does not.
func (n *node) follow(ctx context.Context, m member) {
	r := n.replica(m.ID)
	r.sought.Store(true)
	defer r.sought.Store(false)
	if !m.Enabled {
		n.log.Info("fetching a disabled node's history from its peers", "node", m.ID, "for", n.timing.history)
		ctx, cancel := context.WithTimeout(ctx, n.timing.history)
		defer cancel()
		n.followRelays(ctx, r)
		return
	}

	reachable := n.metrics.peerReachable.WithLabelValues(fmt.Sprint(m.ID))
	defer n.metrics.peerReachable.DeleteLabelValues(fmt.Sprint(m.ID))
	var (
		stopRelays  func()
		downSince   time.Time
		reportAfter time.Duration
	)
	defer func() {
		if stopRelays != nil {
			stopRelays()
		}
	}()
	for retry := firstRetry; ; retry = min(2*retry, lastRetry) {
		request, err := n.stream(ctx, m.ID, r, func() {
			if stopRelays != nil {
				n.log.Info("a peer is back", "node", m.ID)
				stopRelays()
			}
			stopRelays, retry = nil, firstRetry
			reachable.Set(1)
		})
		if ctx.Err() != nil {
			return
		}
		if stopRelays == nil {
			n.log.Warn("cannot follow a peer, so asking others for its log", "node", m.ID, "url", m.URL, "error", err)
			stopRelays = spawn(ctx, func(ctx context.Context) { n.followRelays(ctx, r) })
			downSince, reportAfter = time.Now(), n.timing.unresponsive
			reachable.Set(0)
		}
		// A restart is not worth a report. Each further one waits twice as long.
		if down := time.Since(downSince); down >= reportAfter && !errors.Is(err, errLocal) {
			n.report(misbehavior.Liveness(livenessKind(err), m.ID, down, request))
			reportAfter = 2 * down
		}
		if pause(ctx, retry) != nil {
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

// followRelays copies a log from up to maxRelays random peers until ctx ends.
// One that fails is replaced by another.
func (n *node) followRelays(ctx context.Context, r *replica) {
	var running sync.WaitGroup
	defer running.Wait()
	var inUse sync.Map
	slots := semaphore.NewWeighted(maxRelays)
	for {
		for _, id := range n.peers(r.id) {
			if _, taken := inUse.Load(id); taken || !slots.TryAcquire(1) {
				continue
			}
			inUse.Store(id, nil)
			running.Go(func() {
				defer slots.Release(1)
				defer inUse.Delete(id)
				_, err := n.stream(ctx, id, r, func() {})
				n.log.Debug("a relay ended", "node", id, "log", r.id, "error", err)
			})
		}
		if pause(ctx, n.timing.registry) != nil {
			return
		}
	}
}

// stream subscribes to a log on source and stores it until something fails. It
// calls working, on the caller's goroutine, whenever source has proved to be.
func (n *node) stream(ctx context.Context, source uint32, r *replica, working func()) (*messageapi.SubscribeEnvelopesRequest, error) {
	request := &messageapi.SubscribeEnvelopesRequest{Query: logQuery(r.id, n.hub.reachedIn(r.id))}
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
		watchdog := time.AfterFunc(n.timing.silence, func() { cancel(errSilent) })
		defer watchdog.Stop()
		stream, err := n.peer(source).SubscribeEnvelopes(reading, request)
		for err == nil {
			var response *messageapi.SubscribeEnvelopesResponse
			if response, err = stream.Recv(); err != nil {
				break
			}
			watchdog.Stop()
			weight := min(int64(response.SizeVT()), readAheadBytes)
			if err = room.Acquire(reading, weight); err == nil {
				frames <- frame{response.GetEnvelopes(), weight}
			}
			watchdog.Reset(n.timing.silence)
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
		if err := r.ingest(ctx, source, next.envelopes); err != nil {
			cancel(err)
			for range frames { // Draining lets the reader finish.
			}
			break
		}
		room.Release(next.weight)
		// Every stream opens with an empty frame, even one that then fails at once.
		if !opening || len(next.envelopes) > 0 {
			working()
		}
		opening = false
	}
	return request, cmp.Or(reader.Wait(), context.Cause(reading))
}

func logQuery(originator uint32, after uint64) *messageapi.EnvelopesQuery {
	return &messageapi.EnvelopesQuery{OriginatorNodeIds: []uint32{originator}, LastSeen: envelope.Cursor{originator: after}.Proto()}
}
