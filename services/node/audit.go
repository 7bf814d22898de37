package node

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"time"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/misbehavior"
	"github.com/missive-zone/missive/pkg/xmtppb/messageapi"
	"github.com/missive-zone/missive/pkg/xmtppb/metadataapi"
	"github.com/missive-zone/missive/services/node/store"
)

const (
	// auditDepth is how many of a log's latest envelopes one audit compares.
	auditDepth = 64
	// auditGaps is how many gaps one audit tries to fill.
	auditGaps = 16
	// pullRows keeps a page quick to verify and, for the peer, to build.
	pullRows = 500
)

// audit compares logs with one peer after another. A subscription shows only
// what the originator chooses to show this node. Comparing finds what it showed
// to others instead, or as well.
func (n *node) audit(ctx context.Context) error {
	a := auditor{node: n, compared: map[uint32]envelope.Cursor{}, nextGap: prefixGaps}
	for {
		if err := pause(ctx, n.timing.audit); err != nil {
			return err
		}
		for i, peer := range n.peers() {
			if i > 0 {
				if err := pause(ctx, n.timing.audit); err != nil {
					return err
				}
			}
			if err := a.compare(ctx, peer); err != nil {
				n.log.Debug("an audit failed", "node", peer, "error", err)
			}
		}
	}
}

type auditor struct {
	*node
	// compared holds, for each peer, the cursor that it gave last time.
	compared map[uint32]envelope.Cursor
	// nextGap is the key at which the search for gaps continues.
	nextGap []byte
}

func (a *auditor) compare(ctx context.Context, peer uint32) error {
	ctx, cancel := context.WithTimeout(ctx, 3*a.timing.unresponsive)
	defer cancel()
	theirs, err := a.probe(ctx, peer)
	if err != nil {
		return err
	}
	ours, before, settled := a.hub.cursor(), a.compared[peer], envelope.Cursor{}
	a.compared[peer] = settled
	for _, m := range a.directory.all() {
		r, id := a.replica(m.ID), m.ID
		if !r.sought.Load() && id != a.id {
			continue
		}
		// Only what the peer already had last time is overdue.
		if before[id] > ours[id] {
			err = errors.Join(err, r.pull(ctx, peer, ours[id], before[id]))
		}
		settled[id] = theirs[id]
		if shared := min(ours[id], theirs[id]); shared > 0 && (theirs[id] != before[id] || ours[id] < theirs[id]) {
			err = errors.Join(err, r.pull(ctx, peer, shared-min(shared, auditDepth), shared))
		}
	}
	return errors.Join(err, a.fillGaps(ctx, peer))
}

// probe asks for a peer's cursor, and reports a slow answer. A peer that gives
// none is reported by its follower.
func (n *node) probe(ctx context.Context, peer uint32) (envelope.Cursor, error) {
	ctx, cancel := context.WithTimeout(ctx, n.timing.unresponsive)
	defer cancel()
	start := time.Now()
	response, err := metadataapi.NewMetadataApiClient(peerConn{n, peer}).GetSyncCursor(ctx, &metadataapi.GetSyncCursorRequest{})
	if elapsed := time.Since(start); err == nil && elapsed > n.timing.slow {
		n.report(misbehavior.Liveness(misbehavior.Slow, peer, elapsed, nil))
	}
	return envelope.CursorFromProto(response.GetLatestSync()), err
}

// pull stores what a peer has of the log from after+1 to last.
func (r *replica) pull(ctx context.Context, peer uint32, after, last uint64) error {
	for after < last {
		bounded, cancel := context.WithTimeout(ctx, r.node.timing.unresponsive)
		response, err := r.node.peer(peer).QueryEnvelopes(bounded, &messageapi.QueryEnvelopesRequest{
			Query: logQuery(r.id, after), Limit: uint32(min(last-after, pullRows)),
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

// pullRest stores all that a peer has of the log beyond this node's copy.
func (r *replica) pullRest(ctx context.Context, peer uint32) error {
	theirs, err := r.node.probe(ctx, peer)
	if err != nil {
		return err
	}
	return r.pull(ctx, peer, r.node.hub.reachedIn(r.id), theirs[r.id])
}

// seek asks a few peers for the envelopes from after+1 to last, which source left out.
func (r *replica) seek(ctx context.Context, source uint32, after, last uint64) {
	ctx, cancel := context.WithTimeout(ctx, r.node.timing.unresponsive)
	defer cancel()
	peers := r.node.peers(source)
	for _, peer := range peers[:min(len(peers), maxRelays)] {
		if r.node.hub.reachedIn(r.id) >= last {
			return
		}
		// Whatever stays missing is recorded as a gap, and sought again.
		_ = r.pull(ctx, peer, after, last)
	}
}

// gap records that some of a log is missing from After+1 to Last.
type gap struct {
	Originator uint32    `json:"originator"`
	After      uint64    `json:"after"`
	Last       uint64    `json:"last"`
	Found      time.Time `json:"found"`
}

func (g gap) key() []byte {
	key := binary.BigEndian.AppendUint32(append([]byte{}, prefixGaps...), g.Originator)
	return binary.BigEndian.AppendUint64(key, g.Last)
}

// fillGaps asks a peer for the next few gaps, and forgets those that are closed or old.
func (a *auditor) fillGaps(ctx context.Context, peer uint32) error {
	records, err := a.store.Scan(ctx, a.nextGap, store.PrefixEnd(prefixGaps), auditGaps)
	if err != nil {
		return err
	}
	if a.nextGap = prefixGaps; len(records) == auditGaps {
		a.nextGap = append(records[auditGaps-1].Key, 0)
	}
	for _, record := range records {
		var g gap
		if err := json.Unmarshal(record.Value, &g); err != nil {
			return err
		}
		if err := a.replica(g.Originator).pull(ctx, peer, g.After, g.Last); err != nil {
			return err
		}
		closed, err := a.holdsAll(ctx, g)
		if err == nil && (closed || time.Since(g.Found) > a.timing.history) {
			err = a.store.Write(ctx, store.Pair{Key: record.Key})
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (n *node) holdsAll(ctx context.Context, g gap) (bool, error) {
	for after := g.After; after < g.Last; {
		page, err := n.store.Query(ctx, store.Query{
			Originators: []uint32{g.Originator}, After: store.Cursor{g.Originator: after}, Limit: int(min(g.Last-after, maxPageRows)), HeadersOnly: true,
		})
		count := len(page.Envelopes)
		if err != nil || count == 0 || page.Envelopes[count-1].Sequence != after+uint64(count) {
			return false, err
		}
		after += uint64(count)
	}
	return true, nil
}
