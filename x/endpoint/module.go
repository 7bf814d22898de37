// Package endpoint is the module through which apps on two chains exchange
// messages exactly once, each under a security stack of its own choice. It is
// an independent implementation of the lossless channel and the message
// libraries that the LayerZero V2 whitepaper describes (§3.1, §3.2).
package endpoint

import (
	"context"

	"cosmossdk.io/core/appmodule"
	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/types/module"
	"github.com/grpc-ecosystem/grpc-gateway/runtime"
	"github.com/spf13/cobra"

	"github.com/missive-zone/missive/x/endpoint/internal/cli"
	"github.com/missive-zone/missive/x/endpoint/keeper"
	"github.com/missive-zone/missive/x/endpoint/types"
	"github.com/missive-zone/missive/x/internal/modulebase"
)

var (
	_ module.HasGenesis       = AppModule{}
	_ module.HasServices      = AppModule{}
	_ appmodule.HasEndBlocker = AppModule{}
)

// AppModule connects x/endpoint to an app.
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
	if err := cfg.RegisterMigration(types.ModuleName, 1, m.keeper.Migrate1to2); err != nil {
		panic(err)
	}
}

// EndBlock asks about old packets, and removes what has expired.
func (m AppModule) EndBlock(ctx context.Context) error {
	m.keeper.EndBlock(ctx)
	return nil
}

// GetTxCmd returns `tx endpoint`. It is not generated, because it looks up
// chain ids, builds options and quotes fees.
func (AppModule) GetTxCmd() *cobra.Command { return cli.TxCmd() }

// GetQueryCmd returns `query endpoint`.
func (AppModule) GetQueryCmd() *cobra.Command { return cli.QueryCmd() }
