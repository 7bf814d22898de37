package txpool

import (
	"math"
	"slices"

	sdk "github.com/cosmos/cosmos-sdk/types"
)

// payers knows which fees are sure to be paid. The mempool's check runs no message, so it cannot
// see an earlier transaction empty the account. The later one would fail unpaid, and keep its place.
type payers map[string]payer

type payer struct {
	// exposed is set once a transaction may move the account's tokens, or end its grants.
	exposed bool
	// doubtful is set once one that it signed may fail unpaid, and so leave a gap in its sequence.
	doubtful bool
	// sure is the fee of its first transaction, if nothing can stop that. gas is what it has paid for since.
	sure, gas float64
}

func (p payers) isSure(e *entry) bool {
	return !p[e.payer].exposed && !slices.ContainsFunc(e.signers, func(signer string) bool { return p[signer].doubtful })
}

// rank returns that of a transaction that comes after all so far. One whose fee is in doubt
// ranks no higher than if the payer's sure fee had to cover it too, so a false fee gains nothing.
func (p payers) rank(e *entry) int {
	switch from := p[e.payer]; {
	case p.isSure(e):
		return e.rank
	case slices.Contains(e.signers, e.payer):
		return min(e.rank, rankOf(from.sure, from.gas+float64(e.gas)))
	default:
		return math.MinInt
	}
}

func (p payers) add(e *entry, spends []sdk.AccAddress) {
	sure := p.isSure(e)
	for _, signer := range e.signers {
		account := p[signer]
		if signer == e.payer {
			account.gas += float64(e.gas)
			if sure {
				account.sure = e.worth
			}
		}
		account.exposed, account.doubtful = true, account.doubtful || !sure
		p[signer] = account
	}
	for _, address := range spends {
		account := p[string(address)]
		account.exposed = true
		p[string(address)] = account
	}
}
