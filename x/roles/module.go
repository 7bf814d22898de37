// Package roles is the module that says who, besides governance, may send a
// privileged message, and which modules are paused (XIP-49 §2.2.2).
package roles

import (
	"context"

	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/types/module"
	"github.com/grpc-ecosystem/grpc-gateway/runtime"

	"github.com/missive-zone/missive/x/internal/modulebase"
	"github.com/missive-zone/missive/x/roles/keeper"
	"github.com/missive-zone/missive/x/roles/types"
)

var (
	_ module.HasGenesis  = AppModule{}
	_ module.HasServices = AppModule{}
)

// AppModule connects x/roles to an app.
type AppModule struct {
	modulebase.Base[types.GenesisState, *types.GenesisState]
	keeper keeper.Keeper
}

// NewAppModule returns the module for a keeper.
func NewAppModule(k keeper.Keeper) AppModule {
	return AppModule{keeper: k, Base: modulebase.Base[types.GenesisState, *types.GenesisState]{
		ModuleName: types.ModuleName,
		Interfaces: types.RegisterInterfaces,
		Routes: func(mux *runtime.ServeMux, clientCtx client.Context) error {
			return types.RegisterQueryHandlerClient(context.Background(), mux, types.NewQueryClient(clientCtx))
		},
		Default:  func() *types.GenesisState { return &types.GenesisState{} },
		Validate: func(state *types.GenesisState) error { return k.Names().ValidateGenesis(*state) },
		Import:   k.InitGenesis,
		Export:   k.ExportGenesis,
	}}
}

// ConsensusVersion is the version of the module's stored format.
func (AppModule) ConsensusVersion() uint64 { return 1 }

// RegisterServices registers the message and query handlers.
func (m AppModule) RegisterServices(cfg module.Configurator) {
	types.RegisterMsgServer(cfg.MsgServer(), keeper.NewMsgServer(m.keeper))
	types.RegisterQueryServer(cfg.QueryServer(), keeper.NewQueryServer(m.keeper))
}
