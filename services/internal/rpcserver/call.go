package rpcserver

import (
	"context"
	"errors"
	"io"
	"net"
	"runtime/debug"
	"strconv"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/missive-zone/missive/services/internal/fair"
)

const (
	// maxFields bounds the fields of one request. Two bytes on the wire can
	// decode to a hundred, so size alone does not bound memory.
	maxFields = 1 << 19
	// uncountedBytes is the size up to which a request's fields are not worth counting.
	uncountedBytes = 128
	// firstChunk is the most that is charged before any of a request has come.
	// Unless there is memory to spare, later chunks double, so a client must send half of what it holds.
	firstChunk = streamWindow / 2
	// usualHeaderBytes is the part of callCost that is for headers.
	usualHeaderBytes = 2 << 10
	// wrappingCopies is how often a response's bytes are held at once on their way into JSON or base64.
	wrappingCopies = 4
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
	plain         *plainMethod
	clientStreams bool
	meter         meter
}

// transport moves one call's messages in one of the protocols.
type transport interface {
	// receive reads the next request into m, charging c as it goes. It returns
	// io.EOF after the last.
	receive(c *call, m any) error
	// wrap returns the bytes that send takes, for a message whose encoding is wire.
	wrap(m any, wire []byte) ([]byte, error)
	// send writes a response, and releases p once the bytes are no longer held.
	send(c *call, data []byte, p *parcel) error
	SetHeader(metadata.MD) error
	SendHeader(metadata.MD) error
	SetTrailer(metadata.MD)
}

// call is one request in progress, and the grpc.ServerStream of a streaming one.
type call struct {
	transport
	ctx    context.Context
	server *Server
	method *method
	conn   *conn
	// headerBytes is what the call's headers take beyond the usual.
	headerBytes int64
	// node is 0 unless a node calls.
	node   uint32
	caller fair.Caller
	hold   hold
	// payer is the account that hold was opened on.
	payer *account
	// held is the part of hold that the request and its handler have taken.
	held int64
}

func weighHeaders(md map[string][]string) (bytes int64) {
	for name, values := range md {
		for _, value := range values {
			bytes += int64(fieldCost + len(name) + len(value))
		}
	}
	return max(bytes-usualHeaderBytes, 0)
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
		s.budget.end(&c.hold)
		c.method.meter.record(status.Code(err), time.Since(start), c.method.unary != nil)
	}()
	if err := c.admit(); err != nil {
		return err
	}
	if c.method.unary != nil {
		response, err := c.method.unary(c.method.impl, c.ctx, c.RecvMsg, nil)
		if err != nil {
			return err
		}
		return c.SendMsg(response)
	}
	if c.method.plain != nil {
		return c.method.plain.handler(c.ctx, c.transport.(*plainCall).of(c))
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

// admit finds out who calls, and opens the call's hold.
func (c *call) admit() (err error) {
	s, from := c.server, c.conn.origin
	if from.proxy {
		from = s.forwarded(c.ctx, from)
		c.ctx = peer.NewContext(c.ctx, &peer.Peer{Addr: net.TCPAddrFromAddrPort(from.address), LocalAddr: c.conn.LocalAddr()})
	}
	if s.cfg.Authenticate != nil {
		if c.node, err = s.cfg.Authenticate(c.ctx); err != nil {
			// The client's next bytes wait for this.
			if !c.conn.proxy && s.budget.crowded.Load() {
				c.conn.payer.Load().pace.rate.ReserveN(time.Now(), tokenSteps)
			}
			return err
		}
	}
	if c.node != 0 {
		from.party = party{name: "node " + strconv.FormatUint(uint64(c.node), 10), node: true}
	} else if from.limited && !s.rates.Allow(from.name, 1) {
		return status.Errorf(codes.ResourceExhausted, "this address makes more than %d calls a second: slow down", s.cfg.CallsPerSecond)
	}
	c.conn.serve(from.party)

	cost, admission := callCost+c.headerBytes, c.class(false)
	if c.method.unary == nil && c.node == 0 {
		admission = lasting
	}
	if c.method.clientStreams {
		cost += streamWindow
	}
	c.hold.conn = c.conn
	if c.payer = s.budget.open(&c.hold, from.party, cost, admission); c.payer == nil {
		return ErrBusy
	}
	c.caller = fair.Caller{Name: from.name, Lane: c.conn.number, Crowded: &s.budget.crowded, Queue: c}
	c.ctx = context.WithValue(fair.With(c.ctx, &c.caller), callKey{}, c)
	return nil
}

func (c *call) class(heavy bool) class {
	switch {
	case c.node != 0:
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
	if cost := size * requestCopies; cost > QuickBytes && !c.server.budget.fits(&c.hold, cost, c.class(cost > lightBytes)) {
		return ErrBusy
	}
	return nil
}

// announce is expect for a request that has yet to arrive, and waits until a large one is due.
func (c *call) announce(size int64) error {
	if size > largeBytes && size <= MaxMessageBytes {
		if err := c.paceLarge(int(size)); err != nil {
			return err
		}
	}
	return c.expect(size)
}

// charge adds n bytes to what the request holds.
func (c *call) charge(n int) error {
	if !c.server.budget.take(&c.hold, int64(n), c.class(c.held+int64(n) > lightBytes)) {
		return ErrBusy
	}
	c.held += int64(n)
	return nil
}

func (c *call) release(n int64) {
	c.server.budget.give(&c.hold, n)
	c.held -= n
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
	c.release(c.held)
	err := c.receive(c, m)
	if errors.Is(err, io.EOF) && !c.method.clientStreams {
		return errOneRequest
	}
	if err == nil && c.conn.proxy {
		c.server.budget.pace(c.payer, requestSteps, c.ctx.Done())
	}
	return err
}

func (c *call) SendMsg(m any) error {
	data, err := c.encode(m)
	if err != nil {
		return err
	}
	size, unary := int64(len(data)), c.method.unary != nil
	switch {
	case unary && size <= pooledBytes:
		size = 0 // It is part of the call's cost.
	case unary && size <= c.held:
		// The request paid for this, so the answer to a write is never refused.
		c.held -= size
	default:
		// A connection with much unread already is the first to wait.
		size = max(size, pooledBytes)
		heavy, budget := c.conn.outbox.bytes.Load()+size > lightBytes, &c.server.budget
		if c.conn.shared.Load() {
			heavy = size > lightBytes || budget.backlogged(&c.hold)
		}
		if heavy && budget.backlogged(&c.hold) || !budget.take(&c.hold, size, c.class(heavy)) {
			return ErrBusy
		}
	}
	if unary {
		c.release(c.held)
	}
	p := c.conn.outbox.add(&c.hold, size)
	if p == nil {
		return errEvicted
	}
	return c.send(c, data, p)
}

// encode returns a response as the transport sends it.
func (c *call) encode(m any) (data []byte, err error) {
	wire, err := marshal(m)
	if err != nil {
		return nil, status.Errorf(codes.Internal, "encode the response: %v", err)
	}
	if c.conn.native() {
		return wire, nil
	}
	if extra := int(min(int64(len(wire))*wrappingCopies, c.server.budget.limit/2) - c.held); len(wire) > QuickBytes && extra > 0 {
		if err := Hold(c.ctx, extra); err != nil {
			return nil, err
		}
		defer c.release(int64(extra))
	}
	err = WorkOn(c.ctx, len(wire), func() (err error) {
		if data, err = c.wrap(m, wire); err != nil {
			return status.Errorf(codes.Internal, "encode the response: %v", err)
		}
		return nil
	})
	return data, err
}
