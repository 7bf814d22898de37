package bench

import (
	"context"
	"runtime"
)

func init() {
	register("publish", "Durable publishes of 256 B to one node, one in each call, against the signature floor",
		func(ctx context.Context, e *env) (Result, error) { return runPublish(ctx, e, 1) })
	register("publish-batch", "The same with 100 in each call",
		func(ctx context.Context, e *env) (Result, error) { return runPublish(ctx, e, batchSize) })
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
	floor, err := l.signatureFloor(ctx)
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

// signatureFloor returns how many times a second all cores can do the one
// recovery and one signing that a publish needs. It is the best of several
// rounds, so that a busy moment cannot flatter the ratio.
func (l *nodeLoad) signatureFloor(ctx context.Context) (best float64, err error) {
	l.note("measuring the signature floor")
	cores := runtime.NumCPU()
	count := l.size(5000, 100) * cores
	for range 5 {
		elapsed, err := timeCalls(ctx, count, cores, func(_ context.Context, i int) error { return signatureWork(l.payer, i, 1) })
		if err != nil {
			return 0, err
		}
		best = max(best, float64(count)/elapsed.Seconds())
	}
	return best, nil
}
