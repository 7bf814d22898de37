package commands

import (
	"fmt"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/missive-zone/missive/cmd/internal/cli"
	"github.com/missive-zone/missive/networks"
)

func localnetLinksCmd() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "links [TOPOLOGY]",
		Short:   "Show a running network's links and their traffic, or give them a topology's settings",
		Example: "  missived localnet links\n  missived localnet links far.toml",
		Args:    cobra.MaximumNArgs(1),
	}
	dir, output := dirFlag(cmd), cli.AddOutputFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if len(args) == 1 {
			topology, err := networks.LoadTopology(args[0])
			if err != nil {
				return err
			}
			if topology.Links == nil {
				return fmt.Errorf("%s has no [links] table; an empty one takes all distance away", args[0])
			}
			if err := networks.SetLinks(cmd.Context(), *dir, *topology.Links); err != nil {
				return err
			}
		}
		links, err := networks.ReadLinks(cmd.Context(), *dir)
		if err != nil {
			return err
		}
		if output.IsJSON() {
			return output.Print(cmd, links, "")
		}
		w := tabwriter.NewWriter(cmd.OutOrStdout(), 0, 0, 2, ' ', 0)
		fmt.Fprintln(w, "A\tB\tRTT\tMBIT/S\tBYTES TO A\tBYTES TO B")
		for _, l := range links {
			bandwidth := "any"
			if l.BandwidthMbit > 0 {
				bandwidth = fmt.Sprint(l.BandwidthMbit)
			}
			fmt.Fprintf(w, "%s\t%s\t%s\t%s\t%d\t%d\n", l.A, l.B, l.RTT, bandwidth, l.BytesToA, l.BytesToB)
		}
		return w.Flush()
	}
	return cmd
}
