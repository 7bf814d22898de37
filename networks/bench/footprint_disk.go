package bench

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/cockroachdb/pebble"
	cmtdb "github.com/cometbft/cometbft-db"
)

// copyFrozen copies a running process's folder while that process is stopped.
// The copy is what a kill would have left, and the process loses no memory or connection.
func copyFrozen(pid int, from, to string) (err error) {
	if pid <= 0 {
		return errors.New("the node is not running")
	}
	if err := syscall.Kill(pid, syscall.SIGSTOP); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, syscall.Kill(pid, syscall.SIGCONT)) }()
	// A thread stops only once its system call has returned, so a copy counts if nothing changed around it.
	for before := "?"; ; {
		time.Sleep(100 * time.Millisecond)
		var listing strings.Builder
		err := walkFiles(from, func(path string, size int64) { fmt.Fprintln(&listing, path, size) })
		if err != nil || listing.String() == before {
			return err
		}
		if err := errors.Join(os.RemoveAll(to), os.CopyFS(to, os.DirFS(from))); err != nil {
			return err
		}
		before = listing.String()
	}
}

func walkFiles(dir string, visit func(path string, size int64)) error {
	return fs.WalkDir(os.DirFS(dir), ".", func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		info, err := entry.Info()
		if err == nil {
			visit(path, info.Size())
		}
		return err
	})
}

// compactedSizes compacts every database in a data folder, and returns the bytes under each of the folder's entries.
func compactedSizes(dir string) (map[string]int64, error) {
	var databases []string
	err := walkFiles(dir, func(path string, _ int64) {
		if filepath.Base(path) == "CURRENT" {
			databases = append(databases, filepath.Join(dir, filepath.Dir(path)))
		}
	})
	if err != nil {
		return nil, err
	}
	for _, database := range databases {
		if err := compact(database); err != nil {
			return nil, fmt.Errorf("compact %s: %w", database, err)
		}
	}
	sizes := map[string]int64{}
	return sizes, walkFiles(dir, func(path string, size int64) {
		name, _, _ := strings.Cut(path, "/")
		sizes[name] += size
	})
}

type quietPebble struct{ pebble.Logger }

func (quietPebble) Infof(string, ...any) {}

// compact tells Pebble from LevelDB by the former's OPTIONS file.
func compact(dir string) error {
	if options, _ := fs.Glob(os.DirFS(dir), "OPTIONS-*"); len(options) == 0 { // It fails only on a bad pattern.
		db, err := cmtdb.NewGoLevelDB(strings.TrimSuffix(filepath.Base(dir), ".db"), filepath.Dir(dir))
		if err != nil {
			return err
		}
		return errors.Join(db.Compact(nil, nil), db.Close())
	}
	db, err := pebble.Open(dir, &pebble.Options{Logger: quietPebble{pebble.DefaultLogger}})
	if err != nil {
		return err
	}
	return errors.Join(db.Compact([]byte{0}, bytes.Repeat([]byte{0xff}, 64), true), db.Close())
}
