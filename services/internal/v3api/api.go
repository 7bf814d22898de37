// Package v3api serves XMTP's v3 API, which its SDKs speak unless they are given
// a gatewayHost. It only translates: what is sent goes the way of any client
// envelope, and what is read comes from a follower and its timeline.
package v3api

import (
	"context"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/pkg/topic"
	"github.com/missive-zone/missive/pkg/xmtppb/envelopes"
	"github.com/missive-zone/missive/pkg/xmtppb/identityapi"
	"github.com/missive-zone/missive/pkg/xmtppb/mlsapi"
	"github.com/missive-zone/missive/pkg/xmtppb/pushapi"
	"github.com/missive-zone/missive/services/internal/follower"
	"github.com/missive-zone/missive/services/internal/readapi"
	"github.com/missive-zone/missive/services/internal/rpcserver"
	"github.com/missive-zone/missive/services/internal/wallets"
)

// pageRows is the largest page, and the one that the SDK asks for.
const pageRows = 100

// Config is what the API is given.
type Config struct {
	// Follower must keep a timeline, and Reads be its other API.
	Follower *follower.Follower
	Reads    *readapi.API
	// Readable returns a status while the follower may not be read.
	Readable func() error
	// Publish returns once the follower serves the envelopes, or else a status.
	Publish func(context.Context, ...*envelopes.ClientEnvelope) error
	// AuthorizePush returns a status unless the caller is a push server.
	AuthorizePush func(context.Context) error
	// Wallets checks the signatures of smart contract wallets that are in no log yet.
	Wallets *wallets.Checker
}

// api has the methods of all three services.
type api struct {
	mlsapi.UnsafeMlsApiServer
	identityapi.UnsafeIdentityApiServer
	pushapi.UnsafeMessageApiServer
	cfg      Config
	timeline *follower.Timeline
}

var services = []*grpc.ServiceDesc{&mlsapi.MlsApi_ServiceDesc, &identityapi.IdentityApi_ServiceDesc, &pushapi.MessageApi_ServiceDesc}

// Register adds MlsApi, IdentityApi and MessageApi to a server.
func Register(server grpc.ServiceRegistrar, cfg Config) {
	a := &api{cfg: cfg, timeline: cfg.Follower.Timeline}
	mlsapi.RegisterMlsApiServer(server, a)
	identityapi.RegisterIdentityApiServer(server, a)
	pushapi.RegisterMessageApiServer(server, a)
}

// Refuse adds those services and more, with every method answering UNIMPLEMENTED and a reason.
func Refuse(server grpc.ServiceRegistrar, reason string, more ...*grpc.ServiceDesc) {
	refusal := status.Error(codes.Unimplemented, reason)
	for _, service := range append(more, services...) {
		refused := &grpc.ServiceDesc{ServiceName: service.ServiceName, HandlerType: (*any)(nil), Metadata: service.Metadata}
		for _, method := range service.Methods {
			method.Handler = func(any, context.Context, func(any) error, grpc.UnaryServerInterceptor) (any, error) {
				return nil, refusal
			}
			refused.Methods = append(refused.Methods, method)
		}
		for _, stream := range service.Streams {
			stream.Handler = func(any, grpc.ServerStream) error { return refusal }
			refused.Streams = append(refused.Streams, stream)
		}
		server.RegisterService(refused, struct{}{})
	}
}

// topicOf accepts any identifier that could name a topic. One that nothing can be sent to is just empty.
func topicOf(kind topic.Kind, id []byte) (topic.Topic, error) {
	if len(id) > 0 && len(id) < topic.MaxLength {
		return topic.New(kind, id), nil
	}
	name := "an installation key"
	if kind == topic.Group {
		name = "a group id"
	}
	return nil, readapi.Invalid("%s has %d bytes, not from 1 to %d", name, len(id), topic.MaxLength-1)
}

func topicsOf(kind topic.Kind, ids [][]byte) (topics [][]byte, err error) {
	if err := checkCount("identifiers", len(ids), 0, readapi.MaxSelectors); err != nil {
		return nil, err
	}
	topics = make([][]byte, len(ids))
	for i := 0; i < len(ids) && err == nil; i++ {
		topics[i], err = topicOf(kind, ids[i])
	}
	return topics, err
}

func checkCount(what string, count, least, most int) error {
	if count < least || count > most {
		return readapi.Invalid("the request holds %d %s, not from %d to %d", count, what, least, most)
	}
	return nil
}

// answerSize charges a caller for a response as it grows.
type answerSize struct{ bytes, paid int }

// grow fails for an answer that no client could take. It is never cut short, as the SDK would not notice.
func (s *answerSize) grow(ctx context.Context, bytes int) error {
	if s.bytes += bytes; s.bytes > readapi.MaxAnswerBytes {
		return status.Errorf(codes.ResourceExhausted, "the answer would have more than %d bytes: ask for less at once", readapi.MaxAnswerBytes)
	}
	due := s.bytes - s.paid
	if due <= rpcserver.QuickBytes {
		return nil
	}
	// It is held twice while it is encoded.
	s.paid = s.bytes
	return rpcserver.Hold(ctx, 2*due)
}
