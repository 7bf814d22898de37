package storetest

import (
	"errors"
	"fmt"
	"strconv"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/missive-zone/missive/services/node/store"
)

func (f *fixture) indexed() store.Indexed {
	s, ok := f.store.(store.Indexed)
	if !ok {
		f.Skip("the store is not a store.Indexed")
	}
	return s
}

func boundedReadsEndAtTheCursor(f *fixture) {
	s := f.indexed()
	f.append(
		envelope(100, 1, "t", 1), envelope(100, 2, "other", 2), envelope(100, 3, "t", 3), envelope(100, 4, "t", 4),
		envelope(200, 1, "t", 5), envelope(200, 2, "t", 6), envelope(300, 1, "t", 7),
	)
	until := store.Cursor{100: 2, 200: 9}
	query := func(q store.Query, until store.Cursor) string {
		page, err := s.QueryUntil(f.Context(), q, until)
		require.NoError(f, err)
		return fmt.Sprint(ids(page.Envelopes), " ", page.More)
	}
	onTopic := store.Query{Topics: []store.TopicFilter{{Topic: []byte("t")}}, Limit: 3}
	require.Equal(f, "100:1 200:1 200:2 false", query(onTopic, until))
	require.Equal(f, " false", query(onTopic, nil))
	onTopic.Limit = 2
	require.Equal(f, "100:1 200:1 true", query(onTopic, until))
	onTopic.After = store.Cursor{100: 3, 200: 1}
	require.Equal(f, "200:2 false", query(onTopic, until))
	require.Equal(f, "100:1 100:2 false", query(store.Query{Originators: []uint32{100, 300}, Limit: 2}, until))

	latest, err := s.LatestUntil(f.Context(), []byte("t"), until)
	require.NoError(f, err)
	require.Equal(f, "100:1 200:2", ids(latest))
}

func indexMovesWithItsCursor(f *fixture) {
	s, index, total := f.indexed(), store.Index("index/cursor"), []byte("index/total")
	// The index counts the envelopes that it covers, which a repeat or a lost write would spoil.
	extend := func(to uint64) error {
		return index.Extend(f.Context(), s, store.Cursor{100: to}, func(records store.Records, from store.Cursor) ([]store.Pair, error) {
			rows, err := records.Scan(f.Context(), total, nil, 1)
			var count uint64
			if len(rows) == 1 {
				count, err = strconv.ParseUint(string(rows[0].Value), 10, 64)
			}
			return []store.Pair{{Key: total, Value: fmt.Append(nil, count+to-min(to, from[100]))}}, err
		})
	}
	var writers errgroup.Group
	for to := range uint64(21) {
		writers.Go(func() error { return extend(to) })
	}
	require.NoError(f, writers.Wait())
	require.NoError(f, extend(3))
	failure := errors.New("no")
	require.ErrorIs(f, index.Extend(f.Context(), s, store.Cursor{100: 99}, func(store.Records, store.Cursor) ([]store.Pair, error) {
		return []store.Pair{{Key: total}}, failure
	}), failure)

	require.NoError(f, f.store.Close())
	f.store = f.open()
	at, found, err := index.Cursor(f.Context(), f.store)
	require.NoError(f, err)
	require.True(f, found)
	require.Equal(f, store.Cursor{100: 20}, at)
	count, err := f.store.Get(f.Context(), total)
	require.NoError(f, err)
	require.Equal(f, "20", string(count))
}

func paidEnvelopesAreRememberedPastTheirExpiry(f *fixture) {
	s := f.indexed()
	var keys [][]byte
	for i, e := range []struct {
		originator uint32
		fee        uint64
	}{{100, 5}, {100, 0}, {100, 5}, {200, 5}, {200, 5}} {
		row := envelope(e.originator, uint64(i+1), "t", int64(i+1))
		row.Expiry, row.Fee, row.Digest = 400, e.fee, store.Digest{byte(i + 1)}
		f.append(row)
		keys = append(keys, store.SpentKey(row.Digest))
	}
	removed, _, err := s.Prune(f.Context(), store.Expiry{Now: 500, HorizonNS: 100, Limit: 10, Remember: 100})
	require.NoError(f, err)
	require.Equal(f, 3, removed)
	spent, err := s.GetMany(f.Context(), keys)
	require.NoError(f, err)
	require.Equal(f, []store.Pair{{Key: keys[0], Value: []byte{}}}, spent)
}
