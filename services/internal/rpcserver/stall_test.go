package rpcserver

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"
	"google.golang.org/grpc/codes"
	pb "google.golang.org/grpc/interop/grpc_testing"
	"google.golang.org/protobuf/encoding/protojson"

	"github.com/missive-zone/missive/internal/link"
)

// slowBytes take twice the stall timeout to cross the link of startFar.
const slowBytes = 2_000_000

func startFar(t *testing.T) *fixture {
	t.Parallel()
	f := start(t, Config{StallTimeout: 2 * time.Second})
	var err error
	f.address, err = link.New(link.Shape{RTT: 20 * time.Millisecond, Bandwidth: 4 * link.Mbit}).Listen(t.Context(), f.address)
	require.NoError(t, err)
	return f
}

func TestRequestOutlastsTheStallTimeoutWhileItMoves(t *testing.T) {
	request := sized(slowBytes)
	request.ResponseStatus = &pb.EchoStatus{Code: int32(codes.NotFound), Message: "it arrived"}
	t.Run("gRPC", func(t *testing.T) {
		_, err := pb.NewTestServiceClient(startFar(t).dial()).UnaryCall(t.Context(), request)
		requireStatus(t, err, codes.NotFound, "it arrived")
	})
	t.Run("JSON", func(t *testing.T) {
		f := startFar(t)
		body, err := protojson.Marshal(request)
		require.NoError(t, err)
		_, answer := f.post("/echo", "application/json", body)
		require.Contains(t, string(answer), "it arrived")
	})
}

func TestFrameOutlastsTheStallTimeoutWhileItMoves(t *testing.T) {
	request := frames(3, 1)
	request.ResponseParameters[0].Size = slowBytes
	stream, err := pb.NewTestServiceClient(startFar(t).dial()).StreamingOutputCall(t.Context(), request)
	for i := 0; i < 3 && err == nil; i++ {
		_, err = stream.Recv()
	}
	require.NoError(t, err)
}

func TestRestOfARequestIsChargedAndAskedForAtOnce(t *testing.T) {
	f := start(t, Config{StallTimeout: time.Hour})
	conn, err := net.Dial("tcp", f.address)
	require.NoError(t, err)
	defer conn.Close()
	var headers bytes.Buffer
	encoder, framer := hpack.NewEncoder(&headers), http2.NewFramer(conn, conn)
	for _, field := range [][2]string{{":method", "POST"}, {":scheme", "http"}, {":authority", f.address}, {":path", pb.TestService_UnaryCall_FullMethodName}, {"content-type", grpcType}} {
		require.NoError(t, encoder.WriteField(hpack.HeaderField{Name: field[0], Value: field[1]}))
	}
	_, err = io.WriteString(conn, http2.ClientPreface)
	require.NoError(t, errors.Join(err, framer.WriteSettings(), framer.WriteHeaders(http2.HeadersFrameParam{StreamID: 1, BlockFragment: headers.Bytes(), EndHeaders: true})))
	require.NoError(t, framer.WriteData(1, false, binary.BigEndian.AppendUint32([]byte{0}, 4<<20)))
	f.awaitUsed(connectionCost + callCost + firstChunk)
	for range firstChunk >> 10 {
		require.NoError(t, framer.WriteData(1, false, make([]byte, 1<<10)))
	}
	f.awaitUsed(connectionCost + callCost + 4<<20)
}
