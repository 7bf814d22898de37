package chain

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	sdkerrors "github.com/cosmos/cosmos-sdk/types/errors"
)

const (
	// offerPatience is how long a new transaction is offered to a node that is busy or away.
	offerPatience = 5 * time.Second
	// Separate requests may overtake each other, so each gets a start on the next, unless it is
	// answered sooner. A near node answers within nearLead. A large one gets longer by its size.
	nearLead, farLead = 20 * time.Millisecond, 4 * time.Millisecond
	leadPerByte       = 100 * time.Nanosecond
)

// pipeline is the state of a signer's offers. A mempool takes sequences only in order, yet no
// offer waits for the answer to the one before. When one fails or is overtaken, those behind it
// are refused too. The signer then lets all be answered, mends the cause, and goes on from there.
type pipeline struct {
	// clock counts offers and answers.
	clock uint64
	// sure is set while the mempool is known to agree about the sequence. Until then one is offered at a time.
	sure bool
	// pauses counts the simulations for which nothing is offered.
	pauses    int
	notBefore time.Time
	alarm     *time.Timer
	// last is the latest offer. The next waits for its answer until lastLead, unless both go by lastSocket.
	last       *Pending
	lastLead   time.Time
	lastSocket *socket
}

func (s *Signer) has(in state) bool {
	return slices.ContainsFunc(s.queue, func(p *Pending) bool { return p.state == in })
}

// pump offers what may be offered now. Every change calls it, with s.mu held.
func (s *Signer) pump() {
	if s.has(answered) {
		if s.has(offered) {
			return
		}
		s.mend()
	}
	for _, p := range slices.Clone(s.queue) {
		if p.abandoned && !p.pinned() {
			s.fail(p, fmt.Errorf("%w, and nobody waits for it", ErrDropped))
		}
	}
	if s.reading != nil || s.pauses > 0 || s.wait(s.notBefore) {
		return
	}
	for _, p := range slices.Clone(s.queue) {
		if p.state == waiting && !s.offer(p) || p.state == parked || p.state == offered && !s.sure {
			return
		}
	}
}

// wait reports whether a time is still ahead, and if so has pump run then.
func (s *Signer) wait(until time.Time) bool {
	left := time.Until(until)
	if left <= 0 {
		return false
	}
	if s.alarm != nil {
		s.alarm.Stop()
	}
	s.alarm = time.AfterFunc(left, func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.pump()
	})
	return true
}

// offer sends p, and reports whether the next may be looked at.
func (s *Signer) offer(p *Pending) bool {
	r := s.client.route()
	if !r.far {
		r.socket = nil // It would save nothing, and the node logs each call.
	}
	ordered := r.socket != nil && r.socket == s.lastSocket
	if !ordered && s.last != nil && !s.last.finished && s.last.state == offered && s.wait(s.lastLead) {
		return false
	}
	if !p.exposed {
		if err := s.resign(p); err != nil {
			s.fail(p, err)
			return true
		}
	}
	answer := s.client.startOffer(r, p.signed.raw)
	started := s.client.spawn(func(ctx context.Context) {
		known, err := answer(ctx)
		if ctx.Err() != nil {
			return
		}
		s.mu.Lock()
		defer s.mu.Unlock()
		if !p.finished {
			s.heard(p, r.rpc, known, err)
		}
		s.pump()
	})
	lead := nearLead
	if r.far {
		lead = farLead
	}
	s.clock++
	p.state, p.sent = offered, s.clock
	s.last, s.lastSocket, s.lastLead = p, r.socket, time.Now().Add(lead+time.Duration(len(p.signed.raw))*leadPerByte)
	return started
}

// heard takes the answer to an offer. known says that the node had the transaction already.
func (s *Signer) heard(p *Pending, node *endpoint, known bool, err error) {
	s.clock++
	p.settled, p.failure, p.failedAt = s.clock, err, node
	wanted, mismatch := wantedSequence(err)
	switch {
	case err == nil:
		if p.wasAccepted && !known {
			s.offerAgain(p.sequence, p.sent) // The mempool had lost it, and so those behind it.
		}
		p.expose(node)
		s.sure = true
	case mismatch && wanted > p.sequence && p.exposed:
		// The sequence may have been used by this very transaction. The blocks will tell.
		s.next = max(s.next, wanted)
	default:
		if isAway(err) && !errors.As(err, &unsent{}) {
			p.expose(node)
		}
		p.state = answered
		return
	}
	p.state, p.attempts, p.failingSince = held, 0, time.Time{}
	p.stallAt = s.height() + stallBlocks<<p.stalls
	p.accept()
}

// offerAgain marks the transactions from a sequence on that the mempool took before a moment.
func (s *Signer) offerAgain(from, before uint64) {
	for _, p := range s.queue {
		if p.sequence >= from && p.state == held && p.settled < before {
			p.state = waiting
		}
	}
}

// mend deals with the failed offers. A wrong sequence behind another failure is only its consequence.
func (s *Signer) mend() {
	failed := slices.DeleteFunc(slices.Clone(s.queue), func(p *Pending) bool { return p.state != answered })
	for i, p := range failed {
		err := p.failure
		wanted, mismatch := wantedSequence(err)
		if p.state = waiting; i == 0 {
			if p.attempts++; p.attempts > 1 {
				s.notBefore = time.Now().Add(min(5*time.Millisecond<<min(p.attempts, 8), time.Second))
			}
		}
		switch behind := mismatch && wanted < s.committed; {
		case isAway(err), errors.Is(err, errMempoolBusy), behind:
			s.sure = s.sure && !errors.Is(err, errMempoolBusy) // A full mempool is not sent the whole queue each time.
			if p.failingSince.IsZero() {
				p.failingSince = time.Now()
			}
			if p.wasAccepted || time.Since(p.failingSince) < offerPatience {
				continue
			}
			if behind {
				// Or else the chain itself has gone back.
				err = fmt.Errorf("%w: the node at %s lacks this account's last transactions", ErrStale, p.failedAt.name)
				s.committed = 0
			}
			if p.exposed && !isAway(err) {
				err = unreachable(p.failedAt, err) // so that the caller knows that it may have arrived
			}
			s.fail(p, err)
		case mismatch && i == 0:
			s.realign(p, wanted)
		case mismatch:
		case p.exposed:
			s.park(p)
		case errors.Is(err, sdkerrors.ErrTxTimeoutHeight) && p.attempts < maxResigns:
			// The height was out of date, or the link is so slow that it arrived too late.
			if i == 0 && s.height()+spareBlocks > p.signed.timeout {
				s.stretch = min(s.stretch+1, maxStretch)
			}
			p.outdated = true
			s.reload()
		case staleAccount(err) && !p.repriced:
			p.repriced = true
			s.reload()
		default:
			s.loaded = s.loaded && !staleAccount(err)
			s.fail(p, err)
		}
	}
}

// realign deals with a mempool that wants another sequence than p's.
func (s *Signer) realign(p *Pending, wanted uint64) {
	switch {
	case wanted > p.sequence && p.attempts > maxResigns:
		s.fail(p, p.failure)
	case wanted > p.sequence:
		s.sure = false
		s.renumber(0, wanted)
	case slices.ContainsFunc(s.queue, func(other *Pending) bool { return other.sequence >= wanted && other.sequence < p.sequence }):
		s.offerAgain(wanted, p.sent) // Either p overtook them, or the node lacks them.
	case p.exposed:
		s.park(p)
	default:
		s.renumber(wanted, wanted)
	}
}

func (s *Signer) park(p *Pending) {
	p.state, p.stallAt = parked, s.height()+stallBlocks<<p.stalls
}

// staleAccount reports a refusal that a changed account number, gas price or fee token would explain.
func staleAccount(err error) bool {
	return errors.Is(err, sdkerrors.ErrUnauthorized) || errors.Is(err, sdkerrors.ErrInsufficientFee) || errors.Is(err, sdkerrors.ErrInsufficientFunds)
}
