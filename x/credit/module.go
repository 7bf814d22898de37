// Package credit is the module that moves tokens between chains by escrow and
// credit (2017 Cosmos IBC draft, sections 2 and 5.5.3).
package credit

import (
	"context"

	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/types/module"
	"github.com/grpc-ecosystem/grpc-gateway/runtime"

	"github.com/missive-zone/missive/x/credit/keeper"
	"github.com/missive-zone/missive/x/credit/types"
	"github.com/missive-zone/missive/x/internal/modulebase"
)

var (
	_ module.HasGenesis  = AppModule{}
	_ module.HasServices = AppModule{}
)

// AppModule connects x/credit to an app.
type AppModule struct {
	modulebase.Base[types.GenesisState, *types.GenesisState]
	keeper *keeper.Keeper
}

// NewAppModule returns the module for a keeper.
func NewAppModule(k *keeper.Keeper) AppModule {
	return AppModule{keeper: k, Base: modulebase.Base[types.GenesisState, *types.GenesisState]{
		ModuleName: types.ModuleName,
		Interfaces: types.RegisterInterfaces,
		Routes: func(mux *runtime.ServeMux, clientCtx client.Context) error {
			return types.RegisterQueryHandlerClient(context.Background(), mux, types.NewQueryClient(clientCtx))
		},
		Default: types.DefaultGenesis,
		Import:  k.InitGenesis,
		Export:  k.ExportGenesis,
	}}
}

// ConsensusVersion is the version of the module's stored format.
func (AppModule) ConsensusVersion() uint64 { return 2 }

// RegisterServices registers the message and query handlers, and the migration.
func (m AppModule) RegisterServices(cfg module.Configurator) {
	types.RegisterMsgServer(cfg.MsgServer(), keeper.NewMsgServer(m.keeper))
	types.RegisterQueryServer(cfg.QueryServer(), keeper.NewQueryServer(m.keeper))
	if err := cfg.RegisterMigration(types.ModuleName, 1, m.keeper.MigrateToV2); err != nil {
		panic(err)
	}
}
