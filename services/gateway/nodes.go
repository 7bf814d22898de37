package gateway

import (
	"context"
	"crypto/tls"
	"log/slog"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/health/grpc_health_v1"

	"github.com/missive-zone/missive/internal/broadcast"
	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/xmtppb/messageapi"
	"github.com/missive-zone/missive/pkg/xmtppb/metadataapi"
	"github.com/missive-zone/missive/services/internal/follower"
	orderingtypes "github.com/missive-zone/missive/x/ordering/types"
	payertypes "github.com/missive-zone/missive/x/payer/types"
	registrytypes "github.com/missive-zone/missive/x/registry/types"
)

const (
	// silenceLimit is three of the frames with which an idle node shows that it is alive.
	silenceLimit   = 30 * time.Second
	reconnectDelay = 200 * time.Millisecond
	// cursorPause is the most that a busy node adds to an answer, by sending its moves together.
	cursorPause = 10 * time.Millisecond
	// avoidFor is how long a node that failed a request is tried last.
	avoidFor = 10 * time.Second
	// congestedFor is the minute over which a node counts its traffic.
	congestedFor = time.Minute
)

// node is the gateway's link to one enabled node.
type node struct {
	registrytypes.Node
	api      messageapi.ReplicationApiClient
	metadata metadataapi.MetadataApiClient
	attester orderingtypes.AttesterClient
	bodies   orderingtypes.BodiesClient
	billing  payertypes.BillingClient
	health   grpc_health_v1.HealthClient
	stop     context.CancelFunc
	link     *broadcast.Link
	joiner   *joiner
	// carrying counts the bytes of the envelopes that calls to it are under way for.
	carrying atomic.Int64
	// lapses counts the calls that have run out of time.
	lapses atomic.Uint64

	// The rest is guarded by nodeSet.mu.

	// cursor is what the node can serve. It is nil while the node is out of reach.
	cursor envelope.Cursor
	// owed is what a node that is behind has had to reach since owedSince. It is nil otherwise.
	owed       envelope.Cursor
	owedSince  time.Time
	avoidUntil time.Time
	// congestedUntil is a while after the node last charged for congestion.
	congestedUntil time.Time
	waiters        map[*waiter]struct{}
}

// nodeSet follows the registry, and what each node in it can serve.
type nodeSet struct {
	log             *slog.Logger
	tls             *tls.Config
	readableTimeout time.Duration
	tasks           sync.WaitGroup

	mu    sync.Mutex
	nodes []*node // in order of id
	// answered holds everything that the gateway has told a client is readable.
	answered envelope.Cursor
}

// update makes the set match the registry. Links last until ctx ends.
func (s *nodeSet) update(ctx context.Context, registry []registrytypes.Node) {
	s.mu.Lock()
	defer s.mu.Unlock()
	var nodes []*node
	for _, entry := range registry {
		if !entry.Enabled {
			continue
		}
		if i := slices.IndexFunc(s.nodes, func(n *node) bool { return n.Id == entry.Id && n.Url == entry.Url }); i >= 0 {
			nodes = append(nodes, s.nodes[i])
		} else if n, err := s.link(ctx, entry); err != nil {
			s.log.Warn("cannot use a registered node", "node", entry.Id, "error", err)
		} else {
			nodes = append(nodes, n)
		}
	}
	for _, n := range s.nodes {
		if !slices.Contains(nodes, n) {
			s.log.Info("node was disabled or has moved", "node", n.Id)
			n.stop()
		}
	}
	s.nodes = nodes
}

func (s *nodeSet) link(ctx context.Context, entry registrytypes.Node) (*node, error) {
	conn, err := broadcast.NewLink(entry.Url, s.tls)
	if err != nil {
		return nil, err
	}
	n := &node{
		Node:     entry,
		link:     conn,
		api:      messageapi.NewReplicationApiClient(conn),
		metadata: metadataapi.NewMetadataApiClient(conn),
		attester: orderingtypes.NewAttesterClient(conn),
		bodies:   orderingtypes.NewBodiesClient(conn),
		billing:  payertypes.NewBillingClient(conn),
		health:   grpc_health_v1.NewHealthClient(conn),
		waiters:  map[*waiter]struct{}{},
	}
	n.joiner = newJoiner(n.api)
	ctx, n.stop = context.WithCancel(ctx)
	s.tasks.Go(func() {
		defer conn.Close()
		for ctx.Err() == nil {
			err := s.follow(ctx, n)
			if s.disconnect(n) && ctx.Err() == nil {
				s.log.Warn("lost a node", "node", n.Id, "error", err)
			}
			select {
			case <-ctx.Done():
			case <-time.After(reconnectDelay):
			}
		}
	})
	return n, nil
}

// follow reads a node's cursor until the stream fails or falls silent.
func (s *nodeSet) follow(ctx context.Context, n *node) error {
	ctx, cancel := context.WithCancel(broadcast.Patiently(ctx, broadcast.Patience{Silence: silenceLimit}))
	defer cancel()
	stream, err := n.metadata.SubscribeSyncCursor(follower.WithPause(ctx, cursorPause), &metadataapi.GetSyncCursorRequest{}, grpc.WaitForReady(true))
	for err == nil {
		var frame *metadataapi.GetSyncCursorResponse
		if frame, err = stream.Recv(); err == nil {
			s.advance(n, envelope.CursorFromProto(frame.GetLatestSync()))
		}
	}
	return err
}

// roundTrip returns how far away most nodes are.
func (s *nodeSet) roundTrip() time.Duration {
	var links []*broadcast.Link
	for _, n := range s.reachable() {
		links = append(links, n.link)
	}
	return broadcast.RoundTrip(links)
}

// reachable returns the nodes that answer, in order of id.
func (s *nodeSet) reachable() []*node {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.filter(func(n *node) bool { return n.cursor != nil })
}

// advertised returns the nodes that clients may read from, in order of id.
func (s *nodeSet) advertised() []*node {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.advertisedLocked()
}

// advertisedLocked returns the nodes that are up to date or, failing any, those that are behind.
func (s *nodeSet) advertisedLocked() []*node {
	if current := s.filter(func(n *node) bool { return n.cursor != nil && n.owed == nil }); len(current) > 0 {
		return current
	}
	return s.filter(func(n *node) bool { return n.cursor != nil })
}

// originators returns the nodes to publish to: those in good standing, the uncongested first, or else any that is left.
func (s *nodeSet) originators(tried []*node) []*node {
	s.mu.Lock()
	defer s.mu.Unlock()
	now := time.Now()
	untried := func(n *node) bool { return n.cursor != nil && !slices.Contains(tried, n) }
	good := func(n *node) bool { return untried(n) && n.owed == nil && now.After(n.avoidUntil) }
	cheap := func(n *node) bool { return good(n) && now.After(n.congestedUntil) }
	for _, keep := range []func(*node) bool{cheap, good} {
		if nodes := s.filter(keep); len(nodes) > 0 {
			return nodes
		}
	}
	return s.filter(untried)
}

// congested sends publishes to other nodes, while any charges no congestion fee.
// Only the node knows whether its traffic is real, and either way it earns no more by it.
func (s *nodeSet) congested(n *node) {
	s.mu.Lock()
	defer s.mu.Unlock()
	n.congestedUntil = time.Now().Add(congestedFor)
}

// inTurn returns nodes in a random order, with those that have failed lately at the end.
func (s *nodeSet) inTurn(nodes []*node) []*node {
	var good, avoided []*node
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, i := range rand.Perm(len(nodes)) {
		if n := nodes[i]; time.Now().After(n.avoidUntil) {
			good = append(good, n)
		} else {
			avoided = append(avoided, n)
		}
	}
	return append(good, avoided...)
}

func (s *nodeSet) filter(keep func(*node) bool) []*node {
	kept := make([]*node, 0, len(s.nodes))
	for _, n := range s.nodes {
		if keep(n) {
			kept = append(kept, n)
		}
	}
	return kept
}

// avoid sends publishes past a node for a while.
func (s *nodeSet) avoid(n *node, reason error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if time.Now().After(n.avoidUntil) {
		s.log.Warn("publishing past a node", "node", n.Id, "error", reason)
	}
	n.avoidUntil = time.Now().Add(avoidFor)
}

// head returns the end of a node's own log, as far as the gateway knows.
func (s *nodeSet) head(n *node) uint64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return n.cursor[n.Id]
}

// serves reports whether a node is known to have all that the items depend on.
func (s *nodeSet) serves(n *node, items []*item) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return !slices.ContainsFunc(items, func(it *item) bool { return !n.cursor.Covers(it.client.DependsOn) })
}

// size returns how many nodes are enabled.
func (s *nodeSet) size() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.nodes)
}
