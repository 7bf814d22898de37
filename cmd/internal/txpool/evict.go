package txpool

import (
	"cmp"
	"crypto/sha256"
	"slices"
	"time"

	sdkerrors "github.com/cosmos/cosmos-sdk/types/errors"
)

// reserves is into how many the mempool is divided, of which one is kept for transactions that
// take another's place. CometBFT asks the app nothing once it is full, and drops one only after a block.
const reserves = 10

// A transaction that ends within fleetingTime or fleetingBlocks may be gone before a proposer has seen it.
const fleetingTime, fleetingBlocks = time.Minute, 10

func (e *entry) endsSoonAfter(height int64, now time.Time) bool {
	return e.lastHeight < uint64(height)+fleetingBlocks || !e.expires.IsZero() && e.expires.Before(now.Add(fleetingTime))
}

// makeRoom evicts what a new transaction needs gone, or refuses it and evicts nothing.
func (p *Pool) makeRoom(e *entry) error {
	maxTxs, maxBytes := p.config.MaxTxs-p.config.MaxTxs/reserves, p.config.MaxBytes-p.config.MaxBytes/reserves
	txs, bytes := len(p.txs)+1, p.bytes+int64(len(e.raw))
	if len(p.txs) == 0 || txs <= maxTxs && bytes <= maxBytes {
		return nil
	}
	if e.fleeting {
		return sdkerrors.ErrMempoolIsFull.Wrapf("a transaction that expires within %s or %d blocks takes the place of no other", fleetingTime, fleetingBlocks)
	}
	// gone counts each signer's victims, which are its last transactions.
	var victims []*entry
	for gone := map[string]int{}; len(victims) < len(p.txs) && (txs > maxTxs || bytes > maxBytes); {
		victim := p.weakest(e, gone)
		if victim == nil {
			return sdkerrors.ErrMempoolIsFull.Wrapf("it has %d transactions and %d bytes, and only a higher gas price takes the place of one", len(p.txs), p.bytes)
		}
		for _, signer := range victim.signers {
			gone[signer]++
		}
		victims, txs, bytes = append(victims, victim), txs-1, bytes-int64(len(victim.raw))
	}
	for _, victim := range victims {
		for _, signer := range victim.signers {
			used := p.usage[signer]
			p.usage[signer], p.barred[signer] = usage{used.txs[:len(used.txs)-1], used.bytes - int64(len(victim.raw))}, true
		}
		p.txs = slices.DeleteFunc(p.txs, func(e *entry) bool { return e == victim })
		p.bytes, p.evicted[sha256.Sum256(victim.raw)] = p.bytes-int64(len(victim.raw)), true
	}
	return nil
}

// weakest returns the transaction that should make way for e, or nil: the cheapest that no other
// follows, and at one price that of the signer with the most. Of equals it is the newest.
func (p *Pool) weakest(e *entry, gone map[string]int) (victim *entry) {
	left := func(signer string) []*entry { return p.usage[signer].txs[:len(p.usage[signer].txs)-gone[signer]] }
	rank, held := e.rank, len(left(e.signers[0]))+1
	for _, other := range slices.Backward(p.txs) {
		if other.rank > rank {
			continue
		}
		followed := slices.ContainsFunc(other.signers, func(signer string) bool {
			txs := left(signer)
			return len(txs) == 0 || txs[len(txs)-1] != other || slices.Contains(e.signers, signer)
		})
		if theirs := len(left(other.signers[0])); !followed && cmp.Or(cmp.Compare(other.rank, rank), cmp.Compare(held, theirs)) < 0 {
			victim, rank, held = other, other.rank, theirs
		}
	}
	return victim
}
