package commands

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/missive-zone/missive/cmd/internal/cli"
	"github.com/missive-zone/missive/services/node"
	"github.com/missive-zone/missive/services/service"
)

func nodeCmd() *cobra.Command {
	cmd := serviceCommand("node", "Run a broadcast node", node.DefaultConfig, node.Run)
	cmd.AddCommand(
		storeCommand(&cobra.Command{
			Use: "backup FILE", Short: "Write a node's store to a new file, while it runs or not",
			Long: "Write a node's store to a new file, as it stands at one instant. The node may be running.\n" +
				"The file does not hold the node's key: keep a copy of that too.",
			Example: "missived node backup node-100.backup --config node.toml",
		}, node.Backup, "Wrote %d envelopes to %s.\n"),
		storeCommand(&cobra.Command{
			Use: "restore FILE", Short: "Fill a node's empty store from a backup",
			Long:    "Fill a node's empty store from a backup. Either may be of the embedded store or of PostgreSQL.",
			Example: "missived node restore node-100.backup --config node.toml",
		}, node.Restore, "Restored %d envelopes from %s. Start the node: it fetches the rest from its peers.\n"),
	)
	return cmd
}

// storeCommand makes cmd take a node's settings and a file.
func storeCommand(cmd *cobra.Command, run func(context.Context, node.Config, string) (int, error), report string) *cobra.Command {
	cfg := node.DefaultConfig()
	loader := service.NewLoader("node", &cfg, cmd.Flags())
	cmd.Args = cobra.ExactArgs(1)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if err := loader.Load(); err != nil {
			return err
		}
		ctx, stop := cli.Interruptible(cmd)
		defer stop()
		envelopes, err := run(ctx, cfg, args[0])
		if err == nil {
			_, err = fmt.Fprintf(cmd.OutOrStdout(), report, envelopes, args[0])
		}
		return err
	}
	return cmd
}
