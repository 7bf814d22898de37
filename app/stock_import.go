package app

import (
	"encoding/json"
	"fmt"
	"time"

	feegrantmodule "cosmossdk.io/x/feegrant/module"
	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/codec"
	sdk "github.com/cosmos/cosmos-sdk/types"
	authzmodule "github.com/cosmos/cosmos-sdk/x/authz/module"
	ibc "github.com/cosmos/ibc-go/v8/modules/core"
	clienttypes "github.com/cosmos/ibc-go/v8/modules/core/02-client/types"
	ibctypes "github.com/cosmos/ibc-go/v8/modules/core/types"
)

// beforeExpiry lets a grant be imported although it has expired since the
// export, which the stock modules answer with a panic. Their block hooks remove it.
func beforeExpiry(ctx sdk.Context) sdk.Context { return ctx.WithBlockTime(time.Time{}) }

type authzModule struct{ authzmodule.AppModule }

func (m authzModule) InitGenesis(ctx sdk.Context, cdc codec.JSONCodec, raw json.RawMessage) {
	m.AppModule.InitGenesis(beforeExpiry(ctx), cdc, raw)
}

type feegrantModule struct{ feegrantmodule.AppModule }

func (m feegrantModule) InitGenesis(ctx sdk.Context, cdc codec.JSONCodec, raw json.RawMessage) {
	m.AppModule.InitGenesis(beforeExpiry(ctx), cdc, raw)
}

// ibcModule also imports clients of a type that governance has since disallowed.
type ibcModule struct {
	ibc.AppModule
	app *App
}

// allowAllClients returns the state with every type allowed, and the parameters that it had.
func allowAllClients(cdc codec.JSONCodec, raw json.RawMessage) (json.RawMessage, clienttypes.Params, error) {
	var state ibctypes.GenesisState
	if err := cdc.UnmarshalJSON(raw, &state); err != nil {
		return nil, clienttypes.Params{}, fmt.Errorf("ibc genesis: %w", err)
	}
	params := state.ClientGenesis.Params
	if err := params.Validate(); err != nil {
		return nil, params, fmt.Errorf("ibc genesis: %w", err)
	}
	state.ClientGenesis.Params = clienttypes.NewParams(clienttypes.AllowAllClients)
	raw, err := cdc.MarshalJSON(&state)
	return raw, params, err
}

func (m ibcModule) ValidateGenesis(cdc codec.JSONCodec, config client.TxEncodingConfig, raw json.RawMessage) error {
	raw, _, err := allowAllClients(cdc, raw)
	if err != nil {
		return err
	}
	return m.AppModule.ValidateGenesis(cdc, config, raw)
}

func (m ibcModule) InitGenesis(ctx sdk.Context, cdc codec.JSONCodec, raw json.RawMessage) {
	raw, params, err := allowAllClients(cdc, raw)
	if err != nil {
		panic(err)
	}
	m.AppModule.InitGenesis(ctx, cdc, raw)
	m.app.IBCKeeper.ClientKeeper.SetParams(ctx, params)
}
