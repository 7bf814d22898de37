package follower

import (
	"context"
	"fmt"
	"log/slog"
	"sync"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/vfs"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/xmtppb/envelopes"
	"github.com/missive-zone/missive/services/internal/task"
	"github.com/missive-zone/missive/services/node/store"
	"github.com/missive-zone/missive/services/node/store/pebblestore"
	"github.com/missive-zone/missive/services/node/store/pgstore"
	"github.com/missive-zone/missive/testutil/payloads"
	"github.com/missive-zone/missive/testutil/rogue"
	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/testutil/testnode"
	"github.com/missive-zone/missive/testutil/testpg"
	orderingtypes "github.com/missive-zone/missive/x/ordering/types"
)

const patience = testnode.Patience

var group = payloads.Group("test")

// fullNode is an in-memory chain behind its RPC, which has no clock to check.
type fullNode struct{ *chain.Client }

func (f fullNode) CheckCurrent(ctx context.Context) error { return f.Ping(ctx) }

// rig is a follower that is no node, with a chain and one node to follow.
type rig struct {
	*testing.T
	*Follower
	chain  *testnode.Node
	origin *rogue.Node
	store  store.Indexed
	stop   func()

	mu        sync.Mutex
	announced []string
}

func newRig(t *testing.T, s store.Indexed) *rig {
	r := &rig{T: t, store: s, chain: testnode.NewNetwork(t).Start(testchain.Config{ID: "hub-1"})}
	t.Cleanup(func() { require.NoError(t, s.Close()) })
	r.origin = payloads.Must(rogue.Join(t.Context(), r.chain.Client().NewSigner(testchain.Admin.Key)))
	t.Cleanup(r.origin.Stop)
	// As an honest node would, it serves whatever it shows.
	r.origin.Behave(rogue.Conduct{Claim: envelope.Cursor{}})
	return r
}

func embedded() store.Indexed {
	return payloads.Must(pebblestore.Open("data", pebblestore.Options{FS: vfs.NewMem(), CacheBytes: 1 << 20}))
}

func (r *rig) start(edits ...func(*Config)) *rig {
	link, log := fullNode{r.chain.Client()}, slog.New(slog.DiscardHandler)
	cfg := Config{
		Store: r.store, Chain: link, Directory: NewDirectory(link, r.store, log), Key: payloads.Key("follower"),
		Timing: DefaultTiming, Log: log, Name: "test", Metrics: prometheus.NewRegistry(),
		Announce: func(all []store.Envelope, late bool) {
			r.mu.Lock()
			defer r.mu.Unlock()
			for _, id := range ids(all) {
				r.announced = append(r.announced, id+map[bool]string{true: " late"}[late])
			}
		},
	}
	cfg.Timing.Registry = 50 * time.Millisecond
	for _, edit := range edits {
		edit(&cfg)
	}
	require.NoError(r, cfg.Directory.Refresh(r.Context()))
	f := payloads.Must(New(r.Context(), cfg))
	r.Follower, r.stop = f, task.Spawn(context.Background(), func(ctx context.Context) { assert.NoError(r, f.Run(ctx)) })
	r.Cleanup(r.stop)
	return r
}

func (r *rig) sign(count int) (log []*envelope.Originator) {
	for range count {
		log = append(log, r.origin.Sign(r.origin.Next(), payloads.Message(group, payloads.Random(8), nil)))
	}
	return log
}

// show has the node serve envelopes, and say so.
func (r *rig) show(cursor envelope.Cursor, log ...*envelope.Originator) {
	r.origin.Show(log...)
	r.origin.Behave(rogue.Conduct{Claim: cursor})
}

func (r *rig) await(want envelope.Cursor) {
	r.Helper()
	require.True(r, r.ForClients.Progress().Await(r.Context(), want, patience), "it never served %s", want)
}

func (r *rig) awaitAnnounced(want ...string) {
	r.Helper()
	require.EventuallyWithT(r, func(t *assert.CollectT) {
		r.mu.Lock()
		defer r.mu.Unlock()
		assert.Equal(t, want, r.announced)
	}, patience, 5*time.Millisecond)
}

func (r *rig) read() (page store.Page) {
	require.NoError(r, r.ForClients.Read(r.Context(), func(reader Reader) (err error) {
		page, err = reader.Query(r.Context(), onGroup())
		return err
	}))
	return page
}

func onGroup() store.Query {
	return store.Query{Topics: []store.TopicFilter{{Topic: group}}, Limit: 100}
}

func ids(all []store.Envelope) (list []string) {
	for _, e := range all {
		list = append(list, fmt.Sprintf("%d:%d", e.Originator, e.Sequence))
	}
	return list
}

// onBothStores runs a test on each kind of store. The Postgres one counts as shared.
func onBothStores(t *testing.T, test func(*rig, func(*Config))) {
	t.Run("embedded", func(t *testing.T) { test(newRig(t, embedded()), func(*Config) {}) })
	t.Run("postgres", func(t *testing.T) {
		test(newRig(t, payloads.Must(pgstore.Open(t.Context(), testpg.NewDatabase(t)))), func(cfg *Config) { cfg.Shared = true })
	})
}

func TestFollowerRunsWithoutANode(t *testing.T) {
	onBothStores(t, func(r *rig, edit func(*Config)) {
		r.show(envelope.Cursor{100: 2}, r.sign(2)...)
		r.start(edit).await(envelope.Cursor{100: 2})
		live := r.ForClients.Subscribe(r.Context(), onGroup(), true)
		defer live.Close()
		r.chain.Send(testchain.Admin, &orderingtypes.MsgSubmit{Submitter: testchain.Admin.String(), Batches: []orderingtypes.Batch{
			{Payloads: []orderingtypes.Payload{{ClientEnvelope: payloads.Commit(group, nil, nil)}}},
		}})
		r.show(envelope.Cursor{0: 1, 100: 2})
		<-live.Ready()
		var frame []store.Envelope
		payloads.Must(live.Deliver(r.Context(), func(sent []store.Envelope) error { frame = sent; return nil }))
		require.Equal(r, []string{"0:1"}, ids(frame))

		r.stop()
		r.show(envelope.Cursor{0: 1, 100: 3}, r.sign(1)...)
		r.start(edit).awaitAnnounced("100:1", "100:2", "0:1", "100:3")
		require.ElementsMatch(r, r.announced, ids(r.read().Envelopes))
	})
}

func TestEnvelopeThatFillsAGapIsAnnouncedOnce(t *testing.T) {
	onBothStores(t, func(r *rig, edit func(*Config)) {
		log := r.sign(6)
		r.show(envelope.Cursor{100: 5}, log[0], log[4])
		r.start(edit).await(envelope.Cursor{100: 5})
		r.origin.Show(log[2])
		r.awaitAnnounced("100:1", "100:5", "100:3 late")

		r.stop()
		r.start(edit)
		// One gap at a time: two that one write fills are announced in either order.
		require.NoError(r, r.replicator.replica(100).add(r.Context(), 100, log[1:3]))
		r.awaitAnnounced("100:1", "100:5", "100:3 late", "100:2 late")
		require.NoError(r, r.replicator.replica(100).add(r.Context(), 100, log[1:4]))
		r.awaitAnnounced("100:1", "100:5", "100:3 late", "100:2 late", "100:4 late")
		r.show(envelope.Cursor{100: 6}, log[5])
		r.awaitAnnounced("100:1", "100:5", "100:3 late", "100:2 late", "100:4 late", "100:6")
	})
}

func TestGapThatAnotherServerFillsIsAnnounced(t *testing.T) {
	r := newRig(t, embedded())
	log := r.sign(3)
	r.show(envelope.Cursor{100: 3}, log[0], log[2])
	r.start(func(cfg *Config) { cfg.Shared = true }).await(envelope.Cursor{100: 3})
	require.NoError(t, r.store.Append(t.Context(), []store.Envelope{r.replicator.replica(100).examine(log[1])}))
	r.awaitAnnounced("100:1", "100:3", "100:2 late")
}

func TestWritesDoNotWaitForFanOut(t *testing.T) {
	r := newRig(t, embedded()).start()
	// While the fan-out stands still, more is written than can wait for it in memory.
	r.ForClients.feed.mu.Lock()
	resume := sync.OnceFunc(r.ForClients.feed.mu.Unlock)
	defer resume()
	var want []string
	for i := range inboxBytes>>20 + 4 {
		r.show(envelope.Cursor{100: uint64(i + 1)}, r.origin.Sign(r.origin.Next(), payloads.Message(group, make([]byte, 1<<20), nil)))
		require.True(t, r.Logs.Held().Await(t.Context(), envelope.Cursor{100: uint64(i + 1)}, patience))
		want = append(want, fmt.Sprint("100:", i+1))
	}
	require.Empty(t, r.read().Envelopes)
	resume()
	r.awaitAnnounced(want...)
}

func TestRelayCannotPadAnEnvelope(t *testing.T) {
	r := newRig(t, embedded()).start()
	honest := r.sign(1)[0]
	padded, padding := honest.Proto(), protowire.AppendBytes(protowire.AppendTag(nil, 15, protowire.BytesType), make([]byte, 1000))
	padded.ProtoReflect().SetUnknown(padding)
	padded.GetOriginatorSignature().ProtoReflect().SetUnknown(padding)
	require.NoError(t, r.replicator.replica(100).ingest(t.Context(), 300, []*envelopes.OriginatorEnvelope{padded}))
	held, _, err := r.Logs.Entry(t.Context(), 100, 1)
	require.NoError(t, err)
	require.Equal(t, honest.Bytes, held.Bytes)
}
