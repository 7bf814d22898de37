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
	register("idle", "The share of one core that the default network uses with no traffic (Linux only)", runIdle)
}

func runIdle(ctx context.Context, e *env) (Result, error) {
	n, err := e.start(ctx, `extends = "default"`)
	if err != nil {
		return nil, err
	}
	e.note("letting the network settle")
	if _, err := n.awaitBlocks(ctx, e.size(15, 1)); err != nil {
		return nil, err
	}
	before, err := n.processTimes()
	if err != nil {
		return nil, err
	}
	blocks := e.size(150, 5)
	e.note("watching it make %d empty blocks", blocks)
	elapsed, err := n.awaitBlocks(ctx, blocks)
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

// awaitBlocks returns how long the hub takes to make the next count blocks.
func (n *network) awaitBlocks(ctx context.Context, count int) (time.Duration, error) {
	hub, err := n.Client("hub-1")
	if err != nil {
		return 0, err
	}
	height, err := hub.Height(ctx)
	if err == nil {
		height, err = hub.NextBlock(ctx, height)
	}
	if err != nil {
		return 0, err
	}
	start := time.Now()
	_, err = hub.NextBlock(ctx, height+int64(count)-1)
	return time.Since(start), err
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
