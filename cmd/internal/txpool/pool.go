// Package txpool keeps one account from crowding out the rest. It limits each
// signer's share of the mempool, and fills blocks by price.
//
// CometBFT's mempool holds and gossips the transactions, and offers a proposer only
// the oldest blockful. So a Pool notes each that passes its check. It forgets them
// at every commit, after which CometBFT checks again those that it still has.
package txpool

import (
	"crypto/sha256"
	"math"
	"sync"
	"time"

	sdk "github.com/cosmos/cosmos-sdk/types"
	sdkerrors "github.com/cosmos/cosmos-sdk/types/errors"
	authsigning "github.com/cosmos/cosmos-sdk/x/auth/signing"
)

// shares is into how many the mempool is divided. One signer may fill one.
const shares = 4

// Config describes the mempool and the chain.
type Config struct {
	// MaxTxs and MaxBytes are the size of the mempool.
	MaxTxs   int
	MaxBytes int64
	Decode   sdk.TxDecoder
	// Rates returns the tokens whose fees count, as gas prices of equal worth.
	Rates func(sdk.Context) sdk.DecCoins
}

// Pool is the app's view of the mempool.
type Pool struct {
	config Config

	mu sync.Mutex
	// txs are in the order of their arrival.
	txs   []*entry
	known map[[sha256.Size]byte]bool
	usage map[string]usage
	// waited counts the blocks since each signer with a transaction here had one committed.
	waited map[string]int
}

type usage struct {
	txs   int
	bytes int64
}

type entry struct {
	raw     []byte
	signers []string
	gas     uint64
	// rank rises by one with each percent of the price, so that the rounding of a fee decides nothing.
	rank int
	// expires is the last block time at which it is valid, or zero.
	expires time.Time
}

// New returns an empty pool.
func New(config Config) *Pool {
	return &Pool{config: config, known: map[[sha256.Size]byte]bool{}, usage: map[string]usage{}, waited: map[string]int{}}
}

// Wrap returns an ante handler that also keeps the pool. The SDK undoes what next
// did if the pool then refuses a transaction, so its sequence stays free.
func (p *Pool) Wrap(next sdk.AnteHandler) sdk.AnteHandler {
	return func(ctx sdk.Context, tx sdk.Tx, simulate bool) (sdk.Context, error) {
		after, err := next(ctx, tx, simulate)
		if err != nil || simulate {
			return after, err
		}
		if !ctx.IsCheckTx() {
			p.served(tx)
			return after, nil
		}
		e, err := newEntry(ctx.TxBytes(), tx, p.config.Rates(ctx))
		if err != nil {
			return after, err
		}
		return after, p.admit(e, ctx.IsReCheckTx())
	}
}

func signersOf(tx sdk.Tx) (names []string) {
	if signed, ok := tx.(authsigning.SigVerifiableTx); ok {
		signers, _ := signed.GetSigners() // It has passed the ante handler, which asked the same.
		for _, signer := range signers {
			names = append(names, string(signer))
		}
	}
	return names
}

func newEntry(raw []byte, tx sdk.Tx, rates sdk.DecCoins) (*entry, error) {
	paid, ok := tx.(sdk.FeeTx)
	e := &entry{raw: raw, signers: signersOf(tx), rank: math.MinInt}
	if !ok || len(e.signers) == 0 {
		return nil, sdkerrors.ErrTxDecode.Wrap("a transaction needs a signer and a fee")
	}
	e.gas = paid.GetGas()
	if timed, ok := tx.(sdk.TxWithTimeoutTimeStamp); ok && timed.GetTimeoutTimeStamp().Unix() != 0 {
		e.expires = timed.GetTimeoutTimeStamp()
	}
	for _, coin := range paid.GetFee() {
		amount, _ := coin.Amount.BigInt().Float64()
		if rate, _ := rates.AmountOf(coin.Denom).Float64(); rate > 0 && amount > 0 {
			e.rank = max(e.rank, int(math.Round(100*math.Log(amount/rate/float64(max(e.gas, 1))))))
		}
	}
	return e, nil
}

func (p *Pool) admit(e *entry, again bool) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	maxTxs, maxBytes := max(p.config.MaxTxs/shares, 1), p.config.MaxBytes/shares
	for _, signer := range e.signers {
		if used := p.usage[signer]; !again && used.txs > 0 && (used.txs >= maxTxs || used.bytes+int64(len(e.raw)) > maxBytes) {
			return sdkerrors.ErrMempoolIsFull.Wrapf("%s has %d transactions and %d bytes waiting, and one account may have %d and %d",
				sdk.AccAddress(signer), used.txs, used.bytes, maxTxs, maxBytes)
		}
	}
	for _, signer := range e.signers {
		used := p.usage[signer]
		p.usage[signer] = usage{used.txs + 1, used.bytes + int64(len(e.raw))}
	}
	p.txs, p.known[sha256.Sum256(e.raw)] = append(p.txs, e), true
	return nil
}

// served notes that a block has a transaction.
func (p *Pool) served(tx sdk.Tx) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, signer := range signersOf(tx) {
		p.waited[signer] = -1
	}
}

// Committed empties the pool. Call it once a block is committed.
func (p *Pool) Committed() {
	p.mu.Lock()
	defer p.mu.Unlock()
	waited := make(map[string]int, len(p.usage))
	for signer := range p.usage {
		waited[signer] = p.waited[signer] + 1
	}
	p.txs, p.waited = nil, waited
	clear(p.known)
	clear(p.usage)
}
