package node

import (
	"context"
	"errors"
	"sync"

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
	for err = store.ErrRepeated; errors.Is(err, store.ErrRepeated); err = o.originate(ctx, fresh) {
		stored, err := o.store.Find(ctx, o.id, digests)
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
