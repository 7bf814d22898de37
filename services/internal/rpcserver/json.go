package rpcserver

import (
	"bytes"
	"cmp"
	"net/http"
	"slices"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/missive-zone/missive/pkg/textfile"
)

// httpStatuses follows google.rpc.Code, except that an unknown path is 404.
var httpStatuses = map[codes.Code]int{
	codes.InvalidArgument:    http.StatusBadRequest,
	codes.FailedPrecondition: http.StatusBadRequest,
	codes.OutOfRange:         http.StatusBadRequest,
	codes.Unauthenticated:    http.StatusUnauthorized,
	codes.PermissionDenied:   http.StatusForbidden,
	codes.NotFound:           http.StatusNotFound,
	codes.Unimplemented:      http.StatusNotFound,
	codes.Aborted:            http.StatusConflict,
	codes.AlreadyExists:      http.StatusConflict,
	codes.ResourceExhausted:  http.StatusTooManyRequests,
	codes.Unavailable:        http.StatusServiceUnavailable,
	codes.DeadlineExceeded:   http.StatusGatewayTimeout,
}

func httpStatus(code codes.Code) int {
	return cmp.Or(httpStatuses[code], http.StatusInternalServerError)
}

// jsonCall is a call in protobuf's JSON form. A stream is one line for each
// message, as {"result":…}, and may end with a line {"error":…}.
type jsonCall struct {
	exchange
	stream bool
}

func newJSON(e exchange, stream bool) *jsonCall {
	e.w.Header().Set("Content-Type", "application/json")
	return &jsonCall{exchange: e, stream: stream}
}

func (j *jsonCall) receive(c *call, m any) error {
	body, err := j.readBody(c)
	if err != nil {
		return err
	}
	return WorkOn(c.ctx, len(body), func() error { return decodeJSON(c, body, m) })
}

func decodeJSON(c *call, body []byte, m any) error {
	if err := c.chargeDecoding(len(body), bytes.Count(body, []byte{','})); err != nil {
		return err
	}
	message, err := asMessage(m)
	if err != nil {
		return err
	}
	if body, err = textfile.Decode(body); err == nil && len(bytes.TrimSpace(body)) > 0 {
		err = protojson.Unmarshal(body, message)
	}
	if err != nil {
		return status.Errorf(codes.InvalidArgument, "the request is not a valid %s in JSON: %.300v", proto.MessageName(message).Name(), err)
	}
	return nil
}

func (j *jsonCall) wrap(m any, wire []byte) ([]byte, error) {
	message, err := asMessage(m)
	if err != nil {
		return nil, err
	}
	// The round trip gives the fields back to a message made by Encoded.
	message = message.ProtoReflect().New().Interface()
	if err := proto.Unmarshal(wire, message); err != nil {
		return nil, err
	}
	return line(message, "result", j.stream)
}

func line(m proto.Message, name string, wrapped bool) ([]byte, error) {
	text, err := protojson.Marshal(m)
	if wrapped {
		text = slices.Concat([]byte(`{"`+name+`":`), text, []byte("}"))
	}
	return append(text, '\n'), err
}

func (j *jsonCall) finish(err error) {
	if err == nil {
		return
	}
	st := status.Convert(err)
	text, err := line(st.Proto(), "error", j.started)
	if err != nil {
		text, _ = line(status.New(st.Code(), "the reason cannot be shown as JSON").Proto(), "error", j.started)
	}
	if !j.started {
		j.w.WriteHeader(httpStatus(st.Code()))
	}
	_ = j.write(text) // It fails only when the client has gone.
}
