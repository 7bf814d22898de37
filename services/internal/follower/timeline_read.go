package follower

import (
	"context"
	"maps"
	"math"
	"slices"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/services/node/store"
)

// stepBytes bounds the envelopes that are read before their caller is charged for them.
const stepBytes = 256 << 10

// Span selects a page of one topic.
type Span struct {
	Topic []byte
	// Cursor is an id, beyond which the page begins, or 0 to begin at an end.
	Cursor     uint64
	Descending bool
	// Limit must be positive. The first row may exceed MaxBytes.
	Limit, MaxBytes int
}

// Page gives add the rows of a span, a few at a time. It returns the cursor of
// the next page, or 0 if no limit was reached. Its errors are gRPC statuses.
func (t *Timeline) Page(ctx context.Context, s Span, add func([]Row) error) (next uint64, err error) {
	err = t.read(ctx, func(r Reader) error {
		at, err := t.start(ctx, s)
		for first := true; err == nil && s.Limit > 0; first = false {
			var places []place
			if s.Descending {
				places, err = t.before(ctx, s.Topic, at, s.Limit)
			} else if places, err = t.after(ctx, s.Topic, at, s.Limit); first && len(places) > 0 {
				t.checkCursor(s.Cursor, places[0].Previous)
			}
			// A row whose envelope has expired leaves room for another.
			ended := len(places) < s.Limit
			for err == nil && len(places) > 0 {
				if next != 0 && int(places[0].Size) > s.MaxBytes {
					return nil
				}
				var rows []Row
				step := places[:fitting(places, min(stepBytes, s.MaxBytes))]
				if rows, err = t.load(ctx, s.Topic, step); err != nil {
					return err
				}
				at, places = step[len(step)-1].Position, places[len(step):]
				for i := range rows {
					s.Limit, s.MaxBytes, next = s.Limit-1, s.MaxBytes-len(rows[i].Bytes), t.cursorAt(&rows[i])
				}
				if err = add(rows); err == nil {
					err = r.Yield(ctx)
				}
			}
			if ended {
				next = 0
				break
			}
		}
		return err
	})
	return next, err
}

// Newest gives add the last row of each topic that has one, with the topic's
// index. Without content its Bytes are nil. Its errors are gRPC statuses.
func (t *Timeline) Newest(ctx context.Context, topics [][]byte, content bool, add func(int, Row) error) error {
	return t.read(ctx, func(r Reader) error {
		return t.eachHead(ctx, r, topics, func(i int, head timelineHead) error {
			last, err := t.backFrom(ctx, topics[i], head.Last, math.MaxUint64, 1)
			if err != nil || len(last) == 0 {
				return err
			}
			rows := []Row{last[0].row(topics[i], nil)}
			if content {
				if rows, err = t.load(ctx, topics[i], last); err != nil || len(rows) == 0 {
					return err
				}
			}
			if !content && rows[0].IsCommit() && t.inherited(rows[0].ID) {
				if rows[0], err = t.lastMessage(ctx, rows[0], last[0]); err != nil {
					return err
				}
			}
			return add(i, rows[0])
		})
	})
}

// lastMessage returns the message before an inherited commit, or that commit if none is near.
// A client that has the commit from an earlier store may lack the message, and would skip the group.
func (t *Timeline) lastMessage(ctx context.Context, commit Row, at place) (Row, error) {
	const near = 16
	places, err := t.backFrom(ctx, commit.Topic, at, math.MaxUint64, near)
	for _, p := range places {
		if row := p.row(commit.Topic, nil); !row.IsCommit() {
			return row, err
		}
	}
	return commit, err
}

// LastOrdered returns for each group the sequence id of the last commit or proposal
// that is held, or 0. It waits for one that is not released yet. Its errors are gRPC statuses.
func (t *Timeline) LastOrdered(ctx context.Context, groups [][]byte) ([]uint64, error) {
	served, held := t.view.Progress().In(envelope.CommitOriginator), store.Cursor{envelope.CommitOriginator: t.logs.held.In(envelope.CommitOriginator)}
	if served < held[envelope.CommitOriginator] {
		var waiting store.Page
		q := store.Query{Topics: filtersOf(groups), After: store.Cursor{envelope.CommitOriginator: served}, Limit: 1, HeadersOnly: true}
		if err := t.view.AskStore(ctx, func() (err error) {
			waiting, err = t.Store.QueryUntil(ctx, q, held)
			return err
		}); err != nil {
			return nil, t.logs.Failure(err)
		}
		if len(waiting.Envelopes) > 0 && !t.view.Progress().Await(ctx, held, t.Timing.Stall) {
			return nil, status.Error(codes.Unavailable, "the group has a commit that cannot be served yet: send again")
		}
	}
	var heads []timelineHead
	if err := t.view.AskStore(ctx, func() (err error) {
		heads, err = t.heads(ctx, groups)
		return err
	}); err != nil {
		return nil, t.logs.Failure(err)
	}
	sequences := make([]uint64, len(heads))
	for i := range heads {
		sequences[i] = heads[i].Ordered
	}
	return sequences, nil
}

// filtersOf names each topic once.
func filtersOf(topics [][]byte) (filters []store.TopicFilter) {
	for _, topic := range slices.CompactFunc(slices.SortedFunc(slices.Values(topics), slices.Compare), slices.Equal) {
		filters = append(filters, store.TopicFilter{Topic: topic})
	}
	return filters
}

// read needs no cursor of the logs: a row's envelope is stored before the row.
func (t *Timeline) read(ctx context.Context, fn func(Reader) error) error {
	if err := t.view.feed.gate.stalled(); err != nil {
		return err
	}
	return t.view.read(ctx, t.view.Progress(), fn)
}

// eachHead calls fn for the topics that are not empty.
func (t *Timeline) eachHead(ctx context.Context, r Reader, topics [][]byte, fn func(int, timelineHead) error) error {
	for first := 0; first < len(topics); first += maxFrameRows {
		heads, err := t.heads(ctx, topics[first:min(first+maxFrameRows, len(topics))])
		for i := 0; i < len(heads) && err == nil; i++ {
			if heads[i].Last.Position != 0 {
				err = fn(first+i, heads[i])
			}
			if err == nil {
				err = r.Yield(ctx)
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// inherited reports whether a commit's id may have been read from an earlier
// store, where a message that this one has before it may have come after it.
func (t *Timeline) inherited(id uint64) bool {
	origin := t.origin.Load()
	return origin == nil || id <= origin.Inherited
}

// cursorAt returns the cursor with which to read on from a row.
func (t *Timeline) cursorAt(r *Row) uint64 {
	if r.IsCommit() && t.inherited(r.ID) {
		return r.Position
	}
	return r.ID
}

// start returns the position beyond which a page begins.
func (t *Timeline) start(ctx context.Context, s Span) (uint64, error) {
	switch {
	case !s.Descending:
		return t.resumeAt(ctx, s.Topic, s.Cursor, nil)
	case s.Cursor == 0:
		return math.MaxUint64, nil
	case s.Cursor >= firstPosition:
		return s.Cursor, nil
	}
	return t.orderedAt(ctx, s.Topic, s.Cursor)
}

// resumeAt returns the position up to which a client with a cursor has read. The head may be nil.
func (t *Timeline) resumeAt(ctx context.Context, topic []byte, cursor uint64, head *timelineHead) (uint64, error) {
	switch {
	case cursor >= firstPosition:
		return cursor, nil
	case t.inherited(cursor):
		return 0, nil
	case head != nil && head.Ordered <= cursor:
		return head.OrderedAt, nil
	}
	return t.orderedAt(ctx, topic, cursor)
}

// orderedAt returns the position of a group's last commit or proposal at or below a sequence id, or 0.
func (t *Timeline) orderedAt(ctx context.Context, topic []byte, sequence uint64) (position uint64, err error) {
	found, err := t.Store.Scan(ctx, orderedKey(topic, sequence), orderedKey(topic, 0), 1)
	if len(found) > 0 {
		err = decodeFixed(found[0].Value, &position)
	}
	return position, err
}

// checkCursor notices a recent cursor that is not the position before the row that it led to.
func (t *Timeline) checkCursor(cursor, previous uint64) {
	if origin := t.origin.Load(); cursor == previous || origin == nil || cursor <= max(origin.Born, uint64(time.Now().Add(-day).UnixMicro())) {
		return
	}
	t.metrics.foreignCursors.Inc()
	t.noisy.Do(func() {
		t.Log.Warn("a client has a cursor that this store never gave, and may miss messages: servers behind one URL must share one store")
	})
}

// after returns up to limit places of a topic that follow a position.
func (t *Timeline) after(ctx context.Context, topic []byte, position uint64, limit int) ([]place, error) {
	records, err := t.Store.Scan(ctx, above(rowKey(topic, position)), above(rowKey(topic, t.visible())), limit)
	places := make([]place, len(records))
	for i := 0; i < len(records) && err == nil; i++ {
		err = decodeFixed(records[i].Value, &places[i])
	}
	return places, err
}

// before returns up to limit places that precede a position, the latest first.
func (t *Timeline) before(ctx context.Context, topic []byte, position uint64, limit int) ([]place, error) {
	if position == 0 {
		return nil, nil
	}
	var head timelineHead
	if _, err := readFixed(ctx, t.Store, headKey(topic), &head); err != nil {
		return nil, err
	}
	if head.Last.Position > position {
		nearer, err := t.after(ctx, topic, position-1, 1)
		if err != nil {
			return nil, err
		}
		if len(nearer) > 0 {
			head.Last = nearer[0]
		}
	}
	return t.backFrom(ctx, topic, head.Last, position, limit)
}

// backFrom follows the links from p, and returns up to limit places that precede a position.
func (t *Timeline) backFrom(ctx context.Context, topic []byte, p place, position uint64, limit int) (places []place, err error) {
	for found, visible := p.Position != 0, t.visible(); found && err == nil; found, err = readFixed(ctx, t.Store, rowKey(topic, p.Previous), &p) {
		if p.Position < position && p.Position <= visible {
			if places = append(places, p); len(places) == limit {
				break
			}
		}
	}
	return places, err
}

// fitting counts the places whose envelopes fit in some bytes. The first always does.
func fitting(places []place, bytes int) int {
	for i := range places {
		if bytes -= int(places[i].Size); bytes < 0 {
			return max(i, 1)
		}
	}
	return len(places)
}

// load returns the rows at some places, less those that have expired. It reads
// the ranges that they lie in: of their topic if they share one, or else of the logs.
func (t *Timeline) load(ctx context.Context, topic []byte, places []place) ([]Row, error) {
	type id struct {
		log      uint32
		sequence uint64
	}
	rows, index, missing := make([]Row, len(places)), make(map[id]int, len(places)), map[uint32][]uint64{}
	for i, p := range places {
		index[id{p.Log, p.Sequence}], missing[p.Log] = i, append(missing[p.Log], p.Sequence)
	}
	for _, sequences := range missing {
		slices.Sort(sequences)
	}
	for len(missing) > 0 {
		q, until := store.Query{After: store.Cursor{}, MaxBytes: maxFrameBytes}, store.Cursor{}
		for log, sequences := range missing {
			q.After[log], until[log], q.Limit = sequences[0]-1, sequences[len(sequences)-1], q.Limit+len(sequences)
		}
		if topic != nil {
			q.Topics = []store.TopicFilter{{Topic: topic}}
		} else {
			q.Originators = slices.Collect(maps.Keys(missing))
		}
		page, err := t.Store.QueryUntil(ctx, q, until)
		if err != nil {
			return nil, err
		}
		for _, e := range page.Envelopes {
			if i, wanted := index[id{e.Originator, e.Sequence}]; wanted {
				rows[i] = places[i].row(e.Topic, e.Bytes)
			}
			passed, _ := slices.BinarySearch(missing[e.Originator], e.Sequence+1)
			missing[e.Originator] = missing[e.Originator][passed:]
		}
		maps.DeleteFunc(missing, func(_ uint32, sequences []uint64) bool { return len(sequences) == 0 || !page.More })
	}
	return slices.DeleteFunc(rows, func(r Row) bool { return r.Bytes == nil }), nil
}

// readJournal returns the first rows of all topics from after+1 to last, and the position at which they end.
func (t *Timeline) readJournal(ctx context.Context, after, last uint64) ([]Row, uint64, error) {
	// Either position may lie within a record.
	records, err := t.Store.Scan(ctx, above(journalKey(after)), store.PrefixEnd([]byte(prefixJournal)), journalRecords)
	if err != nil {
		return nil, 0, err
	}
	var places []place
	for i := 0; i < len(records) && len(places) < maxFrameRows; i++ {
		entries, err := decodeJournal(records[i].Value)
		if err != nil {
			return nil, 0, err
		}
		for _, e := range entries {
			if e.Position > after && e.Position <= last {
				places = append(places, e.place)
			}
		}
	}
	if len(places) == 0 {
		return nil, last, nil // They have expired.
	}
	places = places[:fitting(places, stepBytes)]
	rows, err := t.load(ctx, nil, places)
	return rows, places[len(places)-1].Position, err
}
