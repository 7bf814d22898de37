package node

import (
	"bytes"
	"context"
	"encoding/base64"
	"encoding/hex"
	"io"
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"github.com/missive-zone/missive/internal/broadcast"
	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/identity/identitytest"
	"github.com/missive-zone/missive/pkg/topic"
	"github.com/missive-zone/missive/pkg/xmtppb/associations"
	"github.com/missive-zone/missive/pkg/xmtppb/envelopes"
	"github.com/missive-zone/missive/pkg/xmtppb/messageapi"
	"github.com/missive-zone/missive/services/internal/follower"
	"github.com/missive-zone/missive/services/node/store"
	"github.com/missive-zone/missive/testutil/payloads"
)

func identityUpdate(update *associations.IdentityUpdate) []byte {
	return envelope.NewIdentityUpdate(payloads.Must(hex.DecodeString(update.InboxId)), payloads.Must(proto.Marshal(update)))
}

func inboxTopic(id string) topic.Topic {
	return topic.New(topic.Identity, payloads.Must(hex.DecodeString(id)))
}

// post calls a JSON route.
func (n *testNode) post(route string, request proto.Message) (int, []byte) {
	n.Helper()
	response, err := http.Post(n.port.url()+"/mls/v2/"+route, "application/json", bytes.NewReader(payloads.Must(protojson.Marshal(request))))
	require.NoError(n, err)
	defer response.Body.Close()
	return response.StatusCode, payloads.Must(io.ReadAll(response.Body))
}

func TestPublishOriginatesSignedEnvelopesThatAreReadableAtOnce(t *testing.T) {
	n := newCluster(t).startNodes(1)[0]
	installation := payloads.Installation("a")
	sent := [][]byte{message(), payloads.Welcome(installation, []byte("hi")), payloads.KeyPackage(installation, time.Now().Add(day))}
	answers := n.publish(sent...)
	require.Equal(t, []string{"100:1", "100:2", "100:3"}, ids(answers))
	for i, o := range answers {
		require.NoError(t, o.Verify(payloads.PublicKey(n.key)))
		require.NoError(t, o.Validate())
		require.Equal(t, sent[i], o.Payer.Client.Bytes)
		require.EqualValues(t, o.Time().Add(retention).Unix(), o.Expiry)
		require.Equal(t, answers[i:i+1], n.topic(o.Payer.Client.Topic))
	}
}

func TestConcurrentPublishesGetGaplessIDsAndRisingTimestamps(t *testing.T) {
	n := newCluster(t).add()
	// The log ends ahead of the clock, as it does after the clock was set back a little.
	s, ahead := n.open(), time.Now().Add(clockTolerance).UnixNano()
	first := payloads.Originated(n.key, envelope.Header{NodeID: n.id, SequenceID: 1, TimeNS: ahead}, message())
	require.NoError(t, s.Append(t.Context(), []store.Envelope{{Originator: n.id, Sequence: 1, TimeNS: ahead, Topic: group, Bytes: first.Bytes}}))
	require.NoError(t, s.Close())
	n.start().awaitReady()

	var callers errgroup.Group
	for range 50 {
		callers.Go(func() error { return n.tryPublish(messages(4)...) })
	}
	require.NoError(t, callers.Wait())
	log := n.log(n.id)
	require.Len(t, log, 201)
	for i := 1; i < len(log); i++ {
		require.EqualValues(t, i+1, log[i].SequenceID)
		require.Greater(t, log[i].TimeNS, log[i-1].TimeNS)
	}
}

func TestOneBadEnvelopeStoresNothingFromItsBatch(t *testing.T) {
	n := newCluster(t).startNodes(1)[0]
	installation := payloads.Installation("a")
	retopic := func(e *envelopes.PayerEnvelope) {
		e.UnsignedClientEnvelope = bytes.Replace(e.UnsignedClientEnvelope, group, payloads.Group("other"), 1)
	}
	pad := func(e *envelopes.PayerEnvelope) {
		e.UnsignedClientEnvelope = protowire.AppendBytes(protowire.AppendTag(e.UnsignedClientEnvelope, 15, protowire.BytesType), make([]byte, broadcast.MaxKeyPackageBytes))
	}
	padOutside := func(e *envelopes.PayerEnvelope) {
		e.ProtoReflect().SetUnknown(protowire.AppendBytes(protowire.AppendTag(nil, 15, protowire.BytesType), make([]byte, 1024)))
	}
	inbox, _ := identitytest.Register("alice")
	uncreated := inbox.Update(identitytest.Add(identitytest.Wallet("alice"), identitytest.Installation("phone")))
	for name, c := range map[string]struct {
		client []byte
		change func(*envelopes.PayerEnvelope)
		text   string
	}{
		"signature":   {message(), func(e *envelopes.PayerEnvelope) { e.PayerSignature.Bytes[64] = 9 }, "envelope 2: payer: bad signature"},
		"unsigned":    {message(), func(e *envelopes.PayerEnvelope) { e.PayerSignature = nil }, "envelope 2: "},
		"target":      {message(), func(e *envelopes.PayerEnvelope) { e.TargetOriginator = 200 }, "for node 200, not node 100"},
		"topic":       {message(), retopic, "topic does not fit"},
		"retention":   {message(), func(e *envelopes.PayerEnvelope) { e.MessageRetentionDays = 1 }, "invalid retention"},
		"garbage":     {message(), func(e *envelopes.PayerEnvelope) { e.UnsignedClientEnvelope = []byte{0xff} }, "malformed"},
		"key package": {payloads.KeyPackage(installation, time.Now().Add(-day)), nil, "expired"},
		"padding":     {payloads.KeyPackage(installation, time.Now().Add(day)), pad, "a key package of"},
		"payer":       {message(), padOutside, "the payer envelope adds"},
		"size":        {payloads.Message(group, make([]byte, envelope.MaxBytes), nil), nil, "the limit is 4194304"},
		"identity":    {identityUpdate(uncreated), nil, "invalid identity update"},
	} {
		request := n.request(message(), payloads.Commit(group, []byte(name), nil), c.client)
		if c.change != nil {
			c.change(request.PayerEnvelopes[2])
		}
		_, err := n.PublishPayerEnvelopes(t.Context(), request)
		requireStatus(t, err, codes.InvalidArgument, c.text)
	}
	requireStatus(t, n.tryPublish(), codes.InvalidArgument, "from 1 to 1000 envelopes")
	requireStatus(t, n.tryPublish(slices.Repeat(messages(1), maxPublishEnvelopes+1)...), codes.InvalidArgument, "from 1 to 1000 envelopes")

	require.Equal(t, []string{"100:1", "0:1"}, ids(n.publish(message(), payloads.Commit(group, nil, nil))))
}

func TestRepeatedPayerEnvelopeGetsTheFirstResult(t *testing.T) {
	n := newCluster(t).startNodes(1)[0]
	repeated := message()
	var callers errgroup.Group
	for range 20 {
		callers.Go(func() error { return n.tryPublish(repeated) })
	}
	require.NoError(t, callers.Wait())
	n.stop()
	n.start().awaitReady()
	twice := message()
	require.Equal(t, []string{"100:2", "100:1", "100:2"}, ids(n.publish(twice, repeated, twice)))
	require.Len(t, n.log(n.id), 2)
}

func TestDependencyAheadOfTheNodeIsAConflictWithTheCursor(t *testing.T) {
	c := newCluster(t)
	c.timing.dependency = 10 * time.Millisecond
	n := c.startNodes(1)[0]
	n.publish(message())
	for _, ahead := range []envelope.Cursor{{0: 1}, {100: 2}, {100: 1, 900: 1}} {
		request := n.request(message(), payloads.Message(group, nil, ahead))
		_, err := n.PublishPayerEnvelopes(t.Context(), request)
		requireStatus(t, err, codes.Aborted, "envelope 1 depends on "+ahead.String())
		require.Equal(t, envelope.Cursor{100: 1}, envelope.CursorFromProto(status.Convert(err).Details()[0].(*envelopes.Cursor)))

		code, body := n.post("publish-payer-envelopes", request)
		require.Equal(t, http.StatusConflict, code)
		require.Contains(t, string(body), "nodeIdToSequenceId")
	}
	require.Equal(t, []string{"100:2"}, ids(n.publish(payloads.Message(group, nil, envelope.Cursor{100: 1}))))
}

func TestPublishWaitsForADependencyThatIsOnItsWay(t *testing.T) {
	c := newCluster(t)
	c.timing.dependency = patience
	n := c.startNodes(1)[0]
	var caller errgroup.Group
	caller.Go(func() error { return n.tryPublish(payloads.Message(group, nil, envelope.Cursor{0: 1})) })
	c.commit("first")
	require.NoError(t, caller.Wait())
}

func TestStaleCommitIsRefusedOnlyBySetting(t *testing.T) {
	c := newCluster(t)
	lenient, strict := c.add(), c.add()
	strict.cfg.RefuseStaleCommits = true
	c.commit("one")
	c.commit("two")
	lenient.start()
	strict.start().awaitReady()
	lenient.awaitReady()

	stale := payloads.Message(group, nil, envelope.Cursor{0: 1})
	lenient.publish(stale)
	requireStatus(t, strict.tryPublish(stale), codes.Aborted, "the group's latest is 2")
	strict.publish(payloads.Message(group, nil, envelope.Cursor{0: 2}), payloads.Message(payloads.Group("new"), nil, nil))
	lenient.publish(payloads.Commit(group, nil, envelope.Cursor{0: 1}))
}

func TestChainPayloadsAreServedUnderOriginatorsZeroAndOne(t *testing.T) {
	c := newCluster(t)
	nodes := c.startNodes(2)
	n := nodes[0]
	inbox, create := identitytest.Register("alice")
	before := n.publish(message())[0]
	answers := n.publish(payloads.Commit(group, nil, nil), identityUpdate(create), payloads.Proposal(group, nil, nil))
	require.Equal(t, []string{"0:1", "1:1", "0:2"}, ids(answers))
	require.Greater(t, answers[0].TimeNS, before.TimeNS)
	require.Zero(t, answers[1].Expiry)
	require.Equal(t, []string{"100:1", "0:1", "0:2"}, ids(n.topic(group)))

	// A resend after a lost answer must not store the creation twice.
	require.Equal(t, answers[1:2], n.publish(identityUpdate(create)))
	require.Equal(t, answers[1:2], n.topic(inboxTopic(inbox.ID)))

	nodes[1].await(envelope.Cursor{0: 2})
	theirs := nodes[1].log(0)[0]
	require.Equal(t, answers[0].Unsigned, theirs.Unsigned)
	require.Len(t, theirs.TxHash, 32)
	require.NoError(t, answers[0].Verify(payloads.PublicKey(n.key)))
	require.NoError(t, theirs.Verify(payloads.PublicKey(nodes[1].key)))
}

func TestIndexerResumesFromItsDurableCursor(t *testing.T) {
	c := newCluster(t)
	n := c.startNodes(1)[0]
	c.commit("before")
	n.await(envelope.Cursor{0: 1})
	n.stop()
	c.commit("while stopped")
	c.commit("while stopped, again")
	n.start()
	c.commit("while starting")
	n.await(envelope.Cursor{0: 4})
	require.Equal(t, []string{"0:1", "0:2", "0:3", "0:4"}, ids(n.topic(group)))
}

func TestNodeWithoutItsChainAnswers503AndStillServesReads(t *testing.T) {
	c := newCluster(t)
	n := c.startNodes(1)[0]
	n.publish(message())
	awaitHealth := func(want grpc_health_v1.HealthCheckResponse_ServingStatus) {
		c.eventually(func() bool {
			health, err := grpc_health_v1.NewHealthClient(n.conn).Check(context.Background(), &grpc_health_v1.HealthCheckRequest{})
			require.NoError(t, err)
			return health.Status == want
		})
	}
	awaitHealth(grpc_health_v1.HealthCheckResponse_SERVING)
	n.link.cut.Store(true)
	awaitHealth(grpc_health_v1.HealthCheckResponse_NOT_SERVING)
	code, body := n.post("publish-payer-envelopes", n.request(message()))
	require.Equal(t, http.StatusServiceUnavailable, code)
	require.Contains(t, string(body), "cannot reach the chain")

	n.stop()
	n.start()
	requireStatus(t, n.tryPublish(message()), codes.Unavailable, "cannot reach the chain")
	require.Len(t, n.topic(group), 1)
	n.link.cut.Store(false)
	require.Equal(t, []string{"100:2"}, ids(n.awaitReady().publish(message())))
}

func TestNodeRefusesAStoreOrKeyThatIsNotItsOwn(t *testing.T) {
	c := newCluster(t)
	n := c.add()
	right := n.key
	n.key = payloads.Key("stranger")
	require.ErrorContains(t, n.try(), "have the public key "+hex.EncodeToString(payloads.PublicKey(n.key))+" added")
	n.key = right
	n.start().stop()

	n.key = c.add().key
	require.ErrorContains(t, n.try(), "the store is node 100's")
	n.key, n.cfg.Chain.ID = right, "other-1"
	require.ErrorContains(t, n.try(), "holds data of chain hub-1")

	s := n.open()
	require.NoError(t, follower.WriteRecord(t.Context(), s, keyIdentity, identity{Version: recordVersion + 1}))
	require.NoError(t, s.Close())
	require.ErrorIs(t, n.try(), store.ErrNewerFormat)
}

func TestNodeStartsFromRecordsOfVersion1(t *testing.T) {
	n := newCluster(t).add()
	key, s := base64.StdEncoding.EncodeToString(payloads.PublicKey(n.key)), n.open()
	require.NoError(t, s.Write(t.Context(),
		store.Pair{Key: []byte("node/identity"), Value: []byte(`{"version":1,"chain_id":"hub-1","node_id":100,"public_key":"` + key + `"}`)},
		store.Pair{Key: []byte("node/registry"), Value: []byte(`[{"id":100,"public_key":"` + key + `","url":"` + n.port.url() + `","enabled":true}]`)},
	))
	require.NoError(t, s.Close())
	n.link.cut.Store(true)
	n.start()
	require.EqualValues(t, 100, n.running.id)
	require.Equal(t, []follower.Member{{ID: 100, PublicKey: payloads.PublicKey(n.key), URL: n.port.url(), Enabled: true}}, n.running.directory.All())
}

func TestNewerServiceNamesAndJSONRoutesServeTheSameData(t *testing.T) {
	n := newCluster(t).startNodes(1)[0]
	published, err := messageapi.NewPublishApiClient(n.conn).PublishPayerEnvelopes(t.Context(), n.request(message()))
	require.NoError(t, err)
	request := &messageapi.QueryEnvelopesRequest{Query: topicQuery(nil, group)}
	queried, err := messageapi.NewQueryApiClient(n.conn).QueryEnvelopes(t.Context(), request)
	require.NoError(t, err)
	require.Equal(t, parseAll(published.OriginatorEnvelopes), parseAll(queried.Envelopes))

	code, body := n.post("query-envelopes", request)
	require.Equal(t, http.StatusOK, code)
	require.JSONEq(t, protojson.Format(queried), string(body))
	for route, request := range map[string]proto.Message{
		"publish-payer-envelopes":   n.request(message()),
		"get-inbox-ids":             &messageapi.GetInboxIdsRequest{},
		"get-newest-envelope":       &messageapi.GetNewestEnvelopeRequest{},
		"query-misbehavior-reports": &messageapi.QueryMisbehaviorReportsRequest{},
	} {
		code, body := n.post(route, request)
		require.Equal(t, http.StatusOK, code, "%s: %s", route, body)
	}
	for route, request := range map[string]proto.Message{
		"subscribe-envelopes":       &messageapi.SubscribeEnvelopesRequest{},
		"submit-misbehavior-report": &messageapi.SubmitMisbehaviorReportRequest{},
	} {
		code, body := n.post(route, request)
		require.Equal(t, http.StatusBadRequest, code, "%s: %s", route, body)
	}
}
