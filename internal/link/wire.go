package link

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"
)

const (
	// window bounds what one direction of a connection has under way. It allows
	// 3.5 Gbit/s at a round trip of 150 ms.
	window = 32 << 20
	// packetCost is charged to the window beside a packet's bytes, so that tiny
	// packets are bounded too.
	packetCost = 128

	// A packet holds the line for about packetTime, so that connections take
	// turns finely.
	packetTime           = 5 * time.Millisecond
	minPacket, maxPacket = 512, 64 << 10
	// readAhead is how long before the line is free a connection reads its next
	// packet. Without it, every late timer would leave the line idle.
	readAhead = 20 * time.Millisecond

	// socketBuffer keeps the system from hiding megabytes in front of a thin link.
	socketBuffer = 256 << 10
	// acceptPause follows a failed Accept, as when file descriptors run out.
	acceptPause = 50 * time.Millisecond
)

// wire is one direction of a link.
type wire struct {
	arrived atomic.Int64

	mu    sync.Mutex
	shape Shape
	free  time.Time // when all that was sent so far will have left
}

// packet is some bytes under way or, with err, the end of them.
type packet struct {
	data []byte
	err  error
	due  time.Time
}

func (w *wire) set(shape Shape) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.shape = shape
}

func (w *wire) current() Shape {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.shape
}

func (w *wire) packetSize() int {
	bandwidth := w.current().Bandwidth
	if bandwidth <= 0 {
		return maxPacket
	}
	return int(min(max(bandwidth/8/int64(time.Second/packetTime), minPacket), maxPacket))
}

// book takes the line for size bytes, and says when they will have left and arrived.
func (w *wire) book(now time.Time, size int) (left, due time.Time) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.shape.Bandwidth <= 0 || w.free.Before(now) {
		w.free = now
	}
	if w.shape.Bandwidth > 0 {
		w.free = w.free.Add(time.Duration(int64(size) * 8 * int64(time.Second) / w.shape.Bandwidth))
	}
	return w.free, w.free.Add(w.shape.RTT / 2)
}

// carry moves one direction of a connection until it ends. If it ends other than
// by a half close, carry calls hangUp, which must end ctx and close both ends.
func (w *wire) carry(ctx context.Context, hangUp func(), from, to net.Conn) {
	if tcp, ok := from.(*net.TCPConn); ok {
		_ = tcp.SetReadBuffer(socketBuffer) // the default works too
	}
	f := &flight{room: semaphore.NewWeighted(window), added: make(chan struct{}, 1)}
	var sender sync.WaitGroup
	defer sender.Wait()
	sender.Go(func() { w.send(ctx, from, f) })

	err := w.deliver(ctx, f, to)
	half, ok := to.(interface{ CloseWrite() error })
	if !errors.Is(err, io.EOF) || !ok || half.CloseWrite() != nil {
		hangUp()
	}
}

func (w *wire) send(ctx context.Context, from net.Conn, f *flight) {
	buffer := make([]byte, maxPacket)
	for {
		size, err := from.Read(buffer[:w.packetSize()])
		if f.room.Acquire(ctx, int64(size+packetCost)) != nil {
			return
		}
		left, due := w.book(time.Now(), size)
		f.add(packet{bytes.Clone(buffer[:size]), err, due})
		if err != nil || !sleepUntil(ctx, left.Add(-readAhead)) {
			return
		}
	}
}

// deliver writes each packet when it is due, and returns why there are no more.
func (w *wire) deliver(ctx context.Context, f *flight, to net.Conn) error {
	for {
		select {
		case <-f.added:
		case <-ctx.Done():
			return ctx.Err()
		}
		packets := f.take()
		for len(packets) > 0 {
			if !sleepUntil(ctx, packets[0].due) {
				return ctx.Err()
			}
			var (
				batch net.Buffers
				end   error
			)
			for now := time.Now(); len(packets) > 0 && !packets[0].due.After(now); packets = packets[1:] {
				batch, end = append(batch, packets[0].data), packets[0].err
				packets[0] = packet{}
			}
			size, count := 0, len(batch)
			for _, data := range batch {
				size += len(data)
			}
			// Counted first, so that whoever has read the bytes finds them counted.
			w.arrived.Add(int64(size))
			if _, err := batch.WriteTo(to); err != nil {
				return err
			}
			if end != nil {
				return end
			}
			f.room.Release(int64(size + count*packetCost))
		}
	}
}

// flight holds the packets that one direction of a connection has under way.
type flight struct {
	room  *semaphore.Weighted
	added chan struct{}

	mu      sync.Mutex
	packets []packet
}

func (f *flight) add(p packet) {
	f.mu.Lock()
	f.packets = append(f.packets, p)
	f.mu.Unlock()
	select {
	case f.added <- struct{}{}:
	default:
	}
}

func (f *flight) take() []packet {
	f.mu.Lock()
	defer f.mu.Unlock()
	packets := f.packets
	f.packets = nil
	return packets
}

// sleepUntil reports whether the time came before ctx ended.
func sleepUntil(ctx context.Context, when time.Time) bool {
	if wait := time.Until(when); wait > 0 {
		timer := time.NewTimer(wait)
		defer timer.Stop()
		select {
		case <-timer.C:
		case <-ctx.Done():
		}
	}
	return ctx.Err() == nil
}
