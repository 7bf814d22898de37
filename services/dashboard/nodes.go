package dashboard

import (
	"context"
	"crypto/sha256"
	"crypto/tls"
	"slices"
	"sync"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/internal/broadcast"
	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/misbehavior"
	"github.com/missive-zone/missive/pkg/xmtppb/messageapi"
	"github.com/missive-zone/missive/pkg/xmtppb/metadataapi"
	orderingtypes "github.com/missive-zone/missive/x/ordering/types"
	registrytypes "github.com/missive-zone/missive/x/registry/types"
)

const (
	// keptReports is how many of a chain's newest reports are counted, and
	// shownReports how many of those are listed.
	keptReports  = 1000
	shownReports = 10
	// reportPages bounds what one reading fetches from one node.
	reportPages = 2
	// reportWait is how long it waits for them. What is still on its way then counts in a later reading.
	reportWait = time.Second
	// reportSilence is how long a node may leave the link idle while a page is due.
	reportSilence = 15 * time.Second
)

type nodeState struct {
	Chain   string `json:"chain"`
	ID      uint32 `json:"id"`
	URL     string `json:"url"`
	Enabled bool   `json:"enabled"`
	Error   string `json:"error,omitempty"`
	// Originated is the length of the node's own log.
	Originated uint64 `json:"originated"`
	// Lag is how many envelopes it lacks, over all logs.
	Lag uint64 `json:"lag"`
	// Safety and Liveness count the reports against it.
	Safety   int `json:"safety"`
	Liveness int `json:"liveness"`
}

// report is an accusation that its host signed. Its evidence is not checked here.
type report struct {
	Time    time.Time `json:"time"`
	Accused uint32    `json:"accused"`
	Host    uint32    `json:"host"`
	Kind    string    `json:"kind"`
	Safety  bool      `json:"safety"`
	ByNode  bool      `json:"by_node"`

	fingerprint [sha256.Size]byte
}

// nodeWatcher reads the broadcast nodes of one chain, one reading at a time.
type nodeWatcher struct {
	chain    *chain.Client
	trust    *tls.Config
	registry []registrytypes.Node
	hosts    map[uint32]*host
	reports  []report // oldest first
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

func newNodeWatcher(c *chain.Client, trust *tls.Config) *nodeWatcher {
	return &nodeWatcher{chain: c, trust: trust, hosts: map[uint32]*host{}}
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

func (w *nodeWatcher) read(ctx context.Context) []nodeState {
	heads := w.readChain(ctx)
	var asking sync.WaitGroup
	for _, node := range w.registry {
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

	// A log's length is its originator's word or, failing that, the most that any node has.
	longest := envelope.Cursor{}
	for id, h := range w.hosts {
		for originator, sequence := range h.cursor {
			longest.Advance(originator, sequence)
		}
		if h.cursor != nil {
			heads[id] = h.cursor[id]
		}
		w.keep(h.reports)
	}
	for originator, sequence := range heads {
		longest[originator] = sequence
	}

	states := make([]nodeState, len(w.registry))
	for i, node := range w.registry {
		states[i] = w.describe(node, longest)
	}
	return states
}

// readChain refreshes the registry, and returns the length of the chain's logs.
// While the chain is down, the last registry stands.
func (w *nodeWatcher) readChain(ctx context.Context) envelope.Cursor {
	ctx, cancel := context.WithTimeout(ctx, chainPatience)
	defer cancel()
	if registry, err := broadcast.Registry(ctx, w.chain); err == nil {
		w.registry = registry
	}
	logs, err := orderingtypes.NewQueryClient(w.chain).Status(ctx, &orderingtypes.QueryStatusRequest{})
	if err != nil {
		return envelope.Cursor{}
	}
	return envelope.Cursor{
		envelope.CommitOriginator:   logs.Commits.LastSequence,
		envelope.IdentityOriginator: logs.IdentityUpdates.LastSequence,
	}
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
		go func() { fetched <- h.fetchReports(ctx, node) }()
	}
	select {
	case h.reports = <-h.fetched:
		h.fetched = nil
	case <-time.After(reportWait):
	}
	return nil
}

func (h *host) fetchReports(ctx context.Context, node registrytypes.Node) (reports []report) {
	ctx = broadcast.Patiently(ctx, broadcast.Patience{Silence: reportSilence})
	for range reportPages {
		page, err := messageapi.NewMisbehaviorApiClient(h.conn).QueryMisbehaviorReports(ctx, &messageapi.QueryMisbehaviorReportsRequest{AfterNs: h.after})
		if err != nil || len(page.GetReports()) == 0 {
			break // a node limits these queries, and the next reading carries on
		}
		for _, hosted := range page.GetReports() {
			h.after = max(h.after, hosted.GetServerTimeNs())
			if r, err := misbehavior.Open(hosted, node.PublicKey); err == nil {
				reports = append(reports, report{
					Time: time.Unix(0, int64(hosted.GetServerTimeNs())), Accused: r.GetMisbehavingNodeId(), Host: node.Id,
					Kind: misbehavior.Name(r.GetType()), Safety: !misbehavior.IsLiveness(r.GetType()), ByNode: r.GetSubmittedByNode(),
					fingerprint: misbehavior.Fingerprint(r),
				})
			}
		}
	}
	return reports
}

// keep adds reports, leaving out the copies that several nodes host.
func (w *nodeWatcher) keep(reports []report) {
	for _, r := range reports {
		if !slices.ContainsFunc(w.reports, func(kept report) bool { return kept.fingerprint == r.fingerprint }) {
			w.reports = append(w.reports, r)
		}
	}
	slices.SortStableFunc(w.reports, func(a, b report) int { return a.Time.Compare(b.Time) })
	w.reports = slices.Delete(w.reports, 0, max(0, len(w.reports)-keptReports))
}

func (w *nodeWatcher) newestReports() []report {
	newest := slices.Clone(w.reports[max(0, len(w.reports)-shownReports):])
	slices.Reverse(newest)
	return newest
}

func (w *nodeWatcher) describe(node registrytypes.Node, longest envelope.Cursor) nodeState {
	h := w.hosts[node.Id]
	s := nodeState{Chain: w.chain.ChainID(), ID: node.Id, URL: node.Url, Enabled: node.Enabled, Originated: longest[node.Id]}
	if node.Enabled && h.err != nil {
		s.Error = status.Convert(h.err).Message()
	}
	for originator, sequence := range longest {
		if h.cursor != nil && sequence > h.cursor[originator] {
			s.Lag += sequence - h.cursor[originator]
		}
	}
	for _, r := range w.reports {
		if r.Accused == node.Id && r.Safety {
			s.Safety++
		} else if r.Accused == node.Id {
			s.Liveness++
		}
	}
	return s
}
