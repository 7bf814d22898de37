package rpcserver

import (
	"context"
	"runtime"
	"sync/atomic"
	"time"

	"golang.org/x/net/http2"
	"golang.org/x/time/rate"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/services/internal/task"
)

// A frame, a handshake or a refused call costs time before any handler could
// wait for a turn. While the server has other callers, a client's sockets are
// therefore read at a pace that leaves them about half of the processor. It is
// counted in steps, each about the work of one short frame.
const (
	stepsPerCore = 20_000
	stepBurst    = 1024
	// After strideSteps a client waits until the work that it has started has had the processor.
	strideSteps = 128
	// floodBytes is the most that is read at once from a connection that sends short frames in bulk.
	floodBytes = 2 << 10
	// While maxQueued of a client's calls wait for turns, no more are read. They
	// cost nothing in its socket, and much as goroutines that the collector must scan.
	maxQueued  = 256
	drainPause = 2 * time.Millisecond
	// oneCallSteps covers a call whose headers are new to its connection.
	oneCallSteps = 32

	connectionSteps = 20
	handshakeSteps  = 100
	requestSteps    = 4
	// tokenSteps is the check of a signature, for a token that proves false.
	tokenSteps = 8
	// A step covers dataBytes of a message, or headerBytes of headers.
	dataBytes, headerBytes = 4 << 10, 32

	frameHeaderBytes = 9

	// A request above largeBytes is a publish, which every node will hash, copy and
	// store. Those of one client are read at largeBytesPerCore a second.
	largeBytes, largeBytesPerCore = 1 << 20, 4 << 20
)

// pacer lets one client's readers go on, one at a time.
type pacer struct {
	rate, large *rate.Limiter
	// gate holds a token while a reader waits. It guards stride, the steps since one last gave way.
	gate   chan struct{}
	stride int
	// queued counts the calls that wait for turns, and drain holds a token while a reader waits for those.
	queued atomic.Int64
	drain  chan struct{}
}

func newPacer() *pacer {
	return &pacer{
		rate:  rate.NewLimiter(rate.Limit(stepsPerCore*task.Cores()), stepBurst),
		large: rate.NewLimiter(rate.Limit(largeBytesPerCore*task.Cores()), MaxMessageBytes),
		gate:  make(chan struct{}, 1), drain: make(chan struct{}, 1),
	}
}

// Queued implements fair.Caller's Queue.
func (c *call) Queued(change int64) {
	c.payer.pace.queued.Add(change)
	c.conn.queued.Add(change)
}

// pace holds back a connection's reader. One call on a connection that has none
// waiting may pass the queue: it may be another user's at the same address.
func (c *conn) pace(steps int) {
	a, b := c.payer.Load(), &c.server.budget
	if p := a.pace; !a.node && b.crowded.Load() && (steps > oneCallSteps || c.queued.Load() > 0) {
		select {
		case p.drain <- struct{}{}:
			defer func() { <-p.drain }()
		case <-c.done:
			return
		}
		for p.queued.Load() >= maxQueued {
			select {
			case <-time.After(drainPause):
			case <-c.done:
				return
			}
		}
	}
	b.pace(a, steps, c.done)
}

// pace waits until an account has earned some steps, or until done closes.
func (b *budget) pace(a *account, steps int, done <-chan struct{}) {
	if steps == 0 || a.node || !b.crowded.Load() {
		return
	}
	p := a.pace
	select {
	case p.gate <- struct{}{}:
		defer func() { <-p.gate }()
	case <-done:
		return
	}
	for left := steps; left > 0; left -= stepBurst {
		now := time.Now()
		if delay := p.rate.ReserveN(now, min(left, stepBurst)).DelayFrom(now); delay > 0 {
			select {
			case <-time.After(delay):
			case <-done:
				return
			}
		}
	}
	// The rate assumes whole cores. This holds on a machine that has less to give.
	if p.stride += steps; p.stride >= strideSteps {
		p.stride = 0
		runtime.Gosched()
	}
}

// paceLarge waits until the caller has earned a large request. It refuses one
// that would have used up half of its time to arrive by then.
func (c *call) paceLarge(size int) error {
	if c.node != 0 || !c.server.budget.crowded.Load() {
		return nil
	}
	ctx, cancel := context.WithTimeout(c.ctx, c.server.cfg.StallTimeout/2)
	defer cancel()
	limiter := c.payer.pace.large
	if limiter.WaitN(ctx, size) == nil || c.ctx.Err() != nil {
		return c.ctx.Err()
	}
	return status.Errorf(codes.ResourceExhausted, "this address sends large requests at more than %.0f MiB a second: slow down", limiter.Limit()/(1<<20))
}

// frameMeter follows the frames in the bytes that an HTTP/2 client sends.
type frameMeter struct {
	// skip is what is left of the preface or of a frame's payload.
	skip   int
	header [frameHeaderBytes]byte
	have   int
}

// steps returns the cost of the frames whose headers end in data.
func (m *frameMeter) steps(data []byte) (steps int) {
	for {
		skipped := min(m.skip, len(data))
		copied := copy(m.header[m.have:], data[skipped:])
		m.skip, m.have, data = m.skip-skipped, m.have+copied, data[skipped+copied:]
		if m.have < frameHeaderBytes {
			return steps
		}
		m.have, m.skip = 0, int(m.header[0])<<16|int(m.header[1])<<8|int(m.header[2])
		switch size := min(m.skip, maxHeaderBytes); http2.FrameType(m.header[3]) {
		case http2.FrameData:
			steps += 1 + size/dataBytes
		case http2.FrameHeaders:
			steps += 2 + size/headerBytes
		default:
			steps += 1 + size/headerBytes
		}
	}
}
