package rpcserver

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net/http"
	"os"
	"strings"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// PlainHandler answers a request that is no RPC. Its context is a call's, so it
// can use Hold and ratelimit.Address. A status that it returns becomes an HTTP
// status with a line of text or, once it has written, breaks the response off.
type PlainHandler func(ctx context.Context, r *Plain) error

type plainMethod struct {
	verb    string
	handler PlainHandler
}

// HandlePlain serves one HTTP method at a path, within the same limits as calls.
// A path that ends in "/*" stands for every name in that folder.
func (s *Server) HandlePlain(verb, path string, handler PlainHandler) {
	name := verb + " " + path
	s.pages[path] = &method{name: name, plain: &plainMethod{verb, handler}, meter: s.metrics.meter(name)}
}

func (s *Server) page(path string) (m *method, name string) {
	folder := path[:strings.LastIndexByte(path, '/')+1]
	return cmp.Or(s.pages[path], s.pages[folder+"*"]), path[len(folder):]
}

// Plain is a request's body to read, and its response's to write. A client that
// stands still in either direction is cut off. Every error is a status or io.EOF.
type Plain struct {
	// Name is the last element of the path.
	Name string
	// Length is that of the request's body, or -1 if the client has not said.
	Length int64
	// Header is the response's.
	Header http.Header

	exchange *exchange
	call     *call
}

func (p *Plain) Read(data []byte) (int, error) {
	e := p.exchange
	_ = e.control.SetReadDeadline(time.Now().Add(e.stall)) // If it fails, so does the read.
	n, err := e.r.Body.Read(data)
	switch {
	case err == nil || errors.Is(err, io.EOF):
		// The handler's own time is not the client's fault.
		_ = e.control.SetReadDeadline(time.Time{})
		return n, err
	case errors.Is(err, os.ErrDeadlineExceeded):
		return n, errSlowRequest
	default:
		return n, status.Errorf(codes.InvalidArgument, "the request ends early: %v", err)
	}
}

func (p *Plain) Write(data []byte) (int, error) {
	switch err := p.exchange.write(data); {
	case err == nil:
		return len(data), nil
	case errors.Is(err, os.ErrDeadlineExceeded):
		p.call.server.metrics.dropped.WithLabelValues("slow_reader").Inc()
		return 0, status.Error(codes.DeadlineExceeded, "the response was left unread for too long")
	default:
		return 0, status.Error(codes.Canceled, "the client has gone")
	}
}

// plainCall is the transport of a PlainHandler. It moves no messages.
type plainCall struct {
	exchange
	name string
	// code, unless it is 0, replaces the HTTP status of a failure.
	code int
}

func (t *plainCall) of(c *call) *Plain {
	if t.r.ContentLength == 0 {
		// On HTTP/1.1 the deadline would end a long response.
		_ = t.control.SetReadDeadline(time.Time{})
	}
	return &Plain{Name: t.name, Length: t.r.ContentLength, Header: t.w.Header(), exchange: &t.exchange, call: c}
}

func (t *plainCall) receive(*call, any) error { return errors.ErrUnsupported }

func (t *plainCall) wrap(any, []byte) ([]byte, error) { return nil, errors.ErrUnsupported }

func (t *plainCall) finish(err error) {
	if err == nil {
		return
	}
	if t.started {
		panic(http.ErrAbortHandler) // Otherwise a part could pass for the whole.
	}
	// This bounds how long net/http waits for the rest of the request.
	_ = t.control.SetReadDeadline(time.Now().Add(t.stall))
	st := status.Convert(err)
	t.w.Header().Del("Content-Length")
	t.w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	t.w.WriteHeader(cmp.Or(t.code, httpStatus(st.Code())))
	_ = t.write([]byte(st.Message() + "\n")) // It fails only when the client has gone.
}
