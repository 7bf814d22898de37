package follower

import (
	"context"
	"maps"
	"math"
	"slices"
	"sync"
	"time"

	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/services/internal/fair"
	"github.com/missive-zone/missive/services/internal/task"
	"github.com/missive-zone/missive/services/node/store"
)

// peerReaders is how many pages may be built for peers at once.
const peerReaders = 2

// maxClientReaders bounds the memory of steps in progress, which no caller has been charged yet.
const maxClientReaders = 16

// clientReaders is the same as peerReaders, for clients.
func clientReaders(s store.Store) int {
	count := min(2*task.Cores(), maxClientReaders)
	if pool, limited := s.(interface{ Readers() int }); limited {
		return min(count, pool.Readers())
	}
	return count
}

// catchUpWait bounds how long a read waits for what another server has written.
const catchUpWait = 250 * time.Millisecond

// View is the logs as one kind of reader may see them. Readers of one view
// never wait for those of another, and share its turns by the caller that their
// contexts name. Its errors are gRPC statuses.
type View struct {
	feed  *feed
	turns *fair.Turns
}

func newView(f *feed, readers int) *View { return &View{feed: f, turns: fair.NewTurns(readers)} }

var buffers = sync.Pool{New: func() any { return new(store.Buffer) }}

// bounded reports whether the view hides what its feed has not passed yet.
func (v *View) bounded() bool { return v.feed.gate != nil }

// Progress is how far each log is readable.
func (v *View) Progress() *Progress {
	if v.bounded() {
		return &v.feed.cursor
	}
	return &v.feed.logs.held
}

// Cursor is Progress, with what other servers of the store have made readable.
func (v *View) Cursor(ctx context.Context) (envelope.Cursor, error) {
	if v.feed.Shared || !v.bounded() {
		var held envelope.Cursor
		err := v.AskStore(ctx, func() (err error) {
			held, err = v.feed.logs.Refresh(ctx)
			return err
		})
		if err != nil {
			return nil, v.feed.logs.Failure(err)
		}
		v.Progress().Await(ctx, held, catchUpWait)
	}
	return v.Progress().Cursor(), nil
}

// AskStore runs a short call of the store for a client. Where that takes one of
// a database's few connections, it waits for a turn. It returns fn's error as it is.
func (v *View) AskStore(ctx context.Context, fn func() error) error {
	if !v.feed.Shared || !v.bounded() {
		return fn()
	}
	return v.turns.Do(ctx, func(*fair.Turn) error { return fn() })
}

// Reader reads a view at one cursor, for the length of a call of Read.
type Reader struct {
	// Turn should be yielded between the steps of a long read.
	*fair.Turn
	// Buffer is memory for a page.
	Buffer *store.Buffer
	feed   *feed
	store  store.Indexed
	until  envelope.Cursor
}

// Query returns the first page of what q selects.
func (r Reader) Query(ctx context.Context, q store.Query) (store.Page, error) {
	return r.store.QueryUntil(ctx, q, r.until)
}

// QueryOrdered is Query for commits and proposals alone.
func (r Reader) QueryOrdered(ctx context.Context, q store.Query) (store.Page, error) {
	return r.store.QueryUntil(ctx, q, store.Cursor{envelope.CommitOriginator: r.until[envelope.CommitOriginator]})
}

// QueryIdentities is Query for topics of inboxes. An identity update is released
// as soon as it is held, so it also has those of which only another server knows yet.
func (r Reader) QueryIdentities(ctx context.Context, q store.Query) (store.Page, error) {
	return r.store.QueryUntil(ctx, q, store.Cursor{envelope.IdentityOriginator: math.MaxUint64})
}

// Following returns the first envelopes of all logs after a cursor, and the cursor at which they end.
func (v *View) Following(ctx context.Context, after envelope.Cursor) (envelopes []store.Envelope, end envelope.Cursor, err error) {
	err = v.read(ctx, v.Progress(), func(r Reader) error {
		page, err := r.Query(ctx, store.Query{Originators: slices.Collect(maps.Keys(r.until)), After: after, Limit: maxFrameRows, MaxBytes: maxFrameBytes})
		if envelopes, end = page.Envelopes, r.until; page.More {
			end = highest(after, EndOf(envelopes))
		}
		return err
	})
	return envelopes, end, err
}

// Read runs fn as one of the view's few readers at a time. An error of fn that is no status is taken for the store's.
func (v *View) Read(ctx context.Context, fn func(Reader) error) error {
	if _, err := v.Cursor(ctx); err != nil {
		return err
	}
	if v.bounded() {
		if err := v.awaitCommits(ctx); err != nil {
			return err
		}
	}
	return v.read(ctx, v.Progress(), fn)
}

func (v *View) read(ctx context.Context, until *Progress, fn func(Reader) error) error {
	err := v.turns.Do(ctx, func(turn *fair.Turn) error {
		buffer := buffers.Get().(*store.Buffer)
		defer buffers.Put(buffer)
		return fn(Reader{Turn: turn, Buffer: buffer, feed: v.feed, store: v.feed.Store, until: until.Cursor()})
	})
	if _, isStatus := status.FromError(err); !isStatus {
		return v.feed.logs.Failure(err)
	}
	return err
}

// Subscription is one reader's place in a view. Stored and queued envelopes
// both pass one cursor, which only rises, so each is sent exactly once however
// often the reader moves between the two.
type Subscription struct {
	view *View
	// caller is charged for its queue.
	caller string
	query  store.Query
	queue  *subscriber
	// byTopic holds the cursors that topics have of their own.
	byTopic map[string]store.Cursor
}

// Subscribe starts after q's cursors or, if liveOnly, at the view's. Close the result.
func (v *View) Subscribe(ctx context.Context, q store.Query, liveOnly bool) *Subscription {
	s := &Subscription{view: v, caller: fair.From(ctx).Name, query: q, byTopic: map[string]store.Cursor{}}
	for _, filter := range q.Topics {
		if len(filter.After) > 0 {
			s.byTopic[string(filter.Topic)] = filter.After
		}
	}
	var start envelope.Cursor
	if s.queue, start = v.feed.subscribe(s.caller, &q); !liveOnly {
		start = q.After
		s.queue.fallBehind()
	}
	s.query.After, s.query.Limit, s.query.MaxBytes = start.Clone(), maxFrameRows, maxFrameBytes
	return s
}

// Close ends the subscription.
func (s *Subscription) Close() { s.view.feed.unsubscribe(s.caller, &s.query, s.queue) }

// Ready receives when there may be something to deliver.
func (s *Subscription) Ready() <-chan struct{} { return s.queue.wake }

// Deliver gives the next frame, if there is one, to send, and reports whether
// more is stored. A frame that send fails comes again.
func (s *Subscription) Deliver(ctx context.Context, send func([]store.Envelope) error) (more bool, err error) {
	page, err := s.next(ctx)
	if err != nil || len(page.Envelopes) == 0 {
		return false, err
	}
	// Nothing here keeps the frame, while send waits or for another try: nothing would account for it.
	end, more := EndOf(page.Envelopes), page.More
	if err = send(page.Envelopes); err != nil || more {
		s.queue.fallBehind()
	}
	if err == nil {
		for originator, sequence := range end {
			envelope.Cursor(s.query.After).Advance(originator, sequence)
		}
	}
	return more, err
}

func (s *Subscription) next(ctx context.Context) (page store.Page, err error) {
	queued, behind := s.queue.take()
	if !behind {
		return store.Page{Envelopes: slices.DeleteFunc(queued, s.isOld)}, nil
	}
	err = s.view.read(ctx, &s.view.feed.cursor, func(r Reader) (err error) {
		page, err = r.Query(ctx, s.query)
		return err
	})
	return page, err
}

func (s *Subscription) isOld(e store.Envelope) bool {
	return e.Sequence <= max(s.query.After[e.Originator], s.byTopic[string(e.Topic)][e.Originator])
}

// Load is what a view's subscriptions hold.
type Load struct {
	Subscriptions, QueuedBytes int64
	// Logs lists the logs that some subscription follows whole.
	Logs []uint32
}

// Load returns what the view's subscriptions hold at present.
func (v *View) Load() Load {
	load := v.feed.load()
	if t := v.feed.timeline; t != nil {
		streams := t.fanout.load()
		load.Subscriptions, load.QueuedBytes = load.Subscriptions+streams.Subscriptions, load.QueuedBytes+streams.QueuedBytes
	}
	return load
}

func (f *fanout) load() Load {
	f.mu.Lock()
	defer f.mu.Unlock()
	return Load{Subscriptions: f.count, QueuedBytes: f.queued.Load(), Logs: slices.Collect(maps.Keys(f.index.byOriginator))}
}
