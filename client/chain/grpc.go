package chain

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"strings"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
)

const (
	// grpcWindow lets the largest page arrive without a wait for a round trip.
	grpcWindow = 16 << 20
	// minProgress is the traffic that shows a connection to be at work. Probes and pings make less.
	minProgress = 32 << 10
	// pingAfter is the silence, while a call waits, after which a connection is pinged, and
	// then given up. A stock server hangs up on a client that pings while no call waits, or four
	// times between two answers. So none is sent then, and probes are answered more often than this.
	pingAfter = 15 * time.Second
)

func (c *Client) dialGRPC(e *endpoint) (err error) {
	creds := insecure.NewCredentials()
	if e.url.Scheme == "https" {
		creds = credentials.NewTLS(&tls.Config{MinVersion: tls.VersionTLS12})
	}
	options := []grpc.DialOption{
		grpc.WithTransportCredentials(countingCredentials{creds, &c.nodes, e}),
		grpc.WithDefaultCallOptions(grpc.ForceCodec(c.cdc.GRPCCodec()), grpc.MaxCallRecvMsgSize(maxResponseBytes)),
		grpc.WithInitialWindowSize(grpcWindow), grpc.WithInitialConnWindowSize(grpcWindow),
		grpc.WithKeepaliveParams(keepalive.ClientParameters{Time: pingAfter, Timeout: pingAfter}),
		// The default backoff grows to two minutes, long after a restarted node is back.
		grpc.WithConnectParams(grpc.ConnectParams{
			Backoff:           backoff.Config{BaseDelay: 50 * time.Millisecond, Multiplier: 1.6, Jitter: 0.2, MaxDelay: time.Second},
			MinConnectTimeout: c.nodes.silence,
		}),
	}
	if header := authorization(e.url); header != "" {
		options = append(options, grpc.WithUnaryInterceptor(
			func(ctx context.Context, method string, req, reply any, conn *grpc.ClientConn, invoke grpc.UnaryInvoker, opts ...grpc.CallOption) error {
				return invoke(metadata.AppendToOutgoingContext(ctx, "authorization", header), method, req, reply, conn, opts...)
			}))
	}
	e.grpc, err = grpc.NewClient("passthrough:///"+e.url.Host, options...)
	return err
}

// countingCredentials counts the bytes of each connection. A dialer of our own
// could too, but would turn off gRPC's use of a proxy.
type countingCredentials struct {
	credentials.TransportCredentials
	nodes *nodes
	node  *endpoint
}

func (c countingCredentials) ClientHandshake(ctx context.Context, authority string, conn net.Conn) (net.Conn, credentials.AuthInfo, error) {
	c.nodes.mu.Lock()
	c.node.network = "" // Another chain may listen there now.
	c.nodes.mu.Unlock()
	return c.TransportCredentials.ClientHandshake(ctx, authority, countingConn{conn, c.node})
}

func (c countingCredentials) Clone() credentials.TransportCredentials {
	c.TransportCredentials = c.TransportCredentials.Clone()
	return c
}

type countingConn struct {
	net.Conn
	node *endpoint
}

func (c countingConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	c.node.received.Add(int64(n))
	return n, err
}

func (c countingConn) Write(p []byte) (int, error) {
	n, err := c.Conn.Write(p)
	c.node.sent.Add(int64(n))
	return n, err
}

// invokeAt runs a query at one gRPC address. It returns the node's refusal apart from a failure to get an answer.
func (c *Client) invokeAt(ctx context.Context, e *endpoint, method string, req, reply any, opts ...grpc.CallOption) (refusal, failure error) {
	if err := c.admit(ctx, e); err != nil {
		return nil, unsent{err}
	}
	size := 0
	if sized, ok := req.(interface{ Size() int }); ok {
		size = sized.Size()
	}
	// Calls share a connection, and gRPC shows nothing of one until it is whole. So a call
	// lives while the connection is at work, until that has carried the largest answer.
	start := e.received.Load() + e.sent.Load()
	seen := start
	failure = c.call(ctx, e, size, func() bool {
		before := seen
		seen = e.received.Load() + e.sent.Load()
		return seen-before >= minProgress && seen-start <= maxResponseBytes
	}, func(ctx context.Context) error {
		for wait := time.Millisecond; ; wait *= 2 {
			err := e.grpc.Invoke(ctx, method, req, reply, opts...)
			switch {
			case err == nil:
				return nil
			case status.Code(err) == codes.DeadlineExceeded && expired(ctx):
				<-ctx.Done() // The server's timer has fired just before ours.
				return err
			case ctx.Err() != nil, noAnswer(err):
				return grpcCause(err)
			// The SDK refuses a query that lands in the middle of a commit.
			case wait > time.Second, !strings.Contains(err.Error(), "context did not contain latest block height"), pause(ctx, wait) != nil:
				refusal = err
				return nil
			}
		}
	})
	return refusal, failure
}

func expired(ctx context.Context) bool {
	deadline, set := ctx.Deadline()
	return set && time.Until(deadline) < time.Second
}

// noAnswer reports a gRPC error that comes from the connection or from a proxy, and not from the node.
func noAnswer(err error) bool {
	s := status.Convert(err)
	return s.Code() == codes.Unavailable || strings.Contains(s.Message(), "unexpected HTTP status code") ||
		strings.Contains(s.Message(), "unexpected content-type") || strings.Contains(s.Message(), "RST_STREAM")
}

// grpcCause leaves out gRPC's inner workings, which precede the cause.
func grpcCause(err error) error {
	cause := status.Convert(err).Message()
	return errors.New(strings.Trim(cause[strings.LastIndex(cause, ": ")+1:], ` "`))
}
