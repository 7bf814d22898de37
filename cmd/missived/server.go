package main

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"cosmossdk.io/log"
	dbm "github.com/cosmos/cosmos-db"
	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/client/flags"
	"github.com/cosmos/cosmos-sdk/client/pruning"
	"github.com/cosmos/cosmos-sdk/client/snapshot"
	"github.com/cosmos/cosmos-sdk/server"
	serverconfig "github.com/cosmos/cosmos-sdk/server/config"
	servertypes "github.com/cosmos/cosmos-sdk/server/types"
	genutilcli "github.com/cosmos/cosmos-sdk/x/genutil/client/cli"
	genutiltypes "github.com/cosmos/cosmos-sdk/x/genutil/types"
	"github.com/spf13/cast"
	"github.com/spf13/cobra"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/internal/ballast"
)

// serverCommands returns the commands that work on a chain node's home folder.
func serverCommands(blank *app.App) []*cobra.Command {
	home := defaultHome()
	holder := &cobra.Command{}
	server.AddCommands(holder, home, newApp, exportApp, func(*cobra.Command) {})
	holder.AddCommand(
		initCmd(blank),
		genutilcli.Commands(blank.TxConfig, blank.Basics, home),
		pruning.Cmd(newQuietApp, home),
		snapshot.Cmd(newQuietApp),
	)
	commands := holder.Commands()
	for _, cmd := range commands {
		if cmd.Name() == "export" {
			restartable(cmd)
		}
		if cmd.Name() == "start" {
			run := cmd.RunE
			cmd.RunE = func(cmd *cobra.Command, args []string) error {
				defer ballast.Hold()()
				return run(cmd, args)
			}
		}
		if cmd.Name() != "version" {
			withServer(blank, cmd)
		}
	}
	return commands
}

// withServer is withClient for commands that also read config.toml and app.toml.
func withServer(blank *app.App, cmd *cobra.Command) {
	cmd.PersistentFlags().String(flags.FlagLogLevel, "info", "log level: debug, info, warn, error, or a list like 'p2p:error,*:info'")
	cmd.PersistentFlags().String(flags.FlagLogFormat, "plain", "log format: plain or json")
	cmd.PersistentFlags().Bool(flags.FlagLogNoColor, false, "log without colour")
	withClient(blank, cmd).PersistentPreRunE = func(cmd *cobra.Command, _ []string) error {
		if err := requireHome(cmd); err != nil {
			return err
		}
		if err := loadClient(blank, cmd); err != nil {
			return err
		}
		if cmd.Name() == "start" {
			if err := checkNodeKeys(cmd, client.GetClientContextFromCmd(cmd).HomeDir); err != nil {
				return err
			}
		}
		serverCtx, err := server.InterceptConfigsAndCreateContext(cmd,
			serverconfig.DefaultConfigTemplate, *app.DefaultAppConfig(), app.DefaultCometConfig())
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
}

// requireHome keeps a mistyped --home from being filled with a new node's files.
func requireHome(cmd *cobra.Command) error {
	if !slices.Contains([]string{"start", "export", "rollback", "prune"}, cmd.Name()) && cmd.Parent().Name() != "snapshots" {
		return nil
	}
	home, err := cmd.Flags().GetString(flags.FlagHome)
	if err != nil {
		return err
	}
	if _, err := os.Stat(filepath.Join(home, "config", "config.toml")); errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%s is not a chain node's home; make one with `missived init`, or name another with --home", home)
	}
	return nil
}

// initCmd is the SDK's init, with Missive's block limits in the genesis that it writes.
func initCmd(blank *app.App) *cobra.Command {
	cmd := genutilcli.InitCmd(blank.Basics, defaultHome())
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

func buildApp(logger log.Logger, db dbm.DB, trace io.Writer, opts servertypes.AppOptions) (*app.App, error) {
	return app.New(logger, db, app.Options{
		Home:               cast.ToString(opts.Get(flags.FlagHome)),
		SkipUpgradeHeights: cast.ToIntSlice(opts.Get(server.FlagUnsafeSkipUpgrades)),
		Trace:              trace,
		BaseApp:            server.DefaultBaseappOptions(opts),
	})
}

// newApp opens the latest state. The SDK leaves it no way to fail but a panic.
func newApp(logger log.Logger, db dbm.DB, trace io.Writer, opts servertypes.AppOptions) servertypes.Application {
	chain, err := buildApp(logger, db, trace, opts)
	if err == nil {
		err = chain.LoadLatestVersion()
	}
	if err != nil {
		panic(err)
	}
	return chain
}

// newQuietApp is newApp for the SDK commands whose logger prints debug lines whatever the settings.
func newQuietApp(_ log.Logger, db dbm.DB, trace io.Writer, opts servertypes.AppOptions) servertypes.Application {
	return newApp(log.NewNopLogger(), db, trace, opts)
}

func exportApp(logger log.Logger, db dbm.DB, trace io.Writer, height int64, forZeroHeight bool,
	_ []string, opts servertypes.AppOptions, modules []string,
) (servertypes.ExportedApp, error) {
	if forZeroHeight {
		return servertypes.ExportedApp{}, errors.New("--for-zero-height would break other chains' light clients and " +
			"packet deadlines, which refer to this chain's heights; export without it")
	}
	chain, err := buildApp(logger, db, trace, opts)
	if err != nil {
		return servertypes.ExportedApp{}, err
	}
	if height == -1 {
		err = chain.LoadLatestVersion()
	} else {
		err = chain.LoadVersion(height)
	}
	if err != nil {
		return servertypes.ExportedApp{}, err
	}
	return chain.Export(modules...)
}
