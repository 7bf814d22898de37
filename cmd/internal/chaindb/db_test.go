package chaindb

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"cosmossdk.io/log"
	"github.com/cockroachdb/pebble"
	"github.com/cockroachdb/pebble/vfs"
	dbm "github.com/cosmos/cosmos-db"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func pairs(t *testing.T, iterate func(start, end []byte) (dbm.Iterator, error), start, end []byte) (all [][]byte) {
	it, err := iterate(start, end)
	require.NoError(t, err)
	defer it.Close()
	for ; it.Valid(); it.Next() {
		all = append(all, it.Key(), it.Value())
	}
	return all
}

func TestHeldWritesReadLikeAnyOthers(t *testing.T) {
	db, model, random := openDisk(t, newDisk(false)), dbm.NewMemDB(), rand.New(rand.NewPCG(1, 2))
	step := func() {
		key, value := []byte{byte(random.IntN(16))}, bytes.Repeat([]byte{7}, random.IntN(3))
		if random.IntN(3) == 0 {
			require.NoError(t, errors.Join(db.Delete(key), model.Delete(key)))
		} else {
			require.NoError(t, errors.Join(db.Set(key, value), model.Set(key, value)))
		}
		for _, key := range [][]byte{key, {byte(random.IntN(16))}} {
			want, _ := model.Get(key)
			got, err := db.Get(key)
			require.NoError(t, err)
			require.Equal(t, want, got)
		}
		start, end := []byte{byte(random.IntN(8))}, []byte{byte(8 + random.IntN(8))}
		require.Equal(t, pairs(t, model.Iterator, start, nil), pairs(t, db.Iterator, start, nil))
		require.Equal(t, pairs(t, model.ReverseIterator, nil, end), pairs(t, db.ReverseIterator, nil, end))
	}
	for range 40 {
		step()
		require.NoError(t, db.atomically(pebble.NoSync, func() error {
			for range 8 {
				step()
			}
			return nil
		}))
	}

	require.Panics(t, func() {
		_ = db.atomically(pebble.Sync, func() error { panic(db.Set([]byte("lost"), []byte{1})) })
	})
	step()
	require.NoError(t, db.Close())
	_, err := db.Get([]byte{1})
	require.ErrorIs(t, err, pebble.ErrClosed)
}

func TestReadersSeeEachBatchWholeAndForGood(t *testing.T) {
	db := openDisk(t, newDisk(false))
	var (
		readers sync.WaitGroup
		done    atomic.Bool
	)
	readers.Go(func() {
		for last := byte(0); !done.Load(); {
			if all := pairs(t, db.Iterator, nil, nil); len(all) > 0 {
				assert.Equal(t, all[1], all[3])
				assert.GreaterOrEqual(t, all[1][0], last)
				last = all[1][0]
			}
		}
	})
	for i := range byte(250) {
		require.NoError(t, db.atomically(pebble.Sync, func() error {
			b := db.NewBatch()
			return errors.Join(b.Set([]byte("a"), []byte{i}), b.Set([]byte("b"), []byte{i}))
		}))
	}
	done.Store(true)
	readers.Wait()
	require.Equal(t, []byte{249}, pairs(t, db.Iterator, nil, nil)[3], "a batch that was never written is part of the commit")
}

// fullOnce is a disk with no room for its first table.
type fullOnce struct {
	vfs.FS
	failed atomic.Bool
}

func (d *fullOnce) Create(name string) (vfs.File, error) {
	if strings.HasSuffix(name, ".sst") && !d.failed.Swap(true) {
		return nil, os.ErrPermission
	}
	return d.FS.Create(name)
}

func TestBackgroundErrorsAreLoggedAsErrors(t *testing.T) {
	var out bytes.Buffer
	onlyErrors := log.FilterOption(func(_, level string) bool { return level != "error" })
	db, err := open(&fullOnce{FS: vfs.NewMem()}, "", log.NewLogger(&out, onlyErrors))
	require.NoError(t, err)
	require.NoError(t, errors.Join(db.Set([]byte{1}, []byte{1}), db.pebble.Flush(), db.Close()))
	require.Contains(t, out.String(), "permission denied")
}
