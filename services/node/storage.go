package node

import (
	"context"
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
	keyRecovered = []byte("node/recovered")
	keyLost      = []byte("node/lost")
)

func openStore(ctx context.Context, cfg Storage, log *slog.Logger) (store.Indexed, error) {
	if cfg.Postgres != "" {
		return pgstore.Open(ctx, cfg.Postgres)
	}
	return pebblestore.Open(cfg.Dir, pebblestore.Options{
		CacheBytes:   int64(cfg.CacheMiB) << 20,
		MinFreeBytes: uint64(cfg.MinFreeMiB) << 20,
		Logger:       log,
	})
}
