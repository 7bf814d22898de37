package chain

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	cmtbytes "github.com/cometbft/cometbft/libs/bytes"
	sdkerrors "github.com/cosmos/cosmos-sdk/types/errors"
)

const (
	// stallBlocks is how many blocks may pass the oldest transaction by before it is offered again.
	stallBlocks = 3
	// indexPatience is how long the index may lag its block before the blocks themselves are read.
	indexPatience = 500 * time.Millisecond
)

// Pending is a transaction that a mempool has accepted.
type Pending struct {
	// Hash identifies the transaction.
	Hash cmtbytes.HexBytes

	raw      []byte
	sequence uint64
	after    int64 // no block up to this height holds it
	done     chan struct{}
	outcome  outcome
}

// Done returns a channel that closes once Wait would not block.
func (p *Pending) Done() <-chan struct{} { return p.done }

// Wait returns the transaction's result. If it was committed and failed, both
// the result and a *TxError are returned. Wait outlasts a restart of the node,
// to which the transaction is offered again.
func (p *Pending) Wait(ctx context.Context) (*Result, error) {
	select {
	case <-p.done:
	case <-ctx.Done():
		select {
		case <-p.done:
		default:
			return nil, fmt.Errorf("transaction %s is not committed yet: %w", p.Hash, ctx.Err())
		}
	}
	return p.outcome.result, p.outcome.err
}

// knownHeight returns a committed height, without a request once the block feed runs.
func (c *Client) knownHeight(ctx context.Context) (int64, error) {
	if height, _ := c.Blocks(); height > 0 {
		return height, nil
	}
	return c.Height(ctx)
}

// staleAccount reports a refusal that a changed account number, gas price or fee token would explain.
func staleAccount(err error) bool {
	return errors.Is(err, sdkerrors.ErrUnauthorized) || errors.Is(err, sdkerrors.ErrInsufficientFee) || errors.Is(err, sdkerrors.ErrInsufficientFunds)
}

func (s *Signer) track(p *Pending) {
	s.mu.Lock()
	s.pending = append(s.pending, p)
	start := !s.tracking
	s.tracking = true
	s.mu.Unlock()
	if start && !s.client.spawn(s.follow) {
		s.abandon()
	}
}

// inFlight returns the unconfirmed transactions. With stop set, finding none ends the tracking.
func (s *Signer) inFlight(stop bool) []*Pending {
	s.mu.Lock()
	defer s.mu.Unlock()
	if stop && len(s.pending) == 0 {
		s.tracking = false
	}
	return slices.Clone(s.pending)
}

func (s *Signer) finish(p *Pending, o outcome) {
	s.mu.Lock()
	defer s.mu.Unlock()
	i := slices.Index(s.pending, p)
	if i < 0 {
		return
	}
	s.pending = slices.Delete(s.pending, i, i+1)
	if errors.Is(o.err, sdkerrors.ErrOutOfGas) {
		s.client.schedule.Store(nil) // Governance may have changed it.
	}
	p.outcome = o
	close(p.done)
	<-s.slots
}

func (s *Signer) abandon() {
	for pending := s.inFlight(true); len(pending) > 0; pending = s.inFlight(true) {
		for _, p := range pending {
			s.finish(p, outcome{err: ErrClosed})
		}
	}
}

// follow confirms transactions until none is in flight. One account query a
// block tells which sequences are used, however many transactions wait.
func (s *Signer) follow(ctx context.Context) {
	var seen, progressed int64
	for {
		pending := s.inFlight(true)
		if len(pending) == 0 {
			return
		}
		var err error
		if seen, err = s.client.NextBlock(ctx, max(seen, pending[0].after)); err != nil {
			s.abandon()
			return
		}
		account, err := s.client.account(ctx, s.address)
		if err != nil {
			continue // the next block tries again
		}
		used := slices.DeleteFunc(s.inFlight(false), func(p *Pending) bool { return p.sequence >= account.sequence })
		if len(used) > 0 {
			progressed = seen
			s.confirm(ctx, used, max(account.height, seen))
		} else if seen >= max(progressed, pending[0].after)+stallBlocks {
			progressed = seen
			s.revive(ctx, account.sequence)
		}
	}
}

// confirm finds the results of transactions whose sequences were used by the given height.
func (s *Signer) confirm(ctx context.Context, used []*Pending, height int64) {
	used = s.confirmBulk(ctx, used, height)
	deadline := time.Now().Add(indexPatience)
	for wait := 2 * time.Millisecond; len(used) > 0; {
		o, err := s.client.indexed(ctx, used[0].Hash)
		if o != nil {
			s.finish(used[0], *o)
			used = used[1:]
			continue
		}
		if err != nil || time.Now().After(deadline) || pause(ctx, wait) != nil {
			break
		}
		wait = min(2*wait, 50*time.Millisecond)
	}
	if len(used) == 0 {
		return
	}
	wanted := map[string]bool{}
	for _, p := range used {
		wanted[string(p.Hash)] = true
	}
	found, err := s.client.search(ctx, wanted, used[0].after+1, height)
	for _, p := range used {
		// After any other failure it stays in flight, and the next block tries again.
		switch o := found[string(p.Hash)]; {
		case o != nil:
			s.finish(p, *o)
		case err == nil:
			s.finish(p, outcome{err: ErrReplaced})
		case errors.Is(err, ErrPruned):
			// As on a chain restarted from an export. Waiting would hold up every later transaction.
			s.finish(p, outcome{err: fmt.Errorf("the result of transaction %s is unknown: %w", p.Hash, err)})
		}
	}
}

// revive offers the stalled transactions again, in case the mempool lost them.
func (s *Signer) revive(ctx context.Context, committed uint64) {
	if acquire(ctx, s.turn) != nil {
		return
	}
	defer s.end()
	if next, err := s.restore(ctx, committed); err == nil {
		s.next = next
	}
}

// restore offers again what is in flight from the given sequence on, and returns
// the first sequence that is then free. The caller holds the turn.
func (s *Signer) restore(ctx context.Context, from uint64) (uint64, error) {
	next := from
	for _, p := range s.inFlight(false) {
		if p.sequence < from {
			continue
		}
		err := s.client.offer(ctx, p.raw)
		wanted, mismatch := wantedSequence(err)
		var refusal *TxError
		switch {
		case err == nil, mismatch && wanted > p.sequence:
			// In the second case the sequence is taken, and the blocks will tell by what.
			next = max(next, p.sequence+1, wanted)
		case errors.As(err, &refusal):
			s.finish(p, outcome{err: fmt.Errorf("%w: %w", ErrDropped, err)})
		default:
			return 0, err
		}
	}
	return next, nil
}
