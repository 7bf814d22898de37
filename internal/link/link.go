// Package link puts distance between two programs on one machine. A [Link]
// carries TCP connections as a long, thin line would: it delays every byte, and
// the connections share its bandwidth. It loses nothing, and has no slow start.
//
// Toxiproxy does not fit. It limits each connection apart, so a program that
// opens two has twice the bandwidth. Its delay holds 1,024 writes, which caps a
// stream of small messages, and it does not delay the opening of a connection.
package link

import (
	"context"
	"errors"
	"net"
	"sync"
	"time"
)

// Mbit is a bandwidth of one megabit a second.
const Mbit = 1_000_000

// Shape says how far and how thin a link is. The zero Shape changes nothing.
type Shape struct {
	// RTT is the round-trip time. Each direction takes half.
	RTT time.Duration
	// Bandwidth is in bits a second, in each direction. Zero means no limit.
	Bandwidth int64
}

// Link is a line between callers and the servers that they dial. It is safe for
// concurrent use.
type Link struct{ out, back *wire }

// New returns a link of the given shape.
func New(shape Shape) *Link {
	return &Link{out: &wire{shape: shape}, back: &wire{shape: shape}}
}

// Set changes the shape, also for open connections. Bytes that are already
// under way arrive when they would have.
func (l *Link) Set(shape Shape) {
	l.out.set(shape)
	l.back.set(shape)
}

// Shape returns the present shape.
func (l *Link) Shape() Shape { return l.out.current() }

// Reverse returns the same line as seen from its other end, for connections that
// are dialled from there.
func (l *Link) Reverse() *Link { return &Link{out: l.back, back: l.out} }

// Bytes returns how much has arrived at the servers, and back at the callers.
func (l *Link) Bytes() (out, back int64) { return l.out.arrived.Load(), l.back.arrived.Load() }

// Listen returns a new loopback address that leads over the link to target, a
// host and port, until ctx ends.
func (l *Link) Listen(ctx context.Context, target string) (string, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	go l.Serve(ctx, listener, target)
	return listener.Addr().String(), nil
}

// Serve carries each of the listener's connections to target. When ctx ends it
// closes them and the listener, and returns.
func (l *Link) Serve(ctx context.Context, listener net.Listener, target string) {
	Accept(ctx, listener, func(caller net.Conn) { l.Carry(ctx, caller, target) })
}

// Accept is Serve for a listener whose connections take different links. It calls
// carry for each on a goroutine of its own, and waits for them before it returns.
func Accept(ctx context.Context, listener net.Listener, carry func(caller net.Conn)) {
	defer context.AfterFunc(ctx, func() { listener.Close() })()
	var connections sync.WaitGroup
	defer connections.Wait()
	for {
		caller, err := listener.Accept()
		if err == nil {
			connections.Go(func() { carry(caller) })
		} else if errors.Is(err, net.ErrClosed) || !sleepUntil(ctx, time.Now().Add(acceptPause)) {
			return
		}
	}
}

// Carry joins one connection to target, and closes it when both ends are done or
// ctx ends. Opening it costs a round trip, as TCP's handshake does.
func (l *Link) Carry(ctx context.Context, caller net.Conn, target string) {
	defer caller.Close()
	if !sleepUntil(ctx, time.Now().Add(l.Shape().RTT)) {
		return
	}
	server, err := new(net.Dialer).DialContext(ctx, "tcp", target)
	if err != nil {
		return
	}
	defer server.Close()

	ctx, hangUp := context.WithCancel(ctx)
	defer hangUp()
	context.AfterFunc(ctx, func() {
		caller.Close()
		server.Close()
	})
	var directions sync.WaitGroup
	directions.Go(func() { l.out.carry(ctx, hangUp, caller, server) })
	directions.Go(func() { l.back.carry(ctx, hangUp, server, caller) })
	directions.Wait()
}
