package cmd

import (
	"errors"

	"cosmossdk.io/client/v2/autocli"
	"cosmossdk.io/core/appmodule"
	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/client/flags"
	runtimeservices "github.com/cosmos/cosmos-sdk/runtime/services"
	"github.com/spf13/cobra"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/cmd/internal/cli"
	"github.com/missive-zone/missive/cmd/internal/commands"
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
		all.Root = append(all.Root, declared.Root...)
		all.Tx = append(all.Tx, declared.Tx...)
		all.Query = append(all.Query, declared.Query...)
	}
	return all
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
func generateCommands(root *cobra.Command, blank *app.App, base client.Context) error {
	modules := map[string]appmodule.AppModule{}
	for name, m := range blank.Modules.Modules {
		if m, ok := m.(appmodule.AppModule); ok {
			modules[name] = m
		}
	}
	err := autocli.AppOptions{
		Modules:               modules,
		ModuleOptions:         runtimeservices.ExtractAutoCLIOptions(blank.Modules.Modules),
		AddressCodec:          blank.AccountKeeper.AddressCodec(),
		ValidatorAddressCodec: blank.StakingKeeper.ValidatorAddressCodec(),
		ConsensusAddressCodec: blank.StakingKeeper.ConsensusAddressCodec(),
		ClientCtx:             base,
	}.EnhanceRootCommand(root)
	if err != nil {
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

// timeOutByTime leaves an ICS-20 transfer its default of ten minutes alone. ibc-go
// adds one of 1,000 blocks past the last header relayed, which at 200 ms a block has often gone by.
func timeOutByTime(root *cobra.Command) error {
	transfer, _, err := root.Find([]string{"tx", "ibc-transfer", "transfer"})
	if err != nil {
		return err
	}
	height := transfer.Flag("packet-timeout-height")
	height.DefValue = "0-0"
	return height.Value.Set(height.DefValue)
}
