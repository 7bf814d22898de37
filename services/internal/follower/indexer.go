package follower

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/services/internal/task"
	"github.com/missive-zone/missive/services/node/store"
	orderingtypes "github.com/missive-zone/missive/x/ordering/types"
)

// ChainTimeout bounds a short query, such as that of the registry, and so how long a frozen chain goes unnoticed.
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
	// lastRead is when that reading began. firstRead closes once it is set.
	lastRead  atomic.Pointer[time.Time]
	firstRead chan struct{}
	// wake asks for a reading, and read is called after each.
	wake chan struct{}
	read func()
	// bodyGrace doubles a peer's time for a commit's body, each time that it has run out and none has brought it.
	bodyGrace time.Duration
	// timeline, unless it is nil, is pruned with the logs.
	timeline *Timeline
}

func newIndexer(e *env) *indexer {
	x := &indexer{env: e, wake: make(chan struct{}, 1), firstRead: make(chan struct{})}
	x.unsynced.Set(errors.New("it has not read the chain yet"))
	return x
}

func (x *indexer) run(ctx context.Context) {
	for logged := false; ; {
		err := x.follow(ctx)
		_, block := x.Chain.BusyBlocks()
		switch logged = logged && x.unsynced.Get() != nil; {
		case ctx.Err() != nil:
			return
		case errors.As(err, new(lostBodyError)):
			x.logs.noisy.Do(func() { x.Log.Error("commits are held up", "error", err) })
		case !logged:
			x.Log.Error("not in sync with the chain: check the full node at chain.rpc and chain.grpc", "error", err)
		}
		logged = true
		x.unsynced.Set(err)
		select {
		case <-ctx.Done():
			return
		case <-block:
		case <-time.After(x.Timing.Registry):
		}
	}
}

// follow reads the chain until that fails. The registry has a loop of its own,
// so that it stays current, and shows a frozen chain, however long a page takes.
func (x *indexer) follow(ctx context.Context) error {
	if err := x.Directory.Refresh(ctx); err != nil {
		return err
	}
	loops, ctx := errgroup.WithContext(ctx)
	loops.Go(func() (err error) {
		for err == nil {
			if err = task.Rest(ctx, x.Timing.Registry); err == nil {
				err = x.Directory.Refresh(ctx)
			}
		}
		return err
	})
	loops.Go(func() error {
		for busy := false; ; {
			_, block := x.Chain.BusyBlocks()
			if err := x.index(ctx, busy); err != nil {
				return err
			}
			if x.unsynced.Get() != nil {
				x.Log.Info("in sync with the chain")
				x.unsynced.Set(nil)
			}
			x.read()
			select {
			case <-ctx.Done():
				return ctx.Err()
			case <-block:
			case <-x.wake:
			case <-task.Beat(x.Timing.Registry):
			}
			select {
			case <-block:
				busy = true
			default:
				busy = false
			}
		}
	})
	return loops.Wait()
}

// page is the entries of one log that follow after, as they stood at a height. That is 0 if the chain did not say.
type page struct {
	*orderingtypes.QueryEntriesResponse
	kind   orderingtypes.Kind
	after  uint64
	height int64
}

// ask fills in p, whose kind and after are set.
func (x *indexer) ask(ctx context.Context, p *page) (err error) {
	var header metadata.MD
	request := &orderingtypes.QueryEntriesRequest{Kind: p.kind, After: p.after, ByHash: true}
	p.QueryEntriesResponse, err = orderingtypes.NewQueryClient(x.Chain).Entries(ctx, request, grpc.Header(&header))
	p.height = chain.HeightOf(header)
	return err
}

// index copies both logs up to where they end now. After a busy block that takes one round trip.
//
// A commit is stored only after the identity updates and the registry of its height:
// a client that reads it looks up its new members, and its round must ask the
// nodes that were enabled. Each is asked for again if its answer was older.
func (x *indexer) index(ctx context.Context, busy bool) error {
	// Read before the chain is, this cannot be ahead of a current full node.
	began, have := time.Now(), x.logs.held.Cursor()
	identities := &page{kind: orderingtypes.KindIdentity, after: have[envelope.IdentityOriginator]}
	commits := &page{kind: orderingtypes.KindCommit, after: have[envelope.CommitOriginator]}
	var asking errgroup.Group
	var registry int64
	readRegistry := func() (err error) {
		registry, err = x.Directory.read(ctx, nil)
		return err
	}
	readIdentities := func() error {
		if err := x.ask(ctx, identities); err != nil {
			return err
		}
		return x.copyLog(ctx, identities)
	}
	asking.Go(readIdentities)
	asking.Go(func() error { return x.ask(ctx, commits) })
	if busy {
		asking.Go(readRegistry)
	}
	if err := asking.Wait(); err != nil {
		return err
	}
	if count := len(commits.Entries); count > 0 {
		needed := commits.height
		if last := &commits.Entries[count-1]; last.Sequence == commits.Log.LastSequence {
			needed = last.Height
		}
		if needed == 0 || registry < needed {
			asking.Go(readRegistry)
		}
		if needed == 0 || identities.height < needed {
			identities.after = identities.Log.LastSequence
			asking.Go(readIdentities)
		}
		if err := asking.Wait(); err != nil {
			return err
		}
		if seen := min(registry, identities.height); seen > 0 && seen < needed {
			return fmt.Errorf("the full node went back from height %d to %d", needed, seen)
		}
	}
	if err := x.copyLog(ctx, commits); err != nil {
		return err
	}
	x.expired.Store(commits.Log.ExpiredSequence)
	x.readSince.advance(have)
	if x.lastRead.Swap(&began) == nil {
		close(x.firstRead)
	}
	return nil
}

// hasReadSince reports whether a whole reading began after a time.
func (x *indexer) hasReadSince(t time.Time) bool {
	last := x.lastRead.Load()
	return last != nil && last.After(t)
}

// owesReading reports whether such a reading is yet to end, and asks for it.
func (x *indexer) owesReading(since time.Time) bool {
	if x.hasReadSince(since) || x.unsynced.Get() != nil {
		return false
	}
	task.Notify(x.wake, struct{}{})
	return true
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

// copyLog stores a log from p up to where it ended then. Each page is stored while the next travels.
func (x *indexer) copyLog(ctx context.Context, p *page) error {
	last := p.Log.LastSequence
	if p.after > last {
		return fmt.Errorf("the node holds entry %d:%d, but the full node has only reached %d", p.kind.Originator(), p.after, last)
	}
	var asking errgroup.Group
	defer asking.Wait() //nolint:errcheck // It has been returned, or an earlier failure has.
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	for {
		after := max(p.after, p.Log.ExpiredSequence)
		if after >= last {
			return nil
		}
		if len(p.Entries) == 0 {
			return fmt.Errorf("the full node has no entry after %d:%d", p.kind.Originator(), after)
		}
		// A later commit may need identity updates that have not been read.
		entries := p.Entries[:min(uint64(len(p.Entries)), last-after)]
		next := &page{kind: p.kind, after: after + uint64(len(entries))}
		if next.after < last {
			asking.Go(func() error { return x.ask(ctx, next) })
		}
		if err := x.storePage(ctx, p.kind, after, entries); err != nil || next.after == last {
			return err
		}
		if err := asking.Wait(); err != nil {
			return err
		}
		p = next
	}
}

func (x *indexer) storePage(ctx context.Context, kind orderingtypes.Kind, after uint64, entries []orderingtypes.Entry) error {
	for len(entries) > 0 {
		// Each body begins a write, so one at a time is in memory, and nothing earlier waits for it.
		count := 1
		for count < len(entries) && entries[count].Body == nil {
			count++
		}
		if err := x.store(ctx, kind, after, entries[:count]); err != nil {
			return err
		}
		after, entries = after+uint64(count), entries[count:]
	}
	return nil
}

// store appends the entries that follow after. Only the first may have a body.
func (x *indexer) store(ctx context.Context, kind orderingtypes.Kind, after uint64, entries []orderingtypes.Entry) (err error) {
	if first := &entries[0]; first.Body != nil && !first.Void {
		if first.ClientEnvelope, err = x.body(ctx, first); err != nil {
			return err
		}
		defer func() { first.ClientEnvelope = nil }()
	}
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
