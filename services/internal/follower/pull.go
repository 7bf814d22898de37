package follower

import (
	"context"
	"errors"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"

	"github.com/missive-zone/missive/internal/broadcast"
	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/misbehavior"
	"github.com/missive-zone/missive/pkg/xmtppb/messageapi"
	"github.com/missive-zone/missive/pkg/xmtppb/metadataapi"
	"github.com/missive-zone/missive/services/internal/task"
)

// pullRows keeps a page quick to verify and, for the peer, to build.
const pullRows = 500

// patiently has calls to peers given up once they make no progress.
func (e *env) patiently(ctx context.Context) context.Context {
	return broadcast.Patiently(ctx, broadcast.Patience{Silence: e.Timing.Unresponsive})
}

// probe asks for a peer's cursor and whether it gives digests, and reports a slow
// answer. A peer that gives none is reported when its log is followed.
func (e *env) probe(ctx context.Context, peer uint32) (_ envelope.Cursor, digests bool, err error) {
	ctx = broadcast.Patiently(ctx, broadcast.Patience{Silence: e.Timing.Unresponsive, Slow: e.Timing.Slow, OnSlow: func(elapsed time.Duration) {
		e.report(misbehavior.Liveness(misbehavior.Slow, peer, elapsed, nil))
	}})
	var header metadata.MD
	response, err := metadataapi.NewMetadataApiClient(e.peers.Conn(peer)).GetSyncCursor(ctx, &metadataapi.GetSyncCursorRequest{}, grpc.Header(&header))
	return envelope.CursorFromProto(response.GetLatestSync()), len(header.Get(broadcast.DigestsHeader)) > 0, err
}

// keepUp copies a log up to last from a peer, unless it is coming in already.
func (p *replicator) keepUp(ctx context.Context, log, peer uint32, last uint64) error {
	if r := p.replica(log); !p.arriving(r) {
		if s := p.beginFetch(r, peer); s != nil {
			return p.fetch(ctx, r, s, last)
		}
	}
	return nil
}

// catchUp returns once a log is held up to last, or the peer has sent all that it
// has. It leaves the work to a fetch from another peer for as long as that gets on.
func (p *replicator) catchUp(ctx context.Context, log, peer uint32, last uint64) error {
	for r := p.replica(log); p.logs.held.In(log) < last; {
		if s := p.beginFetch(r, peer); s != nil {
			return p.fetch(ctx, r, s, last)
		}
		if err := task.Pause(ctx, task.FirstRetry); err != nil {
			return err
		}
	}
	return nil
}

var errFetched = errors.New("nothing more is needed of this peer")

// fetch takes a backlog as a stream, of which each frame is kept and none waits for a
// round trip. A frame that brings nothing new ends it. Only a query can show that
// a peer has no more, so one asks for whatever is left.
func (p *replicator) fetch(ctx context.Context, r *replica, s *source, last uint64) error {
	defer r.transit.leave(s)
	var followed bool
	if p.logs.held.In(r.id)+1 < last {
		copied := r.copied.Load()
		_, err := p.stream(p.patiently(ctx), s, r, func(idle bool) error {
			r.transit.with(func() { followed = r.transit.fedAt.After(s.began) })
			before := copied
			if copied = r.copied.Load(); idle || copied == before || followed || p.logs.held.In(r.id) >= last {
				return errFetched
			}
			return nil
		})
		// A source that follows the log has come to life, and sends the same.
		if followed && errors.Is(err, errFetched) {
			return nil
		}
		if errors.Is(err, ErrLocal) || errors.Is(err, broadcast.ErrSilent) {
			return err
		}
	}
	_, err := r.pull(ctx, s.peer, p.logs.held.In(r.id), last)
	return err
}

// pull stores what a peer has of the log from after+1 to last. It returns the bytes that were sent.
func (r *replica) pull(ctx context.Context, peer uint32, after, last uint64) (received int, err error) {
	for after < last {
		response, err := r.peers.api(peer).QueryEnvelopes(r.patiently(ctx), &messageapi.QueryEnvelopesRequest{
			Query: LogQuery(r.id, after), Limit: uint32(min(last-after, pullRows)),
		})
		if err != nil {
			return received, err
		}
		received += response.SizeVT()
		batch, err := r.parse(response.GetEnvelopes())
		if err != nil {
			return received, err
		}
		for len(batch) > 0 && batch[len(batch)-1].SequenceID > last {
			batch = batch[:len(batch)-1]
		}
		if len(batch) == 0 || batch[len(batch)-1].SequenceID <= after {
			break
		}
		if err := r.add(ctx, peer, batch); err != nil {
			return received, err
		}
		after = batch[len(batch)-1].SequenceID
	}
	return received, nil
}

// Take stores those of a node's answers to a publish that come next in its log. The rest come as usual.
func (f *Follower) Take(ctx context.Context, node uint32, answers []*envelope.Originator) {
	var next []*envelope.Originator
	held := f.Logs.held.In(node)
	for _, o := range answers {
		if o.NodeID == node && o.SequenceID == held+uint64(len(next))+1 {
			next = append(next, o)
		}
	}
	_ = f.replicator.replica(node).add(ctx, node, next)
}

// seek asks a few peers for the envelopes from after+1 to last, which source left out.
func (r *replica) seek(ctx context.Context, source uint32, after, last uint64) {
	peers, began := r.peers.List(source), time.Now()
	for _, peer := range peers[:min(len(peers), MaxStandIns)] {
		if r.logs.held.In(r.id) >= last || time.Since(began) >= r.Timing.Unresponsive {
			return
		}
		// Whatever stays missing is recorded as a gap, and sought again.
		_, _ = r.pull(ctx, peer, after, last)
	}
}
