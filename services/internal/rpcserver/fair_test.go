package rpcserver

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pires/go-proxyproto"
	"github.com/stretchr/testify/require"
	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	pb "google.golang.org/grpc/interop/grpc_testing"
	"google.golang.org/grpc/metadata"
)

const heavyAddress, lightAddress = "192.0.2.1", "192.0.2.2"

var loopback = []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8")}

// startProxied starts a server to which the test is a proxy, and so can be any client.
func startProxied(t *testing.T, cfg Config) *fixture {
	cfg.Proxies, cfg.StallTimeout = loopback, time.Hour
	cfg.Authenticate = func(ctx context.Context) (uint32, error) {
		return uint32(len(metadata.ValueFromIncomingContext(ctx, "peer"))), nil
	}
	f := start(t, cfg)
	f.echo.ended = make(chan error, 10_000)
	return f
}

// socketOf connects to the fixture, and names a client in a PROXY header.
func (f *fixture) socketOf(version byte, client string) (net.Conn, error) {
	socket, err := net.Dial("tcp", f.address)
	if err != nil {
		return nil, err
	}
	f.t.Cleanup(func() { _ = socket.Close() })
	source := &net.TCPAddr{IP: net.ParseIP(client), Port: 1}
	_, err = proxyproto.HeaderProxyFromAddrs(version, source, source).WriteTo(socket)
	return socket, err
}

func (f *fixture) clientAt(version byte, client string) pb.TestServiceClient {
	return pb.NewTestServiceClient(f.dial(grpc.WithContextDialer(func(context.Context, string) (net.Conn, error) { return f.socketOf(version, client) })))
}

func (f *fixture) heldBy(name string) (bytes int64, connections int) {
	f.budget.mu.Lock()
	defer f.budget.mu.Unlock()
	if a := f.budget.accounts[party{name: name}]; a != nil {
		return a.held, a.connections
	}
	return 0, 0
}

func (f *fixture) awaitHeld(name string, atLeast int64) {
	f.t.Helper()
	require.Eventually(f.t, func() bool { held, _ := f.heldBy(name); return held >= atLeast }, time.Minute, time.Millisecond)
}

// subscribeAll opens streams until one is refused, and returns the last that was not.
func subscribeAll(ctx context.Context, t *testing.T, client pb.TestServiceClient) (last pb.TestService_StreamingOutputCallClient, count int) {
	for ; ; count++ {
		stream, err := client.StreamingOutputCall(ctx, frames(1, 1))
		require.NoError(t, err)
		if _, err := stream.Recv(); err != nil {
			requireStatus(t, err, codes.ResourceExhausted, "memory limit")
			return last, count
		}
		last = stream
	}
}

func TestCallerThatFillsTheMemoryGivesHalfBack(t *testing.T) {
	f := startProxied(t, Config{MemoryBytes: 4 << 20})
	newest, alone := subscribeAll(t.Context(), t, f.clientAt(1, heavyAddress))
	require.Greater(t, alone, 230)
	_, second := subscribeAll(t.Context(), t, f.clientAt(1, lightAddress))
	require.Greater(t, second, alone/3)
	require.LessOrEqual(t, second, alone/2)
	_, err := newest.Recv()
	requireStatus(t, err, codes.ResourceExhausted, "more than its share")

	_, err = f.clientAt(1, "192.0.2.3").UnaryCall(t.Context(), sized(100<<10))
	require.NoError(t, err)
}

func TestClientsTakeNothingFromAPeerAndAPeerTakesFromAnyClient(t *testing.T) {
	f := startProxied(t, Config{MemoryBytes: 4 << 20})
	subscribeAll(t.Context(), t, f.clientAt(1, heavyAddress))
	_, ofPeer := subscribeAll(metadata.AppendToOutgoingContext(t.Context(), "peer", "yes"), t, f.clientAt(1, heavyAddress))
	require.Greater(t, ofPeer, 350)
	_, err := f.clientAt(1, lightAddress).UnaryCall(t.Context(), sized(1))
	require.Error(t, err)
}

func TestUnreadAnswersStopAtTheCallersShare(t *testing.T) {
	f := startProxied(t, Config{MemoryBytes: 12 << 20})
	// Both are clients of one proxy, over one connection.
	client := pb.NewTestServiceClient(f.dial())
	ask := func(address string) pb.TestService_StreamingOutputCallClient {
		stream, err := client.StreamingOutputCall(metadata.AppendToOutgoingContext(t.Context(), "x-forwarded-for", address), frames(1, 2<<20))
		require.NoError(t, err)
		return stream
	}
	ask(heavyAddress)
	ask(heavyAddress)
	require.Eventually(t, func() bool {
		f.budget.mu.Lock()
		defer f.budget.mu.Unlock()
		a := f.budget.accounts[party{name: heavyAddress}]
		return a != nil && a.unsent >= 4<<20
	}, time.Minute, time.Millisecond)
	_, err := ask(heavyAddress).Recv()
	require.ErrorIs(t, err, ErrBusy)
	_, err = ask(lightAddress).Recv()
	require.NoError(t, err)
}

func TestNewcomerGetsAConnectionOfTheCallerWithMost(t *testing.T) {
	f := start(t, Config{MaxConnections: 4})
	connect := func(name string) *conn {
		near, far := net.Pipe()
		t.Cleanup(func() { _ = far.Close() })
		c := &conn{socket: near, server: f.Server, done: make(chan struct{})}
		c.hold.conn, c.outbox.budget = c, &f.budget
		t.Cleanup(func() { _ = c.Close() })
		if f.budget.open(&c.hold, party{name: name}, connectionCost, trusted) == nil {
			return nil
		}
		return c
	}
	heavy := []*conn{connect("heavy"), connect("heavy"), connect("heavy"), connect("heavy")}
	require.NotContains(t, heavy, (*conn)(nil))
	require.Nil(t, connect("heavy"))
	require.NotNil(t, connect("light"))
	<-heavy[3].done
	require.NotNil(t, connect("light"))
	<-heavy[2].done
	require.Nil(t, connect("light"))
	require.Nil(t, connect("heavy"))
}

func TestCallIsChargedWithItsHeadersUntilItsAnswerHasLeft(t *testing.T) {
	f := startProxied(t, Config{})
	socket, err := f.socketOf(2, heavyAddress)
	require.NoError(t, err)
	var out, block bytes.Buffer
	encoder, framer := hpack.NewEncoder(&block), http2.NewFramer(&out, nil)
	out.WriteString(http2.ClientPreface)
	require.NoError(t, framer.WriteSettings(http2.Setting{ID: http2.SettingInitialWindowSize, Val: 0}))
	const calls, headers = 20, 300
	for i := range uint32(calls) {
		block.Reset()
		fields := []string{":method", "POST", ":scheme", "http", ":authority", "test", ":path", pb.TestService_UnaryCall_FullMethodName, "content-type", "application/grpc"}
		for name := range headers {
			fields = append(fields, fmt.Sprint("h", name), "")
		}
		for ; len(fields) > 0; fields = fields[2:] {
			require.NoError(t, encoder.WriteField(hpack.HeaderField{Name: fields[0], Value: fields[1]}))
		}
		require.NoError(t, framer.WriteHeaders(http2.HeadersFrameParam{StreamID: 2*i + 1, BlockFragment: block.Bytes(), EndHeaders: true}))
		require.NoError(t, framer.WriteData(2*i+1, true, make([]byte, prefixBytes)))
	}
	_, err = out.WriteTo(socket)
	require.NoError(t, err)
	for reader, answered := http2.NewFramer(nil, socket), 0; answered < calls; {
		frame, err := reader.ReadFrame()
		require.NoError(t, err)
		if frame.Header().Type == http2.FrameHeaders {
			answered++
		}
	}
	held, _ := f.heldBy(heavyAddress)
	require.Greater(t, held, int64(calls*headers*fieldCost))

	// Over HTTP/1.1, headers count before the last of them has come.
	socket, err = f.socketOf(1, lightAddress)
	require.NoError(t, err)
	_, err = io.WriteString(socket, "POST /echo HTTP/1.1\r\n"+strings.Repeat("a:\r\n", 3000))
	require.NoError(t, err)
	f.awaitHeld(lightAddress, 2500*fieldCost)
}

func TestProxyProtocolNamesTheClient(t *testing.T) {
	f := startProxied(t, Config{CallsPerSecond: 1, Unlimited: loopback})
	for name, c := range map[string]struct {
		version byte
		address string
	}{"192.0.2.1": {1, "192.0.2.1"}, "192.0.2.2": {2, "192.0.2.2"}, "2001:db8:1::/64": {1, "2001:db8:1::7"}, "2001:db8:2::/64": {2, "2001:db8:2::7"}} {
		client := f.clientAt(c.version, c.address)
		var err error
		// The header passes through the proxy as the client wrote it.
		for i := 0; i < 1000 && err == nil; i++ {
			_, err = client.UnaryCall(metadata.AppendToOutgoingContext(t.Context(), "x-forwarded-for", "127.0.0.1"), sized(1))
			require.True(t, i > 0 || err == nil, "another client's calls counted: %v", err)
		}
		requireStatus(t, err, codes.ResourceExhausted, "calls a second")
		_, connections := f.heldBy(name)
		require.Equal(t, 1, connections, name)
	}

	socket, err := net.Dial("tcp", f.address)
	require.NoError(t, err)
	defer socket.Close()
	_, err = io.WriteString(socket, "PROXY TCP4 nonsense\r\n")
	require.NoError(t, err)
	answer, _ := io.ReadAll(socket)
	require.Empty(t, answer)
}

func TestOnlyListedProxiesAreBelieved(t *testing.T) {
	flood := func(f *fixture) (code int) {
		for i := 0; i < 200 && code != http.StatusTooManyRequests; i++ {
			request, err := http.NewRequestWithContext(t.Context(), http.MethodPost, "http://"+f.address+"/echo", nil)
			require.NoError(t, err)
			request.Header.Set("X-Forwarded-For", fmt.Sprint("192.0.2.", i))
			response, err := http.DefaultClient.Do(request)
			require.NoError(t, err)
			_, _ = io.Copy(io.Discard, response.Body)
			require.NoError(t, response.Body.Close())
			code = response.StatusCode
		}
		return code
	}
	require.Equal(t, http.StatusOK, flood(startProxied(t, Config{CallsPerSecond: 1})))
	unlisted := start(t, Config{CallsPerSecond: 1, Proxies: []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8")}})
	require.Equal(t, http.StatusTooManyRequests, flood(unlisted))
	_, err := unlisted.clientAt(1, lightAddress).UnaryCall(t.Context(), sized(1))
	requireStatus(t, err, codes.Unavailable, "")
}

func TestClientIsTheLastHopThatIsNoProxy(t *testing.T) {
	const proxy = "10.0.0.1"
	for _, c := range []struct{ setting, header, value, want string }{
		{"", "x-forwarded-for", "198.51.100.9, 192.0.2.1", "192.0.2.1"},
		{"", "x-forwarded-for", "198.51.100.9,192.0.2.1:4711, 10.0.0.2", "192.0.2.1"},
		{"", "x-forwarded-for", "198.51.100.9\n::ffff:192.0.2.1", "192.0.2.1"},
		{"", "x-forwarded-for", "2001:db8::1", "2001:db8::/64"},
		{"", "x-forwarded-for", "198.51.100.9, unknown", proxy},
		{"", "forwarded", "for=192.0.2.1", proxy},
		{"Forwarded", "x-forwarded-for", "192.0.2.1", proxy},
		{"Forwarded", "forwarded", `for=198.51.100.9, proto=https;For="[2001:db8::1]:4711";by=10.0.0.1`, "2001:db8::/64"},
		{"forwarded", "forwarded", `for="198.51.100.9, for=192.0.2.1`, "192.0.2.1"},
		{"forwarded", "forwarded", "for=198.51.100.9, for=_hidden", proxy},
		{"x-real-ip", "x-real-ip", "192.0.2.1", "192.0.2.1"},
	} {
		s := &Server{cfg: Config{Proxies: []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8")}, ForwardedHeader: c.setting}}
		ctx := metadata.NewIncomingContext(t.Context(), metadata.MD{c.header: strings.Split(c.value, "\n")})
		require.Equal(t, c.want, s.forwarded(ctx, s.originOf(netip.MustParseAddrPort(proxy+":1"))).name, c)
	}
	require.ErrorContains(t, CheckProxies([]netip.Prefix{netip.MustParsePrefix("::/0")}, ""), "limits.proxies")
	require.ErrorContains(t, CheckProxies(nil, "x forwarded"), "limits.forwarded_header")
}

func FuzzParseHop(f *testing.F) {
	f.Add(`for="[2001:db8::1]:4711";by=x`, true)
	f.Add("192.0.2.1:80", false)
	f.Fuzz(func(t *testing.T, hop string, standard bool) {
		if address, ok := parseHop(hop, standard); ok {
			again, ok := parseHop(address.String(), false)
			require.True(t, ok)
			require.Equal(t, address, again)
		}
	})
}

func FuzzFrameMeter(f *testing.F) {
	f.Add([]byte{0, 0, 1, 1, 0, 0, 0, 0, 1, 7, 0, 0, 0, 0, 0, 0, 0, 0, 1}, 4)
	f.Fuzz(func(t *testing.T, data []byte, cut int) {
		var whole, pieces frameMeter
		cut = min(max(cut, 0), len(data))
		require.Equal(t, whole.steps(data), pieces.steps(data[:cut])+pieces.steps(data[cut:]))
		require.Equal(t, whole, pieces)
	})
}

// pinger is a socket from which pings come without end.
type pinger struct{ net.Conn }

const pingBytes = frameHeaderBytes + 8

func (pinger) Read(p []byte) (int, error) {
	return copy(p, bytes.Repeat([]byte{0, 0, 8, byte(http2.FramePing), pingBytes - 1: 0}, len(p)/pingBytes)), nil
}

func TestFloodOfFramesIsPacedOnceOthersAreThere(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := &Server{budget: budget{limit: DefaultMemoryBytes, maxConnections: 3, accounts: map[party]*account{}}}
		connect := func(name string) *conn {
			c := &conn{Conn: pinger{}, server: s, multiplexed: true}
			c.hold.conn = c
			s.budget.open(&c.hold, party{name: name}, connectionCost, light)
			return c
		}
		flood := func(c *conn, pings int) time.Duration {
			began := time.Now()
			for pings > 0 {
				n, err := c.Read(make([]byte, 1000*pingBytes))
				require.NoError(t, err)
				pings -= n / pingBytes
			}
			return time.Since(began)
		}
		heavy := connect("heavy")
		perSecond := int(heavy.payer.Load().pace.rate.Limit())
		require.Zero(t, flood(heavy, perSecond))
		other := connect("light")
		require.InDelta(t, time.Second, flood(heavy, perSecond), float64(time.Second/10))
		require.Zero(t, flood(other, 500))

		// While many of its calls wait for turns, only a lone call on an idle connection is read.
		time.Sleep(time.Second)
		waiting, idle, began := &call{payer: heavy.payer.Load(), conn: heavy}, connect("heavy"), time.Now()
		waiting.Queued(maxQueued)
		time.AfterFunc(time.Second, func() { waiting.Queued(-1) })
		idle.pace(requestSteps)
		require.Zero(t, time.Since(began))
		heavy.pace(requestSteps)
		require.GreaterOrEqual(t, time.Since(began), time.Second)
	})
}

func TestLargeRequestsArePacedOnlyBesideOtherCallers(t *testing.T) {
	f := start(t, Config{StallTimeout: 2 * time.Second})
	large := func(name string) error {
		c := &call{ctx: t.Context(), server: f.Server, conn: &conn{}}
		c.hold.conn = c.conn
		c.payer = f.budget.open(&c.hold, party{name: name}, 1, light)
		t.Cleanup(func() { f.budget.end(&c.hold) })
		c.payer.pace.large.SetLimit(1 << 10)
		return c.announce(20 << 20)
	}
	require.NoError(t, large(heavyAddress))
	require.NoError(t, large(heavyAddress))
	require.NoError(t, large(lightAddress))
	require.NoError(t, large(heavyAddress))
	requireStatus(t, large(heavyAddress), codes.ResourceExhausted, "large requests")
}
