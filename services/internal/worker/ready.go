package worker

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/services/internal/task"
	"github.com/missive-zone/missive/x/endpoint/types"
	rolestypes "github.com/missive-zone/missive/x/roles/types"
)

const (
	// checkEvery is how often a worker asks whether it could work, and checkRetry how often while it could not.
	checkEvery = 3 * time.Second
	checkRetry = time.Second
)

var errUnchecked = errors.New("not checked yet")

// watch keeps the outcome of a check up to date until ctx ends. A probe reads
// that outcome, so a far or slow node cannot make the probe itself time out.
func watch(ctx context.Context, outcome *task.Condition, check func(context.Context) error) error {
	for {
		err, wait := check(ctx), checkEvery
		if err != nil {
			err, wait = errors.New(chain.Reason(err)), checkRetry
		}
		if outcome.Set(err); task.Rest(ctx, wait) != nil {
			return nil
		}
	}
}

// able returns what would stop any work on the chain, even while there is none to do.
func (c *Chain) able(ctx context.Context) error {
	return task.Together(
		func() error { return c.Health(ctx) },
		func() error { return c.Signer.Health(ctx) },
		func() error {
			res, err := rolestypes.NewQueryClient(c).Paused(ctx, &rolestypes.QueryPausedRequest{})
			if err == nil && slices.Contains(res.Modules, types.ModuleName) {
				err = errors.New("its endpoint is paused, and takes no attestation, commit or delivery")
			}
			return err
		})
}

// ready names a chain's trouble before a route's, which it would explain.
func (w *Worker) ready(routes []*Route) error {
	for _, c := range w.Chains {
		if err := c.unable.Get(); err != nil {
			return fmt.Errorf("%s: %w", c.ChainID(), err)
		}
	}
	for _, r := range routes {
		for _, err := range []error{r.unable.Get(), r.failure.Get()} {
			if err != nil {
				return fmt.Errorf("%s to %s: %s", r.From.ChainID(), r.To.ChainID(), chain.Reason(err))
			}
		}
	}
	return nil
}
