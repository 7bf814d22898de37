package commands

import (
	"encoding/json"
	"fmt"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/cmd/internal/cli"
	"github.com/missive-zone/missive/networks"
	"github.com/missive-zone/missive/services/service"
	rolestypes "github.com/missive-zone/missive/x/roles/types"
)

func localnetCmd(blank *app.App) *cobra.Command {
	cmd := cli.Group("localnet", "Run a whole network on this machine")
	cmd.AddCommand(localnetStartCmd(blank), localnetRestartCmd(), localnetLinksCmd(), localnetTopologyCmd())
	return cmd
}

// dirFlag adds the flag that names a local network's folder.
func dirFlag(cmd *cobra.Command) *string {
	dir := cmd.Flags().String("dir", ".localnet", "the local network's folder")
	cobra.CheckErr(cmd.MarkFlagDirname("dir"))
	return dir
}

func localnetStartCmd(blank *app.App) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "start",
		Short: "Start a local network in the foreground, or resume the one in --dir",
		Args:  cobra.NoArgs,
	}
	dir := dirFlag(cmd)
	topology := cmd.Flags().String("topology", "", "a TOML file, or one of "+strings.Join(networks.TopologyNames(), ", "))
	basePort := cmd.Flags().Int("base-port", 0, fmt.Sprintf("the first of 1,000 loopback ports (default %d)", networks.DefaultBasePort))
	secure := cmd.Flags().Bool("tls", false, "have the gateway serve TLS too, with a certificate that is kept in --dir")
	sdkPorts := cmd.Flags().Bool("sdk-ports", false, "have the gateway answer on ports 5556 to 5558 too, where XMTP SDKs look with env \"local\"")
	cobra.CheckErr(cmd.RegisterFlagCompletionFunc("topology", cobra.FixedCompletions(networks.TopologyNames(), cobra.ShellCompDirectiveDefault)))

	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		opts := networks.Options{Dir: *dir, BasePort: *basePort, TLS: *secure, SDKPorts: *sdkPorts}
		if *topology != "" {
			if opts.Topology, err = networks.LoadTopology(*topology); err != nil {
				return err
			}
		}
		// Further signals are absorbed: dying now would orphan the children.
		ctx, stop := signal.NotifyContext(cmd.Context(), syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP)
		defer stop()
		return networks.Run(ctx, localnetApp(blank), opts, cmd.OutOrStdout())
	}
	return cmd
}

func localnetApp(blank *app.App) networks.App {
	return networks.App{
		Codec:           blank.Codec,
		ConsensusParams: app.DefaultConsensusParams,
		CometConfig:     app.DefaultCometConfig,
		AppConfig:       app.DefaultAppConfig,
		UpgradeAt:       app.UpgradeAt,
		Genesis: func(admin string) (_ map[string]json.RawMessage, err error) {
			genesis := blank.Basics.DefaultGenesis(blank.Codec)
			genesis[rolestypes.ModuleName], err = blank.Codec.MarshalJSON(&rolestypes.GenesisState{Grants: blank.RolesKeeper.Names().AllRoles(admin)})
			return genesis, err
		},
	}
}

func localnetRestartCmd() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "restart NAME",
		Short:   "Start one process of a running network again, on its old data",
		Example: "  missived localnet restart hub-1/0\n  missived localnet restart node-100",
		Args:    cobra.ExactArgs(1),
	}
	dir := dirFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		notReady, err := networks.Restart(cmd.Context(), *dir, args[0])
		switch {
		case err != nil:
			return err
		case notReady != "":
			fmt.Fprintf(cmd.OutOrStdout(), "Started, but %s\n", notReady)
		default:
			fmt.Fprintf(cmd.OutOrStdout(), "%s is ready.\n", args[0])
		}
		return nil
	}
	return cmd
}

func localnetTopologyCmd() *cobra.Command {
	return &cobra.Command{
		Use:       "topology NAME|FILE",
		Short:     "Check a topology and print it in full, with every key explained",
		Args:      cobra.ExactArgs(1),
		ValidArgs: networks.TopologyNames(),
		RunE: func(cmd *cobra.Command, args []string) error {
			topology, err := networks.LoadTopology(args[0])
			if err != nil {
				return err
			}
			document, err := service.Encode(topology)
			if err != nil {
				return err
			}
			_, err = cmd.OutOrStdout().Write(document)
			return err
		},
	}
}
