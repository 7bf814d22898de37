// Package recent keeps the results of a chain node's last transactions in memory.
package recent

import (
	"context"
	"crypto/sha256"
	"sync"

	abci "github.com/cometbft/cometbft/abci/types"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/internal/results"
)

const (
	// keptBytes bounds the results, and so an answer. A signer asks for its own within a block or two.
	keptBytes = 16 << 20
	// entryBytes is what one takes beside its encoding.
	entryBytes = 256
)

type hash = [sha256.Size]byte

// Results forgets the oldest first. The zero value is empty.
type Results struct {
	mu     sync.RWMutex
	byHash map[hash]*results.Result
	order  []*results.Result
	bytes  int
}

// Add takes a block that has been committed.
func (r *Results) Add(block *abci.RequestFinalizeBlock, outcome *abci.ResponseFinalizeBlock) error {
	for i, result := range outcome.TxResults {
		encoded, err := result.Marshal()
		if err != nil {
			return err
		}
		r.add(sha256.Sum256(block.Txs[i]), block.Height, encoded)
	}
	return nil
}

func (r *Results) add(name hash, height int64, encoded []byte) {
	r.mu.Lock()
	defer r.mu.Unlock()
	// A proposer may repeat a transaction, which then fails.
	if r.byHash[name] != nil {
		return
	}
	if r.byHash == nil {
		r.byHash = map[hash]*results.Result{}
	}
	r.byHash[name] = &results.Result{Hash: name[:], Height: height, Result: encoded}
	r.order, r.bytes = append(r.order, r.byHash[name]), r.bytes+len(encoded)+entryBytes
	for r.bytes > keptBytes {
		oldest := r.order[0]
		delete(r.byHash, hash(oldest.Hash))
		r.order[0], r.order, r.bytes = nil, r.order[1:], r.bytes-len(oldest.Result)-entryBytes
	}
}

// Recent implements results.QueryServer.
func (r *Results) Recent(_ context.Context, req *results.QueryRecentRequest) (*results.QueryRecentResponse, error) {
	if len(req.Hashes) > results.MaxHashes {
		return nil, status.Errorf(codes.InvalidArgument, "the request names %d transactions, and the limit is %d", len(req.Hashes), results.MaxHashes)
	}
	r.mu.RLock()
	defer r.mu.RUnlock()
	res, answered := &results.QueryRecentResponse{}, map[hash]bool{}
	for i, name := range req.Hashes {
		if len(name) != sha256.Size {
			return nil, status.Errorf(codes.InvalidArgument, "hash %d has %d bytes, not %d", i, len(name), sha256.Size)
		}
		if result := r.byHash[hash(name)]; result != nil && !answered[hash(name)] {
			res.Results, answered[hash(name)] = append(res.Results, result), true
		}
	}
	return res, nil
}
