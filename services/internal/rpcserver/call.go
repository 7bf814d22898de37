package rpcserver

import (
	"context"
	"errors"
	"io"
	"runtime/debug"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/missive-zone/missive/services/internal/ratelimit"
)

const (
	// maxFields bounds the fields of one request. Two bytes on the wire can
	// decode to a hundred, so size alone does not bound memory.
	maxFields = 1 << 19
	// uncountedBytes is the size up to which a request's fields are not worth counting.
	uncountedBytes = 2 << 10
	// firstChunk is the most that is charged before any of a request has come.
	// Later chunks double, so a client must send half of the memory that it holds.
	firstChunk = 64 << 10
)

var (
	errStopping    = status.Error(codes.Unavailable, "the server is stopping")
	errSlowRequest = status.Error(codes.DeadlineExceeded, "the request took too long to arrive")
	errSlowReader  = status.Error(codes.ResourceExhausted, "the stream was left unread for too long: subscribe again from your cursor")
	errCompressed  = status.Error(codes.Unimplemented, "compressed requests are not supported")
	errOneRequest  = status.Error(codes.InvalidArgument, "this method takes exactly one request message")
)

type method struct {
	name          string
	impl          any
	unary         grpc.MethodHandler
	stream        grpc.StreamHandler
	clientStreams bool
	meter         meter
}

// transport moves one call's messages in one of the three protocols.
type transport interface {
	// receive reads the next request into m, charging c as it goes. It returns
	// io.EOF after the last.
	receive(c *call, m any) error
	// encode returns the bytes that send takes.
	encode(m any) ([]byte, error)
	// send writes a response, and releases p once the bytes are no longer held.
	send(c *call, data []byte, p *parcel) error
	SetHeader(metadata.MD) error
	SendHeader(metadata.MD) error
	SetTrailer(metadata.MD)
}

// call is one request in progress, and the grpc.ServerStream of a streaming one.
type call struct {
	transport
	ctx     context.Context
	server  *Server
	method  *method
	conn    *conn
	trusted bool
	// held is what the request has taken from the budget.
	held int64
}

type callerKey struct{}

// Caller returns the node that made a handler's call, or 0 if no node did.
func Caller(ctx context.Context) uint32 {
	node, _ := ctx.Value(callerKey{}).(uint32)
	return node
}

// run admits the call and takes it through its handler. It returns a status error.
func (c *call) run() (err error) {
	s, start := c.server, time.Now()
	defer func() {
		if cause := recover(); cause != nil {
			s.cfg.Logger.Error("a handler panicked", "method", c.method.name, "cause", cause, "stack", string(debug.Stack()))
			err = status.Error(codes.Internal, "internal error")
		}
		if _, isStatus := status.FromError(err); !isStatus {
			err = status.FromContextError(err).Err()
		}
		s.budget.give(c.held)
		c.method.meter.record(status.Code(err), time.Since(start), c.method.unary != nil)
	}()
	if s.cfg.Authenticate != nil {
		node, err := s.cfg.Authenticate(c.ctx)
		if err != nil {
			return err
		}
		if c.trusted = node != 0; c.trusted {
			c.ctx = context.WithValue(c.ctx, callerKey{}, node)
		}
	}
	if !c.trusted && c.conn.limited && !s.rates.Allow(ratelimit.Address(c.ctx), 1) {
		return status.Errorf(codes.ResourceExhausted, "this address makes more than %d calls a second: slow down", s.cfg.CallsPerSecond)
	}
	admission := c.class(false)
	if c.method.unary == nil && !c.trusted {
		admission = lasting
	}
	if !s.budget.take(callCost, admission) {
		return ErrBusy
	}
	defer s.budget.give(callCost)

	if c.method.unary != nil {
		response, err := c.method.unary(c.method.impl, c.ctx, c.RecvMsg, nil)
		if err != nil {
			return err
		}
		return c.SendMsg(response)
	}
	var cancel context.CancelFunc
	c.ctx, cancel = context.WithCancel(c.ctx)
	defer cancel()
	defer context.AfterFunc(s.stopping, cancel)()
	if err = c.method.stream(c.method.impl, c); s.stopping.Err() != nil {
		return errStopping
	}
	return err
}

func (c *call) class(heavy bool) class {
	switch {
	case c.trusted:
		return trusted
	case heavy:
		return bulk
	default:
		return light
	}
}

// expect refuses a request by its announced size, before any of it is read.
func (c *call) expect(size int64) error {
	if size > MaxMessageBytes {
		return status.Errorf(codes.ResourceExhausted, "the request has %d bytes or more, and the limit is %d", size, MaxMessageBytes)
	}
	if cost := size * requestCopies; !c.server.budget.fits(cost, c.class(cost > lightBytes)) {
		return ErrBusy
	}
	return nil
}

// charge adds n bytes to what the request holds.
func (c *call) charge(n int) error {
	if !c.server.budget.take(int64(n), c.class(c.held+int64(n) > lightBytes)) {
		return ErrBusy
	}
	c.held += int64(n)
	return nil
}

// chargeDecoding covers the work on a request whose own bytes are already charged.
func (c *call) chargeDecoding(size, fields int) error {
	if fields > maxFields {
		return status.Errorf(codes.ResourceExhausted, "the request has more than %d fields", maxFields)
	}
	return c.charge(size*(requestCopies-1) + fields*fieldCost)
}

// decode reads the protobuf request wire into m.
func (c *call) decode(wire []byte, m any) error {
	var fields int
	switch message, described := m.(proto.Message); {
	case len(wire) <= uncountedBytes:
	case !described:
		// A gogoproto message has no descriptor to count by, so it counts at its worst.
		fields = len(wire) / 2
	default:
		fields = countFields(wire, message.ProtoReflect().Descriptor(), 0)
	}
	if err := c.chargeDecoding(len(wire), fields); err != nil {
		return err
	}
	if err := unmarshal(wire, m); err != nil {
		return status.Errorf(codes.InvalidArgument, "the request is not valid protobuf: %v", err)
	}
	return nil
}

func (c *call) Context() context.Context { return c.ctx }

func (c *call) RecvMsg(m any) error {
	c.server.budget.give(c.held)
	c.held = 0
	err := c.receive(c, m)
	if errors.Is(err, io.EOF) && !c.method.clientStreams {
		return errOneRequest
	}
	return err
}

func (c *call) SendMsg(m any) error {
	data, err := c.encode(m)
	if err != nil {
		return status.Errorf(codes.Internal, "encode the response: %v", err)
	}
	size, unary := int64(len(data)), c.method.unary != nil
	switch {
	case unary && size <= pooledBytes:
		return c.send(c, data, nil)
	case unary && size <= c.held:
		// The request paid for this, so the answer to a write is never refused.
		c.held -= size
	default:
		// A connection with much unread already is the first to wait.
		size = max(size, pooledBytes)
		if !c.server.budget.take(size, c.class(c.conn.outbox.bytes.Load()+size > lightBytes)) {
			return ErrBusy
		}
	}
	return c.send(c, data, c.conn.outbox.add(size))
}
