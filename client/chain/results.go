package chain

import (
	"bytes"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/internal/results"
)

const (
	// indexPatience is how long the index may lag its block before the blocks themselves are read.
	indexPatience = 500 * time.Millisecond
	// fewLookups is the most transactions that are looked up one by one, where a block's results would do.
	fewLookups = 8
	// maxLookups is how many are looked up at once.
	maxLookups = 32
	// bulkGas is enough for some tens of messages, each with its events.
	bulkGas = 5_000_000
	// recallPause is how long a node that cannot recall results is not asked again.
	recallPause = time.Minute
	// recentBlocks is how many of the last blocks' results are read.
	recentBlocks = 4
)

// sought is a signature whose result is wanted.
type sought struct {
	*signed
	of *Pending
}

func (s *Signer) sought(match func(*Pending) bool) (all []sought) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, p := range s.queue {
		if match(p) {
			all = append(all, sought{p.signed, p})
		}
	}
	return all
}

func (s *Signer) found(tx sought, o outcome) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.finish(tx.of, o)
}

func unfinished(txs []sought) []sought {
	return slices.DeleteFunc(txs, func(tx sought) bool {
		select {
		case <-tx.of.done:
			return true
		default:
			return false
		}
	})
}

// byBlock reports whether the index is a costly way to the results of txs. It sends each transaction back, and all in JSON.
func (s *Signer) byBlock(txs []sought) bool {
	return len(txs) > fewLookups || len(txs) > 0 && s.noIndex.Load() || slices.ContainsFunc(txs, func(tx sought) bool { return len(tx.raw) > bulkBytes || tx.of.gas > bulkGas })
}

// peek takes, in one round trip, the results of those of txs that the given blocks hold.
func (s *Signer) peek(ctx context.Context, txs []sought, from, to int64) {
	if !s.byBlock(txs) {
		_ = s.lookUp(ctx, txs) // confirm follows
		return
	}
	if s.recall(ctx, txs) {
		return
	}
	var reads sync.WaitGroup
	for height := max(from, to-recentBlocks+1); height <= to; height++ {
		reads.Go(func() { s.readResults(ctx, txs, height) })
	}
	reads.Wait()
}

// confirm finds the results of transactions whose sequences were used by the given height.
func (s *Signer) confirm(ctx context.Context, used []sought, height int64) {
	if s.byBlock(used) && s.recall(ctx, used) {
		used = unfinished(used)
	}
	for at := height; at > height-recentBlocks && s.byBlock(used) && at > used[0].after; at-- {
		s.readResults(ctx, used, at)
		used = unfinished(used)
	}
	deadline := time.Now().Add(indexPatience)
	for wait := 2 * time.Millisecond; len(used) > 0; wait = min(2*wait, 50*time.Millisecond) {
		err := s.lookUp(ctx, used)
		if used = unfinished(used); len(used) == 0 || err != nil || time.Now().After(deadline) || pause(ctx, wait) != nil {
			break
		}
	}
	if len(used) == 0 {
		return
	}
	wanted, first, last := map[string]bool{}, height+1, int64(0)
	for _, tx := range used {
		wanted[string(tx.hash)], first, last = true, min(first, tx.after+1), max(last, tx.timeout)
	}
	found, err := s.client.search(ctx, wanted, first, min(last, height))
	for _, tx := range used {
		// After any other failure it stays in flight, and the next block tries again.
		switch o := found[string(tx.hash)]; {
		case o != nil:
			s.found(tx, *o)
		case err == nil:
			s.found(tx, outcome{err: ErrReplaced})
		case errors.Is(err, ErrPruned):
			// As on a chain restarted from an export. Waiting would hold up every later transaction.
			s.found(tx, outcome{err: fmt.Errorf("the result of transaction %X is unknown: %w", tx.hash, err)})
		}
	}
}

// usedSequence reports that a transaction got past the ante handler. One that failed there can still be committed.
func usedSequence(o *outcome) bool {
	_, signed := o.result.Attribute(sdk.EventTypeTx, sdk.AttributeKeyAccountSequence)
	return o.err == nil || signed
}

// lookUp takes the results that the index has, if they are final.
func (s *Signer) lookUp(ctx context.Context, txs []sought) error {
	var lookups errgroup.Group
	lookups.SetLimit(maxLookups)
	for _, tx := range txs {
		lookups.Go(func() error {
			o, err := s.client.indexed(ctx, tx.hash)
			if o != nil && usedSequence(o) {
				s.found(tx, *o)
			}
			s.noIndex.Store(errors.Is(err, errNoIndex))
			return err
		})
	}
	return lookups.Wait()
}

// recall takes the results that the node has in memory, and reports whether it keeps any there. One of version 1 does not.
func (s *Signer) recall(ctx context.Context, txs []sought) bool {
	if at := s.recallRefused.Load(); at != nil && time.Since(*at) < recallPause {
		return false
	}
	for some := range slices.Chunk(txs, results.MaxHashes) {
		request, byHash := &results.QueryRecentRequest{}, make(map[string]sought, len(some))
		for _, tx := range some {
			request.Hashes, byHash[string(tx.hash)] = append(request.Hashes, tx.hash), tx
		}
		answer, err := results.NewQueryClient(s.client).Recent(ctx, request)
		if err != nil {
			if ctx.Err() == nil && status.Code(err) != codes.Unavailable {
				s.recallRefused.Store(new(time.Now()))
			}
			return false
		}
		for _, known := range answer.Results {
			var res abci.ExecTxResult
			if tx, ours := byHash[string(known.Hash)]; ours && res.Unmarshal(known.Result) == nil {
				if o := newOutcome(tx.hash, known.Height, &res); usedSequence(o) {
					s.found(tx, *o)
				}
			}
		}
	}
	return true
}

// readResults takes the results that a block has, if it can read them.
func (s *Signer) readResults(ctx context.Context, txs []sought, height int64) {
	block, err := s.client.rpc.BlockResults(ctx, &height)
	if err != nil {
		return
	}
	bySequence := make(map[string]sought, len(txs))
	for _, tx := range txs {
		bySequence[fmt.Sprintf("%s/%d", s.address, tx.sequence)] = tx
	}
	for _, res := range block.TxsResults {
		sequence, signature := signatureOf(res)
		if tx, ours := bySequence[sequence]; ours && len(signature) > 0 && bytes.HasSuffix(tx.raw, signature) {
			s.found(tx, *newOutcome(tx.hash, height, res))
		}
	}
}

// signatureOf goes by the events of the ante handler, which a result holds only if
// the signature was good. That signature ends the transaction, and covers the rest.
func signatureOf(res *abci.ExecTxResult) (accountAndSequence string, signature []byte) {
	events := Result{Events: res.GetEvents()}
	accountAndSequence, _ = events.Attribute(sdk.EventTypeTx, sdk.AttributeKeyAccountSequence)
	text, _ := events.Attribute(sdk.EventTypeTx, sdk.AttributeKeySignature)
	signature, err := base64.StdEncoding.DecodeString(text)
	if err != nil {
		return "", nil
	}
	return accountAndSequence, signature
}
