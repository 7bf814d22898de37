// Package votes lets the accounts of one chain vote, and another chain count.
// Ballots travel over the endpoint, and the count comes back over a queue.
package votes

import (
	"cosmossdk.io/collections"
	"cosmossdk.io/core/appmodule"
	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/codec"
	codectypes "github.com/cosmos/cosmos-sdk/codec/types"
	"github.com/cosmos/cosmos-sdk/types/module"
	"github.com/grpc-ecosystem/grpc-gateway/runtime"
	"github.com/spf13/cobra"

	"github.com/missive-zone/missive/app"
	endpointkeeper "github.com/missive-zone/missive/x/endpoint/keeper"
	endpointtypes "github.com/missive-zone/missive/x/endpoint/types"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

// name is that of the module, its store, its account and its packet type.
const name = "votes"

// ballotBox is the account to which ballots are sent.
var ballotBox = app.Account{Name: name}

// Module is all that Missive needs to know.
var Module = app.Module{
	Name:     name,
	Stores:   []string{name},
	Accounts: []app.Account{ballotBox},
	Wire:     wire,
	Commands: func(*app.App) app.Commands {
		return app.Commands{Tx: []*cobra.Command{voteCmd()}, Query: []*cobra.Command{countCmd()}}
	},
}

const ballotsPrefix, countsPrefix, unreportedPrefix = 0, 1, 2

// votes is the SDK module, the endpoint app and the queue app in one.
type votes struct {
	endpoint *endpointkeeper.Keeper
	queue    endpointtypes.QueueKeeper

	// ballots holds each voter's last ballot, by its chain and address.
	ballots collections.Map[string, ballot]
	// counts holds this chain's count and those reported to it, by the chain that counted.
	counts collections.Map[string, count]
	// unreported holds the chains whose accounts have voted in this block.
	unreported collections.KeySet[string]
}

var (
	_ module.HasGenesis       = votes{}
	_ appmodule.HasEndBlocker = votes{}
)

func wire(a *app.App) (app.Parts, error) {
	schema := collections.NewSchemaBuilder(a.StoreService(name))
	v := votes{
		endpoint: a.EndpointKeeper, queue: a.QueueKeeper,
		ballots:    collections.NewMap(schema, collections.NewPrefix(ballotsPrefix), "ballots", collections.StringKey, collections.NewJSONValueCodec[ballot]()),
		counts:     collections.NewMap(schema, collections.NewPrefix(countsPrefix), "counts", collections.StringKey, collections.NewJSONValueCodec[count]()),
		unreported: collections.NewKeySet(schema, collections.NewPrefix(unreportedPrefix), "unreported", collections.StringKey),
	}
	_, err := schema.Build()
	return app.Parts{
		Module:       v,
		EndpointApps: map[string]endpointtypes.App{ballotBox.Name: v},
		QueueApps:    map[string]queuetypes.Application{name: v},
	}, err
}

// The SDK asks these of every module. This one has no messages or routes of its own to register.

func (votes) Name() string                                                { return name }
func (votes) IsAppModule()                                                {}
func (votes) IsOnePerModuleType()                                         {}
func (votes) RegisterLegacyAminoCodec(*codec.LegacyAmino)                 {}
func (votes) RegisterInterfaces(codectypes.InterfaceRegistry)             {}
func (votes) RegisterGRPCGatewayRoutes(client.Context, *runtime.ServeMux) {}
