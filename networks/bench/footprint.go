package bench

import (
	"cmp"
	"context"
	"fmt"
	"path/filepath"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/missive-zone/missive/networks"
)

func init() {
	register("footprint", "The disk of a pruned chain under steady traffic, after 10,000 blocks against 5,000",
		runFootprint, figures{speedup: lower("ratio")})
}

// The hub is measured. The zone is there so that packets cross.
const footprintTopology = `
block_time = "30ms"
voting_period = "1s"
accounts = ["alice", "bob", "carol", "dave"]
chain = [{ id = "hub-1", denom = "umsv" }, { id = "east-1", denom = "uwink" }]
relay = { relayers = 1, connection = [{ zone = "east-1", hub = "hub-1" }] }
endpoint = { executor = true, required_dvns = 1 }
oip = { enabled = true }
`

const (
	footprintHub, footprintZone = "hub-1", "east-1"
	footprintNode               = footprintHub + "/0"
	// footprintPatience bounds each wait but that for the blocks themselves.
	footprintPatience = 5 * time.Minute
)

// footprint is one run of the benchmark.
type footprint struct {
	*env
	*network
	retentions
}

// mark is the hub's data at a height.
type mark struct {
	height int64
	at     time.Time
	copy   string
}

func runFootprint(ctx context.Context, e *env) (Result, error) {
	n, err := e.start(ctx, footprintTopology)
	if err != nil {
		return nil, err
	}
	f := &footprint{env: e, network: n, retentions: scaledRetentions(e.Quick)}
	e.note("scaling down every retention")
	if err := f.scaleDown(ctx); err != nil {
		return nil, err
	}
	load, err := f.newLoad(ctx)
	if err != nil {
		return nil, err
	}
	half, began := int64(e.size(5_000, 50)), time.Now()
	// Neither copy is taken while a snapshot is being written.
	base := (load.first+f.snapshotBlocks/2)/f.snapshotBlocks*f.snapshotBlocks + f.snapshotBlocks/2
	var marks [2]mark
	group, running := errgroup.WithContext(ctx)
	group.Go(func() error { return load.run(running, base+2*half) })
	group.Go(func() (err error) {
		for i := 0; err == nil && i < len(marks); i++ {
			marks[i], err = f.copyAt(running, base, base+int64(i+1)*half, 2*half)
		}
		return err
	})
	if err := group.Wait(); err != nil {
		return nil, err
	}
	e.note("checking that everything arrived")
	if err := networks.Until(ctx, footprintPatience, load.verify); err != nil {
		return nil, err
	}
	blockTime := marks[1].at.Sub(marks[0].at) / time.Duration(marks[1].height-marks[0].height)
	result := Result{
		"blocks":              2 * half,
		"first_block_ms":      milliseconds(marks[0].at.Sub(began)) / float64(marks[0].height-load.first),
		"second_block_ms":     milliseconds(blockTime),
		"retained_blocks":     f.blocks,
		"evidence_age_blocks": int64(f.evidence / blockTime),
		"peak_memory_mib":     n.peakMemoryMiB(footprintNode),
		"commits":             load.commits,
		"transfers":           load.transfers,
		"endpoint_packets":    load.packets[0] + load.packets[1],
		"oip_rounds":          load.syncs + load.actions,
	}
	if f.evidence <= blockTime*time.Duration(f.blocks) {
		e.note("warning: blocks were so slow that the evidence age was shorter than their retention")
	}
	// The copies are compacted only now, when that disturbs nothing.
	if err := n.Stop(); err != nil {
		return nil, err
	}
	return result, addSizes(result, marks)
}

// copyAt waits for a height, and copies the hub's data as it is then.
func (f *footprint) copyAt(ctx context.Context, base, height, total int64) (m mark, err error) {
	hub, err := f.Client(footprintHub)
	if err != nil {
		return m, err
	}
	for m.height < height {
		step, cancel := context.WithTimeout(ctx, footprintPatience)
		m.height, err = hub.NextBlock(step, min(cmp.Or(m.height, base)+100, height)-1)
		cancel()
		if err != nil {
			return m, err
		}
		f.note("blocks: %d of %d", m.height-base, total)
	}
	m.at, m.copy = time.Now(), filepath.Join(f.dir, fmt.Sprint("data-", height-base))
	info, err := networks.ReadInfo(f.Spawned.Dir)
	if err != nil {
		return m, err
	}
	return m, copyFrozen(info.Processes[footprintNode], filepath.Join(f.Chains[footprintHub].Home, "data"), m.copy)
}

// addSizes adds the ratio, and the size of each part of the data.
func addSizes(result Result, marks [2]mark) error {
	var totals [2]float64
	for i, which := range []string{"first", "second"} {
		sizes, err := compactedSizes(marks[i].copy)
		if err != nil {
			return err
		}
		parts := map[string]int64{}
		for name, size := range sizes {
			totals[i], parts[name] = totals[i]+float64(size)/(1<<20), size>>10
		}
		result[which+"_mib"], result[which+"_parts_kib"] = totals[i], parts
	}
	result["ratio"] = totals[1] / totals[0]
	return nil
}
