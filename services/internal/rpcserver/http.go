package rpcserver

import (
	"errors"
	"io"
	"net/http"
	"os"
	"slices"
	"strings"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/status"
)

// httpTransport is a transport whose status is part of the response that it writes.
type httpTransport interface {
	transport
	finish(err error)
}

func (s *Server) serveHTTP(w http.ResponseWriter, r *http.Request) {
	local := r.Context().Value(http.LocalAddrContextKey).(connAddr)
	from, headers := local.conn, weighHeaders(r.Header)
	if !from.multiplexed {
		if !from.proxy {
			from.pace(requestSteps + int(headers/fieldCost))
		}
		defer from.lines.Store(0)
		defer s.budget.give(&from.hold, linesCost(from.lines.Swap(-1)))
	}
	// Any page may call: nothing here depends on cookies or on where a caller is.
	header := w.Header()
	header.Set("Access-Control-Allow-Origin", "*")
	header.Set("Access-Control-Expose-Headers", "grpc-status, grpc-message, grpc-status-details-bin")
	header.Set("X-Content-Type-Options", "nosniff")
	if r.Method == http.MethodOptions {
		header.Set("Access-Control-Allow-Methods", "GET, POST")
		header.Set("Access-Control-Allow-Headers", "*, authorization")
		header.Set("Access-Control-Max-Age", "7200")
		w.WriteHeader(http.StatusNoContent)
		return
	}

	base := exchange{w: w, r: r, control: http.NewResponseController(w), stall: s.cfg.StallTimeout, multiplexed: from.multiplexed}
	// This also bounds how long net/http waits for the body of a refused request.
	_ = base.control.SetReadDeadline(time.Now().Add(base.stall))
	t, m := s.route(base)
	var err error
	switch {
	case m == nil || m.clientStreams:
		err = status.Errorf(codes.Unimplemented, "nothing is served at %.200q", r.URL.Path)
	case r.Method != m.verb():
		header.Set("Allow", m.verb())
		t, err = &plainCall{exchange: base, code: http.StatusMethodNotAllowed}, status.Error(codes.Unimplemented, "use "+m.verb())
	default:
		md := make(metadata.MD, len(r.Header))
		for name, values := range r.Header {
			md[strings.ToLower(name)] = values
		}
		ctx := peer.NewContext(metadata.NewIncomingContext(r.Context(), md), &peer.Peer{Addr: from.RemoteAddr(), LocalAddr: local})
		err = (&call{transport: t, ctx: ctx, server: s, method: m, conn: from, headerBytes: headers}).run()
	}
	// One connection can leave the statuses of thousands of ended calls unread.
	if cost := callCost + headers; from.multiplexed {
		if !s.budget.take(&from.hold, cost, trusted) {
			s.budget.evicted()
			_ = from.Close()
			return
		}
		defer s.budget.give(&from.hold, cost)
	}
	t.finish(err)
}

// route returns a request's protocol, and its method or nil.
func (s *Server) route(e exchange) (httpTransport, *method) {
	// Some SDKs join a base URL that ends in a slash to a path that begins with one.
	path := "/" + strings.TrimLeft(e.r.URL.Path, "/")
	switch contentType := e.r.Header.Get("Content-Type"); {
	case strings.HasPrefix(contentType, webType):
		return newWeb(e, contentType), s.methods[path]
	case strings.HasPrefix(contentType, grpcType) && e.multiplexed:
		return newTrailed(e), s.methods[path]
	}
	if m, name := s.page(path); m != nil {
		return &plainCall{exchange: e, name: name}, m
	}
	m := s.methods[s.cfg.Routes[path]]
	return newJSON(e, m != nil && m.unary == nil), m
}

func (m *method) verb() string {
	if m.plain != nil {
		return m.plain.verb
	}
	return http.MethodPost
}

// exchange is what the protocols on net/http share: one request body, then a response in pieces.
type exchange struct {
	w       http.ResponseWriter
	r       *http.Request
	control *http.ResponseController
	stall   time.Duration
	// multiplexed is set for HTTP/2.
	multiplexed, started bool
	// motion, unless it is nil, is told of each piece that is written.
	motion *motion
}

func (e *exchange) readBody(c *call) ([]byte, error) {
	if err := c.announce(e.r.ContentLength); err != nil {
		return nil, err
	}
	const firstRead = 2 << 10
	var body []byte
	for {
		if len(body) == cap(body) {
			chunk := max(len(body), firstRead)
			if err := c.charge(chunk); err != nil {
				return nil, err
			}
			body = slices.Grow(body, chunk)
		}
		n, err := e.r.Body.Read(body[len(body):cap(body)])
		if (len(body)+n)/pieceBytes > len(body)/pieceBytes {
			_ = e.control.SetReadDeadline(time.Now().Add(e.stall)) // If it fails, so does the next read.
		}
		body = body[:len(body)+n]
		switch {
		case len(body) > MaxMessageBytes:
			return nil, c.expect(int64(len(body)))
		case errors.Is(err, io.EOF):
			return body, e.control.SetReadDeadline(time.Time{})
		case errors.Is(err, os.ErrDeadlineExceeded):
			return nil, errSlowRequest
		case err != nil:
			return nil, status.Errorf(codes.InvalidArgument, "the request ends early: %v", err)
		}
	}
}

func (e *exchange) SetHeader(md metadata.MD) error {
	for name, values := range md {
		e.w.Header()[http.CanonicalHeaderKey(name)] = values
	}
	return nil
}

func (e *exchange) SendHeader(md metadata.MD) error {
	return errors.Join(e.SetHeader(md), e.write(nil))
}

// SetTrailer drops the trailers, for which JSON has no place.
func (e *exchange) SetTrailer(metadata.MD) {}

func (e *exchange) send(c *call, data []byte, p *parcel) error {
	defer p.release()
	e.motion = &c.hold.motion
	err := e.write(data)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		c.server.metrics.dropped.WithLabelValues("slow_reader").Inc()
		return errSlowReader
	}
	return err
}

// write gives each piece a deadline of its own, so that only a link that stands still fails.
func (e *exchange) write(data []byte) error {
	e.started = true
	for deadline := time.Now().Add(e.stall); ; deadline = time.Now().Add(e.stall) {
		if err := e.control.SetWriteDeadline(deadline); err != nil {
			return err
		}
		n, err := e.w.Write(data[:min(len(data), pieceBytes)])
		if data = data[n:]; err == nil && len(data) == 0 {
			err = e.control.Flush()
		}
		switch {
		case err != nil && time.Now().After(deadline):
			return os.ErrDeadlineExceeded // HTTP/2 says only that the stream is closed.
		case err != nil:
			return err
		case len(data) > 0:
			if e.motion != nil {
				e.motion.note()
			}
		case e.multiplexed:
			// There a deadline also ends a stream that has nothing to write.
			return e.control.SetWriteDeadline(time.Time{})
		default:
			return nil
		}
	}
}
