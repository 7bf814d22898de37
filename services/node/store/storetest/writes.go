package storetest

import (
	"bytes"
	"errors"
	"math"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/missive-zone/missive/services/node/store"
)

func keepsEveryField(f *fixture) {
	w := f.watch()
	e := store.Envelope{
		Originator: math.MaxUint32, Sequence: math.MaxUint64, TimeNS: 7, Expiry: 9, Fee: math.MaxUint64,
		Size: 3, RetentionDays: math.MaxUint32, Digest: store.Digest{5},
		Payer: bytes.Repeat([]byte{1}, 20), Topic: bytes.Repeat([]byte{0xff}, store.MaxTopicBytes), Bytes: []byte{0, 1, 0xff},
	}
	f.append(e)
	e.Rank, e.Digest = 7, store.Digest{}
	want := []store.Envelope{e}
	require.Equal(f, want, f.topic(string(e.Topic)))
	require.Equal(f, want, f.log(e.Originator))
	require.Equal(f, want, w.await(f, 1))
	latest, err := f.store.Latest(f.Context(), e.Topic)
	require.NoError(f, err)
	require.Equal(f, want, latest)
	require.Equal(f, store.Head{Sequence: e.Sequence, TimeNS: 7, Rank: 7}, f.head(e.Originator))

	found, err := f.store.Find(f.Context(), e.Originator, []store.Digest{{4}, {5}, {}})
	require.NoError(f, err)
	require.Equal(f, map[store.Digest]store.Envelope{{5}: e}, found)
	found, err = f.store.Find(f.Context(), 100, []store.Digest{{5}})
	require.NoError(f, err)
	require.Empty(f, found)

	q := store.Query{Originators: []uint32{e.Originator}, Limit: 1, HeadersOnly: true}
	want[0].Bytes = nil
	require.Equal(f, want, f.query(q).Envelopes)
	q.After = store.Cursor{e.Originator: math.MaxUint64}
	require.Empty(f, f.query(q).Envelopes)
}

func concurrentOriginationIsGapless(f *fixture) {
	const writers, calls, perCall = 8, 10, 3
	var group errgroup.Group
	for range writers {
		group.Go(func() (err error) {
			for i := 0; i < calls && err == nil; i++ {
				err = f.originate(100, perCall)
			}
			return err
		})
	}
	require.NoError(f, group.Wait())
	log := f.log(100)
	require.Len(f, log, writers*calls*perCall)
	for i, e := range log {
		require.Equal(f, uint64(i+1), e.Sequence)
		require.Equal(f, int64(i+1), e.TimeNS)
	}
}

func failedBuildUsesNoSequenceID(f *fixture) {
	failure := errors.New("no key")
	err := f.store.Originate(f.Context(), 100, func(store.Head) ([]store.Envelope, error) { return nil, failure })
	require.ErrorIs(f, err, failure)
	for _, second := range []store.Envelope{envelope(100, 3, "t", 2), envelope(200, 2, "t", 2)} {
		err = f.store.Originate(f.Context(), 100, func(store.Head) ([]store.Envelope, error) {
			return []store.Envelope{envelope(100, 1, "t", 1), second}, nil
		})
		require.ErrorIs(f, err, store.ErrInvalid)
	}
	require.NoError(f, f.originate(100, 1))
	require.Equal(f, "100:1", ids(f.topic("t")))
}

func appendKeepsTheFirstOfARepeat(f *fixture) {
	w := f.watch()
	f.append(envelope(100, 1, "first", 1))
	f.append(envelope(100, 1, "second", 1))
	f.append(envelope(100, 1, "second", 1), envelope(100, 2, "second", 2))
	require.Equal(f, "100:1", ids(f.topic("first")))
	require.Equal(f, "100:2", ids(f.topic("second")))
	require.Equal(f, "100:1 100:2", ids(w.await(f, 2)))
}

func invalidAppendStoresNothing(f *fixture) {
	for _, bad := range []store.Envelope{
		envelope(200, 0, "t", 1),
		envelope(100, 1, "t", 1),
		envelope(200, 1, string(make([]byte, store.MaxTopicBytes+1)), 1),
	} {
		err := f.store.Append(f.Context(), []store.Envelope{envelope(100, 2, "t", 1), bad})
		require.ErrorIs(f, err, store.ErrInvalid)
	}
	require.Empty(f, f.log(100))
}

func filledGapKeepsSequenceOrder(f *fixture) {
	w := f.watch()
	f.append(envelope(100, 1, "t", 10), envelope(100, 5, "t", 50))
	f.append(envelope(100, 2, "t", 40), envelope(100, 3, "t", 5), envelope(100, 4, "t", 99), envelope(100, 6, "t", 60))
	require.Equal(f, "100:1 100:2 100:3 100:4 100:5 100:6", ids(f.topic("t")))
	require.Equal(f, "100:1 100:5 100:6", ids(w.await(f, 3)))
}

func watchReportsVisibleEnvelopesInOrder(f *fixture) {
	require.NoError(f, f.originate(100, 1))
	const writers, calls = 4, 20
	// The channel holds every report, so the store is never kept waiting.
	reported := make(chan store.Envelope, writers*calls+1)
	stop := f.store.Watch(func(envelopes []store.Envelope) {
		for _, e := range envelopes {
			reported <- e
		}
	})
	var group errgroup.Group
	for writer := range uint32(writers) {
		group.Go(func() (err error) {
			for i := 0; i < calls && err == nil; i++ {
				err = f.originate(200+writer%2*100, 1)
			}
			return err
		})
	}
	seen := store.Cursor{}
	for seen[200]+seen[300] < writers*calls {
		e := <-reported
		if e.Originator == 100 {
			continue // Written before the watch began, which a store may report late.
		}
		page := f.query(store.Query{Originators: []uint32{e.Originator}, After: seen, Limit: 1})
		require.Equal(f, []store.Envelope{e}, page.Envelopes)
		seen[e.Originator] = e.Sequence
	}
	require.NoError(f, group.Wait())
	stop()
	w := f.watch()
	require.NoError(f, f.originate(100, 1))
	w.await(f, 1)
	require.Empty(f, reported)
}

func pruneRemovesOnlyWhatHasExpired(f *fixture) {
	expiring := func(originator uint32, sequence uint64, timeNS, expiry int64) store.Envelope {
		e := envelope(originator, sequence, "t", timeNS)
		e.Expiry, e.Digest = expiry, store.Digest{byte(sequence)}
		return e
	}
	f.append(
		expiring(1, 1, 1, 0), expiring(1, 2, 2, 0), // These never expire.
		expiring(100, 1, 11, 500),
		expiring(100, 2, 12, 501), // Kept for longer.
		expiring(100, 3, 13, 400),
		expiring(100, 4, 14, 400), // The next one is within the retention period.
		expiring(100, 5, 101, 900),
		expiring(200, 1, 21, 400),
		expiring(200, 2, 22, 400), // The last of its log.
	)
	total := 0
	for more := true; more; {
		var removed int
		var err error
		removed, more, err = f.store.Prune(f.Context(), store.Expiry{Now: 500, HorizonNS: 100, Limit: 2})
		require.NoError(f, err)
		require.LessOrEqual(f, removed, 2)
		total += removed
	}
	require.Equal(f, 3, total)
	require.Equal(f, "1:1 1:2 100:2 100:4 200:2 100:5", ids(f.topic("t")))
	require.Equal(f, "100:2 100:4 100:5", ids(f.log(100)))
	require.Equal(f, uint64(2), f.head(200).Sequence)
	found, err := f.store.Find(f.Context(), 100, []store.Digest{{1}, {2}})
	require.NoError(f, err)
	require.Len(f, found, 1)
	require.Equal(f, uint64(2), found[store.Digest{2}].Sequence)

	// A digest passes to a later envelope, whether or not the earlier one is pruned.
	again := expiring(100, 6, 102, 900)
	again.Digest = store.Digest{2}
	f.append(again)
	for _, now := range []int64{500, 501} {
		for more := true; more; {
			_, more, err = f.store.Prune(f.Context(), store.Expiry{Now: now, HorizonNS: 100, Limit: 10})
			require.NoError(f, err)
		}
		found, err = f.store.Find(f.Context(), 100, []store.Digest{{2}})
		require.NoError(f, err)
		require.Equal(f, uint64(6), found[store.Digest{2}].Sequence)
	}
	require.Equal(f, "100:4 100:5 100:6", ids(f.log(100)))

	// What has no expiry goes once its own log has lapsed that far.
	f.append(expiring(0, 1, 1, 0), expiring(0, 2, 2, 0), expiring(0, 3, 3, 0))
	for more := true; more; {
		_, more, err = f.store.Prune(f.Context(), store.Expiry{Now: 500, HorizonNS: 100, Limit: 10, LapsedThrough: 1})
		require.NoError(f, err)
	}
	require.Equal(f, "0:2 0:3", ids(f.log(0)))
	require.Equal(f, "1:1 1:2", ids(f.log(1)))
}

func keysAndValues(f *fixture) {
	pair := func(key, value string) store.Pair { return store.Pair{Key: []byte(key), Value: []byte(value)} }
	scan := func(start string, end []byte, limit int) []store.Pair {
		pairs, err := f.store.Scan(f.Context(), []byte(start), end, limit)
		require.NoError(f, err)
		return pairs
	}
	f.append(envelope(100, 1, "t", 1))
	require.NoError(f, f.store.Write(f.Context(), pair("b", "old"), pair("a/\xff", "3"), pair("a/\x00", ""), pair("gone", "x")))
	require.NoError(f, f.store.Write(f.Context(), pair("b", "draft"), pair("b", "4"), pair("a/1", "2"), store.Pair{Key: []byte("gone")}))

	value, err := f.store.Get(f.Context(), []byte("b"))
	require.NoError(f, err)
	require.Equal(f, "4", string(value))
	_, err = f.store.Get(f.Context(), []byte("gone"))
	require.ErrorIs(f, err, store.ErrNotFound)

	all := []store.Pair{pair("a/\x00", ""), pair("a/1", "2"), pair("a/\xff", "3"), pair("b", "4")}
	require.Equal(f, all, scan("", nil, 10))
	require.Equal(f, all[:3], scan("a/", store.PrefixEnd([]byte("a/")), 10))
	require.Equal(f, all[1:3], scan("a/1", nil, 2))
	require.Empty(f, scan("b", []byte("a"), 10))
}

func reopensWithEverything(f *fixture) {
	require.NoError(f, f.originate(100, 2))
	f.append(envelope(0, 1, "t", 5))
	require.NoError(f, f.store.Write(f.Context(), store.Pair{Key: []byte("k"), Value: []byte("v")}))
	require.NoError(f, f.store.Close())
	require.ErrorIs(f, f.originate(100, 1), store.ErrClosed)

	f.store = f.open()
	require.NoError(f, f.originate(100, 1))
	require.Equal(f, "100:1 100:2 100:3 0:1", ids(f.topic("t")))
	require.Equal(f, store.Head{Sequence: 1, TimeNS: 5, Rank: 5}, f.head(0))
	value, err := f.store.Get(f.Context(), []byte("k"))
	require.NoError(f, err)
	require.Equal(f, "v", string(value))
}
