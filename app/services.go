package app

import (
	"context"

	reflectionv1 "cosmossdk.io/api/cosmos/reflection/v1"
	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/client/grpc/cmtservice"
	nodeservice "github.com/cosmos/cosmos-sdk/client/grpc/node"
	runtimeservices "github.com/cosmos/cosmos-sdk/runtime/services"
	"github.com/cosmos/cosmos-sdk/server/api"
	"github.com/cosmos/cosmos-sdk/server/config"
	authtx "github.com/cosmos/cosmos-sdk/x/auth/tx"
	minttypes "github.com/cosmos/cosmos-sdk/x/mint/types"
)

// RegisterAPIRoutes adds the REST routes of every module.
func (app *App) RegisterAPIRoutes(rest *api.Server, _ config.APIConfig) {
	rest.Router.Use(shallowJSON)
	authtx.RegisterGRPCGatewayRoutes(rest.ClientCtx, rest.GRPCGatewayRouter)
	cmtservice.RegisterGRPCGatewayRoutes(rest.ClientCtx, rest.GRPCGatewayRouter)
	nodeservice.RegisterGRPCGatewayRoutes(rest.ClientCtx, rest.GRPCGatewayRouter)
	// It fails only for a connection that it would have to open.
	_ = minttypes.RegisterQueryHandlerClient(context.Background(), rest.GRPCGatewayRouter, minttypes.NewQueryClient(rest.ClientCtx))
	app.Basics.RegisterGRPCGatewayRoutes(rest.ClientCtx, rest.GRPCGatewayRouter)
}

// RegisterTxService adds the gRPC service that simulates, sends and finds transactions.
func (app *App) RegisterTxService(clientCtx client.Context) {
	authtx.RegisterTxService(intercepted{app.GRPCQueryRouter(), pageOfComet}, clientCtx, app.Simulate, app.Registry)
}

// RegisterTendermintService adds the gRPC service for blocks and validator sets.
func (app *App) RegisterTendermintService(clientCtx client.Context) {
	cmtservice.RegisterTendermintService(clientCtx, intercepted{app.GRPCQueryRouter(), pageOfComet}, app.Registry, app.Query)
}

// RegisterNodeService adds the gRPC services that describe this node and its schemas.
func (app *App) RegisterNodeService(clientCtx client.Context, cfg config.Config) {
	nodeservice.RegisterNodeService(clientCtx, app.GRPCQueryRouter(), cfg)
	reflection, err := runtimeservices.NewReflectionService()
	if err != nil {
		app.Logger().Error("schema reflection is unavailable", "err", err)
		return
	}
	reflectionv1.RegisterReflectionServiceServer(app.GRPCQueryRouter(), reflection)
}
