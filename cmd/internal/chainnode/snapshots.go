package chainnode

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"cosmossdk.io/store/rootmulti"
	"cosmossdk.io/store/snapshots"
	storetypes "cosmossdk.io/store/types"
	dbm "github.com/cosmos/cosmos-db"
	"github.com/cosmos/cosmos-sdk/client/snapshot"
	"github.com/cosmos/cosmos-sdk/server"
	"github.com/spf13/cobra"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/cmd/internal/chaindb"
	"github.com/missive-zone/missive/cmd/internal/cli"
)

func (b builder) snapshotsCmd() *cobra.Command {
	list := &cobra.Command{Use: "list", Short: "List local snapshots", RunE: listSnapshots}
	restore, export, remove := snapshot.RestoreSnapshotCmd(nil), snapshot.ExportSnapshotCmd(nil), snapshot.DeleteSnapshotCmd()
	restore.RunE, export.RunE, remove.RunE = b.restoreSnapshot, b.exportSnapshot, deleteSnapshot
	restore.Long = `Give a node that has no state that of a local snapshot, and make it ready to start.

The state is checked against the node's own blocks or, if it has none, against the
rpc_servers, trust_height and trust_hash under [statesync] in config.toml.`
	cmd := cli.Group("snapshots", "Manage local snapshots")
	cmd.AddCommand(list, restore, export, remove, snapshot.DumpArchiveCmd(), snapshot.LoadArchiveCmd())
	return cmd
}

func withSnapshots(cmd *cobra.Command, task func(*snapshots.Store) error) error {
	return withSnapshotsOf(server.GetServerContextFromCmd(cmd), task)
}

// withSnapshotsOf is the SDK's GetSnapshotStore, whose database nothing can close.
func withSnapshotsOf(home *server.Context, task func(*snapshots.Store) error) error {
	folder := filepath.Join(dataDir(home.Viper), "snapshots")
	if err := os.MkdirAll(folder, 0o744); err != nil {
		return err
	}
	db, err := dbm.NewDB("metadata", dbm.PebbleDBBackend, folder)
	if err != nil {
		return err
	}
	defer db.Close()
	store, err := snapshots.NewStore(db, folder)
	if err != nil {
		return err
	}
	return task(store)
}

func listSnapshots(cmd *cobra.Command, _ []string) error {
	return withSnapshots(cmd, func(store *snapshots.Store) error {
		all, err := store.List()
		for _, s := range all {
			cmd.Println("height:", s.Height, "format:", s.Format, "chunks:", s.Chunks)
		}
		return err
	})
}

// findSnapshot returns the height and format that a command's arguments name, if there is such a snapshot.
func findSnapshot(cmd *cobra.Command, args []string) (int64, uint32, error) {
	height, heightErr := strconv.ParseUint(args[0], 10, 63)
	format, formatErr := strconv.ParseUint(args[1], 10, 32)
	if err := errors.Join(heightErr, formatErr); err != nil {
		return 0, 0, err
	}
	return int64(height), uint32(format), withSnapshots(cmd, func(store *snapshots.Store) error {
		found, err := store.Get(height, uint32(format))
		if err == nil && found == nil {
			return fmt.Errorf("there is no snapshot of height %d in format %d; see `missived snapshots list`", height, format)
		}
		return err
	})
}

func deleteSnapshot(cmd *cobra.Command, args []string) error {
	height, format, err := findSnapshot(cmd, args)
	if err != nil {
		return err
	}
	return withSnapshots(cmd, func(store *snapshots.Store) error { return store.Delete(uint64(height), format) })
}

// dropSnapshots deletes the snapshots of a height and above.
func dropSnapshots(store *snapshots.Store, from int64) error {
	all, err := store.List()
	for _, s := range all {
		if s.Height >= uint64(from) {
			err = errors.Join(err, store.Delete(s.Height, s.Format))
		}
	}
	return err
}

func (b builder) exportSnapshot(cmd *cobra.Command, _ []string) error {
	height, err := cmd.Flags().GetInt64("height")
	if err != nil {
		return err
	}
	return b.withApp(server.GetServerContextFromCmd(cmd), latest, func(chain *app.App, db *chaindb.DB) error {
		if height == 0 {
			height = db.Height()
		}
		if _, err := db.Hash(height); err != nil {
			return err
		}
		if err := requireEveryStore(chain, height); err != nil {
			return err
		}
		made, err := chain.SnapshotManager().Create(uint64(height))
		if err != nil {
			return err
		}
		cmd.Printf("Snapshot created at height %d, format %d, chunks %d\n", made.Height, made.Format, made.Chunks)
		return nil
	})
}

// requireEveryStore refuses a height from before an upgrade that added a store.
// The SDK would say that the height is pruned.
func requireEveryStore(chain *app.App, height int64) error {
	info, err := chain.CommitMultiStore().(*rootmulti.Store).GetCommitInfo(height)
	if err != nil {
		return err
	}
	for _, module := range chain.Descriptors() {
		for _, name := range module.Stores {
			if !slices.ContainsFunc(info.StoreInfos, func(s storetypes.StoreInfo) bool { return s.Name == name }) {
				return fmt.Errorf("height %d is from before the upgrade that adds module %s; take its snapshot with the binary that ran it", height, module.Name)
			}
		}
	}
	return nil
}

func (b builder) restoreSnapshot(cmd *cobra.Command, args []string) error {
	height, format, err := findSnapshot(cmd, args)
	if err != nil {
		return err
	}
	home := server.GetServerContextFromCmd(cmd)
	return b.withApp(home, latest, func(chain *app.App, db *chaindb.DB) error {
		if db.Height() > 0 {
			return fmt.Errorf("this node has the state of height %d; `missived comet reset-state` removes it and keeps the snapshots", db.Height())
		}
		return withHistory(home, func(h *history) error {
			at, err := h.restoreTarget(cmd.Context(), height)
			if err != nil {
				return fmt.Errorf("cannot restore height %d: %w", height, err)
			}
			if err = chain.SnapshotManager().RestoreLocalSnapshot(uint64(height), format); err == nil {
				err = at.check(chain.LastCommitID().Hash)
			}
			// The SDK has no error value for a snapshot that lacks a store.
			if err != nil && strings.Contains(err.Error(), "new stores should be added") {
				err = fmt.Errorf("the snapshot of height %d is from before an upgrade; restore it with the binary that took it", height)
			}
			if err != nil {
				return errors.Join(err, db.Clear())
			}
			if h.blocks.Height() == 0 {
				if err := h.begin(at); err != nil {
					return err
				}
			}
			cmd.Printf("Restored the state of height %d\n", height)
			return nil
		})
	})
}

// restoreTarget returns what a snapshot must match. A node that has blocks replays those that follow it.
func (h *history) restoreTarget(ctx context.Context, height int64) (at anchor, err error) {
	switch {
	case h.blocks.Height() == 0:
		return h.anchor(ctx, height)
	case height == h.state.LastBlockHeight:
		at.state = h.state
	case height < h.state.LastBlockHeight && height+1 >= h.blocks.Base():
		at.state.LastBlockHeight, at.state.AppHash = height, h.blocks.LoadBlockMeta(height+1).Header.AppHash
	default:
		err = fmt.Errorf("this node's blocks, %d to %d, do not follow it; `missived comet reset-state` removes them", h.blocks.Base(), h.blocks.Height())
	}
	return at, err
}
