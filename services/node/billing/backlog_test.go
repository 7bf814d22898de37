package billing

import (
	"context"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/vfs"
	"github.com/ethereum/go-ethereum/common"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/pkg/fee"
	"github.com/missive-zone/missive/services/node/store"
	"github.com/missive-zone/missive/services/node/store/pebblestore"
	payertypes "github.com/missive-zone/missive/x/payer/types"
)

type countedReads struct {
	Store
	rows int
}

func (c *countedReads) Query(ctx context.Context, q store.Query) (store.Page, error) {
	page, err := c.Store.Query(ctx, q)
	c.rows += len(page.Envelopes)
	return page, err
}

var congestible = fee.Schedule{{Rates: fee.Rates{Message: 1000, Congestion: 10, TargetPerMinute: 50}}}

func paid(sequence uint64, at time.Time, payer byte, price uint64) store.Envelope {
	return store.Envelope{Originator: 100, Sequence: sequence, TimeNS: at.UnixNano(), Payer: common.Address{payer}.Bytes(), Fee: price}
}

func TestReportLeavesTheRestOfALogUnread(t *testing.T) {
	const rows = 5 * partRows
	s, err := pebblestore.Open("data", pebblestore.Options{FS: vfs.NewMem()})
	require.NoError(t, err)
	defer s.Close()
	random, start := rand.New(rand.NewPCG(1, 1)), time.Now().Add(-day)
	log := make([]store.Envelope, rows)
	for i := range log {
		log[i] = paid(uint64(i+1), start.Add(time.Duration(i)*time.Second), byte(random.IntN(9)), random.Uint64N(3000))
	}
	require.NoError(t, s.Append(t.Context(), log))
	afresh := func(from payertypes.Cursor, last uint64) *tally {
		whole := newTally(from)
		require.NoError(t, whole.extend(t.Context(), s, congestible, func(e *store.Envelope) bool { return e.Sequence <= last }))
		return whole
	}

	logs, cursor := &countedReads{Store: s}, payertypes.Cursor{Originator: 100}
	b := &backlog{tally: newTally(cursor)}
	for _, last := range []uint64{1, 7, partRows, rows} {
		b, err = b.upTo(t.Context(), logs, congestible, last)
		require.NoError(t, err)
		require.Equal(t, afresh(cursor, last), b.tally)
	}
	for _, settled := range []uint64{5, partRows, 2*partRows + 77, rows - 1} {
		cursor.Sequence, cursor.Traffic, logs.rows = settled, afresh(cursor, settled).report().Traffic, 0
		b, err = b.after(t.Context(), logs, congestible, cursor)
		require.NoError(t, err)
		require.Equal(t, afresh(cursor, rows), b.tally)
		require.LessOrEqual(t, logs.rows, partRows+scanPage)
	}
}

func TestEnvelopesAtATokenFeeMakeNoCongestion(t *testing.T) {
	for filler, want := range map[uint64]uint64{1: 1000, 1000: 2000} {
		sum, now := newTally(payertypes.Cursor{Originator: 100}), time.Now()
		for i := range uint64(100) {
			sum.add(new(paid(i+1, now, 1, filler)), congestible, 0)
		}
		sum.add(new(paid(101, now, 2, 2000)), congestible, 0)
		require.Equal(t, want, sum.owed[common.Address{2}].fee)
	}
}

func TestLongBacklogKeepsItsSumInFewerParts(t *testing.T) {
	b := &backlog{tally: newTally(payertypes.Cursor{Originator: 100})}
	for i, rows := range []uint64{3, 2, 1, 4} {
		part := b.next()
		for range rows {
			part.add(new(paid(part.last+1, time.Now(), byte(i), 1000)), congestible, 0)
		}
		b.join(part)
		b.parts = append(b.parts, part)
	}
	b.joinSmallest()
	sum := newTally(payertypes.Cursor{Originator: 100})
	for i, part := range b.parts {
		require.Equal(t, []int{3, 3, 4}[i], part.rows)
		sum.join(part)
	}
	require.Equal(t, b.tally, sum)
}
