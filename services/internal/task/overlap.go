package task

import (
	"cmp"

	"golang.org/x/sync/errgroup"
)

// Overlap calls fn for 0 to count-1, up to limit at a time, for work that waits on
// another machine. A failure stops no other call. It returns the first error by index.
func Overlap(count, limit int, fn func(i int) error) error {
	if count == 1 {
		return fn(0)
	}
	var group errgroup.Group
	group.SetLimit(limit)
	errs := make([]error, count)
	for i := range count {
		group.Go(func() error { errs[i] = fn(i); return nil })
	}
	return cmp.Or(group.Wait(), cmp.Or(errs...))
}

// Together is Overlap for a few different calls.
func Together(calls ...func() error) error {
	return Overlap(len(calls), len(calls), func(i int) error { return calls[i]() })
}
