package node

import (
	"context"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/vfs"
	dto "github.com/prometheus/client_model/go"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/client/messaging"
	shaped "github.com/missive-zone/missive/internal/link"
	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/misbehavior"
	"github.com/missive-zone/missive/services/internal/follower"
	"github.com/missive-zone/missive/services/node/store"
	"github.com/missive-zone/missive/testutil/payloads"
	"github.com/missive-zone/missive/testutil/testchain"
	registrytypes "github.com/missive-zone/missive/x/registry/types"
)

// startFar is startNodes with a link at each node's registered URL. A test's own calls go past it.
func (c *cluster) startFar(count int) (nodes []*testNode, links []*shaped.Link) {
	for range count {
		n := c.add()
		nodes, links = append(nodes, n), append(links, c.moveAway(n.id, n.port))
	}
	c.startAll(nodes)
	return nodes, links
}

func (c *cluster) moveAway(id uint32, p *port) *shaped.Link {
	l := shaped.New(shaped.Shape{})
	address := payloads.Must(l.Listen(c.Context(), p.Addr().String()))
	require.NoError(c, c.deliver(&registrytypes.MsgSetNodeURL{Owner: testchain.Admin.String(), NodeId: id, Url: "http://" + address}, nil))
	return l
}

// served returns the bytes that nodes have sent to their callers.
func served(links ...*shaped.Link) (total int64) {
	for _, l := range links {
		_, back := l.Bytes()
		total += back
	}
	return total
}

func large(size int) []byte { return payloads.Message(group, payloads.Random(size), nil) }

// received counts the envelopes that peers have sent the node, repeats among them.
func (n *testNode) received() int {
	families := payloads.Must(n.runtime.Metrics.Gather())
	i := slices.IndexFunc(families, func(f *dto.MetricFamily) bool { return f.GetName() == "missive_node_received_total" })
	return int(families[i].GetMetric()[0].GetCounter().GetValue())
}

func TestLostLogIsFetchedOnceOverLinksSlowerThanAnyTimeout(t *testing.T) {
	const count, size = 10, 300_000
	c := newCluster(t)
	nodes, links := c.startFar(3)
	lost := nodes[0]
	for range count {
		lost.publish(large(size))
	}
	for _, n := range nodes {
		n.await(envelope.Cursor{100: count})
	}
	lost.stop()
	for _, l := range links[1:] {
		l.Set(shaped.Shape{RTT: 150 * time.Millisecond, Bandwidth: 4 * shaped.Mbit})
	}
	before := served(links[1:]...)
	c.timing.Unresponsive, c.timing.Standstill, lost.disk = 4*time.Second, 3*time.Second, vfs.NewMem()
	lost.start()
	c.eventually(func() bool {
		reason := lost.notReady()
		require.NotContains(t, fmt.Sprint(reason), "recover_without")
		return reason == nil
	})
	require.Less(t, served(links[1:]...)-before, int64(count*size*3/2))
	require.Equal(t, []string{fmt.Sprint("100:", count+1)}, ids(lost.publish(message())))
}

func TestLargePublishCrossesAThinLinkOnceAndNobodyIsBlamed(t *testing.T) {
	const size = 3_000_000
	c := newCluster(t)
	c.timing.release, c.timing.Stall, c.timing.Standstill = 2*time.Second, time.Second, time.Second
	c.timing.Silence, c.timing.Unresponsive, c.timing.Dependency = 5*time.Second, 5*time.Second, time.Second
	nodes, links := c.startFar(2)
	links[0].Set(shaped.Shape{RTT: 150 * time.Millisecond, Bandwidth: 3 * shaped.Mbit})
	published := make(chan error, 1)
	go func() { published <- nodes[0].tryPublish(large(size)) }()
	c.eventually(func() bool { return served(links[0]) > size/10 })

	// This commit waits for the message, and so does a query.
	c.commit("behind it")
	c.eventually(func() bool { return nodes[1].running.follower.Logs.Held().In(envelope.CommitOriginator) == 1 })
	c.eventually(func() bool {
		require.NoError(t, nodes[0].running.health.unconfirmed.Get())
		return len(published) > 0
	})
	require.NoError(t, <-published)
	nodes[1].await(envelope.Cursor{0: 1, 100: 1})
	require.Less(t, served(links[0]), int64(size*3/2))
	require.Empty(t, nodes[1].reports())
}

func TestQueryWaitsForAMessageThatIsOnItsWayAheadOfACommit(t *testing.T) {
	c := newCluster(t)
	c.timing.Stall, c.timing.Standstill = time.Millisecond, 3*time.Second
	c.setCopies(1)
	nodes, links := c.startFar(2)
	nodes[1].stop()
	links[0].Set(shaped.Shape{Bandwidth: 2 * shaped.Mbit})
	nodes[0].publish(large(1_000_000))
	// The first cursor that it hears of names the message. A later one could be queued behind it.
	reader := nodes[1].start().running.follower
	c.eventually(func() bool { return reader.CutOff() == nil && served(links[0]) > 100_000 })
	c.commit("behind it")
	c.eventually(func() bool {
		return reader.Stalled() != nil || reader.ForClients.Progress().In(envelope.CommitOriginator) == 1
	})
	require.ElementsMatch(t, []string{"100:1", "0:1"}, ids(nodes[1].topic(group)))
}

func TestAuditsCompareHashes(t *testing.T) {
	const size = 1_000_000
	c := newCluster(t)
	nodes, links := c.startFar(2)
	published := nodes[0].publish(large(size))[0]
	for range 10 {
		nodes[0].publish(message())
		time.Sleep(2 * c.timing.CrossCheck)
	}
	client := payloads.Must(messaging.New(t.Context(), messaging.Config{Chain: nodes[0].link, Timeout: patience}))
	defer client.Close()
	require.Equal(t, []uint32{100, 200}, payloads.Must(client.Confirm(t.Context(), published)))
	require.Less(t, served(links...), int64(size*3/2))
}

func TestEquivocationIsFoundByItsHash(t *testing.T) {
	c := newCluster(t)
	liar := c.addImpostor()
	nodes := c.startNodes(2)
	c.disable(liar.id)
	var signed []*envelope.Originator
	for _, n := range nodes {
		n.stop()
		o, s := liar.signAt(1, time.Now(), large(100_000)), n.open()
		require.NoError(t, s.Append(t.Context(), []store.Envelope{follower.Stored(o.Header, &o.Payer, payloads.Must(o.Payer.Signer()), o.Bytes)}))
		require.NoError(t, s.Close())
		signed = append(signed, o)
	}
	c.startAll(nodes)
	nodes[0].awaitReport(misbehavior.DuplicateSequenceID, liar.id)

	client := payloads.Must(messaging.New(t.Context(), messaging.Config{Chain: nodes[0].link, Timeout: patience}))
	defer client.Close()
	_, err := client.Confirm(t.Context(), signed[0])
	require.ErrorIs(t, err, messaging.ErrEquivocation)
}

func TestPeerWithoutHashesIsAskedForEachSmallEnvelopeOnce(t *testing.T) {
	c := newCluster(t)
	old := c.addImpostor()
	log := []*envelope.Originator{old.signAt(1, time.Now().Add(-3*time.Hour), large(3_000_000)), old.sign(2), old.sign(3)}
	old.stream(old.id, log...)
	n := c.add().start()
	n.await(envelope.Cursor{old.id: 3})
	old.hold(log...)
	c.eventually(func() bool { return n.received() >= 5 })
	time.Sleep(5 * c.timing.CrossCheck)
	require.Equal(t, 5, n.received())
}

// unhurried fails a write that has a deadline, as a database does that is far enough away.
type unhurried struct{ store.Indexed }

func (s unhurried) Append(ctx context.Context, envelopes []store.Envelope) error {
	if _, hurried := ctx.Deadline(); hurried {
		return context.DeadlineExceeded
	}
	return s.Indexed.Append(ctx, envelopes)
}

func TestCommitTakesAsLongAsItsStoreNeeds(t *testing.T) {
	c := newCluster(t)
	n := c.add()
	n.wrap = func(s store.Indexed) store.Indexed { return unhurried{s} }
	c.commit("on a thin link to the database")
	n.start().await(envelope.Cursor{envelope.CommitOriginator: 1})
}
