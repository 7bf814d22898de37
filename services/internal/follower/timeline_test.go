package follower

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	dto "github.com/prometheus/client_model/go"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/topic"
	"github.com/missive-zone/missive/services/node/store"
	"github.com/missive-zone/missive/services/node/store/pgstore"
	"github.com/missive-zone/missive/testutil/payloads"
	"github.com/missive-zone/missive/testutil/rogue"
	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/testutil/testpg"
	orderingtypes "github.com/missive-zone/missive/x/ordering/types"
)

// timelineRig is a rig whose follower keeps a timeline, as a gateway's does.
type timelineRig struct {
	*rig
	edit func(*Config)
	// served is what the nodes say that they serve.
	served envelope.Cursor
}

func withTimelines(t *testing.T, test func(*timelineRig)) {
	onBothStores(t, func(r *rig, edit func(*Config)) { test((&timelineRig{r, edit, envelope.Cursor{}}).open()) })
}

func (r *timelineRig) open() *timelineRig {
	r.start(r.edit, func(cfg *Config) { cfg.Timelines = true })
	require.True(r, r.Logs.Held().Await(r.Context(), r.served, patience))
	require.NoError(r, r.Timeline.Open(r.Context(), r.served.Clone()))
	r.await(r.served)
	return r
}

// beside returns a second follower of the same network.
func (r *timelineRig) beside(s store.Indexed) *timelineRig {
	r.Cleanup(func() { require.NoError(r, s.Close()) })
	return (&timelineRig{&rig{T: r.T, chain: r.chain, origin: r.origin, store: s}, r.edit, r.served}).open()
}

// originate has a node serve client envelopes, and waits until they are released.
func (r *timelineRig) originate(node *rogue.Node, clients ...[]byte) {
	for _, client := range clients {
		o := node.Sign(node.Next(), client)
		node.Show(o)
		r.served.Advance(o.NodeID, o.SequenceID)
	}
	r.show(r.served.Clone())
	r.await(r.served)
}

// say sends messages that depend on the latest commit.
func (r *timelineRig) say(to topic.Topic, texts ...string) {
	var clients [][]byte
	for _, text := range texts {
		clients = append(clients, payloads.Message(to, []byte(text), envelope.Cursor{0: r.served[0]}))
	}
	r.originate(r.origin, clients...)
}

func (r *timelineRig) order(client []byte) uint64 {
	r.chain.Send(testchain.Admin, &orderingtypes.MsgSubmit{Submitter: testchain.Admin.String(), Batches: []orderingtypes.Batch{
		{Payloads: []orderingtypes.Payload{{ClientEnvelope: client}}},
	}})
	r.served[0]++
	r.originate(r.origin)
	return r.served[0]
}

func (r *timelineRig) page(s Span) (rows []Row, next uint64) {
	if s.Topic == nil {
		s.Topic = group
	}
	if s.Limit == 0 {
		s.Limit = 10_000
	}
	if s.MaxBytes == 0 {
		s.MaxBytes = math.MaxInt
	}
	next, err := r.Timeline.Page(r.Context(), s, func(some []Row) error {
		rows = append(rows, some...)
		return nil
	})
	require.NoError(r, err)
	return rows, next
}

func (r *timelineRig) texts(s Span) []string {
	rows, _ := r.page(s)
	return textsOf(rows)
}

func textsOf(rows []Row) (texts []string) {
	for _, row := range rows {
		texts = append(texts, string(payloads.Body(payloads.Must(envelope.ParseOriginator(row.Bytes)))))
	}
	return texts
}

func numbered(prefix string, count int) (texts []string) {
	for i := range count {
		texts = append(texts, fmt.Sprint(prefix, i))
	}
	return texts
}

// receive reads count rows. With fussy set it refuses every other call's last row.
func receive(t require.TestingT, s *Stream, count int, fussy bool) (rows []Row) {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	refused := errors.New("not now")
	for refuse := false; len(rows) < count; {
		select {
		case <-s.Ready():
		case <-ctx.Done():
			require.FailNow(t, "the stream stands still", "after %d of %d rows", len(rows), count)
		}
		err := s.Deliver(ctx, func(some []Row) (sent int, err error) {
			if sent, refuse = len(some), fussy && !refuse; refuse {
				sent, err = sent-1, refused
			}
			rows = append(rows, some[:sent]...)
			return sent, err
		})
		if !errors.Is(err, refused) {
			require.NoError(t, err)
		}
	}
	return rows
}

func valueOf(c prometheus.Counter) float64 {
	var m dto.Metric
	return payloads.Must(&m, c.Write(&m)).GetCounter().GetValue()
}

func TestTimelineKeepsOneOrderAndItsIds(t *testing.T) {
	withTimelines(t, func(r *timelineRig) {
		other := payloads.Group("other")
		r.say(group, "a")
		first := r.order(payloads.Commit(group, []byte("C1"), nil))
		// The first is a repeat, which depends on another commit.
		r.say(group, "a", "b")
		between := r.order(payloads.Commit(other, nil, nil))
		r.order(payloads.Proposal(group, []byte("P"), nil))
		second := r.order(payloads.Commit(group, []byte("C2"), nil))
		r.say(group, "c")
		r.say(other, "a")
		want := []string{"a", "C1", "b", "P", "C2", "c"}

		rows, next := r.page(Span{})
		require.Equal(r, want, textsOf(rows))
		require.Zero(r, next)
		require.Equal(r, []uint64{first, second}, []uint64{rows[1].ID, rows[4].ID})
		for i, row := range rows {
			require.Equal(r, want[i][0] == 'C', row.IsCommit())
			require.True(r, i == 0 || row.CreatedNS > rows[i-1].CreatedNS && row.Position > rows[i-1].Position)
			require.Less(r, row.ID, uint64(1)<<53, "JavaScript would round it")
			require.Equal(r, want[i+1:], append([]string{}, r.texts(Span{Cursor: row.ID})...))
			earlier := slices.Clone(want[:i])
			slices.Reverse(earlier)
			require.Equal(r, earlier, append([]string{}, r.texts(Span{Cursor: row.ID, Descending: true})...))
		}
		require.Equal(r, want[2:], r.texts(Span{Cursor: between}), "after the last commit at or below it")
		require.Equal(r, []string{"c", "C2"}, r.texts(Span{Descending: true, Limit: 2}))
		require.Equal(r, []uint64{second, between, 0}, payloads.Must(r.Timeline.LastOrdered(r.Context(), [][]byte{group, other, payloads.Group("empty")})))

		for _, limited := range []Span{{Limit: 2}, {MaxBytes: 1}} {
			var paged []Row
			for more := true; more; more = limited.Cursor != 0 {
				var page []Row
				page, limited.Cursor = r.page(limited)
				require.LessOrEqual(r, len(page), max(limited.Limit, 1))
				paged = append(paged, page...)
			}
			require.Equal(r, rows, paged)
		}
		require.Zero(r, valueOf(r.env.metrics.foreignCursors))
		r.page(Span{Cursor: rows[0].ID + 1})
		require.Equal(r, 1.0, valueOf(r.env.metrics.foreignCursors))

		// As after a crash, the clients' cursor is behind the timeline.
		r.stop()
		require.NoError(r, WriteRecord(r.Context(), r.store, []byte(servedIndex), envelope.Cursor{}))
		again, _ := r.open().page(Span{})
		require.Equal(r, rows, again)
	})
}

func TestTimelinePutsALateEnvelopeAtTheEnd(t *testing.T) {
	withTimelines(t, func(r *timelineRig) {
		var log []*envelope.Originator
		for _, text := range numbered("", 5) {
			log = append(log, r.origin.Sign(r.origin.Next(), payloads.Message(group, []byte(text), nil)))
		}
		r.show(envelope.Cursor{100: 5}, log[0], log[3], log[4])
		r.await(envelope.Cursor{100: 5})
		stream := r.Timeline.Subscribe(r.Context(), map[string]uint64{string(group): 0})
		require.NoError(r, r.replicator.replica(100).add(r.Context(), 100, log[2:3]))
		require.Equal(r, []string{"0", "3", "4", "2"}, textsOf(receive(r, stream, 4, false)))
		stream.Close()

		// It was stored, and then the follower stopped.
		r.stop()
		require.NoError(r, r.store.Append(r.Context(), []store.Envelope{r.replicator.replica(100).examine(log[1])}))
		stream = r.open().Timeline.Subscribe(r.Context(), map[string]uint64{string(group): 0})
		defer stream.Close()
		require.Equal(r, []string{"0", "3", "4", "2", "1"}, textsOf(receive(r, stream, 5, false)))
	})
}

func TestRebuiltTimelineMissesNothing(t *testing.T) {
	r := &timelineRig{newRig(t, embedded()), func(*Config) {}, envelope.Cursor{}}
	second := payloads.Must(rogue.Join(t.Context(), r.chain.Client().NewSigner(testchain.Admin.Key)))
	t.Cleanup(second.Stop)
	r.open()
	busy, needs := payloads.Group("busy"), func(commit uint64) envelope.Cursor { return envelope.Cursor{0: commit} }
	first := r.order(payloads.Commit(group, []byte("C1"), nil))
	// The first node's log then waits for another group's commit, and the second's does not.
	r.order(payloads.Commit(busy, nil, nil))
	r.say(busy, "in the way")
	r.originate(r.origin, payloads.Message(group, []byte("before the failover"), needs(first)))
	r.originate(second, payloads.Message(group, []byte("after it"), needs(first)))
	last := r.order(payloads.Commit(group, []byte("C2"), nil))
	r.originate(second, payloads.Message(group, []byte("slow"), needs(first)))
	old, _ := r.page(Span{})
	require.Equal(t, []string{"C1", "before the failover", "after it", "C2", "slow"}, textsOf(old))

	r.stop()
	r = r.beside(embedded())
	rebuilt, _ := r.page(Span{})
	want := []string{"C1", "before the failover", "after it", "slow", "C2"}
	require.Equal(t, want, textsOf(rebuilt))
	require.Equal(t, []uint64{first, last}, []uint64{rebuilt[0].ID, rebuilt[4].ID})
	for _, row := range old {
		require.Equal(t, want, r.texts(Span{Cursor: row.ID}), "a cursor of the lost store starts over")
	}
	require.WithinDuration(t, time.Unix(0, old[1].CreatedNS), time.Unix(0, rebuilt[1].CreatedNS), time.Millisecond)
	_, next := r.page(Span{Limit: 1})
	require.Equal(t, want[1:], r.texts(Span{Cursor: next}), "a page that ends in a commit leads on")
	var newest Row
	require.NoError(t, r.Timeline.Newest(t.Context(), [][]byte{group}, false, func(_ int, row Row) error { newest = row; return nil }))
	require.Equal(t, rebuilt[3].ID, newest.ID, "a client that has C2 must still read the group")

	fresh := r.order(payloads.Commit(group, []byte("C3"), nil))
	r.say(group, "new")
	require.Equal(t, []string{"new"}, r.texts(Span{Cursor: fresh}))
}

func TestOneEnvelopeCannotBringABacklogsCommitsForward(t *testing.T) {
	commit := func(sequence uint64, at int64) store.Envelope { return store.Envelope{Sequence: sequence, TimeNS: at} }
	message := func(log uint32, at int64, needs uint64) *window {
		h := envelope.Header{NodeID: log, SequenceID: 1, TimeNS: at}
		wire := payloads.Originated(payloads.Key(log), h, payloads.Message(group, nil, envelope.Cursor{0: needs})).Bytes
		return &window{envelopes: []store.Envelope{{Originator: log, Sequence: 1, TimeNS: at, Topic: group, Bytes: wire}}}
	}
	g := newRig(t, embedded()).start().ForClients.feed.gate
	f := &feed{
		gate:    &gate{env: g.env, indexer: g.indexer, safe: envelope.Cursor{100: 1, 200: 1}, needs: map[uint32]need{}},
		windows: map[uint32]*window{0: {envelopes: []store.Envelope{commit(2, 30), commit(3, 40)}}, 100: message(100, 10, 3), 200: message(200, 20, 1)},
	}
	require.Same(t, f.windows[200], f.oldest(envelope.Cursor{0: 1}))
	delete(f.windows, 200)
	require.Same(t, f.windows[0], f.oldest(envelope.Cursor{0: 1}))
}

func TestStoreWithoutATimelineIsGivenOne(t *testing.T) {
	r := &timelineRig{newRig(t, embedded()).start(), func(*Config) {}, envelope.Cursor{}}
	r.say(group, "a", "b")
	r.stop()
	require.Equal(t, []string{"a", "b"}, r.open().texts(Span{}))
}

func TestTimelineStreamGivesEachRowOnce(t *testing.T) {
	withTimelines(t, func(r *timelineRig) {
		other := payloads.Group("other")
		stored, queued, overflowing := numbered("stored ", streamRows+10), numbered("queued ", 3), numbered("overflowing ", maxFrameRows+10)
		r.say(other, "before joining")
		joined := r.order(payloads.Commit(other, nil, nil))
		r.say(group, stored...)
		stream := r.Timeline.Subscribe(r.Context(), map[string]uint64{string(group): 0, string(other): joined})
		defer stream.Close()
		// These are both in the store and in the queue.
		rows := receive(r, stream, 1, false)
		r.say(group, queued...)
		rows = append(rows, receive(r, stream, len(stored)+len(queued)-len(rows), true)...)
		r.say(group, overflowing...)
		rows = append(rows, receive(r, stream, len(overflowing), true)...)
		r.say(other, "last")
		rows = append(rows, receive(r, stream, 1, false)...)
		require.Equal(r, slices.Concat(stored, queued, overflowing, []string{"last"}), textsOf(rows))
	})
}

func TestServersOfOneStoreShareATimeline(t *testing.T) {
	url := testpg.NewDatabase(t)
	a := (&timelineRig{newRig(t, payloads.Must(pgstore.Open(t.Context(), url))), func(cfg *Config) { cfg.Shared = true }, envelope.Cursor{}}).open()
	b := a.beside(payloads.Must(pgstore.Open(t.Context(), url)))
	var streams []*Stream
	for _, server := range []*timelineRig{a, b} {
		streams = append(streams, server.Timeline.Subscribe(t.Context(), map[string]uint64{string(group): 0}))
		defer streams[len(streams)-1].Close()
	}
	start, _ := b.Timeline.Watch()
	var streamed [2][]Row
	for i, text := range numbered("", 20) {
		if i%5 == 0 {
			a.order(payloads.Commit(group, []byte(text), nil))
		} else {
			a.say(group, text)
		}
		require.Len(t, b.texts(Span{}), i+1, "what one server has acknowledged, the other serves")
		for j, s := range streams {
			streamed[j] = append(streamed[j], receive(t, s, 1, false)...)
		}
	}
	rows, _ := a.page(Span{})
	require.Equal(t, numbered("", 20), textsOf(rows))
	require.Equal(t, [2][]Row{rows, rows}, streamed)
	b.await(a.served)
	followed, _, err := b.Timeline.Following(t.Context(), start)
	require.NoError(t, err)
	require.Equal(t, rows, followed)

	a.stop()
	b.say(group, "alone")
	require.Equal(t, []string{"alone"}, b.texts(Span{Cursor: rows[19].ID}))
}

func TestJournalIsReadBetweenAnyTwoPositions(t *testing.T) {
	r := &timelineRig{newRig(t, embedded()), func(*Config) {}, envelope.Cursor{}}
	// A backlog is placed in one write.
	r.show(envelope.Cursor{100: 4}, r.sign(4)...)
	r.served[100] = 4
	rows, _ := r.open().page(Span{})
	between, end, err := r.Timeline.readJournal(t.Context(), rows[0].Position, rows[2].Position)
	require.NoError(t, err)
	require.Equal(t, rows[1:3], between)
	require.Equal(t, rows[2].Position, end)
}

func TestTimelineExpiresWithTheLogs(t *testing.T) {
	withTimelines(t, func(r *timelineRig) {
		r.order(payloads.Commit(payloads.Group("abandoned"), nil, nil))
		r.say(group, "old", "older")
		time.Sleep(time.Millisecond) // A row is created up to maxSaltNS after its stamp.
		r.say(group, "kept")
		rows, _ := r.page(Span{})
		r.say(group, "new")
		horizon := rows[2].CreatedNS - 1
		_, _, err := r.store.Prune(r.Context(), store.Expiry{Now: math.MaxInt64, HorizonNS: horizon, Limit: 100})
		require.NoError(r, err)
		require.Equal(r, []string{"kept", "new"}, r.texts(Span{Limit: 2}), "a page is filled although its first rows are gone")

		require.True(r, payloads.Must(r.Timeline.prune(r.Context(), horizon)))
		require.Equal(r, []string{"new", "kept"}, r.texts(Span{Descending: true}))
		require.True(r, payloads.Must(r.Timeline.prune(r.Context(), math.MaxInt64)))
		left := payloads.Must(r.store.Scan(r.Context(), []byte("timeline/"), store.PrefixEnd([]byte("timeline/")), 10))
		require.Len(r, left, 1)
		require.Equal(r, keyTimeline, left[0].Key)
	})
}

func FuzzDecodeJournal(f *testing.F) {
	f.Add(journalEntry{place{Position: 7, Commit: true}, store.Digest{1}, group}.appendTo(nil))
	f.Fuzz(func(t *testing.T, b []byte) {
		entries, err := decodeJournal(b)
		var again []byte
		for _, e := range entries {
			again = e.appendTo(again)
		}
		if err == nil {
			require.Len(t, again, len(b))
			require.Equal(t, entries, payloads.Must(decodeJournal(again)))
		}
	})
}
