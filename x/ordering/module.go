// Package ordering is the module that puts MLS commits and identity updates in
// one total order (XIP-49 §2.2.2–2.2.4).
package ordering

import (
	"context"

	"cosmossdk.io/core/appmodule"
	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/types/module"
	"github.com/grpc-ecosystem/grpc-gateway/runtime"

	"github.com/missive-zone/missive/x/internal/modulebase"
	"github.com/missive-zone/missive/x/ordering/keeper"
	"github.com/missive-zone/missive/x/ordering/types"
)

var (
	_ module.HasGenesis       = AppModule{}
	_ module.HasServices      = AppModule{}
	_ appmodule.HasEndBlocker = AppModule{}
)

// AppModule connects x/ordering to an app.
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
		Default: func() *types.GenesisState { return &types.GenesisState{Params: types.DefaultParams()} },
		Import:  k.InitGenesis,
		Export:  k.ExportGenesis,
	}}
}

// ConsensusVersion is the version of the module's stored format.
func (AppModule) ConsensusVersion() uint64 { return 2 }

// RegisterServices registers the message and query handlers.
func (m AppModule) RegisterServices(cfg module.Configurator) {
	types.RegisterMsgServer(cfg.MsgServer(), keeper.NewMsgServer(m.keeper))
	types.RegisterQueryServer(cfg.QueryServer(), keeper.NewQueryServer(m.keeper))
	if err := cfg.RegisterMigration(types.ModuleName, 1, m.keeper.MigrateToV2); err != nil {
		panic(err)
	}
}

// EndBlock removes some of the commits whose time is up.
func (m AppModule) EndBlock(ctx context.Context) error {
	m.keeper.Expire(ctx)
	return nil
}
