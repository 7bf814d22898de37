package rpcserver

import (
	"bufio"
	"bytes"
	"context"
	"encoding/base64"
	"encoding/binary"
	"io"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/net/http2"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/encoding/gzip"
	pb "google.golang.org/grpc/interop/grpc_testing"
	"google.golang.org/grpc/metadata"
	reflectionpb "google.golang.org/grpc/reflection/grpc_reflection_v1"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
)

// echo returns what it is sent, and streams as many payloads as it is asked for.
type echo struct {
	pb.UnimplementedTestServiceServer
	// held, if set, receives from each large call, which then waits to be cancelled.
	held  chan struct{}
	ended chan error
}

func (e *echo) UnaryCall(ctx context.Context, r *pb.SimpleRequest) (*pb.SimpleResponse, error) {
	if want := r.GetResponseStatus(); want != nil {
		return nil, status.Error(codes.Code(want.Code), want.Message)
	}
	if r.FillUsername {
		panic("asked to")
	}
	if e.held != nil && len(r.GetPayload().GetBody()) > lightBytes {
		e.held <- struct{}{}
		<-ctx.Done()
	}
	wire, err := proto.Marshal(&pb.SimpleResponse{Payload: r.Payload})
	return Encoded(&pb.SimpleResponse{}, wire), err
}

func (e *echo) StreamingOutputCall(r *pb.StreamingOutputCallRequest, stream pb.TestService_StreamingOutputCallServer) (err error) {
	defer func() { e.ended <- err }()
	err = stream.SendHeader(nil)
	for i := 0; i < len(r.ResponseParameters) && err == nil; i++ {
		err = stream.Send(&pb.StreamingOutputCallResponse{Payload: &pb.Payload{Body: make([]byte, r.ResponseParameters[i].Size)}})
	}
	if err == nil {
		<-stream.Context().Done()
	}
	return err
}

type fixture struct {
	*Server
	t       *testing.T
	echo    *echo
	address string
	stop    context.CancelFunc
}

func start(t *testing.T, cfg Config, setups ...func(*Server)) *fixture {
	cfg.Routes = map[string]string{"/echo": pb.TestService_UnaryCall_FullMethodName, "/stream": pb.TestService_StreamingOutputCall_FullMethodName}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	ctx, stop := context.WithCancel(context.Background())
	f := &fixture{Server: New(cfg), t: t, echo: &echo{ended: make(chan error, 100)}, address: listener.Addr().String(), stop: stop}
	pb.RegisterTestServiceServer(f, f.echo)
	for _, setup := range setups {
		setup(f.Server)
	}
	done := make(chan error)
	go func() { done <- f.Serve(ctx, listener) }()
	t.Cleanup(func() {
		stop()
		require.NoError(t, <-done)
		f.awaitUsed(0)
	})
	return f
}

func (f *fixture) awaitUsed(want int64) {
	f.t.Helper()
	require.Eventually(f.t, func() bool { return f.budget.used.Load() == want }, time.Minute, time.Millisecond)
}

func (f *fixture) dial(opts ...grpc.DialOption) *grpc.ClientConn {
	conn, err := grpc.NewClient(f.address, append([]grpc.DialOption{
		grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithStaticStreamWindowSize(64 << 10),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(MaxMessageBytes)),
	}, opts...)...)
	require.NoError(f.t, err)
	f.t.Cleanup(func() { _ = conn.Close() })
	return conn
}

func (f *fixture) post(path, contentType string, body []byte) (int, []byte) {
	response, err := http.Post("http://"+f.address+path, contentType, bytes.NewReader(body))
	require.NoError(f.t, err)
	defer response.Body.Close()
	require.Equal(f.t, "*", response.Header.Get("Access-Control-Allow-Origin"))
	answer, err := io.ReadAll(response.Body)
	require.NoError(f.t, err)
	return response.StatusCode, answer
}

func sized(n int) *pb.SimpleRequest {
	return &pb.SimpleRequest{Payload: &pb.Payload{Body: bytes.Repeat([]byte{7}, n)}}
}

func frames(count, size int) *pb.StreamingOutputCallRequest {
	r := &pb.StreamingOutputCallRequest{}
	for range count {
		r.ResponseParameters = append(r.ResponseParameters, &pb.ResponseParameters{Size: int32(size)})
	}
	return r
}

func requireStatus(t *testing.T, err error, code codes.Code, text string) {
	t.Helper()
	require.Equal(t, code, status.Code(err), "%v", err)
	require.ErrorContains(t, err, text)
}

func TestNativeCallsOfEverySizeReturnTheirMemory(t *testing.T) {
	f := start(t, Config{})
	client := pb.NewTestServiceClient(f.dial())
	for _, size := range []int{0, 100, 5000, firstChunk + 1, 3 << 20} {
		response, err := client.UnaryCall(t.Context(), sized(size))
		require.NoError(t, err)
		require.True(t, bytes.Equal(sized(size).Payload.Body, response.Payload.Body))
	}
	f.awaitUsed(connectionCost)
}

func TestBadRequestsAreRefusedWithTheReason(t *testing.T) {
	client := pb.NewTestServiceClient(start(t, Config{}).dial())
	_, err := client.UnaryCall(t.Context(), sized(MaxMessageBytes))
	requireStatus(t, err, codes.ResourceExhausted, "the limit is 26214400")
	_, err = client.UnaryCall(t.Context(), sized(1), grpc.UseCompressor(gzip.Name))
	requireStatus(t, err, codes.Unimplemented, "compressed")
	_, err = client.UnaryCall(t.Context(), &pb.SimpleRequest{FillUsername: true})
	requireStatus(t, err, codes.Internal, "internal error")
	_, err = client.UnaryCall(t.Context(), Encoded(&pb.SimpleRequest{}, []byte{0x1a, 9}))
	requireStatus(t, err, codes.InvalidArgument, "not valid protobuf")

	stream, err := client.StreamingOutputCall(t.Context(), Encoded(&pb.StreamingOutputCallRequest{}, bytes.Repeat([]byte{0x12, 0}, maxFields+1)))
	require.NoError(t, err)
	_, err = stream.Recv()
	requireStatus(t, err, codes.ResourceExhausted, "fields")
}

func TestRequestThatNeverArrivesIsTimedOut(t *testing.T) {
	conn := start(t, Config{StallTimeout: 2 * time.Second}).dial()
	stream, err := conn.NewStream(t.Context(), &grpc.StreamDesc{ClientStreams: true}, pb.TestService_UnaryCall_FullMethodName, grpc.WaitForReady(true))
	require.NoError(t, err)
	requireStatus(t, stream.RecvMsg(&pb.SimpleResponse{}), codes.DeadlineExceeded, "too long to arrive")
}

func TestExcessIsRefusedWhileOthersAreServed(t *testing.T) {
	f := start(t, Config{MemoryBytes: 8 << 20, Authenticate: func(ctx context.Context) (uint32, error) {
		return uint32(len(metadata.ValueFromIncomingContext(ctx, "friend"))), nil
	}})
	f.echo.held = make(chan struct{})
	client := pb.NewTestServiceClient(f.dial())
	ctx, cancel := context.WithCancel(t.Context())
	go func() { _, _ = client.UnaryCall(ctx, sized(1<<20)) }()
	<-f.echo.held

	_, err := client.UnaryCall(t.Context(), sized(600<<10))
	require.ErrorIs(t, err, ErrBusy)
	_, err = client.UnaryCall(t.Context(), sized(10<<10))
	require.NoError(t, err)
	go func() {
		_, _ = client.UnaryCall(metadata.AppendToOutgoingContext(ctx, "friend", "yes"), sized(600<<10))
	}()
	<-f.echo.held

	cancel()
	f.awaitUsed(connectionCost)
}

func TestIdleConnectionsLeaveRoomForCalls(t *testing.T) {
	f := start(t, Config{MemoryBytes: 8 * connectionCost, StallTimeout: time.Hour})
	client := pb.NewTestServiceClient(f.dial())
	_, err := client.UnaryCall(t.Context(), sized(1))
	require.NoError(t, err)
	var last net.Conn
	for range connectionShare {
		last, err = net.Dial("tcp", f.address)
		require.NoError(t, err)
		defer last.Close()
	}
	_, err = last.Read(make([]byte, 1))
	require.ErrorIs(t, err, io.EOF)
	_, err = client.UnaryCall(t.Context(), sized(1))
	require.NoError(t, err)
}

func TestSlowReaderIsCutOffWithAStatus(t *testing.T) {
	f := start(t, Config{StallTimeout: 2 * time.Second})
	stream, err := pb.NewTestServiceClient(f.dial()).StreamingOutputCall(t.Context(), frames(100, 32<<10), grpc.WaitForReady(true))
	require.NoError(t, err)
	require.Error(t, <-f.echo.ended)
	for err == nil {
		_, err = stream.Recv()
	}
	requireStatus(t, err, codes.ResourceExhausted, "left unread")
	f.awaitUsed(connectionCost)
}

func TestStalledConnectionIsClosedWhenMemoryIsShort(t *testing.T) {
	f := start(t, Config{StallTimeout: 2 * time.Second, MemoryBytes: 8 << 20})
	stream, err := pb.NewTestServiceClient(f.dial()).StreamingOutputCall(t.Context(), frames(1, 5<<20), grpc.WaitForReady(true))
	require.NoError(t, err)
	_, err = stream.Header()
	require.NoError(t, err)
	f.awaitUsed(0)
}

func TestStoppingEndsStreamsWithUnavailable(t *testing.T) {
	f := start(t, Config{})
	stream, err := pb.NewTestServiceClient(f.dial()).StreamingOutputCall(t.Context(), frames(1, 1))
	require.NoError(t, err)
	_, err = stream.Recv()
	require.NoError(t, err)
	f.stop()
	_, err = stream.Recv()
	requireStatus(t, err, codes.Unavailable, "stopping")
}

func TestReflectionListsServices(t *testing.T) {
	stream, err := reflectionpb.NewServerReflectionClient(start(t, Config{}).dial()).ServerReflectionInfo(t.Context())
	require.NoError(t, err)
	require.NoError(t, stream.Send(&reflectionpb.ServerReflectionRequest{MessageRequest: &reflectionpb.ServerReflectionRequest_ListServices{}}))
	response, err := stream.Recv()
	require.NoError(t, err)
	require.Contains(t, response.String(), "grpc.testing.TestService")
}

func webFrame(flag byte, payload []byte) []byte {
	return append(binary.BigEndian.AppendUint32([]byte{flag}, uint32(len(payload))), payload...)
}

func TestGRPCWeb(t *testing.T) {
	f := start(t, Config{})
	wire := func(m proto.Message) []byte {
		b, err := proto.Marshal(m)
		require.NoError(t, err)
		return webFrame(0, b)
	}
	const path = pb.TestService_UnaryCall_FullMethodName
	message, trailer := wire(&pb.SimpleResponse{Payload: sized(3000).Payload}), webFrame(trailerFlag, []byte("grpc-status:0\r\n"))
	_, body := f.post(path, "application/grpc-web+proto", wire(sized(3000)))
	require.Equal(t, string(message)+string(trailer), string(body))

	text := base64.StdEncoding.EncodeToString
	_, body = f.post(path, "application/grpc-web-text", []byte(text(wire(sized(3000)))))
	require.Equal(t, text(message)+text(trailer), string(body))

	code, body := f.post(path, webType, wire(&pb.SimpleRequest{ResponseStatus: &pb.EchoStatus{Code: 10, Message: "a\r\ngrpc-status:0"}}))
	require.Equal(t, http.StatusOK, code)
	require.Equal(t, "grpc-status:10\r\ngrpc-message:a%0D%0Agrpc-status:0\r\n", string(body[prefixBytes:]))
	_, body = f.post(path, webType, []byte{0, 0, 0, 0, 9})
	require.Contains(t, string(body), "grpc-status:3")

	request, err := http.NewRequestWithContext(t.Context(), http.MethodOptions, "http://"+f.address+path, nil)
	require.NoError(t, err)
	preflight, err := http.DefaultClient.Do(request)
	require.NoError(t, err)
	defer preflight.Body.Close()
	require.Equal(t, http.StatusNoContent, preflight.StatusCode)
	require.Contains(t, preflight.Header.Get("Access-Control-Allow-Headers"), "authorization")
}

func TestJSONRoutes(t *testing.T) {
	f := start(t, Config{})
	code, body := f.post("/echo", "application/json", []byte("\xef\xbb\xbf{\"payload\":\r\n{\"body\":\"aGk=\"}}"))
	require.Equal(t, http.StatusOK, code)
	require.JSONEq(t, `{"payload":{"body":"aGk="}}`, string(body))
	for request, want := range map[string]int{
		`{"responseStatus":{"code":10}}`: http.StatusConflict,
		`{"responseStatus":{"code":14}}`: http.StatusServiceUnavailable,
		`{"paylod":{}}`:                  http.StatusBadRequest,
		strings.Repeat(",", maxFields+1): http.StatusTooManyRequests,
	} {
		code, _ = f.post("/echo", "application/json", []byte(request))
		require.Equal(t, want, code, "%.50s", request)
	}
	code, _ = f.post("/other", "application/json", nil)
	require.Equal(t, http.StatusNotFound, code)

	response, err := http.Post("http://"+f.address+"/stream", "application/json", strings.NewReader(`{"responseParameters":[{"size":1}]}`))
	require.NoError(t, err)
	defer response.Body.Close()
	lines := bufio.NewScanner(response.Body)
	require.True(t, lines.Scan())
	require.JSONEq(t, `{"result":{"payload":{"body":"AA=="}}}`, lines.Text())
	f.stop()
	require.True(t, lines.Scan())
	require.JSONEq(t, `{"error":{"code":14,"message":"the server is stopping"}}`, lines.Text())
}

func FuzzCountFields(f *testing.F) {
	f.Add([]byte{0x12, 0, 0x12, 2, 8, 1})
	f.Fuzz(func(t *testing.T, wire []byte) {
		var m pb.StreamingOutputCallRequest
		count := countFields(wire, m.ProtoReflect().Descriptor(), 0)
		if proto.Unmarshal(wire, &m) == nil {
			require.GreaterOrEqual(t, count, len(m.ResponseParameters))
		}
	})
}

// grpc-go's default policy hangs up at the fourth ping of an idle connection.
func TestIdleConnectionMayKeepPinging(t *testing.T) {
	t.Parallel()
	conn, err := net.Dial("tcp", start(t, Config{}).address)
	require.NoError(t, err)
	defer conn.Close()
	_, err = io.WriteString(conn, http2.ClientPreface)
	require.NoError(t, err)
	framer := http2.NewFramer(conn, conn)
	require.NoError(t, framer.WriteSettings())
	for ping := range 5 {
		if ping > 0 && ping < 4 {
			time.Sleep(minPingInterval + 100*time.Millisecond)
		}
		require.NoError(t, framer.WritePing(false, [8]byte{}))
		for answered := false; !answered; {
			frame, err := framer.ReadFrame()
			require.NoError(t, err)
			require.NotEqual(t, http2.FrameGoAway, frame.Header().Type)
			answered = frame.Header().Type == http2.FramePing
		}
	}
}

func TestCallsAreLimitedByAddressExceptForPeersAndListedNetworks(t *testing.T) {
	// Far more calls than a slow machine could earn while it makes them.
	const calls = 1000
	flood := func(ctx context.Context, f *fixture) (err error) {
		client := pb.NewTestServiceClient(f.dial())
		for i := 0; i < calls && err == nil; i++ {
			_, err = client.UnaryCall(ctx, &pb.SimpleRequest{})
		}
		return err
	}
	limited := start(t, Config{CallsPerSecond: 1, Unlimited: []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8")}, Authenticate: func(ctx context.Context) (uint32, error) {
		return uint32(len(metadata.ValueFromIncomingContext(ctx, "peer"))), nil
	}})
	err := flood(t.Context(), limited)
	require.Equal(t, codes.ResourceExhausted, status.Code(err))
	require.ErrorContains(t, err, "more than 1 calls a second")
	require.NoError(t, flood(metadata.AppendToOutgoingContext(t.Context(), "peer", "yes"), limited))
	require.NoError(t, flood(t.Context(), start(t, Config{CallsPerSecond: 1, Unlimited: []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8")}})))
}
