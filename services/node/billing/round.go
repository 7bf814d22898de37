package billing

import (
	"cmp"
	"context"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	payertypes "github.com/missive-zone/missive/x/payer/types"
)

// longestPace is how many times its patience a Biller waits for peers that are far away.
const longestPace = 5

// round asks the peers what they spend of one payer's funds, for all the claims
// that joined it before it began. Rounds overlap, so none waits for another.
type round struct {
	// fee is the sum of those claims' prices.
	fee usage
	// The rest may be read once done is closed.
	done    chan struct{}
	answers map[uint32]*payertypes.IntendResponse
	// pace is how long a peer was given to answer.
	pace time.Duration
	// counted is set if the books reach the end of each log that was named.
	counted bool
}

// join returns a round that has not begun.
func (c *claim) join(peers []uint32) *round {
	c.mu.Lock()
	defer c.mu.Unlock()
	entry := c.entry
	if entry.next == nil {
		r := &round{done: make(chan struct{})}
		entry.next = r
		// Each round needs a refresh, so more of them would gain nothing.
		time.AfterFunc(refreshSpacing-time.Since(entry.asked), func() {
			defer close(r.done)
			c.locked(func() { entry.next, entry.asked = nil, time.Now() })
			c.askPeers(r, c.payer, peers)
			c.count(r)
		})
	}
	entry.next.fee = entry.next.fee.plus(usage{fee: c.price})
	return entry.next
}

// askPeers leaves out those that do not answer, released nodes among them. Once
// half have answered, the rest get as long again, and at least the patience in all.
func (b *Biller) askPeers(r *round, payer common.Address, peers []uint32) {
	patience, began := cmp.Or(b.cfg.Patience, time.Second), time.Now()
	ctx, cancel := context.WithTimeout(context.Background(), longestPace*patience)
	defer cancel()
	type reply struct {
		peer   uint32
		answer *payertypes.IntendResponse
		err    error
	}
	replies := make(chan reply)
	for _, peer := range peers {
		go func() {
			var answer *payertypes.IntendResponse
			conn, err := b.cfg.Dial(peer)
			if err == nil {
				answer, err = payertypes.NewBillingClient(conn).Intend(ctx, &payertypes.IntendRequest{Payer: payer.Hex(), Fee: r.fee.fee})
			}
			replies <- reply{peer, answer, err}
		}()
	}
	r.answers, r.pace = map[uint32]*payertypes.IntendResponse{}, patience
	heard := 0
	for range peers {
		got := <-replies
		if got.err == nil {
			r.answers[got.peer] = got.answer
		} else if status.Code(got.err) != codes.Unimplemented {
			continue
		}
		if heard++; heard == (len(peers)+1)/2 {
			took := time.Since(began)
			r.pace = min(max(2*took, patience), longestPace*patience)
			defer time.AfterFunc(r.pace-took, cancel).Stop()
		}
	}
}

// count refreshes the books until they hold what the peers had stamped. To ask
// again instead would never catch up with a peer that is busy and far away.
func (b *Biller) count(r *round) {
	ctx, cancel := context.WithTimeout(context.Background(), 3*r.pace)
	defer cancel()
	for began := time.Now(); !r.counted && time.Since(began) < r.pace && b.awaitRefresh(ctx) == nil; {
		v := b.currentView()
		r.counted = true
		for peer, answer := range r.answers {
			r.counted = r.counted && v.end(peer) >= answer.Sequence
		}
	}
}
