package follower

import (
	"context"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/services/internal/fair"
	"github.com/missive-zone/missive/services/node/store"
	"github.com/missive-zone/missive/testutil/payloads"
)

func (r *rig) as(name string) context.Context {
	return fair.With(r.Context(), &fair.Caller{Name: name})
}

func (r *rig) receive(s *Subscription, count int) (all []string) {
	for len(all) < count {
		<-s.Ready()
		payloads.Must(s.Deliver(r.Context(), func(frame []store.Envelope) error {
			all = append(all, ids(frame)...)
			return nil
		}))
	}
	return all
}

func TestOneCallersReadsKeepNobodyWaiting(t *testing.T) {
	r := newRig(t, embedded()).start()
	started, end := make(chan struct{}, 100), make(chan struct{})
	var reads sync.WaitGroup
	defer reads.Wait()
	defer close(end)
	occupy := func(name string) {
		reads.Go(func() {
			assert.NoError(t, r.ForClients.Read(r.as(name), func(Reader) error {
				started <- struct{}{}
				<-end
				return nil
			}))
		})
	}
	for range 50 {
		occupy("heavy")
	}
	for range clientReaders(r.store) - 1 {
		<-started
	}
	require.NoError(t, r.ForClients.Read(r.as("light"), func(Reader) error { return nil }))
	occupy("another")
	<-started
	require.NoError(t, r.ForPeers.Read(r.as("peer"), func(Reader) error { return nil }))
}

func TestFeedServesACallersManySubscriptionsAsOne(t *testing.T) {
	r := newRig(t, embedded()).start()
	var heavy []*Subscription
	for i := range 3 * directSubscriptions {
		q := onGroup()
		if i%2 == 0 {
			q = store.Query{Originators: []uint32{100}}
		}
		heavy = append(heavy, r.ForClients.Subscribe(r.as("heavy"), q, true))
	}
	light, feed := r.ForClients.Subscribe(r.as("light"), onGroup(), true), r.ForClients.feed
	require.Len(t, feed.index.byOriginator[100], directSubscriptions/2+1)

	// While the relay stands still, others are served, and more comes than can wait for it.
	stalled := &heavy[0].queue.audience.mu
	stalled.Lock()
	resume := sync.OnceFunc(stalled.Unlock)
	defer resume()
	r.show(envelope.Cursor{100: 2}, r.sign(2)...)
	require.Equal(t, []string{"100:1", "100:2"}, r.receive(light, 2))
	other := payloads.Group("other")
	for range 3 {
		r.show(envelope.Cursor{100: 5}, r.origin.Sign(r.origin.Next(), payloads.Message(other, make([]byte, 3<<20), nil)))
	}
	r.show(envelope.Cursor{100: 6}, r.sign(1)...)
	require.Equal(t, []string{"100:6"}, r.receive(light, 1))
	resume()
	byLog, byTopic := heavy[len(heavy)-2], heavy[len(heavy)-1]
	require.Equal(t, []string{"100:1", "100:2", "100:6"}, r.receive(byTopic, 3))
	require.Equal(t, []string{"100:1", "100:2", "100:3", "100:4", "100:5", "100:6"}, r.receive(byLog, 6))

	for _, s := range heavy[:len(heavy)-2] {
		s.Close()
	}
	r.show(envelope.Cursor{100: 7}, r.sign(1)...)
	for _, s := range []*Subscription{byLog, byTopic, light} {
		require.Equal(t, []string{"100:7"}, r.receive(s, 1))
		s.Close()
	}
	require.Equal(t, Load{}, r.ForClients.Load())
	require.Empty(t, feed.audiences)
	require.Empty(t, feed.index.byTopic)
}

func TestOneCallerQueuesOnlyHalfOfTheRoom(t *testing.T) {
	f := &newFeed(nil).fanout
	q := onGroup()
	for range directSubscriptions {
		f.subscribe("heavy", &q)
	}
	light, _ := f.subscribe("light", &q)
	f.publish([]store.Envelope{{Originator: 100, Sequence: 1, Topic: group, Bytes: make([]byte, maxFrameBytes-queueEntryBytes)}}, envelope.Cursor{100: 1})
	queued, behind := light.take()
	require.False(t, behind)
	require.Len(t, queued, 1)
	require.LessOrEqual(t, f.queued.Load(), int64(maxQueuedBytes/2))
}
