package pgstore

import (
	"context"
	"crypto/tls"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
)

// sendStep is how much of a large message is sent between two signs of progress.
const sendStep = 32 << 10

// epoch lets a moment be kept as a number, on the monotonic clock.
var epoch = time.Now()

// pulse is the last moment at which something made progress.
type pulse struct{ at atomic.Int64 }

func (p *pulse) beat() { p.at.Store(int64(time.Since(epoch))) }

func (p *pulse) age() time.Duration { return time.Since(epoch) - time.Duration(p.at.Load()) }

// onSilence calls act if, from now on, there is no beat for a whole patience.
// After stop it does not, and stop reports whether it has.
func (p *pulse) onSilence(patience time.Duration, act func()) (stop func() (acted bool)) {
	var mu sync.Mutex
	var timer *time.Timer
	var stopped, acted bool
	mu.Lock()
	defer mu.Unlock()
	timer = time.AfterFunc(patience, func() {
		mu.Lock()
		defer mu.Unlock()
		switch age := p.age(); {
		case stopped:
		case age < patience:
			timer.Reset(patience - age)
		default:
			acted = true
			act()
		}
	})
	return func() bool {
		mu.Lock()
		defer mu.Unlock()
		stopped = true
		timer.Stop()
		return acted
	}
}

// socket is a connection to the server that notes its progress.
type socket struct {
	net.Conn
	// moved is its own traffic, pool that of its whole pool, and heard all that the server has sent.
	moved       pulse
	pool, heard *pulse
	// unconfirmed is set when the server says that it has stopped waiting for a standby.
	unconfirmed atomic.Bool
	forget      func() bool
}

// dialSockets returns a way to dial whose connections are all closed when life ends.
func dialSockets(life context.Context, dial pgconn.DialFunc, pool, heard *pulse) pgconn.DialFunc {
	return func(ctx context.Context, network, address string) (net.Conn, error) {
		if life.Err() != nil {
			return nil, net.ErrClosed
		}
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		defer context.AfterFunc(life, cancel)()
		conn, err := dial(ctx, network, address)
		if err != nil {
			return nil, err
		}
		return &socket{Conn: conn, pool: pool, heard: heard, forget: context.AfterFunc(life, func() { _ = conn.Close() })}, nil
	}
}

func socketOf(conn *pgconn.PgConn) *socket {
	if secure, ok := conn.Conn().(*tls.Conn); ok {
		return secure.NetConn().(*socket)
	}
	return conn.Conn().(*socket)
}

func (s *socket) Read(b []byte) (int, error) {
	n, err := s.Conn.Read(b)
	if n > 0 {
		s.moved.beat()
		s.pool.beat()
		s.heard.beat()
	}
	return n, err
}

func (s *socket) Write(b []byte) (sent int, err error) {
	for sent < len(b) && err == nil {
		var n int
		n, err = s.Conn.Write(b[sent:min(sent+sendStep, len(b))])
		s.moved.beat()
		s.pool.beat()
		// Once the buffers are full, only a server that reads lets more go.
		if sent += n; n == sendStep {
			s.heard.beat()
		}
	}
	return sent, err
}

func (s *socket) Close() error {
	s.forget()
	return s.Conn.Close()
}

// sever fails the call in progress.
func (s *socket) sever() { _ = s.Close() }
