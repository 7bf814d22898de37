// Package transferindex is a chain node's own record of x/credit's and x/token's
// transfers. It lies in the application's database, outside the state, so a
// block and its records reach the disk together. It always holds one unbroken
// run of blocks, and its queries say which.
package transferindex

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"sync"
	"time"

	"cosmossdk.io/log"
	storetypes "cosmossdk.io/store/types"
	abci "github.com/cometbft/cometbft/abci/types"
	dbm "github.com/cosmos/cosmos-db"

	"github.com/missive-zone/missive/pkg/transfers"
)

// minSweep is how many old records a block may remove, beyond as many as it adds.
const minSweep = 200

// Config says whether a node keeps records, and for how long. A Retention of zero is for ever.
type Config struct {
	Enable    bool
	Retention time.Duration
}

// Index records blocks from one goroutine, and answers queries from any.
type Index struct {
	db      dbm.DB
	log     log.Logger
	chainID string
	config  Config

	// mu keeps records from being removed under a query.
	mu sync.RWMutex
	// Every record of the blocks from first to last is there. Earlier ones count for nothing, and wait to be swept.
	first, last int64
	// swept is where the records that remain begin.
	swept position
	// nextSweep is the block time before which none of them expires.
	nextSweep time.Time
}

// Open returns the index in a node's database.
func Open(db dbm.DB, logger log.Logger, chainID string, config Config) (*Index, error) {
	if config.Retention < 0 {
		return nil, fmt.Errorf("transfers.retention is %s, and cannot be negative", config.Retention)
	}
	x := &Index{db: db, log: logger, chainID: chainID, config: config, first: 1}
	span, err := db.Get([]byte(spanKey))
	if len(span) == 16 {
		x.first, x.last = int64(binary.BigEndian.Uint64(span)), int64(binary.BigEndian.Uint64(span[8:]))
	}
	return x, err
}

// Begin notes a chain's genesis. A restart from an export skips heights, which have no
// blocks and so are no gap: a cursor from the end of the exported chain goes on.
func (x *Index) Begin(genesis *abci.RequestInitChain) {
	var state struct {
		Queue struct {
			ExportedAt struct {
				Height int64 `json:"revision_height,string"`
			} `json:"exported_at"`
		} `json:"queue"`
	}
	if genesis.InitialHeight <= 1 || json.Unmarshal(genesis.AppStateBytes, &state) != nil {
		return
	}
	x.mu.Lock()
	defer x.mu.Unlock()
	if exported := state.Queue.ExportedAt.Height; exported > 0 && exported < genesis.InitialHeight && x.last == 0 {
		x.first, x.last = exported+1, genesis.InitialHeight-1
	}
}

// Add records a block that is about to be committed. It fails only if the database does.
func (x *Index) Add(block *abci.RequestFinalizeBlock, results *abci.ResponseFinalizeBlock) error {
	var records []transfers.Record
	whole := x.config.Enable
	if whole {
		var err error
		if records, err = recordsOf(block, results); err != nil {
			x.log.Error("the transfer index begins again after this block", "height", block.Height, "err", err)
			records, whole = nil, false
		}
	}

	x.mu.Lock()
	defer x.mu.Unlock()
	batch := x.db.NewBatch()
	defer batch.Close()
	if block.Height <= x.last {
		if err := x.rewind(batch, block.Height); err != nil {
			return err
		}
	}
	switch {
	case !whole:
		x.first, x.nextSweep = block.Height+1, time.Time{}
	case block.Height > x.last+1 || block.Height < x.first:
		x.first, x.nextSweep = block.Height, time.Time{}
	}
	x.last = block.Height
	if err := x.sweep(batch, block.Time, minSweep+len(records)); err != nil {
		return err
	}
	for i := range records {
		value, err := records[i].Marshal()
		if err != nil {
			return err
		}
		record, byID, byAccount := keysOf(&records[i], position{block.Height, uint32(i)})
		if err := errors.Join(batch.Set(record, value), batch.Set(byID, []byte{}), batch.Set(byAccount, []byte{})); err != nil {
			return err
		}
	}
	span := binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(nil, uint64(x.first)), uint64(x.last))
	if err := batch.Set([]byte(spanKey), span); err != nil {
		return err
	}
	return batch.Write()
}

// rewind removes the records from a height on, which a node that was rolled back runs again.
func (x *Index) rewind(batch dbm.Batch, height int64) error {
	x.swept = position{}
	return x.walk(position{height: height}, func(at position, record *transfers.Record) (bool, error) {
		return true, remove(batch, record, at)
	})
}

// sweep removes up to limit records of earlier blocks that have expired or count for nothing.
func (x *Index) sweep(batch dbm.Batch, now time.Time, limit int) error {
	if now.Before(x.nextSweep) {
		return nil
	}
	const never = 100 * 365 * 24 * time.Hour
	retention := x.config.Retention
	if retention == 0 {
		retention = never
	}
	x.nextSweep = now.Add(retention)
	return x.walk(x.swept, func(at position, record *transfers.Record) (bool, error) {
		expires := record.Time.Add(retention)
		switch {
		case at.height >= x.last:
			return false, nil
		case at.height >= x.first && now.Before(expires):
			x.nextSweep = expires
			return false, nil
		case limit == 0:
			x.nextSweep = time.Time{}
			return false, nil
		}
		x.first, x.swept, limit = max(x.first, at.height+1), at, limit-1
		return true, remove(batch, record, at)
	})
}

func remove(batch dbm.Batch, record *transfers.Record, at position) error {
	key, byID, byAccount := keysOf(record, at)
	return errors.Join(batch.Delete(key), batch.Delete(byID), batch.Delete(byAccount))
}

// walk visits the records from a position on, for as long as visit returns true.
func (x *Index) walk(from position, visit func(position, *transfers.Record) (bool, error)) error {
	it, err := x.db.Iterator(from.after([]byte(recordPrefix)), storetypes.PrefixEndBytes([]byte(recordPrefix)))
	if err != nil {
		return err
	}
	defer it.Close()
	for ; it.Valid(); it.Next() {
		var record transfers.Record
		if err := record.Unmarshal(it.Value()); err != nil {
			return err
		}
		if more, err := visit(positionOf(it.Key()), &record); !more || err != nil {
			return err
		}
	}
	return it.Error()
}
