// Package fair shares a server's time between its callers. Work waits behind
// the same caller's other work, and behind little of anybody else's.
package fair

import (
	"context"
	"sync/atomic"
)

// Caller is whom work is done for. The zero value is the process itself.
type Caller struct {
	Name string
	// Lane tells apart one caller's connections, which take its turns in rotation.
	Lane uint64
	// Crowded, unless it is nil, is set while the server has other callers too.
	Crowded *atomic.Bool
	// Queue, unless it is nil, is told when a task begins to wait for a turn, and when it stops.
	Queue interface{ Queued(change int64) }
}

type callerKey struct{}

// With returns a context whose work is charged to c.
func With(ctx context.Context, c *Caller) context.Context {
	return context.WithValue(ctx, callerKey{}, c)
}

// From returns the caller that With has named.
func From(ctx context.Context) Caller {
	if c, named := ctx.Value(callerKey{}).(*Caller); named {
		return *c
	}
	return Caller{}
}
