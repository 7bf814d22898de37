package commands

import (
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/missive-zone/missive/cmd/internal/cli"
	"github.com/missive-zone/missive/cmd/internal/doctor"
	"github.com/missive-zone/missive/networks/founding"
)

func doctorCmd(known founding.App) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "doctor [PATH...]",
		Short: "Check a home or a service's file against the live network, and say what to mend",
		Long: `Check a home or a service's file against the live network, and say what to mend.

A path is a chain node's home, a service's file, or the folder of a founder or of a
local network. Without one it checks the default home. It changes nothing, and exits
with status 1 if anything needs mending or could not be checked.`,
		Example: "  missived doctor .localnet/chains/hub-1/0 .localnet/services/gateway/config.toml",
	}
	homes := cmd.Flags().StringArray("home", nil, "a chain node's home")
	files := cmd.Flags().StringArray("config", nil, "a service's file")
	dirs := cmd.Flags().StringArray("dir", nil, "the folder of a founder or of a local network")
	stateDir := cmd.Flags().String("state-dir", "", "what the service is given as --state-dir")
	output := cli.AddOutputFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		paths := slices.Concat(args, *homes, *files, *dirs)
		if len(paths) == 0 {
			paths = []string{cli.DefaultHome()}
		}
		report, err := doctor.Examine(cmd.Context(), doctor.Options{App: known, StateDir: *stateDir}, paths)
		if err != nil {
			return err
		}
		if err := output.Print(cmd, report, report.String()); err != nil {
			return err
		}
		if count := report.Problems(); count > 0 {
			return fmt.Errorf("%d of %d checks need attention", count, len(report.Findings))
		}
		return nil
	}
	return cmd
}
