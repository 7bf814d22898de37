package bench

import (
	"context"
	"errors"
	"runtime"

	"github.com/missive-zone/missive/testutil/payloads"
)

func init() {
	register("publish", "Durable publishes of 256 B to one node, one in each call, against the signature floor",
		func(ctx context.Context, e *env) (Result, error) { return runPublish(ctx, e, 1) }, figures{speedup: higher("messages_per_second")})
	register("publish-batch", "The same with 100 in each call",
		func(ctx context.Context, e *env) (Result, error) { return runPublish(ctx, e, batchSize) }, figures{speedup: higher("messages_per_second")})
}

// runPublish times 100,000 messages. At a larger scale they are the last of that many times more.
func runPublish(ctx context.Context, e *env, perCall int) (Result, error) {
	const topics, callers = 1000, 256
	count := e.size(100_000, 2000)
	l, err := newNodeLoad(ctx, e, 1, topics)
	if err != nil {
		return nil, err
	}
	if err := l.preload(ctx, count*(e.Scale-1)); err != nil {
		return nil, err
	}
	elapsed, err := l.publish(ctx, "publishing", count, perCall, callers)
	if err != nil {
		return nil, err
	}
	if err := l.verify(ctx, 0); err != nil {
		return nil, err
	}
	floor, err := l.signatureFloor(ctx, 1, 1)
	if err != nil {
		return nil, err
	}
	rate := float64(count) / elapsed.Seconds()
	return Result{
		"ratio":                      rate / floor,
		"messages_per_second":        rate,
		"signature_floor_per_second": floor,
		"messages":                   count,
		"stored":                     l.signed,
		"per_call":                   perCall,
		"callers":                    callers,
		"topics":                     topics,
		"node_memory_mib":            l.peakMemoryMiB("node-100"),
	}, nil
}

// signatureFloor returns how many times a second all cores can do the signings and
// recoveries that one message needs. It is the best of several rounds, so that a
// busy moment cannot flatter the ratio.
func (e *env) signatureFloor(ctx context.Context, signings, recoveries int) (best float64, err error) {
	e.note("measuring the signature floor")
	key, cores := payloads.Key("floor"), runtime.NumCPU()
	count := e.size(5000, 100) * cores / signings
	for range 5 {
		elapsed, err := timeCalls(ctx, count, cores, func(_ context.Context, i int) error {
			err := signatureWork(key, i, recoveries)
			for range signings - 1 {
				err = errors.Join(err, signatureWork(key, i, 0))
			}
			return err
		})
		if err != nil {
			return 0, err
		}
		best = max(best, float64(count)/elapsed.Seconds())
	}
	return best, nil
}
