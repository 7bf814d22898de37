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
	local, known := r.Context().Value(http.LocalAddrContextKey).(connAddr)
	headers := weighHeaders(r.Header)
	if known {
		c := local.conn
		if !c.proxy {
			c.pace(requestSteps + int(headers/fieldCost))
		}
		defer c.lines.Store(0)
		defer s.budget.give(&c.hold, linesCost(c.lines.Swap(-1)))
	}
	// Any page may call: nothing here depends on cookies or on where a caller is.
	header := w.Header()
	header.Set("Access-Control-Allow-Origin", "*")
	header.Set("Access-Control-Expose-Headers", "grpc-status, grpc-message, grpc-status-details-bin")
	header.Set("X-Content-Type-Options", "nosniff")
	if r.Method == http.MethodOptions {
		header.Set("Access-Control-Allow-Methods", http.MethodPost)
		header.Set("Access-Control-Allow-Headers", "*, authorization")
		header.Set("Access-Control-Max-Age", "7200")
		w.WriteHeader(http.StatusNoContent)
		return
	}

	base := exchange{w: w, r: r, control: http.NewResponseController(w), stall: s.cfg.StallTimeout}
	// This also bounds how long net/http waits for the body of a refused request.
	_ = base.control.SetReadDeadline(time.Now().Add(base.stall))
	var t httpTransport
	var m *method
	if contentType := r.Header.Get("Content-Type"); strings.HasPrefix(contentType, webType) {
		t, m = newWeb(base, contentType), s.methods[r.URL.Path]
	} else {
		m = s.methods[s.cfg.Routes[r.URL.Path]]
		t = newJSON(base, m != nil && m.unary == nil)
	}
	switch {
	case m == nil || m.clientStreams:
		t.finish(status.Errorf(codes.Unimplemented, "nothing is served at %.200q", r.URL.Path))
		return
	case r.Method != http.MethodPost:
		header.Set("Allow", http.MethodPost)
		http.Error(w, "use POST", http.StatusMethodNotAllowed)
		return
	}

	md := make(metadata.MD, len(r.Header))
	for name, values := range r.Header {
		md[strings.ToLower(name)] = values
	}
	ctx := peer.NewContext(metadata.NewIncomingContext(r.Context(), md), &peer.Peer{Addr: local.conn.RemoteAddr(), LocalAddr: local})
	c := &call{transport: t, ctx: ctx, server: s, method: m, conn: local.conn, headerBytes: headers}
	t.finish(c.run())
}

// exchange is what gRPC-Web and JSON share: one request body, then a response in pieces.
type exchange struct {
	w       http.ResponseWriter
	r       *http.Request
	control *http.ResponseController
	stall   time.Duration
	started bool
}

func (e *exchange) readBody(c *call) ([]byte, error) {
	if err := c.expect(e.r.ContentLength); err != nil {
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
	err := e.write(data)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		c.server.metrics.dropped.WithLabelValues("slow_reader").Inc()
		return errSlowReader
	}
	return err
}

// write gives each piece a deadline of its own, so that only a link that stands still fails.
func (e *exchange) write(data []byte) error {
	const pieceBytes = 64 << 10
	for e.started = true; ; {
		if err := e.control.SetWriteDeadline(time.Now().Add(e.stall)); err != nil {
			return err
		}
		n, err := e.w.Write(data[:min(len(data), pieceBytes)])
		if err != nil {
			return err
		}
		if data = data[n:]; len(data) == 0 {
			return e.control.Flush()
		}
	}
}
