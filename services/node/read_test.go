package node

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/identity/identitytest"
	"github.com/missive-zone/missive/pkg/topic"
	"github.com/missive-zone/missive/pkg/xmtppb/associations"
	"github.com/missive-zone/missive/pkg/xmtppb/envelopes"
	"github.com/missive-zone/missive/pkg/xmtppb/messageapi"
	"github.com/missive-zone/missive/pkg/xmtppb/metadataapi"
	"github.com/missive-zone/missive/services/internal/follower"
	"github.com/missive-zone/missive/services/internal/readapi"
	"github.com/missive-zone/missive/services/node/store"
	"github.com/missive-zone/missive/testutil/payloads"
)

const (
	started  = messageapi.SubscribeTopicsResponse_SUBSCRIPTION_STATUS_STARTED
	caughtUp = messageapi.SubscribeTopicsResponse_SUBSCRIPTION_STATUS_CATCHUP_COMPLETE
	waiting  = messageapi.SubscribeTopicsResponse_SUBSCRIPTION_STATUS_WAITING
)

type envelopeStream = grpc.ServerStreamingClient[messageapi.SubscribeEnvelopesResponse]

// subscribe returns once the opening frame has come.
func (n *testNode) subscribe(q *messageapi.EnvelopesQuery) envelopeStream {
	n.Helper()
	stream, err := n.SubscribeEnvelopes(n.Context(), &messageapi.SubscribeEnvelopesRequest{Query: q})
	require.NoError(n, err)
	first, err := stream.Recv()
	require.NoError(n, err)
	require.Empty(n, first.Envelopes)
	return stream
}

func receive(t *testing.T, stream envelopeStream, count int) (all []*envelope.Originator) {
	t.Helper()
	for len(all) < count {
		frame, err := stream.Recv()
		require.NoError(t, err)
		all = append(all, parseAll(frame.Envelopes)...)
	}
	return all
}

// fill stores copies of one envelope's bytes as a log, which spares signing them.
func (n *testNode) fill(originator uint32, count int, t topic.Topic, client []byte) {
	wire := payloads.Originated(n.key, envelope.Header{NodeID: 900, SequenceID: 1}, client).Bytes
	rows := make([]store.Envelope, count)
	for i := range rows {
		rows[i] = store.Envelope{Originator: originator, Sequence: uint64(i + 1), TimeNS: int64(i), Topic: t, Bytes: wire}
	}
	require.NoError(n, n.running.store.Append(n.Context(), rows))
	n.await(follower.EndOf(rows))
}

func TestLateNodeCutsPagesInCausalOrder(t *testing.T) {
	c := newCluster(t)
	early := c.startNodes(1)[0]
	early.publish(messages(150)...)
	for i := range 5 {
		c.commit(fmt.Sprint(i))
	}
	// The late node stores the commits before the messages that preceded them.
	early.stop()
	late := c.add().start()
	late.awaitHeld(envelope.Cursor{0: 5})
	early.start()
	late.await(envelope.Cursor{0: 5, 100: 150})

	first := late.query(topicQuery(nil, group), 100)
	require.Equal(t, ids(early.log(100)[:100]), ids(first))
	second := ids(late.query(topicQuery(envelope.Cursor{100: 100}, group), 100))
	require.Equal(t, []string{"100:150", "0:1", "0:2", "0:3", "0:4", "0:5"}, second[49:])
}

func TestQueriesAndTheirLimits(t *testing.T) {
	n := newCluster(t).startNodes(1)[0]
	other := payloads.Group("other")
	n.publish(message(), payloads.Message(other, nil, nil), message())
	require.Equal(t, []string{"100:2", "100:3"}, ids(n.query(topicQuery(envelope.Cursor{100: 1, 10: 7}, group, other, group), 0)))
	require.Equal(t, []string{"100:1"}, ids(n.query(&messageapi.EnvelopesQuery{OriginatorNodeIds: []uint32{100, 100, 7}}, 1)))
	require.Empty(t, n.query(nil, 0))

	huge := envelope.Cursor{}
	for i := range uint32(readapi.MaxCursorEntries + 1) {
		huge[i] = 1
	}
	for text, q := range map[string]*messageapi.EnvelopesQuery{
		"not both":               {Topics: [][]byte{group}, OriginatorNodeIds: []uint32{100}},
		"names 10001 topics":     {Topics: slices.Repeat([][]byte{group}, readapi.MaxSelectors+1)},
		"names 10001 originator": {OriginatorNodeIds: make([]uint32, readapi.MaxSelectors+1)},
		"topic 1 has 129 bytes":  topicQuery(nil, group, make([]byte, 129)),
		"topic 0 has 0 bytes":    topicQuery(nil, nil),
		"a cursor names 1025":    topicQuery(huge, group),
	} {
		_, err := n.QueryEnvelopes(t.Context(), &messageapi.QueryEnvelopesRequest{Query: q})
		requireStatus(t, err, codes.InvalidArgument, text)
	}

	// The XMTP SDK never asks for a second page of identity updates.
	inbox, busy := topic.New(topic.Identity, make([]byte, 32)), payloads.Group("busy")
	n.fill(800, 1500, inbox, message())
	n.fill(900, 1500, busy, message())
	require.Len(t, n.topic(inbox), 1500)
	require.Len(t, n.topic(busy), readapi.MaxPageRows)
	require.Len(t, n.query(topicQuery(nil, busy), 5000), readapi.MaxPageRows)
}

func TestPagesAndFramesAreCutByBytes(t *testing.T) {
	n := newCluster(t).startNodes(1)[0]
	n.fill(900, 9, group, payloads.Message(group, make([]byte, 3<<20), nil))
	require.Len(t, n.topic(group), 5)
	stream := n.subscribe(topicQuery(envelope.Cursor{}, group))
	for range 9 {
		require.Len(t, receive(t, stream, 1), 1)
	}
	_, err := n.GetNewestEnvelope(t.Context(), &messageapi.GetNewestEnvelopeRequest{Topics: slices.Repeat([][]byte{group}, 9)})
	requireStatus(t, err, codes.ResourceExhausted, "ask for fewer topics")
}

func TestNewestEnvelopeAnswersByPosition(t *testing.T) {
	nodes := newCluster(t).startNodes(2)
	installation := payloads.Installation("a")
	nodes[1].publish(payloads.KeyPackage(installation, time.Now().Add(day)))
	rotated := nodes[0].publish(payloads.KeyPackage(installation, time.Now().Add(2*day)))[0]
	for _, n := range nodes {
		n.await(envelope.Cursor{100: 1, 200: 1})
		response, err := n.GetNewestEnvelope(t.Context(), &messageapi.GetNewestEnvelopeRequest{Topics: [][]byte{group, rotated.Payer.Client.Topic, group}})
		require.NoError(t, err)
		require.Len(t, response.Results, 3)
		require.Nil(t, response.Results[0].OriginatorEnvelope)
		require.Equal(t, rotated.Unsigned, response.Results[1].OriginatorEnvelope.UnsignedOriginatorEnvelope)
		require.Nil(t, response.Results[2].OriginatorEnvelope)
	}
}

func TestNewestOfAGroupIsTheLastReleased(t *testing.T) {
	c := newCluster(t)
	quick, slow, now := c.addImpostor(), c.addImpostor(), time.Now()
	n := c.add().start()
	send := func(from *impostor, sequence uint64, age time.Duration) {
		from.stream(from.id, from.signAt(sequence, now.Add(-age), message()))
		n.await(envelope.Cursor{from.id: sequence})
	}
	newest := func() []string {
		response := payloads.Must(n.GetNewestEnvelope(t.Context(), &messageapi.GetNewestEnvelopeRequest{Topics: [][]byte{group}}))
		return ids(parseAll([]*envelopes.OriginatorEnvelope{response.Results[0].OriginatorEnvelope}))
	}
	send(quick, 1, 5*time.Second)
	// A client that has synced by now would not sync again if the newest stayed the same.
	send(slow, 1, 6*time.Second)
	require.Equal(t, []string{"200:1"}, newest())
	n.stop()
	n.start()
	require.Equal(t, []string{"200:1"}, newest())
	send(quick, 2, 4*time.Second)
	require.Equal(t, []string{"100:2"}, newest())
}

func TestTheSDKIsServedMoreThanThePageThatItAsksFor(t *testing.T) {
	n := newCluster(t).startNodes(1)[0]
	n.fill(900, 1500, group, message())
	request := &messageapi.QueryEnvelopesRequest{Query: topicQuery(nil, group), Limit: 100}
	require.Len(t, payloads.Must(n.QueryEnvelopes(t.Context(), request)).Envelopes, 100)
	require.Len(t, payloads.Must(n.QueryEnvelopes(metadata.AppendToOutgoingContext(t.Context(), "x-libxmtp-version", "1.9.1"), request)).Envelopes, 1500)
}

func TestInboxIDsEchoEachIdentifier(t *testing.T) {
	n := newCluster(t).startNodes(1)[0]
	inbox, create := identitytest.Register("alice")
	n.publish(identityUpdate(create))
	const kind = associations.IdentifierKind_IDENTIFIER_KIND_ETHEREUM
	request := &messageapi.GetInboxIdsRequest{Requests: []*messageapi.GetInboxIdsRequest_Request{
		{Identifier: identitytest.Wallet("bob").Value}, {Identifier: identitytest.Wallet("alice").Value, IdentifierKind: kind}, {Identifier: "nonsense"},
	}}
	response, err := n.GetInboxIds(t.Context(), request)
	require.NoError(t, err)
	require.Len(t, response.Responses, 3)
	for i, answer := range response.Responses {
		require.Equal(t, request.Requests[i].Identifier, answer.Identifier)
		require.Equal(t, request.Requests[i].IdentifierKind, answer.IdentifierKind)
		require.Equal(t, i == 1, answer.InboxId != nil)
	}
	require.Equal(t, inbox.ID, response.Responses[1].GetInboxId())
}

func TestSubscriptionReplaysOnlyWithACursor(t *testing.T) {
	c := newCluster(t)
	n := c.startNodes(1)[0]
	n.publish(messages(2)...)
	fresh := payloads.Group("fresh")
	liveOnly, onFresh := n.subscribe(topicQuery(nil, group)), n.subscribe(topicQuery(envelope.Cursor{}, fresh))
	replayed := n.subscribe(topicQuery(envelope.Cursor{}, group))
	// Originators 10 and 11 are unknown here, and the cursor is ahead of the node.
	resumed := n.subscribe(topicQuery(envelope.Cursor{10: 5, 11: 9, 100: 3}, group))
	n.publish(message(), message(), payloads.Message(fresh, nil, nil))
	c.commit("live")

	require.Equal(t, []string{"100:3", "100:4", "0:1"}, ids(receive(t, liveOnly, 3)))
	require.Equal(t, []string{"100:5"}, ids(receive(t, onFresh, 1)))
	require.Equal(t, []string{"100:1", "100:2", "100:3", "100:4", "0:1"}, ids(receive(t, replayed, 5)))
	require.Equal(t, []string{"100:4", "0:1"}, ids(receive(t, resumed, 2)))
}

func TestSubscribeTopicsKeepsACursorForEachTopic(t *testing.T) {
	c := newCluster(t)
	c.timing.heartbeat = 50 * time.Millisecond
	n := c.startNodes(1)[0]
	other := payloads.Group("other")
	n.publish(message(), payloads.Message(other, nil, nil), message())
	stream, err := messageapi.NewQueryApiClient(n.conn).SubscribeTopics(t.Context(), &messageapi.SubscribeTopicsRequest{
		Filters: []*messageapi.SubscribeTopicsRequest_TopicFilter{
			{Topic: group, LastSeen: envelope.Cursor{100: 4}.Proto()}, {Topic: other, LastSeen: envelope.Cursor{100: 9}.Proto()}, {Topic: other},
		},
	})
	require.NoError(t, err)
	header, err := stream.Header()
	require.NoError(t, err)
	require.Empty(t, header.Get("grpc-encoding"))
	var seen []string
	readUntil := func(last string) {
		for got := ""; got != last; {
			frame, err := stream.Recv()
			require.NoError(t, err)
			if got = fmt.Sprint(ids(parseAll(frame.GetEnvelopes().GetEnvelopes()))); frame.GetStatusUpdate() != nil {
				got = frame.GetStatusUpdate().Status.String()
			}
			if got != waiting.String() {
				seen = append(seen, got)
			}
		}
	}
	readUntil(caughtUp.String())
	readUntil(waiting.String())
	n.publish(messages(2)...)
	readUntil("[100:5]")
	require.Equal(t, []string{started.String(), "[100:2]", caughtUp.String(), "[100:5]"}, seen)
}

func TestSubscribeOriginatorsAndTheSyncCursorFollowALog(t *testing.T) {
	n := newCluster(t).startNodes(1)[0]
	n.publish(message())
	cursors, err := metadataapi.NewMetadataApiClient(n.conn).SubscribeSyncCursor(t.Context(), &metadataapi.GetSyncCursorRequest{})
	require.NoError(t, err)
	logs, err := n.SubscribeOriginators(t.Context(), &messageapi.SubscribeOriginatorsRequest{
		Filter: &messageapi.SubscribeOriginatorsRequest_OriginatorFilter{OriginatorNodeIds: []uint32{100}},
	})
	require.NoError(t, err)
	n.publish(message())
	for reached := uint64(0); reached < 2; {
		reached = envelope.CursorFromProto(payloads.Must(cursors.Recv()).LatestSync)[100]
		require.NotZero(t, reached)
	}
	var all []*envelope.Originator
	for len(all) < 2 {
		all = append(all, parseAll(payloads.Must(logs.Recv()).GetEnvelopes().GetEnvelopes())...)
	}
	require.Equal(t, n.log(100), all)
}

func TestSyncCursorWithAPauseBringsItsLastMove(t *testing.T) {
	n := newCluster(t).startNodes(1)[0]
	api := metadataapi.NewMetadataApiClient(n.conn)
	cursors := payloads.Must(api.SubscribeSyncCursor(follower.WithPause(t.Context(), time.Second), &metadataapi.GetSyncCursorRequest{}))
	for range 3 {
		n.publish(message())
	}
	for reached := uint64(0); reached < 3; {
		reached = envelope.CursorFromProto(payloads.Must(cursors.Recv()).LatestSync)[100]
	}
	_, err := payloads.Must(api.SubscribeSyncCursor(follower.WithPause(t.Context(), time.Hour), &metadataapi.GetSyncCursorRequest{})).Recv()
	require.ErrorContains(t, err, "missive-pause must be a time from 0s to 1s")
}

func TestSubscriberThatFallsBehindAndCatchesUpSeesEachEnvelopeOnce(t *testing.T) {
	n := newCluster(t).startNodes(1)[0]
	const rounds, perRound = 30, 50
	large := func() (all [][]byte) {
		for range perRound {
			all = append(all, payloads.Message(group, payloads.Random(8<<10), nil))
		}
		return all
	}
	stream := n.subscribe(topicQuery(envelope.Cursor{}, group))
	// Unread, this is more than the stream's window and the subscriber's queue together.
	for range rounds / 3 * 2 {
		n.publish(large()...)
	}
	var live errgroup.Group
	live.Go(func() (err error) {
		for i := 0; i < rounds/3 && err == nil; i++ {
			err = n.tryPublish(large()...)
		}
		return err
	})
	for i, o := range receive(t, stream, rounds*perRound) {
		require.EqualValues(t, i+1, o.SequenceID)
	}
	require.NoError(t, live.Wait())
	n.eventually(func() bool { return n.running.follower.ForClients.Load().QueuedBytes == 0 })
}

func TestSlowSubscriberIsCutOffAndDelaysNobody(t *testing.T) {
	c := newCluster(t)
	n := c.add()
	n.cfg.Limits.StallTimeout = 5 * time.Second
	n.start().awaitReady()
	slow, quick := n.subscribe(topicQuery(nil, group)), n.subscribe(topicQuery(nil, group))
	for range 8 {
		n.publish(payloads.Message(group, payloads.Random(1<<20), nil))
		require.Len(t, receive(t, quick, 1), 1)
	}
	c.eventually(func() bool { return n.running.follower.ForClients.Load().Subscriptions == 1 })
	var err error
	for err == nil {
		_, err = slow.Recv()
	}
	requireStatus(t, err, codes.ResourceExhausted, "subscribe again from your cursor")
	n.publish(message())
	require.Equal(t, []string{"100:9"}, ids(receive(t, quick, 1)))
}
