package node

import (
	"strings"
	"testing"
	"time"

	core "github.com/cometbft/cometbft/rpc/core/types"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc/codes"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/services/internal/follower"
	"github.com/missive-zone/missive/services/node/store"
	"github.com/missive-zone/missive/services/node/store/pgstore"
	"github.com/missive-zone/missive/testutil/payloads"
	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/testutil/testnode"
	"github.com/missive-zone/missive/testutil/testpg"
	orderingtypes "github.com/missive-zone/missive/x/ordering/types"
	registrytypes "github.com/missive-zone/missive/x/registry/types"
	rolestypes "github.com/missive-zone/missive/x/roles/types"
)

// awaitProbe waits until /readyz names a cause or, if that is empty, passes.
func (n *testNode) awaitProbe(cause string) {
	n.Helper()
	n.eventually(func() bool {
		err := n.runtime.Ready(n.Context())
		return err == nil && cause == "" || err != nil && cause != "" && strings.Contains(err.Error(), cause)
	}, "node %d never said %q", n.id, cause)
}

// startOnPostgres starts three nodes, the first on a database.
func (c *cluster) startOnPostgres(url string) []*testNode {
	nodes := []*testNode{c.add(), c.add(), c.add()}
	nodes[0].cfg.Storage.Postgres = url
	nodes[0].wrap = func(unused store.Indexed) (s store.Indexed) {
		require.NoError(c, unused.Close())
		c.eventually(func() bool {
			opened, err := pgstore.Open(c.Context(), url)
			s = opened
			return err == nil
		})
		return s
	}
	c.startAll(nodes)
	return nodes
}

func (n *testNode) publishPatiently(client []byte) []string {
	n.eventually(func() bool { return n.tryPublish(client) == nil })
	return ids(n.publish(client))
}

func TestNodeOutlastsAStallAndAFailoverOfPostgres(t *testing.T) {
	c := newCluster(t)
	db := testpg.NewCluster(t)
	nodes := c.startOnPostgres(db.URL + "&stall_timeout=2s")
	n := nodes[0]
	require.Equal(t, []string{"100:1"}, n.publishPatiently(message()))

	db.Standby.Freeze()
	requireStatus(t, n.tryPublish(message()), codes.Unavailable, "use another node")
	n.awaitProbe("for a synchronous standby")
	requireStatus(t, n.tryPublish(message()), codes.Unavailable, "database is unavailable")
	require.Equal(t, []string{"100:1"}, ids(n.log(100)), "reads go on")

	// The first of those publishes becomes visible on the primary, which then dies.
	testpg.Exec(t, db.Primary.URL(), `SELECT pg_cancel_backend(pid) FROM pg_stat_activity WHERE wait_event = 'SyncRep' AND query LIKE 'COMMIT%'`)
	n.awaitProbe("for a synchronous standby")
	db.Primary.Kill()
	n.awaitProbe("found no primary")
	db.Failover()
	n.awaitProbe("")
	require.Equal(t, []string{"100:2"}, n.publishPatiently(message()))
	for _, peer := range nodes[1:] {
		peer.await(envelope.Cursor{100: 2})
		require.Equal(t, n.log(100), peer.log(100))
		require.Zero(t, peer.faults())
	}
}

func TestNodeAsksItsPeersAfterAFailover(t *testing.T) {
	c := newCluster(t)
	// Nothing else is to find the envelope.
	c.timing.CrossCheck, c.timing.Standstill = time.Hour, time.Hour
	db := testpg.NewServer(t)
	nodes := c.startOnPostgres(db.URL())
	n := nodes[0]
	n.publish(message())
	nodes[1].await(envelope.Cursor{100: 1})

	// Another server of the node signed this, and the database has lost it.
	db.Kill()
	h := envelope.Header{NodeID: 100, SequenceID: 2, TimeNS: time.Now().UnixNano()}
	paid := payloads.Must(envelope.ParsePayer(payloads.Paid(payerKey, 100, message())))
	lost := follower.Stored(h, &paid, payerAddress, payloads.Must(envelope.Originate(n.key, h, paid.Bytes)))
	require.NoError(t, nodes[1].running.store.Append(t.Context(), []store.Envelope{lost}))
	db.Start()
	require.Equal(t, []string{"100:3"}, n.publishPatiently(message()))
}

func TestReadinessNamesWhatStopsANode(t *testing.T) {
	c := newCluster(t)
	c.timing.Dependency, c.timing.release = time.Second, time.Second
	nodes, admin := c.startNodes(2), testchain.Admin.String()
	n := nodes[0]
	n.awaitProbe("")

	require.NoError(t, c.deliver(&rolestypes.MsgPause{Signer: admin, Module: orderingtypes.ModuleName}, nil))
	n.awaitProbe("writes: x/ordering is paused")
	require.NoError(t, c.deliver(&rolestypes.MsgUnpause{Signer: admin, Module: orderingtypes.ModuleName}, nil))
	n.awaitProbe("")

	reader := c.newTestNode(0, payloads.Key("reader"), c.newPort())
	reader.cfg.ReadOnly = true
	reader.start().awaitProbe("")

	require.NoError(t, c.deliver(&registrytypes.MsgSetNodeURL{Owner: admin, NodeId: 100, Url: c.newPort().url()}, nil))
	nodes[1].awaitProbe("nodes [100] are out of reach")
	requireStatus(t, n.tryPublish(message()), codes.Unavailable, "too few nodes")
	n.awaitProbe("check that they can reach the node at its registered URL")

	nodes[1].stop()
	reader.awaitProbe("the copy falls behind")
}

func TestNodeCannotOrderThroughAFullNodeWithoutNewBlocks(t *testing.T) {
	building.Lock()
	network := testnode.NewNetwork(t)
	full := network.Start(testchain.Config{ID: testChainID})
	building.Unlock()
	network.Do(func() {
		full.Lie = func(answer any) {
			if status, ok := answer.(*core.ResultStatus); ok {
				status.SyncInfo.LatestBlockTime = time.Now().Add(-time.Hour)
			}
		}
	})
	link := payloads.Must(newChainLink(Chain{ID: testChainID, RPC: full.URL}, payloads.Key("node")))
	defer link.Close()
	require.ErrorIs(t, link.canOrder(t.Context()), chain.ErrStale)
}
