package dashboard

import (
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"sync"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/internal/broadcast"
	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/xmtppb/metadataapi"
	orderingtypes "github.com/missive-zone/missive/x/ordering/types"
	registrytypes "github.com/missive-zone/missive/x/registry/types"
)

// maxEquivocations is how many convictions are read of one chain.
const maxEquivocations = 500

type nodeState struct {
	Chain   string `json:"chain"`
	ID      uint32 `json:"id"`
	URL     string `json:"url"`
	Enabled bool   `json:"enabled"`
	Error   string `json:"error,omitempty"`
	// Reason says why it is disabled.
	Reason string `json:"reason,omitempty"`
	// Originated is the length of the node's own log.
	Originated uint64 `json:"originated"`
	// Lag is how many envelopes it lacks, over all logs. It is unknown for a node that is disabled or has an Error.
	Lag uint64 `json:"lag"`
	// Safety and Liveness count the reports against it.
	Safety   int     `json:"safety"`
	Liveness int     `json:"liveness"`
	Status   verdict `json:"status"`

	accused time.Time // of the newest safety report that a node made
}

// registry is what a chain says of its broadcast nodes.
type registry struct {
	nodes []registrytypes.Node
	// convictions has the reason for each node that evidence has disabled.
	convictions map[uint32]string
	// logs has the length of the chain's own logs.
	logs envelope.Cursor
}

// nodes is what they say themselves.
type nodes struct {
	rows    []nodeState
	reports []report
	// longest is the length of each log.
	longest envelope.Cursor
}

// nodeWatcher holds the connections to one chain's broadcast nodes, for one reading at a time.
type nodeWatcher struct {
	trust *tls.Config
	hosts map[uint32]*host
}

// host is the connection to one node, and what it last told.
type host struct {
	url   string
	conn  *grpc.ClientConn
	after uint64 // the time of the last report read
	// fetched is set while reports are on their way, and gets them.
	fetched chan []report

	err     error
	cursor  envelope.Cursor
	reports []report
}

func newNodeWatcher(trust *tls.Config) *nodeWatcher {
	return &nodeWatcher{trust: trust, hosts: map[uint32]*host{}}
}

func (w *nodeWatcher) close() {
	for _, h := range w.hosts {
		h.close()
	}
}

func (h *host) close() {
	if h != nil && h.conn != nil {
		h.conn.Close()
		if h.fetched != nil {
			<-h.fetched
		}
	}
}

func (w *watcher) readRegistry(ctx context.Context, _ registry) (r registry, err error) {
	if r.nodes, err = broadcast.Registry(ctx, w); err != nil || len(r.nodes) == 0 {
		return r, err
	}
	logs, err := orderingtypes.NewQueryClient(w).Status(ctx, &orderingtypes.QueryStatusRequest{})
	if err != nil {
		return r, err
	}
	r.logs = envelope.Cursor{envelope.CommitOriginator: logs.Commits.LastSequence, envelope.IdentityOriginator: logs.IdentityUpdates.LastSequence}
	page, err := registrytypes.NewQueryClient(w).Equivocations(ctx, &registrytypes.QueryEquivocationsRequest{Pagination: firstPage(maxEquivocations)})
	if err != nil {
		return r, err
	}
	r.convictions = map[uint32]string{}
	for _, e := range page.Equivocations {
		r.convictions[e.NodeId] = fmt.Sprintf("it signed two envelopes as number %d, as block %d proves", e.SequenceId, e.Height)
	}
	return r, nil
}

// readNodes asks the nodes. While the chain is down, its last registry stands.
func (w *watcher) readNodes(ctx context.Context, last nodes) (nodes, error) {
	listed, err := w.registry.first(ctx)
	if err != nil {
		return nodes{}, err
	}
	w.hosts.ask(ctx, listed.nodes)

	// A log's length is its originator's word or, failing that, the most that any node was seen to have.
	now := nodes{reports: last.reports, longest: envelope.Cursor{}}
	advance := func(cursor envelope.Cursor) {
		// A node's word for a log that no registered node keeps would put all the others behind.
		for _, node := range listed.nodes {
			if sequence := cursor[node.Id]; sequence > 0 {
				now.longest.Advance(node.Id, sequence)
			}
		}
	}
	for _, h := range w.hosts.hosts {
		advance(h.cursor)
		now.reports = merge(w.ChainID(), now.reports, h.reports)
	}
	if len(now.longest) == 0 {
		advance(last.longest)
	}
	for id, h := range w.hosts.hosts {
		if h.cursor != nil {
			now.longest[id] = h.cursor[id]
			w.network.history.count(envelopeTraffic, fmt.Sprint(w.ChainID(), "/", id), h.cursor[id])
		}
	}
	for originator, sequence := range listed.logs {
		now.longest[originator] = sequence
		w.network.history.count(envelopeTraffic, fmt.Sprint(w.ChainID(), "/", originator), sequence)
	}
	for _, node := range listed.nodes {
		row := w.hosts.hosts[node.Id].describe(node, now)
		if row.Chain = w.ChainID(); !node.Enabled {
			row.Reason = cmp.Or(listed.convictions[node.Id], "by the registry's authority")
		}
		now.rows = append(now.rows, row)
	}
	return now, nil
}

func (w *nodeWatcher) ask(ctx context.Context, listed []registrytypes.Node) {
	var asking sync.WaitGroup
	for _, node := range listed {
		h := w.hosts[node.Id]
		if h == nil || h.url != node.Url {
			h.close()
			h = &host{url: node.Url}
			h.conn, h.err = broadcast.Dial(node.Url, w.trust)
			w.hosts[node.Id] = h
		}
		if h.cursor, h.reports = nil, nil; node.Enabled && h.conn != nil {
			asking.Go(func() { h.err = h.read(ctx, node) })
		}
	}
	asking.Wait()
}

func (h *host) read(ctx context.Context, node registrytypes.Node) error {
	// On a thin link the answer may wait behind a page of reports.
	asking := broadcast.Patiently(ctx, broadcast.Patience{Silence: patience})
	res, err := metadataapi.NewMetadataApiClient(h.conn).GetSyncCursor(asking, &metadataapi.GetSyncCursorRequest{})
	if err != nil {
		return err
	}
	h.cursor = envelope.CursorFromProto(res.GetLatestSync()).Clone()
	if h.fetched == nil {
		fetched := make(chan []report, 1)
		h.fetched = fetched
		// It outlasts this reading, and ends with the connection at the latest.
		go func() { fetched <- h.fetchReports(context.WithoutCancel(ctx), node) }()
	}
	select {
	case h.reports = <-h.fetched:
		h.fetched = nil
	case <-time.After(reportWait):
	}
	return nil
}

func (h *host) describe(node registrytypes.Node, all nodes) nodeState {
	s := nodeState{ID: node.Id, URL: node.Url, Enabled: node.Enabled, Originated: all.longest[node.Id]}
	if node.Enabled && h.err != nil {
		s.Error = fmt.Sprintf("%.300s", status.Convert(h.err).Message()) // The node may have written it.
	}
	for originator, sequence := range all.longest {
		if h.cursor != nil && sequence > h.cursor[originator] {
			s.Lag += sequence - h.cursor[originator]
		}
	}
	for _, r := range all.reports {
		switch {
		case r.Accused != node.Id:
		case !r.Safety:
			s.Liveness++
		default:
			if s.Safety++; r.ByNode && r.Time.After(s.accused) {
				s.accused = r.Time
			}
		}
	}
	return s
}
