package chain

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/url"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"
)

// farAway is the round trip from which it pays to spend work on saving one.
const farAway = 5 * time.Millisecond

// timing holds the client's periods, which only tests change.
type timing struct {
	// silence is how long a call may make no progress.
	silence time.Duration
	// probe is the pause between looks at each of several nodes, and probeSilence how long one may go unanswered.
	probe, probeSilence time.Duration
	// passed is how long a node may stand still below another's height.
	passed time.Duration
	// lag is how much older than another's a node's last block may be.
	lag time.Duration
	// settle is how long a preferred node must be sound before the client returns to it.
	settle time.Duration
	// halt is how long a node may have no new block, and age how old its last may be, in a healthy client.
	halt, age time.Duration
}

var defaultTiming = timing{
	silence: 30 * time.Second, probe: time.Second, probeSilence: 5 * time.Second, passed: 3 * time.Second,
	lag: 10 * time.Second, settle: 30 * time.Second, halt: 30 * time.Second, age: time.Minute,
}

// endpoint is one RPC or gRPC address.
type endpoint struct {
	name string // safe to show
	url  *url.URL
	grpc *grpc.ClientConn // nil for RPC
	// received counts the bytes of its answers, and sent those written to a gRPC connection.
	received, sent atomic.Int64

	// The rest is guarded by nodes.mu.
	sighting
	probed bool
	// fault is the last failure to get an answer, until a probe has one.
	fault error
	// advanced is when its height last changed, and passed when another's was first seen above that.
	advanced, passed time.Time
	standing         bool
	// sound is since when it has had no trouble. It is zero during trouble.
	sound time.Time
	// shunned is until when others come first, and noSocket until when its WebSocket takes no calls.
	shunned, noSocket time.Time
	trips             []time.Duration
	// calls ends when those under way should go to another node.
	calls     context.Context
	dropCalls context.CancelFunc
}

// sighting is what a node says of itself. The network is empty until it is known.
type sighting struct {
	network    string
	height     int64
	blockTime  time.Time
	catchingUp bool
}

// group is the addresses of one kind, in order of preference.
type group struct {
	list []*endpoint
	// settled is set once enough of them have been probed to choose.
	settled bool
}

// nodes decides which of a chain's addresses to use.
type nodes struct {
	timing
	log atomic.Pointer[slog.Logger]

	mu        sync.Mutex
	chainID   string
	rpc, grpc group
	current   *endpoint // of rpc
	// moved fires when current changes, and news after each probe.
	moved, news signal
}

func newEndpoint(u *url.URL) *endpoint {
	e := &endpoint{name: hostOf(u), url: u, sound: time.Now()}
	e.calls, e.dropCalls = context.WithCancel(context.Background())
	return e
}

func (n *nodes) all() []*endpoint { return slices.Concat(n.rpc.list, n.grpc.list) }

// wanted is the chain's id. Given none, the client takes that of the first node that answers.
func (n *nodes) wanted() string {
	if i := slices.IndexFunc(n.rpc.list, func(e *endpoint) bool { return e.network != "" }); n.chainID == "" && i >= 0 {
		return n.rpc.list[i].network
	}
	return n.chainID
}

func (n *nodes) wrongChain(e *endpoint) error {
	if wanted := n.wanted(); e.network != "" && wanted != "" && e.network != wanted {
		return fmt.Errorf("%w: the node at %s serves %.100q, not %q", ErrWrongChain, e.name, e.network, wanted)
	}
	return nil
}

// answers reports whether a node is known to be up and on the right chain.
func (n *nodes) answers(e *endpoint) bool { return e.network != "" && n.wrongChain(e) == nil }

// trouble says why another node should be used in place of e. A node whose own blocks are on
// time is never left for what another claims.
func (n *nodes) trouble(e *endpoint) error {
	if e.fault != nil {
		return e.fault
	}
	switch err := n.wrongChain(e); {
	case err != nil:
		return err
	case e.catchingUp:
		return fmt.Errorf("%w: the node at %s is still catching up", ErrStale, e.name)
	case e.standing:
		return fmt.Errorf("%w: the node at %s stands at height %d, below another", ErrStale, e.name, e.height)
	case e.blockTime.Unix() > 0 && time.Since(e.blockTime) > n.lag && slices.ContainsFunc(n.all(), func(other *endpoint) bool {
		return n.answers(other) && other.blockTime.Sub(e.blockTime) > n.lag
	}):
		return fmt.Errorf("%w: the node at %s is over %s behind another", ErrStale, e.name, n.lag)
	}
	return nil
}

func (n *nodes) good(e *endpoint) bool { return n.answers(e) && n.trouble(e) == nil }

// saw records the answer to a probe that began at the given time.
func (n *nodes) saw(e *endpoint, s sighting, began time.Time) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if s.height != e.height || e.advanced.IsZero() {
		e.advanced, e.passed = time.Now(), time.Time{}
	}
	e.sighting, e.fault, e.probed = s, nil, true
	switch {
	case !slices.ContainsFunc(n.all(), func(other *endpoint) bool { return n.answers(other) && other.height > e.height }):
		e.passed = time.Time{}
	case e.passed.IsZero():
		e.passed = time.Now()
	}
	e.standing = !e.passed.IsZero() && began.Sub(e.passed) >= n.passed
	n.choose()
}

// failed records that a node gave no answer. It may come back as another chain.
func (n *nodes) failed(e *endpoint, err error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	e.fault, e.network, e.probed = err, "", true
	if errors.Is(err, context.DeadlineExceeded) && slices.ContainsFunc(n.rpc.list, n.good) {
		e.dropCalls()
		e.calls, e.dropCalls = context.WithCancel(context.Background())
	}
	n.choose()
}

// shun puts a node last for a while, as its mempool may not reach the validators.
func (n *nodes) shun(e *endpoint) {
	n.mu.Lock()
	defer n.mu.Unlock()
	e.shunned = time.Now().Add(20 * n.settle)
	n.choose()
}

// choose moves to the best RPC address, and logs what has changed.
func (n *nodes) choose() {
	defer n.news.fire()
	all := n.all()
	for _, e := range all {
		switch err := n.trouble(e); {
		case err == nil && e.sound.IsZero():
			e.sound = time.Now()
		case err != nil && !e.sound.IsZero():
			if e.sound = (time.Time{}); len(all) > 1 {
				n.log.Load().Warn("a full node is unusable", "chain", n.chainID, "error", err)
			}
		}
	}
	// Of equals the current one stays, unless an earlier one has long been sound.
	best := n.current
	for i, e := range n.rpc.list {
		order := n.compare(e, best)
		if order < 0 || order == 0 && i < slices.Index(n.rpc.list, best) && n.good(e) && (!n.rpc.settled || time.Since(e.sound) > n.settle) {
			best = e
		}
	}
	if best != n.current {
		if n.rpc.settled {
			n.log.Load().Info("moved to another full node", "chain", n.chainID, "from", n.current.name, "to", best.name)
		}
		n.current = best
		n.moved.fire()
	}
}

// compare orders endpoints: the good, the shunned from the earliest on, the stale, the unknown, and the rest.
func (n *nodes) compare(a, b *endpoint) int {
	const shunned = 1
	rank := func(e *endpoint) int {
		switch good := n.good(e); {
		case good && time.Now().After(e.shunned):
			return 0
		case good:
			return shunned
		case n.answers(e):
			return 2
		case !e.probed:
			return 3
		}
		return 4
	}
	if first, second := rank(a), rank(b); first != shunned || second != shunned {
		return first - second
	}
	return a.shunned.Compare(b.shunned)
}

// await waits until the first probes allow a choice: all have ended, or the preferred node
// is up to date, or some node has been good for one pause between probes.
func (n *nodes) await(ctx context.Context, g *group) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	for began := time.Now(); !g.settled; {
		first := g.list[0]
		if !slices.ContainsFunc(g.list, func(e *endpoint) bool { return !e.probed }) ||
			n.good(first) && time.Since(first.blockTime) < n.lag ||
			slices.ContainsFunc(g.list, n.good) && time.Since(began) >= n.probe {
			g.settled, n.chainID = true, n.wanted()
			break
		}
		news := n.news.next()
		n.mu.Unlock()
		select {
		case <-news:
		case <-time.After(n.probe):
		case <-ctx.Done():
		}
		if n.mu.Lock(); ctx.Err() != nil {
			return ctx.Err()
		}
	}
	return nil
}

// inUse returns the RPC address in use, and a channel that closes when it changes.
func (n *nodes) inUse() (*endpoint, <-chan struct{}) {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.current, n.moved.next()
}

// rpcOrder returns the RPC addresses in the order in which to try them.
func (n *nodes) rpcOrder() []*endpoint {
	n.mu.Lock()
	defer n.mu.Unlock()
	others := slices.DeleteFunc(slices.Clone(n.rpc.list), func(e *endpoint) bool { return e == n.current })
	slices.SortStableFunc(others, n.compare)
	return slices.Insert(others, 0, n.current)
}

// grpcOrder returns the gRPC addresses that have no trouble, that of the RPC address in use first.
func (n *nodes) grpcOrder() (order []*endpoint) {
	n.mu.Lock()
	defer n.mu.Unlock()
	own := n.pairOf(n.current)
	if own != nil {
		order = append(order, own)
	}
	for _, e := range n.grpc.list {
		if e != own && n.trouble(e) == nil {
			order = append(order, e)
		}
	}
	return order
}

// pairOf returns the gRPC address of the same node as an RPC address, if it is known and has no trouble.
func (n *nodes) pairOf(rpc *endpoint) *endpoint {
	if len(n.grpc.list) != len(n.rpc.list) {
		return nil
	}
	if e := n.grpc.list[slices.Index(n.rpc.list, rpc)]; n.trouble(e) == nil {
		return e
	}
	return nil
}

// timed records the round trip of a call that costs a node next to nothing.
func (n *nodes) timed(e *endpoint, trip time.Duration) {
	n.mu.Lock()
	defer n.mu.Unlock()
	e.trips = append(e.trips[max(0, len(e.trips)-7):], trip)
}

// route is how to reach the node in use.
type route struct {
	rpc, grpc *endpoint // grpc may be nil
	far       bool
	socket    *socket // nil unless it takes calls
}

func (c *Client) route() route {
	n := &c.nodes
	n.mu.Lock()
	defer n.mu.Unlock()
	r := route{rpc: n.current, grpc: n.pairOf(n.current), far: len(n.current.trips) > 0 && slices.Min(n.current.trips) >= farAway}
	if s := c.socket.Load(); s != nil && s.node == r.rpc && time.Now().After(r.rpc.noSocket) {
		r.socket = s
	}
	return r
}

// host names the node in use.
func (c *Client) host() string {
	e, _ := c.nodes.inUse()
	return e.name
}

func (n *nodes) isGood(e *endpoint) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.good(e)
}
