package gateway

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/internal/broadcast"
	"github.com/missive-zone/missive/pkg/envelope"
	orderingtypes "github.com/missive-zone/missive/x/ordering/types"
)

// maxFetches bounds the queries under way for one transaction. It needs one for
// each log, and more only for resent payloads, which lie anywhere.
const maxFetches = 16

// entry is an item that the chain has ordered.
type entry struct {
	*item
	originator uint32
	sequenceID uint64
	// failure says why the item has no answer.
	failure error
}

// answer ends the submissions of one committed transaction. They share one
// wait for the nodes, and their entries are read back together.
func (g *gateway) answer(ctx context.Context, group []*submission, outcomes []orderingtypes.Outcome) {
	var all []*entry
	ordered, want := map[*submission][]*entry{}, envelope.Cursor{}
	for i, s := range group {
		switch outcome := outcomes[i]; {
		case outcome.Err != nil:
			s.done <- g.chainStatus(outcome.Err)
		default:
			for j, receipt := range outcome.Receipts {
				e := &entry{item: s.items[j], originator: receipt.Kind.Originator(), sequenceID: receipt.Sequence, failure: errNotServed}
				all, ordered[s] = append(all, e), append(ordered[s], e)
				want.Advance(e.originator, e.sequenceID)
			}
		}
	}
	holders := g.awaitEntries(ctx, want, all)
	eachRun(slices.DeleteFunc(all, func(e *entry) bool { return e.answer != nil }), func(run []*entry) { g.fetch(ctx, holders, run) })
	for s, entries := range ordered {
		var err error
		if i := slices.IndexFunc(entries, func(e *entry) bool { return e.answer == nil }); i >= 0 {
			e := entries[i]
			err = status.Errorf(codes.Unavailable, "the chain has ordered the publish as %d:%d, but %v; it is safe to send again", e.originator, e.sequenceID, e.failure)
		}
		s.done <- err
	}
}

// awaitEntries returns the nodes that serve want. Meanwhile one of them is asked to
// send the entries as soon as it has them, which saves a round trip if it does.
func (g *gateway) awaitEntries(ctx context.Context, want envelope.Cursor, all []*entry) (holders []*node) {
	var first *node
	var asking sync.WaitGroup
	var stuck atomic.Bool
	early, cancel := context.WithCancel(ctx)
	defer cancel()
	if nodes := g.nodes.inTurn(g.nodes.advertised()); len(nodes) > 0 {
		first = nodes[0]
		asking.Go(func() {
			eachRun(all, func(run []*entry) {
				last := strconv.FormatUint(run[len(run)-1].sequenceID, 10)
				if _, err := g.fetchFrom(metadata.AppendToOutgoingContext(early, broadcast.AwaitHeader, last), first, run); status.Code(err) == codes.DeadlineExceeded {
					stuck.Store(true)
				}
			})
		})
	}
	// It fails only when the gateway stops, and then no node is asked.
	holders, _ = g.nodes.awaitReadable(ctx, want, nil, chainPatience)
	if !slices.Contains(holders, first) {
		cancel()
	}
	if asking.Wait(); stuck.Load() {
		g.nodes.avoid(first, errors.New("it did not serve the chain's entries in time"))
	}
	return holders
}

func eachRun(entries []*entry, do func(run []*entry)) {
	var fetches errgroup.Group
	fetches.SetLimit(maxFetches)
	for _, run := range runs(entries) {
		fetches.Go(func() error {
			do(run)
			return nil
		})
	}
	_ = fetches.Wait() // each entry holds its own failure
}

var errNotServed = errors.New("no node serves it yet")

// runs sorts entries, and splits them wherever a log has something in between.
func runs(entries []*entry) (runs [][]*entry) {
	slices.SortFunc(entries, func(a, b *entry) int {
		return cmp.Or(cmp.Compare(a.originator, b.originator), cmp.Compare(a.sequenceID, b.sequenceID))
	})
	start := 0
	for i, e := range entries {
		if i+1 == len(entries) || entries[i+1].originator != e.originator || entries[i+1].sequenceID > e.sequenceID+1 {
			runs, start = append(runs, entries[start:i+1]), i+1
		}
	}
	return runs
}

// fetch answers a run of entries with the signatures of the nodes that hold it.
func (g *gateway) fetch(ctx context.Context, holders []*node, run []*entry) {
	for _, n := range g.nodes.inTurn(holders) {
		var err error
		if run, err = g.fetchFrom(ctx, n, run); err == nil {
			return
		}
		err = fmt.Errorf("node %d did not serve it: %s", n.Id, status.Convert(err).Message())
		for _, e := range run {
			e.failure = err
		}
		if ctx.Err() == nil {
			g.nodes.avoid(n, err)
		}
	}
}

// fetchFrom returns the end of the run that n has left without an answer.
func (g *gateway) fetchFrom(ctx context.Context, n *node, run []*entry) ([]*entry, error) {
	size := 0
	for _, e := range run {
		size += len(e.client.Bytes)
	}
	ctx, _, end := g.attempt(ctx, n, size)
	defer end()
	for len(run) > 0 {
		page, err := broadcast.FetchRange(ctx, n.api, run[0].originator, run[0].sequenceID, run[len(run)-1].sequenceID)
		if err == nil && len(page) == 0 {
			err = errors.New("it lacks what its cursor claims")
		}
		if err != nil {
			return run, err
		}
		for _, o := range page {
			if err := o.Verify(n.PublicKey); err != nil {
				return run, err
			}
			// Two clients may have sent the same payload.
			for ; len(run) > 0 && run[0].sequenceID == o.SequenceID; run = run[1:] {
				if err := broadcast.CheckAnswer(run[0].client.Bytes, o); err != nil {
					return run, err
				}
				run[0].answer = o
			}
		}
	}
	return nil, nil
}
