package app_test

import (
	"context"
	"encoding/json"
	"errors"
	"testing"

	"cosmossdk.io/core/store"
	"cosmossdk.io/log"
	dbm "github.com/cosmos/cosmos-db"
	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/codec"
	codectypes "github.com/cosmos/cosmos-sdk/codec/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	sdkerrors "github.com/cosmos/cosmos-sdk/types/errors"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	"github.com/grpc-ecosystem/grpc-gateway/runtime"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/testutil/testchain"
	endpointtypes "github.com/missive-zone/missive/x/endpoint/types"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
	rolestypes "github.com/missive-zone/missive/x/roles/types"
)

// ticker is another chain's module. It counts the blocks in which it is not
// paused, and owes one coin for each.
type ticker struct {
	name  string
	store store.KVStoreService
	app   *app.App
}

var ticksKey = []byte{1}

func tickerModule() app.Module {
	return app.Module{
		Name: "ticker", Stores: []string{"ticker"}, Accounts: []app.Account{{Name: "ticker"}}, Role: true, Upgrades: []string{"add-ticker"},
		Wire: func(chain *app.App) (app.Parts, error) {
			m := ticker{"ticker", chain.StoreService("ticker"), chain}
			return app.Parts{Module: m, QueueApps: map[string]queuetypes.Application{"tick": m}, Owed: func(ctx context.Context) (sdk.Coins, error) {
				return sdk.NewCoins(sdk.NewInt64Coin(app.DefaultDenom, int64(m.ticks(ctx)))), nil
			}}, nil
		},
	}
}

func ticks(chain *app.App, ctx sdk.Context) uint64 {
	return ticker{store: chain.StoreService("ticker")}.ticks(ctx)
}

func (m ticker) ticks(ctx context.Context) uint64 {
	value, _ := m.store.OpenKVStore(ctx).Get(ticksKey)
	return sdk.BigEndianToUint64(value)
}

func (m ticker) EndBlock(ctx context.Context) error {
	if m.app.RolesKeeper.CheckRunning(ctx, m.name) != nil {
		return nil
	}
	return m.store.OpenKVStore(ctx).Set(ticksKey, sdk.Uint64ToBigEndian(m.ticks(ctx)+1))
}

func (m ticker) InitGenesis(ctx sdk.Context, _ codec.JSONCodec, raw json.RawMessage) {
	var count uint64
	if err := errors.Join(json.Unmarshal(raw, &count), m.store.OpenKVStore(ctx).Set(ticksKey, sdk.Uint64ToBigEndian(count))); err != nil {
		panic(err)
	}
}

func (m ticker) ExportGenesis(ctx sdk.Context, _ codec.JSONCodec) json.RawMessage {
	raw, _ := json.Marshal(m.ticks(ctx))
	return raw
}

func (m ticker) Name() string                                              { return m.name }
func (ticker) ConsensusVersion() uint64                                    { return 1 }
func (ticker) IsAppModule()                                                {}
func (ticker) IsOnePerModuleType()                                         {}
func (ticker) RegisterLegacyAminoCodec(*codec.LegacyAmino)                 {}
func (ticker) RegisterInterfaces(codectypes.InterfaceRegistry)             {}
func (ticker) RegisterGRPCGatewayRoutes(client.Context, *runtime.ServeMux) {}
func (ticker) DefaultGenesis(codec.JSONCodec) json.RawMessage              { return []byte("100") }
func (ticker) OnPacket(sdk.Context, queuetypes.Delivery) error             { return nil }
func (ticker) OnResult(sdk.Context, queuetypes.Outcome) error              { return nil }

func (ticker) ValidateGenesis(_ codec.JSONCodec, _ client.TxEncodingConfig, raw json.RawMessage) error {
	return json.Unmarshal(raw, new(uint64))
}

func TestADescriptorIsAllThatAModuleNeeds(t *testing.T) {
	chain, err := testchain.NewNetwork().NewChain(testchain.Config{ID: "hub-1", Modules: []app.Module{tickerModule()}})
	require.NoError(t, err)
	require.EqualValues(t, 101, ticks(chain.App, chain.Ctx()))
	require.NotNil(t, chain.App.QueueKeeper.Router().Application("tick"))
	require.EqualError(t, chain.App.CheckHoldings(chain.Ctx()), "module ticker owes 101umsv but holds 0umsv")

	account := app.Account{Name: "ticker"}.Address()
	coins := sdk.NewCoins(chain.Coin(1000))
	_, err = chain.Deliver(testchain.Alice, &banktypes.MsgSend{FromAddress: testchain.Alice.String(), ToAddress: account.String(), Amount: coins})
	require.ErrorIs(t, err, sdkerrors.ErrUnauthorized)
	require.NoError(t, chain.Apply(func(chain *app.App, ctx sdk.Context) error {
		return chain.BankKeeper.SendCoinsFromAccountToModule(ctx, sdk.MustAccAddressFromBech32(testchain.Alice.String()), "ticker", coins)
	}))
	require.NoError(t, chain.App.CheckHoldings(chain.Ctx()))

	_, err = chain.Deliver(testchain.Bob, &rolestypes.MsgPause{Signer: testchain.Bob.String(), Module: "ticker"})
	require.ErrorIs(t, err, rolestypes.ErrUnauthorized)
	_, err = chain.Deliver(testchain.Admin, &rolestypes.MsgPause{Signer: testchain.Admin.String(), Module: "ticker"})
	require.NoError(t, err)
	paused := ticks(chain.App, chain.Ctx())
	require.NoError(t, chain.ExportImport())
	require.Equal(t, paused, ticks(chain.App, chain.Ctx()))
}

func TestEveryChainHasTheCommonRoles(t *testing.T) {
	chain, err := app.New(log.NewNopLogger(), dbm.NewMemDB(), app.Options{})
	require.NoError(t, err)
	require.Subset(t, chain.RolesKeeper.Names().Roles(), rolestypes.Roles())
}

func TestABadDescriptorIsRefusedByName(t *testing.T) {
	wired := func(edit func(*app.Parts)) func(*app.Module) {
		return func(m *app.Module) {
			m.Wire = func(chain *app.App) (app.Parts, error) {
				parts, err := tickerModule().Wire(chain)
				edit(&parts)
				return parts, err
			}
		}
	}
	for want, edit := range map[string]func(*app.Module){
		`module "Ticker": a name is`:     func(m *app.Module) { m.Name = "Ticker" },
		`module "admin": a name is`:      func(m *app.Module) { m.Name = "admin" },
		"two modules are named bank":     func(m *app.Module) { m.Name = "bank" },
		"two modules are named credit":   func(m *app.Module) { m.Name = "credit" },
		"has no Wire function":           func(m *app.Module) { m.Wire = nil },
		`store "acc" is declared twice`:  func(m *app.Module) { m.Stores = []string{"acc"} },
		`store "a/b": a name is`:         func(m *app.Module) { m.Stores = []string{"a/b"} },
		`"transfer" is empty or taken`:   func(m *app.Module) { m.Accounts = []app.Account{{Name: "transfer"}} },
		"returned no module":             wired(func(p *app.Parts) { p.Module = nil }),
		"returned a module named tocker": wired(func(p *app.Parts) { p.Module = ticker{name: "tocker"} }),
		`packet type "credit" is taken`:  wired(func(p *app.Parts) { p.QueueApps["credit"] = ticker{} }),
		"not one of the module's accounts": wired(func(p *app.Parts) {
			p.EndpointApps = map[string]endpointtypes.App{"payer": nil}
		}),
	} {
		m := tickerModule()
		edit(&m)
		_, err := app.New(log.NewNopLogger(), dbm.NewMemDB(), app.Options{Modules: []app.Module{m}})
		require.ErrorContains(t, err, want)
	}
}
