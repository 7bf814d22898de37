package pebblestore

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"time"

	"github.com/cockroachdb/pebble"
	"github.com/cockroachdb/pebble/vfs"

	"github.com/missive-zone/missive/services/internal/task"
	"github.com/missive-zone/missive/services/node/store"
)

// Only the process that has a store open can make a checkpoint of it. Another
// takes the lock, asks by making a file, and is given a folder. All are in the
// data folder, so its permissions say who may.
const (
	snapshotLock   = "snapshot.lock"
	snapshotWanted = "snapshot.wanted"
	snapshotPart   = "snapshot.part"
	snapshotDir    = "snapshot"

	snapshotPoll     = 500 * time.Millisecond
	snapshotPatience = time.Minute
)

// snapshot is a checkpoint, which shares the store's tables through hard links.
type snapshot struct {
	*Store
	dir  string
	lock io.Closer
}

func (s snapshot) Close() error {
	return errors.Join(s.Store.Close(), os.RemoveAll(s.dir), s.lock.Close())
}

// OpenSnapshot returns the store in dir as it stands. If no other process has it
// open, none can open it until the snapshot is closed.
func OpenSnapshot(ctx context.Context, dir string) (store.Snapshot, error) {
	if desc, err := pebble.Peek(dir, vfs.Default); err != nil || !desc.Exists {
		return nil, errors.Join(fmt.Errorf("%s holds no store: check storage.dir", dir), err)
	}
	reading := Options{CacheBytes: 32 << 20, readOnly: true}
	switch s, err := Open(dir, reading); {
	case err == nil:
		return s, nil
	case !errors.Is(err, errInUse):
		return nil, err
	}
	lock, err := vfs.Default.Lock(filepath.Join(dir, snapshotLock))
	if err != nil {
		return nil, fmt.Errorf("another backup of %s is in progress, or the folder cannot be written: %w", dir, err)
	}
	snap := snapshot{dir: filepath.Join(dir, snapshotDir), lock: lock}
	if err = askForCheckpoint(ctx, dir); err == nil {
		snap.Store, err = Open(snap.dir, reading)
	}
	if err != nil {
		return nil, errors.Join(err, os.RemoveAll(snap.dir), lock.Close())
	}
	return snap, nil
}

func askForCheckpoint(ctx context.Context, dir string) error {
	wanted, given := filepath.Join(dir, snapshotWanted), filepath.Join(dir, snapshotDir)
	if err := errors.Join(os.RemoveAll(given), os.WriteFile(wanted, nil, 0o600)); err != nil {
		return err
	}
	defer os.Remove(wanted)
	ctx, cancel := context.WithTimeout(ctx, snapshotPatience)
	defer cancel()
	for exists(wanted) {
		select {
		case <-time.After(snapshotPoll / 10):
		case <-ctx.Done():
			return fmt.Errorf("the node on %s gives no snapshot: if it runs version 1, stop it first: %w", dir, ctx.Err())
		}
	}
	if !exists(given) {
		return fmt.Errorf("the node on %s could not make a snapshot: its log says why", dir)
	}
	return nil
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

// serveSnapshots makes a checkpoint whenever one is wanted, and removes one
// whose reader was killed: it would keep old tables on the disk.
func (s *Store) serveSnapshots(ctx context.Context, dir string, log *slog.Logger) {
	wanted, given := filepath.Join(dir, snapshotWanted), filepath.Join(dir, snapshotDir)
	// The first round also makes the lock, so that it belongs to this process's user.
	for first := true; ; first = false {
		if exists(wanted) {
			if err := errors.Join(s.checkpoint(dir), os.RemoveAll(wanted)); err != nil {
				log.Error("cannot make a snapshot for a backup", "error", err)
			}
		} else if first || exists(given) {
			if lock, err := vfs.Default.Lock(filepath.Join(dir, snapshotLock)); err == nil {
				if err := errors.Join(os.RemoveAll(given), os.RemoveAll(filepath.Join(dir, snapshotPart)), lock.Close()); err != nil {
					log.Warn("cannot remove the snapshot of an unfinished backup", "error", err)
				}
			}
		}
		select {
		case <-task.Beat(snapshotPoll):
		case <-ctx.Done():
			return
		}
	}
}

func (s *Store) checkpoint(dir string) error {
	part := filepath.Join(dir, snapshotPart)
	if err := errors.Join(s.Writable(), os.RemoveAll(part)); err != nil {
		return err
	}
	if err := s.db.Checkpoint(part); err != nil {
		return err
	}
	return os.Rename(part, filepath.Join(dir, snapshotDir))
}
