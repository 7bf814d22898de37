package chainnode

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/cometbft/cometbft/privval"
	"github.com/cosmos/cosmos-sdk/server"
	"github.com/spf13/cobra"

	"github.com/missive-zone/missive/cmd/internal/chaindb"
	"github.com/missive-zone/missive/cmd/internal/janitor"
)

// CometBFT's own reset commands know nothing of the app's data, remove a running
// node's files, and exit 0 when they could not.

func resetStateCmd() *cobra.Command {
	return &cobra.Command{
		Use:     "reset-state",
		Aliases: []string{"reset_state"},
		Short:   "Remove all blocks and state, and keep the record of what was signed and the snapshots",
		RunE: func(cmd *cobra.Command, _ []string) error {
			home := server.GetServerContextFromCmd(cmd)
			return whileStopped(home, func() error {
				// A history that cannot be read is a reason to reset, and none to refuse.
				if errors.Is(checkNotAlone(home), errSoleValidator) {
					return fmt.Errorf("%w; `missived comet unsafe-reset-all` starts the chain again from its genesis", errSoleValidator)
				}
				if err := removeChain(home); err != nil {
					return err
				}
				cmd.Println("Removed all blocks and state")
				return nil
			})
		},
	}
}

func checkNotAlone(home *server.Context) (err error) {
	defer func() {
		if cause := recover(); cause != nil { // CometBFT panics at damaged data.
			err = fmt.Errorf("%v", cause)
		}
	}()
	return withHistory(home, func(h *history) error {
		if h.signedAlone(1) {
			return errSoleValidator
		}
		return nil
	})
}

func resetAllCmd() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "unsafe-reset-all",
		Aliases: []string{"unsafe_reset_all"},
		Short:   "(unsafe) Remove all the data, and the record that keeps a validator from signing twice",
	}
	keepPeers := cmd.Flags().Bool("keep-addr-book", false, "keep the address book intact")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		home := server.GetServerContextFromCmd(cmd)
		config := home.Config
		return whileStopped(home, func() error {
			if err := removeChain(home); err != nil {
				return err
			}
			key, signed := config.PrivValidatorKeyFile(), config.PrivValidatorStateFile()
			if err := removeFrom(dataDir(home.Viper), func(path string) bool { return path != key }); err != nil {
				return err
			}
			if !*keepPeers {
				if err := os.RemoveAll(config.P2P.AddrBookFile()); err != nil {
					return err
				}
			}
			if err := os.MkdirAll(filepath.Dir(signed), 0o700); err != nil {
				return err
			}
			if _, err := os.Stat(key); !errors.Is(err, fs.ErrNotExist) {
				privval.LoadFilePVEmptyState(key, signed).Reset()
			} else if config.PrivValidatorListenAddr == "" {
				privval.GenFilePV(key, signed).Save()
			}
			cmd.Println("Removed all the data, and reset the validator to genesis")
			return nil
		})
	}
	return cmd
}

// whileStopped runs task unless a node is using the home, and keeps one from starting meanwhile.
func whileStopped(home *server.Context, task func() error) error {
	lock, err := chaindb.Lock(dataDir(home.Viper))
	if errors.Is(err, fs.ErrNotExist) {
		return task()
	}
	if err != nil {
		return fmt.Errorf("failed to initialize database: %w", err)
	}
	defer lock.Close()
	return task()
}

// removeChain removes CometBFT's databases and log, and then the state.
func removeChain(home *server.Context) error {
	wal := home.Config.Consensus.WalFile()
	if err := removeFrom(filepath.Dir(wal), func(path string) bool { return path == wal || janitor.IsRotated(wal, path) }); err != nil {
		return err
	}
	err := removeFrom(home.Config.DBDir(), func(path string) bool {
		return slices.Contains([]string{"blockstore.db", "evidence.db", "state.db", "tx_index.db"}, filepath.Base(path))
	})
	if err != nil {
		return err
	}
	return os.RemoveAll(filepath.Join(dataDir(home.Viper), chaindb.Folder))
}

// removeFrom removes the chosen entries of a folder, if there is one.
func removeFrom(folder string, chosen func(path string) bool) error {
	entries, err := os.ReadDir(folder)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	for _, entry := range entries {
		if path := filepath.Join(folder, entry.Name()); chosen(path) {
			err = errors.Join(err, os.RemoveAll(path))
		}
	}
	return err
}
