// Package modulebase implements the parts of an SDK module that are the same
// in all of Missive's: naming, registration, and genesis as JSON.
package modulebase

import (
	"context"
	"encoding/json"
	"fmt"

	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/codec"
	codectypes "github.com/cosmos/cosmos-sdk/codec/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/gogoproto/proto"
	"github.com/grpc-ecosystem/grpc-gateway/runtime"
)

// Genesis is a pointer to a module's genesis message.
type Genesis[T any] interface {
	*T
	proto.Message
	Validate() error
}

// Base is embedded by a module, which adds RegisterServices, ConsensusVersion,
// AutoCLIOptions and its block hooks.
type Base[T any, G Genesis[T]] struct {
	ModuleName string
	// Interfaces registers the module's messages.
	Interfaces func(codectypes.InterfaceRegistry)
	// Routes registers the module's REST routes.
	Routes func(*runtime.ServeMux, client.Context) error
	// Default returns the genesis state of a new chain.
	Default func() G
	// Validate, if set, checks a state in place of the state's own method.
	Validate func(G) error
	// Import is given a state that has passed Validate.
	Import func(context.Context, G) error
	// Export returns all of the module's state.
	Export func(context.Context) (G, error)
}

// Name returns the module's name.
func (b Base[T, G]) Name() string { return b.ModuleName }

// IsAppModule marks the type as a module.
func (Base[T, G]) IsAppModule() {}

// IsOnePerModuleType marks the type as a module.
func (Base[T, G]) IsOnePerModuleType() {}

// RegisterLegacyAminoCodec does nothing: amino JSON signing reads the schemas' options.
func (Base[T, G]) RegisterLegacyAminoCodec(*codec.LegacyAmino) {}

// RegisterInterfaces registers the module's messages.
func (b Base[T, G]) RegisterInterfaces(registry codectypes.InterfaceRegistry) {
	b.Interfaces(registry)
}

// RegisterGRPCGatewayRoutes registers the module's REST routes.
func (b Base[T, G]) RegisterGRPCGatewayRoutes(clientCtx client.Context, mux *runtime.ServeMux) {
	if err := b.Routes(mux, clientCtx); err != nil {
		panic(fmt.Errorf("%s routes: %w", b.ModuleName, err))
	}
}

// DefaultGenesis returns the genesis state of a new chain.
func (b Base[T, G]) DefaultGenesis(cdc codec.JSONCodec) json.RawMessage {
	return cdc.MustMarshalJSON(b.Default())
}

// ValidateGenesis checks the module's part of a genesis file.
func (b Base[T, G]) ValidateGenesis(cdc codec.JSONCodec, _ client.TxEncodingConfig, raw json.RawMessage) error {
	_, err := b.parse(cdc, raw)
	return err
}

// InitGenesis imports the module's state. The SDK takes a failure only as a panic.
func (b Base[T, G]) InitGenesis(ctx sdk.Context, cdc codec.JSONCodec, raw json.RawMessage) {
	state, err := b.parse(cdc, raw)
	if err != nil {
		panic(err)
	}
	if err := b.Import(ctx, state); err != nil {
		panic(fmt.Errorf("%s genesis: %w", b.ModuleName, err))
	}
}

// ExportGenesis exports the module's state. The SDK takes a failure only as a panic.
func (b Base[T, G]) ExportGenesis(ctx sdk.Context, cdc codec.JSONCodec) json.RawMessage {
	var text []byte
	state, err := b.Export(ctx)
	if err == nil {
		text, err = marshal(cdc, state)
	}
	if err != nil {
		panic(fmt.Errorf("exporting %s: %w", b.ModuleName, err))
	}
	return text
}

func (b Base[T, G]) parse(cdc codec.JSONCodec, raw json.RawMessage) (G, error) {
	state, validate := G(new(T)), b.Validate
	if validate == nil {
		validate = G.Validate
	}
	err := unmarshal(cdc, raw, state)
	if err == nil {
		err = validate(state)
	}
	if err != nil {
		return nil, fmt.Errorf("%s genesis: %w", b.ModuleName, err)
	}
	return state, nil
}
