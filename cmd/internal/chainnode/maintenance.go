package chainnode

import (
	"errors"
	"fmt"

	pruningtypes "cosmossdk.io/store/pruning/types"
	"cosmossdk.io/store/snapshots"
	cmtstate "github.com/cometbft/cometbft/state"
	"github.com/cosmos/cosmos-sdk/client/pruning"
	"github.com/cosmos/cosmos-sdk/server"
	"github.com/spf13/cobra"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/cmd/internal/chaindb"
	"github.com/missive-zone/missive/cmd/internal/cli"
)

// withData runs task on a stopped node's state and history, without the app.
func withData(cmd *cobra.Command, task func(*chaindb.DB, *history) error) error {
	home := server.GetServerContextFromCmd(cmd)
	db, err := openDB(home)
	if err != nil {
		return err
	}
	defer db.Close()
	return withHistory(home, func(h *history) error { return task(db, h) })
}

func repairCmd() *cobra.Command {
	return &cobra.Command{
		Use:   "repair",
		Short: "Mend what a stop during a commit or a state sync has left",
		Long: `Mend what a stop during a commit or a state sync has left, as start does by itself.

It runs no block, so it also serves a node whose chain still needs an earlier binary.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return withData(cmd, func(db *chaindb.DB, h *history) error {
				if err := h.reconcile(cmd.Context(), db); err != nil {
					return err
				}
				cmd.Printf("The state is whole at height %d\n", db.Height())
				return nil
			})
		},
	}
}

// bootstrapCmd is the SDK's bootstrap-state, which also checks the state and may be repeated.
func bootstrapCmd() *cobra.Command {
	cmd := server.BootstrapStateCmd(nil)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		height, err := cmd.Flags().GetInt64("height")
		if err != nil {
			return err
		}
		return withData(cmd, func(db *chaindb.DB, h *history) error {
			switch restored := db.Height(); {
			case h.blocks.Height() > 0:
				return errors.New("this node has blocks, and carries on from those")
			case restored > 0 && height != 0 && height != restored:
				return fmt.Errorf("--height is %d, and this node's state is of height %d", height, restored)
			case restored > 0:
				return h.reconcile(cmd.Context(), db)
			case height <= 0:
				return errors.New("this node has no state; `missived snapshots restore` gives it one and bootstraps it")
			}
			at, err := h.anchor(cmd.Context(), height)
			if err != nil {
				return err
			}
			return h.begin(at)
		})
	}
	return cmd
}

// rollbackCmd is the SDK's rollback, which moves CometBFT back before it finds that the app cannot follow.
func rollbackCmd() *cobra.Command {
	cmd := server.NewRollbackCmd(nil, cli.DefaultHome())
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		hard, err := cmd.Flags().GetBool("hard")
		if err != nil {
			return err
		}
		return withData(cmd, func(db *chaindb.DB, h *history) error {
			// The last block is undone. One that was stored and never applied counts as the last.
			last := h.blocks.Height()
			switch {
			case last == 0:
				return errors.New("this node has no block to roll back")
			case last == h.state.LastBlockHeight && last == h.blocks.Base():
				return fmt.Errorf("cannot roll back block %d, which is this node's oldest", last)
			case hard && h.signedAlone(last):
				return fmt.Errorf("%w; roll back without --hard", errSoleValidator)
			}
			// The app goes first: a stop between the two leaves a node that replays the block.
			if err := db.Rewind(last - 1); err != nil {
				return fmt.Errorf("cannot roll back block %d: %w", last, err)
			}
			if err := withSnapshots(cmd, func(store *snapshots.Store) error { return dropSnapshots(store, last) }); err != nil {
				return err
			}
			height, hash, err := cmtstate.Rollback(h.blocks, h.states, hard)
			if err != nil {
				return err
			}
			cmd.Printf("Rolled back state to height %d and hash %X\n", height, hash)
			return nil
		})
	}
	return cmd
}

// pruneCmd is the SDK's prune, in steps that a stop cannot break.
func (b builder) pruneCmd() *cobra.Command {
	cmd := pruning.Cmd(nil, cli.DefaultHome())
	cmd.Short = "Remove old heights of a stopped node's state"
	cmd.Long = cmd.Short + `. The method says how many stay:

  default     362,880, as with no method
  everything  2
  custom      --pruning-keep-recent
  nothing     all`
	cmd.Example = "missived prune custom --pruning-keep-recent 100"
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		home := server.GetServerContextFromCmd(cmd)
		home.Viper.Set(server.FlagPruning, append(args, pruningtypes.PruningOptionDefault)[0])
		if home.Viper.GetUint64(server.FlagPruningInterval) == 0 {
			home.Viper.Set(server.FlagPruningInterval, 10) // It means nothing here, and must be valid.
		}
		options, err := server.GetPruningOptionsFromFlags(home.Viper)
		if err != nil {
			return err
		}
		return b.withApp(home, latest, func(chain *app.App, db *chaindb.DB) error {
			height, count := db.Height(), 0
			if height == 0 {
				return errors.New("this node has no state to prune")
			}
			if options.Strategy != pruningtypes.PruningNothing && options.KeepRecent < uint64(height) {
				for pruner := newPruner(chain, db); ; count++ {
					if pruned, err := pruner.Step(height - int64(options.KeepRecent)); err != nil {
						return err
					} else if !pruned {
						break
					}
				}
			}
			cmd.Printf("Pruned %d heights\n", count)
			return nil
		})
	}
	return cmd
}
