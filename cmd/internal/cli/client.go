// Package cli holds what the commands of missived share: the home folder, the
// client context, signing and output.
package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"

	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/client/config"
	"github.com/cosmos/cosmos-sdk/client/flags"
	"github.com/spf13/cobra"
)

const envPrefix = "MISSIVED"

// DefaultHome is $MISSIVED_HOME, or else ~/.missive.
func DefaultHome() string {
	if home := os.Getenv(envPrefix + "_HOME"); home != "" {
		return home
	}
	user, _ := os.UserHomeDir() // Without one, the folder is made in the working directory.
	return filepath.Join(user, ".missive")
}

// Home returns the folder that a command's --home names.
func Home(cmd *cobra.Command) string {
	return cmp.Or(cmd.Flag(flags.FlagHome).Value.String(), DefaultHome())
}

// Group returns a command that only holds others, and fails on a word that names none of them.
func Group(use, short string) *cobra.Command {
	return &cobra.Command{Use: use, Short: short, SuggestionsMinimumDistance: 2, RunE: client.ValidateCmd}
}

// WithClient gives cmd and its children a --home flag, and the client context
// (chain id, node, keyring) that the home's client.toml describes.
func WithClient(base client.Context, cmd *cobra.Command) *cobra.Command {
	if cmd.Flag(flags.FlagHome) == nil {
		cmd.PersistentFlags().String(flags.FlagHome, DefaultHome(), "folder with the keys and config/client.toml")
	}
	cmd.PersistentPreRunE = func(cmd *cobra.Command, _ []string) error { return LoadClient(base, cmd) }
	return cmd
}

// LoadClient gives a running command the client context that its home describes.
func LoadClient(base client.Context, cmd *cobra.Command) error {
	cmd.SetOut(cmd.OutOrStdout())
	cmd.SetErr(cmd.ErrOrStderr())
	home := Home(cmd)
	// The SDK would make the folder, and then ask the default node.
	needsHome := cmd.Flag(flags.FlagNode) != nil && !cmd.Flags().Changed(flags.FlagNode) && !cmd.Flags().Changed(flags.FlagChainID)
	if _, err := os.Stat(home); errors.Is(err, fs.ErrNotExist) && needsHome && cmd.Flags().Changed(flags.FlagHome) {
		return fmt.Errorf("--home %s does not exist", home)
	}
	if err := resaveAsUTF8(cmd.ErrOrStderr(), home); err != nil {
		return err
	}
	clientCtx := base.WithInput(cmd.InOrStdin()).WithOutput(cmd.OutOrStdout()).
		WithViper(envPrefix).WithHomeDir(home).WithCmdContext(cmd.Context())
	if chainID, err := cmd.Flags().GetString(flags.FlagChainID); err == nil {
		clientCtx = clientCtx.WithChainID(chainID) // A new client.toml records it.
	}
	// The SDK is not shown the file's node, which it might refuse.
	clientCtx.Viper.Set(flags.FlagNode, config.DefaultConfig().Node)
	clientCtx, err := config.ReadFromClientConfig(clientCtx)
	if err != nil {
		return fmt.Errorf("%s: %w", filepath.Join(home, "config", "client.toml"), err)
	}
	clientCtx.Viper.Set(flags.FlagNode, nil)
	if clientCtx, err = withNode(clientCtx, cmd); err != nil {
		return err
	}
	return client.SetCmdClientContextHandler(clientCtx, cmd)
}

// Interruptible returns a context that SIGINT or SIGTERM ends. A second signal
// kills the process.
func Interruptible(cmd *cobra.Command) (context.Context, context.CancelFunc) {
	ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop)
	return ctx, stop
}
