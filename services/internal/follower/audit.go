package follower

import (
	"context"
	"slices"
	"sync/atomic"
	"time"

	"github.com/missive-zone/missive/internal/broadcast"
	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/services/node/store"
)

// A peer that gives no digests is asked for whole envelopes, within a budget of bytes.
const (
	auditBytesPerSecond            = 16 << 10
	firstAuditBytes, maxAuditBytes = 256 << 10, 9 << 20
	// wrapperBytes is about what the payer and the originator add to a client envelope.
	wrapperBytes = 256
)

// audit compares ranges of logs with one peer's copies. Whatever differs is
// fetched, and so is stored if it was missing, and reported if it was signed twice.
type audit struct {
	peer uint32
	// busy is set during a comparison, which owns the rest.
	busy atomic.Bool
	// nextGap is the key at which the search for gaps continues.
	nextGap []byte
	// cursor is what the peer gave last time, and checked how far each log has been compared.
	cursor, checked envelope.Cursor
	// digests is set if the peer gives them. Otherwise budget is what it may be asked for, as of funded.
	digests bool
	budget  int
	funded  time.Time
}

func newAudit(peer uint32) *audit {
	return &audit{peer: peer, nextGap: prefixGaps, checked: envelope.Cursor{}, budget: firstAuditBytes, funded: time.Now()}
}

func (a *audit) fund() {
	a.budget, a.funded = min(a.budget+int(time.Since(a.funded).Seconds()*auditBytesPerSecond), maxAuditBytes), time.Now()
}

// compare covers a part of a log that is held, from after+1 to last.
func (a *audit) compare(ctx context.Context, r *replica, after, last uint64) error {
	if a.digests {
		return a.compareDigests(ctx, r, after, last)
	}
	page, err := r.Store.QueryUntil(ctx, store.Query{
		Originators: []uint32{r.id}, After: store.Cursor{r.id: after}, Limit: compareDepth, HeadersOnly: true,
	}, store.Cursor{r.id: last})
	if err != nil {
		return err
	}
	var affordable []uint64
	left := a.budget
	for _, e := range slices.Backward(page.Envelopes) {
		if size := int(e.Size) + wrapperBytes; size <= left {
			affordable, left = append(affordable, e.Sequence), left-size
		}
	}
	slices.Reverse(affordable)
	received, err := a.pullEach(ctx, r, affordable)
	a.budget -= received
	return err
}

// fill asks for a part of a log of which some is missing.
func (a *audit) fill(ctx context.Context, r *replica, after, last uint64) error {
	if a.digests {
		return a.compareDigests(ctx, r, after, last)
	}
	if a.budget <= 0 {
		return nil
	}
	// A peer with the same gap sends what follows it. Only that waste is counted.
	stored := r.copied.Load()
	received, err := r.pull(ctx, a.peer, after, last)
	a.budget -= max(received-int(r.copied.Load()-stored), 0)
	return err
}

func (a *audit) compareDigests(ctx context.Context, r *replica, after, last uint64) error {
	for after < last {
		theirs, err := broadcast.FetchDigests(r.patiently(ctx), r.peers.api(a.peer), r.id, after, last)
		if err != nil || len(theirs) == 0 {
			return err
		}
		end := theirs[len(theirs)-1].Sequence
		ours, err := r.digests(ctx, after, end)
		if err != nil {
			return err
		}
		var differing []uint64
		for _, d := range theirs {
			if !ours[d] {
				differing = append(differing, d.Sequence)
			}
		}
		if _, err := a.pullEach(ctx, r, differing); err != nil {
			return err
		}
		after = end
	}
	return nil
}

// pullEach asks for rising sequence ids, with one query for those that are consecutive.
func (a *audit) pullEach(ctx context.Context, r *replica, ids []uint64) (received int, err error) {
	for len(ids) > 0 && err == nil {
		run := 1
		for run < len(ids) && ids[run] == ids[run-1]+1 {
			run++
		}
		var size int
		size, err = r.pull(ctx, a.peer, ids[0]-1, ids[run-1])
		received, ids = received+size, ids[run:]
	}
	return received, err
}

// digests returns those of this copy, from after+1 to last.
func (r *replica) digests(ctx context.Context, after, last uint64) (map[broadcast.Digest]bool, error) {
	all := map[broadcast.Digest]bool{}
	for after < last {
		page, err := r.logs.read(ctx, r.id, after, last)
		if err != nil || len(page) == 0 {
			return all, err
		}
		for i := range page {
			if o, err := envelope.ParseHeader(page[i].Bytes); err == nil {
				all[broadcast.DigestOf(o)] = true
			}
		}
		after = page[len(page)-1].Sequence
	}
	return all, nil
}
