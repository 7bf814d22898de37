package bench

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/missive-zone/missive/networks"
)

const (
	maxRounds = 100
	// againstKey holds the other build's Result.
	againstKey = "against"
)

// figures says how two builds are compared by a benchmark.
type figures struct {
	// speedup is the main figure, and alone is set if it also times one piece of work by itself.
	speedup, alone figure
	// inMemory is set if it starts no processes, so that each build must run it itself.
	inMemory bool
	// own lists the keys that measure this build's code, whichever processes run.
	own []string
}

// figure is a key of a Result.
type figure struct {
	key           string
	lowerIsBetter bool
}

func higher(key string) figure { return figure{key: key} }
func lower(key string) figure  { return figure{key: key, lowerIsBetter: true} }

// compare measures this build and opts.Against in turns. Each figure of the result is a median of the rounds.
func (b Benchmark) compare(ctx context.Context, own string, opts Options, progress io.Writer) (Result, error) {
	other, err := findBuild(ctx, opts.Against)
	if err != nil {
		return nil, err
	}
	binaries, runs := [2]string{own, other}, [2][]Result{}
	rounds := cmp.Or(opts.Rounds, (&env{Options: opts}).size(5, 1))
	for round := range rounds {
		// Each goes first in every other round, so that a machine that drifts favours neither.
		for _, side := range []int{round % 2, 1 - round%2} {
			fmt.Fprintf(progress, "round %d of %d: %s\n", round+1, rounds, binaries[side])
			measure := b.measure
			if b.inMemory {
				measure = b.delegate
			}
			result, err := measure(ctx, binaries[side], opts, progress)
			if err != nil {
				return nil, fmt.Errorf("%s: %w", binaries[side], err)
			}
			runs[side] = append(runs[side], result)
		}
	}
	result, theirs := medians(runs[0]), medians(runs[1])
	maps.DeleteFunc(theirs, func(key string, _ any) bool { return slices.Contains(b.own, key) })
	result["rounds"], result[againstKey] = rounds, theirs
	if err := b.speedup.addSpeedup(result, "speedup", runs); err != nil || b.alone.key == "" {
		return result, err
	}
	return result, b.alone.addSpeedup(result, "one_alone_speedup", runs)
}

// findBuild returns the full path of a missived, before anything is measured in vain.
func findBuild(ctx context.Context, name string) (string, error) {
	path, err := exec.LookPath(name)
	if err != nil && filepath.Base(name) == name {
		path, err = exec.LookPath("./" + name)
	}
	if err == nil {
		path, err = filepath.Abs(path)
	}
	if err != nil {
		return "", fmt.Errorf("--against: %s is not a program that can be run: %w", name, err)
	}
	if help, err := networks.Exec(ctx, path, "localnet", "start", "--help"); err != nil || !strings.Contains(help, "--base-port") {
		return "", cmp.Or(ctx.Err(), fmt.Errorf("--against: %s is not a missived: it has no `localnet start`", name))
	}
	return path, nil
}

// delegate has binary run the benchmark of the same name.
func (b Benchmark) delegate(ctx context.Context, binary string, opts Options, _ io.Writer) (result Result, err error) {
	output, err := networks.Exec(ctx, binary, "bench", b.Name, "--json", "--quick="+strconv.FormatBool(opts.Quick), "--scale="+strconv.Itoa(opts.Scale))
	if err != nil {
		return nil, err
	}
	if err := json.Unmarshal([]byte(output), &result); err != nil {
		return nil, fmt.Errorf("it printed no result: %w", err)
	}
	return result, nil
}

// addSpeedup sets name to the median of how many times better the first build did in each round, with the extremes beside it.
func (f figure) addSpeedup(result Result, name string, runs [2][]Result) error {
	speedups := make([]float64, len(runs[0]))
	for round := range speedups {
		ours, ourErr := runs[0][round].figure(f.key)
		theirs, theirErr := runs[1][round].figure(f.key)
		if err := cmp.Or(ourErr, theirErr); err != nil {
			return err
		}
		if speedups[round] = ours / theirs; f.lowerIsBetter {
			speedups[round] = theirs / ours
		}
	}
	maps.Copy(result, Result{name: median(speedups), name + "_min": slices.Min(speedups), name + "_max": slices.Max(speedups), name + "_of": f.key})
	return nil
}

// medians returns the first result, with the median of all in place of each measurement.
func medians(results []Result) Result {
	merged := maps.Clone(results[0])
	for key := range merged {
		var samples []float64
		for _, r := range results {
			if sample, measured := r[key].(float64); measured {
				samples = append(samples, sample)
			}
		}
		if len(samples) > 0 {
			merged[key] = median(samples)
		}
	}
	return merged
}

func median(samples []float64) float64 {
	sorted := slices.Sorted(slices.Values(samples))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}
