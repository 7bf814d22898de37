package node

import (
	"context"
	"crypto/ecdsa"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/misbehavior"
	"github.com/missive-zone/missive/pkg/xmtppb/envelopes"
	"github.com/missive-zone/missive/pkg/xmtppb/messageapi"
	"github.com/missive-zone/missive/pkg/xmtppb/metadataapi"
	"github.com/missive-zone/missive/services/node/store"
	"github.com/missive-zone/missive/testutil/payloads"
)

// impostor is a registered node that streams and answers whatever a test gives it.
type impostor struct {
	messageapi.UnimplementedReplicationApiServer
	metadataapi.UnimplementedMetadataApiServer
	id   uint32
	key  *ecdsa.PrivateKey
	port *port

	mu sync.Mutex
	// streamed goes to subscribers, by the log that they ask for, and held answers queries.
	streamed map[uint32][]*envelope.Originator
	held     []*envelope.Originator
	// arriving is held once the next cursor has been given.
	arriving []*envelope.Originator
	open     map[uint32]int
	tokens   []string
	delay    time.Duration
	failure  error
	// repeats has a stream send the same again and again.
	repeats bool
}

// addImpostor also has one copy count as enough, since an impostor keeps none.
func (c *cluster) addImpostor() *impostor {
	c.setCopies(1)
	id, key, p := c.register()
	i := &impostor{id: id, key: key, port: p, streamed: map[uint32][]*envelope.Originator{}, open: map[uint32]int{}}
	server := grpc.NewServer()
	messageapi.RegisterReplicationApiServer(server, i)
	metadataapi.RegisterMetadataApiServer(server, i)
	listener := p.lease()
	go func() { _ = server.Serve(listener) }()
	c.Cleanup(server.Stop)
	return i
}

func (i *impostor) with(change func()) {
	i.mu.Lock()
	defer i.mu.Unlock()
	change()
}

func (i *impostor) stream(log uint32, all ...*envelope.Originator) {
	i.with(func() { i.streamed[log] = append(i.streamed[log], all...) })
}

func (i *impostor) hold(all ...*envelope.Originator) {
	i.with(func() { i.held = append(i.held, all...) })
}

func (i *impostor) subscriptions(log uint32) (count int) {
	i.with(func() { count = i.open[log] })
	return count
}

// sign returns a new message, stamped a little after those with lower ids.
func (i *impostor) sign(sequence uint64) *envelope.Originator {
	return i.signAt(sequence, time.Now().Truncate(time.Hour).Add(time.Duration(sequence)-time.Hour), message())
}

func (i *impostor) signAt(sequence uint64, at time.Time, client []byte) *envelope.Originator {
	return payloads.Originated(i.key, envelope.Header{NodeID: i.id, SequenceID: sequence, TimeNS: at.UnixNano()}, client)
}

func protos(all []*envelope.Originator) (messages []*envelopes.OriginatorEnvelope) {
	for _, o := range all {
		messages = append(messages, o.Proto())
	}
	return messages
}

func (i *impostor) SubscribeEnvelopes(r *messageapi.SubscribeEnvelopesRequest, stream grpc.ServerStreamingServer[messageapi.SubscribeEnvelopesResponse]) (err error) {
	log := r.Query.OriginatorNodeIds[0]
	i.with(func() {
		i.open[log]++
		i.tokens, err = metadata.ValueFromIncomingContext(stream.Context(), tokenHeader), i.failure
	})
	defer i.with(func() { i.open[log]-- })
	for sent := 0; err == nil; time.Sleep(20 * time.Millisecond) {
		var next []*envelope.Originator
		i.with(func() {
			if i.repeats {
				sent = 0
			}
			next = i.streamed[log][sent:]
		})
		sent, err = sent+len(next), stream.Send(&messageapi.SubscribeEnvelopesResponse{Envelopes: protos(next)})
	}
	return err
}

func (i *impostor) QueryEnvelopes(_ context.Context, r *messageapi.QueryEnvelopesRequest) (*messageapi.QueryEnvelopesResponse, error) {
	i.mu.Lock()
	defer i.mu.Unlock()
	return &messageapi.QueryEnvelopesResponse{Envelopes: protos(slices.DeleteFunc(slices.Clone(i.held), func(o *envelope.Originator) bool {
		return o.NodeID != r.Query.OriginatorNodeIds[0] || o.SequenceID <= r.Query.LastSeen.NodeIdToSequenceId[o.NodeID]
	}))}, nil
}

func (i *impostor) GetSyncCursor(context.Context, *metadataapi.GetSyncCursorRequest) (*metadataapi.GetSyncCursorResponse, error) {
	cursor, delay := envelope.Cursor{}, time.Duration(0)
	i.with(func() {
		for _, o := range i.held {
			cursor.Advance(o.NodeID, o.SequenceID)
		}
		delay, i.held, i.arriving = i.delay, append(i.held, i.arriving...), nil
	})
	time.Sleep(delay)
	return &metadataapi.GetSyncCursorResponse{LatestSync: cursor.Proto()}, nil
}

func evidence(r *misbehavior.Report) []string { return ids(parseAll(r.GetSafety().GetEnvelopes())) }

func (n *testNode) gaps() int {
	return len(payloads.Must(n.running.store.Scan(n.Context(), prefixGaps, store.PrefixEnd(prefixGaps), 100)))
}

func TestNodeReportsPeersThatAreUnresponsiveSlowOrFailing(t *testing.T) {
	c := newCluster(t)
	c.timing.Unresponsive, c.timing.Slow = time.Second, 20*time.Millisecond
	absent, _, _ := c.register()
	slow, failing := c.addImpostor(), c.addImpostor()
	slow.with(func() { slow.delay = 50 * time.Millisecond })
	failing.with(func() { failing.failure = status.Error(codes.Internal, "no") })
	n := c.add().start()

	require.Equal(t, []uint32{absent}, n.awaitReport(misbehavior.Unresponsive, absent).GetLiveness().GetSubscribe().GetQuery().GetOriginatorNodeIds())
	require.GreaterOrEqual(t, time.Duration(n.awaitReport(misbehavior.Slow, slow.id).GetLiveness().ResponseTimeNs), 50*time.Millisecond)
	n.awaitReport(misbehavior.FailedRequest, failing.id)
	failing.with(func() {
		require.NoError(t, tokenFault(failing.tokens[0][len("Bearer "):], failing.id, n.running.directory.All(), time.Now()))
	})
}

func TestGapIsReportedRecordedAndRefetched(t *testing.T) {
	c := newCluster(t)
	origin, witness := c.addImpostor(), c.addImpostor()
	first, withheld, third := origin.sign(1), origin.sign(2), origin.sign(3)
	origin.stream(origin.id, first, third)
	n := c.add().start()
	require.Equal(t, []string{"100:1", "100:3"}, evidence(n.awaitReport(misbehavior.OutOfOrder, origin.id)))
	n.await(envelope.Cursor{100: 3})
	require.Equal(t, 1, n.gaps())

	n.stop()
	witness.hold(withheld)
	n.start()
	c.eventually(func() bool { return n.gaps() == 0 })
	require.Equal(t, []string{"100:1", "100:2", "100:3"}, ids(n.topic(group)))
}

func TestRelayCannotHideAnEnvelopeFromSubscribers(t *testing.T) {
	c := newCluster(t).withoutCrossChecks()
	id, key, _ := c.register()
	origin, censor, witness := &impostor{id: id, key: key}, c.addImpostor(), c.addImpostor()
	log := []*envelope.Originator{origin.sign(1), origin.sign(2), origin.sign(3)}
	witness.hold(log...)
	n := c.add().start()
	c.eventually(func() bool { return witness.subscriptions(witness.id) > 0 })
	stream := n.subscribe(topicQuery(nil, group))
	censor.stream(origin.id, log[0], log[2])
	require.Equal(t, ids(log), ids(receive(t, stream, 3)))
	require.Zero(t, n.faults())
}

func TestLogWithheldFromOneNodeIsFoundByAudit(t *testing.T) {
	c := newCluster(t)
	origin, witness := c.addImpostor(), c.addImpostor()
	witness.hold(origin.sign(1), origin.sign(2))
	c.add().start().await(envelope.Cursor{origin.id: 2})
}

func TestBadTimestampsAndLateStartsAreReportedAndStored(t *testing.T) {
	c := newCluster(t)
	backwards, future, late := c.addImpostor(), c.addImpostor(), c.addImpostor()
	now := time.Now()
	backwards.stream(backwards.id, backwards.signAt(1, now, message()), backwards.signAt(2, now.Add(-time.Second), message()))
	future.stream(future.id, future.signAt(1, now.Add(time.Hour), message()))
	late.stream(late.id, late.sign(7))
	n := c.add().start()
	require.Equal(t, []string{"100:1", "100:2"}, evidence(n.awaitReport(misbehavior.OutOfOrder, backwards.id)))
	require.Equal(t, []string{"200:1"}, evidence(n.awaitReport(misbehavior.OutOfOrder, future.id)))
	require.Equal(t, []string{"300:7"}, evidence(n.awaitReport(misbehavior.OutOfOrder, late.id)))
	n.await(envelope.Cursor{100: 2, 200: 1, 300: 7})
	require.Equal(t, []string{"300:7", "100:1", "100:2", "200:1"}, ids(n.topic(group)))
}

func TestEquivocationIsFoundInAStreamAndBetweenPeers(t *testing.T) {
	c := newCluster(t)
	brazen, sly, witness := c.addImpostor(), c.addImpostor(), c.addImpostor()
	kept := brazen.sign(1)
	brazen.stream(brazen.id, kept, brazen.sign(1))
	sly.stream(sly.id, sly.sign(1))
	n := c.add().start()
	n.await(envelope.Cursor{sly.id: 1})
	witness.hold(sly.sign(1))

	require.Equal(t, []string{"100:1", "100:1"}, evidence(n.awaitReport(misbehavior.DuplicateSequenceID, brazen.id)))
	require.Equal(t, []string{"200:1", "200:1"}, evidence(n.awaitReport(misbehavior.DuplicateSequenceID, sly.id)))
	require.Equal(t, kept.Bytes, n.log(brazen.id)[0].Bytes)
}

func TestInvalidPayloadsAreReportedAndKeptOffTheirTopic(t *testing.T) {
	c := newCluster(t)
	thief, garbler, prophet := c.addImpostor(), c.addImpostor(), c.addImpostor()
	originate := func(i *impostor, payer []byte) {
		h := envelope.Header{NodeID: i.id, SequenceID: 1, TimeNS: time.Now().UnixNano()}
		i.stream(i.id, payloads.Must(envelope.ParseHeader(payloads.Must(envelope.Originate(i.key, h, payer)))))
	}
	// Originating what a payer signed for another node would charge that payer twice.
	originate(thief, payloads.Paid(payerKey, garbler.id, message()))
	originate(garbler, []byte{0xff})
	originate(prophet, payloads.Paid(payerKey, prophet.id, payloads.Message(payloads.Group("other"), nil, envelope.Cursor{prophet.id: 1})))
	n := c.add().start()
	n.awaitReport(misbehavior.InvalidPayload, thief.id)
	n.awaitReport(misbehavior.InvalidPayload, garbler.id)
	n.awaitReport(misbehavior.CausalOrdering, prophet.id)

	n.await(envelope.Cursor{thief.id: 1, garbler.id: 1})
	require.Empty(t, n.topic(group))
	row, found, err := n.running.follower.Logs.Entry(t.Context(), thief.id, 1)
	require.NoError(t, err)
	require.True(t, found)
	require.Empty(t, row.Payer)
}

func TestEnvelopeNotSignedByItsOriginatorIsNeverStored(t *testing.T) {
	c := newCluster(t)
	c.timing.Unresponsive = time.Second
	origin := c.addImpostor()
	forger := &impostor{id: origin.id, key: payloads.Key("forger")}
	origin.stream(origin.id, origin.sign(1), forger.sign(2), origin.sign(3))
	n := c.add().start()
	n.awaitReport(misbehavior.FailedRequest, origin.id)
	n.await(envelope.Cursor{origin.id: 1})
	require.Equal(t, []string{"100:1"}, ids(n.log(origin.id)))
	require.Zero(t, n.faults())
}
