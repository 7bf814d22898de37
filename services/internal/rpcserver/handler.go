package rpcserver

import (
	"context"

	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/services/internal/fair"
)

// What a handler may ask of its call, from its own goroutine. With a context
// that is no call's, everything is granted.

type callKey struct{}

func callOf(ctx context.Context) *call {
	c, _ := ctx.Value(callKey{}).(*call)
	return c
}

// Caller returns the node that made a handler's call, or 0 if no node did.
func Caller(ctx context.Context) uint32 {
	if c := callOf(ctx); c != nil {
		return c.node
	}
	return 0
}

// Hold charges the caller for n bytes until Release, or until the call ends. A
// unary call's answer is paid from them. It fails with ErrBusy.
func Hold(ctx context.Context, n int) error {
	c := callOf(ctx)
	if c == nil {
		return nil
	}
	if c.held+int64(n) > lightBytes && c.server.budget.backlogged(&c.hold) {
		return ErrBusy
	}
	return c.charge(n)
}

// Release gives back n bytes of Hold.
func Release(ctx context.Context, n int) {
	if c := callOf(ctx); c != nil {
		c.release(int64(n))
	}
}

// Backlogged reports whether the caller has left so much unread that a frame
// which got ErrBusy is not worth building again.
func Backlogged(ctx context.Context) bool {
	c := callOf(ctx)
	return c != nil && c.server.budget.backlogged(&c.hold)
}

// Work runs fn, which computes and waits for nothing, in one of the caller's
// turns. Nodes have turns of their own. Fn may yield, and must not send.
func Work(ctx context.Context, fn func(yield func() error) error) error {
	c := callOf(ctx)
	if c == nil {
		return fn(func() error { return nil })
	}
	turns := c.server.clientTurns
	if c.node != 0 {
		turns = c.server.nodeTurns
	}
	err := turns.Do(ctx, func(turn *fair.Turn) error { return fn(func() error { return turn.Yield(ctx) }) })
	if _, isStatus := status.FromError(err); !isStatus && ctx.Err() != nil {
		return status.FromContextError(ctx.Err()).Err()
	}
	return err
}

// WorkOn is Work on size bytes, which need no turn if they are few.
func WorkOn(ctx context.Context, size int, fn func() error) error {
	if size <= QuickBytes {
		return fn()
	}
	return Work(ctx, func(func() error) error { return fn() })
}
