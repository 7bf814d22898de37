// Package bench measures Missive on real processes with default settings. Each
// benchmark starts what it needs, checks that nothing was lost or repeated, and
// compares its figure with a baseline taken in the same run.
package bench

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"math"
	"os"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/missive-zone/missive/services/service"
)

// Benchmark is one measurement.
type Benchmark struct {
	Name    string
	Summary string
	run     func(context.Context, *env) (Result, error)
	figures
}

var benchmarks = map[string]Benchmark{}

// register adds a benchmark. Each benchmark's file calls it from init.
func register(name, summary string, run func(context.Context, *env) (Result, error), compared figures) {
	benchmarks[name] = Benchmark{Name: name, Summary: summary, run: run, figures: compared}
}

// All lists the benchmarks by name.
func All() []Benchmark {
	return slices.SortedFunc(maps.Values(benchmarks), func(a, b Benchmark) int { return strings.Compare(a.Name, b.Name) })
}

// Options vary a benchmark.
type Options struct {
	// Quick runs a small load, which checks correctness and measures little.
	Quick bool
	// Scale multiplies the benchmark's size: stored envelopes, subscriptions or backlog.
	Scale int
	// Validators is the number of validators on the first chain.
	Validators int
	// Dir, when set, keeps the networks' folders and logs there.
	Dir string
	// Single has `transfer` send 20,000 transfers, each as a message of its own.
	Single bool
	// Postgres is the URL of a cluster in which `servers` may create databases.
	Postgres string
	// Against, when set, is another missived to compare this one with.
	Against string
	// Rounds is how often each of the two is measured. 0 means five, or one in a quick run.
	Rounds int
}

// Result is what a benchmark found, by the names that --json prints. It has at
// least "ratio". A name ends in its unit, as in "p99_ms" or "transfers_per_second".
type Result map[string]any

// Run runs the named benchmark, and shows its progress on progress.
func Run(ctx context.Context, name string, opts Options, progress io.Writer) (Result, error) {
	b, ok := benchmarks[name]
	switch {
	case !ok:
		return nil, fmt.Errorf("no benchmark is named %q; %s", name, service.Suggest(name, slices.Sorted(maps.Keys(benchmarks))))
	case opts.Scale < 1 || opts.Scale > 100:
		return nil, fmt.Errorf("the scale is %d, and must be from 1 to 100", opts.Scale)
	case opts.Validators < 1:
		return nil, fmt.Errorf("there are %d validators, and must be at least 1", opts.Validators)
	case opts.Single && name != "transfer":
		return nil, fmt.Errorf("--single is for transfer, not for %s", name)
	case (opts.Postgres != "") != (name == "servers"):
		return nil, errors.New("--postgres and the benchmark servers go together: give the URL of a cluster in which it may create databases")
	case opts.Rounds != 0 && opts.Against == "":
		return nil, errors.New("--rounds needs --against")
	case opts.Rounds < 0 || opts.Rounds > maxRounds:
		return nil, fmt.Errorf("there are %d rounds, and must be from 1 to %d", opts.Rounds, maxRounds)
	}
	own, err := os.Executable()
	if err != nil {
		return nil, err
	}
	var result Result
	if opts.Against == "" {
		result, err = b.measure(ctx, own, opts, progress)
	} else {
		result, err = b.compare(ctx, own, opts, progress)
	}
	if err != nil {
		return nil, err
	}
	result.round()
	maps.Copy(result, Result{"benchmark": name, "cores": runtime.NumCPU(), "quick": opts.Quick, "scale": opts.Scale})
	return result, nil
}

// measure runs the benchmark once, on the processes of binary.
func (b Benchmark) measure(ctx context.Context, binary string, opts Options, progress io.Writer) (_ Result, err error) {
	e := &env{Options: opts, binary: binary, out: progress}
	if opts.Dir != "" {
		if err := os.MkdirAll(opts.Dir, 0o755); err != nil {
			return nil, err
		}
	}
	if e.dir, err = os.MkdirTemp(opts.Dir, "missive-bench-"); err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, e.close()) }()

	result, err := b.run(ctx, e)
	if err != nil {
		return nil, err
	}
	_, err = result.figure("ratio")
	return result, err
}

// figure returns a measurement that can be divided by.
func (r Result) figure(key string) (float64, error) {
	f, ok := r[key].(float64)
	if !ok || !(f > 0) || math.IsInf(f, 0) {
		return 0, fmt.Errorf("the benchmark measured no %s: %v", key, r)
	}
	return f, nil
}

func (r Result) round() {
	for key, value := range r {
		switch value := value.(type) {
		case float64:
			r[key] = significant(value)
		case Result:
			value.round()
		}
	}
}

// Print writes the result as a table.
func (r Result) Print(w io.Writer) {
	if other, ok := r[againstKey].(Result); ok {
		r = maps.Clone(r)
		delete(r, againstKey)
		for key, value := range other {
			r[againstKey+": "+key] = value
		}
	}
	width := 0
	for key := range r {
		width = max(width, len(key))
	}
	for _, key := range slices.Sorted(maps.Keys(r)) {
		fmt.Fprintf(w, "%-*s  %v\n", width, strings.ReplaceAll(key, "_", " "), r[key])
	}
}

// significant keeps four digits, which is more than a run can repeat.
func significant(f float64) float64 {
	if f == 0 || math.Abs(f) >= 1000 {
		return math.Round(f)
	}
	scale := math.Pow(10, 3-math.Floor(math.Log10(math.Abs(f))))
	return math.Round(f*scale) / scale
}

// percentile returns the sample below which the share p of samples lies. It
// sorts them.
func percentile(samples []time.Duration, p float64) time.Duration {
	slices.Sort(samples)
	return samples[max(0, int(math.Ceil(p*float64(len(samples))))-1)]
}

func milliseconds(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }
