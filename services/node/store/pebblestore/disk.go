package pebblestore

import (
	"errors"
	"fmt"

	"github.com/cockroachdb/pebble/vfs"

	"github.com/missive-zone/missive/services/node/store"
)

// diskGuard refuses writes before the disk is full.
type diskGuard struct {
	fs      vfs.FS
	dir     string
	minFree uint64
}

// check costs one system call, which is small beside the fsync that follows.
func (g diskGuard) check() error {
	if g.minFree == 0 {
		return nil
	}
	// A file system that cannot tell its free space is trusted to have some.
	if usage, err := g.fs.GetDiskUsage(g.dir); err == nil && usage.AvailBytes < g.minFree {
		return fmt.Errorf("%w: %d MiB free, and it keeps %d MiB in reserve", store.ErrFull, usage.AvailBytes>>20, g.minFree>>20)
	}
	return nil
}

// makeDir creates dir and its parents durably. Pebble syncs its files and their
// folder, but a power loss could still take a new folder's own entry.
func makeDir(fs vfs.FS, dir string) error {
	parent := fs.PathDir(dir)
	if _, err := fs.Stat(dir); err == nil || parent == dir {
		return nil
	}
	if err := makeDir(fs, parent); err != nil {
		return err
	}
	if err := fs.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	file, err := fs.OpenDir(parent)
	if err != nil {
		return err
	}
	return errors.Join(file.Sync(), file.Close())
}
