package follower

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/ethereum/go-ethereum/common"

	"github.com/missive-zone/missive/internal/broadcast"
	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/misbehavior"
	"github.com/missive-zone/missive/pkg/xmtppb/envelopes"
	"github.com/missive-zone/missive/services/internal/task"
	"github.com/missive-zone/missive/services/node/store"
)

// ErrLocal marks a failure for which no peer is to blame.
var ErrLocal = errors.New("this node's store failed")

// replica is this node's copy of one node's log. Whichever peer sends an
// envelope, it is checked against the originator's key, so stand-ins need no trust.
type replica struct {
	*env
	id uint32
	// filled is called after a write below the end of the log.
	filled func()
	// sought is set while the log may still grow: its node is enabled, or was lately.
	sought atomic.Bool
	// copied counts the bytes that have been stored.
	copied  atomic.Int64
	transit transit
	// mu makes sources take turns, so that an envelope is verified only once.
	mu sync.Mutex
}

func (p *replicator) replica(id uint32) *replica {
	r, _ := p.replicas.LoadOrStore(id, &replica{env: p.env, id: id, filled: p.filled})
	return r.(*replica)
}

// ingest stores what source sent of the log. Before it steps over a gap it asks
// other peers to fill it: subscribers would never be sent what came later.
func (r *replica) ingest(ctx context.Context, source uint32, received []*envelopes.OriginatorEnvelope) error {
	batch, err := r.parse(received)
	if err != nil || len(batch) == 0 {
		return err
	}
	previous := r.logs.held.In(r.id)
	for i, o := range batch {
		if o.SequenceID-1 > previous && !r.mayFollowExpiry(o.TimeNS) {
			if err := r.add(ctx, source, batch[:i]); err != nil {
				return err
			}
			r.seek(ctx, source, previous, o.SequenceID-1)
			batch = batch[i:]
			break
		}
		previous = max(previous, o.SequenceID)
	}
	return r.add(ctx, source, batch)
}

func (r *replica) parse(received []*envelopes.OriginatorEnvelope) ([]*envelope.Originator, error) {
	batch := make([]*envelope.Originator, len(received))
	for i, m := range received {
		// No signature covers unknown fields out here, so any stand-in could pad a log with them.
		m.ProtoReflect().SetUnknown(nil)
		if signature := m.GetOriginatorSignature(); signature != nil {
			signature.ProtoReflect().SetUnknown(nil)
		}
		o, err := envelope.HeaderFromProto(m)
		if err != nil {
			return nil, err
		}
		if o.NodeID != r.id || o.SequenceID == 0 {
			return nil, fmt.Errorf("envelope %d:%d is not of the log of node %d", o.NodeID, o.SequenceID, r.id)
		}
		batch[i] = o
	}
	r.metrics.received.Add(float64(len(batch)))
	return batch, nil
}

// add stores envelopes in the order given, even if their ids fall or repeat.
func (r *replica) add(ctx context.Context, source uint32, batch []*envelope.Originator) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	for len(batch) > 0 {
		rising := 1
		for rising < len(batch) && batch[rising].SequenceID > batch[rising-1].SequenceID {
			rising++
		}
		if err := r.addRising(ctx, source, batch[:rising]); err != nil {
			return err
		}
		batch = batch[rising:]
	}
	return nil
}

func (r *replica) addRising(ctx context.Context, source uint32, batch []*envelope.Originator) error {
	heads, err := r.logs.heads(ctx)
	if err != nil {
		return errors.Join(ErrLocal, err)
	}
	head := heads[r.id]
	key, _ := r.Directory.PublicKey(r.id)
	fresh, err := r.dropKnown(ctx, batch, head.Sequence, key)
	if err != nil || len(fresh) == 0 {
		return err
	}

	// What precedes a forged envelope is still good.
	rows := make([]store.Envelope, len(fresh))
	forged := task.InParallel(len(fresh), func(i int) error {
		if err := r.Signatures.Verify(fresh[i], key); err != nil {
			return err
		}
		rows[i] = r.examine(fresh[i])
		return nil
	})
	if forged != nil {
		good := slices.IndexFunc(rows, func(e store.Envelope) bool { return e.Sequence == 0 })
		if fresh, rows = fresh[:good], rows[:good]; good == 0 {
			return forged
		}
	}
	if err = r.checkOrder(ctx, source, head, fresh); err == nil && r.BeforeAppend != nil {
		err = r.BeforeAppend(ctx, head, rows)
	}
	if err == nil {
		err = r.write(ctx, head, rows)
	}
	if err != nil {
		return errors.Join(ErrLocal, r.logs.Failure(err))
	}
	if rows[0].Sequence < head.Sequence {
		r.filled()
	}
	for i := range rows {
		r.copied.Add(int64(len(rows[i].Bytes)))
	}
	r.transit.grew()
	r.metrics.replicated.Add(float64(len(rows)))
	return forged
}

// write defers no fsync for what fills a gap, which is readable at once.
func (r *replica) write(ctx context.Context, head store.Head, rows []store.Envelope) error {
	if r.deferring != nil && rows[0].Sequence > head.Sequence {
		return r.deferring.AppendUnsynced(ctx, rows)
	}
	return r.Store.Append(ctx, rows)
}

// dropKnown returns the envelopes whose ids are free. It reports one that its
// originator signed in place of a stored one.
func (r *replica) dropKnown(ctx context.Context, batch []*envelope.Originator, head uint64, key []byte) ([]*envelope.Originator, error) {
	var fresh []*envelope.Originator
	var held []store.Envelope
	for i, o := range batch {
		if o.SequenceID > head {
			return append(fresh, batch[i:]...), nil
		}
		for len(held) > 0 && held[0].Sequence < o.SequenceID {
			held = held[1:]
		}
		if len(held) == 0 {
			page, err := r.Store.Query(ctx, store.Query{
				Originators: []uint32{r.id}, After: store.Cursor{r.id: o.SequenceID - 1}, Limit: len(batch) - i, MaxBytes: maxFrameBytes,
			})
			if err != nil {
				return nil, errors.Join(ErrLocal, err)
			}
			held = page.Envelopes
		}
		switch {
		case len(held) == 0 || held[0].Sequence != o.SequenceID:
			fresh = append(fresh, o)
		case !bytes.Equal(held[0].Bytes, o.Bytes):
			if err := o.Verify(key); err != nil {
				return nil, err
			}
			if first, err := envelope.ParseHeader(held[0].Bytes); err == nil {
				r.report(misbehavior.CheckDuplicate(first, o))
			}
		}
	}
	return fresh, nil
}

// examine checks the payload of an authentic envelope. An invalid one is
// reported, and keeps its place in the log, so that all copies stay the same.
// But it is on no topic, where it could break a client's page, and has no payer.
func (r *replica) examine(header *envelope.Originator) store.Envelope {
	o := *header
	var payer common.Address
	var err error
	if o.Payer, err = envelope.ParsePayer(o.Payer.Bytes); err == nil {
		payer, err = o.ValidatePayerBy(r.Signatures.Payer)
	}
	if err != nil {
		r.report(misbehavior.Safety(misbehavior.InvalidPayload, r.id, header))
		return store.Envelope{Originator: r.id, Sequence: o.SequenceID, TimeNS: o.TimeNS, Expiry: expiryOf(o.TimeNS), Bytes: o.Bytes}
	}
	if o.Payer.Client.DependsOn[r.id] >= o.SequenceID {
		r.report(misbehavior.Safety(misbehavior.CausalOrdering, r.id, header))
	}
	row := Stored(o.Header, &o.Payer, payer, o.Bytes)
	row.Digest = DigestOf(payer, o.Payer.Client.Bytes)
	// A released node takes such a welcome, and is not to blame.
	if broadcast.CheckWelcome(&o.Payer.Client) != nil {
		row.Topic = nil
	}
	return row
}

// checkOrder reports envelopes that break the log's pattern, and records gaps
// (XIP-49 §3.2.7). They are stored all the same.
func (r *replica) checkOrder(ctx context.Context, source uint32, head store.Head, fresh []*envelope.Originator) error {
	var previous *envelope.Originator
	var missing gap
	now, doubt := r.Now()
	// No node is blamed by a clock that is known to be wrong.
	judging := doubt == nil || errors.Is(doubt, ErrClockUnchecked)
	for _, o := range fresh {
		if o.SequenceID <= head.Sequence {
			continue
		}
		skipped := o.SequenceID-1 > head.Sequence && !r.mayFollowExpiry(o.TimeNS)
		if skipped {
			if missing.Last == 0 {
				missing = gap{Originator: r.id, After: head.Sequence, Found: now}
			}
			missing.Last = o.SequenceID - 1
		}
		// A stand-in's gap may be the stand-in's doing, while timestamps are signed.
		if skipped && source == r.id || head.Sequence > 0 && o.TimeNS < head.TimeNS || judging && o.Time().After(now.Add(misbehavior.MaxClockLead)) {
			if err := r.reportOrder(ctx, head.Sequence, previous, o); err != nil {
				return err
			}
		}
		previous, head = o, store.Head{Sequence: o.SequenceID, TimeNS: o.TimeNS}
	}
	if missing.Last == 0 {
		return nil
	}
	r.logs.noisy.Do(func() { r.Log.Warn("a log has a gap", "node", r.id, "after", missing.After, "last", missing.Last) })
	return WriteRecord(ctx, r.Store, missing.key(), missing)
}

// reportOrder reports o with the envelope before it, which is read from the store if previous is nil.
func (r *replica) reportOrder(ctx context.Context, before uint64, previous, o *envelope.Originator) error {
	if previous == nil {
		held, found, err := r.logs.Entry(ctx, r.id, before)
		if err != nil {
			return err
		}
		if !found {
			r.report(misbehavior.Safety(misbehavior.OutOfOrder, r.id, o))
			return nil
		}
		if previous, err = envelope.ParseHeader(held.Bytes); err != nil {
			return err
		}
	}
	r.report(misbehavior.Safety(misbehavior.OutOfOrder, r.id, previous, o))
	return nil
}
