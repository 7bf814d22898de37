package broadcast

import (
	"bytes"
	"context"
	"net"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/net/http2"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/internal/link"
	"github.com/missive-zone/missive/pkg/xmtppb/envelopes"
	"github.com/missive-zone/missive/pkg/xmtppb/messageapi"
)

const silence = 2 * time.Second

// sluggard answers with Limit bytes, after its delay. Its streams then say no more.
type sluggard struct {
	messageapi.UnimplementedReplicationApiServer
	delay time.Duration
}

func filler(size uint32) []*envelopes.OriginatorEnvelope {
	return []*envelopes.OriginatorEnvelope{{UnsignedOriginatorEnvelope: make([]byte, size)}}
}

func (s sluggard) QueryEnvelopes(ctx context.Context, r *messageapi.QueryEnvelopesRequest) (*messageapi.QueryEnvelopesResponse, error) {
	select {
	case <-time.After(s.delay):
	case <-ctx.Done():
	}
	return &messageapi.QueryEnvelopesResponse{Envelopes: filler(r.Limit)}, nil
}

func (s sluggard) SubscribeEnvelopes(r *messageapi.SubscribeEnvelopesRequest, stream grpc.ServerStreamingServer[messageapi.SubscribeEnvelopesResponse]) error {
	err := stream.Send(&messageapi.SubscribeEnvelopesResponse{Envelopes: filler(r.Query.OriginatorNodeIds[0])})
	<-stream.Context().Done()
	return err
}

func reach(t *testing.T, s sluggard, shape link.Shape) messageapi.ReplicationApiClient {
	t.Parallel()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	server := grpc.NewServer()
	messageapi.RegisterReplicationApiServer(server, s)
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(server.Stop)
	address, err := link.New(shape).Listen(t.Context(), listener.Addr().String())
	require.NoError(t, err)
	conn, err := Dial("http://"+address, nil)
	require.NoError(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	return messageapi.NewReplicationApiClient(conn)
}

func TestAnswerOutlastsPatienceWhileItMoves(t *testing.T) {
	node := reach(t, sluggard{}, link.Shape{RTT: 200 * time.Millisecond, Bandwidth: link.Mbit})
	ctx := Patiently(t.Context(), Patience{Silence: silence, Slow: 300 * time.Millisecond, OnSlow: func(time.Duration) { t.Error("the node was blamed for its link") }})
	page, err := node.QueryEnvelopes(ctx, &messageapi.QueryEnvelopesRequest{Limit: 500_000})
	require.NoError(t, err)
	require.Len(t, page.Envelopes[0].UnsignedOriginatorEnvelope, 500_000)
}

func TestStreamEndsOnlyOnceItsLinkStandsStill(t *testing.T) {
	node := reach(t, sluggard{}, link.Shape{Bandwidth: link.Mbit})
	request := &messageapi.SubscribeEnvelopesRequest{Query: &messageapi.EnvelopesQuery{OriginatorNodeIds: []uint32{500_000}}}
	stream, err := node.SubscribeEnvelopes(Patiently(t.Context(), Patience{Silence: silence}), request)
	require.NoError(t, err)
	_, err = stream.Recv()
	require.NoError(t, err)
	_, err = stream.Recv()
	require.ErrorIs(t, err, ErrSilent)
}

func TestWithheldAnswerIsGivenUpOnABusyLink(t *testing.T) {
	node := reach(t, sluggard{delay: time.Hour}, link.Shape{})
	go func() {
		for t.Context().Err() == nil {
			request := &messageapi.SubscribeEnvelopesRequest{Query: &messageapi.EnvelopesQuery{OriginatorNodeIds: []uint32{progressBytes}}}
			_, _ = node.SubscribeEnvelopes(t.Context(), request)
			time.Sleep(silence / 10)
		}
	}()
	_, err := node.QueryEnvelopes(Patiently(t.Context(), Patience{Silence: silence}), &messageapi.QueryEnvelopesRequest{})
	require.Equal(t, codes.DeadlineExceeded, status.Code(err))
}

func TestNodeThatWorksIsWaitedForAndASlowOneIsNamed(t *testing.T) {
	node := reach(t, sluggard{delay: 2 * silence}, link.Shape{})
	_, err := node.QueryEnvelopes(Patiently(t.Context(), Patience{Silence: silence, Work: time.Minute}), &messageapi.QueryEnvelopesRequest{})
	require.NoError(t, err)

	var took time.Duration
	ctx := Patiently(t.Context(), Patience{Silence: time.Minute, Slow: time.Second, OnSlow: func(elapsed time.Duration) { took = elapsed }})
	_, err = node.QueryEnvelopes(ctx, &messageapi.QueryEnvelopesRequest{})
	require.NoError(t, err)
	require.GreaterOrEqual(t, took, 2*silence)
}

func FuzzFrameScanner(f *testing.F) {
	f.Add(uint16(bulkFrameBytes), uint16(3), uint8(7), []byte{0, 0, 1, 0})
	f.Fuzz(func(t *testing.T, first, second uint16, piece uint8, junk []byte) {
		var wire bytes.Buffer
		framer, want := http2.NewFramer(&wire, nil), 0
		for _, size := range []int{int(first), int(second)} {
			require.NoError(t, framer.WriteData(1, false, make([]byte, size)))
			require.NoError(t, framer.WriteRawFrame(http2.FrameHeaders, 0, 1, make([]byte, size)))
			if size >= bulkFrameBytes {
				want += size
			}
		}
		var s frameScanner
		for wire.Len() > 0 {
			want -= s.bulkIn(wire.Next(int(piece) + 1))
		}
		require.Zero(t, want)
		require.LessOrEqual(t, s.bulkIn(junk), len(junk))
	})
}

func TestMessageThatAProxyPassesOnPacketByPacketIsProgress(t *testing.T) {
	// This is what is left of the smallest packet of IPv6, under TCP and TLS.
	const payload = 1150
	var wire bytes.Buffer
	require.NoError(t, http2.NewFramer(&wire, nil).WriteData(1, false, make([]byte, payload)))
	require.Equal(t, payload, new(frameScanner).bulkIn(wire.Bytes()))
}
