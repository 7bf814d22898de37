// Package gasprice is the module that holds a minimum gas price for the whole chain, and the gas that each message pays.
package gasprice

import (
	"context"
	"encoding/json"

	autocliv1 "cosmossdk.io/api/cosmos/autocli/v1"
	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/codec"
	"github.com/cosmos/cosmos-sdk/types/module"
	"github.com/grpc-ecosystem/grpc-gateway/runtime"

	"github.com/missive-zone/missive/x/gasprice/keeper"
	"github.com/missive-zone/missive/x/gasprice/types"
	"github.com/missive-zone/missive/x/internal/modulebase"
)

var (
	_ module.HasGenesis  = AppModule{}
	_ module.HasServices = AppModule{}
)

// AppModule connects x/gasprice to an app.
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
		Default: func() *types.GenesisState { return &types.GenesisState{Schedule: types.DefaultSchedule()} },
		Import:  k.InitGenesis,
		Export:  k.ExportGenesis,
	}}
}

// ValidateGenesis checks the module's part of a genesis file, which one of version 1 lacks.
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
	types.RegisterMsgServer(cfg.MsgServer(), m.keeper)
	types.RegisterQueryServer(cfg.QueryServer(), m.keeper)
}

// AutoCLIOptions describes `query gasprice` and `tx gasprice`.
func (AppModule) AutoCLIOptions() *autocliv1.ModuleOptions {
	return &autocliv1.ModuleOptions{
		Query: &autocliv1.ServiceCommandDescriptor{
			Service: "missive.gasprice.v1.Query",
			RpcCommandOptions: []*autocliv1.RpcCommandOptions{
				{RpcMethod: "Minimum", Use: "minimum", Short: "Show the chain's minimum gas price"},
				{RpcMethod: "Schedule", Use: "schedule", Short: "Show the gas that signatures and messages are charged"},
			},
		},
		Tx: &autocliv1.ServiceCommandDescriptor{
			Service: "missive.gasprice.v1.Msg",
			RpcCommandOptions: []*autocliv1.RpcCommandOptions{{
				RpcMethod: "SetMinimum", Use: "set-minimum PRICES", Short: "Propose a minimum gas price, such as 0.001umsv", GovProposal: true,
				PositionalArgs: []*autocliv1.PositionalArgDescriptor{{ProtoField: "prices"}},
			}, {
				RpcMethod: "SetSchedule", Use: "set-schedule JSON", Short: "Propose the gas that signatures and messages are charged", GovProposal: true,
				PositionalArgs: []*autocliv1.PositionalArgDescriptor{{ProtoField: "schedule"}},
			}},
		},
	}
}
