package app

import (
	"sync/atomic"

	"cosmossdk.io/store/iavl"
	"cosmossdk.io/store/rootmulti"
	storetypes "cosmossdk.io/store/types"

	"github.com/missive-zone/missive/pkg/branch"
)

// queryStore is the state as queries see it. For each query the SDK's store
// hashes all the modules' roots to learn the height, and opens all their trees,
// which takes far longer than most queries do.
type queryStore struct {
	*rootmulti.Store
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
	return branch.Of(atHeight{s.Store, height}), nil
}

// atHeight is the state that a block left, for reading.
type atHeight struct {
	*rootmulti.Store
	height int64
}

func (s atHeight) GetKVStore(key storetypes.StoreKey) storetypes.KVStore {
	store := s.GetCommitKVStore(key)
	tree, versioned := store.(*iavl.Store)
	if !versioned {
		return store
	}
	snapshot, err := tree.GetImmutable(s.height)
	if err != nil {
		panic(err) // As any store does when a read fails. It ends only the query.
	}
	return snapshot
}
