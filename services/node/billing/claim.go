package billing

import (
	"cmp"
	"context"
	"sync"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	payertypes "github.com/missive-zone/missive/x/payer/types"
)

// intendTimeout bounds the wait for one peer's answer.
func (b *Biller) intendTimeout() time.Duration { return cmp.Or(b.cfg.Patience, time.Second) }

// agreeTimeout bounds the wait for a turn, and then how long peers, honest or not, can hold it up.
func (b *Biller) agreeTimeout() time.Duration { return 3 * b.intendTimeout() }

// claim is one publish's reservation.
type claim struct {
	*Biller
	payer common.Address
	price uint64
	entry *reserved
	// held is set while peers are told of the price. It is guarded by mu.
	held bool
}

func (c *claim) hold(held bool) {
	switch {
	case held && !c.held:
		c.entry.fee += c.price
	case !held && c.held:
		c.entry.fee -= c.price
	}
	c.held = held
}

func (c *claim) show(held bool) { c.locked(func() { c.hold(held) }) }

func (c *claim) release() {
	c.hold(false)
	if c.entry.calls--; c.entry.calls == 0 {
		delete(c.shares.open, c.payer)
	}
}

// agree returns once the books hold all that the peers have spent, and the
// funds cover what they are about to as well. Two nodes that ask at once see each
// other, as each shows its price first. The one with the higher id then gives way.
func (c *claim) agree(ctx context.Context, peers []uint32) error {
	select {
	case c.entry.turn <- struct{}{}:
		defer func() { <-c.entry.turn }()
	case <-ctx.Done():
		return status.FromContextError(ctx.Err()).Err()
	case <-time.After(c.agreeTimeout()):
		return status.Errorf(codes.Unavailable, "payer %s has too little left to publish this fast: fund it with `missived tx payer deposit`", payertypes.FormatPayer(c.payer))
	}
	deadline, cancel := context.WithTimeout(ctx, c.agreeTimeout())
	defer cancel()
	for yielding := false; deadline.Err() == nil; {
		c.show(!yielding)
		answers := c.askPeers(deadline, peers)
		if c.awaitRefresh(deadline) != nil {
			break
		}
		fits, outranked := c.judge(answers)
		if fits && !yielding && c.counted(answers) {
			return nil
		}
		yielding = outranked
	}
	c.show(true)
	return status.FromContextError(ctx.Err()).Err()
}

// askPeers leaves out those that do not answer, released nodes among them.
func (c *claim) askPeers(ctx context.Context, peers []uint32) map[uint32]*payertypes.IntendResponse {
	ctx, cancel := context.WithTimeout(ctx, c.intendTimeout())
	defer cancel()
	var mu sync.Mutex
	var asking sync.WaitGroup
	answers := map[uint32]*payertypes.IntendResponse{}
	for _, peer := range peers {
		asking.Go(func() {
			conn, err := c.cfg.Dial(peer)
			if err != nil {
				return
			}
			if answer, err := payertypes.NewBillingClient(conn).Intend(ctx, &payertypes.IntendRequest{Payer: c.payer.Hex(), Fee: c.price}); err == nil {
				mu.Lock()
				defer mu.Unlock()
				answers[peer] = answer
			}
		})
	}
	asking.Wait()
	return answers
}

// counted reports whether the books reach the end of each log that was named.
func (c *claim) counted(answers map[uint32]*payertypes.IntendResponse) bool {
	v := c.currentView()
	for peer, answer := range answers {
		if v.end(peer) < answer.Sequence {
			return false
		}
	}
	return true
}

// judge reports whether nothing is gained by waiting, and if not, whether a peer with a lower id is in the way.
func (c *claim) judge(answers map[uint32]*payertypes.IntendResponse) (fits, outranked bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	var intended usage
	for peer, answer := range answers {
		intended = intended.plus(usage{fee: answer.Fee})
		outranked = outranked || answer.Fee > 0 && peer < c.cfg.NodeID
	}
	available := c.books.available(c.payer, c.books.unsettled(c.payer))
	wanted := usage{fee: max(c.entry.fee, c.price)}.plus(usage{fee: c.plausible(intended.fee)})
	fits = c.price > available || intended.fee == 0 || wanted.fee <= available
	return fits, outranked && !fits
}
