package node

import (
	"context"
	"errors"
	"sync"

	"github.com/ethereum/go-ethereum/common"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/services/node/store"
)

// originateOnce originates the publications that are new. Payer envelopes are
// public and clients retry, so a repeat gets the first result, and costs its
// payer nothing.
func (o *originator) originateOnce(ctx context.Context, all []*publication) error {
	if len(all) == 0 {
		return nil
	}
	first := make(map[store.Digest]*publication, len(all))
	digests := make([]store.Digest, 0, len(all))
	for _, p := range all {
		if first[p.digest] == nil {
			first[p.digest], digests = p, append(digests, p.digest)
		}
	}
	release, err := o.claims.take(ctx, digests)
	if err != nil {
		return err
	}
	defer release()
	var fresh []*publication
	// Another server of the node may take a copy between the search and the write.
	for err = store.ErrRepeated; errors.Is(err, store.ErrRepeated); err = o.originatePaid(ctx, fresh) {
		var stored map[store.Digest]store.Envelope
		err := o.follower.ForClients.AskStore(ctx, func() (err error) {
			stored, err = o.store.Find(ctx, o.id, digests)
			return err
		})
		if err != nil {
			return o.follower.Logs.Failure(err)
		}
		fresh = make([]*publication, 0, len(digests))
		for _, digest := range digests {
			if e, repeated := stored[digest]; repeated {
				first[digest].result = e
			} else {
				fresh = append(fresh, first[digest])
			}
		}
	}
	if err != nil {
		return err
	}
	if repeats := len(all) - len(fresh); repeats > 0 {
		o.metrics.repeats.Add(float64(repeats))
		for _, p := range all {
			p.result = first[p.digest].result
		}
	}
	return nil
}

// originatePaid originates what no log holds, unless it has expired from this one.
func (o *originator) originatePaid(ctx context.Context, fresh []*publication) error {
	if len(fresh) == 0 {
		return nil
	}
	spent, err := o.spent(ctx, fresh)
	if err != nil {
		return err
	}
	if len(spent) > 0 {
		return errExpiredRepeat
	}
	return withFunds(ctx, fresh, o.biller.Reserve, func() error { return o.originate(ctx, fresh) })
}

// withFunds calls spend while the publications' fees are reserved.
func withFunds(ctx context.Context, all []*publication, reserve func(context.Context, [20]byte, []int) (func(), error), spend func() error) error {
	sizes := map[common.Address][]int{}
	for _, p := range all {
		sizes[p.payer] = append(sizes[p.payer], len(p.Client.Bytes))
	}
	for payer, sizes := range sizes {
		release, err := reserve(ctx, payer, sizes)
		if err != nil {
			return err
		}
		defer release()
	}
	return spend()
}

// A payer's signature has no date, so anyone who kept it could have it charged again.
var errExpiredRepeat = status.Error(codes.AlreadyExists, "an envelope of this publish was paid for before, and has expired")

// spent returns, by key, the records of the publications that this node has charged for.
// A commit has one from then on, and an envelope of the node's own log once it has expired.
func (s *self) spent(ctx context.Context, publications []*publication) (map[string][]byte, error) {
	keys := make([][]byte, len(publications))
	for i, p := range publications {
		keys[i] = store.SpentKey(p.digest)
	}
	var found []store.Pair
	err := s.follower.ForClients.AskStore(ctx, func() (err error) {
		found, err = s.store.GetMany(ctx, keys)
		return err
	})
	if err != nil {
		return nil, s.follower.Logs.Failure(err)
	}
	records := make(map[string][]byte, len(found))
	for _, record := range found {
		records[string(record.Key)] = record.Value
	}
	return records, nil
}

// claims holds the digests of publishes in progress, which the store cannot find yet.
type claims struct {
	mu sync.Mutex
	// held maps each digest to a channel that closes when its publish has ended.
	held map[store.Digest]chan struct{}
}

// take waits until it can claim all the digests at once, which rules out a deadlock.
func (c *claims) take(ctx context.Context, digests []store.Digest) (release func(), err error) {
	ended := make(chan struct{})
	for other := c.try(digests, ended); other != nil; other = c.try(digests, ended) {
		select {
		case <-other:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	return func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		for _, digest := range digests {
			delete(c.held, digest)
		}
		close(ended)
	}, nil
}

// try claims the digests, or returns the channel of a publish that is in the way.
func (c *claims) try(digests []store.Digest, ended chan struct{}) <-chan struct{} {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, digest := range digests {
		if other := c.held[digest]; other != nil {
			return other
		}
	}
	if c.held == nil {
		c.held = map[store.Digest]chan struct{}{}
	}
	for _, digest := range digests {
		c.held[digest] = ended
	}
	return nil
}
