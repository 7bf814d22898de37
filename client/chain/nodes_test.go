package chain_test

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cometbft/cometbft/proto/tendermint/p2p"
	"github.com/cosmos/cosmos-sdk/client/grpc/cmtservice"
	"github.com/cosmos/cosmos-sdk/codec"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/tap"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/testutil/testnode"
)

func TestSplitAddresses(t *testing.T) {
	for list, want := range map[string][]string{
		" ":                                 nil,
		"a:1,b:2, c:3":                      {"a:1", "b:2", "c:3"},
		"http://a/x/,https://b\n\ttcp://c,": {"http://a/x/", "https://b", "tcp://c"},
		"http://a:1,b:2":                    {"http://a:1", "b:2"},
		"http://u:p,q@a/?k=1,2":             {"http://u:p,q@a/?k=1,2"},
	} {
		require.Equal(t, want, chain.SplitAddresses(list), list)
	}
	require.Equal(t, "https://a:1 http://b", chain.Redact("https://u:p@a:1/key?key,tcp://b"))
	require.True(t, chain.SameNode("http://u:p@LOCALHOST/", "tcp://127.0.0.1:80"))
	require.False(t, chain.SameNode("http://a/one", "http://a/two"))
	require.ErrorContains(t, chain.Config{RPC: strings.Repeat("a:1 ", chain.MaxAddresses+1)}.Validate(), "the limit is 16")
}

func FuzzNoErrorHasAPassword(f *testing.F) {
	for _, odd := range []string{"", " ", "%zz", "/", "#", "?", ",", "@", "[", "\x00"} {
		f.Add("http://", odd, ":1/")
		f.Add("ftp://", odd, ":x")
		f.Add("", odd, "")
	}
	f.Fuzz(func(t *testing.T, scheme, odd, rest string) {
		if strings.Contains(scheme+odd+rest, password) || strings.Contains(odd, "@") && odd != "@" {
			t.Skip()
		}
		address := scheme + "me:" + password + odd + "x@127.0.0.1" + rest
		for _, cfg := range []chain.Config{{RPC: address}, {RPC: "a:1", GRPC: address}} {
			if err := cfg.Validate(); err != nil {
				require.NotContains(t, err.Error(), password)
			}
		}
	})
}

func TestURLIsUsedAsGivenAndNeverRepeated(t *testing.T) {
	f := newFixture(t)
	provider := f.front(f.node)
	f.alice = f.open(chain.Config{RPC: provider.url()}).NewSigner(testchain.Alice.Key)
	f.await(f.broadcast(1))

	for want, address := range map[string]string{
		"HTTP 401": strings.Replace(provider.url(), password, password+"x", 1),
		"HTTP 301": strings.Replace(provider.url(), "/hub/", "/"+providerKey, 1),
	} {
		c := f.open(chain.Config{RPC: address})
		_, raw := c.RPC().Status(f.ctx)
		_, query := banktypes.NewQueryClient(c).Params(f.ctx, &banktypes.QueryParamsRequest{})
		for _, err := range []error{c.Ping(f.ctx), c.Health(f.ctx), raw, query} {
			require.ErrorIs(t, err, chain.ErrUnreachable)
			require.ErrorContains(t, err, want)
			require.NotRegexp(t, password+"|"+providerKey, err.Error())
		}
	}
}

func TestClientMovesOnAndComesBack(t *testing.T) {
	for name, spoil := range map[string]func(*front){
		"down":   func(p *front) { p.set(hangUp) },
		"silent": func(p *front) { p.set(hang) },
		"stale":  (*front).freeze,
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			first, second := f.front(f.node), f.front(f.node)
			c := f.open(chain.Config{RPC: first.url() + "," + second.url()})
			f.alice = c.NewSigner(testchain.Alice.Key)
			f.await(f.broadcast(1))
			f.eventually("the first node is used", func() bool { return c.InUse() == first.host })

			spoil(first)
			f.await(f.broadcast(2, 4))
			f.requireCarolHas(7)
			f.eventually("the second node is used", func() bool { return c.InUse() == second.host })
			require.NoError(t, f.awaitHealth(c.Health, nil))

			first.set(pass)
			f.eventually("the first node is used again", func() bool { return c.InUse() == first.host })
		})
	}
}

func TestNodeOfAnotherChainGetsNoCall(t *testing.T) {
	f := newFixture(t)
	wrong, right := f.front(f.Start(testchain.Config{ID: "east-1"})), f.front(f.node)
	var calls atomic.Int64
	wrong.set(func(_ http.ResponseWriter, _ *http.Request, c call) bool {
		if c.Method != "status" {
			calls.Add(1)
		}
		return false
	})
	c := f.open(chain.Config{RPC: wrong.url() + " " + right.url()})
	f.alice = c.NewSigner(testchain.Alice.Key)
	f.await(f.broadcast(1))

	right.set(hangUp)
	_, err := c.Height(f.ctx)
	require.ErrorIs(t, err, chain.ErrUnreachable)
	require.ErrorIs(t, f.awaitHealth(c.Health, chain.ErrUnreachable), chain.ErrWrongChain)
	require.Zero(t, calls.Load())
}

func TestHealthFailsWhileThereAreNoNewBlocks(t *testing.T) {
	f := newFixture(t)
	c := f.open(chain.Config{RPC: f.node.URL})
	require.NoError(t, c.Health(f.ctx))
	f.Do(func() { f.node.Halted = true })
	require.ErrorContains(t, f.awaitHealth(c.Health, chain.ErrStale), "no new block")
	f.Do(func() { f.node.Halted = false })
	require.NoError(t, f.awaitHealth(c.Health, nil))
}

func TestPrunedHeightIsAskedOfTheNextNode(t *testing.T) {
	f := newFixture(t)
	pruned := f.front(f.node)
	pruned.set(func(w http.ResponseWriter, _ *http.Request, c call) bool {
		switch c.Method {
		case "commit":
			_, _ = fmt.Fprintf(w, `{"jsonrpc":"2.0","id":%d,"error":{"code":-32603,"data":"height 2 is not available, lowest height is 3"}}`, c.ID)
		case "abci_query":
			_, _ = w.Write(c.answer(`{"response":{"code":18,"codespace":"sdk","log":"failed to load state at height 2; version does not exist"}}`))
		default:
			return false
		}
		return true
	})
	read := func(c *chain.Client) []error {
		_, header := c.SignedHeader(f.ctx, 2)
		_, state := banktypes.NewQueryClient(c).Params(chain.AtHeight(f.ctx, 2), &banktypes.QueryParamsRequest{})
		return []error{header, state}
	}
	for _, err := range read(f.open(chain.Config{RPC: pruned.url()})) {
		require.ErrorIs(t, err, chain.ErrPruned)
	}
	both := f.open(chain.Config{RPC: pruned.url() + " " + f.node.URL})
	f.eventually("the second node answers", func() bool { return errors.Join(read(both)...) == nil })
}

func TestOnlySilenceEndsACall(t *testing.T) {
	const silence = 500 * time.Millisecond
	f := newFixture(t)
	slow := f.front(f.node)
	c := f.open(chain.Config{RPC: slow.url()})
	c.SetSilence(silence)
	slow.set(func(w http.ResponseWriter, _ *http.Request, c call) bool {
		for range 150 {
			_, _ = w.Write([]byte(" "))
			w.(http.Flusher).Flush()
			time.Sleep(silence / 50)
		}
		return false
	})
	f.eventually("an answer that takes three times the silence", func() bool { return c.Ping(f.ctx) == nil })

	slow.set(hang)
	err := c.Ping(f.ctx)
	require.ErrorIs(t, err, chain.ErrUnreachable)
	require.ErrorContains(t, err, "nothing came for 500ms")
}

type nodeInfo struct {
	cmtservice.UnimplementedServiceServer
	network string
}

func (n *nodeInfo) GetNodeInfo(context.Context, *cmtservice.GetNodeInfoRequest) (*cmtservice.GetNodeInfoResponse, error) {
	return &cmtservice.GetNodeInfoResponse{DefaultNodeInfo: &p2p.DefaultNodeInfo{Network: n.network}}, nil
}

// serveGRPC serves a node's queries, and counts those to the bank that carry credentials.
func (f *fixture) serveGRPC(node *testnode.Node) (address string, server *grpc.Server, queries *atomic.Int64) {
	queries = new(atomic.Int64)
	server = grpc.NewServer(grpc.ForceServerCodec(codec.NewProtoCodec(node.App.Registry).GRPCCodec()),
		grpc.InTapHandle(func(ctx context.Context, info *tap.Info) (context.Context, error) {
			if strings.Contains(info.FullMethodName, "bank") && len(info.Header.Get("authorization")) > 0 {
				queries.Add(1)
			}
			return ctx, nil
		}))
	node.App.RegisterGRPCServer(server)
	cmtservice.RegisterServiceServer(server, &nodeInfo{network: node.ID})
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(f.t, err)
	go server.Serve(listener) //nolint:errcheck // It ends with Stop.
	f.t.Cleanup(server.Stop)
	return "me:" + password + "@" + listener.Addr().String(), server, queries
}

func TestQueriesGoToTheFirstGRPCAddressThatWorks(t *testing.T) {
	f := newFixture(t)
	east := f.Start(testchain.Config{ID: "east-1"})
	f.Do(func() { f.node.Halted, east.Halted = true, true })
	wrong, _, atWrong := f.serveGRPC(east)
	first, firstServer, atFirst := f.serveGRPC(f.node)
	second, secondServer, atSecond := f.serveGRPC(f.node)
	c := f.open(chain.Config{RPC: f.node.URL, GRPC: wrong + " " + first + " " + second})
	askUntil := func(count *atomic.Int64) {
		for before := count.Load(); count.Load() == before; {
			var header metadata.MD
			_, err := banktypes.NewQueryClient(c).Params(f.ctx, &banktypes.QueryParamsRequest{}, grpc.Header(&header))
			require.NoError(t, err)
			require.Equal(t, f.height(f.node), chain.HeightOf(header))
		}
	}
	askUntil(atFirst)
	firstServer.Stop()
	askUntil(atSecond)
	secondServer.Stop()
	_, err := banktypes.NewQueryClient(c).Params(f.ctx, &banktypes.QueryParamsRequest{})
	require.NoError(t, err, "over RPC")
	require.Zero(t, atWrong.Load())
}
