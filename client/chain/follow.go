package chain

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	sdkerrors "github.com/cosmos/cosmos-sdk/types/errors"
)

const (
	// stallBlocks is how many blocks may pass the oldest transaction by before it is
	// offered again. It doubles each time, up to maxStalls times.
	stallBlocks, maxStalls = 3, 3
	// maxReviews is how many blocks are looked into at once, when they come faster than a round trip.
	maxReviews = 8
)

// follow confirms transactions until none is in flight. One account query a
// block tells which sequences are used, however many transactions wait.
func (s *Signer) follow(ctx context.Context) {
	var reviews sync.WaitGroup
	defer reviews.Wait()
	room, earlier := make(chan struct{}, maxReviews), make(chan struct{})
	close(earlier)
	for seen := int64(0); ; {
		s.mu.Lock()
		if s.tracking = len(s.queue) > 0; !s.tracking {
			s.mu.Unlock()
			return
		}
		seen = max(seen, s.queue[0].signed.after)
		s.mu.Unlock()

		height, err := s.client.NextBlock(ctx, seen)
		if err != nil {
			s.close()
			return
		}
		room <- struct{}{}
		far, from, before, done := s.client.route().far, seen+1, earlier, make(chan struct{})
		reviews.Go(func() {
			defer func() { <-room }()
			defer close(done)
			s.review(ctx, from, height, far, before)
		})
		if seen, earlier = height, done; !far {
			<-done
		}
	}
}

func (s *Signer) close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for s.tracking = false; len(s.queue) > 0; {
		s.finish(s.queue[0], outcome{err: ErrClosed})
	}
}

// review acts on new blocks, once the review of those before them has. From afar it asks for
// results at once, beside the account. Nearby that would save nothing, and the index might lag.
func (s *Signer) review(ctx context.Context, from, height int64, far bool, earlier <-chan struct{}) {
	s.mu.Lock()
	began, idle := s.clock, len(s.queue) == 0
	s.mu.Unlock()
	if idle {
		<-earlier
		return
	}
	var peeking sync.WaitGroup
	if far && (from < height || !s.client.blocks.isEmpty(height)) {
		peeking.Go(func() {
			s.peek(ctx, s.sought(func(p *Pending) bool { return p.pinned() && p.signed.after < height }), from, height)
		})
	}
	account, err := s.client.account(ctx, s.address)
	if err == nil && account.height == 0 { // A proxy has dropped the header.
		account, err = s.client.account(AtHeight(ctx, height), s.address)
		account.height = height
	}
	peeking.Wait()
	<-earlier
	if err != nil {
		return // the next block tries again
	}
	s.confirm(ctx, s.sought(func(p *Pending) bool { return p.exposed && p.sequence < account.sequence }), account.height)

	s.mu.Lock()
	defer s.mu.Unlock()
	s.committed = max(s.committed, account.sequence)
	s.expire(account)
	if i := slices.IndexFunc(s.queue, func(p *Pending) bool { return p.state == parked }); i >= 0 && s.queue[i].settled <= began && account.height >= height {
		s.release(s.queue[i], account)
	}
	for i, p := range s.queue {
		if (p.state == parked || p.state == held && i == 0) && p.sequence >= account.sequence && account.height >= p.stallAt {
			p.state, p.stalls = waiting, min(p.stalls+1, maxStalls)
		}
	}
	s.pump()
}

// expire frees the transactions that can no longer be committed: at a height past their timeout
// their sequence is unused. That holds whichever node says so, however far behind it is.
func (s *Signer) expire(account account) {
	freed := false
	for _, p := range s.queue {
		if !p.exposed || p.state == offered || p.sequence < account.sequence || account.height <= p.signed.timeout {
			continue
		}
		// Those behind the oldest expire for its sake.
		if !freed && p.signed.expiries == s.expiries {
			s.noteExpiry(p, p.sequence > account.sequence)
		}
		p.exposed, p.seenBy, p.outdated, p.repriced, p.state, p.stalls, p.attempts = false, nil, true, false, waiting, 0, 0
		freed = true
	}
	if freed {
		s.renumber(account.sequence, account.sequence)
		s.sure, s.notBefore = false, time.Time{}
		s.reload()
	}
}

// noteExpiry changes what may have kept p out of the blocks: its price, and its node.
func (s *Signer) noteExpiry(p *Pending, behindAnother bool) {
	c := s.client
	advice := "the validators may want a higher price: raise gas_price or max_gas_price"
	switch {
	case behindAnother:
		advice = "it waited behind a transaction of this account that another run sent; if that has no timeout height, restart the full node"
	case c.pricing.most.Denom != "" && p.signed.price.Amount.LT(c.pricing.most.Amount):
		s.raised, s.raisedAt = c.pricing.above(p.signed.price), time.Now()
		advice = "it is signed again at " + showPrices(s.price())
	}
	s.expiries, s.expiredAt, s.stretch = s.expiries+1, time.Now(), max(s.stretch-1, 0)
	s.expiry = fmt.Errorf("%w: no block of %s up to %d took transaction %X, at a gas price of %s; %s",
		ErrDropped, c.ChainID(), p.signed.timeout, p.signed.hash, showPrices(p.signed.price), advice)
	c.nodes.log.Load().Warn("a transaction has expired", "account", s.address, "error", s.expiry)
	if p.seenBy != nil {
		c.nodes.shun(p.seenBy)
	}
}

// release ends a parked transaction without waiting for its expiry, and those that were sent
// behind it. It does so if the only node that had them has thrown p out, for a reason that
// every node shares and that a new signature would not mend.
func (s *Signer) release(p *Pending, account account) {
	_, mismatch := wantedSequence(p.failure)
	mendable := mismatch || errors.Is(p.failure, sdkerrors.ErrInsufficientFee) || errors.Is(p.failure, sdkerrors.ErrTxTimeoutHeight)
	rest := slices.Clone(s.queue[slices.Index(s.queue, p):])
	if mendable || p.sequence < account.sequence || slices.ContainsFunc(rest, func(other *Pending) bool {
		return other.state == offered || other.exposed && other.seenBy != p.failedAt
	}) {
		return
	}
	for _, other := range rest[1:] {
		if other.exposed {
			s.finish(other, outcome{err: fmt.Errorf("%w, as it dropped the one before", ErrDropped)})
		}
	}
	s.fail(p, p.failure)
}
