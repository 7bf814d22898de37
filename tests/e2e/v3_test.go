package e2e

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"encoding/binary"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/client/messaging"
	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/identity/identitytest"
	"github.com/missive-zone/missive/pkg/mls"
	"github.com/missive-zone/missive/pkg/topic"
	"github.com/missive-zone/missive/pkg/xmtppb/envelopes"
	"github.com/missive-zone/missive/pkg/xmtppb/identityapi"
	"github.com/missive-zone/missive/pkg/xmtppb/messageapi"
	"github.com/missive-zone/missive/pkg/xmtppb/mlsapi"
	"github.com/missive-zone/missive/pkg/xmtppb/pushapi"
	"github.com/missive-zone/missive/services/gateway"
	"github.com/missive-zone/missive/testutil/livenet"
	"github.com/missive-zone/missive/testutil/payloads"
	"github.com/missive-zone/missive/testutil/testpg"
)

const pushToken = "a-push-server's-token"

// v3Client calls one gateway.
type v3Client struct {
	mlsapi.MlsApiClient
	identityapi.IdentityApiClient
	conn *grpc.ClientConn
}

// dialV3 returns once the gateway serves reads.
func (n chatNetwork) dialV3(t *testing.T, url string) v3Client {
	conn := n.dial(t, url)
	c := v3Client{mlsapi.NewMlsApiClient(conn), identityapi.NewIdentityApiClient(conn), conn}
	livenet.Eventually(t, func(ctx context.Context) error {
		return errorOf(c.FetchKeyPackages(ctx, &mlsapi.FetchKeyPackagesRequest{}))
	})
	return c
}

func errorOf[T any](_ T, err error) error { return err }

func patiently(t *testing.T, headers ...string) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), livenet.Patience)
	t.Cleanup(cancel)
	return metadata.AppendToOutgoingContext(ctx, headers...)
}

func asSDK(t *testing.T) context.Context { return patiently(t, "x-libxmtp-version", "1.9.1") }

func groupInput(data []byte) *mlsapi.GroupMessageInput {
	return &mlsapi.GroupMessageInput{Version: &mlsapi.GroupMessageInput_V1_{V1: &mlsapi.GroupMessageInput_V1{Data: data, SenderHmac: []byte("hmac"), ShouldPush: true}}}
}

// send takes a text that begins with C for a commit, and with P for a proposal.
func (c v3Client) send(t *testing.T, group topic.Topic, texts ...string) {
	t.Helper()
	request := &mlsapi.SendGroupMessagesRequest{}
	for _, text := range texts {
		kind := max(map[byte]mls.ContentType{'C': mls.Commit, 'P': mls.Proposal}[text[0]], mls.Application)
		request.Messages = append(request.Messages, groupInput(mls.Message{GroupID: group.ID(), ContentType: kind, Ciphertext: []byte(text)}.Frame()))
	}
	require.NoError(t, errorOf(c.SendGroupMessages(patiently(t), request)))
}

func ascending(cursor uint64) *mlsapi.PagingInfo {
	return &mlsapi.PagingInfo{Direction: mlsapi.SortDirection_SORT_DIRECTION_ASCENDING, Limit: 100, IdCursor: cursor}
}

// sync pages as the SDK does.
func (c v3Client) sync(t *testing.T, group topic.Topic, cursor uint64) (all []*mlsapi.GroupMessage) {
	t.Helper()
	for {
		res, err := c.QueryGroupMessages(asSDK(t), &mlsapi.QueryGroupMessagesRequest{GroupId: group.ID(), PagingInfo: ascending(cursor)})
		require.NoError(t, err)
		count := len(res.Messages)
		all = append(all, slices.DeleteFunc(res.Messages, func(m *mlsapi.GroupMessage) bool { return m.Version == nil })...)
		if cursor = res.PagingInfo.IdCursor; count < 100 || cursor == 0 {
			return all
		}
	}
}

func (c v3Client) subscribe(t *testing.T, group topic.Topic, cursor uint64) grpc.ServerStreamingClient[mlsapi.GroupMessage] {
	stream := payloads.Must(c.SubscribeGroupMessages(patiently(t), &mlsapi.SubscribeGroupMessagesRequest{
		Filters: []*mlsapi.SubscribeGroupMessagesRequest_Filter{{GroupId: group.ID(), IdCursor: cursor}},
	}))
	require.NoError(t, errorOf(stream.Header()))
	return stream
}

func take[M any](t *testing.T, stream grpc.ServerStreamingClient[M], count int) (all []*M) {
	t.Helper()
	for range count {
		m, err := stream.Recv()
		require.NoError(t, err)
		all = append(all, m)
	}
	return all
}

func textsIn(messages []*mlsapi.GroupMessage) (texts []string) {
	for _, m := range messages {
		texts = append(texts, string(payloads.Must(mls.ParseMessage(m.GetV1().GetData())).Ciphertext))
	}
	return texts
}

func idsIn(messages []*mlsapi.GroupMessage) (ids [][2]uint64) {
	for _, m := range messages {
		ids = append(ids, [2]uint64{m.GetV1().GetId(), m.GetV1().GetCreatedNs()})
	}
	return ids
}

func installationKey(name string) []byte {
	return payloads.Installation(name).Public().(ed25519.PublicKey)
}

func welcomes(inputs ...*mlsapi.WelcomeMessageInput_V1) *mlsapi.SendWelcomeMessagesRequest {
	request := &mlsapi.SendWelcomeMessagesRequest{}
	for _, w := range inputs {
		request.Messages = append(request.Messages, &mlsapi.WelcomeMessageInput{Version: &mlsapi.WelcomeMessageInput_V1_{V1: w}})
	}
	return request
}

func logEntries(group topic.Topic, texts ...string) *mlsapi.BatchPublishCommitLogRequest {
	request := &mlsapi.BatchPublishCommitLogRequest{}
	for _, text := range texts {
		request.Requests = append(request.Requests, &mlsapi.PublishCommitLogRequest{
			GroupId: group.ID(), SerializedCommitLogEntry: []byte(text), Signature: &mlsapi.CommitLogSignature{Bytes: []byte("signature"), PublicKey: []byte("key")},
		})
	}
	return request
}

func TestV3API(t *testing.T) {
	n := chatNetwork{livenet.Start(t, fmt.Sprintf(`
[[chain]]
id = "hub-1"
denom = "umsv"
[broadcast]
chain = "hub-1"
nodes = 3
[gateway]
enabled = true
push_token = %q`, pushToken))}
	c := n.dialV3(t, n.Gateway)
	// An old configuration that has been given a store, and nothing else.
	farURL := n.startGateway(t, func(cfg *gateway.Config) { cfg.PublicURL, cfg.Push.Token, cfg.Storage.Dir = "", "", t.TempDir() })
	far, goClient := n.dialV3(t, farURL), n.messenger(t, messaging.Config{})

	t.Run("a group has one order, in queries and streams", func(t *testing.T) {
		group, want := payloads.Group("ordered"), []string{"a", "C1", "b", "P", "c", "C2"}
		live := c.subscribe(t, group, 0)
		c.send(t, group, want...)
		c.send(t, group, "b", "C1")
		rows := c.sync(t, group, 0)
		require.Equal(t, want, textsIn(rows))
		require.Equal(t, idsIn(rows), idsIn(take(t, live, len(want))))
		require.Equal(t, idsIn(rows[2:]), idsIn(take(t, c.subscribe(t, group, rows[1].GetV1().Id), len(want)-2)))
		for i, m := range rows {
			v1 := m.GetV1()
			require.Equal(t, []any{group.ID(), []byte("hmac"), true, want[i][0] == 'C'}, []any{v1.GroupId, v1.SenderHmac, v1.ShouldPush, v1.IsCommit})
		}
		last := payloads.Must(c.QueryGroupMessages(t.Context(), &mlsapi.QueryGroupMessagesRequest{GroupId: group.ID(), PagingInfo: &mlsapi.PagingInfo{Limit: 2}}))
		require.Equal(t, []string{"C2", "c"}, textsIn(last.Messages))
		require.Equal(t, rows[4].GetV1().Id, last.PagingInfo.IdCursor)
		for _, content := range []bool{false, true} {
			newest := payloads.Must(c.GetNewestGroupMessage(t.Context(), &mlsapi.GetNewestGroupMessageRequest{GroupIds: [][]byte{{1}, group.ID()}, IncludeContent: content})).Responses
			require.Nil(t, newest[0].GroupMessage)
			v1 := newest[1].GetGroupMessage().GetV1()
			require.Equal(t, []any{rows[5].GetV1().Id, group.ID(), true, content}, []any{v1.Id, v1.GroupId, v1.IsCommit, len(v1.Data) > 0})
		}
	})

	t.Run("clients of other gateways and APIs share a group", func(t *testing.T) {
		group := payloads.Group("shared")
		commit := publishOne(t, goClient, payloads.Commit(group, []byte("C"), nil))
		c.send(t, group, "near")
		require.Equal(t, []string{"C", "near"}, textsIn(take(t, far.subscribe(t, group, 0), 2)))
		far.send(t, group, "far")
		for _, reader := range []v3Client{c, far} {
			rows := take(t, reader.subscribe(t, group, 0), 3)
			require.Equal(t, []string{"C", "near", "far"}, textsIn(rows))
			require.Equal(t, commit.SequenceID, rows[0].GetV1().Id)
		}
		stored := payloads.Must(messageapi.NewQueryApiClient(far.conn).QueryEnvelopes(t.Context(), &messageapi.QueryEnvelopesRequest{
			Query: &messageapi.EnvelopesQuery{Topics: [][]byte{group}, LastSeen: envelope.Cursor{0: commit.SequenceID}.Proto()},
		})).Envelopes
		require.Len(t, stored, 2)
		require.Equal(t, envelope.Cursor{0: commit.SequenceID}, payloads.Must(envelope.OriginatorFromProto(stored[1])).Payer.Client.DependsOn)
		n.awaitListed(t, farURL, 100, 200, 300)
	})

	t.Run("the SDK gets past a page that is cut by its bytes", func(t *testing.T) {
		group := payloads.Group("large")
		for i := range 6 {
			c.send(t, group, fmt.Sprint(i)+string(make([]byte, 3<<20)))
		}
		require.Len(t, c.sync(t, group, 0), 6)
		plain := payloads.Must(c.QueryGroupMessages(t.Context(), &mlsapi.QueryGroupMessagesRequest{GroupId: group.ID(), PagingInfo: ascending(0)}))
		require.Len(t, plain.Messages, 5)
	})

	t.Run("welcomes", func(t *testing.T) {
		key := installationKey("welcomed")
		request := welcomes(&mlsapi.WelcomeMessageInput_V1{InstallationKey: key, Data: []byte("w"), HpkePublicKey: []byte("k"), WrapperAlgorithm: 1, WelcomeMetadata: []byte("m")})
		request.Messages = append(request.Messages, &mlsapi.WelcomeMessageInput{Version: &mlsapi.WelcomeMessageInput_WelcomePointer_{
			WelcomePointer: &mlsapi.WelcomeMessageInput_WelcomePointer{InstallationKey: key, WelcomePointer: []byte("p"), HpkePublicKey: []byte("k"), WrapperAlgorithm: 2},
		}})
		require.NoError(t, errorOf(c.SendWelcomeMessages(t.Context(), request)))

		rows := payloads.Must(c.QueryWelcomeMessages(t.Context(), &mlsapi.QueryWelcomeMessagesRequest{InstallationKey: key, PagingInfo: ascending(0)})).Messages
		require.Len(t, rows, 2)
		w, p := rows[0].GetV1(), rows[1].GetWelcomePointer()
		require.Equal(t, "w k 1 m", fmt.Sprintf("%s %s %d %s", w.Data, w.HpkePublicKey, w.WrapperAlgorithm, w.WelcomeMetadata))
		require.Equal(t, "p k 2", fmt.Sprintf("%s %s %d", p.WelcomePointer, p.HpkePublicKey, p.WrapperAlgorithm))
		stream := payloads.Must(c.SubscribeWelcomeMessages(patiently(t), &mlsapi.SubscribeWelcomeMessagesRequest{
			Filters: []*mlsapi.SubscribeWelcomeMessagesRequest_Filter{{InstallationKey: key, IdCursor: w.Id}},
		}))
		require.Equal(t, p.Id, take(t, stream, 1)[0].GetWelcomePointer().GetId())
	})

	t.Run("a missing key package spoils no other", func(t *testing.T) {
		var latest []byte
		for days := range time.Duration(2) {
			latest = payloads.BareKeyPackage(payloads.Installation("live"), time.Now().Add((days+1)*24*time.Hour))
			require.NoError(t, errorOf(c.UploadKeyPackage(t.Context(), &mlsapi.UploadKeyPackageRequest{KeyPackage: &mlsapi.KeyPackageUpload{KeyPackageTlsSerialized: latest}})))
		}
		var found [][]byte
		for _, p := range payloads.Must(c.FetchKeyPackages(t.Context(), &mlsapi.FetchKeyPackagesRequest{InstallationKeys: [][]byte{installationKey("gone"), {}, installationKey("live")}})).KeyPackages {
			found = append(found, p.KeyPackageTlsSerialized)
		}
		require.Equal(t, [][]byte{nil, nil, latest}, found)

		node, gone := messageapi.NewQueryApiClient(n.dial(t, n.Nodes[0].URL)), &messageapi.GetNewestEnvelopeRequest{Topics: [][]byte{topic.New(topic.KeyPackage, installationKey("gone"))}}
		require.Nil(t, payloads.Must(node.GetNewestEnvelope(t.Context(), gone)).Results[0].OriginatorEnvelope)
		var unsigned envelopes.UnsignedOriginatorEnvelope
		require.NoError(t, unsigned.UnmarshalVT(payloads.Must(node.GetNewestEnvelope(asSDK(t), gone)).Results[0].GetOriginatorEnvelope().GetUnsignedOriginatorEnvelope()))
		standIn := payloads.Must(envelope.ParsePayer(unsigned.PayerEnvelopeBytes)).Client
		require.Equal(t, envelope.KindKeyPackage, standIn.Kind)
		require.Empty(t, standIn.Payload)
	})

	t.Run("identities", func(t *testing.T) {
		inbox, created := identitytest.Register("v3")
		added := inbox.Update(identitytest.Add(identitytest.Wallet("v3"), identitytest.Installation("second")))
		for _, request := range []*identityapi.PublishIdentityUpdateRequest{{IdentityUpdate: created}, {IdentityUpdate: added}, {IdentityUpdate: created}} {
			require.NoError(t, errorOf(c.PublishIdentityUpdate(patiently(t), request)))
		}
		logs := payloads.Must(c.GetIdentityUpdates(t.Context(), &identityapi.GetIdentityUpdatesRequest{Requests: []*identityapi.GetIdentityUpdatesRequest_Request{
			{InboxId: created.InboxId, SequenceId: 1}, {InboxId: "no inbox"}, {InboxId: created.InboxId},
		}})).Responses
		require.Equal(t, []int{1, 0, 2}, []int{len(logs[0].Updates), len(logs[1].Updates), len(logs[2].Updates)})
		require.Equal(t, uint64(2), logs[0].Updates[0].SequenceId)
		require.Equal(t, payloads.Must(added.MarshalVT()), payloads.Must(logs[0].Updates[0].Update.MarshalVT()))
		found := payloads.Must(c.GetInboxIds(t.Context(), &identityapi.GetInboxIdsRequest{Requests: []*identityapi.GetInboxIdsRequest_Request{
			{Identifier: "0x0"}, {Identifier: created.Actions[0].GetCreateInbox().InitialIdentifier, IdentifierKind: 1},
		}})).Responses
		require.Nil(t, found[0].InboxId)
		require.Equal(t, created.InboxId, found[1].GetInboxId())
		require.EqualValues(t, 1, found[1].IdentifierKind)
	})

	t.Run("a commit log has one order on all gateways", func(t *testing.T) {
		group := payloads.Group("logged")
		read := func(from v3Client, cursor uint64) (entries []string, last uint64) {
			res := payloads.Must(from.BatchQueryCommitLog(t.Context(), &mlsapi.BatchQueryCommitLogRequest{Requests: []*mlsapi.QueryCommitLogRequest{{GroupId: group.ID(), PagingInfo: ascending(cursor)}}}))
			require.Equal(t, group.ID(), res.Responses[0].GroupId)
			for _, e := range res.Responses[0].CommitLogEntries {
				entries, last = append(entries, fmt.Sprintf("%s %s", e.SerializedCommitLogEntry, e.Signature.PublicKey)), e.SequenceId
			}
			return entries, last
		}
		require.NoError(t, errorOf(c.BatchPublishCommitLog(patiently(t), logEntries(group, "1", "2"))))
		_, second := read(c, 0)
		require.NoError(t, errorOf(far.BatchPublishCommitLog(patiently(t), logEntries(group, "2", "3"))))
		require.NoError(t, errorOf(c.BatchPublishCommitLog(patiently(t), logEntries(group, "3"))))
		for _, from := range []v3Client{c, far} {
			entries, last := read(from, 0)
			require.Equal(t, []string{"1 key", "2 key", "3 key"}, entries)
			require.Equal(t, second+1, last)
			entries, _ = read(from, second)
			require.Equal(t, []string{"3 key"}, entries)
		}
		require.Empty(t, c.sync(t, group, 0))
	})

	t.Run("push feeds need the token, and give what is new", func(t *testing.T) {
		open := func(from v3Client, token ...string) (grpc.ServerStreamingClient[pushapi.Envelope], grpc.ServerStreamingClient[messageapi.SubscribeAllEnvelopesResponse]) {
			return payloads.Must(pushapi.NewMessageApiClient(from.conn).SubscribeAll(patiently(t, token...), &pushapi.SubscribeAllRequest{})),
				payloads.Must(messageapi.NewNotificationApiClient(from.conn).SubscribeAllEnvelopes(patiently(t, token...), &messageapi.SubscribeAllEnvelopesRequest{}))
		}
		refused := func(want codes.Code, from v3Client, token ...string) {
			v3, decentralised := open(from, token...)
			require.Equal(t, want, status.Code(errorOf(v3.Recv())))
			require.Equal(t, want, status.Code(errorOf(decentralised.Recv())))
		}
		refused(codes.Unauthenticated, c)
		refused(codes.Unauthenticated, c, "authorization", "Bearer another-token-altogether")
		refused(codes.PermissionDenied, far, "authorization", "Bearer ")

		v3, decentralised := open(c, "authorization", "Bearer "+pushToken)
		require.NoError(t, errorOf(v3.Header()))
		require.Empty(t, take(t, decentralised, 1)[0].Envelopes)
		group, key := payloads.Group("pushed"), installationKey("pushed")
		require.NoError(t, errorOf(c.BatchPublishCommitLog(patiently(t), logEntries(group, "hidden"))))
		c.send(t, group, "C", "hello")
		require.NoError(t, errorOf(c.SendWelcomeMessages(t.Context(), welcomes(&mlsapi.WelcomeMessageInput_V1{InstallationKey: key, Data: []byte("w"), WrapperAlgorithm: 3}))))
		pushed := take(t, v3, 3)
		for i, m := range c.sync(t, group, 0) {
			require.Equal(t, fmt.Sprintf("/xmtp/mls/1/g-%x/proto", group.ID()), pushed[i].ContentTopic)
			require.Equal(t, m.GetV1().CreatedNs, pushed[i].TimestampNs)
			require.Equal(t, payloads.Must(m.MarshalVT()), pushed[i].Message)
		}
		require.Equal(t, fmt.Sprintf("/xmtp/mls/1/w-%x/proto", key), pushed[2].ContentTopic)
		var kinds []envelope.Kind
		for len(kinds) < 4 {
			for _, e := range take(t, decentralised, 1)[0].Envelopes {
				kinds = append(kinds, payloads.Must(envelope.OriginatorFromProto(e)).Payer.Client.Kind)
			}
		}
		require.ElementsMatch(t, []envelope.Kind{envelope.KindProposal, envelope.KindCommit, envelope.KindApplication, envelope.KindWelcome}, kinds)
	})

	t.Run("a browser streams by gRPC-Web", func(t *testing.T) {
		group := payloads.Group("browser")
		filter := payloads.Must((&mlsapi.SubscribeGroupMessagesRequest{Filters: []*mlsapi.SubscribeGroupMessagesRequest_Filter{{GroupId: group.ID()}}}).MarshalVT())
		body := append(binary.BigEndian.AppendUint32([]byte{0}, uint32(len(filter))), filter...)
		request := payloads.Must(http.NewRequestWithContext(patiently(t), http.MethodPost, n.Gateway+mlsapi.MlsApi_SubscribeGroupMessages_FullMethodName, bytes.NewReader(body)))
		request.Header.Set("Content-Type", "application/grpc-web+proto")
		response, err := http.DefaultClient.Do(request)
		require.NoError(t, err)
		defer response.Body.Close()
		c.send(t, group, "hello")
		want := payloads.Must(c.sync(t, group, 0)[0].MarshalVT())
		frame := make([]byte, 5+len(want))
		require.NoError(t, errorOf(io.ReadFull(response.Body, frame)))
		require.Equal(t, want, frame[5:])
	})

	t.Run("bad input is refused with its cause", func(t *testing.T) {
		ctx, group, key := patiently(t), payloads.Group("refused"), installationKey("refused")
		send := func(data ...[]byte) error {
			request := &mlsapi.SendGroupMessagesRequest{}
			for _, d := range data {
				request.Messages = append(request.Messages, groupInput(d))
			}
			return errorOf(c.SendGroupMessages(ctx, request))
		}
		upload := func(p []byte) error {
			return errorOf(c.UploadKeyPackage(ctx, &mlsapi.UploadKeyPackageRequest{KeyPackage: &mlsapi.KeyPackageUpload{KeyPackageTlsSerialized: p}}))
		}
		welcome := func(w *mlsapi.WelcomeMessageInput_V1) error { return errorOf(c.SendWelcomeMessages(ctx, welcomes(w))) }
		_, forged := identitytest.Register("forged")
		forged.ClientTimestampNs += uint64(time.Hour)
		for cause, err := range map[string]error{
			"holds 0 messages":   send(),
			"message 1: ":        send(mls.Message{GroupID: group.ID(), ContentType: mls.Application}.Frame(), []byte("junk")),
			"16 or 32 bytes":     send(mls.Message{GroupID: []byte{1}, ContentType: mls.Commit}.Frame()),
			"installation key":   welcome(nil),
			"no HPKE":            welcome(&mlsapi.WelcomeMessageInput_V1{InstallationKey: key, Data: key}),
			"algorithm 9":        welcome(&mlsapi.WelcomeMessageInput_V1{InstallationKey: key, Data: key, HpkePublicKey: key, WrapperAlgorithm: 9}),
			"welcome is empty":   welcome(&mlsapi.WelcomeMessageInput_V1{InstallationKey: key, HpkePublicKey: key}),
			"the key package":    upload(nil),
			"it expired":         upload(payloads.BareKeyPackage(payloads.Installation("late"), time.Now().Add(-time.Hour))),
			"group id has 0":     errorOf(c.QueryGroupMessages(ctx, &mlsapi.QueryGroupMessagesRequest{})),
			"direction 7":        errorOf(c.QueryGroupMessages(ctx, &mlsapi.QueryGroupMessagesRequest{GroupId: key, PagingInfo: &mlsapi.PagingInfo{Direction: 7}})),
			"holds 0 filters":    errorOf(payloads.Must(c.SubscribeWelcomeMessages(ctx, &mlsapi.SubscribeWelcomeMessagesRequest{})).Recv()),
			"10001 installation": errorOf(c.FetchKeyPackages(ctx, &mlsapi.FetchKeyPackagesRequest{InstallationKeys: make([][]byte, 10_001)})),
			"holds 11 entries":   errorOf(c.BatchPublishCommitLog(ctx, logEntries(group, make([]string, 11)...))),
			"the limit is 1024":  errorOf(c.BatchPublishCommitLog(ctx, logEntries(group, string(make([]byte, 1024))))),
			"no identity update": errorOf(c.PublishIdentityUpdate(ctx, &identityapi.PublishIdentityUpdateRequest{})),
			"signature":          errorOf(c.PublishIdentityUpdate(ctx, &identityapi.PublishIdentityUpdateRequest{IdentityUpdate: forged})),
		} {
			require.Equal(t, codes.InvalidArgument, status.Code(err), "%s: %v", cause, err)
			require.ErrorContains(t, err, cause)
		}
		require.Empty(t, c.sync(t, group, 0))
		// The newest SDK falls back to the other streams on this answer alone.
		require.Equal(t, codes.Unimplemented, status.Code(c.conn.Invoke(ctx, "/xmtp.mls.api.v1.MlsApi/Subscribe", &mlsapi.PagingInfo{}, &mlsapi.PagingInfo{})))
	})

	t.Run("a gateway without a store says that it needs one", func(t *testing.T) {
		url := n.startGateway(t, func(cfg *gateway.Config) { cfg.PublicURL, cfg.Storage.Dir = "", "" })
		n.awaitListed(t, url, 100, 200, 300)
		_, err := identityapi.NewIdentityApiClient(n.dial(t, url)).GetInboxIds(t.Context(), &identityapi.GetInboxIdsRequest{})
		require.Equal(t, codes.Unimplemented, status.Code(err))
		require.ErrorContains(t, err, "set storage.dir")
	})

	t.Run("servers behind one URL share Postgres", func(t *testing.T) {
		database, group := testpg.NewDatabase(t), payloads.Group("balanced")
		var servers []v3Client
		for range 2 {
			servers = append(servers, n.dialV3(t, n.startGateway(t, func(cfg *gateway.Config) { cfg.Storage.Dir, cfg.Storage.Postgres = "", database })))
		}
		want, live := []string{"C1", "a", "b", "C2", "c", "d"}, servers[1].subscribe(t, group, 0)
		for i, text := range want {
			servers[i%2].send(t, group, text)
			require.Equal(t, want[:i+1], textsIn(servers[1-i%2].sync(t, group, 0)))
		}
		require.Equal(t, idsIn(servers[0].sync(t, group, 0)), idsIn(take(t, live, len(want))))
	})

	t.Run("ids outlast a crash, and a lost store hides nothing", func(t *testing.T) {
		group := payloads.Group("durable")
		c.send(t, group, "C", "read", "unread")
		before := c.sync(t, group, 0)
		n.Kill("gateway")
		n.Restart("gateway")
		require.Equal(t, idsIn(before), idsIn(n.dialV3(t, n.Gateway).sync(t, group, 0)))

		n.Kill("gateway")
		n.Kill("node-200")
		require.NoError(t, os.RemoveAll(filepath.Join(n.Dir, "services", "gateway", "data")))
		n.Restart("gateway")
		rebuilt := n.dialV3(t, n.Gateway)
		rebuilt.send(t, group, "new")
		after := rebuilt.sync(t, group, before[1].GetV1().Id)
		require.Equal(t, []string{"C", "read", "unread", "new"}, textsIn(after))
		require.Equal(t, before[0].GetV1().Id, after[0].GetV1().Id)
		require.Greater(t, after[1].GetV1().Id, before[2].GetV1().Id)
	})
}
