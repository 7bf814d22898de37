package rpcserver

import (
	"context"
	"encoding/binary"
	"errors"
	"io"
	"slices"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/mem"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/status"
	"google.golang.org/grpc/tap"
)

const (
	// prefixBytes is the flag and length before each gRPC message.
	prefixBytes = 5
	// pooledBytes is the capacity above which grpc-go returns a buffer to its pool.
	pooledBytes = 1 << 10
)

// rawStream is the part of grpc-go's transport stream that grpc.ServerStream
// hides: a message's size before its body, and ending a stream whose handler
// is blocked. The tests fail if an upgrade of grpc-go takes it away.
type rawStream interface {
	ReadMessageHeader(header []byte) error
	Read(n int) (mem.BufferSlice, error)
	WriteStatus(*status.Status) error
	RecvCompress() string
}

// native is a call over HTTP/2.
type native struct {
	grpc.ServerStream
	raw    rawStream
	prefix [prefixBytes]byte
}

type headerBytesKey struct{}

// noteHeaders runs as a call begins, before it has a goroutine.
func noteHeaders(ctx context.Context, info *tap.Info) (context.Context, error) {
	bytes := weighHeaders(info.Header)
	if caller, known := peer.FromContext(ctx); known {
		caller.LocalAddr.(connAddr).conn.noteCall(usualHeaderBytes + bytes)
	}
	if bytes > 0 {
		ctx = context.WithValue(ctx, headerBytesKey{}, bytes)
	}
	return ctx, nil
}

func (s *Server) serveNative(m *method, stream grpc.ServerStream) error {
	ctx := stream.Context()
	raw, ok := grpc.ServerTransportStreamFromContext(ctx).(rawStream)
	caller, known := peer.FromContext(ctx)
	if !ok || !known {
		return status.Error(codes.Internal, "this version of grpc-go is not supported")
	}
	if name := raw.RecvCompress(); name != "" && name != "identity" {
		return errCompressed
	}
	t := &native{ServerStream: stream, raw: raw}
	c := &call{transport: t, ctx: ctx, server: s, method: m, conn: caller.LocalAddr.(connAddr).conn, hold: hold{abort: t.abort}}
	c.headerBytes, _ = ctx.Value(headerBytesKey{}).(int64)
	return c.run()
}

// abort ends the stream, which wakes a blocked read or write. It does nothing
// to a stream that has ended.
func (n *native) abort(reason error) { _ = n.raw.WriteStatus(status.Convert(reason)) }

func (n *native) receive(c *call, m any) error {
	// grpc-go does not show how much of a read has come, so a request gets more
	// time for each of its pieces as long as its connection brings any.
	var due atomic.Int64
	if c.method.clientStreams {
		defer context.AfterFunc(c.server.stopping, func() { n.abort(errStopping) })()
	} else {
		stall, mark := c.server.cfg.StallTimeout, c.conn.received.Load()
		defer whenStalled(stall, func() time.Duration {
			before := mark
			if mark = c.conn.received.Load(); mark-before < pieceBytes || due.Add(-pieceBytes) <= 0 {
				return 0
			}
			return stall
		}, func() { n.abort(errSlowRequest) })()
	}
	if err := n.raw.ReadMessageHeader(n.prefix[:]); err != nil {
		return err
	}
	if n.prefix[0] != 0 {
		return errCompressed
	}
	announced := binary.BigEndian.Uint32(n.prefix[1:])
	if err := c.announce(int64(announced)); err != nil {
		return err
	}
	due.Store(int64(announced))
	var body mem.BufferSlice
	defer func() { body.Free() }()
	for size, have := int(announced), 0; have < size; {
		chunk := min(size-have, max(have, firstChunk))
		// Each read beyond the stream's window costs a round trip.
		if have > 0 && c.server.budget.hasSpare(int64(size-have), spareForRequests) {
			chunk = size - have
		}
		if err := c.charge(chunk); err != nil {
			return err
		}
		part, err := n.raw.Read(chunk)
		if err != nil {
			return status.Errorf(codes.InvalidArgument, "the request ends early: %v", err)
		}
		body, have = append(body, part...), have+chunk
	}
	// Anything after the only request would lie in memory, unread and uncharged.
	if !c.method.clientStreams && !errors.Is(n.raw.ReadMessageHeader(n.prefix[:]), io.EOF) {
		return errOneRequest
	}
	return WorkOn(c.ctx, int(announced), func() error {
		if len(body) == 1 {
			return c.decode(body[0].ReadOnlyData(), m)
		}
		return c.decode(body.Materialize(), m)
	})
}

func (n *native) wrap(_ any, wire []byte) ([]byte, error) { return wire, nil }

func (n *native) send(c *call, data []byte, p *parcel) error {
	if c.method.unary == nil {
		stall, began := c.server.cfg.StallTimeout, time.Now()
		defer whenStalled(stall, func() time.Duration { return stall - time.Since(c.hold.motion.latest(began)) }, func() {
			c.server.metrics.dropped.WithLabelValues("slow_reader").Inc()
			n.abort(errSlowReader)
		})()
	}
	if cap(data) <= pooledBytes {
		data = slices.Grow(data, pooledBytes+1-len(data))
	}
	err := n.SendMsg(inPieces(data, p))
	if err != nil {
		p.release()
	}
	return err
}
