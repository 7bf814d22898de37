package rpcserver

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/net/http2"

	"github.com/missive-zone/missive/internal/sendqueue"
)

// http2Start begins the HTTP/2 connection preface, and no HTTP/1.1 request.
const http2Start = "PRI "

// conn is an accepted connection with its share of the budget.
type conn struct {
	// Conn is the socket, or the TLS session on it.
	net.Conn
	socket net.Conn
	server *Server
	number uint64
	// These are fixed before the first call.
	origin
	// multiplexed is set for HTTP/2, and versatile if the client has offered HTTP/1.1 in a TLS handshake.
	multiplexed, versatile bool
	// wide is set if net/http serves it with wideWebWindow.
	wide    bool
	session *tls.Conn
	// received counts the bytes that have been read.
	received atomic.Int64

	// These two belong to the reader.
	frames   frameMeter
	flooding bool
	// lines counts what an HTTP/1.1 client has sent towards its next request. It is -1 during a request.
	lines atomic.Int64
	hold  hold
	// payer is the account of hold, or its last.
	payer atomic.Pointer[account]
	// user is the first party that a proxy used it for, and shared is set once it has served two.
	user   atomic.Pointer[party]
	shared atomic.Bool
	// queued counts its calls that wait for turns.
	queued atomic.Int64
	outbox outbox
	jam    jam
	closed sync.Once
	done   chan struct{}
}

// jam charges for the calls that begin while a write is blocked. Even a refused
// one stays in grpc-go's memory until its status has been written.
type jam struct {
	writing atomic.Bool
	mu      sync.Mutex
	bytes   int64
}

// connAddr carries a conn to its calls, in the one value that both grpc-go and
// net/http pass from a connection to its handlers.
type connAddr struct {
	net.Addr
	conn *conn
}

// native reports whether grpc-go serves the connection, and not net/http.
func (c *conn) native() bool { return c.multiplexed && !c.versatile }

func (c *conn) LocalAddr() net.Addr { return connAddr{c.socket.LocalAddr(), c} }

func (c *conn) RemoteAddr() net.Addr { return net.TCPAddrFromAddrPort(c.address) }

func (c *conn) Read(p []byte) (int, error) {
	if c.flooding {
		p = p[:min(len(p), floodBytes)]
	}
	n, err := c.Conn.Read(p)
	c.received.Add(int64(n))
	// A proxy's clients are paced one by one, as their calls name them.
	if c.multiplexed && !c.proxy {
		steps := c.frames.steps(p[:n])
		c.flooding = steps > strideSteps/2 && c.server.budget.crowded.Load()
		c.pace(steps)
	}
	if !c.multiplexed && !c.chargeLines(p[:n]) {
		c.server.budget.evicted()
		_ = c.Close()
	}
	return n, err
}

// chargeLines covers the headers that net/http gathers before any handler sees them.
func (c *conn) chargeLines(data []byte) bool {
	before := c.lines.Load()
	if before < 0 {
		return true
	}
	after := min(before+int64(bytes.Count(data, []byte{'\n'})), maxHeaderBytes/2)
	if due := linesCost(after) - linesCost(before); due > 0 && !c.server.budget.take(&c.hold, due, light) {
		return false
	} else if !c.lines.CompareAndSwap(before, after) {
		c.server.budget.give(&c.hold, due)
	}
	return true
}

// linesCost leaves out as many as any connection's cost covers.
func linesCost(lines int64) int64 { return max(lines-100, 0) * fieldCost }

func (c *conn) Write(p []byte) (int, error) {
	c.jam.writing.Store(true)
	n, err := c.Conn.Write(p)
	// grpc-go leaves a dead connection to its reader, which may be held back.
	if err != nil && c.multiplexed {
		_ = c.Close()
	}
	c.jam.mu.Lock()
	defer c.jam.mu.Unlock()
	c.jam.writing.Store(false)
	c.server.budget.give(&c.hold, max(c.jam.bytes-connectionCost, 0))
	c.jam.bytes = 0
	return n, err
}

// noteCall is told of each call over HTTP/2 as it begins.
func (c *conn) noteCall(cost int64) {
	if !c.jam.writing.Load() {
		return
	}
	c.jam.mu.Lock()
	defer c.jam.mu.Unlock()
	// The first few are part of any connection's cost.
	due := min(cost, max(c.jam.bytes+cost-connectionCost, 0))
	switch {
	case !c.jam.writing.Load():
	case due == 0 || c.server.budget.take(&c.hold, due, trusted):
		c.jam.bytes += cost
	default:
		c.server.budget.evicted()
		_ = c.Close()
	}
}

// serve charges the connection to whom it turns out to serve: a node, or the one client of a proxy.
func (c *conn) serve(p party) {
	switch budget, payer := &c.server.budget, c.payer.Load().party; {
	case p == payer && !c.proxy || c.shared.Load():
	case !c.multiplexed:
		budget.move(&c.hold, p)
	case c.user.CompareAndSwap(nil, &p) || *c.user.Load() == p:
		budget.move(&c.hold, p)
	default:
		// A node also makes some calls as a client, and keeps its connection.
		if c.shared.Store(true); c.proxy {
			budget.move(&c.hold, c.party)
		}
	}
}

// CloseWrite lets net/http deliver a refusal to a client that is still sending.
func (c *conn) CloseWrite() error {
	if c.session != nil {
		return c.session.CloseWrite()
	}
	if half, ok := c.socket.(interface{ CloseWrite() error }); ok {
		return half.CloseWrite()
	}
	return nil
}

// Close closes the socket itself, because a TLS farewell can block.
func (c *conn) Close() (err error) {
	c.closed.Do(func() {
		err = c.socket.Close()
		c.outbox.close()
		close(c.done)
		c.server.budget.end(&c.hold)
		c.server.conns.Delete(c)
		c.server.openConns.Add(-1)
	})
	return err
}

func (s *Server) accept(listener net.Listener, native, web, wide *queue) error {
	defer listener.Close()
	defer context.AfterFunc(s.stopping, func() { _ = listener.Close() })()
	for {
		socket, err := listener.Accept()
		switch {
		case err == nil:
			s.open(socket, native, web, wide)
		case s.stopping.Err() != nil:
			return nil
		case errors.Is(err, net.ErrClosed):
			return err
		default:
			// Most likely out of file descriptors, which closing connections give back.
			s.cfg.Logger.Warn("cannot accept a connection", "error", err)
			time.Sleep(100 * time.Millisecond)
		}
	}
}

func (s *Server) open(socket net.Conn, native, web, wide *queue) {
	sendqueue.Shorten(socket)
	remote, _ := netip.ParseAddrPort(socket.RemoteAddr().String()) // Whatever has no address is one caller.
	c := &conn{Conn: socket, socket: socket, server: s, number: s.accepted.Add(1), origin: s.originOf(remote), done: make(chan struct{})}
	c.hold.conn, c.outbox.budget = c, &s.budget
	s.conns.Store(c, nil)
	s.openConns.Add(1)
	// Whether it is a trusted caller's is not known yet, so it may be.
	if s.budget.open(&c.hold, c.party, connectionCost, trusted) == nil {
		s.metrics.dropped.WithLabelValues("busy").Inc()
		_ = c.Close()
		return
	}
	go func() {
		switch err := c.greet(); {
		case err != nil:
			_ = c.Close()
		case c.native():
			native.offer(c)
		case c.wide:
			wide.offer(c)
		default:
			web.offer(c)
		}
	}()
}

// greet reads as far as tells whose the connection is, and its protocol.
func (c *conn) greet() error {
	cfg := &c.server.cfg
	if err := c.socket.SetDeadline(time.Now().Add(cfg.StallTimeout)); err != nil {
		return err
	}
	if c.proxy {
		rest, err := c.readProxyHeader()
		if err != nil {
			return err
		}
		c.Conn = &prefixed{c.socket, rest}
	}
	steps, secure := connectionSteps, cfg.TLS != nil
	if secure && cfg.AllowCleartext {
		first, err := c.peek(1)
		if err != nil {
			return err
		}
		secure = first[0] == handshakeRecord
	}
	if secure {
		c.session, steps = tls.Server(c.Conn, cfg.TLS), handshakeSteps
		c.Conn = c.session
	}
	if !c.proxy {
		c.pace(steps)
	}
	if secure {
		if err := c.session.HandshakeContext(context.WithValue(context.Background(), connKey{}, c)); err != nil {
			return err
		}
	}
	start, err := c.peek(len(http2Start))
	if err != nil {
		return err
	}
	c.multiplexed, c.frames.skip = string(start) == http2Start, len(http2.ClientPreface)
	// net/http keeps a window of request bodies, even those of calls that were refused.
	if budget := &c.server.budget; c.multiplexed && c.versatile {
		c.wide = budget.hasSpare(wideWebWindow, spareForWindows) && budget.take(&c.hold, wideWebWindow, lasting)
		if !c.wide && !budget.take(&c.hold, webWindow, lasting) {
			return ErrBusy
		}
	}
	return c.socket.SetDeadline(time.Time{})
}

// peek returns the next n bytes, and leaves them to be read again.
func (c *conn) peek(n int) ([]byte, error) {
	start := make([]byte, n)
	_, err := io.ReadFull(c.Conn, start)
	c.Conn = &prefixed{c.Conn, start}
	return start, err
}

func (s *Server) closeConnections() {
	s.conns.Range(func(key, _ any) bool {
		_ = key.(*conn).Close()
		return true
	})
}

// queue is a net.Listener of connections that are already open.
type queue struct {
	addr   net.Addr
	conns  chan net.Conn
	done   chan struct{}
	closed sync.Once
}

func newQueue(addr net.Addr) *queue {
	return &queue{addr: addr, conns: make(chan net.Conn), done: make(chan struct{})}
}

func (q *queue) offer(c net.Conn) {
	select {
	case q.conns <- c:
	case <-q.done:
		_ = c.Close()
	}
}

func (q *queue) Accept() (net.Conn, error) {
	select {
	case c := <-q.conns:
		return c, nil
	case <-q.done:
		return nil, net.ErrClosed
	}
}

func (q *queue) Close() error {
	q.closed.Do(func() { close(q.done) })
	return nil
}

func (q *queue) Addr() net.Addr { return q.addr }
