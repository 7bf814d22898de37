package follower

import (
	"context"
	"maps"
	"runtime"
	"slices"
	"time"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/services/node/store"
)

// peerReaders is how many pages may be built for peers at once.
const peerReaders = 2

// clientReaders is the same for clients.
func clientReaders(s store.Store) int {
	count := 2 * runtime.GOMAXPROCS(0)
	if pool, limited := s.(interface{ Readers() int }); limited {
		return min(count, pool.Readers())
	}
	return count
}

// catchUpWait bounds how long a read waits for what another server has written.
const catchUpWait = 250 * time.Millisecond

// View is the logs as one kind of reader may see them. Readers of one view
// never wait for those of another. Its errors are gRPC statuses.
type View struct {
	feed *feed
	// turns holds a buffer for each page that may be built at once: no budget covers those yet.
	turns chan *store.Buffer
}

func newView(f *feed, readers int) *View {
	v := &View{feed: f, turns: make(chan *store.Buffer, readers)}
	for range readers {
		v.turns <- new(store.Buffer)
	}
	return v
}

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
		held, err := v.feed.logs.Refresh(ctx)
		if err != nil {
			return nil, v.feed.logs.Failure(err)
		}
		v.Progress().Await(ctx, held, catchUpWait)
	}
	return v.Progress().Cursor(), nil
}

// Reader reads a view at one cursor, for the length of a call of Read.
type Reader struct {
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

// Read runs fn as one of the view's few readers at a time. An error of fn is taken for the store's.
func (v *View) Read(ctx context.Context, fn func(Reader) error) error {
	if _, err := v.Cursor(ctx); err != nil {
		return err
	}
	if v.bounded() {
		if err := v.feed.gate.stalled(); err != nil {
			return err
		}
	}
	return v.read(ctx, v.Progress(), fn)
}

func (v *View) read(ctx context.Context, until *Progress, fn func(Reader) error) error {
	var buffer *store.Buffer
	select {
	case buffer = <-v.turns:
	case <-ctx.Done():
		return v.feed.logs.Failure(ctx.Err())
	}
	defer func() { v.turns <- buffer }()
	if err := fn(Reader{Buffer: buffer, feed: v.feed, store: v.feed.Store, until: until.Cursor()}); err != nil {
		return v.feed.logs.Failure(err)
	}
	return nil
}

// Subscription is one reader's place in a view. Stored and queued envelopes
// both pass one cursor, which only rises, so each is sent exactly once however
// often the reader moves between the two.
type Subscription struct {
	view  *View
	query store.Query
	queue *subscriber
	// byTopic holds the cursors that topics have of their own.
	byTopic map[string]store.Cursor
}

// Subscribe starts after q's cursors or, if liveOnly, at the view's. Close the result.
func (v *View) Subscribe(q store.Query, liveOnly bool) *Subscription {
	s := &Subscription{view: v, query: q, byTopic: map[string]store.Cursor{}}
	for _, filter := range q.Topics {
		if len(filter.After) > 0 {
			s.byTopic[string(filter.Topic)] = filter.After
		}
	}
	var start envelope.Cursor
	if s.queue, start = v.feed.subscribe(&q); !liveOnly {
		start = q.After
		s.queue.fallBehind()
	}
	s.query.After, s.query.Limit, s.query.MaxBytes = start.Clone(), maxFrameRows, maxFrameBytes
	return s
}

// Close ends the subscription.
func (s *Subscription) Close() { s.view.feed.unsubscribe(&s.query, s.queue) }

// Ready receives when there may be something to deliver.
func (s *Subscription) Ready() <-chan struct{} { return s.queue.wake }

// Deliver gives the next frame, if there is one, to send, and reports whether
// more is stored. A frame that send fails comes again.
func (s *Subscription) Deliver(ctx context.Context, send func([]store.Envelope) error) (more bool, err error) {
	page, err := s.next(ctx)
	if err != nil || len(page.Envelopes) == 0 {
		return false, err
	}
	// The frame is not kept for another try: nothing would account for it.
	if err = send(page.Envelopes); err != nil || page.More {
		s.queue.fallBehind()
	}
	if err == nil {
		for i := range page.Envelopes {
			envelope.Cursor(s.query.After).Advance(page.Envelopes[i].Originator, page.Envelopes[i].Sequence)
		}
	}
	return page.More, err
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
	f := &v.feed.fanout
	f.mu.Lock()
	defer f.mu.Unlock()
	return Load{Subscriptions: f.count, QueuedBytes: f.queued.Load(), Logs: slices.Collect(maps.Keys(f.byOriginator))}
}
