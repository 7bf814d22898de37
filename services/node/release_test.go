package node

import (
	"context"
	"fmt"
	"math/rand/v2"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/vfs"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/identity/identitytest"
	"github.com/missive-zone/missive/pkg/xmtppb/messageapi"
	"github.com/missive-zone/missive/pkg/xmtppb/metadataapi"
	"github.com/missive-zone/missive/services/internal/follower"
	"github.com/missive-zone/missive/services/internal/task"
	"github.com/missive-zone/missive/services/node/store"
	"github.com/missive-zone/missive/testutil/payloads"
)

// slowCopies is a store whose copies of other nodes' logs can be held up, as by a slow link.
type slowCopies struct {
	store.Indexed
	blocked atomic.Bool
}

func (s *slowCopies) Append(ctx context.Context, all []store.Envelope) error {
	for s.blocked.Load() && !envelope.IsChain(all[0].Originator) {
		if err := task.Pause(ctx, 5*time.Millisecond); err != nil {
			return err
		}
	}
	return s.Indexed.Append(ctx, all)
}

// startSlowNodes is startNodes, with a switch for each node that holds up its copying.
func (c *cluster) startSlowNodes(count int) (nodes []*testNode, blocked []*atomic.Bool) {
	for range count {
		n, slow := c.add(), new(slowCopies)
		n.wrap = func(s store.Indexed) store.Indexed { slow.Indexed = s; return slow }
		nodes, blocked = append(nodes, n), append(blocked, &slow.blocked)
	}
	c.startAll(nodes)
	return nodes, blocked
}

func (n *testNode) awaitHeld(want envelope.Cursor) {
	n.Helper()
	require.True(n, n.running.follower.Logs.Held().Await(n.Context(), want, patience), "node %d never held %s", n.id, want)
}

// withholds requires that clients are not shown want, although it is held.
func (n *testNode) withholds(want envelope.Cursor) {
	n.Helper()
	n.awaitHeld(want)
	require.False(n, n.running.follower.ForClients.Progress().Await(n.Context(), want, 300*time.Millisecond), "node %d serves %s", n.id, want)
}

func TestNothingIsAcknowledgedOrServedBeforeAMajorityHoldsIt(t *testing.T) {
	c := newCluster(t)
	c.timing.release = 200 * time.Millisecond
	nodes, blocked := c.startSlowNodes(5)
	origin, second := nodes[0], nodes[1]
	for _, b := range blocked[2:] {
		b.Store(true)
	}
	sent := message()
	for range 2 {
		requireStatus(t, origin.tryPublish(sent), codes.Unavailable, "too few nodes have confirmed")
	}
	for _, n := range nodes[:2] {
		n.withholds(envelope.Cursor{100: 1})
		require.Empty(t, n.topic(group))
		require.Empty(t, n.log(100))
		require.Nil(t, payloads.Must(n.GetNewestEnvelope(t.Context(), &messageapi.GetNewestEnvelopeRequest{Topics: [][]byte{group}})).Results[0].OriginatorEnvelope)
		require.Empty(t, payloads.Must(metadataapi.NewMetadataApiClient(n.conn).GetSyncCursor(t.Context(), &metadataapi.GetSyncCursorRequest{})).LatestSync.GetNodeIdToSequenceId())
	}
	// A restart does not take what is held for what was served.
	second.stop()
	second.start().withholds(envelope.Cursor{100: 1})
	stream := second.subscribe(topicQuery(envelope.Cursor{}, group))

	blocked[2].Store(false)
	require.Equal(t, []string{"100:1"}, ids(receive(t, stream, 1)))
	origin.await(envelope.Cursor{100: 1})
	require.Equal(t, []string{"100:1"}, ids(origin.publish(sent)), "the refused publish has arrived, once")
}

func TestNodeWithoutEnoughPeersSignsNothingUnlessFewerCopiesAreSet(t *testing.T) {
	c := newCluster(t)
	nodes := c.startNodes(3)
	n := nodes[0]
	nodes[2].stop()
	n.publish(message())
	nodes[1].stop()
	n.awaitRefusal("nodes [200 300] are out of reach")
	requireStatus(t, n.tryPublish(message()), codes.Unavailable, "must be on 2 of the 3 enabled nodes")
	c.setCopies(1)
	require.Equal(t, []string{"100:2"}, ids(n.awaitReady().publish(message())))
}

func TestUnmarkedBackupWaitsForAHolderOfAllThatItAcknowledged(t *testing.T) {
	c := newCluster(t).withoutCrossChecks()
	c.timing.newcomer = 0
	nodes := c.startNodes(3)
	n, behind, ahead := nodes[0], nodes[1], nodes[2]
	disks := map[string]vfs.FS{"a backup": n.backUp(), "an empty disk": vfs.NewMem()}
	c.commit("the network is in use")
	behind.publish(message())
	behind.stop()
	n.publish(message())
	n.stop()
	ahead.stop()
	behind.start()
	for name, disk := range disks {
		n.disk = disk
		n.start().awaitRefusal("waits for nodes [300]")
		time.Sleep(300 * time.Millisecond)
		require.Error(t, n.notReady(), name)
		n.stop()
	}
	ahead.start()
	require.Equal(t, []string{"100:2"}, ids(n.start().awaitReady().publish(message())))
}

func TestCommitWaitsForTheMessagesAcknowledgedBeforeIt(t *testing.T) {
	c := newCluster(t)
	c.timing.Stall = 0
	nodes, blocked := c.startSlowNodes(3)
	writer, reader := nodes[0], nodes[1]
	stream := reader.subscribe(topicQuery(nil, group))
	blocked[1].Store(true)
	writer.publish(messages(2)...)
	c.commit("later")
	writer.await(envelope.Cursor{0: 1})
	reader.withholds(envelope.Cursor{0: 1})
	c.eventually(func() bool { return reader.running.follower.Stalled() != nil })
	_, err := reader.QueryEnvelopes(t.Context(), &messageapi.QueryEnvelopesRequest{Query: topicQuery(nil, group)})
	requireStatus(t, err, codes.Unavailable, "which messages came before")
	require.Error(t, reader.running.health.unhealthy())

	// The message's own node need not come back.
	writer.stop()
	blocked[1].Store(false)
	require.Equal(t, []string{"100:1", "100:2", "0:1"}, ids(receive(t, stream, 3)))
	require.Len(t, reader.topic(group), 3)
}

func TestEmptyStoreIsNoWitnessUntilItHasRefilled(t *testing.T) {
	c := newCluster(t)
	nodes := c.startNodes(3)
	writer, forgetful, reader := nodes[0], nodes[1], nodes[2]
	reader.stop()
	writer.publish(message())
	c.commit("later")
	writer.stop()
	forgetful.stop()
	forgetful.disk = vfs.NewMem()
	forgetful.start()
	reader.start().withholds(envelope.Cursor{0: 1})
	forgetful.withholds(envelope.Cursor{0: 1})

	writer.start()
	for _, n := range nodes {
		n.await(envelope.Cursor{0: 1})
		require.Equal(t, []string{"100:1", "0:1"}, ids(n.topic(group)))
	}
	c.eventually(func() bool { return !forgetful.running.follower.Refilling() })
}

func TestCommitWaitsForWhatAFormerQuorumAcknowledged(t *testing.T) {
	c := newCluster(t)
	c.setCopies(1)
	nodes := c.startNodes(3)
	writer, others := nodes[0], nodes[1:]
	for _, n := range others {
		n.stop()
	}
	writer.publish(message())
	writer.stop()
	c.setCopies(0)
	c.commit("later")
	for _, n := range others {
		n.start()
	}
	others[0].withholds(envelope.Cursor{0: 1})
	writer.start()
	others[0].await(envelope.Cursor{0: 1})
	require.Equal(t, []string{"100:1", "0:1"}, ids(others[0].topic(group)))
}

func TestFormerQuorumIsForgotten(t *testing.T) {
	c := newCluster(t)
	c.timing.Handover = 0
	c.setCopies(1)
	nodes := c.startNodes(3)
	c.setCopies(0)
	c.eventually(func() bool {
		var quorums []follower.Quorum
		payloads.Must(follower.ReadRecord(t.Context(), nodes[0].running.store, []byte("node/quorums"), &quorums))
		return len(quorums) == 1 && quorums[0].Copies == 2
	})
	nodes[2].stop()
	c.commit("without one")
	nodes[0].await(envelope.Cursor{0: 1})
}

func TestReadOnlyNodeServesACommitAfterWhatItsSourcesServedBeforeIt(t *testing.T) {
	c := newCluster(t)
	writer, slow := c.startNodes(1)[0], new(slowCopies)
	reader := c.newTestNode(0, payloads.Key("nobody"), c.newPort())
	reader.cfg.ReadOnly = true
	reader.wrap = func(s store.Indexed) store.Indexed { slow.Indexed = s; return slow }
	slow.blocked.Store(true)
	stream := reader.start().subscribe(topicQuery(nil, group))
	writer.publish(message())
	c.commit("later")
	reader.withholds(envelope.Cursor{0: 1})
	slow.blocked.Store(false)
	require.Equal(t, []string{"100:1", "0:1"}, ids(receive(t, stream, 2)))
}

func TestMessageWaitsForItsCommitAndWelcomeForTheChain(t *testing.T) {
	c := newCluster(t)
	nodes := c.startNodes(3)
	reader := nodes[2]
	reader.link.cut.Store(true)
	reader.awaitRefusal("not in sync")
	inbox, create := identitytest.Register("alice")
	nodes[0].publish(payloads.Commit(group, nil, nil), identityUpdate(create))
	nodes[0].publish(payloads.Message(group, nil, envelope.Cursor{0: 1}))
	nodes[1].publish(payloads.Welcome(payloads.Installation("a"), []byte("hi")))
	stream := reader.subscribe(topicQuery(nil, group))
	reader.withholds(envelope.Cursor{100: 1})
	reader.withholds(envelope.Cursor{200: 1})
	c.eventually(func() bool { return reader.running.follower.Stalled() != nil }, "it passes off a log that stands still as whole")

	reader.link.cut.Store(false)
	reader.await(envelope.Cursor{200: 1})
	require.Len(t, reader.topic(inboxTopic(inbox.ID)), 1)
	require.Equal(t, []string{"0:1", "100:1"}, ids(receive(t, stream, 2)))
}

func TestDependencyThatNeverComesHoldsUpNeitherCommitsNorItsLogForEver(t *testing.T) {
	c := newCluster(t)
	c.timing.Dependency = time.Second
	liar, n := c.addImpostor(), c.add()
	c.setCopies(2)
	bogus := liar.signAt(1, time.Now(), payloads.Message(group, nil, envelope.Cursor{0: 99}))
	liar.stream(liar.id, bogus)
	liar.hold(bogus)
	n.start().withholds(envelope.Cursor{liar.id: 1})
	c.commit("one")
	n.await(envelope.Cursor{0: 1})
	n.await(envelope.Cursor{liar.id: 1})
}

func TestLogOfASilentNodeIsCopiedFromThePeerThatHasMore(t *testing.T) {
	c := newCluster(t).withoutCrossChecks()
	c.timing.Standstill = 50 * time.Millisecond
	// The originator's stream stays open, and has nothing to say.
	silent, holder, n := c.addImpostor(), c.add(), c.add()
	c.setCopies(0)
	o := silent.sign(1)
	s := holder.open()
	require.NoError(t, s.Append(t.Context(), []store.Envelope{{Originator: silent.id, Sequence: 1, TimeNS: o.TimeNS, Topic: group, Bytes: o.Bytes}}))
	require.NoError(t, s.Close())
	holder.start()
	require.Equal(t, []string{"100:1"}, ids(holder.topic(group)), "a store from before there was a served cursor")
	n.start().await(envelope.Cursor{silent.id: 1})
}

// TestRandomFaultsLoseAndReorderNothing restarts, slows and wipes a minority of
// real nodes while a group talks. Every page that any node serves meanwhile must
// be whole before each of its commits.
func TestRandomFaultsLoseAndReorderNothing(t *testing.T) {
	for seed, count := range []int{3, 5} {
		t.Run(fmt.Sprint(count, " nodes"), func(t *testing.T) {
			c := newCluster(t)
			c.timing.Standstill = 50 * time.Millisecond
			nodes, blocked := c.startSlowNodes(count)
			random := rand.New(rand.NewPCG(uint64(seed), 0))
			var acknowledged []string
			before := map[string]int{} // how many of those came before each commit
			read := func(n *testNode) {
				page, err := n.QueryEnvelopes(t.Context(), &messageapi.QueryEnvelopesRequest{Query: topicQuery(nil, group)})
				if status.Code(err) != codes.Unavailable {
					require.NoError(t, err)
				}
				served := ids(parseAll(page.GetEnvelopes()))
				for i, id := range served {
					require.Subset(t, served[:i], acknowledged[:before[id]], "node %d serves %s too early", n.id, id)
				}
			}
			for range 5 {
				order := random.Perm(count)
				faulty, sound := order[:count/2], order[count/2:]
				for _, i := range faulty {
					blocked[i].Store(true)
				}
				for range 3 {
					depends := envelope.Cursor{0: uint64(len(before))}
					writer := nodes[sound[random.IntN(len(sound))]]
					acknowledged = append(acknowledged, ids(writer.publish(payloads.Message(group, payloads.Random(8), depends)))...)
					commit := envelope.Cursor{0: depends[0] + 1}
					before[commit.String()] = len(acknowledged)
					c.commit(commit.String())
					for _, n := range nodes {
						n.awaitHeld(commit)
					}
					writer.await(commit)
					for _, n := range nodes {
						read(n)
					}
				}
				// Any node but the slow ones may be the only other holder.
				victim := nodes[random.IntN(count)]
				if victim.stop(); random.IntN(2) == 0 {
					victim.disk = vfs.NewMem()
				}
				read(victim.start())
				for _, i := range faulty {
					blocked[i].Store(false)
				}
				for _, n := range nodes {
					read(n)
					n.awaitReady().await(envelope.Cursor{0: uint64(len(before))})
					require.Subset(t, ids(n.topic(group)), acknowledged)
					require.Zero(t, n.faults())
				}
			}
		})
	}
}

func TestSenderOfAMessageThatCommitsOvertookIsShownThoseFirst(t *testing.T) {
	c := newCluster(t)
	c.timing.release = 200 * time.Millisecond
	nodes, blocked := c.startSlowNodes(3)
	origin, reader := nodes[0], nodes[1]
	sdkPage := func(after envelope.Cursor) []string {
		ctx := metadata.AppendToOutgoingContext(t.Context(), "x-libxmtp-version", "1.9.1")
		return ids(parseAll(payloads.Must(reader.QueryEnvelopes(ctx, &messageapi.QueryEnvelopesRequest{Query: topicQuery(after, group), Limit: 100})).Envelopes))
	}
	last := envelope.Cursor{}
	overtake := func(commits int) {
		blocked[1].Store(true)
		blocked[2].Store(true)
		late := payloads.Message(group, payloads.Random(16), envelope.Cursor{0: last[0]})
		requireStatus(t, origin.tryPublish(late), codes.Unavailable, "too few nodes have confirmed")
		for range commits {
			last[0]++
			c.commit(fmt.Sprint("overtaking ", last[0]))
		}
		reader.await(last)
		blocked[1].Store(false)
		blocked[2].Store(false)
		last[100]++
		reader.await(last)
		origin.await(last)
	}
	c.commit("first")
	last[0] = 1
	origin.await(last)

	overtake(2)
	require.Equal(t, []string{"100:1", "0:2", "0:3"}, sdkPage(envelope.Cursor{0: 1}), "everybody can still decrypt it")
	reader.stop()
	stored := reader.open()
	_, err := stored.Get(t.Context(), append([]byte("node/delays/"), group...))
	require.ErrorIs(t, err, store.ErrNotFound, "so nothing is kept of its delay")
	require.NoError(t, stored.Close())
	reader.start().awaitReady()

	overtake(3)
	for range 2 {
		require.Equal(t, []string{"0:4", "0:5", "0:6"}, sdkPage(envelope.Cursor{0: 3, 100: 1}))
		require.Equal(t, []string{"100:2"}, sdkPage(envelope.Cursor{0: 6, 100: 1}))
		require.Contains(t, sdkPage(envelope.Cursor{0: 2, 100: 1}), "100:2", "a reader that cannot be the sender gets all at once")
		require.Len(t, reader.query(topicQuery(envelope.Cursor{0: 3, 100: 1}, group), 100), 4, "so does a client that does not sort")
		reader.stop()
		reader.start().awaitReady()
	}
}
