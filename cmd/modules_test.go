package cmd

import (
	"context"
	"encoding/json"
	"testing"

	"cosmossdk.io/core/store"
	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/client/flags"
	clienttx "github.com/cosmos/cosmos-sdk/client/tx"
	"github.com/cosmos/cosmos-sdk/codec"
	codectypes "github.com/cosmos/cosmos-sdk/codec/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	"github.com/grpc-ecosystem/grpc-gateway/runtime"
	"github.com/spf13/cobra"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/app"
)

var mottoKey = []byte("motto")

// motto is a module from outside Missive. It stores its genesis, and runs a hook after each block.
type motto struct {
	store store.KVStoreService
	hook  func(sdk.Context, store.KVStore) error
}

func (motto) Name() string                                                { return "motto" }
func (motto) IsAppModule()                                                {}
func (motto) IsOnePerModuleType()                                         {}
func (motto) RegisterLegacyAminoCodec(*codec.LegacyAmino)                 {}
func (motto) RegisterInterfaces(codectypes.InterfaceRegistry)             {}
func (motto) RegisterGRPCGatewayRoutes(client.Context, *runtime.ServeMux) {}
func (motto) DefaultGenesis(codec.JSONCodec) json.RawMessage              { return []byte(`"to be chosen"`) }

func (motto) ValidateGenesis(_ codec.JSONCodec, _ client.TxEncodingConfig, state json.RawMessage) error {
	return json.Unmarshal(state, new(string))
}

func (m motto) InitGenesis(ctx sdk.Context, _ codec.JSONCodec, state json.RawMessage) {
	if err := m.store.OpenKVStore(ctx).Set(mottoKey, state); err != nil {
		panic(err)
	}
}

func (m motto) ExportGenesis(ctx sdk.Context, _ codec.JSONCodec) json.RawMessage {
	state, err := m.store.OpenKVStore(ctx).Get(mottoKey)
	if err != nil {
		panic(err)
	}
	return state
}

func (m motto) EndBlock(ctx context.Context) error {
	return m.hook(sdk.UnwrapSDKContext(ctx), m.store.OpenKVStore(ctx))
}

func mottoModule(hook func(sdk.Context, store.KVStore) error) app.Module {
	return app.Module{
		Name: "motto", Stores: []string{"motto"},
		Wire: func(a *app.App) (app.Parts, error) {
			return app.Parts{Module: motto{store: a.StoreService("motto"), hook: hook}}, nil
		},
		Commands: func(*app.App) app.Commands {
			return app.Commands{
				Root:  []*cobra.Command{showMottoCmd("recite"), payCmd("donate")},
				Tx:    []*cobra.Command{payCmd("motto")},
				Query: []*cobra.Command{showMottoCmd("motto")},
			}
		},
	}
}

func showMottoCmd(name string) *cobra.Command {
	cmd := &cobra.Command{Use: name, RunE: func(cmd *cobra.Command, _ []string) error {
		clientCtx, err := client.GetClientQueryContext(cmd)
		if err != nil {
			return err
		}
		text, _, err := clientCtx.QueryStore(mottoKey, "motto")
		cmd.Println(string(text))
		return err
	}}
	flags.AddQueryFlagsToCmd(cmd)
	return cmd
}

// payCmd sends coins from an account to itself.
func payCmd(name string) *cobra.Command {
	cmd := &cobra.Command{Use: name, RunE: func(cmd *cobra.Command, args []string) error {
		clientCtx, err := client.GetClientTxContext(cmd)
		if err != nil {
			return err
		}
		coins, err := sdk.ParseCoinsNormalized(args[0])
		if err != nil {
			return err
		}
		return clienttx.GenerateOrBroadcastTxCLI(clientCtx, cmd.Flags(), banktypes.NewMsgSend(clientCtx.FromAddress, clientCtx.FromAddress, coins))
	}}
	flags.AddTxFlagsToCmd(cmd)
	return cmd
}

func TestOutsideModuleGetsItsStoreGenesisAndCommands(t *testing.T) {
	h := newValidator(t, mottoModule(func(sdk.Context, store.KVStore) error { return nil }))
	h.replace("genesis.json", `"to be chosen"`, "7")
	_, err := h.try("genesis", "validate")
	require.ErrorContains(t, err, "cannot unmarshal number")
	h.replace("genesis.json", `"motto": 7`, `"motto": "onwards"`)

	n := h.start()
	n.reach(2)
	require.Equal(t, `"onwards"`, h.run("query", "motto"))
	require.Equal(t, `"onwards"`, h.run("recite"))
	for _, pay := range [][]string{{"tx", "motto"}, {"donate"}} {
		require.Contains(t, h.run(append(pay, "5umsv", "--from", "alice", "-y", "--json")...), `"code":0`)
		_, err := h.try(append(pay, "5unone", "--from", "alice", "-y")...)
		require.ErrorContains(t, err, "insufficient funds")
	}
	n.stop()
	require.Contains(t, h.run("export"), `"motto":"onwards"`)

	_, err = try(t.Context(), nil, "recite")
	require.ErrorContains(t, err, "unknown command")
}
