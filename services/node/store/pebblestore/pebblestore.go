// Package pebblestore keeps a broadcast node's data in an embedded Pebble
// database. It serves one process.
package pebblestore

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/cockroachdb/pebble"
	"github.com/cockroachdb/pebble/bloom"
	"github.com/cockroachdb/pebble/vfs"
	"golang.org/x/time/rate"

	"github.com/missive-zone/missive/services/node/store"
)

// formatVersion is the layout described in keys.go.
const formatVersion = 1

const (
	defaultCacheBytes = 128 << 20
	memTableBytes     = 16 << 20
)

// Options tune a store. The zero value is usable.
type Options struct {
	// CacheBytes is the memory for blocks and write buffers; 0 means 128 MiB.
	CacheBytes int64
	// MinFreeBytes is the disk space below which writes fail with
	// store.ErrFull. Pebble cannot continue after a failed write, and needs
	// room to compact, so it must never meet a full disk. 0 disables the check.
	MinFreeBytes uint64
	// Logger receives Pebble's messages; nil discards them.
	Logger *slog.Logger
	// FS replaces the operating system's file system when it is not nil.
	FS vfs.FS

	readOnly bool
}

var errInUse = errors.New("is in use by another node")

// Store is a store.Store on Pebble.
type Store struct {
	db   *pebble.DB
	lock *pebble.Lock
	disk diskGuard

	// open is held for reading by every call, and for writing by Close.
	open   sync.RWMutex
	closed bool

	// logs holds each originator's *log.
	logs sync.Map
	// visible holds the durable end of each log. Pebble shows a batch before
	// it is synced, so readers stop here. The map is replaced, never changed.
	visible atomic.Pointer[map[uint32]store.Head]

	// applying orders batches: they are announced in the order they reach Pebble.
	applying sync.Mutex
	lastTurn chan struct{}
	// unflushed is replaced under applying. It is nil in a store that is only read.
	unflushed atomic.Pointer[unflushed]
	// failure is the first failed write. What reached the disk is then
	// unknown, so nothing more is written until the store is opened again.
	failure atomic.Pointer[error]

	watching sync.Mutex
	watchers map[*func([]store.Envelope)]struct{}

	// updating holds a *sync.Mutex for each name that Update was given.
	updating sync.Map

	pruning sync.Mutex
	pass    prunePass

	// written counts the bytes of all batches, and wrote holds a token after any.
	written        atomic.Int64
	wrote          chan struct{}
	background     sync.WaitGroup
	stopBackground context.CancelFunc
}

var (
	_ store.Indexed   = (*Store)(nil)
	_ store.Deferring = (*Store)(nil)
)

// Open opens the store in dir, creating it if needed.
func Open(dir string, opts Options) (*Store, error) {
	if opts.FS == nil {
		opts.FS = vfs.Default
	}
	if opts.Logger == nil {
		opts.Logger = slog.New(slog.DiscardHandler)
	}
	if opts.CacheBytes == 0 {
		opts.CacheBytes = defaultCacheBytes
	}
	if err := makeDir(opts.FS, dir); err != nil {
		return nil, fmt.Errorf("create the data folder: %w", err)
	}
	lock, err := pebble.LockDirectory(dir, opts.FS)
	if err != nil {
		if errors.Is(err, os.ErrPermission) || errors.Is(err, syscall.EROFS) || errors.Is(err, syscall.ENOSPC) {
			return nil, fmt.Errorf("data folder %s cannot be written: %w", dir, err)
		}
		return nil, fmt.Errorf("data folder %s %w, or by a backup: stop that or choose another folder (%w)", dir, errInUse, err)
	}
	s := &Store{
		lock:     lock,
		disk:     diskGuard{fs: opts.FS, dir: dir, minFree: opts.MinFreeBytes},
		lastTurn: make(chan struct{}),
		wrote:    make(chan struct{}, 1),
		watchers: map[*func([]store.Envelope)]struct{}{},
	}
	close(s.lastTurn)
	if err := s.load(dir, opts); err != nil {
		if s.db != nil {
			_ = s.db.Close()
		}
		_ = lock.Close()
		if errors.Is(err, store.ErrNewerFormat) {
			return nil, fmt.Errorf("data folder %s: %w: upgrade missived", dir, err)
		}
		return nil, fmt.Errorf("data folder %s cannot be opened: %w: if it is damaged, move it away and the node will recover from its peers", dir, err)
	}
	ctx, stop := context.WithCancel(context.Background())
	s.stopBackground = stop
	if opts.readOnly {
		return s, nil
	}
	s.background.Go(func() { s.flattenWhenQuiet(ctx, opts.Logger) })
	if opts.FS == vfs.Default {
		s.background.Go(func() { s.serveSnapshots(ctx, dir, opts.Logger) })
	}
	return s, nil
}

func (s *Store) load(dir string, opts Options) error {
	if err := checkManifest(opts.FS, dir); err != nil {
		return err
	}
	cache := pebble.NewCache(opts.CacheBytes)
	defer cache.Unref()
	comparer := *pebble.DefaultComparer
	comparer.Split = filteredBytes
	options := &pebble.Options{
		Comparer:                    &comparer,
		FS:                          opts.FS,
		ReadOnly:                    opts.readOnly,
		Lock:                        s.lock,
		Cache:                       cache,
		Logger:                      logger{opts.Logger},
		EventListener:               logger{opts.Logger}.events(),
		FormatMajorVersion:          pebble.FormatDeleteSizedAndObsolete,
		MemTableSize:                memTableBytes,
		MemTableStopWritesThreshold: 4,
		L0CompactionThreshold:       4,
		L0StopWritesThreshold:       24,
		LBaseMaxBytes:               256 << 20,
		// Payloads are ciphertext, which does not compress. A read from a table costs
		// more for its call than for its bytes, so a block holds a few topics.
		Levels: []pebble.LevelOptions{{
			Compression: pebble.NoCompression, FilterPolicy: bloom.FilterPolicy(10), TargetFileSize: 8 << 20,
			BlockSize: 16 << 10, BlockRestartInterval: 4, IndexBlockSize: 128 << 10,
		}},
	}
	// Pebble takes keys with one prefix for old versions of the first, and would
	// move all but the first envelope of a topic away into blocks of their own.
	options.Experimental.RequiredInPlaceValueBound = pebble.UserKeyPrefixBound{Lower: []byte{prefixTopic}, Upper: []byte{prefixTopic + 1}}
	db, err := pebble.Open(dir, options)
	if err != nil {
		return err
	}
	if s.db = db; !opts.readOnly {
		s.unflushed.Store(noUnflushed())
	}
	if err := s.checkVersion(); err != nil {
		return err
	}
	return s.loadHeads()
}

// checkManifest refuses a folder that has tables but has lost the file that
// lists them. Pebble would start an empty database there and delete the tables.
func checkManifest(fs vfs.FS, dir string) error {
	desc, err := pebble.Peek(dir, fs)
	if err != nil || desc.Exists {
		return err
	}
	names, err := fs.List(dir)
	if err != nil {
		return err
	}
	for _, name := range names {
		if strings.HasSuffix(name, ".sst") {
			return fmt.Errorf("it holds the table %s but no manifest", name)
		}
	}
	return nil
}

func (s *Store) checkVersion() error {
	value, err := s.get([]byte{prefixVersion})
	switch {
	case errors.Is(err, store.ErrNotFound):
		return s.db.Set([]byte{prefixVersion}, binary.BigEndian.AppendUint32(nil, formatVersion), pebble.Sync)
	case err != nil:
		return err
	case len(value) != 4:
		return errDamaged
	case binary.BigEndian.Uint32(value) > formatVersion:
		return fmt.Errorf("%w (format %d, this release reads up to %d)", store.ErrNewerFormat, binary.BigEndian.Uint32(value), formatVersion)
	}
	return nil
}

// loadHeads reads the last entry of every log, which pruning always keeps.
func (s *Store) loadHeads() error {
	heads := map[uint32]store.Head{}
	err := s.iterate([]byte{prefixLog}, []byte{prefixLog + 1}, func(it *pebble.Iterator) error {
		for ok := it.Last(); ok; {
			e, _, err := decodeLogEntry(it.Key(), it.Value())
			if err != nil {
				return err
			}
			heads[e.Originator] = headOf(&e)
			s.logs.Store(e.Originator, &log{head: headOf(&e)})
			ok = it.SeekLT(logKey(nil, e.Originator, 0))
		}
		return nil
	})
	s.visible.Store(&heads)
	return err
}

// Heads implements store.Store.
func (s *Store) Heads(ctx context.Context) (map[uint32]store.Head, error) {
	if err := s.enter(ctx); err != nil {
		return nil, err
	}
	defer s.leave()
	return maps.Clone(*s.visible.Load()), nil
}

// Close implements store.Store.
func (s *Store) Close() error {
	s.stopBackground()
	s.background.Wait()
	s.open.Lock()
	defer s.open.Unlock()
	if s.closed {
		return nil
	}
	s.closed = true
	return errors.Join(s.db.Close(), s.lock.Close())
}

// enter keeps the database open until leave: Pebble panics when used after Close.
func (s *Store) enter(ctx context.Context) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	s.open.RLock()
	if s.closed {
		s.open.RUnlock()
		return store.ErrClosed
	}
	return nil
}

func (s *Store) leave() { s.open.RUnlock() }

func (s *Store) get(key []byte) ([]byte, error) {
	value, closer, err := s.db.Get(key)
	if errors.Is(err, pebble.ErrNotFound) {
		return nil, store.ErrNotFound
	}
	if err != nil {
		return nil, err
	}
	return append([]byte{}, value...), closer.Close()
}

// iterate runs fn on an iterator over [lower, upper) and reports its errors too.
func (s *Store) iterate(lower, upper []byte, fn func(*pebble.Iterator) error) error {
	it, err := s.db.NewIter(&pebble.IterOptions{LowerBound: lower, UpperBound: upper})
	if err != nil {
		return err
	}
	return errors.Join(fn(it), it.Close())
}

// logger adapts slog to Pebble.
type logger struct{ *slog.Logger }

func (l logger) Infof(format string, args ...any) {
	l.Info("pebble", "detail", fmt.Sprintf(format, args...))
}

// events logs a failed flush or compaction as an error, which Pebble would give to
// Infof. It tries again at once for as long as the fault lasts, so not each is logged.
func (l logger) events() *pebble.EventListener {
	sometimes := rate.Sometimes{Interval: 10 * time.Second}
	return &pebble.EventListener{BackgroundError: func(err error) {
		sometimes.Do(func() { l.Error("the store cannot be written; check the disk", "error", err) })
	}}
}

// Fatalf must not return: Pebble calls it when its state can no longer be trusted.
func (l logger) Fatalf(format string, args ...any) {
	panic("pebble: " + fmt.Sprintf(format, args...))
}
