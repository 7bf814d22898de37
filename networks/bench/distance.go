package bench

import (
	"context"
	"fmt"
	"math"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/missive-zone/missive/networks"
)

func init() {
	register("distance", "Messages, commits and transfers with 150 ms between all services and chains, against the same with no delay",
		runDistance, figures{speedup: higher("messages_per_second")})
}

// distanceTopology has links from the start, so that both rates pass the same proxies.
const distanceTopology = `
chain = [{ id = "hub-1", denom = "umsv" }, { id = "east-1", denom = "uwink" }]
relay = { relayers = 1, connection = [{ zone = "east-1", hub = "hub-1" }] }
broadcast = { chain = "hub-1", nodes = 3 }
gateway = { enabled = true }
payer = { charging = true, payers = ["alice"] }
links = {}
`

const distanceRTT = 150 * time.Millisecond

// distance is a network whose delay comes and goes. The benchmark itself is
// always beside the gateway, node or chain that it calls.
type distance struct {
	*env
	*network
	result Result
}

// A steadyLoad keeps its callers busy until stop is closed, and then finishes what
// is under way. It adds each item that is done to count.
type steadyLoad func(ctx context.Context, stop <-chan struct{}, count *atomic.Int64) error

func runDistance(ctx context.Context, e *env) (Result, error) {
	n, err := e.start(ctx, distanceTopology)
	if err != nil {
		return nil, err
	}
	d := &distance{env: e, network: n, result: Result{
		"ratio": math.Inf(1), "rtt_ms": milliseconds(distanceRTT), "validators": e.Validators,
	}}
	for _, step := range []func(context.Context) error{d.measureChat, d.measureTransfers} {
		if err := step(ctx); err != nil {
			return nil, err
		}
	}
	return d.result, nil
}

// delay puts rtt between all processes but the validators of one chain.
func (d *distance) delay(ctx context.Context, rtt time.Duration) error {
	return networks.SetLinks(ctx, d.Spawned.Dir, networks.LinksSpec{
		RTT: rtt, Links: []networks.LinkSpec{{Between: []string{transferHub, transferHub}, RTT: new(time.Duration)}},
	})
}

// compare runs a load without a break: near, far for twice as long, and near again.
// So a growing store and a drifting machine count against both rates alike.
func (d *distance) compare(ctx context.Context, name string, load steadyLoad) error {
	settle := time.Duration(d.size(3000, 200)) * time.Millisecond
	window := time.Duration(d.size(5000, 200)) * time.Millisecond
	if err := d.delay(ctx, 0); err != nil {
		return err
	}
	var (
		count     atomic.Int64
		near, far tally
	)
	stop := make(chan struct{})
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return load(ctx, stop, &count) })
	group.Go(func() error {
		defer close(stop)
		for _, turn := range []struct {
			rtt, window time.Duration
			sum         *tally
		}{{0, window, &near}, {distanceRTT, 2 * window, &far}, {0, window, &near}} {
			d.note("%s at %s", name, turn.rtt)
			if err := d.delay(ctx, turn.rtt); err != nil {
				return err
			}
			if err := turn.sum.watch(ctx, &count, settle, turn.window); err != nil {
				return err
			}
		}
		return nil
	})
	if err := group.Wait(); err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	ratio := far.rate() / near.rate()
	d.result[name+"_per_second"], d.result[name+"_near_per_second"], d.result[name+"_ratio"] = far.rate(), near.rate(), ratio
	if ratio < d.result["ratio"].(float64) {
		d.result["ratio"], d.result["worst"] = ratio, name
	}
	return nil
}

// tally sums what was done while it watched.
type tally struct {
	items int64
	took  time.Duration
}

func (t tally) rate() float64 { return float64(t.items) / t.took.Seconds() }

// watch lets a load settle, and then follows it for a window. Work ends in bursts,
// a block or a batch at a time, so it starts and stops just as the count moves.
func (t *tally) watch(ctx context.Context, count *atomic.Int64, settle, window time.Duration) error {
	first, err := nextMove(ctx, count, settle)
	if err != nil {
		return err
	}
	began := time.Now()
	last, err := nextMove(ctx, count, window)
	t.items, t.took = t.items+last-first, t.took+time.Since(began)
	return err
}

// nextMove waits, and then returns count as soon as it changes.
func nextMove(ctx context.Context, count *atomic.Int64, wait time.Duration) (int64, error) {
	if err := pause(ctx, wait); err != nil {
		return 0, err
	}
	for before, began := count.Load(), time.Now(); time.Since(began) < transferPatience; {
		if err := pause(ctx, time.Millisecond); err != nil {
			return 0, err
		}
		if now := count.Load(); now != before {
			return now, nil
		}
	}
	return 0, fmt.Errorf("nothing was done for %s", transferPatience)
}

func pause(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(d):
		return nil
	}
}

func stopped(stop <-chan struct{}) bool {
	select {
	case <-stop:
		return true
	default:
		return false
	}
}
