package janitor

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"strconv"

	cmtdb "github.com/cometbft/cometbft-db"
	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/crypto/tmhash"
)

// sweepIndex removes the entries of heights below base. The index is in the order of
// events, so all of it is read, with a fresh iterator for each step.
func sweepIndex(ctx context.Context, index cmtdb.DB, base int64) error {
	for start, more := []byte(nil), true; more && ctx.Err() == nil; {
		it, err := index.Iterator(start, nil)
		if err != nil {
			return err
		}
		var old [][]byte
		for read := 0; it.Valid() && read < step; read++ {
			if height := heightOf(it.Key(), it.Value()); height > 0 && height < base {
				old = append(old, bytes.Clone(it.Key()))
			}
			it.Next()
		}
		if more = it.Valid(); more {
			start = bytes.Clone(it.Key())
		}
		if err := errors.Join(it.Error(), it.Close(), remove(index, old)); err != nil {
			return err
		}
	}
	return nil
}

// heightOf returns the height that an entry of the index is about, or 0.
func heightOf(key, value []byte) int64 {
	// A block's event has the height as its value.
	if height, size := binary.Varint(value); size == len(value) && bytes.HasPrefix(key, []byte("block_events")) {
		return height
	}
	// A transaction's event is TYPE.KEY/VALUE/HEIGHT/POSITION, with the transaction's hash.
	if parts := bytes.Split(key, []byte("/")); len(value) == tmhash.Size && len(parts) >= 4 {
		if height, err := strconv.ParseInt(string(parts[len(parts)-2]), 10, 64); err == nil {
			return height
		}
	}
	// The hash leads to the result.
	var result abci.TxResult
	if len(key) == tmhash.Size && result.Unmarshal(value) == nil {
		return result.Height
	}
	return 0
}
