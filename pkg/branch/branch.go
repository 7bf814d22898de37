// Package branch holds back the writes to a chain's state. The SDK's own branch
// opens every module's store first, which takes longer than most calls do.
package branch

import (
	"io"

	"cosmossdk.io/store/cachekv"
	storetypes "cosmossdk.io/store/types"
)

// Of returns a branch that opens each of the parent's stores at its first use. It is for one goroutine.
func Of(parent storetypes.MultiStore) storetypes.CacheMultiStore { return &branch{MultiStore: parent} }

type branch struct {
	storetypes.MultiStore
	opened []openStore
}

type openStore struct {
	key storetypes.StoreKey
	*cachekv.Store
}

func (b *branch) GetKVStore(key storetypes.StoreKey) storetypes.KVStore {
	for _, open := range b.opened {
		if open.key == key {
			return open.Store
		}
	}
	store := cachekv.NewStore(b.MultiStore.GetKVStore(key))
	b.opened = append(b.opened, openStore{key, store})
	return store
}

func (b *branch) GetStore(key storetypes.StoreKey) storetypes.Store { return b.GetKVStore(key) }

func (b *branch) Write() {
	for _, open := range b.opened {
		open.Write()
	}
}

func (b *branch) CacheMultiStore() storetypes.CacheMultiStore { return Of(b) }

func (b *branch) CacheWrap() storetypes.CacheWrap { return Of(b) }

func (b *branch) CacheWrapWithTrace(io.Writer, storetypes.TraceContext) storetypes.CacheWrap {
	return b.CacheWrap()
}
