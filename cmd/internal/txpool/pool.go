// Package txpool keeps one account from crowding out the rest. It limits each
// signer's share of the mempool, makes room in it for a higher price, and fills blocks by price.
//
// CometBFT's mempool holds and gossips the transactions, and offers a proposer only
// the oldest blockful. So a Pool notes each that passes its check. It forgets them
// at every commit, after which CometBFT checks again those that it still has.
package txpool

import (
	"cmp"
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
	// GrantExpiry returns when the grant that pays an unchecked transaction's fee ends, or nil.
	GrantExpiry func(sdk.Context, sdk.Tx) *time.Time
	// Spends returns the accounts, beside their signers, whose tokens messages may move.
	Spends func(sdk.Context, []sdk.Msg) []sdk.AccAddress
}

// Pool is the app's view of the mempool.
type Pool struct {
	config Config

	mu sync.Mutex
	// txs are in the order of their arrival.
	txs   []*entry
	known map[[sha256.Size]byte]bool
	usage map[string]usage
	// bytes is the size of txs.
	bytes  int64
	payers payers
	// evicted has the transactions that made way since the last commit, and leaving those of the
	// block before, which fail their next check. barred has the signers of the first.
	evicted, leaving map[[sha256.Size]byte]bool
	barred           map[string]bool
	// waited counts the blocks since each signer with a transaction here had one committed.
	waited map[string]int
}

type usage struct {
	txs   []*entry
	bytes int64
}

type entry struct {
	raw     []byte
	signers []string
	gas     uint64
	// payer is the account that the fee comes from, and worth is that fee at the pool's rates.
	payer string
	worth float64
	// rank rises by one with each percent of the price, so that the rounding of a fee decides nothing.
	rank int
	// expires is the last block time at which it is valid, or zero.
	expires time.Time
	// lastHeight is that of the last block that may have it.
	lastHeight uint64
	// fleeting is set if it may expire before the next block, and so never pay.
	fleeting bool
}

// New returns an empty pool.
func New(config Config) *Pool {
	return &Pool{
		config: config, known: map[[sha256.Size]byte]bool{}, usage: map[string]usage{}, payers: payers{},
		evicted: map[[sha256.Size]byte]bool{}, barred: map[string]bool{}, waited: map[string]int{},
	}
}

// Wrap returns an ante handler that also keeps the pool. The SDK undoes what next
// did if the pool then refuses a transaction, so its sequence stays free.
func (p *Pool) Wrap(next sdk.AnteHandler) sdk.AnteHandler {
	return func(ctx sdk.Context, tx sdk.Tx, simulate bool) (sdk.Context, error) {
		var expires *time.Time
		if ctx.IsCheckTx() && !simulate {
			expires = p.config.GrantExpiry(ctx, tx) // before the fee uses the grant up
		}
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
		if expires != nil && (e.expires.IsZero() || expires.Before(e.expires)) {
			e.expires = *expires
		}
		if e.lastHeight <= uint64(ctx.BlockHeight()) {
			return after, sdkerrors.ErrTxTimeoutHeight.Wrapf("the next block is %d, and its timeout height is %d", ctx.BlockHeight()+1, e.lastHeight)
		}
		e.fleeting = e.endsSoonAfter(ctx.BlockHeight(), ctx.BlockTime())
		return after, p.admit(e, p.config.Spends(ctx, tx.GetMsgs()), ctx.IsReCheckTx())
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
	e := &entry{raw: raw, signers: signersOf(tx), lastHeight: math.MaxUint64}
	if !ok || len(e.signers) == 0 {
		return nil, sdkerrors.ErrTxDecode.Wrap("a transaction needs a signer and a fee")
	}
	e.gas, e.payer = paid.GetGas(), cmp.Or(string(paid.FeeGranter()), string(paid.FeePayer()))
	if timed, ok := tx.(sdk.TxWithTimeoutTimeStamp); ok && timed.GetTimeoutTimeStamp().Unix() != 0 {
		e.expires = timed.GetTimeoutTimeStamp()
	}
	if timed, ok := tx.(sdk.TxWithTimeoutHeight); ok && timed.GetTimeoutHeight() != 0 {
		e.lastHeight = timed.GetTimeoutHeight()
	}
	for _, coin := range paid.GetFee() {
		amount, _ := coin.Amount.BigInt().Float64()
		if rate, _ := rates.AmountOf(coin.Denom).Float64(); rate > 0 && amount > 0 {
			e.worth = max(e.worth, amount/rate)
		}
	}
	e.rank = rankOf(e.worth, float64(e.gas))
	return e, nil
}

func rankOf(worth, gas float64) int {
	if worth == 0 {
		return math.MinInt
	}
	return int(math.Round(100 * math.Log(worth/max(gas, 1))))
}

func (p *Pool) admit(e *entry, spends []sdk.AccAddress, again bool) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	hash := sha256.Sum256(e.raw)
	if again && p.leaving[hash] {
		return sdkerrors.ErrMempoolIsFull.Wrap("it has made way for another transaction")
	}
	e.rank = p.payers.rank(e)
	if !again {
		if err := p.checkShare(e); err != nil {
			return err
		}
		if err := p.makeRoom(e); err != nil {
			return err
		}
	}
	for _, signer := range e.signers {
		used := p.usage[signer]
		p.usage[signer] = usage{append(used.txs, e), used.bytes + int64(len(e.raw))}
	}
	p.payers.add(e, spends)
	p.txs, p.bytes, p.known[hash] = append(p.txs, e), p.bytes+int64(len(e.raw)), true
	return nil
}

func (p *Pool) checkShare(e *entry) error {
	maxTxs, maxBytes := max(p.config.MaxTxs/shares, 1), p.config.MaxBytes/shares
	for _, signer := range e.signers {
		// The sequence that it is checked against still counts what was evicted.
		if p.barred[signer] {
			return sdkerrors.ErrMempoolIsFull.Wrapf("a transaction of %s has just made way for another", sdk.AccAddress(signer))
		}
		if used := p.usage[signer]; len(used.txs) > 0 && (len(used.txs) >= maxTxs || used.bytes+int64(len(e.raw)) > maxBytes) {
			return sdkerrors.ErrMempoolIsFull.Wrapf("%s has %d transactions and %d bytes waiting, and one account may have %d and %d",
				sdk.AccAddress(signer), len(used.txs), used.bytes, maxTxs, maxBytes)
		}
	}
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
	p.txs, p.bytes, p.waited = nil, 0, waited
	p.evicted, p.leaving = map[[sha256.Size]byte]bool{}, p.evicted
	clear(p.barred)
	clear(p.payers)
	clear(p.known)
	clear(p.usage)
}
