package cmd

import (
	"slices"

	"cosmossdk.io/log"
	dbm "github.com/cosmos/cosmos-db"
	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/client/debug"
	"github.com/cosmos/cosmos-sdk/client/keys"
	"github.com/cosmos/cosmos-sdk/client/rpc"
	"github.com/cosmos/cosmos-sdk/server"
	"github.com/cosmos/cosmos-sdk/version"
	authcli "github.com/cosmos/cosmos-sdk/x/auth/client/cli"
	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"
	"github.com/spf13/cobra"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/cmd/internal/chainnode"
	"github.com/missive-zone/missive/cmd/internal/cli"
	"github.com/missive-zone/missive/cmd/internal/commands"
)

// newRootCmd returns the command tree, ready to run args.
func newRootCmd(args []string, modules []app.Module) (*cobra.Command, error) {
	// An app that never runs supplies the codecs and the modules' commands.
	blank, err := app.New(log.NewNopLogger(), dbm.NewMemDB(), app.Options{Modules: modules})
	if err != nil {
		return nil, err
	}
	base := client.Context{}.
		WithCodec(blank.Codec).
		WithInterfaceRegistry(blank.Registry).
		WithTxConfig(blank.TxConfig).
		WithLegacyAmino(blank.Amino).
		WithAccountRetriever(authtypes.AccountRetriever{})
	declared := moduleCommands(blank, base)

	root := &cobra.Command{
		Use:           "missived",
		Short:         "Missive: a message network that its operators own",
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	addGroup(root, "For users:", slices.Concat([]*cobra.Command{
		cli.WithClient(base, keys.Commands()),
		cli.WithSigner(base, txCmd(declared.Tx)),
		cli.WithClient(base, queryCmd(declared.Query)),
		cli.WithClient(base, server.StatusCommand()),
	}, commands.ForUsers(), declared.Root))
	addGroup(root, "For developers:", append(commands.ForDevelopers(blank), cli.WithClient(base, debug.Cmd())))
	addGroup(root, "For validators and full nodes:", append(chainnode.Commands(blank, base, modules), commands.ForFounders(blank, modules)...))
	addGroup(root, "For operators of services:", commands.ForOperators(base))
	root.AddCommand(version.NewVersionCommand())
	root.SetArgs(append([]string{}, args...)) // Given nil, Cobra would read the process's arguments.

	// Generating the modules' commands takes longer than most others take to run.
	if slices.ContainsFunc(args, func(arg string) bool { return arg == "tx" || arg == "query" || arg == "q" }) {
		if err = generateCommands(root, blank, base); err == nil {
			err = timeOutByTime(root)
		}
	}
	readAnyText(root)
	addFlagAliases(root)
	return root, err
}

// addGroup adds commands that help lists under one title.
func addGroup(root *cobra.Command, title string, members []*cobra.Command) {
	root.AddGroup(&cobra.Group{ID: title, Title: title})
	for _, cmd := range members {
		cmd.GroupID = title
		root.AddCommand(cmd)
	}
}

func queryCmd(declared []*cobra.Command) *cobra.Command {
	query := cli.Group("query", "Read a chain's state")
	query.Aliases = []string{"q"}
	query.AddCommand(
		cli.WaitTxCmd(), rpc.ValidatorCommand(),
		server.QueryBlockCmd(), server.QueryBlocksCmd(), server.QueryBlockResultsCmd(),
		authcli.QueryTxCmd(), authcli.QueryTxsByEventsCmd(),
	)
	query.AddCommand(declared...)
	return query
}

func txCmd(declared []*cobra.Command) *cobra.Command {
	tx := cli.Group("tx", "Sign and send transactions")
	tx.AddCommand(
		authcli.GetSignCommand(), authcli.GetSignBatchCommand(),
		authcli.GetMultiSignCommand(), authcli.GetMultiSignBatchCmd(),
		authcli.GetValidateSignaturesCommand(), authcli.GetBroadcastCommand(),
		authcli.GetEncodeCommand(), authcli.GetDecodeCommand(), authcli.GetSimulateCmd(),
	)
	tx.AddCommand(declared...)
	return tx
}
