package follower

import (
	"context"
	"time"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/misbehavior"
	"github.com/missive-zone/missive/pkg/xmtppb/messageapi"
	"github.com/missive-zone/missive/pkg/xmtppb/metadataapi"
)

// pullRows keeps a page quick to verify and, for the peer, to build.
const pullRows = 500

// probe asks for a peer's cursor, and reports a slow answer. A peer that gives
// none is reported when its log is followed.
func (e *env) probe(ctx context.Context, peer uint32) (envelope.Cursor, error) {
	ctx, cancel := context.WithTimeout(ctx, e.Timing.Unresponsive)
	defer cancel()
	start := time.Now()
	response, err := metadataapi.NewMetadataApiClient(e.peers.Conn(peer)).GetSyncCursor(ctx, &metadataapi.GetSyncCursorRequest{})
	if elapsed := time.Since(start); err == nil && elapsed > e.Timing.Slow {
		e.report(misbehavior.Liveness(misbehavior.Slow, peer, elapsed, nil))
	}
	return envelope.CursorFromProto(response.GetLatestSync()), err
}

// takeTurn lets one peer be asked for each standstill, as each would send all the rest.
func (r *replica) takeTurn() bool {
	last := r.askedAt.Load()
	return (last == nil || time.Since(*last) >= r.Timing.Standstill*3/4) && r.askedAt.CompareAndSwap(last, new(time.Now()))
}

// pull stores what a peer has of the log from after+1 to last.
func (r *replica) pull(ctx context.Context, peer uint32, after, last uint64) error {
	for after < last {
		bounded, cancel := context.WithTimeout(ctx, r.Timing.Unresponsive)
		response, err := r.peers.api(peer).QueryEnvelopes(bounded, &messageapi.QueryEnvelopesRequest{
			Query: LogQuery(r.id, after), Limit: uint32(min(last-after, pullRows)),
		})
		cancel()
		if err != nil {
			return err
		}
		batch, err := r.parse(response.GetEnvelopes())
		if err != nil {
			return err
		}
		for len(batch) > 0 && batch[len(batch)-1].SequenceID > last {
			batch = batch[:len(batch)-1]
		}
		if len(batch) == 0 || batch[len(batch)-1].SequenceID <= after {
			return nil
		}
		if err := r.add(ctx, peer, batch); err != nil {
			return err
		}
		after = batch[len(batch)-1].SequenceID
	}
	return nil
}

// seek asks a few peers for the envelopes from after+1 to last, which source left out.
func (r *replica) seek(ctx context.Context, source uint32, after, last uint64) {
	ctx, cancel := context.WithTimeout(ctx, r.Timing.Unresponsive)
	defer cancel()
	peers := r.peers.List(source)
	for _, peer := range peers[:min(len(peers), MaxStandIns)] {
		if r.logs.held.In(r.id) >= last {
			return
		}
		// Whatever stays missing is recorded as a gap, and sought again.
		_ = r.pull(ctx, peer, after, last)
	}
}
