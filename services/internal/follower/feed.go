package follower

import (
	"context"
	"sync"
	"time"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/services/internal/task"
	"github.com/missive-zone/missive/services/node/store"
)

// windowBytes bounds what a feed keeps in memory of one log, and inboxBytes
// what waits for it of all logs. The rest it reads from the store.
const (
	windowBytes = 4 << 20
	inboxBytes  = 16 << 20
)

// feed moves a cursor through the logs, behind the writes, and hands what it
// passes to subscribers.
type feed struct {
	*env
	fanout
	// These five are nil in a feed that passes everything.
	gate     *gate
	newest   *newest
	delays   *delays
	gaps     *openGaps
	announce func([]store.Envelope, bool)
	// timeline, unless it is nil, has each envelope before anybody else.
	timeline *Timeline

	inbox struct {
		sync.Mutex
		batches [][]store.Envelope
		bytes   int
	}
	// windows holds the envelopes that follow the cursor. It belongs to run, as backlog does.
	windows map[uint32]*window
	backlog envelope.Cursor
}

// window is the next envelopes of one log.
type window struct {
	envelopes []store.Envelope
	bytes     int
	// last is the sequence id of the last envelope that has entered it.
	last uint64
}

func (w *window) push(e *store.Envelope) {
	w.envelopes, w.bytes, w.last = append(w.envelopes, *e), w.bytes+weight(e), e.Sequence
}

func (w *window) pop() store.Envelope {
	e := w.envelopes[0]
	w.envelopes[0] = store.Envelope{}
	w.envelopes, w.bytes = w.envelopes[1:], w.bytes-weight(&e)
	return e
}

func newFeed(e *env) *feed {
	f := &feed{env: e, windows: map[uint32]*window{}}
	f.index, f.audiences = newIndex(), map[string]*audience{}
	return f
}

// receive takes what was just written, to spare a read. It never waits.
func (f *feed) receive(envelopes []store.Envelope) {
	size := 0
	for i := range envelopes {
		size += weight(&envelopes[i])
	}
	f.inbox.Lock()
	defer f.inbox.Unlock()
	if f.inbox.bytes+size <= inboxBytes {
		f.inbox.batches, f.inbox.bytes = append(f.inbox.batches, envelopes), f.inbox.bytes+size
	}
}

func (f *feed) run(ctx context.Context) {
	beat := task.Beat(f.Timing.Registry)
	var opened <-chan struct{}
	if f.gate != nil {
		opened = f.gate.wake
	}
	if f.timeline != nil {
		select {
		case <-f.timeline.opened:
			f.backlog = f.timeline.backlog
		case <-ctx.Done():
		}
	}
	for ctx.Err() == nil {
		held, grown := f.logs.held.Watch()
		moved, err := f.step(ctx, held)
		if err == nil {
			err = f.gaps.announceFilled(ctx, func(late []store.Envelope) { f.announceLate(ctx, late) })
		}
		if err != nil {
			_ = f.logs.Failure(err) // which logs it; the next tick tries again
		} else if moved {
			continue
		}
		select {
		case <-grown:
		case <-opened:
		case <-f.gaps.wakes():
		case <-beat:
			beat = task.Beat(f.Timing.Registry)
			f.gaps.tick()
		case <-ctx.Done():
		}
	}
}

// step passes one batch of what is held, and reports whether there was any.
func (f *feed) step(ctx context.Context, held envelope.Cursor) (bool, error) {
	at := f.cursor.Cursor().Clone()
	if err := f.refill(ctx, at, held); err != nil {
		return false, err
	}
	if f.gate != nil {
		f.gate.survey(at, held)
	}
	var batch []store.Envelope
	for w := f.earliest(at); w != nil; w = f.earliest(at) {
		e := w.pop()
		if after := at[e.Originator]; e.Sequence-1 > after && !f.mayFollowExpiry(e.TimeNS) {
			f.gaps.add(gap{Originator: e.Originator, After: after, Last: e.Sequence - 1, Found: time.Now()})
		}
		if f.delays != nil {
			f.delays.note(&e, at)
		}
		batch, at[e.Originator] = append(batch, e), e.Sequence
		// What follows in this log may come before the rest of the others.
		if len(w.envelopes) == 0 && w.last < held[e.Originator] {
			break
		}
	}
	if f.gate != nil {
		f.gate.behindChain.Store(f.gate.needsChain)
	}
	if len(batch) == 0 {
		return false, nil
	}
	if f.timeline != nil {
		if err := f.timeline.add(ctx, batch); err != nil {
			return false, err
		}
	}
	if f.gate != nil {
		f.gate.noteWaiting(at, held)
		f.newest.note(batch)
	}
	f.publish(batch, at)
	if f.announce != nil {
		f.announce(batch, false)
	}
	return true, nil
}

// refill gives a window to every log of which more is held.
func (f *feed) refill(ctx context.Context, at, held envelope.Cursor) error {
	windowOf := func(log uint32) *window {
		if f.windows[log] == nil {
			f.windows[log] = &window{last: at[log]}
		}
		return f.windows[log]
	}
	f.inbox.Lock()
	batches := f.inbox.batches
	f.inbox.batches, f.inbox.bytes = nil, 0
	f.inbox.Unlock()
	for _, batch := range batches {
		for i := range batch {
			// Only the store can tell a gap from what the inbox had no room for.
			if w := windowOf(batch[i].Originator); batch[i].Sequence == w.last+1 && w.bytes < windowBytes {
				w.push(&batch[i])
			}
		}
	}
	for log, last := range held {
		if w := windowOf(log); len(w.envelopes) == 0 && w.last < last {
			page, err := f.logs.read(ctx, log, w.last, last)
			if err != nil {
				return err
			}
			for i := range page {
				w.push(&page[i])
			}
		}
	}
	return nil
}

// earliest returns the window whose first envelope comes next, or nil.
func (f *feed) earliest(at envelope.Cursor) (first *window) {
	if f.backlog != nil && f.inBacklog(at) {
		return f.oldest(at)
	}
	for _, w := range f.windows {
		if len(w.envelopes) == 0 || first != nil && store.Compare(w.envelopes[0], first.envelopes[0]) > 0 {
			continue
		}
		if f.gate == nil || f.gate.admits(&w.envelopes[0], at, f.windows) {
			first = w
		}
	}
	return first
}

// announceLate leaves the view's subscriptions out. They keep each log in sequence
// order, and a client takes anything else for the node's misbehavior.
func (f *feed) announceLate(ctx context.Context, envelopes []store.Envelope) {
	if f.timeline != nil && f.timeline.add(ctx, envelopes) != nil {
		return // The next start finds them again.
	}
	f.metrics.late.Add(float64(len(envelopes)))
	if f.announce != nil {
		f.announce(envelopes, true)
	}
}
