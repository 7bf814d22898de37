package e2e

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/ethereum/go-ethereum/crypto"
	"github.com/golang-jwt/jwt/v5"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/mem"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/networks"
	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/xmtppb/envelopes"
	"github.com/missive-zone/missive/pkg/xmtppb/messageapi"
	"github.com/missive-zone/missive/pkg/xmtppb/payerapi"
	"github.com/missive-zone/missive/services/node"
	"github.com/missive-zone/missive/services/service"
	"github.com/missive-zone/missive/testutil/livenet"
	"github.com/missive-zone/missive/testutil/payloads"
	"github.com/missive-zone/missive/testutil/testpg"
	registrytypes "github.com/missive-zone/missive/x/registry/types"
)

func TestNodeKilledUnderLoadKeepsEveryAcknowledgedEnvelope(t *testing.T) {
	n := livenet.Start(t, fmt.Sprintf(nodesTopology, 2, false))
	nodes := dialLiveNodes(t, n)
	// With its peer down, the node has only its own disk to remember by.
	n.Tx("hub-1", networks.Admin, "registry", "set-copies", "1")
	n.Kill("node-200")
	load := startNodeLoad(t, nodes[0], 32)
	for round := range 3 {
		load.awaitMore(t, 500)
		n.Kill("node-100")
		if round == 1 {
			n.Restart("node-200")
		}
		n.Restart("node-100")
	}
	load.awaitMore(t, 100)
	load.stop()

	log := awaitIdenticalLogs(t, 100, nodes...)
	seen := map[uint64]bool{}
	for _, m := range load.acked {
		o := payloads.Must(envelope.HeaderFromProto(m))
		require.False(t, seen[o.SequenceID], "sequence id %d was acknowledged twice", o.SequenceID)
		seen[o.SequenceID] = true
		require.LessOrEqual(t, o.SequenceID, uint64(len(log)))
		require.Equal(t, o.Bytes, log[o.SequenceID-1])
	}
	requireNoSafetyReports(t, nodes...)
}

func TestSubscriberFarBehindUnderLiveTrafficSeesEachEnvelopeOnce(t *testing.T) {
	const backlog, perCall = 50_000, 1000
	n := dialLiveNodes(t, livenet.Start(t, fmt.Sprintf(nodesTopology, 1, false)))[0]
	var filling errgroup.Group
	filling.SetLimit(2)
	for range backlog / perCall {
		filling.Go(func() error {
			_, err := n.publish(t.Context(), perCall)
			return err
		})
	}
	require.NoError(t, filling.Wait())
	load := startNodeLoad(t, n, 8)
	load.awaitMore(t, 10)

	ctx, cancel := context.WithTimeout(t.Context(), livenet.Patience)
	defer cancel()
	stream, err := n.SubscribeEnvelopes(ctx, &messageapi.SubscribeEnvelopesRequest{
		Query: &messageapi.EnvelopesQuery{Topics: [][]byte{nodeTestGroup}, LastSeen: envelope.Cursor{}.Proto()},
	})
	require.NoError(t, err)
	seen := 0
	readTo := func(last int) {
		for seen < last {
			frame, err := stream.Recv()
			require.NoError(t, err)
			for _, m := range frame.Envelopes {
				seen++
				require.EqualValues(t, seen, payloads.Must(envelope.HeaderFromProto(m)).SequenceID)
			}
		}
	}
	readTo(backlog)
	readTo(backlog + load.count() + 500)
}

func TestNodeAddedLaterAndReadOnlyNodeCatchUp(t *testing.T) {
	n := livenet.Start(t, fmt.Sprintf(nodesTopology, 1, false))
	first := dialLiveNodes(t, n)[0]
	first.publishWhenReady(t, 1000)
	// The node sends these to the chain itself, from one account, all at once.
	var committing errgroup.Group
	for i := range 20 {
		committing.Go(func() error {
			_, err := first.send(t.Context(), payloads.Commit(nodeTestGroup, []byte{byte(i)}, nil))
			return err
		})
	}
	require.NoError(t, committing.Wait())

	hub, dir := n.Chains["hub-1"], t.TempDir()
	keyFile, address := filepath.Join(dir, "node.key"), n.FreeAddress()
	args := func(data, listen string, more ...string) []string {
		return append([]string{
			"node", "--listen", listen, "--admin-listen", "", "--storage-dir", filepath.Join(dir, data),
			"--chain-id", hub.ID, "--chain-rpc", hub.RPC, "--chain-grpc", hub.GRPC,
		}, more...)
	}
	key := payloads.Key("late node")
	require.NoError(t, service.WriteKey(keyFile, crypto.FromECDSA(key)))
	_, err := livenet.Try(t, args("late", address, "--key-file", keyFile)...)
	require.ErrorContains(t, err, fmt.Sprintf("have the public key %x added", payloads.PublicKey(key)))

	n.Tx("hub-1", networks.Admin, "registry", "add-node", n.Address(networks.Admin), fmt.Sprintf("%x", payloads.PublicKey(key)), "http://"+address)
	livenet.Background(t, args("late", address, "--key-file", keyFile)...)
	late := dialLiveNode(t, 200, "http://"+address)
	late.publishWhenReady(t, 5)
	_, err = livenet.Try(t, args("late", n.FreeAddress(), "--key-file", keyFile)...)
	require.ErrorContains(t, err, "in use by another node")

	address = n.FreeAddress()
	livenet.Background(t, args("reader", address, "--read-only")...)
	reader := dialLiveNode(t, 0, "http://"+address)
	require.Len(t, awaitIdenticalLogs(t, 100, first, late, reader), 1000)
	require.Len(t, awaitIdenticalLogs(t, 200, late, first, reader), 5)
	require.Len(t, payloads.Must(late.log(t.Context(), envelope.CommitOriginator)), 20)

	n.Kill("hub-1/0")
	livenet.Eventually(t, func(ctx context.Context) error {
		if _, err := first.publish(ctx, 1); status.Code(err) != codes.Unavailable {
			return fmt.Errorf("a publish without the chain gave %w", err)
		}
		return nil
	})
	n.Restart("hub-1/0")
	livenet.Eventually(t, func(ctx context.Context) error {
		_, err := first.send(ctx, payloads.Commit(nodeTestGroup, []byte("after"), nil))
		return err
	})
}

func TestTwoServersOnPostgresAreOneNode(t *testing.T) {
	topology := strings.Replace(fmt.Sprintf(nodesTopology, 2, false), "[gateway]", fmt.Sprintf("postgres = %q\nservers = 2\n[gateway]", testpg.NewDatabase(t)), 1)
	n := livenet.Start(t, topology)
	nodes := dialLiveNodes(t, n)
	var servers []liveNode
	var streams []grpc.ServerStreamingClient[messageapi.SubscribeEnvelopesResponse]
	ctx, cancel := context.WithTimeout(t.Context(), livenet.Patience)
	defer cancel()
	for _, name := range []string{"node-100", "node-100-2"} {
		cfg := node.DefaultConfig()
		require.NoError(t, service.Load(n.ConfigFile(name), &cfg))
		server := dialLiveNode(t, 100, "http://"+cfg.Listen)
		stream, err := server.SubscribeEnvelopes(ctx, &messageapi.SubscribeEnvelopesRequest{
			Query: &messageapi.EnvelopesQuery{Topics: [][]byte{nodeTestGroup}, LastSeen: envelope.Cursor{}.Proto()},
		})
		require.NoError(t, err)
		servers, streams = append(servers, server), append(streams, stream)
	}
	first, second := startNodeLoad(t, servers[0], 4), startNodeLoad(t, servers[1], 4)
	first.awaitMore(t, 100)
	second.awaitMore(t, 100)
	total := first.count() + second.count()
	for _, stream := range streams {
		for seen := 0; seen < total; {
			frame, err := stream.Recv()
			require.NoError(t, err)
			for _, m := range frame.Envelopes {
				seen++
				require.EqualValues(t, seen, payloads.Must(envelope.HeaderFromProto(m)).SequenceID)
			}
		}
	}

	n.Kill("node-100")
	second.awaitMore(t, 20)
	n.Restart("node-100")
	first.awaitMore(t, 20)
	first.stop()
	second.stop()
	require.GreaterOrEqual(t, len(awaitIdenticalLogs(t, 100, append(nodes, servers...)...)), first.count()+second.count())
	requireNoSafetyReports(t, nodes...)
}

// startCutter puts a proxy before a node, which refuses the calls of one peer while cut is set.
func startCutter(t *testing.T, target, peer string) (address string, cut *atomic.Bool) {
	var http2 http.Protocols
	http2.SetUnencryptedHTTP2(true)
	proxy := httputil.NewSingleHostReverseProxy(payloads.Must(url.Parse(target)))
	proxy.Transport, proxy.FlushInterval, proxy.ErrorLog = &http.Transport{Protocols: &http2}, -1, log.New(io.Discard, "", 0)
	cut = new(atomic.Bool)
	server := &http.Server{Protocols: &http2, ErrorLog: proxy.ErrorLog, Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var claims jwt.RegisteredClaims
		_, _, _ = jwt.NewParser().ParseUnverified(strings.TrimPrefix(r.Header.Get("authorization"), "Bearer "), &claims)
		if cut.Load() && claims.Subject == peer {
			w.WriteHeader(http.StatusServiceUnavailable)
			return
		}
		proxy.ServeHTTP(w, r)
	})}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(func() { _ = server.Close() })
	return "http://" + listener.Addr().String(), cut
}

func TestNodeCutOffFromAPeerAndThenKilled(t *testing.T) {
	n := livenet.Start(t, fmt.Sprintf(nodesTopology, 3, true))
	nodes := dialLiveNodes(t, n)
	address, cut := startCutter(t, n.Nodes[0].URL, "300")
	cut.Store(true)
	_, err := n.Signer("hub-1", "owner-100").Send(t.Context(), &registrytypes.MsgSetNodeURL{Owner: n.Address("owner-100"), NodeId: 100, Url: address})
	require.NoError(t, err)
	livenet.Eventually(t, func(context.Context) error {
		if text, err := os.ReadFile(n.LogFile("node-300")); !bytes.Contains(text, []byte("url="+address)) {
			return fmt.Errorf("node 300 has not lost node 100 yet: %w", err)
		}
		return nil
	})

	load := startNodeLoad(t, nodes[0], 8)
	load.awaitMore(t, 500)
	livenet.Eventually(t, func(ctx context.Context) error {
		if log, err := nodes[2].log(ctx, 100); len(log) < 500 {
			return fmt.Errorf("node 300 has %d of node 100's envelopes: %w", len(log), err)
		}
		return nil
	})
	n.Kill("node-100")
	load.stop()
	awaitIdenticalLogs(t, 100, nodes[1:]...)

	// Some of these groups prefer the dead node.
	gateway := payerapi.NewPayerApiClient(dialLiveNode(t, 0, n.Gateway).conn)
	for i := range 12 {
		var m envelopes.ClientEnvelope
		require.NoError(t, m.UnmarshalVT(payloads.Message(payloads.Group(i), nil, nil)))
		_, err := gateway.PublishClientEnvelopes(t.Context(), &payerapi.PublishClientEnvelopesRequest{Envelopes: []*envelopes.ClientEnvelope{&m}})
		require.NoError(t, err)
	}

	cut.Store(false)
	n.Restart("node-100")
	nodes[0].publishWhenReady(t, 1)
	require.Greater(t, len(awaitIdenticalLogs(t, 100, nodes...)), load.count())
	require.Equal(t, 12, len(awaitIdenticalLogs(t, 200, nodes...))+len(awaitIdenticalLogs(t, 300, nodes...)))

	// The disk is lost too.
	before := len(awaitIdenticalLogs(t, 100, nodes...))
	n.Kill("node-100")
	cfg := node.DefaultConfig()
	require.NoError(t, service.Load(n.ConfigFile("node-100"), &cfg))
	require.NoError(t, os.RemoveAll(cfg.Storage.Dir))
	n.Restart("node-100")
	nodes[0].publishWhenReady(t, 1)
	require.Len(t, awaitIdenticalLogs(t, 100, nodes...), before+1)
	requireNoSafetyReports(t, nodes...)
}

func TestNodeRefusesExcessAndStaysUnderOneGiB(t *testing.T) {
	n := livenet.Start(t, fmt.Sprintf(nodesTopology, 1, false))
	polite := dialLiveNodes(t, n)[0]
	_, err := polite.send(t.Context(), payloads.Message(nodeTestGroup, make([]byte, 26<<20), nil))
	require.Equal(t, codes.ResourceExhausted, status.Code(err))
	require.ErrorContains(t, err, "the limit is 26214400")

	large := payloads.Group("large")
	for range 4 {
		_, err := polite.send(t.Context(), payloads.Message(large, payloads.Random(4_000_000), nil))
		require.NoError(t, err)
	}
	// Together these ask the node to hold 3 GB: publishes of 20 MB, and pages of 16 MB that nobody reads.
	paid := payloads.Must(envelope.ParsePayer(payloads.Paid(polite.payer, 100, payloads.Message(large, payloads.Random(4_000_000), nil))))
	publish := payloads.Must((&messageapi.PublishPayerEnvelopesRequest{PayerEnvelopes: slices.Repeat([]*envelopes.PayerEnvelope{paid.Proto()}, 5)}).MarshalVT())
	query := &messageapi.QueryEnvelopesRequest{Query: &messageapi.EnvelopesQuery{Topics: [][]byte{large}}}
	greedy := dialLiveNode(t, 100, n.Nodes[0].URL)
	var refused atomic.Int64
	var flood sync.WaitGroup
	for range 100 {
		flood.Go(func() {
			err := greedy.conn.Invoke(t.Context(), messageapi.ReplicationApi_PublishPayerEnvelopes_FullMethodName, publish, nil, grpc.ForceCodecV2(sharedBytes{}))
			if status.Code(err) == codes.ResourceExhausted {
				refused.Add(1)
			}
		})
	}
	for range 64 {
		stream, err := greedy.conn.NewStream(t.Context(), &grpc.StreamDesc{ServerStreams: true}, messageapi.ReplicationApi_QueryEnvelopes_FullMethodName)
		require.NoError(t, err)
		require.NoError(t, stream.SendMsg(query))
		flood.Go(func() { _, _ = stream.Header() })
	}
	for range 20 {
		_, err := polite.publish(t.Context(), 1)
		require.NoError(t, err)
	}
	flood.Wait()
	require.Positive(t, refused.Load())
	_, err = polite.publish(t.Context(), 1)
	require.NoError(t, err)

	report, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", n.PID("node-100")))
	if err != nil {
		t.Skip("this system does not tell a process's peak memory")
	}
	var peakKiB int
	_, after, _ := strings.Cut(string(report), "VmHWM:")
	_, err = fmt.Sscan(after, &peakKiB)
	require.NoError(t, err)
	t.Logf("the node's peak was %d MiB, and it refused %d publishes", peakKiB>>10, refused.Load())
	require.Less(t, peakKiB, 1<<20)
}

// sharedBytes sends one encoded request from many callers without a copy for each, and drops the answer.
type sharedBytes struct{}

func (sharedBytes) Name() string { return "proto" }

func (sharedBytes) Marshal(v any) (mem.BufferSlice, error) {
	return mem.BufferSlice{mem.SliceBuffer(v.([]byte))}, nil
}

func (sharedBytes) Unmarshal(mem.BufferSlice, any) error { return nil }
