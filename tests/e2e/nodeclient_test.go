package e2e

import (
	"bytes"
	"context"
	"crypto/ecdsa"
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"

	"github.com/missive-zone/missive/internal/broadcast"
	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/misbehavior"
	"github.com/missive-zone/missive/pkg/xmtppb/envelopes"
	"github.com/missive-zone/missive/pkg/xmtppb/messageapi"
	"github.com/missive-zone/missive/testutil/livenet"
	"github.com/missive-zone/missive/testutil/payloads"
)

// nodesTopology takes the number of nodes, and whether to run a gateway.
const nodesTopology = `
[[chain]]
id = "hub-1"
denom = "umsv"

[broadcast]
chain = "hub-1"
nodes = %d

[gateway]
enabled = %t
`

var nodeTestGroup = payloads.Group("node tests")

// liveNode is a client of one node's process.
type liveNode struct {
	messageapi.ReplicationApiClient
	conn  *grpc.ClientConn
	id    uint32
	payer *ecdsa.PrivateKey
}

func dialLiveNode(t *testing.T, id uint32, url string) liveNode {
	conn, err := broadcast.Dial(url, nil)
	require.NoError(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	return liveNode{messageapi.NewReplicationApiClient(conn), conn, id, payloads.Key("payer")}
}

func dialLiveNodes(t *testing.T, n *livenet.Network) (nodes []liveNode) {
	for _, info := range n.Nodes {
		nodes = append(nodes, dialLiveNode(t, info.ID, info.URL))
	}
	return nodes
}

func (n liveNode) send(ctx context.Context, clients ...[]byte) ([]*envelopes.OriginatorEnvelope, error) {
	request := &messageapi.PublishPayerEnvelopesRequest{}
	for _, client := range clients {
		paid := payloads.Must(envelope.ParsePayer(payloads.Paid(n.payer, n.id, client)))
		request.PayerEnvelopes = append(request.PayerEnvelopes, paid.Proto())
	}
	response, err := n.PublishPayerEnvelopes(ctx, request)
	return response.GetOriginatorEnvelopes(), err
}

// publish sends count new messages in one call.
func (n liveNode) publish(ctx context.Context, count int) ([]*envelopes.OriginatorEnvelope, error) {
	clients := make([][]byte, count)
	for i := range clients {
		clients[i] = payloads.Message(nodeTestGroup, payloads.Random(32), nil)
	}
	return n.send(ctx, clients...)
}

func (n liveNode) publishWhenReady(t *testing.T, count int) {
	t.Helper()
	livenet.Eventually(t, func(ctx context.Context) error {
		_, err := n.publish(ctx, count)
		return err
	})
}

// log returns the node's whole copy of a log, and fails if that has a gap.
func (n liveNode) log(ctx context.Context, originator uint32) (log [][]byte, err error) {
	for {
		page, err := n.QueryEnvelopes(ctx, &messageapi.QueryEnvelopesRequest{Query: &messageapi.EnvelopesQuery{
			OriginatorNodeIds: []uint32{originator}, LastSeen: envelope.Cursor{originator: uint64(len(log))}.Proto(),
		}})
		if len(page.GetEnvelopes()) == 0 {
			return log, err
		}
		for _, m := range page.Envelopes {
			o := payloads.Must(envelope.HeaderFromProto(m))
			if log = append(log, o.Bytes); o.SequenceID != uint64(len(log)) {
				return nil, fmt.Errorf("node %d has envelope %d:%d in place %d", n.id, originator, o.SequenceID, len(log))
			}
		}
	}
}

// awaitIdenticalLogs waits until the nodes hold the same bytes for an originator, and returns them.
func awaitIdenticalLogs(t *testing.T, originator uint32, nodes ...liveNode) (log [][]byte) {
	t.Helper()
	livenet.Eventually(t, func(ctx context.Context) (err error) {
		if log, err = nodes[0].log(ctx, originator); err != nil {
			return err
		}
		for _, n := range nodes[1:] {
			other, err := n.log(ctx, originator)
			if err != nil || !slices.EqualFunc(log, other, bytes.Equal) {
				return fmt.Errorf("of log %d, node %d has %d envelopes and node %d has %d that differ: %w", originator, nodes[0].id, len(log), n.id, len(other), err)
			}
		}
		return nil
	})
	return log
}

func requireNoSafetyReports(t *testing.T, nodes ...liveNode) {
	t.Helper()
	for _, n := range nodes {
		response, err := messageapi.NewMisbehaviorApiClient(n.conn).QueryMisbehaviorReports(t.Context(), &messageapi.QueryMisbehaviorReportsRequest{}, grpc.WaitForReady(true))
		require.NoError(t, err)
		for _, hosted := range response.Reports {
			var r misbehavior.Report
			require.NoError(t, r.UnmarshalVT(hosted.UnsignedMisbehaviorReport))
			require.True(t, misbehavior.IsLiveness(r.Type), "node %d reports %s of node %d", n.id, r.Type, r.MisbehavingNodeId)
		}
	}
}

// nodeLoad publishes from several callers, through failures, and keeps what was acknowledged.
type nodeLoad struct {
	stop  func()
	mu    sync.Mutex
	acked []*envelopes.OriginatorEnvelope
}

func startNodeLoad(t *testing.T, n liveNode, callers int) *nodeLoad {
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	l := &nodeLoad{stop: func() { cancel(); running.Wait() }}
	t.Cleanup(l.stop)
	for range callers {
		running.Go(func() {
			for ctx.Err() == nil {
				acked, err := n.publish(ctx, 1)
				if err != nil {
					time.Sleep(20 * time.Millisecond)
				}
				l.mu.Lock()
				l.acked = append(l.acked, acked...)
				l.mu.Unlock()
			}
		})
	}
	return l
}

func (l *nodeLoad) count() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.acked)
}

func (l *nodeLoad) awaitMore(t *testing.T, more int) {
	t.Helper()
	want := l.count() + more
	require.Eventually(t, func() bool { return l.count() >= want }, livenet.Patience, time.Millisecond)
}
