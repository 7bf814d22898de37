package chain

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	cmtbytes "github.com/cometbft/cometbft/libs/bytes"
	sdkerrors "github.com/cosmos/cosmos-sdk/types/errors"
)

// state is how far a transaction is on its way into the mempool.
type state int

const (
	waiting  state = iota // to be offered
	offered               // and not yet answered
	held                  // by the mempool, as far as is known
	answered              // with a failure, which is dealt with once no offer is outstanding
	parked                // refused while exposed: the blocks decide what becomes of it
)

// Pending is a transaction on its way into a block.
type Pending struct {
	// Hash identifies the transaction as it was signed when Broadcast or Submit returned.
	// One that is signed again gets another, which its Result has.
	Hash cmtbytes.HexBytes

	signer         *Signer
	body           []byte
	gas            uint64
	accepted, done chan struct{}
	outcome        outcome

	// The rest is guarded by signer.mu.
	sequence uint64
	signed   *signed
	outdated bool // its signature is not to be offered
	state    state
	// exposed is set while the signature may be in a mempool. The transaction then keeps it, and
	// its sequence, until the chain shows that it was committed or never can be. That is what
	// makes it run at most once. seenBy is the node that has it, or nil if several may.
	exposed bool
	seenBy  *endpoint
	// failure is the last offer's, and failedAt the node that was asked.
	failure  error
	failedAt *endpoint
	// sent and settled are the pipeline's clock at the last offer and at its answer.
	sent, settled uint64
	// stallAt is the height at which it is offered again, and stalls how often it has been.
	stallAt int64
	stalls  int

	attempts     int
	failingSince time.Time
	// repriced is set once a refusal has made the signer read its account and price again.
	repriced                         bool
	wasAccepted, abandoned, finished bool
}

// Done returns a channel that closes once Wait would not block.
func (p *Pending) Done() <-chan struct{} { return p.done }

// Accepted waits until a mempool has taken the transaction. Its errors are those of Broadcast.
func (p *Pending) Accepted(ctx context.Context) error {
	select {
	case <-p.accepted:
	case <-p.done:
	case <-ctx.Done():
	}
	p.signer.mu.Lock()
	defer p.signer.mu.Unlock()
	switch {
	case p.wasAccepted:
		return nil
	case p.finished:
		return p.outcome.err
	}
	return also(ctx.Err(), p.awayCause())
}

// awayCause returns why the last offer had no answer, if it had none.
func (p *Pending) awayCause() error {
	if isAway(p.failure) {
		return p.failure
	}
	return nil
}

// Wait returns the transaction's result. If it was committed and failed, both
// the result and a *TxError are returned. Wait outlasts a restart of the node or a
// move to another, to which the transaction is offered again, and its own expiry.
func (p *Pending) Wait(ctx context.Context) (*Result, error) {
	select {
	case <-p.done:
	case <-ctx.Done():
	}
	p.signer.mu.Lock()
	defer p.signer.mu.Unlock()
	if !p.finished {
		return nil, fmt.Errorf("transaction %X is not committed yet: %w", p.signed.hash, also(ctx.Err(), p.awayCause()))
	}
	return p.outcome.result, p.outcome.err
}

// Abandon says that nobody needs the transaction any more. It may still be
// committed, but is not signed again: it ends with ErrDropped once it has expired.
func (p *Pending) Abandon() {
	p.signer.mu.Lock()
	defer p.signer.mu.Unlock()
	if !p.finished {
		p.abandoned = true
		p.signer.pump()
	}
}

// accept records that a mempool or a block has had the transaction.
func (p *Pending) accept() {
	if !p.wasAccepted {
		p.wasAccepted = true
		close(p.accepted)
	}
}

// expose records that the signature may have reached a node.
func (p *Pending) expose(node *endpoint) {
	if p.exposed && p.seenBy != node {
		node = nil
	}
	p.exposed, p.seenBy = true, node
}

// pinned reports whether the transaction must keep its signature for now.
func (p *Pending) pinned() bool { return p.exposed || p.state == offered }

// finish ends a transaction. The caller holds s.mu.
func (s *Signer) finish(p *Pending, o outcome) {
	if p.finished {
		return
	}
	s.queue = slices.DeleteFunc(s.queue, func(other *Pending) bool { return other == p })
	if errors.Is(o.err, sdkerrors.ErrOutOfGas) {
		s.client.schedule.Store(nil) // Governance may have changed it.
	}
	if o.result != nil {
		p.accept()
		s.spent = s.spent.Add(feeAt(p.signed.price, p.gas)...)
		s.committed, s.expiry = max(s.committed, p.signed.sequence+1), nil
	}
	p.finished, p.outcome = true, o
	close(p.done)
	<-s.slots
}

// fail ends a transaction that leaves its sequence unused, and moves up those behind it.
func (s *Signer) fail(p *Pending, err error) {
	if p.wasAccepted && !errors.Is(err, ErrDropped) {
		err = fmt.Errorf("%w: %w", ErrDropped, err)
	}
	s.finish(p, outcome{err: err})
	s.renumber(p.sequence, p.sequence)
}

// renumber gives the transactions with a sequence from low on consecutive ones from first on,
// as far as they are free to move.
func (s *Signer) renumber(low, first uint64) {
	taken := map[uint64]bool{}
	for _, p := range s.queue {
		if p.pinned() {
			taken[p.sequence] = true
		}
	}
	next := first
	for _, p := range s.queue {
		switch {
		case p.sequence < low:
		case p.pinned():
			next = max(next, p.sequence+1)
		default:
			for taken[next] {
				next++
			}
			p.sequence = next
			next++
		}
	}
	s.next = next
	slices.SortStableFunc(s.queue, func(a, b *Pending) int { return cmp.Compare(a.sequence, b.sequence) })
}
