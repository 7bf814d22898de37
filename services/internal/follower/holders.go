package follower

import (
	"context"
	"fmt"
	"slices"
	"sync"

	"google.golang.org/grpc"

	"github.com/missive-zone/missive/internal/broadcast"
	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/xmtppb/metadataapi"
	"github.com/missive-zone/missive/services/internal/task"
)

// claim is what a peer last said that it has.
type claim struct {
	cursor envelope.Cursor
	// first is the cursor with which the peer began its present stream.
	first envelope.Cursor
	// held is set if the cursor is the peer's held, and not its served.
	held bool
	// live is set while the peer keeps it current.
	live bool
}

// holders watches how far each peer has come in every log.
type holders struct {
	*replicator
	// moved is called after each claim.
	moved func()

	mu      sync.Mutex
	claims  map[uint32]claim
	changed chan struct{} // nil while nobody waits
}

// watch follows one peer until ctx ends.
func (h *holders) watch(ctx context.Context, peer uint32) {
	defer h.update(func() { delete(h.claims, peer) })
	defer task.Spawn(ctx, func(ctx context.Context) { h.keepUpWith(ctx, peer) })()
	for retry := task.FirstRetry; ; retry = min(2*retry, task.LastRetry) {
		if h.listen(ctx, peer) {
			retry = task.FirstRetry
		}
		// What a peer has held stays held, short of the loss of its disk.
		h.update(func() { h.claims[peer] = claim{cursor: h.claims[peer].cursor, held: h.claims[peer].held} })
		if task.Pause(ctx, retry) != nil {
			return
		}
	}
}

// listen reads a peer's cursor until the stream fails, and reports whether it gave any.
func (h *holders) listen(ctx context.Context, peer uint32) (heard bool) {
	ctx, cancel := context.WithCancel(broadcast.Patiently(ctx, broadcast.Patience{Silence: h.Timing.Silence}))
	defer cancel()
	held := h.Directory.Enabled(h.Self)
	// A node that was disabled is served as a client is, but its store has more than it was served.
	if held || h.Self == 0 {
		ctx = WithPause(ctx, claimPause)
	}
	stream, err := metadataapi.NewMetadataApiClient(h.peers.Conn(peer)).SubscribeSyncCursor(ctx, &metadataapi.GetSyncCursorRequest{}, grpc.WaitForReady(true))
	for first := envelope.Cursor(nil); err == nil; {
		var frame *metadataapi.GetSyncCursorResponse
		if frame, err = stream.Recv(); err == nil {
			cursor := envelope.CursorFromProto(frame.GetLatestSync())
			if !heard {
				first, heard = cursor, true
			}
			h.update(func() { h.claims[peer] = claim{cursor, first, held, true} })
		}
	}
	return heard
}

func (h *holders) update(change func()) {
	h.mu.Lock()
	change()
	if h.changed != nil {
		close(h.changed)
		h.changed = nil
	}
	h.mu.Unlock()
	h.moved()
}

// of returns a peer's claim, and a channel that closes at anybody's next.
func (h *holders) of(peer uint32) (claim, <-chan struct{}) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.changed == nil {
		h.changed = make(chan struct{})
	}
	return h.claims[peer], h.changed
}

// keepUpWith copies from a peer what it has of a log that stands still here.
// The log's own node may be gone without its connections having noticed, and
// commits wait for what it left with others.
func (h *holders) keepUpWith(ctx context.Context, peer uint32) {
	var theirs, ours envelope.Cursor
	for task.Rest(ctx, h.Timing.Standstill) == nil {
		for _, m := range h.Directory.All() {
			after := h.logs.held.In(m.ID)
			if after != ours[m.ID] || after >= theirs[m.ID] {
				continue
			}
			if err := h.keepUp(ctx, m.ID, peer, theirs[m.ID]); err != nil {
				h.Log.Debug("cannot copy what a peer holds", "node", peer, "log", m.ID, "error", err)
			}
		}
		c, _ := h.of(peer)
		if theirs, ours = c.cursor, h.logs.held.Cursor(); !c.live {
			theirs = nil
		}
	}
}

// safe returns how far each node's log that is held here is on enough disks.
func (h *holders) safe(held envelope.Cursor) envelope.Cursor {
	// A follower that is no node has only what nodes have served to it as a client.
	if h.Self == 0 {
		return held
	}
	q, safe := h.Directory.Quorum(), make(envelope.Cursor, len(held))
	counts, ends := q.has(h.Self), make([]uint64, 0, len(q.Nodes))
	h.mu.Lock()
	defer h.mu.Unlock()
	for log, last := range held {
		if !counts {
			// Whatever a node serves to clients is safe.
			for _, c := range h.claims {
				if !c.held {
					safe.Advance(log, c.cursor[log])
				}
			}
			continue
		}
		ends = ends[:0]
		for _, id := range q.Nodes {
			// Nothing leaves its originator before it is durable there.
			if id == h.Self || id == log {
				ends = append(ends, last)
			} else {
				ends = append(ends, h.claims[id].cursor[log])
			}
		}
		slices.Sort(ends)
		safe[log] = ends[len(ends)-q.Copies]
	}
	return safe
}

// mostHoldMore reports whether over half of the peers that have said how far they
// are have more of a log. One that lies is not believed against one that does not.
func (h *holders) mostHoldMore(log uint32) bool {
	held, lead := h.logs.held.In(log), 0
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, c := range h.claims {
		if c.cursor[log] > held {
			lead++
		} else if c.live {
			lead--
		}
	}
	return lead > 0
}

// backlog returns a node's log of which a peer in reach had more when it was first heard than is held by now.
func (h *holders) backlog() (log uint32, found bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, c := range h.claims {
		for log, last := range c.first {
			if !envelope.IsChain(log) && last > h.logs.held.In(log) {
				return log, true
			}
		}
	}
	return 0, false
}

// isolated returns an error if too few peers are in reach to make anything safe.
func (h *holders) isolated() error {
	q := h.Directory.Quorum()
	var away []uint32
	h.mu.Lock()
	for _, id := range q.Nodes {
		if id != h.Self && !h.claims[id].live {
			away = append(away, id)
		}
	}
	h.mu.Unlock()
	if len(q.Nodes)-len(away) < q.Copies {
		return fmt.Errorf("an envelope must be on %d of the %d enabled nodes, and nodes %v are out of reach", q.Copies, len(q.Nodes), away)
	}
	return nil
}
