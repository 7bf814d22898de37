// Package chainnode runs a chain node, and holds the commands that work on its home folder.
package chainnode

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"cosmossdk.io/log"
	dbm "github.com/cosmos/cosmos-db"
	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/client/flags"
	"github.com/cosmos/cosmos-sdk/server"
	serverconfig "github.com/cosmos/cosmos-sdk/server/config"
	genutilcli "github.com/cosmos/cosmos-sdk/x/genutil/client/cli"
	genutiltypes "github.com/cosmos/cosmos-sdk/x/genutil/types"
	"github.com/spf13/cobra"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/cmd/internal/cli"
	"github.com/missive-zone/missive/pkg/transfers"
)

// Commands returns the commands that work on a chain node's home folder. The
// node runs the given modules beside Missive's own, as blank does.
func Commands(blank *app.App, base client.Context, modules []app.Module) []*cobra.Command {
	home, chain := cli.DefaultHome(), builder{modules}
	comet := cli.Group("comet", "Show a node's identity, or reset its data")
	comet.Aliases = []string{"cometbft", "tendermint"}
	comet.AddCommand(
		server.ShowNodeIDCmd(), server.ShowValidatorCmd(), server.ShowAddressCmd(), server.VersionCmd(),
		resetAllCmd(), resetStateCmd(), bootstrapCmd(),
	)
	return []*cobra.Command{
		withServer(base, initCmd(blank)),
		withServer(base, genutilcli.Commands(blank.TxConfig, blank.Basics, home)),
		withServer(base, comet),
		withServer(base, chain.startCmd(), requireHome, cli.CheckNodeKeys),
		withServer(base, chain.exportCmd(), requireHome),
		withServer(base, repairCmd(), requireHome),
		withServer(base, rollbackCmd(), requireHome),
		withServer(base, server.ModuleHashByHeightQuery(chain.adopt), requireHome),
		withServer(base, chain.pruneCmd(), requireHome),
		withServer(base, chain.snapshotsCmd(), requireHome),
	}
}

// withServer is cli.WithClient for commands that also read config.toml and app.toml.
// The checks run before anything is written to the home.
func withServer(base client.Context, cmd *cobra.Command, checks ...func(cmd *cobra.Command, home string) error) *cobra.Command {
	cmd.PersistentFlags().String(flags.FlagLogLevel, "info", "log level: debug, info, warn, error, or a list like 'p2p:error,*:info'")
	cmd.PersistentFlags().String(flags.FlagLogFormat, "plain", "log format: plain or json")
	cmd.PersistentFlags().Bool(flags.FlagLogNoColor, false, "log without colour")
	cli.WithClient(base, cmd).PersistentPreRunE = func(cmd *cobra.Command, _ []string) error {
		for _, check := range checks {
			if err := check(cmd, cli.Home(cmd)); err != nil {
				return err
			}
		}
		if err := cli.LoadClient(base, cmd); err != nil {
			return err
		}
		if err := aliasEnvironment(); err != nil {
			return err
		}
		serverCtx, err := server.InterceptConfigsAndCreateContext(cmd,
			serverconfig.DefaultConfigTemplate+transfers.ConfigText, *app.DefaultAppConfig(), app.DefaultCometConfig())
		if err != nil {
			return err
		}
		if backend := serverCtx.Viper.GetString("app-db-backend"); backend != "" && backend != string(dbm.PebbleDBBackend) {
			return fmt.Errorf("app-db-backend is %q; set it to %q in app.toml: on the goleveldb that this binary links, "+
				"blocks advance but every query fails with \"version does not exist\"", backend, dbm.PebbleDBBackend)
		}
		serverCtx.Viper.Set("app-db-backend", string(dbm.PebbleDBBackend))

		logger, err := server.CreateSDKLogger(serverCtx, cmd.ErrOrStderr())
		if err != nil {
			return err
		}
		serverCtx.Logger = withLevels(logger, serverCtx.Viper.GetString(flags.FlagLogLevel)).With(log.ModuleKey, "server")
		return server.SetCmdServerContext(cmd, serverCtx)
	}
	return cmd
}

// aliasEnvironment has the SDK read the MISSIVED_ variables. It looks only for those
// named after the binary's file, which may be missived-v2 during an upgrade.
func aliasEnvironment() error {
	binary, err := os.Executable()
	if err != nil {
		return err
	}
	prefix := strings.NewReplacer(".", "_", "-", "_", "=", "_").Replace(strings.ToUpper(filepath.Base(binary))) + "_"
	for _, variable := range os.Environ() {
		name, value, _ := strings.Cut(variable, "=")
		setting, ours := strings.CutPrefix(name, "MISSIVED_")
		if _, given := os.LookupEnv(prefix + setting); ours && !given && !strings.HasPrefix(name, prefix) {
			err = errors.Join(err, os.Setenv(prefix+setting, value))
		}
	}
	return err
}

// requireHome keeps a mistyped --home from being filled with a new node's files.
func requireHome(_ *cobra.Command, home string) error {
	if _, err := os.Stat(filepath.Join(home, "config", "config.toml")); errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%s is not a chain node's home; make one with `missived init`, or name another with --home", home)
	}
	return nil
}

// initCmd is the SDK's init, with Missive's block limits in the genesis that it writes.
func initCmd(blank *app.App) *cobra.Command {
	cmd := genutilcli.InitCmd(blank.Basics, cli.DefaultHome())
	cmd.PostRunE = func(cmd *cobra.Command, _ []string) error {
		path := server.GetServerContextFromCmd(cmd).Config.GenesisFile()
		genesis, err := genutiltypes.AppGenesisFromFile(path)
		if err != nil {
			return err
		}
		defaults := app.DefaultConsensusParams()
		genesis.Consensus.Params.Block, genesis.Consensus.Params.Evidence = defaults.Block, defaults.Evidence
		return genesis.SaveAs(path)
	}
	return cmd
}
