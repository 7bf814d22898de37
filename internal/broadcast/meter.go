package broadcast

import (
	"context"
	"net"
	"sync/atomic"
	"time"

	"golang.org/x/net/http2"
	"google.golang.org/grpc/credentials"

	"github.com/missive-zone/missive/internal/sendqueue"
)

const (
	frameHeaderBytes = 9
	// bulkFrameBytes separates the pieces of a large message from cursors and heartbeats. It is
	// below a packet, since a proxy passes on each as it comes over a thin link.
	bulkFrameBytes = 1 << 10
)

// meter counts what a link's connections carry. gRPC shows a message only once it is whole.
type meter struct {
	// bulk is the part of received that came in large frames.
	sent, received, bulk atomic.Int64
	// bulkAt is when some last came.
	bulkAt atomic.Pointer[time.Time]
}

// meteredCredentials gets at each connection after its handshake. A dialer
// would see only TLS, and would turn off gRPC's support for proxies.
type meteredCredentials struct {
	credentials.TransportCredentials
	meter *meter
}

func (c meteredCredentials) ClientHandshake(ctx context.Context, authority string, socket net.Conn) (net.Conn, credentials.AuthInfo, error) {
	sendqueue.Shorten(socket)
	conn, info, err := c.TransportCredentials.ClientHandshake(ctx, authority, socket)
	if err != nil {
		return nil, nil, err
	}
	return newReadAhead(&meteredConn{Conn: conn, meter: c.meter}), info, nil
}

func (c meteredCredentials) Clone() credentials.TransportCredentials {
	return meteredCredentials{c.TransportCredentials.Clone(), c.meter}
}

type meteredConn struct {
	net.Conn
	meter  *meter
	frames frameScanner
}

func (c *meteredConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	c.meter.received.Add(int64(n))
	if bulk := c.frames.bulkIn(p[:n]); bulk > 0 {
		c.meter.bulk.Add(int64(bulk))
		c.meter.bulkAt.Store(new(time.Now()))
	}
	return n, err
}

func (c *meteredConn) Write(p []byte) (int, error) {
	n, err := c.Conn.Write(p)
	c.meter.sent.Add(int64(n))
	return n, err
}

// frameScanner follows the frames that an HTTP/2 server sends.
type frameScanner struct {
	header [frameHeaderBytes]byte
	have   int
	// left is what has yet to come of a frame's payload, and isBulk says whether that counts.
	left   int
	isBulk bool
}

// bulkIn returns how much of data belongs to large frames of messages.
func (s *frameScanner) bulkIn(data []byte) (bulk int) {
	for {
		payload := min(s.left, len(data))
		if s.isBulk {
			bulk += payload
		}
		copied := copy(s.header[s.have:], data[payload:])
		s.left, s.have, data = s.left-payload, s.have+copied, data[payload+copied:]
		if s.have < frameHeaderBytes {
			return bulk
		}
		s.have, s.left = 0, int(s.header[0])<<16|int(s.header[1])<<8|int(s.header[2])
		s.isBulk = http2.FrameType(s.header[3]) == http2.FrameData && s.left >= bulkFrameBytes
	}
}
