package chaindb

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"sync/atomic"
	"testing"

	"cosmossdk.io/log"
	"cosmossdk.io/store/metrics"
	"cosmossdk.io/store/rootmulti"
	storetypes "cosmossdk.io/store/types"
	"github.com/cockroachdb/pebble/vfs"
	"github.com/stretchr/testify/require"
)

// disk is a file system in memory that stops at its nth write or sync.
type disk struct {
	*vfs.MemFS
	// killed keeps what was written and not synced, as the kernel does when only the process dies.
	killed bool
	left   atomic.Int64
}

func newDisk(killed bool) *disk {
	d := &disk{MemFS: vfs.NewStrictMem(), killed: killed}
	d.left.Store(1 << 60)
	return d
}

func (d *disk) stopped() bool { return d.left.Load() < 0 }

func (d *disk) step() {
	if d.left.Add(-1) < 0 {
		d.SetIgnoreSyncs(true)
	}
}

func (d *disk) reboot() {
	d.ResetToSyncedState()
	d.SetIgnoreSyncs(false)
	d.left.Store(1 << 60)
}

func (d *disk) Create(name string) (vfs.File, error) {
	f, err := d.MemFS.Create(name)
	return file{f, d}, err
}

func (d *disk) ReuseForWrite(old, name string) (vfs.File, error) {
	f, err := d.MemFS.ReuseForWrite(old, name)
	return file{f, d}, err
}

type file struct {
	vfs.File
	disk *disk
}

func (f file) Write(p []byte) (int, error) {
	f.disk.step()
	n, err := f.File.Write(p)
	if err == nil && f.disk.killed {
		err = f.File.Sync()
	}
	return n, err
}

func (f file) Sync() error     { f.disk.step(); return f.File.Sync() }
func (f file) SyncData() error { return f.Sync() }

// chain is a multistore that runs seeded blocks.
type chain struct {
	t      *testing.T
	db     *DB
	root   *rootmulti.Store
	pruner *Pruner
	keys   []*storetypes.KVStoreKey
}

func openDisk(t *testing.T, d *disk) *DB {
	db, err := open(d, "", log.NewNopLogger())
	require.NoError(t, err)
	folder, err := d.OpenDir("")
	require.NoError(t, err)
	require.NoError(t, folder.Sync())
	t.Cleanup(func() { require.NoError(t, db.Close()) })
	return db
}

func load(t *testing.T, db *DB) (*chain, error) {
	c := &chain{t: t, db: db, root: rootmulti.NewStore(db, log.NewNopLogger(), metrics.NewNoOpMetrics())}
	c.root.SetIAVLSyncPruning(true)
	for _, name := range []string{"busy", "empty", "large", "still"} {
		c.keys = append(c.keys, storetypes.NewKVStoreKey(name))
		c.root.MountStoreWithDB(c.keys[len(c.keys)-1], storetypes.StoreTypeIAVL, nil)
	}
	c.root.MountStoreWithDB(storetypes.NewMemoryStoreKey("memory"), storetypes.StoreTypeMemory, nil)
	c.pruner = db.NewPruner(c.root)
	return c, c.root.LoadLatestVersion()
}

func start(t *testing.T, d *disk) *chain {
	db := openDisk(t, d)
	require.NoError(t, db.repair())
	c, err := load(t, db)
	require.NoError(t, err)
	return c
}

// execute runs the next block. What it writes depends on all that it can read, by key and by range.
func (c *chain) execute() {
	height := c.root.LatestVersion() + 1
	random := rand.NewChaCha8([32]byte{byte(height)})
	write := func(store storetypes.KVStore, count, size int) {
		seen := byte(0)
		it := store.Iterator(nil, nil)
		for ; it.Valid(); it.Next() {
			seen += it.Value()[0]
		}
		require.NoError(c.t, it.Close())
		for range count {
			key, value := []byte{byte(random.Uint64() % 64)}, make([]byte, size)
			_, _ = random.Read(value)
			value[0] += seen + byte(len(store.Get(key)))
			if random.Uint64()%5 == 0 {
				store.Delete(key)
			} else {
				store.Set(key, value)
			}
		}
	}
	write(c.root.GetKVStore(c.keys[0]), 30, 20)
	write(c.root.GetKVStore(c.keys[2]), 40, 5000) // Several times what IAVL flushes at.
	if height%3 == 1 {
		write(c.root.GetKVStore(c.keys[3]), 3, 20)
	}
}

// block runs and commits a block as a node does, and keeps two heights.
func (c *chain) block() []byte {
	c.execute()
	require.NoError(c.t, c.db.Commit(func() error { c.root.Commit(); return nil }))
	for more := true; more; {
		var err error
		more, err = c.pruner.Step(c.root.LatestVersion() - 2)
		require.NoError(c.t, err)
	}
	return c.root.LastCommitID().Hash
}

// plainBlock commits a block as version 1 does.
func (c *chain) plainBlock() []byte {
	c.execute()
	return c.root.Commit().Hash
}

func (c *chain) count() (keys int) {
	it, err := c.db.Iterator(nil, nil)
	require.NoError(c.t, err)
	defer it.Close()
	for ; it.Valid(); it.Next() {
		keys++
	}
	return keys
}

const lastHeight = 7

// reference returns the hash of each height, and how many keys a pruned database ends with.
func reference(t *testing.T) (hashes [lastHeight + 1][]byte, keys int) {
	c := start(t, newDisk(false))
	for height := 1; height <= lastHeight; height++ {
		hashes[height] = c.block()
	}
	return hashes, c.count()
}

// atEveryWrite stops a disk at each write that interrupted makes after three blocks.
// check then gets the rebooted disk, and the last height whose commit had returned.
func atEveryWrite(t *testing.T, block func(*chain) []byte, interrupted func(c *chain, done func()), check func(d *disk, promised int64)) {
	for _, killed := range []bool{true, false} {
		for stop := int64(0); ; stop++ {
			d := newDisk(killed)
			c := start(t, d)
			for range 3 {
				block(c)
			}
			d.left.Store(stop)
			promised := c.db.Height()
			interrupted(c, func() {
				if !d.stopped() {
					promised = c.db.Height()
				}
			})
			require.NoError(t, c.db.Close())
			if !d.stopped() {
				require.Greater(t, stop, int64(5))
				break
			}
			d.reboot()
			check(d, promised)
		}
	}
}

func (c *chain) requireFinish(hashes [lastHeight + 1][]byte) {
	c.t.Helper()
	require.Equal(c.t, hashes[c.db.Height()], c.root.LastCommitID().Hash)
	for c.db.Height() < lastHeight {
		require.Equal(c.t, hashes[c.db.Height()+1], c.block())
	}
}

func TestKillOrPowerCutAtEveryWriteOfACommit(t *testing.T) {
	hashes, keys := reference(t)
	atEveryWrite(t, (*chain).block, func(c *chain, done func()) {
		for range 2 {
			c.block()
			done()
		}
	}, func(d *disk, promised int64) {
		c, err := load(t, openDisk(t, d)) // with no repair
		require.NoError(t, err)
		require.GreaterOrEqual(t, c.db.Height(), promised)
		c.requireFinish(hashes)
		require.Equal(t, keys, c.count(), "pruning left something behind")
	})
}

func TestRepairOfACommitThatVersion1LeftUnfinished(t *testing.T) {
	hashes, keys := reference(t)
	broken := 0
	atEveryWrite(t, (*chain).plainBlock, func(c *chain, _ func()) { c.plainBlock() }, func(d *disk, _ int64) {
		d.SetIgnoreSyncs(true)
		db := openDisk(t, d)
		func() {
			defer func() {
				if recover() != nil {
					broken++
				}
			}()
			next := db.Height() + 1
			if c, err := load(t, db); err != nil || !bytes.Equal(c.plainBlock(), hashes[next]) {
				broken++
			}
		}()
		require.NoError(t, db.Close())
		d.reboot()

		c := start(t, d)
		c.requireFinish(hashes)
		require.Equal(t, keys, c.count())
	})
	require.NotZero(t, broken, "no stop fell where it does harm")
}

func TestStopAtEveryWriteOfARewind(t *testing.T) {
	hashes, _ := reference(t)
	atEveryWrite(t, (*chain).block, func(c *chain, _ func()) {
		require.ErrorContains(t, c.db.Rewind(1), "no state of height 1")
		require.NoError(t, c.db.Rewind(2))
		require.EqualValues(t, 2, c.db.Height())
	}, func(d *disk, _ int64) { start(t, d).requireFinish(hashes) })
}

func TestAnUnfinishedFirstHeightIsCleared(t *testing.T) {
	hashes, _ := reference(t)
	d := newDisk(true)
	c := start(t, d)
	c.plainBlock()
	c.plainBlock()
	require.NoError(t, c.db.DeleteSync(latestKey)) // A snapshot's restore writes it last.
	require.NoError(t, c.db.Close())
	require.Equal(t, hashes[1], start(t, d).block())
}

func TestPruningLevelsOff(t *testing.T) {
	c := start(t, newDisk(false))
	idle := func(blocks int) int {
		for range blocks {
			require.NoError(t, c.db.Commit(func() error { c.root.Commit(); return nil }))
			_, err := c.pruner.Step(c.db.Height() - 2)
			require.NoError(t, err)
		}
		return c.count()
	}
	c.block()
	require.Equal(t, idle(10), idle(50))
	for height, kept := range map[int64]bool{59: false, 60: true, 61: true, 62: false} {
		_, err := c.db.Hash(height)
		require.Equal(t, kept, err == nil, fmt.Sprint(height, err))
	}
}
