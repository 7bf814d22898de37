package cmd

import (
	"slices"
	"strings"
	"sync"

	"cosmossdk.io/log"
	dbm "github.com/cosmos/cosmos-db"
	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/client/debug"
	"github.com/cosmos/cosmos-sdk/client/flags"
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
	"github.com/missive-zone/missive/cmd/internal/txflow"
)

// plainBlank is built once, as that takes most of the time of a short command.
var plainBlank = sync.OnceValues(func() (*app.App, error) { return app.New(log.NewNopLogger(), dbm.NewMemDB(), app.Options{}) })

// blankApp returns an app that never runs, which supplies the codecs and the modules' commands.
func blankApp(modules []app.Module) (*app.App, error) {
	if len(modules) == 0 {
		return plainBlank()
	}
	return app.New(log.NewNopLogger(), dbm.NewMemDB(), app.Options{Modules: modules})
}

// newRootCmd returns the command tree, ready to run args.
func newRootCmd(args []string, modules []app.Module) (*cobra.Command, error) {
	blank, err := blankApp(modules)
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
		cli.ConfigCmd(base),
	}, commands.ForUsers(), declared.Root))
	addGroup(root, "For developers:", append(commands.ForDevelopers(blank), cli.WithClient(base, debug.Cmd())))
	addGroup(root, "For validators and full nodes:", append(chainnode.Commands(blank, base, modules), commands.ForFounders(blank, modules)...))
	addGroup(root, "For operators of services:", commands.ForOperators(base))
	root.AddCommand(version.NewVersionCommand())
	root.SetArgs(append([]string{}, args...)) // Given nil, Cobra would read the process's arguments.

	// Generating the modules' commands takes longer than most others take to run.
	if at := slices.IndexFunc(args, func(arg string) bool { return arg == "tx" || arg == "query" || arg == "q" }); at >= 0 {
		if err := generateCommands(root, blank, base, args[at+1:]); err != nil {
			return nil, err
		}
	}
	walk(root, refine)
	addFlagAliases(root)
	mendHelp(root)
	return root, nil
}

// walk visits a command and all those under it.
func walk(cmd *cobra.Command, visit func(*cobra.Command)) {
	visit(cmd)
	for _, child := range cmd.Commands() {
		walk(child, visit)
	}
}

// refine gives a command what all of its kind share, whoever wrote it. Each step wraps the one before.
func refine(cmd *cobra.Command) {
	if cmd.RunE == nil {
		return
	}
	refuseStrayWords(cmd)
	if mend := stockMends[pathOf(cmd)]; mend != nil {
		mend(cmd)
	}
	if cmd.Flag(flags.FlagGas) != nil && pathOf(cmd) != "genesis gentx" {
		txflow.Wrap(cmd)
	}
	readAnyText(cmd)
	readExactly(cmd)
	keepToPages(cmd)
}

// pathOf returns a command's words, without the program's name.
func pathOf(cmd *cobra.Command) string {
	_, path, _ := strings.Cut(cmd.CommandPath(), " ")
	return path
}

// before has a command run a step of ours first, which may change its arguments.
func before(cmd *cobra.Command, step runFunc) {
	run := cmd.RunE
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if err := step(cmd, args); err != nil {
			return err
		}
		return run(cmd, args)
	}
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
