package app

import (
	"io"
	"sync"
	"sync/atomic"

	"cosmossdk.io/store/cachemulti"
	"cosmossdk.io/store/iavl"
	"cosmossdk.io/store/rootmulti"
	storetypes "cosmossdk.io/store/types"
	dbm "github.com/cosmos/cosmos-db"
)

// queryStore is the state as queries see it. For each query the SDK's store
// hashes all the modules' roots to learn the height, and opens all their trees,
// which takes far longer than most queries do.
type queryStore struct {
	*rootmulti.Store
	db dbm.DB
	// committed is the last height that this process committed. It is 0 before
	// the first, and during each, when only the SDK's store knows.
	committed atomic.Int64
}

func (s *queryStore) LatestVersion() int64 {
	if height := s.committed.Load(); height != 0 {
		return height
	}
	return s.Store.LatestVersion()
}

// CacheMultiStoreWithVersion opens the latest state one module at a time, as the
// query reaches it. An older one may be pruned or lack a module, which the SDK reports.
func (s *queryStore) CacheMultiStoreWithVersion(height int64) (storetypes.CacheMultiStore, error) {
	if height == 0 || height != s.committed.Load() || s.TracingEnabled() {
		return s.Store.CacheMultiStoreWithVersion(height)
	}
	keys := s.StoreKeysByName()
	stores := make(map[storetypes.StoreKey]storetypes.CacheWrapper, len(keys))
	for _, key := range keys {
		stores[key] = lazyStore(sync.OnceValue(func() storetypes.KVStore { return s.open(key, height) }))
	}
	return cachemulti.NewStore(s.db, stores, keys, nil, nil), nil
}

func (s *queryStore) open(key storetypes.StoreKey, height int64) storetypes.KVStore {
	store := s.GetCommitKVStore(key)
	tree, versioned := store.(*iavl.Store)
	if !versioned {
		return store
	}
	snapshot, err := tree.GetImmutable(height)
	if err != nil {
		panic(err) // As any store does when a read fails. It ends only the query.
	}
	return snapshot
}

// lazyStore is a store that is opened at its first use.
type lazyStore func() storetypes.KVStore

func (open lazyStore) Get(key []byte) []byte              { return open().Get(key) }
func (open lazyStore) Has(key []byte) bool                { return open().Has(key) }
func (open lazyStore) Set(key, value []byte)              { open().Set(key, value) }
func (open lazyStore) Delete(key []byte)                  { open().Delete(key) }
func (open lazyStore) GetStoreType() storetypes.StoreType { return open().GetStoreType() }
func (open lazyStore) CacheWrap() storetypes.CacheWrap    { return open().CacheWrap() }

func (open lazyStore) CacheWrapWithTrace(w io.Writer, trace storetypes.TraceContext) storetypes.CacheWrap {
	return open().CacheWrapWithTrace(w, trace)
}

func (open lazyStore) Iterator(start, end []byte) storetypes.Iterator {
	return open().Iterator(start, end)
}

func (open lazyStore) ReverseIterator(start, end []byte) storetypes.Iterator {
	return open().ReverseIterator(start, end)
}
