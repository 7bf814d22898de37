// Package janitor removes what CometBFT leaves behind when it prunes blocks: their
// headers, commits and validator sets, their part of the index, and old consensus log.
// CometBFT has no interface for that, so this package knows its keys.
package janitor

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	cmtdb "github.com/cometbft/cometbft-db"
	cmtstate "github.com/cometbft/cometbft/state"
	cmtstore "github.com/cometbft/cometbft/store"
)

// step is how many heights or keys one write removes at most.
const step = 2000

// Janitor tidies one running node. Its methods are for one goroutine.
type Janitor struct {
	// WAL is the path of the consensus log.
	WAL string
	// Blocks and States are CometBFT's databases, and Index that of the kv indexer, if it is on.
	Blocks, States, Index cmtdb.DB

	// rotated are the finished parts of the log at the last sweep, which was at sweptAt.
	rotated []string
	sweptAt int64
	// indexFrom is the height below which the index is known to be empty.
	indexFrom int64
}

// Sweep removes all that is due, or as much as it can before ctx ends.
func (j *Janitor) Sweep(ctx context.Context) error {
	state, err := cmtstate.NewStore(j.States, cmtstate.StoreOptions{}).Load()
	if err != nil || state.IsEmpty() {
		return err
	}
	if err := j.trimLog(state.LastBlockHeight); err != nil {
		return fmt.Errorf("the consensus log: %w", err)
	}
	blocks := cmtstore.NewBlockStore(j.Blocks)
	if blocks.Base() <= state.InitialHeight {
		return nil
	}
	if err := j.sweepHeaders(ctx, blocks, state); err != nil {
		return fmt.Errorf("old headers: %w", err)
	}
	// A sweep reads the whole index, so it waits until an eighth of that is due.
	if j.Index != nil && blocks.Base()-j.indexFrom > blocks.Size()/8 {
		if err := sweepIndex(ctx, j.Index, blocks.Base()); err != nil {
			return fmt.Errorf("the index: %w", err)
		}
		j.indexFrom = blocks.Base()
	}
	return nil
}

// trimLog removes the parts of the log that were finished some blocks ago. A start
// reads only what follows the last block.
func (j *Janitor) trimLog(height int64) error {
	if height < j.sweptAt+3 {
		return nil
	}
	entries, err := os.ReadDir(filepath.Dir(j.WAL))
	if errors.Is(err, os.ErrNotExist) {
		return nil
	}
	var rotated []string
	for _, entry := range entries {
		switch path := filepath.Join(filepath.Dir(j.WAL), entry.Name()); {
		case slices.Contains(j.rotated, path):
			err = errors.Join(err, os.RemoveAll(path))
		case IsRotated(j.WAL, path):
			rotated = append(rotated, path)
		}
	}
	j.rotated, j.sweptAt = rotated, height
	return err
}

// IsRotated reports whether path is a finished part of the consensus log, such as wal.007.
func IsRotated(wal, path string) bool {
	index, ok := strings.CutPrefix(path, wal+".")
	_, err := strconv.ParseUint(index, 10, 64)
	return ok && err == nil
}

func remove(db cmtdb.DB, keys [][]byte) error {
	batch := db.NewBatch()
	defer batch.Close()
	for _, key := range keys {
		if err := batch.Delete(key); err != nil {
			return err
		}
	}
	return batch.Write()
}
