package transfer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/missive-zone/missive/client/chain"
)

const (
	// chainPatience is how long a trace waits for a chain that has hung.
	chainPatience = 10 * time.Second
	// askAgain is how often First asks the other chains while it waits for a slow one.
	askAgain = 500 * time.Millisecond
)

// Chains are the nodes that a trace may ask, each under its [Name]. A trace goes as far as they reach.
type Chains map[string]*chain.Client

func (c Chains) names() []string { return slices.Sorted(maps.Keys(c)) }

// Tracer asks chains, and keeps a slow one from holding up what the others know.
type Tracer struct {
	Chains Chains
	// Patience is how long a chain has for one step. Zero means 10 seconds.
	Patience time.Duration
	// Away, unless nil, reports a chain that is known not to answer, which is then not asked.
	Away func(name string) bool
}

// unanswered is a failure that is due to a chain's silence. It matches its causes.
type unanswered struct {
	text   string
	causes []error
}

func (u unanswered) Error() string   { return u.text }
func (u unanswered) Unwrap() []error { return u.causes }

// Ask runs one step on the named chain. The error matches chain.ErrUnreachable if that gave no answer in time.
func (t Tracer) Ask(ctx context.Context, name string, step func(context.Context, *chain.Client) error) error {
	if t.Chains[name] == nil {
		return fmt.Errorf("no node of %s is known", name)
	}
	silent := unanswered{name + " does not answer", []error{chain.ErrUnreachable}}
	if t.Away != nil && t.Away(name) {
		return silent
	}
	ctx, cancel := context.WithTimeout(ctx, cmp.Or(t.Patience, chainPatience))
	defer cancel()
	err := step(ctx, t.Chains[name])
	if errors.Is(err, chain.ErrUnreachable) || errors.Is(err, context.DeadlineExceeded) || err != nil && ctx.Err() != nil {
		return silent
	}
	return err
}

// First asks all chains at once for something, and returns the first answer that is not nil.
// Its error matches ErrNotFound, and also chain.ErrUnreachable if a chain could not say.
func First[T any](ctx context.Context, t Tracer, what string, ask func(ctx context.Context, name string, node *chain.Client) (*T, error)) (*T, error) {
	var (
		names         = t.Chains.names()
		failures      = make([]error, len(names))
		found         = make(chan *T, len(names))
		asking, tried sync.WaitGroup
	)
	ctx, done := context.WithCancel(ctx)
	defer done()
	tried.Add(len(names))
	for i, name := range names {
		once := func() (over bool) {
			var answer *T
			err := t.Ask(ctx, name, func(ctx context.Context, node *chain.Client) (err error) {
				answer, err = ask(ctx, name, node)
				return err
			})
			if answer != nil {
				found <- answer
				done()
			} else if ctx.Err() == nil {
				failures[i] = err
			}
			return err != nil
		}
		asking.Go(func() {
			failures[i] = context.Canceled
			over := once()
			for tried.Done(); !over; over = once() {
				select {
				case <-ctx.Done():
					return
				case <-time.After(askAgain):
				}
			}
		})
	}
	tried.Wait()
	done()
	asking.Wait()
	if len(found) > 0 {
		return <-found, nil
	}
	return nil, notFound(what, names, failures)
}

func notFound(what string, names []string, failures []error) error {
	var lacking, reasons []string
	for i, err := range failures {
		switch {
		case err == nil:
			lacking = append(lacking, names[i])
		case errors.Is(err, chain.ErrUnreachable):
			reasons = append(reasons, err.Error())
		default:
			reasons = append(reasons, names[i]+": "+chain.Reason(err))
		}
	}
	if len(reasons) == 0 {
		return fmt.Errorf("%w: %s is not on %s", ErrNotFound, what, strings.Join(lacking, ", "))
	}
	if len(lacking) > 0 {
		reasons = append(reasons, "it is not on "+strings.Join(lacking, ", "))
	}
	return unanswered{"cannot tell where " + what + " is: " + strings.Join(reasons, "; "), []error{ErrNotFound, chain.ErrUnreachable}}
}
