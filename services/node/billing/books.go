package billing

import (
	"math"
	"slices"

	sdkmath "cosmossdk.io/math"
	"github.com/ethereum/go-ethereum/common"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/pkg/fee"
	payertypes "github.com/missive-zone/missive/x/payer/types"
)

// view is the chain's state at one height, and the logs beyond it. A view and
// all that it points to never change.
type view struct {
	params   payertypes.Params
	schedule fee.Schedule
	revision uint64
	cursors  map[uint32]payertypes.Cursor
	tallies  map[uint32]*backlog
	// reportPayers is 0 on a chain of version 1.
	reportPayers int
	// absence is empty unless this node has missed a report.
	absence payertypes.Presence
}

// cursor returns how far an originator's log is settled.
func (v *view) cursor(originator uint32) payertypes.Cursor {
	cursor := v.cursors[originator]
	cursor.Originator = originator
	return cursor
}

// end returns how far an originator's log is counted.
func (v *view) end(originator uint32) uint64 {
	if t := v.tallies[originator]; t != nil {
		return t.last
	}
	return v.cursors[originator].Sequence
}

// funds is an account, with its amounts ready for comparing.
type funds struct {
	payertypes.Account
	held, spendable uint64
}

// capped stops below the top at which sums of usage stop.
func capped(units sdkmath.Int) uint64 {
	if units.IsInt64() {
		return units.Uint64()
	}
	return math.MaxInt64
}

// stamp is a fee that this node has stamped and that no tally holds yet.
type stamp struct {
	sequence uint64
	payer    common.Address
	fee      uint64
	// traffic includes the envelope.
	traffic fee.Traffic
}

// books says what each payer has and owes.
type books struct {
	// view is nil until the first refresh.
	view     *view
	accounts map[common.Address]funds
	// stamps are in order of sequence, and stamped holds their sums.
	stamps  []stamp
	stamped map[common.Address]usage
	// ordering holds the fees that the chain is about to debit, or has since the view.
	ordering map[common.Address]uint64
}

func newBooks() books {
	return books{accounts: map[common.Address]funds{}, stamped: map[common.Address]usage{}, ordering: map[common.Address]uint64{}}
}

func (b *books) ready() error {
	if b.view == nil {
		return status.Error(codes.Unavailable, "the node has not read payers' balances from the chain yet")
	}
	return nil
}

// advance moves to a later view in one step, so that a settled fee leaves the
// tally at the moment at which it leaves the balance.
func (b *books) advance(self uint32, next *view, changed []payertypes.Account) {
	if b.view != nil && next.revision < b.view.revision {
		clear(b.accounts)
	}
	b.view = next
	for _, account := range changed {
		b.accounts[common.HexToAddress(account.Payer)] = funds{account, capped(account.Held()), capped(account.Spendable())}
	}
	if own := next.tallies[self]; own != nil {
		b.forget(0, b.stampsBefore(own.last+1))
	}
}

// stampsBefore counts the stamps below a sequence id.
func (b *books) stampsBefore(sequence uint64) int {
	n := len(b.stamps)
	for n > 0 && b.stamps[n-1].sequence >= sequence {
		n--
	}
	return n
}

func (b *books) record(s stamp) {
	b.stamps = append(b.stamps, s)
	b.stamped[s.payer] = b.stamped[s.payer].plus(usage{s.fee, 1})
}

// forget drops stamps[from:to].
func (b *books) forget(from, to int) {
	for _, s := range b.stamps[from:to] {
		if sum := b.stamped[s.payer]; sum.envelopes > 1 {
			b.stamped[s.payer] = usage{sum.fee - min(sum.fee, s.fee), sum.envelopes - 1}
		} else {
			delete(b.stamped, s.payer)
		}
	}
	b.stamps = slices.Delete(b.stamps, from, to)
}

// traffic returns the traffic at the end of this node's own log.
func (b *books) traffic(self uint32) fee.Traffic {
	if n := len(b.stamps); n > 0 {
		return b.stamps[n-1].traffic
	}
	if own := b.view.tallies[self]; own != nil {
		return own.traffic
	}
	return b.view.cursor(self).Traffic.Meter()
}

// logged returns what a payer owes for the envelopes of all logs, as of the last refresh.
func (b *books) logged(payer common.Address) (sum usage) {
	for _, t := range b.view.tallies {
		sum = sum.plus(t.owed[payer])
	}
	return sum
}

// unsettled adds to logged what this node has stamped since.
func (b *books) unsettled(payer common.Address) usage {
	return b.logged(payer).plus(b.stamped[payer])
}

// available returns what a payer has left once it has paid what it owes.
func (b *books) available(payer common.Address, owed usage) uint64 {
	spendable := b.spendable(payer)
	return spendable - min(spendable, owed.fee)
}

func (b *books) spendable(payer common.Address) uint64 {
	spendable := b.accounts[payer].spendable
	return spendable - min(spendable, b.ordering[payer])
}

// ownEnd returns the sequence id up to which this node has stamped fees.
func (b *books) ownEnd(self uint32) uint64 {
	if n := len(b.stamps); n > 0 {
		return b.stamps[n-1].sequence
	}
	return b.view.end(self)
}
