package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"cosmossdk.io/client/v2/autocli"
	"cosmossdk.io/core/appmodule"
	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/client/config"
	"github.com/cosmos/cosmos-sdk/client/debug"
	"github.com/cosmos/cosmos-sdk/client/flags"
	"github.com/cosmos/cosmos-sdk/client/keys"
	"github.com/cosmos/cosmos-sdk/client/rpc"
	runtimeservices "github.com/cosmos/cosmos-sdk/runtime/services"
	"github.com/cosmos/cosmos-sdk/server"
	authcli "github.com/cosmos/cosmos-sdk/x/auth/client/cli"
	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"
	"github.com/spf13/cobra"

	"github.com/missive-zone/missive/app"
)

const envPrefix = "MISSIVED"

// defaultHome is $MISSIVED_HOME, or else ~/.missive.
func defaultHome() string {
	if home := os.Getenv(envPrefix + "_HOME"); home != "" {
		return home
	}
	user, _ := os.UserHomeDir() // Without one, the folder is made in the working directory.
	return filepath.Join(user, ".missive")
}

// clientCommands returns the commands that talk to a chain or manage keys.
func clientCommands(blank *app.App) []*cobra.Command {
	query := groupCmd("query", "Read a chain's state")
	query.Aliases = []string{"q"}
	query.AddCommand(
		rpc.WaitTxCmd(), rpc.ValidatorCommand(),
		server.QueryBlockCmd(), server.QueryBlocksCmd(), server.QueryBlockResultsCmd(),
		authcli.QueryTxCmd(), authcli.QueryTxsByEventsCmd(),
	)

	tx := groupCmd("tx", "Sign and send transactions")
	tx.AddCommand(
		authcli.GetSignCommand(), authcli.GetSignBatchCommand(),
		authcli.GetMultiSignCommand(), authcli.GetMultiSignBatchCmd(),
		authcli.GetValidateSignaturesCommand(), authcli.GetBroadcastCommand(),
		authcli.GetEncodeCommand(), authcli.GetDecodeCommand(), authcli.GetSimulateCmd(),
	)
	tx.AddCommand(relayTxCommands()...)

	return []*cobra.Command{
		withClient(blank, query), withSigner(blank, tx), withClient(blank, keys.Commands()),
		withClient(blank, server.StatusCommand()), withClient(blank, debug.Cmd()),
	}
}

// groupCmd returns a command that only holds others, and fails on a word that names none of them.
func groupCmd(use, short string) *cobra.Command {
	return &cobra.Command{Use: use, Short: short, SuggestionsMinimumDistance: 2, RunE: client.ValidateCmd}
}

// withClient gives cmd and its children a --home flag, and the client context
// (chain id, node, keyring) that the home's client.toml describes.
func withClient(blank *app.App, cmd *cobra.Command) *cobra.Command {
	if cmd.Flag(flags.FlagHome) == nil {
		cmd.PersistentFlags().String(flags.FlagHome, defaultHome(), "folder with the keys and config/client.toml")
	}
	cmd.PersistentPreRunE = func(cmd *cobra.Command, _ []string) error { return loadClient(blank, cmd) }
	return cmd
}

func loadClient(blank *app.App, cmd *cobra.Command) error {
	cmd.SetOut(cmd.OutOrStdout())
	cmd.SetErr(cmd.ErrOrStderr())
	home, err := cmd.Flags().GetString(flags.FlagHome)
	if err != nil {
		return err
	}
	if home == "" {
		home = defaultHome()
	}
	// The SDK would make the folder, and then ask the default node.
	needsHome := cmd.Flag(flags.FlagNode) != nil && !cmd.Flags().Changed(flags.FlagNode) && !cmd.Flags().Changed(flags.FlagChainID)
	if _, err := os.Stat(home); errors.Is(err, fs.ErrNotExist) && needsHome && cmd.Flags().Changed(flags.FlagHome) {
		return fmt.Errorf("--home %s does not exist", home)
	}
	if err := resaveAsUTF8(cmd.ErrOrStderr(), home); err != nil {
		return err
	}
	clientCtx := baseClientContext(blank).WithViper(envPrefix).WithHomeDir(home).WithCmdContext(cmd.Context())
	if chainID, err := cmd.Flags().GetString(flags.FlagChainID); err == nil {
		clientCtx = clientCtx.WithChainID(chainID) // A new client.toml records it.
	}
	if clientCtx, err = config.ReadFromClientConfig(clientCtx); err != nil {
		return fmt.Errorf("%s: %w", filepath.Join(home, "config", "client.toml"), err)
	}
	return client.SetCmdClientContextHandler(clientCtx, cmd)
}

func baseClientContext(blank *app.App) client.Context {
	return client.Context{}.
		WithCodec(blank.Codec).
		WithInterfaceRegistry(blank.Registry).
		WithTxConfig(blank.TxConfig).
		WithLegacyAmino(blank.Amino).
		WithAccountRetriever(authtypes.AccountRetriever{}).
		WithInput(os.Stdin)
}

// addModuleCommands puts every module's commands under `query` and `tx`.
func addModuleCommands(root *cobra.Command, blank *app.App) error {
	modules := map[string]appmodule.AppModule{}
	for name, m := range blank.Modules.Modules {
		if m, ok := m.(appmodule.AppModule); ok {
			modules[name] = m
		}
	}
	return autocli.AppOptions{
		Modules:               modules,
		ModuleOptions:         runtimeservices.ExtractAutoCLIOptions(blank.Modules.Modules),
		AddressCodec:          blank.AccountKeeper.AddressCodec(),
		ValidatorAddressCodec: blank.StakingKeeper.ValidatorAddressCodec(),
		ConsensusAddressCodec: blank.StakingKeeper.ConsensusAddressCodec(),
		ClientCtx:             baseClientContext(blank),
	}.EnhanceRootCommand(root)
}
