package billing

import (
	"context"
	"time"

	"github.com/ethereum/go-ethereum/common"

	"github.com/missive-zone/missive/pkg/fee"
)

const (
	// shareWindow is twice the time within which all nodes know of a fee.
	shareWindow = 10 * time.Second
	// The largest publish, whose price is the most that a peer's word can set aside.
	maxIntendedEnvelopes = 1000
	maxIntendedBytes     = 24 << 20
)

// shares knows the spending that the logs may not show on every node yet.
type shares struct {
	// recent holds the last two windows, the present one first.
	recent [2]map[common.Address]spending
	began  time.Time
	// open holds the payers with a publish in progress.
	open map[common.Address]*reserved
}

// spending is what this node has admitted, and what peers have said that they mean to.
type spending struct{ own, peers usage }

// reserved is what this node has admitted for a payer, and may not have stamped.
type reserved struct {
	// fee is what peers are told of, and wanted includes the claims that give way.
	fee, wanted uint64
	// calls counts the claims, and yielding those that give way.
	calls, yielding int
	// next is the round that has not begun, or nil. The last one began at asked.
	next  *round
	asked time.Time
}

// add returns the payer's spending of at least one whole window.
func (s *shares) add(payer common.Address, more spending) spending {
	if age := time.Since(s.began); age >= shareWindow {
		s.recent, s.began = [2]map[common.Address]spending{{}, s.recent[0]}, time.Now()
		if age >= 2*shareWindow {
			s.recent[1] = nil
		}
	}
	present := s.recent[0][payer].plus(more)
	s.recent[0][payer] = present
	return present.plus(s.recent[1][payer])
}

func (s spending) plus(other spending) spending {
	return spending{s.own.plus(other.own), s.peers.plus(other.peers)}
}

// Reserve keeps a payer from spending the same funds on several nodes at once.
// Call it before Stamp with the sizes of the client envelopes, and release after.
//
// Each of N nodes may spend one Nth of what a payer has left without asking. Beyond
// that it tells its peers and counts what they have spent. Stamp does the refusing.
func (b *Biller) Reserve(ctx context.Context, payer [20]byte, sizes []int) (release func(), err error) {
	price := b.quote(sizes, func(rates fee.Rates, size int, before fee.Traffic) uint64 {
		return rates.Base(size) + rates.Surcharge(before)
	})
	unshare, err := b.reserve(ctx, payer, price)
	return func() { b.locked(unshare) }, err
}

// ReserveOrdered is Reserve for commits and identity updates, and does the refusing
// too. The chain debits those at once, and knows of no unsettled fee.
func (b *Biller) ReserveOrdered(ctx context.Context, payer [20]byte, sizes []int) (release func(), err error) {
	price := b.quote(sizes, func(rates fee.Rates, size int, _ fee.Traffic) uint64 { return rates.Ordered(size) })
	unshare, err := b.reserve(ctx, payer, price)
	if err != nil || price == 0 {
		return func() {}, err
	}
	if err := b.setAside(payer, price); err != nil {
		// The funds may be set aside for a payload that is debited by now, or there may be a new deposit.
		if err = b.awaitRefresh(ctx); err == nil {
			err = b.setAside(payer, price)
		}
		if err != nil {
			b.locked(unshare)
			b.metrics.refused.Inc()
			return nil, err
		}
	}
	// The books show the debit, if there was one, after a refresh that begins from now on.
	debited := func() {
		if b.books.ordering[payer] -= price; b.books.ordering[payer] == 0 {
			delete(b.books.ordering, payer)
		}
		unshare()
	}
	return func() { b.locked(func() { b.afterRefresh = append(b.afterRefresh, debited) }) }, nil
}

func (b *Biller) locked(do func()) {
	b.mu.Lock()
	defer b.mu.Unlock()
	do()
}

func (b *Biller) setAside(payer common.Address, price uint64) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	err := b.books.cover(payer, b.books.unsettled(payer), price)
	if err == nil {
		b.books.ordering[payer] += price
	}
	return err
}

// reserve returns a release that must be called with mu held.
func (b *Biller) reserve(ctx context.Context, payer common.Address, price uint64) (release func(), err error) {
	peers := b.cfg.Peers()
	b.mu.Lock()
	if price == 0 || len(peers) == 0 {
		b.mu.Unlock()
		return func() {}, nil
	}
	available := b.books.available(payer, b.books.unsettled(payer))
	r := b.shares.open[payer]
	if r == nil {
		r = new(reserved)
		b.shares.open[payer] = r
	}
	r.calls, r.wanted = r.calls+1, r.wanted+price
	// A price that cannot be paid is no spending, unless a deposit comes meanwhile.
	recent := b.shares.add(payer, spending{own: usage{fee: min(price, available)}})
	withinShare := recent.own.fee <= (available-min(available, b.plausible(recent.peers.fee)))/uint64(len(peers)+1)
	c := &claim{Biller: b, payer: payer, price: price, entry: r}
	c.hold(withinShare)
	b.mu.Unlock()
	if !withinShare {
		if err := c.agree(ctx, peers); err != nil {
			b.locked(c.release)
			return nil, err
		}
	}
	return c.release, nil
}

// quote returns the price of envelopes at this moment.
func (b *Biller) quote(sizes []int, price func(rates fee.Rates, size int, before fee.Traffic) uint64) uint64 {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.books.view == nil {
		return 0
	}
	now := time.Now().UnixNano()
	rates := b.books.view.schedule.At(now)
	var sum usage
	for traffic := b.books.traffic(b.cfg.NodeID).At(now); len(sizes) > 0; traffic, sizes = traffic.Add(), sizes[1:] {
		sum = sum.plus(usage{fee: price(rates, sizes[0], traffic)})
	}
	return sum.fee
}

// plausible cuts what peers claim down to the price of the largest publish.
func (b *Biller) plausible(claimed uint64) uint64 {
	rates := b.books.view.schedule.At(time.Now().UnixNano())
	each := rates.Base(maxIntendedBytes/maxIntendedEnvelopes) + fee.MaxCongestion*rates.Congestion
	if claimed/maxIntendedEnvelopes < each {
		return claimed
	}
	return each * maxIntendedEnvelopes
}
