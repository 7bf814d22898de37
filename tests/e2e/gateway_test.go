package e2e

import (
	"bytes"
	"context"
	"crypto/x509"
	"encoding/hex"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"io"
	"iter"
	"maps"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	sdk "github.com/cosmos/cosmos-sdk/types"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/client/messaging"
	"github.com/missive-zone/missive/internal/broadcast"
	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/identity/identitytest"
	"github.com/missive-zone/missive/pkg/topic"
	"github.com/missive-zone/missive/pkg/xmtppb/associations"
	"github.com/missive-zone/missive/pkg/xmtppb/envelopes"
	"github.com/missive-zone/missive/pkg/xmtppb/gatewayapi"
	"github.com/missive-zone/missive/pkg/xmtppb/messageapi"
	"github.com/missive-zone/missive/pkg/xmtppb/payerapi"
	"github.com/missive-zone/missive/services/gateway"
	"github.com/missive-zone/missive/services/service"
	"github.com/missive-zone/missive/testutil/livenet"
	"github.com/missive-zone/missive/testutil/payloads"
)

// chatNetwork is a hub with three nodes and a gateway that lists them.
type chatNetwork struct{ *livenet.Network }

func startChatNetwork(t *testing.T) chatNetwork {
	n := chatNetwork{livenet.Start(t, `
[[chain]]
id = "hub-1"
denom = "umsv"
gas_price = 0.001
[broadcast]
chain = "hub-1"
nodes = 3
[gateway]
enabled = true
list_nodes = true
`)}
	n.awaitListed(t, n.Gateway, 100, 200, 300)
	return n
}

func (n chatNetwork) dial(t *testing.T, url string) *grpc.ClientConn {
	conn, err := broadcast.Dial(url, nil)
	require.NoError(t, err)
	t.Cleanup(func() { conn.Close() })
	return conn
}

// messenger returns a client that a busy machine will not make report anybody.
func (n chatNetwork) messenger(t *testing.T, cfg messaging.Config) *messaging.Client {
	cfg.Chain = n.Client("hub-1")
	if cfg.Gateway == "" {
		cfg.Gateway = n.Gateway
	}
	if cfg.Timeout == 0 {
		cfg.Timeout = livenet.Patience
	}
	if cfg.SlowAfter == 0 {
		cfg.SlowAfter = livenet.Patience
	}
	client, err := messaging.New(t.Context(), cfg)
	require.NoError(t, err)
	t.Cleanup(func() { client.Close() })
	return client
}

// startGateway runs a second gateway with the first one's key, and returns its URL.
func (n chatNetwork) startGateway(t *testing.T, edit func(*gateway.Config)) string {
	cfg := gateway.DefaultConfig()
	require.NoError(t, service.Load(n.ConfigFile("gateway"), &cfg))
	cfg.Listen, cfg.AdminListen = n.FreeAddress(), ""
	edit(&cfg)
	file := filepath.Join(t.TempDir(), "gateway.toml")
	require.NoError(t, service.Save(file, cfg))
	livenet.Background(t, "gateway", "--config", file)
	return "http://" + cfg.Listen
}

func (n chatNetwork) awaitListed(t *testing.T, url string, want ...uint32) {
	t.Helper()
	api := payerapi.NewPayerApiClient(n.dial(t, url))
	livenet.Eventually(t, func(ctx context.Context) error {
		res, err := api.GetNodes(ctx, &payerapi.GetNodesRequest{})
		if got := slices.Sorted(maps.Keys(res.GetNodes())); err == nil && !slices.Equal(got, want) {
			err = fmt.Errorf("the gateway lists %v, not %v", got, want)
		}
		return err
	})
}

func publishOne(t *testing.T, client *messaging.Client, clientEnvelope []byte) *envelope.Originator {
	t.Helper()
	published, err := client.Publish(t.Context(), clientEnvelope)
	require.NoError(t, err)
	return published[0]
}

func gatewayRequest(clientEnvelopes ...[]byte) *payerapi.PublishClientEnvelopesRequest {
	request := &payerapi.PublishClientEnvelopesRequest{}
	for _, b := range clientEnvelopes {
		m := new(envelopes.ClientEnvelope)
		request.Envelopes = append(request.Envelopes, payloads.Must(m, m.UnmarshalVT(b)))
	}
	return request
}

func identityEnvelope(update *associations.IdentityUpdate) []byte {
	return envelope.NewIdentityUpdate(payloads.Must(hex.DecodeString(update.InboxId)), payloads.Must(update.MarshalVT()))
}

// groupPreferring returns a new group whose preferred node is the one at index among count.
func groupPreferring(index, count int) topic.Topic {
	for {
		if group := payloads.Group(payloads.Random(8)); group.Preferred(count) == index {
			return group
		}
	}
}

func TestGateway(t *testing.T) {
	n := startChatNetwork(t)
	// With this much patience, a busy machine cannot make it give up on a node.
	url := n.startGateway(t, func(cfg *gateway.Config) { cfg.ReadableTimeout, cfg.PublishTimeout = time.Minute, time.Minute })
	n.awaitListed(t, url, 100, 200, 300)
	client := n.messenger(t, messaging.Config{Gateway: url, Audit: true})
	api := gatewayapi.NewGatewayApiClient(n.dial(t, url))

	t.Run("an answer is readable on every node", func(t *testing.T) {
		var nodes []messageapi.ReplicationApiClient
		for _, node := range n.Nodes {
			nodes = append(nodes, messageapi.NewReplicationApiClient(n.dial(t, node.URL)))
		}
		for i := range 3 {
			group, phone := groupPreferring(i, 3), payloads.Installation(i)
			_, update := identitytest.Register(fmt.Sprint("reader", i))
			for _, sent := range [][]byte{
				payloads.KeyPackage(phone, time.Now().Add(time.Hour)), identityEnvelope(update), payloads.Commit(group, []byte("add"), nil),
				payloads.Proposal(group, []byte("leave"), nil), payloads.Welcome(phone, []byte("come in")), payloads.Message(group, make([]byte, 1<<20), nil),
			} {
				o := publishOne(t, client, sent)
				for _, node := range nodes {
					newest, err := node.GetNewestEnvelope(t.Context(), &messageapi.GetNewestEnvelopeRequest{Topics: [][]byte{o.Payer.Client.Topic}})
					require.NoError(t, err)
					require.True(t, bytes.Equal(o.Unsigned, newest.Results[0].GetOriginatorEnvelope().GetUnsignedOriginatorEnvelope()), o.Payer.Client.Kind)
				}
			}
		}
	})

	t.Run("each topic goes to its preferred node", func(t *testing.T) {
		var batch [][]byte
		for i := range 9 {
			batch = append(batch, payloads.Message(groupPreferring(i%3, 3), nil, nil))
		}
		published, err := client.Publish(t.Context(), append(batch, payloads.Commit(payloads.Group("mixed"), nil, nil))...)
		require.NoError(t, err)
		for i := range batch {
			require.Equal(t, n.Nodes[i%3].ID, published[i].NodeID)
		}
		require.Equal(t, envelope.CommitOriginator, published[9].NodeID)
	})

	t.Run("a commit is stamped after earlier messages and stale senders are accepted", func(t *testing.T) {
		group := payloads.Group("stale")
		first := publishOne(t, client, payloads.Commit(group, []byte("1"), nil))
		message := publishOne(t, client, payloads.Message(group, nil, envelope.Cursor{0: first.SequenceID}))
		second := publishOne(t, client, payloads.Commit(group, []byte("2"), envelope.Cursor{0: first.SequenceID}))
		require.Greater(t, second.TimeNS, message.TimeNS)
		publishOne(t, client, payloads.Message(group, []byte("late"), envelope.Cursor{0: first.SequenceID}))
		publishOne(t, client, payloads.Commit(group, []byte("late"), envelope.Cursor{0: first.SequenceID}))
	})

	t.Run("a resent identity update is stored once", func(t *testing.T) {
		_, update := identitytest.Register("resender")
		first, again := publishOne(t, client, identityEnvelope(update)), publishOne(t, client, identityEnvelope(update))
		require.Equal(t, envelope.IdentityOriginator, first.NodeID)
		require.Equal(t, first.Unsigned, again.Unsigned)
		// Nobody signs the envelope around an update, so anybody can send it in another.
		require.Equal(t, first.Unsigned, publishOne(t, client, append(identityEnvelope(update), 15<<3, 1)).Unsigned)
		inbox, err := client.Inbox(t.Context(), update.InboxId)
		require.NoError(t, err)
		require.Len(t, inbox.Members, 2)
		require.Contains(t, livenet.Run(t, "message", "inbox", strings.ToUpper(inbox.Recovery.Value), "--dir", n.Dir), update.InboxId)
	})

	t.Run("a bad envelope stores nothing from its batch and bans no node", func(t *testing.T) {
		group := payloads.Group("refused")
		inbox, forged := identitytest.Register("forger")
		forged.ClientTimestampNs += uint64(time.Hour)
		orphan := inbox.Update(identitytest.Add(identitytest.Wallet("forger"), identitytest.Installation("second")))
		for _, c := range []struct {
			code codes.Code
			want string
			bad  []byte
		}{
			{codes.InvalidArgument, "envelope 2: topic does not fit", envelope.NewGroupMessage(group.ID(), payloads.Must(envelope.ParseClient(payloads.Message(payloads.Group(0), nil, nil))).Payload, nil)},
			{codes.InvalidArgument, "malformed MLS", envelope.NewGroupMessage(group.ID(), []byte("plain"), nil)},
			{codes.InvalidArgument, "expired", payloads.KeyPackage(payloads.Installation("old"), time.Now().Add(-time.Hour))},
			{codes.InvalidArgument, "too large", payloads.Commit(group, make([]byte, envelope.MaxLargeBytes), nil)},
			{codes.InvalidArgument, "signature", identityEnvelope(forged)},
			{codes.InvalidArgument, "inbox does not exist", identityEnvelope(orphan)},
			{codes.Aborted, "depends on {0:1000000}", payloads.Message(group, nil, envelope.Cursor{0: 1e6})},
			{codes.Aborted, "depends on {200:1000000}", payloads.Commit(group, nil, envelope.Cursor{200: 1e6})},
		} {
			_, err := api.PublishClientEnvelopes(t.Context(), gatewayRequest(payloads.Message(group, nil, nil), payloads.Commit(group, []byte("good"), nil), c.bad))
			require.ErrorContains(t, err, c.want)
			require.Equal(t, c.code, status.Code(err), c.want)
			if c.code == codes.Aborted {
				require.IsType(t, &envelopes.Cursor{}, status.Convert(err).Details()[0])
			}
		}
		// A later commit is readable only once all before it are.
		marker := publishOne(t, client, payloads.Commit(group, []byte("marker"), nil))
		stored, err := client.QueryAll(t.Context(), messaging.Filter{Topics: []topic.Topic{group}})
		require.NoError(t, err)
		require.Len(t, stored, 1)
		require.Equal(t, marker.Unsigned, stored[0].Unsigned)
		require.EqualValues(t, 200, publishOne(t, client, payloads.Message(groupPreferring(1, 3), nil, nil)).NodeID)
	})

	t.Run("concurrent commits all land while the key is used elsewhere", func(t *testing.T) {
		group, rival := payloads.Group("busy"), n.Signer("hub-1", "gateway")
		var calls errgroup.Group
		for i := range 40 {
			calls.Go(func() error {
				if i%20 == 0 {
					_, err := rival.Send(t.Context(), &banktypes.MsgSend{FromAddress: rival.Address(), ToAddress: n.Address("bob"), Amount: sdk.NewCoins(sdk.NewInt64Coin("umsv", 1))})
					if err != nil {
						return err
					}
				}
				// Together they need several transactions.
				_, err := client.Publish(t.Context(), payloads.Commit(group, payloads.Random(50_000), nil))
				return err
			})
		}
		require.NoError(t, calls.Wait())
		stored, err := client.QueryAll(t.Context(), messaging.Filter{Topics: []topic.Topic{group}})
		require.NoError(t, err)
		require.Len(t, stored, 40)
	})

	t.Run("a payload that two nodes originated is read once", func(t *testing.T) {
		group := payloads.Group("twice")
		sent := payloads.Must(envelope.ParseClient(payloads.Message(group, []byte("hello"), nil)))
		payer := payloads.Must(crypto.ToECDSA(payloads.Must(n.Key("gateway")).Key))
		for _, node := range n.Nodes[:2] {
			request := payloads.Must(broadcast.Pay(payer, node.ID, envelope.DefaultRetentionDays, []*envelope.Client{&sent}))
			res, err := messageapi.NewReplicationApiClient(n.dial(t, node.URL)).PublishPayerEnvelopes(t.Context(), request)
			require.NoError(t, err)
			_, err = client.Confirm(t.Context(), payloads.Must(envelope.OriginatorFromProto(res.OriginatorEnvelopes[0])))
			require.NoError(t, err)
		}
		require.Len(t, payloads.Must(client.QueryAll(t.Context(), messaging.Filter{Topics: []topic.Topic{group}})), 1)
	})

	t.Run("a browser reaches it by gRPC-Web", func(t *testing.T) {
		res, err := http.Post(url+payerapi.PayerApi_GetNodes_FullMethodName, "application/grpc-web+proto", bytes.NewReader(make([]byte, 5)))
		require.NoError(t, err)
		defer res.Body.Close()
		body := string(payloads.Must(io.ReadAll(res.Body)))
		require.Contains(t, body, n.Nodes[0].URL)
		require.Regexp(t, `grpc-status: ?0`, body)
	})

	t.Run("tokens and limits guard its funds", func(t *testing.T) {
		const token = "a-token-of-enough-length"
		guarded := n.startGateway(t, func(cfg *gateway.Config) {
			cfg.Clients, cfg.RateLimit = []gateway.Client{{Name: "app", Token: token}}, gateway.RateLimit{PerSecond: 0.0001, Burst: 1}
		})
		n.awaitListed(t, guarded, 100, 200, 300)
		for _, c := range []struct {
			token string
			want  codes.Code
		}{{"", codes.Unauthenticated}, {"wrong", codes.Unauthenticated}, {token, codes.OK}, {token, codes.ResourceExhausted}} {
			_, err := n.messenger(t, messaging.Config{Gateway: guarded, Token: c.token}).Publish(t.Context(), payloads.Message(payloads.Group("guarded"), nil, nil))
			require.Equal(t, c.want, status.Code(err), err)
		}
	})

	t.Run("a total limit holds for all clients together", func(t *testing.T) {
		tokens := []gateway.Client{{Name: "a", Token: "the-token-of-client-a"}, {Name: "b", Token: "the-token-of-client-b"}}
		capped := n.startGateway(t, func(cfg *gateway.Config) {
			cfg.Clients, cfg.RateLimit = tokens, gateway.RateLimit{TotalPerSecond: 0.0001, Burst: 1}
		})
		n.awaitListed(t, capped, 100, 200, 300)
		publish := func(client int, dependsOn envelope.Cursor) codes.Code {
			_, err := n.messenger(t, messaging.Config{Gateway: capped, Token: tokens[client].Token}).Publish(t.Context(), payloads.Message(payloads.Group("capped"), nil, dependsOn))
			return status.Code(err)
		}
		require.Equal(t, codes.Aborted, publish(0, envelope.Cursor{0: 1e6}), "a refused publish uses none of it")
		require.Equal(t, codes.OK, publish(0, nil))
		require.Equal(t, codes.ResourceExhausted, publish(1, nil))
	})

	t.Run("it serves TLS, and then nothing in the clear", func(t *testing.T) {
		// The test server is started only to borrow its certificate for 127.0.0.1.
		donor := httptest.NewTLSServer(nil)
		donor.Close()
		certFile, keyFile := filepath.Join(t.TempDir(), "cert.pem"), filepath.Join(t.TempDir(), "key.pem")
		key := payloads.Must(x509.MarshalPKCS8PrivateKey(donor.TLS.Certificates[0].PrivateKey))
		require.NoError(t, os.WriteFile(certFile, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: donor.Certificate().Raw}), 0o600))
		require.NoError(t, os.WriteFile(keyFile, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}), 0o600))
		plain := n.startGateway(t, func(cfg *gateway.Config) { cfg.TLS = gateway.TLS{CertFile: certFile, KeyFile: keyFile} })
		secure, trust := strings.Replace(plain, "http:", "https:", 1), payloads.Must(broadcast.TrustFile(certFile))

		browser := &http.Client{Transport: &http.Transport{TLSClientConfig: trust.Clone(), DisableKeepAlives: true}}
		livenet.Eventually(t, func(context.Context) error {
			res, err := browser.Post(secure+"/mls/v2/payer/get-nodes", "application/json", strings.NewReader("{}"))
			if err != nil {
				return err
			}
			defer res.Body.Close()
			if res.StatusCode != http.StatusOK {
				return fmt.Errorf("the gateway answers %s", res.Status)
			}
			return nil
		})
		livenet.Run(t, "message", "publish", "secure", "hello", "--gateway", secure, "--ca-file", certFile, "--dir", n.Dir)
		message := payloads.Message(payloads.Group("secure"), nil, nil)
		_, err := n.messenger(t, messaging.Config{Gateway: secure}).Publish(t.Context(), message)
		require.ErrorContains(t, err, "certificate")
		_, err = n.messenger(t, messaging.Config{Gateway: plain}).Publish(t.Context(), message)
		require.Equal(t, codes.Unavailable, status.Code(err), err)
	})

	t.Run("the command line publishes and reads", func(t *testing.T) {
		const text = "naïve \x1b[2J \"text\""
		for range 2 {
			livenet.Run(t, "message", "publish", "lobby", text, "--gateway", url, "--chain-rpc", n.Chains["hub-1"].RPC)
		}
		printed := livenet.Run(t, "message", "query", "lobby", "--dir", n.Dir)
		require.Equal(t, 2, strings.Count(printed, `"naïve \x1b[2J \"text\""`))
		var first messaging.Summary
		require.NoError(t, json.Unmarshal([]byte(livenet.Run(t, "message", "tail", "lobby", "--count", "1", "--json", "--dir", n.Dir)), &first))
		require.Equal(t, text, first.Text)
	})
}

func TestGatewayAndSubscriberOutliveNodes(t *testing.T) {
	n := startChatNetwork(t)
	group := groupPreferring(0, 3)
	writer := n.messenger(t, messaging.Config{})
	ctx, cancel := context.WithTimeout(t.Context(), 3*livenet.Patience)
	defer cancel()
	next, stop := iter.Pull2(n.messenger(t, messaging.Config{Node: 100}).Subscribe(ctx, messaging.Filter{Topics: []topic.Topic{group}}))
	defer stop()
	// exchange fails on a gap and on a repeat alike, since each envelope must be the next that was sent.
	exchange := func(text string) *envelope.Originator {
		t.Helper()
		sent := publishOne(t, writer, payloads.Message(group, []byte(text), nil))
		received, err, _ := next()
		require.NoError(t, err)
		require.Equal(t, text, string(payloads.Body(received)))
		return sent
	}
	exchange("before")

	// Node 100 is both the group's originator and the subscriber's source.
	n.Kill("node-100")
	require.NotEqualValues(t, 100, exchange("after a crash").NodeID)
	n.awaitListed(t, n.Gateway, 200, 300)
	n.Restart("node-100")
	n.awaitListed(t, n.Gateway, 100, 200, 300)

	// A frozen node keeps its connections open and says nothing.
	n.Pause("node-300")
	commit := publishOne(t, writer, payloads.Commit(payloads.Group("elsewhere"), nil, nil))
	n.awaitListed(t, n.Gateway, 100, 200)
	n.Continue("node-300")
	n.awaitListed(t, n.Gateway, 100, 200, 300)
	held, err := broadcast.Fetch(ctx, messageapi.NewReplicationApiClient(n.dial(t, n.Nodes[2].URL)), commit.NodeID, commit.SequenceID)
	require.NoError(t, err)
	require.NotNil(t, held, "it is listed again only once it has caught up")
	exchange("after a freeze")
}

func TestAuditedSubscriptionOutlivesTheChain(t *testing.T) {
	n := startChatNetwork(t)
	group := payloads.Group("audited")
	reader := n.messenger(t, messaging.Config{Audit: true})
	publishOne(t, reader, payloads.Commit(group, []byte("ordered"), nil))
	filter := messaging.Filter{Topics: []topic.Topic{group}}

	n.Kill("hub-1/0")
	_, err := reader.QueryAll(t.Context(), filter)
	require.ErrorContains(t, err, "cannot audit")

	ctx, cancel := context.WithTimeout(t.Context(), 2*livenet.Patience)
	defer cancel()
	var received []byte
	var reading errgroup.Group
	reading.Go(func() error {
		next, stop := iter.Pull2(reader.Subscribe(ctx, filter))
		defer stop()
		commit, err, _ := next()
		if err == nil {
			received = payloads.Body(commit)
		}
		return err
	})
	n.Restart("hub-1/0")
	require.NoError(t, reading.Wait())
	require.Equal(t, "ordered", string(received))
}
