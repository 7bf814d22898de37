package readapi

import (
	"context"
	"slices"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/services/internal/follower"
	"github.com/missive-zone/missive/services/internal/rpcserver"
	"github.com/missive-zone/missive/services/node/store"
)

// A page is read in steps, between which others get their turns and the caller
// is charged. The first step is short, so that little is read in vain for a
// caller that has no room.
const firstStepBytes, stepBytes = 512 << 10, 2 << 20

// answer is a response under construction, for which the caller is charged as it grows.
type answer struct {
	parts      [][]byte
	size, paid int
}

func (a *answer) add(ctx context.Context, envelopes []store.Envelope, nested bool) error {
	// It is held twice while it is joined.
	if a.size += listSize(envelopes); a.size-a.paid > rpcserver.QuickBytes {
		if err := rpcserver.Hold(ctx, 2*(a.size-a.paid)); err != nil {
			return err
		}
		a.paid = a.size
	}
	a.parts = append(a.parts, EncodeList(envelopes, nested))
	return nil
}

func (a *answer) join() []byte {
	if len(a.parts) == 1 {
		return a.parts[0]
	}
	return slices.Concat(a.parts...)
}

// readPage returns the encoding of the page that one query for q would: the
// reader's cursor stands still, and each step holds the start of what is left.
func readPage(ctx context.Context, r follower.Reader, q store.Query) ([]byte, error) {
	var page answer
	// Rows may point to large envelopes outside the buffer.
	used := 0
	defer func() { clear(r.Buffer.Envelopes[:min(used, len(r.Buffer.Envelopes))]) }()
	room := q.MaxBytes
	for q.MaxBytes, q.Buffer = firstStepBytes, r.Buffer; ; q.MaxBytes = min(stepBytes, room) {
		step, err := r.Query(ctx, q)
		if err != nil {
			return nil, err
		}
		rows := step.Envelopes
		used = max(used, len(rows))
		for i := range rows {
			room -= len(rows[i].Bytes)
		}
		// A store returns its first envelope whatever the size.
		if room < 0 && page.size > 0 {
			return page.join(), nil
		}
		if err := page.add(ctx, rows, false); err != nil {
			return nil, err
		}
		if q.Limit -= len(rows); !step.More || q.Limit == 0 || room <= 0 {
			return page.join(), nil
		}
		after := envelope.Cursor(q.After).Clone()
		for i := range rows {
			after.Advance(rows[i].Originator, rows[i].Sequence)
		}
		if q.After = after; r.Yield(ctx) != nil {
			return nil, ctx.Err()
		}
	}
}

// encodeFrame charges for a frame before it copies it, and while it waits for its turn to.
func encodeFrame(ctx context.Context, frame []store.Envelope, nested bool) (wire []byte, err error) {
	size := listSize(frame)
	if size <= rpcserver.QuickBytes {
		return EncodeList(frame, nested), nil
	}
	if err := rpcserver.Hold(ctx, 2*size); err != nil {
		return nil, err
	}
	defer rpcserver.Release(ctx, 2*size)
	err = rpcserver.WorkOn(ctx, size, func() error {
		wire = EncodeList(frame, nested)
		return nil
	})
	return wire, err
}
