package app

import (
	"context"
	"slices"

	txtypes "github.com/cosmos/cosmos-sdk/types/tx"
	gogogrpc "github.com/cosmos/gogoproto/grpc"
	"github.com/cosmos/gogoproto/proto"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// RegisterGRPCServerWithSkipCheckHeader serves the app's gRPC services.
func (app *App) RegisterGRPCServerWithSkipCheckHeader(server gogogrpc.Server, skipCheckHeader bool) {
	app.BaseApp.RegisterGRPCServerWithSkipCheckHeader(grpcServer{server, app}, skipCheckHeader)
}

// grpcServer puts the app's own steps before the handlers that the SDK registers.
type grpcServer struct {
	gogogrpc.Server
	app *App
}

func (s grpcServer) RegisterService(desc *grpc.ServiceDesc, service any) {
	for i, method := range desc.Methods {
		path, handle := "/"+desc.ServiceName+"/"+method.MethodName, method.Handler
		// The SDK prints each request in Go syntax for a debug line, logged or not, which for
		// a large transaction costs more than running it. This one needs nothing else of the SDK's.
		if path == "/cosmos.tx.v1beta1.Service/BroadcastTx" {
			desc.Methods[i].Handler = broadcastTx
			continue
		}
		desc.Methods[i].Handler = func(service any, ctx context.Context, decode func(any) error, next grpc.UnaryServerInterceptor) (any, error) {
			return handle(service, s.app.atLastBlock(ctx), func(request any) error { return s.decode(path, decode, request) }, next)
		}
	}
	s.Server.RegisterService(desc, service)
}

// decode reads a request as bytes, which it checks before it decodes them.
func (s grpcServer) decode(path string, read func(any) error, request any) error {
	var raw rawMessage
	err := read(&raw)
	if err != nil {
		return err
	}
	if err = s.app.checkRequest(path, raw); err == nil {
		err = s.app.Codec.Unmarshal(raw, request.(proto.Message))
	}
	if err != nil {
		return status.Error(codes.InvalidArgument, err.Error())
	}
	return nil
}

// rawMessage is any message, undecoded.
type rawMessage []byte

func (*rawMessage) ProtoMessage()    {}
func (m *rawMessage) Reset()         { *m = nil }
func (m *rawMessage) String() string { return string(*m) }

func (m *rawMessage) Unmarshal(encoded []byte) error {
	*m = slices.Clone(encoded)
	return nil
}

//nolint:revive // gRPC sets the order of the parameters
func broadcastTx(service any, ctx context.Context, decode func(any) error, _ grpc.UnaryServerInterceptor) (_ any, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = status.Errorf(codes.Internal, "%v", cause)
		}
	}()
	req := new(txtypes.BroadcastTxRequest)
	if err := decode(req); err != nil {
		return nil, err
	}
	return service.(txtypes.ServiceServer).BroadcastTx(ctx, req)
}
