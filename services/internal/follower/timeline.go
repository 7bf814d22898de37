package follower

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"math"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/topic"
	"github.com/missive-zone/missive/services/internal/task"
	"github.com/missive-zone/missive/services/node/store"
)

// firstPosition is above every sequence id of the chain, and below every Unix microsecond since 2005.
const firstPosition = 1 << 50

// maxSaltNS bounds what a store adds to the stamps of all its rows.
const maxSaltNS = 100_000

// Timeline gives each group and each installation's welcomes one durable order,
// for clients that keep one cursor in place of one for each log. An envelope gets
// its position as it is released, and the same topic and payload get only one.
//
// Positions rise over the whole store and follow the clock's microseconds, so a
// store that replaces a lost one starts above all that clients have seen. A
// row's id is its position, except that a commit keeps the chain's sequence id:
// those travel in welcomes, between the clients of different stores.
type Timeline struct {
	*env
	view *View
	// fanout's cursor holds, as log 0, the last position that subscribers were given.
	fanout fanout
	// origin is nil until the store has a timeline.
	origin atomic.Pointer[timelineState]
	// backlog is set when opened closes.
	backlog envelope.Cursor
	opened  chan struct{}
	failure task.Condition
	noisy   rate.Sometimes
}

// Row is an envelope in a timeline.
type Row struct {
	ID, Position uint64
	// CreatedNS is the envelope's stamp, raised above that of the row before it.
	CreatedNS int64
	Topic     topic.Topic
	// Bytes is the originator envelope.
	Bytes []byte
}

// IsCommit is false for a proposal, which clients count among the messages.
func (r *Row) IsCommit() bool { return r.ID < firstPosition }

func newTimeline(e *env, view *View) *Timeline {
	t := &Timeline{env: e, view: view, opened: make(chan struct{}), noisy: rate.Sometimes{Interval: time.Minute}}
	t.fanout.index, t.fanout.audiences = newIndex(), map[string]*audience{}
	return t
}

// resume reports whether the store has a timeline.
func (t *Timeline) resume(ctx context.Context) (bool, error) {
	var state timelineState
	found, err := ReadRecord(ctx, t.Store, keyTimeline, &state)
	if found && t.Shared {
		err = t.confirm(ctx, state.Last)
	}
	if found && err == nil {
		t.origin.Store(&state)
		t.fanout.cursor.advance(envelope.Cursor{0: state.Last})
	}
	return found, err
}

// Open lets the follower release. Call it once the store holds the backlog: all
// that the nodes serve. Logs are copied side by side, and a position given
// earlier would show which was quickest. Further calls do nothing.
func (t *Timeline) Open(ctx context.Context, backlog envelope.Cursor) error {
	select {
	case <-t.opened:
		return nil
	default:
	}
	var err error
	if t.origin.Load() == nil {
		err = t.Store.Update(ctx, string(keyTimeline), func(records store.Records) ([]store.Pair, error) {
			if _, err := records.Get(ctx, keyTimeline); !errors.Is(err, store.ErrNotFound) {
				return nil, err
			}
			now, _ := t.Now() // An empty store has nothing better to go by.
			born := uint64(max(now.UnixMicro(), firstPosition))
			state, err := json.Marshal(timelineState{Born: born, Last: born, Inherited: t.logs.held.In(envelope.CommitOriginator)})
			return []store.Pair{{Key: keyTimeline, Value: state}}, err
		})
		if err == nil {
			_, err = t.resume(ctx)
		}
	}
	if err != nil {
		return t.logs.Failure(err)
	}
	t.backlog = backlog
	close(t.opened)
	return nil
}

// Failing returns why envelopes cannot be given their positions, or nil.
func (t *Timeline) Failing() error { return t.failure.Get() }

// visible is the last position that readers may see. The embedded store shows a
// record a moment before it is durable. A database does not, and shows what other servers wrote.
func (t *Timeline) visible() uint64 {
	if t.Shared {
		return math.MaxUint64
	}
	return t.fanout.cursor.In(0)
}

// newcomer is an envelope that may need a position.
type newcomer struct {
	*store.Envelope
	content store.Digest
	commit  bool
}

// add gives positions to those of the envelopes that lack one, and leaves them all durable. It fails only when ctx ends.
func (t *Timeline) add(ctx context.Context, envelopes []store.Envelope) error {
	var newcomers []newcomer
	for i := range envelopes {
		e := &envelopes[i]
		if !isGroup(e.Topic) && (len(e.Topic) == 0 || topic.Topic(e.Topic).Kind() != topic.Welcome) {
			continue
		}
		if o, err := envelope.ParseOriginator(e.Bytes); err == nil {
			sum := o.Payer.Client.ContentHash()
			newcomers = append(newcomers, newcomer{e, store.Digest(sum[:]), o.Payer.Client.Kind == envelope.KindCommit})
		}
	}
	before := t.fanout.cursor.In(0)
	for some := range slices.Chunk(newcomers, maxFrameRows) {
		if err := t.persist(ctx, func() error { return t.place(ctx, some) }); err != nil {
			return err
		}
	}
	if t.deferring != nil && t.fanout.cursor.In(0) == before {
		return t.persist(ctx, func() error { return t.deferring.Sync(ctx) })
	}
	return nil
}

// persist repeats a write until it succeeds.
func (t *Timeline) persist(ctx context.Context, write func() error) error {
	for err := write(); err != nil; err = write() {
		if errors.Is(err, errOvertaken) {
			continue
		}
		t.failure.Set(t.logs.Failure(err))
		if err := task.Pause(ctx, t.Timing.Registry); err != nil {
			return err
		}
	}
	t.failure.Set(nil)
	return nil
}

var errOvertaken = errors.New("another server has extended the timeline")

// place reads what it needs before it takes the store's lock, and writes only if nobody else has since.
func (t *Timeline) place(ctx context.Context, newcomers []newcomer) error {
	keys, heads := [][]byte{keyTimeline}, map[string]*timelineHead{}
	for _, n := range newcomers {
		if keys = append(keys, contentKey(n.content)); heads[string(n.Topic)] == nil {
			keys, heads[string(n.Topic)] = append(keys, headKey(n.Topic)), new(timelineHead)
		}
	}
	found, err := t.getMany(ctx, keys)
	if err != nil {
		return err
	}
	var state timelineState
	before := found[string(keyTimeline)]
	if err := json.Unmarshal(before, &state); err != nil {
		return errDamagedTimeline
	}
	for name, head := range heads {
		if value, exists := found[string(headKey([]byte(name)))]; exists && decodeFixed(value, head) != nil {
			return errDamagedTimeline
		}
	}
	if err := t.announceOthers(ctx, state.Last); err != nil {
		return err
	}

	now, doubt := t.Now()
	earlier, floor := state.Last, uint64(now.UnixMicro())
	// A clock that ran ahead once would leave ids that no later store could pass.
	if doubt != nil {
		floor = 0
	}
	var changes []store.Pair
	var journal []byte
	var rows []Row
	for _, n := range newcomers {
		name, head := contentKey(n.content), heads[string(n.Topic)]
		if _, repeated := found[string(name)]; repeated {
			continue
		}
		found[string(name)], state.Last = nil, max(state.Last+1, floor)
		// A stream takes a row for a message that it has if their times are equal, and
		// hands that to the app again. The salt keeps a rebuilt store's rows apart.
		created := max(head.Last.CreatedNS+1, min(n.TimeNS, now.UnixNano())+int64(state.Born%maxSaltNS))
		head.Last = place{
			Position: state.Last, Previous: head.Last.Position, CreatedNS: created,
			Log: n.Originator, Sequence: n.Sequence, Size: uint32(len(n.Bytes)), Commit: n.commit,
		}
		changes = append(changes, store.Pair{Key: name, Value: []byte{}}, store.Pair{Key: rowKey(n.Topic, state.Last), Value: appendFixed(nil, &head.Last)})
		if n.Originator == envelope.CommitOriginator {
			head.Ordered, head.OrderedAt = n.Sequence, state.Last
			changes = append(changes, store.Pair{Key: orderedKey(n.Topic, n.Sequence), Value: appendFixed(nil, state.Last)})
		}
		journal = journalEntry{head.Last, n.content, n.Topic}.appendTo(journal)
		rows = append(rows, head.Last.row(n.Topic, n.Bytes))
	}
	if len(rows) == 0 {
		return nil
	}
	for name, head := range heads {
		if head.Last.Position > earlier {
			changes = append(changes, store.Pair{Key: headKey([]byte(name)), Value: appendFixed(nil, head)})
		}
	}
	err = t.Store.Update(ctx, string(keyTimeline), func(records store.Records) ([]store.Pair, error) {
		switch present, err := records.Get(ctx, keyTimeline); {
		case err != nil:
			return nil, err
		case !bytes.Equal(present, before):
			return nil, errOvertaken
		}
		after, err := json.Marshal(state)
		return append(changes, store.Pair{Key: journalKey(state.Last), Value: journal}, store.Pair{Key: keyTimeline, Value: after}), err
	})
	if err == nil {
		t.announce(rows, state.Last)
	}
	return err
}

// announceOthers gives subscribers what other servers have placed, up to a position.
// That may also be a write of this one that has failed, which any store can still show.
func (t *Timeline) announceOthers(ctx context.Context, last uint64) error {
	err := t.checkKept(last, t.fanout.cursor.In(0))
	if err == nil && t.fanout.cursor.In(0) < last {
		err = t.confirm(ctx, last)
	}
	if err != nil {
		return err
	}
	for at := t.fanout.cursor.In(0); at < last; {
		rows, end, err := t.readJournal(ctx, at, last)
		if err != nil {
			return err
		}
		t.announce(rows, end)
		at = end
	}
	return nil
}

// announce queues rows in the shape of envelopes, which is what a fanout holds.
func (t *Timeline) announce(rows []Row, end uint64) {
	queued := make([]store.Envelope, len(rows))
	for i, r := range rows {
		queued[i] = store.Envelope{Sequence: r.ID, TimeNS: r.CreatedNS, Rank: int64(r.Position), Topic: r.Topic, Bytes: r.Bytes}
	}
	t.fanout.publish(queued, envelope.Cursor{0: end})
}

func queuedRow(e *store.Envelope) Row {
	return Row{ID: e.Sequence, CreatedNS: e.TimeNS, Topic: e.Topic, Bytes: e.Bytes, Position: uint64(e.Rank)}
}

// prune forgets the oldest rows, while they were created before horizonNS, and reports whether it found any.
func (t *Timeline) prune(ctx context.Context, horizonNS int64) (bool, error) {
	records, err := t.Store.Scan(ctx, []byte(prefixJournal), store.PrefixEnd([]byte(prefixJournal)), journalRecords)
	if err != nil {
		return false, err
	}
	var gone []store.Pair
	last := map[string]uint64{}
	for _, record := range records {
		entries, err := decodeJournal(record.Value)
		if err != nil {
			return false, err
		}
		if len(gone) >= pruneStep || slices.ContainsFunc(entries, func(e journalEntry) bool { return e.CreatedNS > horizonNS }) {
			break
		}
		gone = append(gone, store.Pair{Key: record.Key})
		for _, e := range entries {
			gone, last[string(e.topic)] = append(gone, store.Pair{Key: contentKey(e.content)}, store.Pair{Key: rowKey(e.topic, e.Position)}), e.Position
			if e.Log == envelope.CommitOriginator {
				gone = append(gone, store.Pair{Key: orderedKey(e.topic, e.Sequence)})
			}
		}
	}
	if len(gone) == 0 {
		return false, nil
	}
	return true, t.Store.Update(ctx, string(keyTimeline), func(records store.Records) ([]store.Pair, error) {
		for name, position := range last {
			var head timelineHead
			if _, err := readFixed(ctx, records, headKey([]byte(name)), &head); err != nil {
				return nil, err
			}
			if head.Last.Position == position {
				gone = append(gone, store.Pair{Key: headKey([]byte(name))})
			}
		}
		return gone, nil
	})
}
