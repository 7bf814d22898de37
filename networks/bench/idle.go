package bench

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/missive-zone/missive/networks"
)

func init() {
	register("idle", "The share of one core that the default network uses with no traffic (Linux only)",
		runIdle, figures{speedup: lower("ratio")})
}

func runIdle(ctx context.Context, e *env) (Result, error) {
	n, err := e.start(ctx, `extends = "default"`)
	if err != nil {
		return nil, err
	}
	e.note("letting the network settle")
	if _, _, err := n.watch(ctx, time.Duration(e.size(3000, 200))*time.Millisecond); err != nil {
		return nil, err
	}
	before, err := n.processTimes()
	if err != nil {
		return nil, err
	}
	period := time.Duration(e.size(20, 1)) * time.Second
	e.note("watching it for %s", period)
	blocks, elapsed, err := n.watch(ctx, period)
	if err != nil {
		return nil, err
	}
	after, err := n.processTimes()
	if err != nil {
		return nil, err
	}

	var chains, services float64
	for name, used := range after {
		// A validator's process is named CHAIN/N.
		if share := float64(used-before[name]) / float64(elapsed); strings.Contains(name, "/") {
			chains += share
		} else {
			services += share
		}
	}
	return Result{
		"ratio":         chains + services,
		"chains_cores":  chains,
		"service_cores": services,
		"processes":     len(after),
		"block_ms":      milliseconds(elapsed) / float64(blocks),
	}, nil
}

// watch waits for the hub's first block after a period. It returns how many the hub made, and in what time.
func (n *network) watch(ctx context.Context, period time.Duration) (blocks int64, elapsed time.Duration, err error) {
	hub, err := n.Client("hub-1")
	if err != nil {
		return 0, 0, err
	}
	start := time.Now()
	first, err := hub.Height(ctx)
	last := first
	for err == nil && time.Since(start) < period {
		last, err = hub.NextBlock(ctx, last)
	}
	return last - first, time.Since(start), err
}

// processTimes returns the CPU time that each process has used. It adds up the
// scheduler's exact figures: the usual count in ticks misses short wakeups.
func (n *network) processTimes() (map[string]time.Duration, error) {
	info, err := networks.ReadInfo(n.Dir)
	if err != nil {
		return nil, err
	}
	times := map[string]time.Duration{}
	for name, pid := range info.Processes {
		threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/schedstat", pid)) // It fails only on a bad pattern.
		if len(threads) == 0 {
			return nil, fmt.Errorf("/proc does not tell the CPU time of %s", name)
		}
		for _, thread := range threads {
			var used time.Duration
			if text, err := os.ReadFile(thread); err == nil {
				_, _ = fmt.Sscan(string(text), &used) // stays 0 on failure
			}
			times[name] += used
		}
	}
	return times, nil
}
