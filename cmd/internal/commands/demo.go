package commands

import (
	"encoding/json"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/missive-zone/missive/cmd/internal/cli"
	"github.com/missive-zone/missive/networks/bench"
	"github.com/missive-zone/missive/networks/demo"
)

func demoCmd() *cobra.Command {
	cmd := &cobra.Command{Use: "demo NAME", Short: "Walk through a scenario on a running local network"}
	for _, d := range demo.All() {
		addChoice(cmd, d.Name, d.Summary)
	}
	dir := dirFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if len(args) == 0 {
			return cmd.Help()
		}
		ctx, stop := cli.Interruptible(cmd)
		defer stop()
		return demo.Run(ctx, args[0], *dir, cmd.OutOrStdout())
	}
	return cmd
}

func benchCmd() *cobra.Command {
	cmd := &cobra.Command{Use: "bench NAME", Short: "Measure this machine, against a baseline taken in the same run"}
	for _, b := range bench.All() {
		addChoice(cmd, b.Name, b.Summary)
	}
	var opts bench.Options
	output := cli.AddOutputFlag(cmd)
	cmd.Flags().BoolVar(&opts.Quick, "quick", false, "run a small load, which checks correctness and measures little")
	cmd.Flags().IntVar(&opts.Scale, "scale", 1, "multiply the stored envelopes, subscriptions or backlog")
	cmd.Flags().IntVar(&opts.Validators, "validators", 1, "the number of validators on the first chain")
	cmd.Flags().StringVar(&opts.Dir, "dir", "", "keep the network's data and logs under this folder")
	cmd.Flags().BoolVar(&opts.Single, "single", false, "for transfer: send 20,000 transfers, each as a message of its own")
	cmd.Flags().StringVar(&opts.Postgres, "postgres", "", "for servers: the URL of a PostgreSQL cluster in which it may create databases")
	cmd.Flags().StringVar(&opts.Against, "against", "", "run the same load on this missived too, in alternating rounds, and add the speedup")
	cmd.Flags().IntVar(&opts.Rounds, "rounds", 0, "with --against: how often each is measured (default 5, or 1 with --quick)")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if len(args) == 0 {
			return cmd.Help()
		}
		ctx, stop := cli.Interruptible(cmd)
		defer stop()
		result, err := bench.Run(ctx, args[0], opts, cmd.ErrOrStderr())
		if err != nil {
			return err
		}
		if output.IsJSON() {
			return json.NewEncoder(cmd.OutOrStdout()).Encode(result)
		}
		result.Print(cmd.OutOrStdout())
		return nil
	}
	return cmd
}

// addChoice offers a value for cmd's one argument, in its help and in completion.
func addChoice(cmd *cobra.Command, name, summary string) {
	if cmd.Long == "" {
		cmd.Long = cmd.Short + ". NAME is one of:\n"
	}
	cmd.Long += fmt.Sprintf("\n  %-14s %s", name, summary)
	cmd.ValidArgs = append(cmd.ValidArgs, name+"\t"+summary)
	cmd.Args = cobra.MaximumNArgs(1)
}
