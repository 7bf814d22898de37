package cmd

import (
	"errors"
	"maps"
	"slices"

	autocliv1 "cosmossdk.io/api/cosmos/autocli/v1"
	"cosmossdk.io/client/v2/autocli"
	"cosmossdk.io/core/appmodule"
	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/client/flags"
	runtimeservices "github.com/cosmos/cosmos-sdk/runtime/services"
	minttypes "github.com/cosmos/cosmos-sdk/x/mint/types"
	"github.com/spf13/cobra"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/cmd/internal/cli"
	"github.com/missive-zone/missive/cmd/internal/commands"
	endpointtypes "github.com/missive-zone/missive/x/endpoint/types"
)

// moduleCommands gathers the commands that the modules' descriptors declare.
func moduleCommands(blank *app.App, base client.Context) app.Commands {
	all := commands.OfModules(base)
	for _, module := range blank.Descriptors() {
		if module.Commands == nil {
			continue
		}
		declared := module.Commands(blank)
		for _, cmd := range declared.Root {
			provideClient(base, cmd)
		}
		for _, cmd := range slices.Concat(declared.Root, declared.Tx, declared.Query) {
			walk(cmd, keepArguments)
		}
		all.Root = append(all.Root, declared.Root...)
		all.Tx = append(all.Tx, declared.Tx...)
		all.Query = append(all.Query, declared.Query...)
	}
	return all
}

// keepArguments spares a module's command a bound that would be guessed from its usage line.
func keepArguments(cmd *cobra.Command) {
	if cmd.Args == nil && !cmd.HasSubCommands() {
		cmd.Args = cobra.ArbitraryArgs
	}
}

// provideClient gives a module's top-level commands what their flags call for:
// a signer with --gas, and a client with --node or --from. The rest need no home.
func provideClient(base client.Context, cmd *cobra.Command) {
	switch {
	case cmd.Flag(flags.FlagGas) != nil:
		cli.WithSigner(base, cmd)
	case cmd.Flag(flags.FlagNode) != nil, cmd.Flag(flags.FlagFrom) != nil:
		cli.WithClient(base, cmd)
	}
	for _, child := range cmd.Commands() {
		provideClient(base, child)
	}
}

// generateCommands completes `query` and `tx` with commands made from the modules' schemas.
// If the words that follow either begin with one module's, the others are left out.
func generateCommands(root *cobra.Command, blank *app.App, base client.Context, words []string) error {
	modules := map[string]appmodule.AppModule{}
	for name, m := range blank.Modules.Modules {
		if m, ok := m.(appmodule.AppModule); ok {
			modules[name] = m
		}
	}
	options := runtimeservices.ExtractAutoCLIOptions(blank.Modules.Modules)
	if options[minttypes.ModuleName] == nil {
		options[minttypes.ModuleName] = mintQueries
	}
	options["transfers"] = transferQueries
	if len(words) > 0 && (modules[words[0]] != nil || options[words[0]] != nil || slices.Contains(fileCommands, words[0])) {
		maps.DeleteFunc(modules, func(name string, _ appmodule.AppModule) bool { return name != words[0] })
		maps.DeleteFunc(options, func(name string, _ *autocliv1.ModuleOptions) bool { return name != words[0] })
	}
	err := autocli.AppOptions{
		Modules:               modules,
		ModuleOptions:         options,
		AddressCodec:          blank.AccountKeeper.AddressCodec(),
		ValidatorAddressCodec: blank.StakingKeeper.ValidatorAddressCodec(),
		ConsensusAddressCodec: blank.StakingKeeper.ConsensusAddressCodec(),
		ClientCtx:             base,
	}.EnhanceRootCommand(root)
	if err != nil || modules[endpointtypes.ModuleName] == nil {
		return err
	}
	// Following a packet takes client/, which a module does not import.
	send, _, sendErr := root.Find([]string{"tx", "endpoint", "send"})
	queries, _, err := root.Find([]string{"query", "endpoint"})
	if err := errors.Join(sendErr, err); err != nil {
		return err
	}
	commands.AddPacketWait(send)
	queries.AddCommand(commands.PacketWaitCmd())
	return nil
}

// fileCommands are the most used of those under `tx` that belong to no module.
var fileCommands = []string{"sign", "multisign", "multi-sign", "validate-signatures", "broadcast"}

// mintQueries describes what the app answers in place of x/mint.
var mintQueries = &autocliv1.ModuleOptions{Query: &autocliv1.ServiceCommandDescriptor{
	Service: "cosmos.mint.v1beta1.Query",
	Short:   "Show that the chain has no inflation",
	RpcCommandOptions: []*autocliv1.RpcCommandOptions{
		{RpcMethod: "Params", Short: "Show the staking token, and the blocks in a year"},
		{RpcMethod: "Inflation", Short: "Show the rate of inflation, which is zero"},
		{RpcMethod: "AnnualProvisions", Short: "Show how much is minted in a year, which is nothing"},
	},
}}

// transferQueries describes the node's own index.
var transferQueries = &autocliv1.ModuleOptions{Query: &autocliv1.ServiceCommandDescriptor{
	Service: "missive.transfers.v1.Query",
	Short:   "Read the node's record of transfers between chains",
	RpcCommandOptions: []*autocliv1.RpcCommandOptions{
		{
			RpcMethod: "Transfer", Use: "show TRANSFER-ID", Short: "Show a transfer's result, or that this node does not know it",
			PositionalArgs: []*autocliv1.PositionalArgDescriptor{{ProtoField: "id"}},
		},
		{
			RpcMethod: "Transfers", Use: "list ADDRESS", Short: "List what happened to an account's transfers, oldest first",
			PositionalArgs: []*autocliv1.PositionalArgDescriptor{{ProtoField: "address"}},
			FlagOptions: map[string]*autocliv1.FlagOptions{
				"after": {Usage: `a cursor, "oldest" for all that the node has, or "now"; without it the node must have every block's`},
				"limit": {Usage: "the most rows, up to 1000; 100 unless given"},
			},
		},
	},
}}
