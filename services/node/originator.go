package node

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/internal/broadcast"
	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/services/internal/fair"
	"github.com/missive-zone/missive/services/internal/follower"
	"github.com/missive-zone/missive/services/internal/task"
	"github.com/missive-zone/missive/services/node/billing"
	"github.com/missive-zone/missive/services/node/store"
)

const (
	// writers is two so that one group is signed while the one before it syncs.
	writers = 2
	// A group takes no more publishes once it has this many envelopes or bytes.
	groupEnvelopes = 512
	groupBytes     = 4 << 20
	// queuedPublishes is above what the memory budget admits by default.
	queuedPublishes = 1 << 15
)

var errStopped = status.Error(codes.Unavailable, "the node is stopping")

// originator extends the node's own log (XIP-49 §3.2.1). Publishes that wait
// together are numbered together, signed on all cores and share one fsync.
type originator struct {
	*self
	guard  *logGuard
	biller *billing.Biller
	claims claims
	// window lets one caller keep the writers busy, and get no further ahead of the peers.
	window *fair.Pipe
	// unreleased counts the bytes that are in it.
	unreleased atomic.Int64
	queue      chan *publish
	stopped    chan struct{}
}

// publish is a caller's batch, which gets consecutive sequence ids or none.
type publish struct {
	publications []*publication
	// err is the result, once done is closed.
	err  error
	done chan struct{}
}

func newOriginator(s *self, guard *logGuard, biller *billing.Biller) *originator {
	return &originator{
		self: s, guard: guard, biller: biller, window: fair.NewPipe(writers*groupEnvelopes, s.follower.Peers.RoundTrip),
		queue: make(chan *publish, queuedPublishes), stopped: make(chan struct{}),
	}
}

// enter waits for room in the caller's window. Leave gives it back once the
// publications are released: a log is released in order, so whatever one caller
// had written ahead of the peers would hold back everybody's publishes.
func (o *originator) enter(ctx context.Context, publications []*publication) (leave func(), err error) {
	if len(publications) == 0 {
		return func() {}, nil
	}
	size := 0
	for _, p := range publications {
		size += len(p.Bytes)
	}
	exit, err := o.window.Enter(ctx, max(len(publications), size/(groupBytes/groupEnvelopes)))
	if err != nil {
		return nil, err
	}
	o.unreleased.Add(int64(size))
	free := func() {
		o.unreleased.Add(-int64(size))
		exit()
	}
	return func() {
		var last uint64
		for _, p := range publications {
			last = max(last, p.result.Sequence)
		}
		if o.follower.ForClients.Progress().In(o.id) >= last {
			free()
			return
		}
		// Hanging up early gains a caller nothing.
		go func() {
			defer free()
			o.awaitRelease(context.WithoutCancel(ctx), envelope.Cursor{o.id: last})
		}()
	}, nil
}

// allowance is the time that peers may need for all that they have yet to confirm.
func (o *originator) allowance() time.Duration { return broadcast.Allowance(int(o.unreleased.Load())) }

// awaitRelease reports whether the node comes to serve want. It cannot see how far
// its log has travelled towards its peers, so while enough of them are in reach
// it allows for all that they have yet to confirm.
func (o *originator) awaitRelease(ctx context.Context, want envelope.Cursor) bool {
	f, limit := o.follower, time.Now().Add(o.allowance())
	for !f.Await(ctx, f.ForClients.Progress(), want, o.timing.release) {
		select {
		case <-o.stopped:
			return false
		default:
		}
		if ctx.Err() != nil || f.Isolated() != nil || time.Now().After(limit) {
			return false
		}
	}
	return true
}

// originate sets the result of each publication, and returns once they are durable.
func (o *originator) originate(ctx context.Context, publications []*publication) error {
	if len(publications) == 0 {
		return nil
	}
	p := &publish{publications: publications, done: make(chan struct{})}
	select {
	case o.queue <- p:
	case <-ctx.Done():
		return ctx.Err()
	}
	// A caller that gives up still waits here: its retry must find the result.
	select {
	case <-p.done:
		return p.err
	case <-o.stopped:
		return errStopped
	}
}

func (o *originator) run(ctx context.Context) error {
	defer close(o.stopped)
	var running sync.WaitGroup
	for range writers {
		running.Go(func() {
			for {
				select {
				case first := <-o.queue:
					o.write(ctx, first)
				case <-ctx.Done():
					return
				}
			}
		})
	}
	running.Wait()
	return nil
}

// write stores first, with whatever else is waiting by the time the log is free.
func (o *originator) write(ctx context.Context, first *publish) {
	group, count := []*publish{first}, 0
	err := o.store.Originate(ctx, o.id, func(head store.Head) ([]store.Envelope, error) {
		group = o.gather(group)
		if err := o.follower.Logs.CheckHead(o.id, head, o.follower.Logs.Held().In(o.id)); err != nil {
			return nil, err
		}
		if o.guard.unfit() != nil {
			return nil, errAsking
		}
		built, err := o.build(head, group)
		count = len(built)
		return built, err
	})
	switch {
	case err == nil:
		o.metrics.groupSize.Observe(float64(count))
	case errors.Is(err, errAsking):
		err = status.Error(codes.Unavailable, recoveringReason)
	case !errors.Is(err, store.ErrRepeated):
		err = o.follower.Logs.Failure(err)
	}
	for _, p := range group {
		if p.err == nil {
			p.err = err
		}
		close(p.done)
	}
}

func (o *originator) gather(group []*publish) []*publish {
	for count, size := 0, 0; ; {
		for _, p := range group[len(group)-1].publications {
			count, size = count+1, size+len(p.Bytes)
		}
		if count >= groupEnvelopes || size >= groupBytes {
			return group
		}
		select {
		case next := <-o.queue:
			group = append(group, next)
		default:
			return group
		}
	}
}

// build numbers, stamps and signs a group.
func (o *originator) build(head store.Head, group []*publish) ([]store.Envelope, error) {
	var accepted []*publication
	var headers []envelope.Header
	var items []billing.Item
	start, err := o.clock.stampAfter(head.TimeNS)
	if err != nil {
		reason, _ := clockFault(err)
		for _, p := range group {
			p.err = status.Error(codes.Unavailable, reason)
		}
		return nil, nil
	}
	for _, p := range group {
		items = items[:0]
		for _, one := range p.publications {
			i := len(headers) + len(items)
			items = append(items, billing.Item{
				Sequence: head.Sequence + 1 + uint64(i), TimeNS: start + int64(i), Payer: one.payer, Size: len(one.Client.Bytes),
			})
		}
		if p.err = o.biller.Stamp(items); p.err != nil {
			continue
		}
		for _, item := range items {
			headers = append(headers, envelope.Header{
				NodeID: o.id, SequenceID: item.Sequence, TimeNS: item.TimeNS, BaseFee: item.BaseFee, CongestionFee: item.CongestionFee,
				Expiry: uint64(time.Unix(0, item.TimeNS).Add(o.directory.Retention()).Unix()),
			})
		}
		accepted = append(accepted, p.publications...)
	}
	built := make([]store.Envelope, len(accepted))
	return built, task.InParallel(len(built), func(i int) error {
		p := accepted[i]
		wire, err := envelope.Originate(o.key, headers[i], p.Bytes)
		built[i] = follower.Stored(headers[i], &p.Payer, p.payer, wire)
		built[i].Digest = p.digest
		p.result = built[i]
		return err
	})
}
