package follower

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/services/internal/task"
	"github.com/missive-zone/missive/services/node/store"
	orderingtypes "github.com/missive-zone/missive/x/ordering/types"
)

// ChainTimeout bounds one query, and so how long a frozen chain goes unnoticed.
const ChainTimeout = 10 * time.Second

// indexer keeps the registry and the chain's two logs current (XIP-49
// §2.2.3, §2.2.4). Its cursor is the end of each log in the store, so it misses
// nothing across restarts. A block only wakes it.
type indexer struct {
	*env
	// unsynced is why the view of the chain is not current.
	unsynced task.Condition
	// readSince covers what was held before the last whole reading of the chain began.
	readSince Progress
	// expired is the last commit that had expired when the chain was last read whole.
	expired atomic.Uint64
	// lastRead is when that was. firstRead closes once it is set.
	lastRead  atomic.Pointer[time.Time]
	firstRead chan struct{}
	// wake asks for a reading, and read is called after each.
	wake chan struct{}
	read func()
	// timeline, unless it is nil, is pruned with the logs.
	timeline *Timeline
}

func newIndexer(e *env) *indexer {
	x := &indexer{env: e, wake: make(chan struct{}, 1), firstRead: make(chan struct{})}
	x.unsynced.Set(errors.New("it has not read the chain yet"))
	return x
}

func (x *indexer) run(ctx context.Context) {
	ticker := time.NewTicker(x.Timing.Registry)
	defer ticker.Stop()
	for withRegistry, logged := true, false; ; {
		_, block := x.Chain.BusyBlocks()
		var err error
		if withRegistry || x.unsynced.Get() != nil {
			err = x.Directory.Refresh(ctx)
		}
		if err == nil {
			err = x.index(ctx)
		}
		switch {
		case ctx.Err() != nil:
			return
		case err == nil && x.unsynced.Get() != nil:
			x.Log.Info("in sync with the chain")
		case errors.As(err, new(lostBodyError)):
			x.logs.noisy.Do(func() { x.Log.Error("commits are held up", "error", err) })
		case err != nil && !logged:
			x.Log.Error("not in sync with the chain: check the full node at chain.rpc and chain.grpc", "error", err)
		}
		logged = err != nil
		x.unsynced.Set(err)
		var asked <-chan struct{}
		if err == nil {
			asked = x.wake
			x.read()
		}
		select {
		case <-asked:
			withRegistry = false
		case <-ctx.Done():
			return
		case <-block:
			withRegistry = false
		case <-ticker.C:
			withRegistry = true
		}
	}
}

// index copies both logs up to where they end now.
func (x *indexer) index(ctx context.Context) error {
	bounded, cancel := context.WithTimeout(ctx, ChainTimeout)
	defer cancel()
	// Read before the chain is, this cannot be ahead of a current full node.
	have := x.logs.held.Cursor()
	ends, err := orderingtypes.NewQueryClient(x.Chain).Status(bounded, &orderingtypes.QueryStatusRequest{})
	if err != nil {
		return err
	}
	// A commit's round must ask the nodes that were enabled when it was ordered.
	if ends.Commits.LastSequence > have[envelope.CommitOriginator] {
		if err := x.Directory.read(ctx); err != nil {
			return err
		}
	}
	// Identities come first: a client that reads a commit looks up its new members.
	for _, log := range []struct {
		kind orderingtypes.Kind
		orderingtypes.Log
	}{{orderingtypes.KindIdentity, ends.IdentityUpdates}, {orderingtypes.KindCommit, ends.Commits}} {
		after := have[log.kind.Originator()]
		if after > log.LastSequence {
			return fmt.Errorf("the node holds entry %d:%d, but the full node has only reached %d", log.kind.Originator(), after, log.LastSequence)
		}
		for after = max(after, log.ExpiredSequence); after < log.LastSequence; {
			if after, err = x.indexPage(ctx, log.kind, after, log.LastSequence); err != nil {
				return err
			}
		}
	}
	x.expired.Store(ends.Commits.ExpiredSequence)
	x.readSince.advance(have)
	if x.lastRead.Swap(new(time.Now())) == nil {
		close(x.firstRead)
	}
	return nil
}

// awaitFirstRead returns when the chain was last read whole, or the zero time if that is not within patience.
func (x *indexer) awaitFirstRead(ctx context.Context, patience time.Duration) time.Time {
	if x.lastRead.Load() == nil {
		select {
		case <-x.firstRead:
		case <-time.After(patience):
			return time.Time{}
		case <-ctx.Done():
			return time.Time{}
		}
	}
	return *x.lastRead.Load()
}

// indexPage stores the entries that follow after, up to last, and returns where they end.
func (x *indexer) indexPage(ctx context.Context, kind orderingtypes.Kind, after, last uint64) (uint64, error) {
	bounded, cancel := context.WithTimeout(ctx, ChainTimeout)
	defer cancel()
	page, err := orderingtypes.NewQueryClient(x.Chain).Entries(bounded, &orderingtypes.QueryEntriesRequest{Kind: kind, After: after, ByHash: true})
	if err != nil {
		return 0, err
	}
	after = max(after, page.Log.ExpiredSequence)
	if len(page.Entries) == 0 {
		return 0, fmt.Errorf("the full node has no entry after %d:%d", kind.Originator(), after)
	}
	// A later commit may need identity updates that have not been read.
	for entries := page.Entries[:min(uint64(len(page.Entries)), last-min(last, after))]; len(entries) > 0; {
		// Each body begins a write, so one at a time is in memory, and nothing earlier waits for it.
		count := 1
		for count < len(entries) && entries[count].Body == nil {
			count++
		}
		if err := x.store(ctx, kind, after, entries[:count]); err != nil {
			return 0, err
		}
		after, entries = after+uint64(count), entries[count:]
	}
	return after, nil
}

// store appends the entries that follow after. Only the first may have a body.
func (x *indexer) store(ctx context.Context, kind orderingtypes.Kind, after uint64, entries []orderingtypes.Entry) (err error) {
	if first := &entries[0]; first.Body != nil && !first.Void {
		if first.ClientEnvelope, err = x.body(ctx, first); err != nil {
			return err
		}
		defer func() { first.ClientEnvelope = nil }()
	}
	ctx, cancel := context.WithTimeout(ctx, ChainTimeout)
	defer cancel()
	envelopes := make([]store.Envelope, len(entries))
	err = task.InParallel(len(envelopes), func(i int) (err error) {
		entry := &entries[i]
		if want := after + 1 + uint64(i); entry.Sequence != want {
			return fmt.Errorf("the full node gave entry %d:%d in place of %d", kind.Originator(), entry.Sequence, want)
		}
		envelopes[i], err = x.attest(kind, entry)
		return err
	})
	if err != nil {
		return err
	}
	// In a store that has gone back, these would follow a gap.
	if _, err := x.logs.heads(ctx); err != nil {
		return err
	}
	return x.Store.Append(ctx, envelopes)
}

// attest wraps a chain entry as an envelope. All but its signature is the same on every node.
func (x *indexer) attest(kind orderingtypes.Kind, entry *orderingtypes.Entry) (store.Envelope, error) {
	h := envelope.Header{NodeID: kind.Originator(), SequenceID: entry.Sequence, TimeNS: entry.TimestampNs, BaseFee: entry.Fee}
	if kind == orderingtypes.KindCommit {
		h.Expiry = uint64(expiryOf(h.TimeNS))
	}
	wire, err := envelope.Attest(x.Key, h, entry.ClientEnvelope, entry.TxHash)
	row := store.Envelope{Originator: h.NodeID, Sequence: h.SequenceID, TimeNS: h.TimeNS, Expiry: int64(h.Expiry), Topic: entry.Topic, Bytes: wire}
	if entry.Body != nil {
		// Followers that start later can get it nowhere else, so it stays for as long as the chain names it.
		row.Expiry = 0
	}
	if entry.Void {
		row.Topic = nil
	}
	return row, err
}
