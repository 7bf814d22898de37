// Package storetest checks an implementation of store.Store against its contract.
package storetest

import (
	"bytes"
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/services/node/store"
)

// Backend creates empty storage for one test, and returns a function that opens
// it. The suite closes each store before it opens the same storage again.
type Backend func(t *testing.T) (open func() store.Store)

// Run runs the contract's tests.
func Run(t *testing.T, backend Backend) {
	for _, c := range []struct {
		name string
		run  func(*fixture)
	}{
		{"KeepsEveryField", keepsEveryField},
		{"ConcurrentOriginationIsGapless", concurrentOriginationIsGapless},
		{"FailedBuildUsesNoSequenceID", failedBuildUsesNoSequenceID},
		{"AppendKeepsTheFirstOfARepeat", appendKeepsTheFirstOfARepeat},
		{"InvalidAppendStoresNothing", invalidAppendStoresNothing},
		{"FilledGapKeepsSequenceOrder", filledGapKeepsSequenceOrder},
		{"PagesAreCutInArrivalOrder", pagesAreCutInArrivalOrder},
		{"QueriesMatchAModel", queriesMatchAModel},
		{"LatestIsPerOriginator", latestIsPerOriginator},
		{"WatchReportsVisibleEnvelopesInOrder", watchReportsVisibleEnvelopesInOrder},
		{"PruneRemovesOnlyWhatHasExpired", pruneRemovesOnlyWhatHasExpired},
		{"PaidEnvelopesAreRememberedPastTheirExpiry", paidEnvelopesAreRememberedPastTheirExpiry},
		{"KeysAndValues", keysAndValues},
		{"BoundedReadsEndAtTheCursor", boundedReadsEndAtTheCursor},
		{"IndexMovesWithItsCursor", indexMovesWithItsCursor},
		{"ReopensWithEverything", reopensWithEverything},
	} {
		t.Run(c.name, func(t *testing.T) {
			f := &fixture{T: t, open: backend(t)}
			f.store = f.open()
			t.Cleanup(func() { require.NoError(t, f.store.Close()) })
			c.run(f)
		})
	}
}

const patience = time.Minute

type fixture struct {
	*testing.T
	open  func() store.Store
	store store.Store
}

// envelope returns an envelope whose bytes name it.
func envelope(originator uint32, sequence uint64, topic string, timeNS int64) store.Envelope {
	return store.Envelope{
		Originator: originator, Sequence: sequence, TimeNS: timeNS, Topic: []byte(topic),
		Bytes: fmt.Appendf(nil, "%d:%d", originator, sequence),
	}
}

func (f *fixture) append(envelopes ...store.Envelope) {
	f.Helper()
	require.NoError(f, f.store.Append(f.Context(), envelopes))
}

func (f *fixture) query(q store.Query) store.Page {
	f.Helper()
	page, err := f.store.Query(f.Context(), q)
	require.NoError(f, err)
	return page
}

func (f *fixture) topic(topic string) []store.Envelope {
	f.Helper()
	return f.query(store.Query{Topics: []store.TopicFilter{{Topic: []byte(topic)}}, Limit: 10_000}).Envelopes
}

func (f *fixture) log(originator uint32) []store.Envelope {
	f.Helper()
	return f.query(store.Query{Originators: []uint32{originator}, Limit: 10_000}).Envelopes
}

func (f *fixture) head(originator uint32) store.Head {
	f.Helper()
	heads, err := f.store.Heads(f.Context())
	require.NoError(f, err)
	return heads[originator]
}

// originate adds count envelopes to a log, each stamped after the one before.
func (f *fixture) originate(originator uint32, count int) error {
	return f.store.Originate(f.Context(), originator, func(head store.Head) ([]store.Envelope, error) {
		built := make([]store.Envelope, count)
		for i := range built {
			built[i] = envelope(originator, head.Sequence+1+uint64(i), "t", head.TimeNS+1+int64(i))
		}
		return built, nil
	})
}

// ids lists envelopes as "originator:sequence", separated by spaces.
func ids(envelopes []store.Envelope) string {
	var list []byte
	for _, e := range envelopes {
		list = fmt.Appendf(list, "%d:%d ", e.Originator, e.Sequence)
	}
	return string(bytes.TrimSpace(list))
}

// watcher collects what a store reports.
type watcher struct {
	mu   sync.Mutex
	seen []store.Envelope
	stop func()
}

func (f *fixture) watch() *watcher {
	w := &watcher{}
	w.stop = sync.OnceFunc(f.store.Watch(func(envelopes []store.Envelope) {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.seen = append(w.seen, envelopes...)
	}))
	f.Cleanup(w.stop)
	return w
}

func (w *watcher) await(f *fixture, count int) (seen []store.Envelope) {
	f.Helper()
	require.Eventually(f, func() bool {
		w.mu.Lock()
		defer w.mu.Unlock()
		seen = w.seen
		return len(seen) >= count
	}, patience, time.Millisecond)
	return seen
}
