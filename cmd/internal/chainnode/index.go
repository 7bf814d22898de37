package chainnode

import (
	"errors"
	"math"

	cmtdb "github.com/cometbft/cometbft-db"
	"github.com/syndtr/goleveldb/leveldb"
	"github.com/syndtr/goleveldb/leveldb/filter"
	"github.com/syndtr/goleveldb/leveldb/opt"
)

// indexDB is CometBFT's index of transactions, to which a full block adds some hundred thousand keys.
type indexDB struct{ *cmtdb.GoLevelDB }

// openIndex makes room for those. With LevelDB's default of 4 MiB, each large
// block becomes tables of its own, which are then merged again and again.
func openIndex(name, dir string) (cmtdb.DB, error) {
	db, err := cmtdb.NewGoLevelDBWithOpts(name, dir, &opt.Options{
		WriteBuffer: 24 << 20, CompactionTableSize: 8 << 20, CompactionTotalSize: 40 << 20, Filter: filter.NewBloomFilter(10),
	})
	if err != nil {
		return nil, err
	}
	return indexDB{db}, nil
}

// NewBatch returns one that doubles as it grows. LevelDB's grows by 3,000 keys at a time, and copies all the rest.
func (d indexDB) NewBatch() cmtdb.Batch {
	return &indexBatch{d.DB(), leveldb.MakeBatchWithConfig(&leveldb.BatchConfig{GrowLimit: math.MaxInt})}
}

var (
	errBatchEnded = errors.New("the batch has been written or closed")
	errNoKey      = errors.New("the key is empty")
	errNoValue    = errors.New("the value is nil")
)

type indexBatch struct {
	db *leveldb.DB
	// changes is nil once it has ended.
	changes *leveldb.Batch
}

func (b *indexBatch) Set(key, value []byte) error {
	if value == nil {
		return errNoValue
	}
	if err := b.check(key); err != nil {
		return err
	}
	b.changes.Put(key, value)
	return nil
}

func (b *indexBatch) Delete(key []byte) error {
	if err := b.check(key); err != nil {
		return err
	}
	b.changes.Delete(key)
	return nil
}

func (b *indexBatch) check(key []byte) error {
	switch {
	case len(key) == 0:
		return errNoKey
	case b.changes == nil:
		return errBatchEnded
	}
	return nil
}

func (b *indexBatch) Write() error     { return b.write(false) }
func (b *indexBatch) WriteSync() error { return b.write(true) }

func (b *indexBatch) write(sync bool) error {
	if b.changes == nil {
		return errBatchEnded
	}
	if err := b.db.Write(b.changes, &opt.WriteOptions{Sync: sync}); err != nil {
		return err
	}
	return b.Close()
}

func (b *indexBatch) Close() error {
	b.changes = nil
	return nil
}
