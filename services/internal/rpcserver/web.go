package rpcserver

import (
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
)

const (
	grpcType    = "application/grpc"
	webType     = "application/grpc-web"
	webTextType = "application/grpc-web-text"
	// trailerFlag marks the frame that carries the status.
	trailerFlag = 0x80
)

// web is a call in gRPC-Web, binary or in base64.
type web struct {
	exchange
	text bool
}

func newWeb(e exchange, contentType string) *web {
	w := &web{exchange: e, text: strings.HasPrefix(contentType, webTextType)}
	if w.text {
		e.w.Header().Set("Content-Type", webTextType+"+proto")
	} else {
		e.w.Header().Set("Content-Type", webType+"+proto")
	}
	return w
}

func (w *web) receive(c *call, m any) error {
	body, err := w.readBody(c)
	if err != nil {
		return err
	}
	return WorkOn(c.ctx, len(body), func() error { return w.decode(c, body, m) })
}

func (w *web) decode(c *call, body []byte, m any) (err error) {
	if w.text {
		if body, err = base64.StdEncoding.AppendDecode(nil, body); err != nil {
			return status.Errorf(codes.InvalidArgument, "the request is not valid base64: %v", err)
		}
	}
	switch {
	case len(body) < prefixBytes || int64(binary.BigEndian.Uint32(body[1:])) != int64(len(body)-prefixBytes):
		return errOneRequest
	case body[0] != 0:
		return errCompressed
	}
	return c.decode(body[prefixBytes:], m)
}

func (w *web) wrap(_ any, wire []byte) ([]byte, error) { return w.frame(0, wire), nil }

func (w *web) frame(flag byte, payload []byte) []byte {
	frame := append(make([]byte, 0, prefixBytes+len(payload)), flag)
	frame = append(binary.BigEndian.AppendUint32(frame, uint32(len(payload))), payload...)
	if w.text {
		return base64.StdEncoding.AppendEncode(nil, frame)
	}
	return frame
}

func (w *web) finish(err error) {
	var trailer []byte
	for _, field := range statusFields(err) {
		trailer = fmt.Appendf(trailer, "%s:%s\r\n", field[0], field[1])
	}
	_ = w.write(w.frame(trailerFlag, trailer)) // It fails only when the client has gone.
}

// statusFields returns the names and values of the trailers that end a call.
func statusFields(err error) [][2]string {
	st := status.Convert(err)
	fields := [][2]string{{"grpc-status", strconv.Itoa(int(st.Code()))}}
	if err != nil {
		fields = append(fields, [2]string{"grpc-message", url.PathEscape(st.Message())})
		if details, err := proto.Marshal(st.Proto()); err == nil && len(st.Proto().GetDetails()) > 0 {
			fields = append(fields, [2]string{"grpc-status-details-bin", base64.RawStdEncoding.EncodeToString(details)})
		}
	}
	return fields
}

// trailed is a call in plain gRPC on a connection that net/http serves, as a
// proxy makes it. Only the place of the status differs from gRPC-Web.
type trailed struct{ web }

func newTrailed(e exchange) *trailed {
	e.w.Header().Set("Content-Type", grpcType)
	return &trailed{web{exchange: e}}
}

func (t *trailed) finish(err error) {
	_ = t.write(nil) // It fails only when the client has gone.
	for _, field := range statusFields(err) {
		t.w.Header().Set(http.TrailerPrefix+field[0], field[1])
	}
}
