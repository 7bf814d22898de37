package commands

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/missive-zone/missive/cmd/internal/cli"
	"github.com/missive-zone/missive/services/service"
)

// serviceConfig is any struct that embeds service.Config.
type serviceConfig interface{ Shared() service.Config }

// serviceCommand returns the command that runs a service, with --config, a flag
// and an environment variable for each key, and a `config` subcommand.
func serviceCommand[C serviceConfig](name, short string, defaults func() C, run func(context.Context, C, *service.Runtime) error) *cobra.Command {
	cmd := &cobra.Command{
		Use:   name,
		Short: short,
		Long: fmt.Sprintf("%s.\n\nSettings come from the --config file, then the environment, then flags.\n"+
			"`missived %s config` prints a commented file to start from.", short, name),
		Args: cobra.NoArgs,
	}
	cfg := defaults()
	loader := service.NewLoader(name, &cfg, cmd.Flags())
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if err := loader.Load(); err != nil {
			return err
		}
		ctx, stop := cli.Interruptible(cmd)
		defer stop()
		return service.Run(ctx, name, cfg.Shared(), cmd.ErrOrStderr(), func(ctx context.Context, rt *service.Runtime) error {
			if err := loader.CheckEnvironment(); err != nil {
				rt.Log.Warn("ignoring environment variables", "error", err)
			}
			rt.Reread = loader.Reread
			return run(ctx, cfg, rt)
		})
	}
	cmd.AddCommand(&cobra.Command{
		Use:   "config",
		Short: "Print a commented configuration file to start from",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			start := defaults()
			// A new file may begin with more than what older files get by default.
			if better, ok := any(start).(interface{ Recommended() C }); ok {
				start = better.Recommended()
			}
			document, err := service.Encode(start)
			if err != nil {
				return err
			}
			_, err = cmd.OutOrStdout().Write(document)
			return err
		},
	})
	return cmd
}
