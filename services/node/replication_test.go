package node

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net/http/httptest"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/identity/identitytest"
	"github.com/missive-zone/missive/pkg/xmtppb/messageapi"
	"github.com/missive-zone/missive/services/internal/fair"
	"github.com/missive-zone/missive/services/internal/follower"
	"github.com/missive-zone/missive/services/internal/task"
	"github.com/missive-zone/missive/services/node/store"
	"github.com/missive-zone/missive/testutil/payloads"
	"github.com/missive-zone/missive/testutil/testchain"
	registrytypes "github.com/missive-zone/missive/x/registry/types"
)

// withoutCrossChecks leaves a test to subscriptions, which cross-checks would otherwise cover for.
func (c *cluster) withoutCrossChecks() *cluster {
	c.timing.CrossCheck = time.Hour
	return c
}

func (n *testNode) relayed(originator uint32) bool {
	f := n.running.follower
	return slices.Contains(append(f.ForPeers.Load().Logs, f.ForClients.Load().Logs...), originator)
}

func TestNodesFollowTheRegistryAndHoldIdenticalLogs(t *testing.T) {
	c := newCluster(t).withoutCrossChecks()
	nodes := c.startNodes(2)
	nodes[0].publish(messages(30)...)
	nodes[1].publish(messages(20)...)
	nodes = append(nodes, c.add().start().awaitReady())
	nodes[2].publish(messages(10)...)

	moved := nodes[0]
	moved.stop()
	moved.port = c.newPort()
	require.NoError(t, c.deliver(&registrytypes.MsgSetNodeURL{Owner: testchain.Admin.String(), NodeId: moved.id, Url: moved.port.url()}, nil))
	moved.start().awaitReady().publish(message())
	for _, n := range nodes {
		n.await(envelope.Cursor{100: 31, 200: 20, 300: 10})
		for _, originator := range nodes {
			require.Equal(t, originator.log(originator.id), n.log(originator.id))
		}
		require.Zero(t, n.faults())
	}
}

func TestNodesReplicateOverTLS(t *testing.T) {
	c := newCluster(t)
	// The test server is started only to borrow its certificate for 127.0.0.1.
	donor := httptest.NewTLSServer(nil)
	donor.Close()
	c.serverTLS = &tls.Config{Certificates: donor.TLS.Certificates, NextProtos: []string{"h2"}}
	c.clientTLS = &tls.Config{RootCAs: x509.NewCertPool()}
	c.clientTLS.RootCAs.AddCert(donor.Certificate())
	nodes := c.startNodes(2)
	nodes[0].publish(message())
	nodes[1].await(envelope.Cursor{100: 1})

	c.clientTLS = &tls.Config{RootCAs: x509.NewCertPool()}
	wary := c.add().start()
	c.eventually(func() bool { return strings.Contains(fmt.Sprint(wary.notReady()), "unknown authority") })
	require.Empty(t, wary.running.follower.Logs.Held().Cursor())
}

func TestUnreachableOriginatorIsReadThroughPeersUntilItIsBack(t *testing.T) {
	c := newCluster(t).withoutCrossChecks()
	nodes := c.startNodes(3)
	origin, relay, reader := nodes[0], nodes[1], nodes[2]
	reader.stop()
	origin.publish(messages(5)...)
	relay.await(envelope.Cursor{100: 5})
	origin.stop()
	reader.start().await(envelope.Cursor{100: 5})
	c.eventually(func() bool { return relay.relayed(100) })

	origin.start().awaitReady().publish(message())
	c.eventually(func() bool { return !relay.relayed(100) && !reader.relayed(100) }, "the relays were not torn down")
	reader.await(envelope.Cursor{100: 6})
	require.Equal(t, origin.log(100), reader.log(100))
	require.Zero(t, reader.faults())
}

func TestAtMostFivePeersRelayALog(t *testing.T) {
	c := newCluster(t).withoutCrossChecks()
	absent, _, _ := c.register()
	var peers []*impostor
	for range follower.MaxStandIns + 2 {
		peers = append(peers, c.addImpostor())
	}
	c.add().start()
	relaying := func() (count int) {
		for _, p := range peers {
			count += p.subscriptions(absent)
		}
		return count
	}
	c.eventually(func() bool { return relaying() >= follower.MaxStandIns })
	require.Never(t, func() bool { return relaying() > follower.MaxStandIns }, 5*c.timing.Registry, 10*time.Millisecond)
}

func TestDisabledNodesHistoryIsFetchedFromPeersForAWhile(t *testing.T) {
	c := newCluster(t).withoutCrossChecks()
	nodes := c.startNodes(2)
	disabled, peer := nodes[0], nodes[1]
	disabled.publish(messages(3)...)
	peer.await(envelope.Cursor{100: 3})
	c.disable(disabled.id)
	c.eventually(func() bool { return disabled.notReady() != nil && !disabled.relayed(100) })
	requireStatus(t, disabled.tryPublish(message()), codes.Unavailable, "disabled in the registry")

	late := c.add().start()
	late.await(envelope.Cursor{100: 3})
	require.Equal(t, peer.log(100), late.log(100))
	c.eventually(func() bool { return peer.relayed(100) })
	require.False(t, disabled.relayed(100))

	late.stop()
	c.eventually(func() bool { return !peer.relayed(100) })
	c.timing.History = 15 * time.Second
	late.start()
	c.eventually(func() bool { return peer.relayed(100) })
	c.eventually(func() bool { return !peer.relayed(100) }, "the history is sought for ever")
}

func TestReadOnlyNodeNeedsNoRegistration(t *testing.T) {
	c := newCluster(t)
	n := c.startNodes(1)[0]
	n.publish(message(), payloads.Commit(group, nil, nil))
	reader := c.newTestNode(0, payloads.Key("nobody"), c.newPort())
	reader.cfg.ReadOnly = true
	reader.start().awaitReady().await(envelope.Cursor{0: 1, 100: 1})
	require.Equal(t, ids(n.topic(group)), ids(reader.topic(group)))
	requireStatus(t, reader.tryPublish(message()), codes.FailedPrecondition, "read-only")
}

func TestExpiryKeepsIdentitiesAndANewNodeSyncsWithoutAReport(t *testing.T) {
	c := newCluster(t)
	c.timing.Prune = 20 * time.Millisecond
	old := c.startNodes(1)[0]
	inbox, create := identitytest.Register("alice")
	old.publish(identityUpdate(create))
	require.Zero(t, payloads.Must(old.running.store.Latest(t.Context(), inboxTopic(inbox.ID)))[0].Expiry)

	var rows []store.Envelope
	for i, e := range []struct{ ageDays, askedDays uint32 }{{400, envelope.RetainForever}, {300, 365}, {299, 2}, {298, 184}, {200, 184}, {100, 2}} {
		h := envelope.Header{NodeID: old.id, SequenceID: uint64(i + 1), TimeNS: time.Now().Add(-time.Duration(e.ageDays) * day).UnixNano()}
		paid := payloads.Must(envelope.ParsePayer(payloads.Must(envelope.SignPayer(payerKey, message(), old.id, e.askedDays))))
		rows = append(rows, follower.Stored(h, &paid, payloads.Must(paid.Signer()), payloads.Must(envelope.Originate(old.key, h, paid.Bytes))))
	}
	require.NoError(t, old.running.store.Append(t.Context(), rows))
	// What was asked makes no difference. The fifth has expired, but shows that the gap before it has too.
	want := []string{"100:5", "100:6"}
	c.eventually(func() bool { return len(old.topic(group)) == len(want) })
	require.Equal(t, want, ids(old.topic(group)))
	require.Len(t, old.topic(inboxTopic(inbox.ID)), 1)

	fresh := c.add().start()
	fresh.await(envelope.Cursor{100: 6})
	require.Equal(t, want, ids(fresh.topic(group)))
	require.Zero(t, fresh.faults())
	require.Empty(t, payloads.Must(fresh.running.store.Scan(t.Context(), prefixGaps, store.PrefixEnd(prefixGaps), 1)))
}

func tokenFault(token string, self uint32, members []follower.Member, now time.Time) error {
	_, err := checkToken(token, self, members, now)
	return err
}

func TestNodeTokens(t *testing.T) {
	now, key := time.Now(), payloads.Key(200)
	members := []follower.Member{
		{ID: 200, PublicKey: payloads.PublicKey(key), Enabled: true},
		{ID: 300, PublicKey: payloads.PublicKey(payloads.Key(300))},
	}
	token := func(signer, from, to uint32, age time.Duration) string {
		return payloads.Must(newToken(payloads.Key(signer), from, to, now.Add(-age)))
	}
	// The XIP's token has one audience and no expiry.
	plain := func(claims jwt.MapClaims) string {
		return payloads.Must(jwt.NewWithClaims(nodeSignature{}, claims).SignedString(key))
	}
	for _, good := range []string{
		token(200, 200, 100, 59*time.Minute), token(200, 200, 100, -50*time.Second), plain(jwt.MapClaims{"sub": "200", "aud": "100", "iat": now.Unix()}),
	} {
		require.NoError(t, tokenFault(good, 100, members, now))
	}
	unsigned := payloads.Must(jwt.NewWithClaims(jwt.SigningMethodNone, jwt.MapClaims{"sub": "200", "aud": "100"}).SignedString(jwt.UnsafeAllowNoneSignatureType))
	for bad, text := range map[string]string{
		token(300, 200, 100, 0):              "registered key",
		token(300, 300, 100, 0):              "not an enabled node",
		token(200, 400, 100, 0):              "not an enabled node",
		token(200, 200, 300, 0):              "audience",
		token(200, 200, 100, -2*time.Minute): "before issued",
		plain(jwt.MapClaims{"sub": "200", "aud": "100", "iat": now.Unix() - 3601}): "last hour",
		plain(jwt.MapClaims{"sub": "200", "aud": "100"}):                           "last hour",
		unsigned: "signing method",
	} {
		require.ErrorContains(t, tokenFault(bad, 100, members, now), text)
	}
}

func TestBadNodeTokenIsRefusedAndAnAppsTokenIgnored(t *testing.T) {
	nodes := newCluster(t).startNodes(2)
	call := func(header, token string) error {
		_, err := nodes[0].QueryEnvelopes(metadata.AppendToOutgoingContext(t.Context(), header, token), &messageapi.QueryEnvelopesRequest{})
		return err
	}
	good, forged := payloads.Must(newToken(nodes[1].key, 200, 100, time.Now())), payloads.Must(newToken(payerKey, 200, 100, time.Now()))
	for _, header := range []string{tokenHeader, nodeTokenHeader} {
		require.NoError(t, call(header, good))
		requireStatus(t, call(header, forged), codes.Unauthenticated, "registered key")
	}
	require.NoError(t, call(tokenHeader, "Bearer for-the-gateway"))
}

func TestPeersDoNotQueueBehindClients(t *testing.T) {
	nodes := newCluster(t).startNodes(2)
	n := nodes[0]
	n.publish(message())
	// Clients take all their turns, and keep them.
	var clients sync.WaitGroup
	defer clients.Wait()
	stuck, free := context.WithCancel(t.Context())
	defer free()
	var reading atomic.Int64
	turns := min(2*task.Cores(), 16)
	for i := range turns {
		clients.Go(func() {
			_ = n.running.follower.ForClients.Read(fair.With(stuck, &fair.Caller{Name: strconv.Itoa(i)}), func(follower.Reader) error {
				reading.Add(1)
				<-stuck.Done()
				return nil
			})
		})
	}
	n.eventually(func() bool { return reading.Load() == int64(turns) })

	request := &messageapi.QueryEnvelopesRequest{Query: follower.LogQuery(n.id, 0)}
	brief, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
	defer cancel()
	_, err := n.QueryEnvelopes(brief, request)
	require.Equal(t, codes.DeadlineExceeded, status.Code(err))
	page, err := messageapi.NewReplicationApiClient(nodes[1].running.follower.Peers.Conn(n.id)).QueryEnvelopes(t.Context(), request)
	require.NoError(t, err)
	require.Len(t, page.Envelopes, 1)
}

func FuzzCheckToken(f *testing.F) {
	now := time.Unix(1_700_000_000, 0)
	members := []follower.Member{{ID: 200, PublicKey: payloads.PublicKey(payloads.Key(200)), Enabled: true}}
	f.Add(payloads.Must(newToken(payerKey, 200, 100, now)))
	f.Fuzz(func(t *testing.T, token string) {
		isNodeToken(token)
		require.Error(t, tokenFault(token, 100, members, now))
	})
}
