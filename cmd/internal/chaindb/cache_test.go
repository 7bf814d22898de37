package chaindb

import (
	"bytes"
	"fmt"
	"runtime"
	"testing"

	"cosmossdk.io/log"
	"cosmossdk.io/store/metrics"
	"cosmossdk.io/store/rootmulti"
	storetypes "cosmossdk.io/store/types"
	"github.com/stretchr/testify/require"
)

func TestTreesKeepNoMoreThanTheCacheAllows(t *testing.T) {
	const limit, size, count = 1 << 20, 100 << 10, 400
	db, err := Open(t.TempDir(), log.NewNopLogger())
	require.NoError(t, err)
	defer db.Close()
	root, cache := rootmulti.NewStore(db, log.NewNopLogger(), metrics.NewNoOpMetrics()), NewCache(limit)
	root.SetInterBlockCache(cache)
	root.SetIAVLSyncPruning(true)
	root.SetIAVLDisableFastNode(false)
	keys := []storetypes.StoreKey{storetypes.NewKVStoreKey("a"), storetypes.NewKVStoreKey("b")}
	for _, key := range keys {
		root.MountStoreWithDB(key, storetypes.StoreTypeIAVL, nil)
	}
	require.NoError(t, root.LoadLatestVersion())
	heap := func() int {
		var stats runtime.MemStats
		runtime.GC()
		runtime.GC() // The first only ages what pools hold.
		runtime.ReadMemStats(&stats)
		return int(stats.HeapAlloc)
	}
	value := func(i int) []byte { return bytes.Repeat([]byte{byte(i)}, size) }

	before := heap()
	for i := range count {
		store := root.GetKVStore(keys[i%2])
		store.Set(fmt.Append(nil, i), value(i))
		store.Set([]byte("last"), fmt.Append(nil, i))
		if i%10 == 9 {
			root.Commit()
			require.Equal(t, fmt.Sprint(i), string(store.Get([]byte("last"))))
		}
	}
	for i := range count {
		require.True(t, bytes.Equal(value(i), root.GetKVStore(keys[i%2]).Get(fmt.Append(nil, i))))
	}
	require.Less(t, heap()-before, size*count/2)
	require.InDelta(t, limit-size, cache.bytes, size)
	runtime.KeepAlive(root)
}
