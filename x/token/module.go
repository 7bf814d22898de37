// Package token is the module in which anyone issues a token, and takes it to
// other chains over x/endpoint. Its transfers have the bytes and rules of
// LayerZero's omnichain fungible token.
package token

import (
	"context"
	"encoding/json"

	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/codec"
	"github.com/cosmos/cosmos-sdk/types/module"
	"github.com/grpc-ecosystem/grpc-gateway/runtime"

	"github.com/missive-zone/missive/x/internal/modulebase"
	"github.com/missive-zone/missive/x/token/keeper"
	"github.com/missive-zone/missive/x/token/types"
)

var (
	_ module.HasGenesis  = AppModule{}
	_ module.HasServices = AppModule{}
)

// AppModule connects x/token to an app.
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

// ValidateGenesis also takes a file from before this module, which has no part for it.
func (m AppModule) ValidateGenesis(cdc codec.JSONCodec, config client.TxEncodingConfig, raw json.RawMessage) error {
	if raw == nil {
		return nil
	}
	return m.Base.ValidateGenesis(cdc, config, raw)
}

// ConsensusVersion is the version of the module's stored format.
func (AppModule) ConsensusVersion() uint64 { return 1 }

// RegisterServices registers the message and query handlers.
func (m AppModule) RegisterServices(cfg module.Configurator) {
	types.RegisterMsgServer(cfg.MsgServer(), keeper.NewMsgServer(m.keeper))
	types.RegisterQueryServer(cfg.QueryServer(), keeper.NewQueryServer(m.keeper))
}
