package follower

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/services/node/store"
	"github.com/missive-zone/missive/services/node/store/pebblestore"
	"github.com/missive-zone/missive/services/node/store/pgstore"
)

// Storage chooses and sizes a follower's store.
type Storage struct {
	Dir        string `toml:"dir" path:"true" comment:"The folder of the embedded store."`
	Postgres   string `toml:"postgres" comment:"A PostgreSQL URL, to use in place of the embedded store. Servers behind one URL share it."`
	CacheMiB   int    `toml:"cache_mib" comment:"The embedded store's memory for caching and write buffers."`
	MinFreeMiB int    `toml:"min_free_mib" comment:"The embedded store stops writing while its disk has less room than this."`
}

// DefaultStorage has the sizes, and names no store.
var DefaultStorage = Storage{CacheMiB: 160, MinFreeMiB: 256}

// Validate checks the sizes.
func (s Storage) Validate() error {
	// The least lets the largest envelope be cached.
	const least, most = 8, 1 << 24
	switch {
	case s.CacheMiB < least || s.CacheMiB > most:
		return fmt.Errorf("storage.cache_mib must be from %d to %d, not %d", least, most, s.CacheMiB)
	case s.MinFreeMiB < 0:
		return errors.New("storage.min_free_mib must not be negative")
	}
	return nil
}

// Open opens the store.
func (s Storage) Open(ctx context.Context, log *slog.Logger) (store.Indexed, error) {
	if s.Postgres != "" {
		return pgstore.Open(ctx, s.Postgres)
	}
	return pebblestore.Open(s.Dir, pebblestore.Options{
		CacheBytes:   int64(s.CacheMiB) << 20,
		MinFreeBytes: uint64(s.MinFreeMiB) << 20,
		Logger:       log,
	})
}

// OpenSnapshot returns the store as it stands, even while it is in use.
func (s Storage) OpenSnapshot(ctx context.Context) (store.Snapshot, error) {
	if s.Postgres != "" {
		return pgstore.OpenSnapshot(ctx, s.Postgres)
	}
	return pebblestore.OpenSnapshot(ctx, s.Dir)
}

// Writable returns why a store would refuse a write, as far as it knows beforehand.
func Writable(s store.Store) error {
	if disk, local := s.(interface{ Writable() error }); local {
		return disk.Writable()
	}
	return nil
}

// FullNode is a Chain through a full node.
type FullNode struct {
	*chain.Client
	// MaxBlockAge, unless it is 0, is how old the latest block may be.
	MaxBlockAge time.Duration
}

// LatestBlock returns the height and the time of the chain's last block.
func (f FullNode) LatestBlock(ctx context.Context) (int64, time.Time, error) {
	report, err := f.RPC().Status(ctx)
	switch {
	case err != nil:
		// Ping words the failure for a person, and without the URL's password.
		return 0, time.Time{}, cmp.Or(f.Ping(ctx), errors.New("the full node did not give its status"))
	case report.NodeInfo.Network != f.ChainID():
		return 0, time.Time{}, fmt.Errorf("%w: the full node serves %s, not %s", chain.ErrWrongChain, report.NodeInfo.Network, f.ChainID())
	case report.SyncInfo.CatchingUp:
		return 0, time.Time{}, errors.New("the full node is still catching up")
	}
	return report.SyncInfo.LatestBlockHeight, report.SyncInfo.LatestBlockTime, nil
}

// CheckCurrent implements Chain.
func (f FullNode) CheckCurrent(ctx context.Context) error {
	_, at, err := f.LatestBlock(ctx)
	if age := time.Since(at); err == nil && f.MaxBlockAge > 0 && age > f.MaxBlockAge {
		return fmt.Errorf("the full node's latest block is %s old by this machine's clock", age.Round(time.Second))
	}
	return err
}
