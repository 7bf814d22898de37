package node

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"

	"github.com/missive-zone/missive/services/node/store"
	"github.com/missive-zone/missive/services/node/store/pebblestore"
	"github.com/missive-zone/missive/services/node/store/pgstore"
)

// recordVersion is the version of the node's own records in the store.
const recordVersion = 1

// The keys of those records.
var (
	keyIdentity  = []byte("node/identity")
	keyRegistry  = []byte("node/registry")
	keyRecovered = []byte("node/recovered")
	keyLost      = []byte("node/lost")
	prefixGaps   = []byte("node/gaps/")
)

func openStore(ctx context.Context, cfg Storage, log *slog.Logger) (store.Store, error) {
	if cfg.Postgres != "" {
		return pgstore.Open(ctx, cfg.Postgres)
	}
	return pebblestore.Open(cfg.Dir, pebblestore.Options{
		CacheBytes:   int64(cfg.CacheMiB) << 20,
		MinFreeBytes: uint64(cfg.MinFreeMiB) << 20,
		Logger:       log,
	})
}

// identity says whose data a store holds. Its version stands for all the node's records.
type identity struct {
	Version int    `json:"version"`
	ChainID string `json:"chain_id"`
	// NodeID is 0 for a read-only node.
	NodeID    uint32 `json:"node_id"`
	PublicKey []byte `json:"public_key,omitempty"`
}

// readRecord decodes a JSON record into value, and reports whether it exists.
func readRecord(ctx context.Context, kv store.KV, key []byte, value any) (bool, error) {
	data, err := kv.Get(ctx, key)
	if errors.Is(err, store.ErrNotFound) {
		return false, nil
	}
	if err == nil {
		err = json.Unmarshal(data, value)
	}
	if err != nil {
		return false, fmt.Errorf("read %s from the store: %w", key, err)
	}
	return true, nil
}

func writeRecord(ctx context.Context, kv store.KV, key []byte, value any) error {
	data, err := json.Marshal(value)
	if err != nil {
		return err
	}
	return kv.Write(ctx, store.Pair{Key: key, Value: data})
}

// entry returns one envelope of a log, and false if the store lacks it.
func (n *node) entry(ctx context.Context, originator uint32, sequence uint64) (store.Envelope, bool, error) {
	page, err := n.store.Query(ctx, store.Query{Originators: []uint32{originator}, After: store.Cursor{originator: sequence - 1}, Limit: 1})
	if err != nil || len(page.Envelopes) == 0 || page.Envelopes[0].Sequence != sequence {
		return store.Envelope{}, false, err
	}
	return page.Envelopes[0], true, nil
}
