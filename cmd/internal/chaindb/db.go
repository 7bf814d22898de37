// Package chaindb is a chain node's application database: Pebble in the SDK's
// own layout, with commits that reach the disk whole or not at all.
package chaindb

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"sync"
	"time"

	"cosmossdk.io/log"
	"github.com/cockroachdb/pebble"
	"github.com/cockroachdb/pebble/bloom"
	"github.com/cockroachdb/pebble/vfs"
	dbm "github.com/cosmos/cosmos-db"
	"golang.org/x/time/rate"
)

// Folder is the database's name within a home's data folder.
const Folder = "application.db"

// The cache also pays for the memory tables.
const cacheBytes, memTableBytes = 64 << 20, 16 << 20

var (
	errEmptyKey = errors.New("a key cannot be empty")
	errNilValue = errors.New("a value cannot be nil")
)

var _ dbm.DB = (*DB)(nil)

// DB is the application's database.
type DB struct {
	log log.Logger

	// mu is held for reading during each call to Pebble, which panics once it is closed.
	mu     sync.RWMutex
	pebble *pebble.DB
	closed bool
	held   *held
}

// Open opens or creates the database in a home's data folder, and mends what an
// interrupted write has left in it.
func Open(dataDir string, logger log.Logger) (*DB, error) {
	db, err := open(vfs.Default, dataDir, logger)
	if err != nil {
		return nil, fmt.Errorf("failed to initialize database: %w", err)
	}
	if err := db.repair(); err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return db, nil
}

func open(files vfs.FS, dataDir string, logger log.Logger) (*DB, error) {
	// Pebble tries a failed flush again at once, for as long as the disk is full.
	sometimes := rate.Sometimes{Interval: 10 * time.Second}
	cache := pebble.NewCache(cacheBytes)
	defer cache.Unref()
	inner, err := pebble.Open(filepath.Join(dataDir, Folder), &pebble.Options{
		FS:                       files,
		Logger:                   pebbleLogger{logger},
		MaxConcurrentCompactions: func() int { return 3 },
		Cache:                    cache,
		MemTableSize:             memTableBytes,
		L0CompactionThreshold:    8,
		L0StopWritesThreshold:    32,
		LBaseMaxBytes:            256 << 20,
		// A block reads many keys to learn that they are free.
		Levels: []pebble.LevelOptions{{FilterPolicy: bloom.FilterPolicy(10), BlockSize: 16 << 10, TargetFileSize: 8 << 20}},
		EventListener: &pebble.EventListener{BackgroundError: func(err error) {
			sometimes.Do(func() { logger.Error("the application's database cannot be written; check the disk", "err", err) })
		}},
	})
	if err != nil {
		return nil, err
	}
	return &DB{log: logger, pebble: inner}, nil
}

// Lock keeps any node from opening the database, which must exist but may be damaged.
func Lock(dataDir string) (io.Closer, error) {
	return pebble.LockDirectory(filepath.Join(dataDir, Folder), vfs.Default)
}

type pebbleLogger struct{ log log.Logger }

func (l pebbleLogger) Infof(format string, args ...any) { l.log.Debug(fmt.Sprintf(format, args...)) }

// Fatalf must not return: Pebble calls it when a write is lost.
func (pebbleLogger) Fatalf(format string, args ...any) {
	panic(fmt.Errorf("the application's database failed: "+format, args...))
}

// Get returns a key's value, or nil.
func (db *DB) Get(key []byte) ([]byte, error) {
	if len(key) == 0 {
		return nil, errEmptyKey
	}
	db.mu.RLock()
	defer db.mu.RUnlock()
	if db.closed {
		return nil, pebble.ErrClosed
	}
	if db.held != nil {
		if value, ok := db.held.values[string(key)]; ok {
			return bytes.Clone(value), nil
		}
	}
	value, closer, err := db.pebble.Get(key)
	if errors.Is(err, pebble.ErrNotFound) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	defer closer.Close()
	return present(value), nil
}

// present copies a value. An empty one, such as the root of an empty tree, must not become nil.
func present(value []byte) []byte { return append([]byte{}, value...) }

// Has reports whether a key has a value.
func (db *DB) Has(key []byte) (bool, error) {
	value, err := db.Get(key)
	return value != nil, err
}

// Set stores a value.
func (db *DB) Set(key, value []byte) error {
	return db.update(pebble.NoSync, func(b *batch) error { return b.Set(key, value) })
}

// SetSync stores a value, and waits for the disk.
func (db *DB) SetSync(key, value []byte) error {
	return db.update(pebble.Sync, func(b *batch) error { return b.Set(key, value) })
}

// Delete removes a key.
func (db *DB) Delete(key []byte) error {
	return db.update(pebble.NoSync, func(b *batch) error { return b.Delete(key) })
}

// DeleteSync removes a key, and waits for the disk.
func (db *DB) DeleteSync(key []byte) error {
	return db.update(pebble.Sync, func(b *batch) error { return b.Delete(key) })
}

func (db *DB) update(wait *pebble.WriteOptions, fill func(*batch) error) error {
	b := db.newBatch()
	if err := fill(b); err != nil {
		return err
	}
	return b.write(wait)
}

// NewBatch returns writes that take effect together.
func (db *DB) NewBatch() dbm.Batch { return db.newBatch() }

// NewBatchWithSize is NewBatch.
func (db *DB) NewBatchWithSize(int) dbm.Batch { return db.newBatch() }

// Close closes the database. Any later call returns an error, other than Close.
func (db *DB) Close() error {
	db.mu.Lock()
	defer db.mu.Unlock()
	if !db.closed {
		db.closed = true
		// Pebble also counts as an error the iterator of a query that is still running.
		if err := db.pebble.Close(); err != nil {
			db.log.Warn("closing the application's database", "err", err)
		}
	}
	return nil
}

// Print is a debugging aid of the SDK's databases, which this one lacks.
func (db *DB) Print() error { return errors.ErrUnsupported }

// Stats returns nothing, like the SDK's own Pebble database.
func (db *DB) Stats() map[string]string { return nil }
