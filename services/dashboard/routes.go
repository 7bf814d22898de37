package dashboard

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/client/packets"
	"github.com/missive-zone/missive/pkg/endpoint/packet"
	"github.com/missive-zone/missive/services/internal/task"
	endpointtypes "github.com/missive-zone/missive/x/endpoint/types"
)

const (
	// keptRoutes is how many of a chain's paths are followed, and shownRoutes how many of those are listed.
	keptRoutes  = 1000
	shownRoutes = 20
	// routePages bounds what one reading fetches for one destination. The next carries on.
	routePages = 10
)

// route is one path of x/endpoint, from an app to an app.
type route struct {
	Chain    string `json:"chain"`
	To       string `json:"to"`
	Sender   string `json:"sender"`
	Receiver string `json:"receiver"`
	Sent     uint64 `json:"sent"`
	// Last traces the newest message.
	Last string `json:"last"`
	// Waiting is nil while the destination cannot be asked.
	Waiting *uint64  `json:"waiting"`
	Oldest  *waiting `json:"oldest,omitempty"`
	// WaitsFor ends a sentence that begins "It waits".
	WaitsFor string  `json:"waits_for,omitempty"`
	Status   verdict `json:"status"`

	path     packet.Path
	revision uint64
	// due is set if the network's own workers were paid for the oldest, and nothing keeps them from acting.
	due bool
}

// routes is a chain's outbound paths, in the order of byNeed.
type routes struct {
	rows []route
	// revisions is how far each destination's list has been read.
	revisions map[uint32]uint64
	total     uint64
}

func (r *route) idle() bool { return r.Waiting != nil && *r.Waiting == 0 }

func (w *watcher) readRoutes(ctx context.Context, last routes) (routes, error) {
	info, err := endpointtypes.NewQueryClient(w).Info(ctx, &endpointtypes.QueryInfoRequest{})
	if err != nil {
		return routes{}, err
	}
	now, known := routes{revisions: map[uint32]uint64{}, total: last.total}, map[packet.Path]route{}
	for _, r := range last.rows {
		known[r.path] = r
	}
	for _, remote := range info.Remotes {
		if now.revisions[remote.Eid], err = w.readOutbound(ctx, remote, last.revisions[remote.Eid], known); err != nil {
			return routes{}, err
		}
		// Every send raises the revision by one.
		now.total = max(now.total, now.revisions[remote.Eid])
	}
	w.network.history.count(packetTraffic, w.ChainID(), now.total)
	// A path is looked at before it can be dropped, so that strangers' stuck messages hide no other.
	now.rows = slices.Collect(maps.Values(known))
	_ = task.Overlap(len(now.rows), maxReads, func(i int) error { // A failure leaves its own row unknown.
		if r := &now.rows[i]; !r.idle() && w.readBacklog(ctx, r) != nil {
			r.Waiting, r.due = nil, false
		}
		return nil
	})
	slices.SortFunc(now.rows, byNeed)
	now.rows = slices.Clone(now.rows[:min(len(now.rows), keptRoutes)])
	return now, nil
}

// byNeed puts first the paths that a worker has owed longest, then the others that may wait, and then the newest.
func byNeed(a, b route) int {
	if a.due && b.due {
		return cmp.Or(a.Oldest.Since.Compare(b.Oldest.Since), cmp.Compare(b.revision, a.revision))
	}
	return cmp.Or(trueFirst(a.due, b.due), trueFirst(!a.idle(), !b.idle()), cmp.Compare(b.revision, a.revision))
}

// readOutbound adds the paths that have sent since a revision, and returns the last that it saw.
func (w *watcher) readOutbound(ctx context.Context, remote endpointtypes.Remote, after uint64, known map[packet.Path]route) (uint64, error) {
	for range routePages {
		page, err := endpointtypes.NewQueryClient(w).Outbound(ctx, &endpointtypes.QueryOutboundRequest{DstEid: remote.Eid, AfterRevision: after})
		if err != nil {
			return 0, err
		}
		for _, out := range page.Paths {
			path, err := out.Path.Parse()
			if err != nil {
				return 0, err
			}
			after, known[path] = out.Revision, route{
				Chain: w.ChainID(), To: remote.ChainId, Sender: out.Path.Sender, Receiver: out.Path.Receiver, Sent: out.Nonce,
				Last: packet.Header{Path: path, Nonce: out.Nonce}.GUID().String(), Oldest: known[path].Oldest, path: path, revision: out.Revision,
			}
		}
		if len(page.Paths) < endpointtypes.PageSize {
			break
		}
	}
	return after, nil
}

var errNoDestination = errors.New("the destination cannot be asked")

// readBacklog asks a path's destination which of its messages are still open.
func (w *watcher) readBacklog(ctx context.Context, r *route) error {
	to := w.network.named(r.To)
	if to == nil || to.away() {
		return errNoDestination
	}
	ctx, cancel := context.WithTimeout(ctx, headPace.timeout)
	defer cancel()
	channel, err := endpointtypes.NewQueryClient(to).Channel(ctx, &endpointtypes.QueryChannelRequest{SrcEid: r.path.SrcEID, Sender: r.Sender, Receiver: r.Receiver})
	if err != nil {
		return err
	}
	// All above the lazy nonce are open, and below it those that still have a slot.
	closed := min(channel.LazyNonce, r.Sent)
	count, oldest := r.Sent-closed, packet.Header{Path: r.path, Nonce: closed + 1}
	for _, slot := range channel.Slots {
		if slot.Nonce <= closed {
			count, oldest.Nonce = count+1, min(oldest.Nonce, slot.Nonce)
		}
	}
	if r.Waiting = &count; count == 0 {
		r.Oldest, r.WaitsFor, r.due = nil, "", false
		return nil
	}
	progress, err := packets.Look(ctx, to.Client, oldest)
	if err != nil {
		return err
	}
	var header metadata.MD
	id := oldest.GUID().String()
	sent, err := endpointtypes.NewQueryClient(w).Sent(ctx, &endpointtypes.QuerySentRequest{Guids: []string{id}}, grpc.Header(&header))
	if err != nil {
		return err
	}
	if r.Oldest == nil || r.Oldest.ID != id {
		r.Oldest = &waiting{ID: id, Since: time.Now(), AtLeast: true}
		if len(sent.Packets) > 0 {
			if at, err := w.committed(ctx, int64(sent.Packets[0].Height), chain.HeightOf(header)); err == nil {
				r.Oldest = &waiting{ID: id, Since: at}
			}
		}
	}
	if r.WaitsFor, r.due = progress.WaitsFor, false; len(sent.Packets) > 0 {
		r.due, err = w.owed(ctx, to, oldest, &sent.Packets[0], progress)
	}
	if r.due {
		w.network.history.delay(time.Since(r.Oldest.Since))
	}
	return err
}

func trueFirst(a, b bool) int {
	switch {
	case a == b:
		return 0
	case a:
		return -1
	}
	return 1
}
