package pebblestore

import (
	"context"
	"crypto/rand"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cockroachdb/pebble"
	"github.com/cockroachdb/pebble/vfs"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/missive-zone/missive/services/node/store"
	"github.com/missive-zone/missive/services/node/store/storetest"
)

func TestContract(t *testing.T) {
	storetest.Run(t, func(t *testing.T) func() store.Store {
		dir := t.TempDir()
		return func() store.Store { return open(t, dir, Options{}) }
	})
}

// flushing moves each write to a table of its own, so that reads pass through the Bloom filters.
type flushing struct{ *Store }

func (f flushing) Append(ctx context.Context, envelopes []store.Envelope) error {
	if err := f.Store.Append(ctx, envelopes); err != nil {
		return err
	}
	return f.db.Flush()
}

func TestContractOnTables(t *testing.T) {
	storetest.Run(t, func(t *testing.T) func() store.Store {
		fs := vfs.NewMem()
		return func() store.Store { return flushing{open(t, "node", Options{FS: fs})} }
	})
}

// Never write testdata/format-1 again: it stands for the folders that nodes already have.
func TestOpensFormat1(t *testing.T) {
	dir := t.TempDir()
	require.NoError(t, os.CopyFS(dir, os.DirFS("testdata/format-1")))
	s := open(t, dir, Options{})
	want := store.Envelope{
		Originator: 100, Sequence: 1, TimeNS: 2, Rank: 2, Expiry: 3, Fee: 4, Size: 5, RetentionDays: 6,
		Payer: []byte("payer"), Topic: []byte("t"), Bytes: []byte("first"),
	}
	found, err := s.Find(t.Context(), 100, []store.Digest{{7}})
	require.NoError(t, err)
	require.Equal(t, map[store.Digest]store.Envelope{{7}: want}, found)
	value, err := s.Get(t.Context(), []byte("key"))
	require.NoError(t, err)
	require.Equal(t, "value", string(value))
	require.NoError(t, originate(t, s))
	require.Equal(t, 3, readable(t, s))
}

func open(t *testing.T, dir string, opts Options) *Store {
	t.Helper()
	s, err := Open(dir, opts)
	require.NoError(t, err)
	t.Cleanup(func() { _ = s.Close() })
	return s
}

func originate(t *testing.T, s *Store) error {
	return s.Originate(t.Context(), 100, func(head store.Head) ([]store.Envelope, error) {
		return []store.Envelope{{Originator: 100, Sequence: head.Sequence + 1, Topic: []byte("t"), Bytes: []byte("x")}}, nil
	})
}

// readable counts the envelopes that originate wrote, by every way of reading.
func readable(t *testing.T, s *Store) int {
	t.Helper()
	byTopic, err := s.Query(t.Context(), store.Query{Topics: []store.TopicFilter{{Topic: []byte("t")}}, Limit: 1000})
	require.NoError(t, err)
	byLog, err := s.Query(t.Context(), store.Query{Originators: []uint32{100}, Limit: 1000})
	require.NoError(t, err)
	require.Equal(t, byTopic, byLog)
	latest, err := s.Latest(t.Context(), []byte("t"))
	require.NoError(t, err)
	require.Equal(t, byLog.Envelopes[len(byLog.Envelopes)-1:], latest)
	return len(byLog.Envelopes)
}

// faultyFS lets a test step into each sync of the write-ahead log, and set the free space.
type faultyFS struct {
	vfs.FS
	onSync atomic.Pointer[func() error]
	free   atomic.Uint64
}

func (fs *faultyFS) Create(name string) (vfs.File, error) {
	file, err := fs.FS.Create(name)
	if err != nil || !strings.HasSuffix(name, ".log") {
		return file, err
	}
	return &faultyFile{File: file, fs: fs}, nil
}

func (fs *faultyFS) GetDiskUsage(string) (vfs.DiskUsage, error) {
	return vfs.DiskUsage{AvailBytes: fs.free.Load()}, nil
}

type faultyFile struct {
	vfs.File
	fs *faultyFS
}

func (f *faultyFile) SyncData() error {
	if hook := f.fs.onSync.Load(); hook != nil {
		if err := (*hook)(); err != nil {
			return err
		}
	}
	return f.File.SyncData()
}

func TestAcknowledgedWritesSurvivePowerLoss(t *testing.T) {
	fs := vfs.NewStrictMem()
	s := open(t, "/var/node", Options{FS: fs})
	for range 20 {
		require.NoError(t, originate(t, s))
	}
	fs.SetIgnoreSyncs(true)
	require.NoError(t, s.Close())
	fs.ResetToSyncedState()
	fs.SetIgnoreSyncs(false)
	require.Equal(t, 20, readable(t, open(t, "/var/node", Options{FS: fs})))
}

func TestWritesShareASyncAndStayHiddenUntilIt(t *testing.T) {
	fs := &faultyFS{FS: vfs.NewMem()}
	s := open(t, "node", Options{FS: fs})
	require.NoError(t, originate(t, s))

	var syncs atomic.Int32
	gate := make(chan struct{})
	release := sync.OnceFunc(func() { close(gate) })
	defer release()
	hook := func() error { syncs.Add(1); <-gate; return nil }
	fs.onSync.Store(&hook)
	var group errgroup.Group
	for range 50 {
		group.Go(func() error { return originate(t, s) })
	}
	require.Eventually(t, func() bool {
		l := s.log(100)
		l.Lock()
		defer l.Unlock()
		return l.head.Sequence == 51
	}, time.Minute, time.Millisecond)
	require.Equal(t, 1, readable(t, s))

	release()
	require.NoError(t, group.Wait())
	require.Equal(t, 51, readable(t, s))
	require.LessOrEqual(t, syncs.Load(), int32(2))
}

func TestFailedSyncStopsWritesButNotReads(t *testing.T) {
	fs := &faultyFS{FS: vfs.NewMem()}
	s := open(t, "node", Options{FS: fs})
	require.NoError(t, originate(t, s))
	failure := errors.New("bad sector")
	hook := func() error { return failure }
	fs.onSync.Store(&hook)
	require.ErrorIs(t, originate(t, s), failure)
	fs.onSync.Store(nil)
	require.ErrorIs(t, originate(t, s), failure)
	require.Equal(t, 1, readable(t, s))
}

func TestWritesPauseWhileTheDiskIsNearlyFull(t *testing.T) {
	fs := &faultyFS{FS: vfs.NewMem()}
	s := open(t, "node", Options{FS: fs, MinFreeBytes: 100})
	fs.free.Store(99)
	require.ErrorIs(t, originate(t, s), store.ErrFull)
	fs.free.Store(100)
	require.NoError(t, originate(t, s))
	require.Equal(t, 1, readable(t, s))
}

func TestPruningGivesDiskSpaceBack(t *testing.T) {
	dir := t.TempDir()
	s := open(t, dir, Options{})
	const count, size = 2000, 4096
	envelopes := make([]store.Envelope, count)
	for i := range envelopes {
		envelopes[i] = store.Envelope{Originator: 100, Sequence: uint64(i + 1), TimeNS: int64(i), Expiry: 1, Topic: []byte{byte(i)}, Bytes: make([]byte, size)}
		_, _ = rand.Read(envelopes[i].Bytes)
	}
	require.NoError(t, s.Append(t.Context(), envelopes))
	require.NoError(t, s.db.Flush())
	tables := func() (total int64) {
		names, _ := filepath.Glob(filepath.Join(dir, "*.sst"))
		for _, name := range names {
			if info, err := os.Stat(name); err == nil {
				total += info.Size()
			}
		}
		return total
	}
	require.Greater(t, tables(), int64(count*size))

	for more := true; more; {
		var err error
		_, more, err = s.Prune(t.Context(), store.Expiry{Now: 1, HorizonNS: count * 9 / 10, Limit: 500})
		require.NoError(t, err)
	}
	require.Eventually(t, func() bool { return tables() < count*size/5 }, time.Minute, 10*time.Millisecond)
}

func TestATopicsEnvelopesStayBesideTheirKeys(t *testing.T) {
	s := open(t, "node", Options{FS: vfs.NewMem()})
	for range 3 {
		require.NoError(t, originate(t, s))
	}
	require.NoError(t, s.db.Flush())
	levels, err := s.db.SSTables(pebble.WithProperties())
	require.NoError(t, err)
	require.NotEmpty(t, levels[0])
	for _, table := range levels[0] {
		require.Zero(t, table.Properties.NumValueBlocks)
	}
}

func TestLevelsAreMergedOnceWritesGoQuiet(t *testing.T) {
	s := open(t, "node", Options{FS: vfs.NewMem()})
	for i := range uint64(12) {
		require.NoError(t, s.Append(t.Context(), []store.Envelope{{Originator: 100, Sequence: i + 1, Topic: []byte("t"), Bytes: make([]byte, 1<<20)}}))
	}
	require.Eventually(t, func() bool { return s.db.Metrics().Levels[6].Size >= flattenBytes }, time.Minute, 10*time.Millisecond)
	require.False(t, s.isScattered())
	require.Equal(t, 12, readable(t, s))
}

func TestOpenRefusesAFolderItCannotUse(t *testing.T) {
	dir := t.TempDir()
	s := open(t, dir, Options{})
	_, err := Open(dir, Options{})
	require.ErrorContains(t, err, "in use by another node")

	require.NoError(t, s.db.Set([]byte{prefixVersion}, []byte{0, 0, 0, formatVersion + 1}, pebble.Sync))
	require.NoError(t, s.Close())
	_, err = Open(dir, Options{})
	require.ErrorIs(t, err, store.ErrNewerFormat)

	tables, _ := filepath.Glob(filepath.Join(dir, "*.sst"))
	require.NotEmpty(t, tables)
	markers, _ := filepath.Glob(filepath.Join(dir, "marker.manifest.*"))
	for _, marker := range markers {
		require.NoError(t, os.Remove(marker))
	}
	_, err = Open(dir, Options{})
	require.ErrorContains(t, err, "if it is damaged, move it away")
	require.FileExists(t, tables[0])
}

// refusingFS refuses the first table.
type refusingFS struct {
	vfs.FS
	refused atomic.Bool
}

func (fs *refusingFS) Create(name string) (vfs.File, error) {
	if strings.HasSuffix(name, ".sst") && !fs.refused.Swap(true) {
		return nil, os.ErrPermission
	}
	return fs.FS.Create(name)
}

func TestAFailedFlushIsLoggedAsAnError(t *testing.T) {
	var out strings.Builder
	log := slog.New(slog.NewTextHandler(&out, &slog.HandlerOptions{Level: slog.LevelError}))
	s := open(t, "node", Options{FS: &refusingFS{FS: vfs.NewMem()}, Logger: log})
	require.NoError(t, errors.Join(originate(t, s), s.db.Flush()))
	require.Contains(t, out.String(), "permission denied")
}
