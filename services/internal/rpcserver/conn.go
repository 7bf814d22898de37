package rpcserver

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"
)

// http2Start begins the HTTP/2 connection preface, and no HTTP/1.1 request.
const http2Start = "PRI "

// conn is an accepted connection with its share of the budget.
type conn struct {
	// Conn is the socket, or the TLS session on it.
	net.Conn
	socket net.Conn
	server *Server
	// peeked holds bytes that were read to tell the protocol.
	peeked []byte
	// limited is set if its calls count against a rate.
	limited bool
	outbox  outbox
	closed  sync.Once
}

// connAddr carries a conn to its calls, in the one value that both grpc-go and
// net/http pass from a connection to its handlers.
type connAddr struct {
	net.Addr
	conn *conn
}

func (c *conn) LocalAddr() net.Addr { return connAddr{c.socket.LocalAddr(), c} }

func (c *conn) Read(p []byte) (int, error) {
	if len(c.peeked) == 0 {
		return c.Conn.Read(p)
	}
	n := copy(p, c.peeked)
	c.peeked = c.peeked[n:]
	return n, nil
}

// CloseWrite lets net/http deliver a refusal to a client that is still sending.
func (c *conn) CloseWrite() error {
	if half, ok := c.Conn.(interface{ CloseWrite() error }); ok {
		return half.CloseWrite()
	}
	return nil
}

// Close closes the socket itself, because a TLS farewell can block.
func (c *conn) Close() (err error) {
	c.closed.Do(func() {
		err = c.socket.Close()
		c.outbox.close()
		c.server.budget.give(connectionCost)
		c.server.conns.Delete(c)
		c.server.openConns.Add(-1)
	})
	return err
}

func (s *Server) accept(listener net.Listener, http2, http1 *queue) error {
	defer listener.Close()
	defer context.AfterFunc(s.stopping, func() { _ = listener.Close() })()
	for {
		socket, err := listener.Accept()
		switch {
		case err == nil:
			s.open(socket, http2, http1)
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

func (s *Server) open(socket net.Conn, http2, http1 *queue) {
	// Whether it is a trusted caller's is not known yet, so it may be.
	crowded := s.openConns.Load() >= s.budget.limit/8*connectionShare/connectionCost
	if crowded || !s.budget.take(connectionCost, trusted) {
		s.metrics.dropped.WithLabelValues("busy").Inc()
		_ = socket.Close()
		return
	}
	c := &conn{Conn: socket, socket: socket, server: s, peeked: make([]byte, len(http2Start))}
	c.outbox.budget = &s.budget
	if remote, ok := socket.RemoteAddr().(*net.TCPAddr); ok && s.rates != nil {
		address := remote.AddrPort().Addr().Unmap()
		c.limited = !slices.ContainsFunc(s.cfg.Unlimited, func(p netip.Prefix) bool { return p.Contains(address) })
	}
	if s.cfg.TLS != nil {
		c.Conn = tls.Server(socket, s.cfg.TLS)
	}
	s.conns.Store(c, nil)
	s.openConns.Add(1)
	go func() {
		err := c.SetDeadline(time.Now().Add(s.cfg.StallTimeout))
		if err == nil {
			_, err = io.ReadFull(c.Conn, c.peeked)
		}
		if err == nil {
			err = c.SetDeadline(time.Time{})
		}
		switch {
		case err != nil:
			_ = c.Close()
		case string(c.peeked) == http2Start:
			http2.offer(c)
		default:
			http1.offer(c)
		}
	}()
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
