package node

import (
	"context"
	"crypto/ecdsa"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/vfs"
	sdk "github.com/cosmos/cosmos-sdk/types"
	dto "github.com/prometheus/client_model/go"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/internal/broadcast"
	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/misbehavior"
	"github.com/missive-zone/missive/pkg/topic"
	"github.com/missive-zone/missive/pkg/xmtppb/envelopes"
	"github.com/missive-zone/missive/pkg/xmtppb/messageapi"
	"github.com/missive-zone/missive/services/internal/follower"
	"github.com/missive-zone/missive/services/internal/ordering"
	"github.com/missive-zone/missive/services/node/store"
	"github.com/missive-zone/missive/services/node/store/pebblestore"
	"github.com/missive-zone/missive/services/service"
	"github.com/missive-zone/missive/testutil/payloads"
	"github.com/missive-zone/missive/testutil/testchain"
	orderingtypes "github.com/missive-zone/missive/x/ordering/types"
	registrytypes "github.com/missive-zone/missive/x/registry/types"
)

const (
	patience    = 2 * time.Minute
	testChainID = "hub-1"
	day         = 24 * time.Hour
	retention   = envelope.DefaultRetentionDays * day
)

var (
	payerKey   = payloads.Key("payer")
	group      = payloads.Group("test")
	prefixGaps = []byte("node/gaps/")
	// building keeps apps from being built at once, which the SDK's global registries do not allow.
	building sync.Mutex
)

// cluster is real nodes on loopback around the real app as an in-memory chain.
type cluster struct {
	*testing.T
	timing timing
	// serverTLS and clientTLS are nil unless nodes are to use TLS.
	serverTLS, clientTLS *tls.Config

	mu      sync.Mutex
	chain   *testchain.Chain
	changed chan struct{}
	added   uint32
}

func newCluster(t *testing.T) *cluster {
	t.Parallel()
	c := &cluster{T: t, timing: defaultTiming, changed: make(chan struct{})}
	c.timing.Registry, c.timing.CrossCheck, c.timing.peerHeartbeat = 100*time.Millisecond, 100*time.Millisecond, 100*time.Millisecond
	c.timing.settle, c.timing.clock = 50*time.Millisecond, 200*time.Millisecond
	// A crowded machine must not make honest nodes look slow.
	c.timing.Slow, c.timing.Unresponsive, c.timing.Silence = patience, patience, patience
	c.timing.release, c.timing.Stall = patience, patience
	building.Lock()
	defer building.Unlock()
	clock := testchain.NewNetwork()
	clock.Advance(time.Since(clock.Now()) - time.Second)
	var err error
	c.chain, err = clock.NewChain(testchain.Config{ID: testChainID})
	require.NoError(t, err)
	return c
}

// deliver commits a block, dated about now, with one transaction of Admin's.
func (c *cluster) deliver(msg sdk.Msg, response *orderingtypes.MsgSubmitResponse) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.chain.Network.Advance(max(time.Since(c.chain.Network.Now())-testchain.BlockTime, 1-testchain.BlockTime))
	result, err := c.chain.Deliver(testchain.Admin, msg)
	close(c.changed)
	c.changed = make(chan struct{})
	if err != nil || response == nil {
		return err
	}
	return testchain.Response(result, 0, response)
}

func (c *cluster) order(_ context.Context, batch orderingtypes.Batch) ([]orderingtypes.Receipt, error) {
	var response orderingtypes.MsgSubmitResponse
	msg := &orderingtypes.MsgSubmit{Submitter: testchain.Admin.String(), TimeNs: time.Now().UnixNano(), Batches: []orderingtypes.Batch{batch}}
	if err := c.deliver(msg, &response); err != nil {
		return nil, err
	}
	return response.Results[0].Receipts, nil
}

// commit orders a commit on the test group without any node, as a gateway does.
func (c *cluster) commit(body string) {
	c.Helper()
	_, err := c.order(c.Context(), orderingtypes.Batch{Payloads: []orderingtypes.Payload{{ClientEnvelope: payloads.Commit(group, []byte(body), nil)}}})
	require.NoError(c, err)
}

func (c *cluster) disable(id uint32) {
	c.Helper()
	require.NoError(c, c.deliver(&registrytypes.MsgDisableNode{Authority: testchain.Admin.String(), NodeId: id}, nil))
}

func (c *cluster) setCopies(copies uint32) {
	c.Helper()
	require.NoError(c, c.deliver(&registrytypes.MsgSetCopies{Authority: testchain.Admin.String(), Copies: copies}, nil))
}

func (c *cluster) eventually(condition func() bool, message ...any) {
	c.Helper()
	deadline := time.Now().Add(patience)
	for !condition() {
		require.True(c, time.Now().Before(deadline), message...)
		time.Sleep(5 * time.Millisecond)
	}
}

// link is one node's way to the chain, which a test can cut.
type link struct {
	*cluster
	cut atomic.Bool
	// The chain seems to make blocks all the time, dated skew from now, unless it has stopped.
	skew, blocks atomic.Int64
	stopped      atomic.Pointer[time.Time]
}

func (l *link) LatestBlock(ctx context.Context) (int64, time.Time, error) {
	if last := l.stopped.Load(); last != nil {
		return l.blocks.Load(), *last, l.CheckCurrent(ctx)
	}
	return l.blocks.Add(1), time.Now().Add(time.Duration(l.skew.Load())).Round(0), l.CheckCurrent(ctx)
}

func (l *link) CheckCurrent(context.Context) error {
	if l.cut.Load() {
		return chain.ErrUnreachable
	}
	return nil
}

func (l *link) Invoke(ctx context.Context, method string, request, response any, _ ...grpc.CallOption) error {
	if err := l.CheckCurrent(ctx); err != nil {
		return err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.chain.Conn().Invoke(ctx, method, request, response)
}

func (l *link) NewStream(context.Context, *grpc.StreamDesc, string, ...grpc.CallOption) (grpc.ClientStream, error) {
	return nil, errors.ErrUnsupported
}

func (l *link) BusyBlocks() (int64, <-chan struct{}) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.chain.Height(), l.changed
}

func (l *link) canOrder(ctx context.Context) error { return ordering.CheckRunning(ctx, l) }

func (l *link) ChainID() string { return testChainID }

func (l *link) Address() string { return testchain.Admin.String() }

func (l *link) Send(_ context.Context, msgs ...sdk.Msg) (*chain.Result, error) {
	return &chain.Result{}, l.deliver(msgs[0], nil)
}

// port is an address that stays reserved while servers come and go on it.
// Between them it hangs up on every caller.
type port struct {
	net.Listener
	scheme  string
	current atomic.Pointer[lease]
}

type lease struct {
	*port
	conns  chan net.Conn
	ended  context.Context
	cancel context.CancelFunc
}

func (c *cluster) newPort() *port {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(c, err)
	c.Cleanup(func() { _ = listener.Close() })
	p := &port{Listener: listener, scheme: "http://"}
	if c.serverTLS != nil {
		p.scheme = "https://"
	}
	_ = p.lease().Close()
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			l := p.current.Load()
			select {
			case l.conns <- conn:
			case <-l.ended.Done():
				_ = conn.Close()
			}
		}
	}()
	return p
}

func (p *port) url() string { return p.scheme + p.Addr().String() }

func (p *port) lease() *lease {
	l := &lease{port: p, conns: make(chan net.Conn)}
	l.ended, l.cancel = context.WithCancel(context.Background())
	p.current.Store(l)
	return l
}

func (l *lease) Accept() (net.Conn, error) {
	select {
	case conn := <-l.conns:
		return conn, nil
	case <-l.ended.Done():
		return nil, net.ErrClosed
	}
}

func (l *lease) Close() error {
	l.cancel()
	return nil
}

// register adds the next node to the registry.
func (c *cluster) register() (uint32, *ecdsa.PrivateKey, *port) {
	c.Helper()
	c.added += registrytypes.IDStep
	key, p := payloads.Key(c.added), c.newPort()
	admin := testchain.Admin.String()
	require.NoError(c, c.deliver(&registrytypes.MsgAddNode{Authority: admin, Owner: admin, PublicKey: payloads.PublicKey(key), Url: p.url()}, nil))
	return c.added, key, p
}

// testNode is a node that a test can stop and start, with a client of it.
type testNode struct {
	*cluster
	messageapi.ReplicationApiClient
	id   uint32
	key  *ecdsa.PrivateKey
	port *port
	cfg  Config
	disk vfs.FS
	link *link
	conn *grpc.ClientConn
	// skew is how far the node's clock is ahead.
	skew atomic.Int64
	// wrap, if set, stands between the node and its store.
	wrap func(store.Indexed) store.Indexed

	running *node
	runtime *service.Runtime
	stop    func()
	// ended receives what the node's run returns.
	ended chan error
}

// add registers a node without starting it.
func (c *cluster) add() *testNode {
	id, key, p := c.register()
	return c.newTestNode(id, key, p)
}

func (c *cluster) newTestNode(id uint32, key *ecdsa.PrivateKey, p *port) *testNode {
	n := &testNode{cluster: c, id: id, key: key, port: p, cfg: DefaultConfig(), disk: vfs.NewMem(), link: &link{cluster: c}}
	n.cfg.Chain.ID, n.cfg.Storage.Dir, n.cfg.Limits.StallTimeout = testChainID, "data", patience
	return n
}

// startNodes registers and starts count nodes, and waits until they take publishes.
func (c *cluster) startNodes(count int) []*testNode {
	nodes := make([]*testNode, count)
	for i := range nodes {
		nodes[i] = c.add()
	}
	c.startAll(nodes)
	return nodes
}

func (c *cluster) startAll(nodes []*testNode) {
	for _, n := range nodes {
		n.start()
	}
	for _, n := range nodes {
		n.awaitReady()
		c.eventually(func() bool { return !n.running.follower.Refilling() })
	}
}

func (n *testNode) open() *pebblestore.Store {
	s, err := pebblestore.Open(n.cfg.Storage.Dir, pebblestore.Options{FS: n.disk, CacheBytes: 1 << 20, MinFreeBytes: 1})
	require.NoError(n, err)
	return s
}

func (n *testNode) try() error {
	var s store.Indexed = n.open()
	if n.wrap != nil {
		s = n.wrap(s)
	}
	n.runtime = service.NewRuntime(nil)
	running, err := newNode(n.Context(), n.cfg, parts{
		key: n.key, store: s, chain: n.link, timing: n.timing, serverTLS: n.serverTLS, peerTLS: n.clientTLS,
		wallClock: func() time.Time { return time.Now().Add(time.Duration(n.skew.Load())) },
	}, n.runtime)
	if err != nil {
		return errors.Join(err, s.Close())
	}
	conn, err := broadcast.Dial(n.port.url(), n.clientTLS)
	require.NoError(n, err)
	ctx, cancel := context.WithCancel(context.Background())
	done, listener := make(chan error), n.port.lease()
	go func() {
		defer close(done)
		done <- running.run(ctx, listener)
	}()
	n.ended = done
	n.running, n.conn, n.ReplicationApiClient = running, conn, messageapi.NewReplicationApiClient(conn)
	n.stop = sync.OnceFunc(func() {
		_ = conn.Close()
		cancel()
		require.NoError(n, errors.Join(<-done, s.Close()))
	})
	n.Cleanup(n.stop)
	return nil
}

func (n *testNode) start() *testNode {
	n.Helper()
	require.NoError(n, n.try())
	return n
}

func (n *testNode) awaitReady() *testNode {
	n.Helper()
	n.eventually(func() bool { return n.running.health.unhealthy() == nil }, "node %d never became ready", n.id)
	return n
}

func (n *testNode) notReady() error {
	_, err := n.running.health.obstacle()
	return err
}

// await waits until the node serves want to clients.
func (n *testNode) await(want envelope.Cursor) {
	n.Helper()
	require.True(n, n.running.follower.ForClients.Progress().Await(n.Context(), want, patience), "node %d never reached %s", n.id, want)
}

func (n *testNode) request(clients ...[]byte) *messageapi.PublishPayerEnvelopesRequest {
	request := &messageapi.PublishPayerEnvelopesRequest{}
	for _, client := range clients {
		paid := payloads.Must(envelope.ParsePayer(payloads.Paid(payerKey, n.id, client)))
		request.PayerEnvelopes = append(request.PayerEnvelopes, paid.Proto())
	}
	return request
}

func (n *testNode) tryPublish(clients ...[]byte) error {
	_, err := n.PublishPayerEnvelopes(n.Context(), n.request(clients...))
	return err
}

func (n *testNode) publish(clients ...[]byte) []*envelope.Originator {
	n.Helper()
	response, err := n.PublishPayerEnvelopes(n.Context(), n.request(clients...))
	require.NoError(n, err)
	return parseAll(response.OriginatorEnvelopes)
}

func (n *testNode) query(q *messageapi.EnvelopesQuery, limit uint32) []*envelope.Originator {
	n.Helper()
	response, err := n.QueryEnvelopes(n.Context(), &messageapi.QueryEnvelopesRequest{Query: q, Limit: limit})
	require.NoError(n, err)
	return parseAll(response.Envelopes)
}

func (n *testNode) topic(t topic.Topic) []*envelope.Originator {
	n.Helper()
	return n.query(topicQuery(nil, t), 0)
}

func (n *testNode) log(originator uint32) []*envelope.Originator {
	n.Helper()
	return n.query(follower.LogQuery(originator, 0), 0)
}

// reports returns what the node hosts, after checking its signatures.
func (n *testNode) reports() (all []*misbehavior.Report) {
	n.Helper()
	response, err := messageapi.NewMisbehaviorApiClient(n.conn).QueryMisbehaviorReports(n.Context(), &messageapi.QueryMisbehaviorReportsRequest{})
	require.NoError(n, err)
	for _, hosted := range response.Reports {
		all = append(all, payloads.Must(misbehavior.Open(hosted, payloads.PublicKey(n.key))))
	}
	return all
}

func (n *testNode) awaitReport(kind misbehavior.Kind, accused uint32) (found *misbehavior.Report) {
	n.Helper()
	n.eventually(func() bool {
		for _, r := range n.reports() {
			if r.Type == kind && r.MisbehavingNodeId == accused {
				found = r
			}
		}
		return found != nil
	}, "node %d never reported %s", n.id, kind)
	require.True(n, found.SubmittedByNode)
	return found
}

// faults counts the safety faults that the node has seen, which it knows before it has stored them.
func (n *testNode) faults() (count int) {
	for kind := misbehavior.OutOfOrder; kind <= misbehavior.BlockchainInconsistency; kind++ {
		var m dto.Metric
		require.NoError(n, n.running.metrics.faults.WithLabelValues(misbehavior.Name(kind)).Write(&m))
		count += int(m.GetCounter().GetValue())
	}
	return count
}

func topicQuery(after envelope.Cursor, topics ...topic.Topic) *messageapi.EnvelopesQuery {
	q := &messageapi.EnvelopesQuery{}
	for _, t := range topics {
		q.Topics = append(q.Topics, t)
	}
	if after != nil {
		q.LastSeen = after.Proto()
	}
	return q
}

func parseAll(messages []*envelopes.OriginatorEnvelope) (all []*envelope.Originator) {
	for _, m := range messages {
		o, err := envelope.OriginatorFromProto(m)
		if err != nil {
			o = payloads.Must(envelope.HeaderFromProto(m))
		}
		all = append(all, o)
	}
	return all
}

// ids lists envelopes as "originator:sequence".
func ids(all []*envelope.Originator) []string {
	list := []string{}
	for _, o := range all {
		list = append(list, fmt.Sprintf("%d:%d", o.NodeID, o.SequenceID))
	}
	return list
}

// message returns a new message to the test group.
func message() []byte { return payloads.Message(group, payloads.Random(16), nil) }

func messages(count int) (all [][]byte) {
	for range count {
		all = append(all, message())
	}
	return all
}

func requireStatus(t testing.TB, err error, code codes.Code, text string) {
	t.Helper()
	require.Equal(t, code, status.Code(err), "%v", err)
	require.ErrorContains(t, err, text)
}
