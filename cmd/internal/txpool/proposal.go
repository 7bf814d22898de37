package txpool

import (
	"bytes"
	"cmp"
	"container/heap"
	"crypto/sha256"
	"math"
	"slices"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	cmttypes "github.com/cometbft/cometbft/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
)

// patience is how many blocks a signer waits before it goes first at its price.
// Otherwise small transactions, which go first, could keep a large one out for good.
const patience = 10

// PrepareProposal chooses a block's transactions: the highest prices, and at one
// price those whose signers would take least of the block. They run in the order in which they came.
func (p *Pool) PrepareProposal(ctx sdk.Context, req *abci.RequestPrepareProposal) (*abci.ResponsePrepareProposal, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	txs, err := p.candidates(ctx, req.Txs)
	if err != nil {
		return nil, err
	}
	maxGas := uint64(math.MaxUint64)
	if block := ctx.ConsensusParams().Block; block != nil && block.MaxGas > 0 {
		maxGas = uint64(block.MaxGas)
	}
	txs = favourWaiting(unexpired(txs, req.Time), p.waited, req.Height, maxGas, req.MaxTxBytes)
	return &abci.ResponsePrepareProposal{Txs: fill(txs, p.waited, maxGas, req.MaxTxBytes)}, nil
}

// lanes keep a price from being absolute: the least fee for all of a block's gas would shut
// out every free transaction. In every so many blocks, the signers who have waited so many
// share a part of the block, whatever they pay. The first lane that is due applies.
var lanes = []struct {
	every, parts int64
	waited       int
}{{every: 15, parts: 1, waited: 50}, {every: 2, parts: 4, waited: 3}}

// favourWaiting returns txs with the highest rank for those that get a lane at this height.
func favourWaiting(txs []*entry, waited map[string]int, height int64, maxGas uint64, maxBytes int64) []*entry {
	for _, lane := range lanes {
		if height%lane.every != 0 {
			continue
		}
		var waiting []*entry
		for _, e := range txs {
			if waited[e.signers[0]] >= lane.waited {
				level := *e
				level.rank = 0
				waiting = append(waiting, &level)
			}
		}
		chosen := fill(waiting, waited, maxGas/uint64(lane.parts), maxBytes/lane.parts)
		if len(chosen) == 0 {
			continue
		}
		txs = slices.Clone(txs)
		for i, e := range txs {
			if len(chosen) > 0 && bytes.Equal(chosen[0], e.raw) {
				first := *e
				first.rank = math.MaxInt
				txs[i], chosen = &first, chosen[1:]
			}
		}
		break
	}
	return txs
}

// unexpired leaves out transactions that are too late for the block, and their signers'
// later ones. Each would fail before paying, and so hold its place for nothing.
func unexpired(txs []*entry, at time.Time) (valid []*entry) {
	stopped := map[string]bool{}
	for _, e := range txs {
		late := !e.expires.IsZero() && e.expires.Before(at)
		if !late && !slices.ContainsFunc(e.signers, func(signer string) bool { return stopped[signer] }) {
			valid = append(valid, e)
			continue
		}
		for _, signer := range e.signers {
			stopped[signer] = true
		}
	}
	return valid
}

// candidates returns the pool's transactions, after any older ones that CometBFT
// offers and has not checked since the last commit, as with `recheck = false`.
func (p *Pool) candidates(ctx sdk.Context, offered [][]byte) (txs []*entry, _ error) {
	for _, raw := range offered {
		if p.known[sha256.Sum256(raw)] {
			continue
		}
		tx, err := p.config.Decode(raw)
		if err != nil {
			return nil, err
		}
		e, err := newEntry(raw, tx, p.config.Rates(ctx))
		if err != nil {
			return nil, err
		}
		txs = append(txs, e)
	}
	return append(txs, p.txs...), nil
}

// candidate is a transaction that may go in a block once those before it of each of its signers have.
type candidate struct {
	*entry
	arrival int
	size    int64
	// load is the part of a block that its signers take with this and their earlier transactions.
	load     float64
	overdue  bool
	waitsFor int
	next     []*candidate
	chosen   bool
}

func fill(txs []*entry, waited map[string]int, maxGas uint64, maxBytes int64) (block [][]byte) {
	var (
		all   = make([]candidate, len(txs))
		last  = map[string]*candidate{}
		ready queue
	)
	for i, e := range txs {
		c := &all[i]
		*c = candidate{entry: e, arrival: i, size: cmttypes.ComputeProtoSizeForTxs([]cmttypes.Tx{e.raw})}
		for _, signer := range e.signers {
			if before := last[signer]; before != nil {
				before.next = append(before.next, c)
				c.waitsFor++
				c.load = max(c.load, before.load)
			}
			last[signer] = c
		}
		c.load += max(float64(e.gas)/float64(maxGas), float64(c.size)/float64(maxBytes))
		if c.waitsFor == 0 {
			c.overdue = waited[e.signers[0]] >= patience
			heap.Push(&ready, c)
		}
	}
	for len(ready) > 0 {
		c := heap.Pop(&ready).(*candidate)
		if c.gas > maxGas || c.size > maxBytes {
			continue
		}
		c.chosen, maxGas, maxBytes = true, maxGas-c.gas, maxBytes-c.size
		for _, next := range c.next {
			if next.waitsFor--; next.waitsFor == 0 {
				heap.Push(&ready, next)
			}
		}
	}
	for i := range all {
		if all[i].chosen {
			block = append(block, all[i].raw)
		}
	}
	return block
}

// queue is a heap with the best candidate on top.
type queue []*candidate

func (q queue) Len() int      { return len(q) }
func (q queue) Swap(i, j int) { q[i], q[j] = q[j], q[i] }
func (q *queue) Push(c any)   { *q = append(*q, c.(*candidate)) }

func (q *queue) Pop() any {
	last := (*q)[len(*q)-1]
	*q = (*q)[:len(*q)-1]
	return last
}

func (q queue) Less(i, j int) bool {
	a, b := q[i], q[j]
	switch {
	case a.rank != b.rank:
		return a.rank > b.rank
	case a.overdue != b.overdue:
		return a.overdue
	case a.overdue:
		return a.arrival < b.arrival
	}
	return cmp.Or(cmp.Compare(a.load, b.load), cmp.Compare(a.arrival, b.arrival)) < 0
}
