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
	fee uint64
	// calls counts those that use the entry, and turn holds a token while one asks the peers.
	calls int
	turn  chan struct{}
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
	peers := b.cfg.Peers()
	b.mu.Lock()
	price := b.quote(sizes)
	if price == 0 || len(peers) == 0 {
		b.mu.Unlock()
		return func() {}, nil
	}
	available := b.books.available(payer, b.books.unsettled(payer))
	if price > available {
		b.mu.Unlock()
		return func() {}, nil
	}
	r := b.shares.open[payer]
	if r == nil {
		r = &reserved{turn: make(chan struct{}, 1)}
		b.shares.open[payer] = r
	}
	r.calls++
	recent := b.shares.add(payer, spending{own: usage{fee: price}})
	withinShare := recent.own.fee <= (available-min(available, b.plausible(recent.peers.fee)))/uint64(len(peers)+1)
	c := &claim{Biller: b, payer: payer, price: price, entry: r}
	c.hold(withinShare)
	b.mu.Unlock()
	if !withinShare {
		if err := c.agree(ctx, peers); err != nil {
			c.release()
			return nil, err
		}
	}
	return c.release, nil
}

// quote returns the price of envelopes at this moment.
func (b *Biller) quote(sizes []int) (price uint64) {
	if b.books.view == nil {
		return 0
	}
	now := time.Now().UnixNano()
	rates := b.books.view.schedule.At(now)
	var sum usage
	for traffic := b.books.traffic(b.cfg.NodeID).At(now); len(sizes) > 0; traffic, sizes = traffic.Add(), sizes[1:] {
		sum = sum.plus(usage{fee: rates.Base(sizes[0]) + rates.Surcharge(traffic)})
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
