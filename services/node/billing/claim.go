package billing

import (
	"context"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"google.golang.org/grpc/status"
)

// claim is one publish's reservation.
type claim struct {
	*Biller
	payer common.Address
	price uint64
	entry *reserved
	// held is set while peers are told of the price, and yielding while it gives
	// way to a peer. They are guarded by mu.
	held, yielding bool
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

func (c *claim) yield(yielding bool) {
	switch {
	case yielding && !c.yielding:
		c.entry.yielding++
	case !yielding && c.yielding:
		c.entry.yielding--
	}
	c.yielding = yielding
	c.hold(!yielding)
}

func (c *claim) release() {
	c.yield(false)
	c.hold(false)
	c.entry.wanted -= c.price
	if c.entry.calls--; c.entry.calls == 0 {
		delete(c.shares.open, c.payer)
	}
}

// agree returns once the books hold all that the peers have spent, and the
// funds cover what they are about to as well. Two nodes that ask at once see each
// other, as each shows its price first. The one with the higher id then gives way,
// with all its claims. Peers, honest or not, can hold a claim up for three paces.
func (c *claim) agree(ctx context.Context, peers []uint32) error {
	began := time.Now()
	c.locked(func() { c.yield(c.entry.yielding > 0) })
	for agreed := false; !agreed; {
		r := c.join(peers)
		select {
		case <-r.done:
		case <-ctx.Done():
			return status.FromContextError(ctx.Err()).Err()
		}
		c.locked(func() {
			fits, outranked := c.judge(r)
			agreed = fits && c.held && r.counted || time.Since(began) >= 3*r.pace
			c.yield(outranked && !agreed)
		})
	}
	return nil
}

// judge reports whether nothing is gained by waiting, and if not, whether a peer with a lower id is in the way.
func (c *claim) judge(r *round) (fits, outranked bool) {
	var intended usage
	for peer, answer := range r.answers {
		intended = intended.plus(usage{fee: answer.Fee})
		outranked = outranked || answer.Fee > 0 && peer < c.cfg.NodeID
	}
	available := c.books.available(c.payer, c.books.unsettled(c.payer))
	wanted := usage{fee: c.entry.wanted}.plus(usage{fee: c.plausible(intended.fee)})
	fits = c.price > available || intended.fee == 0 || wanted.fee <= available
	return fits, outranked && !fits
}
