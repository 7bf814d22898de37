package app

import (
	"context"
	"slices"

	txtypes "github.com/cosmos/cosmos-sdk/types/tx"
	gogogrpc "github.com/cosmos/gogoproto/grpc"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// RegisterGRPCServerWithSkipCheckHeader serves the app's gRPC services. The SDK
// prints each request in Go syntax for a debug line, logged or not, which for a
// large transaction costs more than running it. BroadcastTx needs nothing else
// that the SDK does before a query, so it is served directly.
func (app *App) RegisterGRPCServerWithSkipCheckHeader(server gogogrpc.Server, skipCheckHeader bool) {
	app.BaseApp.RegisterGRPCServerWithSkipCheckHeader(directBroadcast{server}, skipCheckHeader)
}

type directBroadcast struct{ gogogrpc.Server }

func (s directBroadcast) RegisterService(desc *grpc.ServiceDesc, service any) {
	if _, ok := service.(txtypes.ServiceServer); ok {
		i := slices.IndexFunc(desc.Methods, func(m grpc.MethodDesc) bool { return m.MethodName == "BroadcastTx" })
		desc.Methods[i].Handler = broadcastTx
	}
	s.Server.RegisterService(desc, service)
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
