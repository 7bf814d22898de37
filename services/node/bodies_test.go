package node

import (
	"bytes"
	"strings"
	"testing"
	"time"

	"github.com/ethereum/go-ethereum/crypto"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"

	"github.com/missive-zone/missive/internal/broadcast"
	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/fee"
	"github.com/missive-zone/missive/pkg/misbehavior"
	"github.com/missive-zone/missive/services/node/store"
	"github.com/missive-zone/missive/testutil/payloads"
	"github.com/missive-zone/missive/testutil/testchain"
	orderingtypes "github.com/missive-zone/missive/x/ordering/types"
)

// fullGroupBytes is the size of a commit that adds 250 members with ten installations each.
const fullGroupBytes = 4_400_000

func largeCommit(size int) []byte { return payloads.Commit(group, payloads.Random(size), nil) }

func (c *cluster) setOrdering(change func(*orderingtypes.Params)) {
	params := orderingtypes.DefaultParams()
	change(&params)
	require.NoError(c, c.deliver(&orderingtypes.MsgUpdateParams{Authority: testchain.Admin.String(), Params: params}, nil))
}

// requireCommit waits until the node serves a commit on the test group.
func (n *testNode) requireCommit(sequence uint64, want []byte) {
	n.Helper()
	n.await(envelope.Cursor{envelope.CommitOriginator: sequence})
	got := n.query(topicQuery(envelope.Cursor{envelope.CommitOriginator: sequence - 1}, group), 1)[0]
	require.Equal(n, envelope.CommitOriginator, got.NodeID)
	require.True(n, bytes.Equal(want, got.Payer.Client.Bytes), "node %d serves another commit %d", n.id, sequence)
	require.NoError(n, got.Validate())
}

// orderUnheld orders a commit for which nodes vouch although no log has it, as after the loss of their disks.
func (c *cluster) orderUnheld(client []byte, nodes ...*testNode) {
	o := payloads.Originated(nodes[0].key, envelope.Header{NodeID: nodes[0].id, SequenceID: 1 << 40, TimeNS: time.Now().UnixNano()}, client)
	held := &orderingtypes.HeldCommit{Topic: group, Body: orderingtypes.BodyOf(o)}
	for _, n := range nodes {
		held.Signatures = append(held.Signatures, payloads.Must(crypto.Sign(held.Body.Digest(testChainID, group).Bytes(), n.key)))
	}
	payloads.Must(c.order(c.Context(), orderingtypes.Batch{Payloads: []orderingtypes.Payload{{Held: held}}}))
}

func TestTheCommitOfAFullGroupIsOrderedByItsHash(t *testing.T) {
	c := newCluster(t)
	c.charge(10)
	nodes := c.startNodes(3)
	nodes[2].stop()
	commit := largeCommit(fullGroupBytes)
	require.Equal(t, []string{"0:1", "0:2"}, ids(nodes[0].publish(commit, largeCommit(10))))
	entry := payloads.Must(broadcast.ChainEntry(t.Context(), nodes[0].link, envelope.CommitOriginator, 1))
	require.Empty(t, entry.Client)

	nodes[2].start()
	for _, n := range nodes {
		n.requireCommit(1, commit)
		n.await(envelope.Cursor{0: 2, 100: 1})
		onTopic := n.topic(group)
		require.Equal(t, []string{"0:1", "0:2"}, ids(onTopic), "the body is on no topic")
		require.Nil(t, misbehavior.CheckChain(n.id, onTopic[0], entry))
		body, _, err := n.running.follower.Logs.Entry(t.Context(), 100, 1)
		require.NoError(t, err)
		require.Equal(t, payerAddress.Bytes(), body.Payer)
		require.EqualValues(t, fee.UnitsPerCoin, body.Fee, "it is billed as an envelope of the log")
		require.Zero(t, onTopic[0].BaseFee, "and not by the chain as well")
		require.Zero(t, n.faults())
	}

	require.Equal(t, []string{"0:1"}, ids(nodes[0].publish(commit)))
	require.EqualValues(t, 1, nodes[0].running.follower.Logs.Held().In(100))
	require.Equal(t, []string{"0:1"}, ids(nodes[1].publish(commit)))
}

func TestTheChainsSettingsDecideWhatIsLarge(t *testing.T) {
	c := newCluster(t)
	n := c.startNodes(1)[0]
	welcome := payloads.Welcome(payloads.Installation("phone"), make([]byte, envelope.MaxBytes))
	c.setOrdering(func(p *orderingtypes.Params) { p.LargeCommits = false })
	requireStatus(t, n.tryPublish(message(), largeCommit(envelope.MaxChainBytes)), codes.InvalidArgument, "262144 while the chain's setting large_commits is off")
	requireStatus(t, n.tryPublish(welcome), codes.InvalidArgument, "4194304 while the chain's setting large_commits is off")
	n.publish(largeCommit(20_000))
	require.Empty(t, n.log(n.id))

	c.setOrdering(func(p *orderingtypes.Params) { p.MaxPayloadBytes = 10_000 })
	requireStatus(t, n.tryPublish(largeCommit(envelope.MaxLargeBytes)), codes.InvalidArgument, "the limit is 8388608")
	n.publish(largeCommit(9000))
	require.Empty(t, n.log(n.id))
	require.Equal(t, []string{"0:3", "100:2"}, ids(n.publish(largeCommit(10_000), welcome)))
	require.True(t, n.log(n.id)[0].IsBody())
}

func TestANodeVouchesOnlyForABodyThatItHolds(t *testing.T) {
	c := newCluster(t)
	c.timing.dependency = 10 * time.Millisecond
	n := c.startNodes(1)[0]
	asBodies := metadata.AppendToOutgoingContext(t.Context(), broadcast.BodiesHeader, "1")
	_, err := n.PublishPayerEnvelopes(asBodies, n.request(largeCommit(10_000)))
	requireStatus(t, err, codes.InvalidArgument, "no commit that the chain would order by its hash")
	body := parseAll(payloads.Must(n.PublishPayerEnvelopes(asBodies, n.request(largeCommit(envelope.MaxChainBytes)))).OriginatorEnvelopes)[0]
	require.Empty(t, n.topic(group))
	text := n.publish(payloads.Message(group, make([]byte, 10_000), nil))[0]
	// Only a dishonest node originates this.
	h := envelope.Header{NodeID: n.id, SequenceID: 3, TimeNS: time.Now().UnixNano()}
	ahead := payloads.Originated(n.key, h, payloads.Commit(group, make([]byte, 10_000), envelope.Cursor{0: 7}))
	require.NoError(t, n.running.store.Append(t.Context(), []store.Envelope{{Originator: n.id, Sequence: 3, TimeNS: h.TimeNS, Bytes: ahead.Bytes}}))

	ask := func(o *envelope.Originator, change func(*orderingtypes.VouchRequest)) error {
		request := &orderingtypes.VouchRequest{Topic: group, Body: orderingtypes.BodyOf(o)}
		change(request)
		_, err := orderingtypes.NewBodiesClient(n.conn).Vouch(t.Context(), request)
		return err
	}
	asItIs := func(*orderingtypes.VouchRequest) {}
	require.NoError(t, ask(body, asItIs))
	requireStatus(t, ask(text, asItIs), codes.InvalidArgument, "it is a message")
	requireStatus(t, ask(ahead, asItIs), codes.Aborted, "depends on 0:7")
	requireStatus(t, ask(body, func(r *orderingtypes.VouchRequest) { r.Body.Hash[0] ^= 1 }), codes.InvalidArgument, "another hash")
	requireStatus(t, ask(body, func(r *orderingtypes.VouchRequest) { r.Topic = payloads.Group("other") }), codes.InvalidArgument, "not that body")
	requireStatus(t, ask(body, func(r *orderingtypes.VouchRequest) { r.Body.TimeNs++ }), codes.NotFound, "of that time")
	requireStatus(t, ask(body, func(r *orderingtypes.VouchRequest) { r.Body.Sequence = 0 }), codes.InvalidArgument, "no place")
}

func TestALargeCommitOutlivesTheRetentionOfMessages(t *testing.T) {
	c := newCluster(t)
	n := c.startNodes(1)[0]
	commit := largeCommit(envelope.MaxChainBytes)
	n.publish(commit, largeCommit(10), largeCommit(10), message())
	prune := func(lapsed uint64) {
		later := time.Now().Add(2 * retention)
		for more := true; more; {
			var err error
			_, more, err = n.running.store.Prune(t.Context(), store.Expiry{Now: later.Unix(), HorizonNS: later.UnixNano(), Limit: 10, LapsedThrough: lapsed})
			require.NoError(t, err)
		}
	}
	prune(0)
	require.Equal(t, []string{"100:2"}, ids(n.log(n.id)))
	require.Equal(t, []string{"0:1", "0:3"}, ids(n.log(envelope.CommitOriginator)))

	// Without a registration it reads as a gateway does.
	reader := c.newTestNode(0, payloads.Key("reader"), c.newPort())
	reader.cfg.ReadOnly = true
	reader.start().requireCommit(1, commit)
	prune(1)
	require.Equal(t, []string{"0:3"}, ids(n.log(envelope.CommitOriginator)))
}

func TestALostBodyHoldsUpCommitsUntilItIsVoid(t *testing.T) {
	c := newCluster(t)
	c.timing.Standstill = 50 * time.Millisecond
	nodes := c.startNodes(2)
	lost := largeCommit(envelope.MaxChainBytes)
	c.commit("before")
	c.orderUnheld(lost, nodes...)
	c.commit("after")
	for _, n := range nodes {
		c.eventually(func() bool { err := n.notReady(); return err != nil && strings.Contains(err.Error(), "void-commit 2") })
		require.EqualValues(t, 1, n.running.follower.Logs.Held().In(envelope.CommitOriginator))
	}

	require.NoError(t, c.deliver(&orderingtypes.MsgVoidCommit{Authority: testchain.Admin.String(), Sequence: 2}, nil))
	for _, n := range nodes {
		n.awaitReady().await(envelope.Cursor{0: 3})
		require.Equal(t, []string{"0:1", "0:3"}, ids(n.topic(group)))
		void := n.log(envelope.CommitOriginator)[1]
		require.True(t, void.IsVoid())
		require.Nil(t, misbehavior.CheckChain(n.id, void, payloads.Must(n.running.faults.chainEntry(0, 2))))
	}
	nodes[0].publish(lost)
	nodes[1].requireCommit(4, lost)
}
