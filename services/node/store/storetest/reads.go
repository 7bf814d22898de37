package storetest

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/services/node/store"
)

func pagesAreCutInArrivalOrder(f *fixture) {
	// A node that catches up can store a commit before the messages that preceded it.
	f.append(envelope(0, 1, "t", 35))
	f.append(envelope(100, 1, "t", 10), envelope(100, 2, "t", 30), envelope(100, 3, "t", 5), envelope(100, 4, "t", 40))
	// A timestamp from the future holds no place after envelopes stored later.
	f.append(envelope(300, 1, "t", math.MaxInt64))
	f.append(envelope(200, 1, "t", 20), envelope(400, 1, "t", math.MaxInt64-1))
	require.Equal(f, "100:1 200:1 100:2 100:3 0:1 100:4 300:1 400:1", ids(f.topic("t")))
}

func latestIsPerOriginator(f *fixture) {
	f.append(envelope(0, 1, "t", 30), envelope(100, 1, "t", 10), envelope(100, 2, "t", 20), envelope(100, 3, "tt", 40))
	for topic, want := range map[string]string{"t": "100:2 0:1", "tt": "100:3", "": "", "u": ""} {
		latest, err := f.store.Latest(f.Context(), []byte(topic))
		require.NoError(f, err)
		require.Equal(f, want, ids(latest), "topic %q", topic)
	}
}

// queriesMatchAModel compares random queries with a filter over a sorted list.
func queriesMatchAModel(f *fixture) {
	random := rand.New(rand.NewPCG(1, 2))
	originators := []uint32{0, 1, 100, 200, math.MaxUint32}
	topics := []string{"a", "ab", "b", "\x00", "\xff\xff", "unused"}
	var model []store.Envelope
	heads := map[uint32]store.Head{}
	for range 400 {
		originator := originators[random.IntN(len(originators))]
		head := heads[originator]
		e := envelope(originator, head.Sequence+1+random.Uint64N(2), topics[random.IntN(len(topics)-1)], head.Rank+random.Int64N(8)-2)
		e.Bytes = append(e.Bytes, make([]byte, random.IntN(200))...)
		e.Rank = store.Rank(head.Rank, e.TimeNS, math.MaxInt64)
		heads[originator] = store.Head{Sequence: e.Sequence, Rank: e.Rank}
		model = append(model, e)
	}
	for batch := range slices.Chunk(model, 50) {
		f.append(batch...)
	}
	slices.SortFunc(model, store.Compare)

	cursor := func() store.Cursor {
		c := store.Cursor{7: 5}
		for _, originator := range originators {
			if random.IntN(3) == 0 {
				c[originator] = random.Uint64N(140)
			}
		}
		return c
	}
	buffer := new(store.Buffer)
	for round := range 300 {
		q := store.Query{After: cursor(), Limit: 1 + random.IntN(1<<random.IntN(10)), MaxBytes: random.IntN(2) * random.IntN(5000)}
		if round%3 == 0 {
			for _, i := range random.Perm(len(originators))[:random.IntN(4)] {
				q.Originators = append(q.Originators, originators[i])
			}
		} else {
			for _, i := range random.Perm(len(topics))[:1+random.IntN(len(topics))] {
				q.Topics = append(q.Topics, store.TopicFilter{Topic: []byte(topics[i]), After: cursor()})
			}
		}
		if round%2 == 0 {
			q.Buffer = buffer
		}
		want, got := modelPage(model, q), f.query(q)
		require.Equal(f, ids(want.Envelopes), ids(got.Envelopes), "round %d", round)
		require.Equal(f, want.More, got.More, "round %d", round)
		for i, e := range got.Envelopes {
			require.Equal(f, want.Envelopes[i], e)
		}
	}

	_, err := f.store.Query(f.Context(), store.Query{Topics: make([]store.TopicFilter, 1), Originators: originators, Limit: 1})
	require.ErrorIs(f, err, store.ErrInvalid)
}

func modelPage(model []store.Envelope, q store.Query) (page store.Page) {
	size := 0
	for _, e := range model {
		selected := slices.Contains(q.Originators, e.Originator) || slices.ContainsFunc(q.Topics, func(t store.TopicFilter) bool {
			return string(t.Topic) == string(e.Topic) && e.Sequence > t.After[e.Originator]
		})
		if !selected || e.Sequence <= q.After[e.Originator] {
			continue
		}
		size += len(e.Bytes)
		if rows := len(page.Envelopes); rows == q.Limit || rows > 0 && q.MaxBytes > 0 && size > q.MaxBytes {
			page.More = true
			break
		}
		page.Envelopes = append(page.Envelopes, e)
	}
	return page
}
