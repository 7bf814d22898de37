package app

import (
	"context"
	"slices"

	sdk "github.com/cosmos/cosmos-sdk/types"
	gogogrpc "github.com/cosmos/gogoproto/grpc"
	"google.golang.org/grpc"
)

// intercepted registers services with one of the SDK's routers, and puts a step around each handler.
type intercepted struct {
	router gogogrpc.Server
	around func(ctx sdk.Context, request any, handle handler) (any, error)
}

type handler func(ctx sdk.Context, request any) (any, error)

func (r intercepted) RegisterService(desc *grpc.ServiceDesc, service any) {
	own := *desc // The original is shared by every app of the process.
	own.Methods = slices.Clone(desc.Methods)
	for i, method := range desc.Methods {
		own.Methods[i].Handler = func(service any, ctx context.Context, decode func(any) error, outer grpc.UnaryServerInterceptor) (any, error) {
			return method.Handler(service, ctx, decode, r.inside(outer))
		}
	}
	r.router.RegisterService(&own, service)
}

// inside runs the step after the router's own interceptor, which brings the request and its context.
func (r intercepted) inside(outer grpc.UnaryServerInterceptor) grpc.UnaryServerInterceptor {
	return func(ctx context.Context, request any, info *grpc.UnaryServerInfo, handle grpc.UnaryHandler) (any, error) {
		wrapped := func(ctx context.Context, request any) (any, error) {
			return r.around(sdk.UnwrapSDKContext(ctx), request, func(state sdk.Context, request any) (any, error) {
				return handle(context.WithValue(ctx, sdk.SdkContextKey, state), request)
			})
		}
		if outer == nil {
			return wrapped(ctx, request)
		}
		return outer(ctx, request, info, wrapped)
	}
}
