package commands

import (
	"fmt"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/missive-zone/missive/cmd/internal/cli"
	"github.com/missive-zone/missive/networks"
	"github.com/missive-zone/missive/networks/founding"
)

func networkCmd(known founding.App) *cobra.Command {
	cmd := cli.Group("network", "Found a network with others, or join one")
	cmd.AddCommand(&cobra.Command{
		Use:     "template",
		Short:   "Print a network's file to start from",
		Example: "  missived network template > network.toml",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			_, err := fmt.Fprint(cmd.OutOrStdout(), founding.Template)
			return err
		},
	}, networkKeysCmd(known), networkAssembleCmd(known), networkInstallCmd(known), networkRunCmd(known), networkConnectCmd(known), networkJoinCmd(known))
	return cmd
}

// founderFlag adds the flag that names a founder's folder.
func founderFlag(cmd *cobra.Command) *string {
	dir := cmd.Flags().String("dir", "founder", "the founder's folder, which holds its keys")
	cobra.CheckErr(cmd.MarkFlagDirname("dir"))
	return dir
}

func networkKeysCmd(known founding.App) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "keys NETWORK-FILE NAME",
		Short: "Make a founder's keys, and write the public card NAME.card.json to hand over",
		Long: `Make a founder's keys, and write the public card NAME.card.json to hand over.

The card says that you agree to the network's file. If that changes, run this
again: it keeps the keys that exist.`,
		Example: "  missived network keys network.toml north",
		Args:    cobra.ExactArgs(2),
	}
	dir := founderFlag(cmd)
	operator := cmd.Flags().String("operator", "", "the address that gets your stake, if its key is elsewhere, such as on a Ledger")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		plan, err := founding.LoadPlan(known, args[0])
		if err != nil {
			return err
		}
		file := args[1] + ".card.json"
		card, err := founding.MakeKeys(known, plan, args[1], *dir, file, founding.KeyOptions{Operator: *operator, Input: cmd.InOrStdin(), ShowPhrase: func(phrase string) {
			fmt.Fprintf(cmd.ErrOrStderr(), "Write down this recovery phrase of your operator key. It is shown once:\n\n%s\n\n", phrase)
		}, Found: func() {
			cmd.PrintErrf("%s has an operator key already, whose recovery phrase cannot be shown again. If you do not have it, use a new folder.\n", *dir)
		}})
		if err != nil {
			return err
		}
		_, err = fmt.Fprintf(cmd.OutOrStdout(), "Your operator is %s, and your keys are in %s. Back that folder up, and hand over only %s.\n", card.Operator, *dir, file)
		return err
	}
	return cmd
}

func networkAssembleCmd(known founding.App) *cobra.Command {
	cmd := &cobra.Command{
		Use:     "assemble NETWORK-FILE CARD...",
		Short:   "Build and try each chain's genesis from the founders' cards, and write the files to publish",
		Example: "  missived network assemble network.toml *.card.json",
		Args:    cobra.MinimumNArgs(2),
	}
	out := cmd.Flags().String("out", "launch", "the folder to write")
	start := cmd.Flags().String("genesis-time", "", "when the chains start, such as 2030-01-31T15:00:00Z (default: as soon as enough founders run, or as in the same launch in --out)")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		var at time.Time
		plan, err := founding.LoadPlan(known, args[0])
		if err != nil {
			return err
		}
		if *start != "" {
			if at, err = time.Parse(time.RFC3339, *start); err != nil || at.Unix() <= 0 {
				return fmt.Errorf("--genesis-time %.60q is not a time such as 2030-01-31T15:00:00Z", *start)
			}
		}
		cards := make([]founding.Card, len(args)-1)
		for i, file := range args[1:] {
			if cards[i], err = founding.ReadCard(file); err != nil {
				return err
			}
		}
		launch, err := founding.Assemble(known, plan, cards, at, *out)
		if err != nil {
			return err
		}
		_, err = fmt.Fprintln(cmd.OutOrStdout(), strings.Join(append(plan.Cautions(),
			fmt.Sprintf("Give every founder %s, and publish the whole folder. Its fingerprint is %s.", filepath.Join(*out, founding.LaunchFile), launch.Fingerprint())), "\n"))
		return err
	}
	return cmd
}

func networkInstallCmd(known founding.App) *cobra.Command {
	cmd := &cobra.Command{
		Use:     "install LAUNCH-FILE",
		Short:   "Check a launch against what you agreed to, and write your homes, service files and systemd units",
		Example: "  missived network install launch/launch.json",
		Args:    cobra.ExactArgs(1),
	}
	dir := founderFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		folder, err := founding.Install(known, args[0], *dir)
		if err != nil {
			return err
		}
		lines := []string{fmt.Sprintf("The launch has your keys and your terms. Its fingerprint is %s: compare that with the other founders'.", folder.Launch.Fingerprint()),
			"Its genesis time is " + folder.Launch.GenesisTime.UTC().Format(time.RFC3339) + ".", "Let others reach:"}
		for _, listener := range folder.PublicListeners() {
			lines = append(lines, fmt.Sprintf("  %-10s %s", listener.Name, listener.Address))
		}
		_, err = fmt.Fprintln(cmd.OutOrStdout(), strings.Join(append(lines, "Then: "+networks.CommandLine("network", "run", "--dir", *dir)), "\n"))
		return err
	}
	return cmd
}

func networkRunCmd(known founding.App) *cobra.Command {
	cmd := &cobra.Command{
		Use:     "run",
		Short:   "Run a founder's chain nodes and services in the foreground, and restart any that stops",
		Example: "  missived network run",
		Args:    cobra.NoArgs,
	}
	dir := founderFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		folder, err := founding.Open(known, *dir)
		if err != nil {
			return err
		}
		// Further signals are absorbed: dying now would kill the children.
		ctx, stop := signal.NotifyContext(cmd.Context(), syscall.SIGINT, syscall.SIGTERM)
		defer stop()
		return folder.Run(ctx, cmd.OutOrStdout())
	}
	return cmd
}

func networkConnectCmd(known founding.App) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "connect",
		Short: "Do a founder's part in connecting the network's chains",
		Long: `Do a founder's part in connecting the network's chains.

With the queue role, it registers each chain on its neighbours. Otherwise it votes
for each proposal to do so whose header your own node confirms, and makes one if
there is none. It is safe to repeat.`,
		Example: "  missived network connect --wait",
		Args:    cobra.NoArgs,
	}
	dir := founderFlag(cmd)
	wait := cmd.Flags().Bool("wait", false, "go on until every connection is registered")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		folder, err := founding.Open(known, *dir)
		if err != nil {
			return err
		}
		return folder.Connect(cmd.Context(), *wait, cmd.InOrStdin(), cmd.OutOrStdout())
	}
	return cmd
}

func networkJoinCmd(known founding.App) *cobra.Command {
	cmd := &cobra.Command{
		Use:     "join FILE-OR-URL",
		Short:   "Make a home from a published chain.json, and run its node",
		Example: "  missived network join launch/hub-1/chain.json --home my-node --sync blocks --no-start",
		Args:    cobra.ExactArgs(1),
	}
	var opts founding.JoinOptions
	cmd.Flags().String("home", cli.DefaultHome(), "the node's folder")
	cmd.Flags().StringVar(&opts.Moniker, "moniker", "full-node", "the node's name among its peers")
	cmd.Flags().StringVar(&opts.ExternalAddress, "external-address", "", "the HOST:PORT at which peers can reach it (default: it only dials out)")
	cmd.Flags().StringSliceVar(&opts.RPC, "node", nil, "RPC URLs to check a snapshot against, in place of those in chain.json")
	cmd.Flags().StringVar(&opts.Sync, "sync", founding.SyncAuto, "snapshot, blocks, or auto: a snapshot unless the chain is too young to have one")
	cmd.Flags().Int64Var(&opts.TrustHeight, "trust-height", 0, "the height of a header that you know from another source")
	cmd.Flags().StringVar(&opts.TrustHash, "trust-hash", "", "that header's hash (default: one on which all RPC servers agree)")
	noStart := cmd.Flags().Bool("no-start", false, "only make the home, for `missived start`")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if err := founding.Join(cmd.Context(), known, args[0], cli.Home(cmd), opts, cmd.OutOrStdout()); err != nil || *noStart {
			return err
		}
		cmd.Root().SetArgs([]string{"start", "--home", cli.Home(cmd)})
		return cmd.Root().ExecuteContext(cmd.Context())
	}
	return cmd
}
