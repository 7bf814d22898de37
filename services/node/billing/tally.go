package billing

import (
	"context"
	"maps"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/ethereum/go-ethereum/common"

	"github.com/missive-zone/missive/pkg/fee"
	"github.com/missive-zone/missive/services/node/store"
	payertypes "github.com/missive-zone/missive/x/payer/types"
)

const (
	// scanPage is the number of headers read from the store at once.
	scanPage = 2000

	day = 24 * time.Hour
	// billableAge is the age at which an unsettled fee lapses. Without it, an
	// originator could date a copy so far back that it expired at once, and
	// have the next copy billed as new.
	billableAge = 30 * day
)

// usage is what one payer owes. Its sums stop at the top instead of wrapping.
type usage struct{ fee, envelopes uint64 }

func (u usage) plus(other usage) usage {
	return usage{u.fee + min(other.fee, math.MaxUint64-u.fee), u.envelopes + other.envelopes}
}

// tally totals one originator's log from its settlement cursor on. Every node
// that holds the same envelopes arrives at the same tally.
type tally struct {
	originator uint32
	// The tally covers the sequence ids above settled, up to last.
	settled, last uint64
	rows          int
	traffic       fee.Traffic
	owed          map[common.Address]usage
	// oldestNS is when the first envelope with a fee arrived, and lastNS when
	// the last of all did, both by this node's clock.
	oldestNS, lastNS int64
	overcharges      int
}

func newTally(cursor payertypes.Cursor) *tally {
	return &tally{
		originator: cursor.Originator, settled: cursor.Sequence, last: cursor.Sequence,
		traffic: cursor.Traffic.Meter(), owed: map[common.Address]usage{},
	}
}

func (t *tally) clone() *tally {
	next := *t
	next.owed = maps.Clone(t.owed)
	return &next
}

// extend adds the envelopes that follow, for as long as more allows.
func (t *tally) extend(ctx context.Context, logs Store, schedule fee.Schedule, more func(*store.Envelope) bool) error {
	// The horizon moves once a day, so that nodes agree on it at nearly all times.
	horizonNS := time.Now().Add(-billableAge).Truncate(day).UnixNano()
	for {
		page, err := logs.Query(ctx, store.Query{
			Originators: []uint32{t.originator}, After: store.Cursor{t.originator: t.last}, Limit: scanPage, HeadersOnly: true,
		})
		if err != nil {
			return err
		}
		for i := range page.Envelopes {
			if !more(&page.Envelopes[i]) {
				return nil
			}
			t.add(&page.Envelopes[i], schedule, horizonNS)
		}
		if !page.More {
			return nil
		}
	}
}

// add charges the stamped fee, or the recomputed price if that is lower: an
// originator gains nothing by overcharging, and cannot stall settlement by it.
func (t *tally) add(e *store.Envelope, schedule fee.Schedule, horizonNS int64) {
	t.last, t.lastNS, t.rows = e.Sequence, e.Rank, t.rows+1
	if e.Fee == 0 || e.TimeNS < horizonNS {
		return
	}
	// An invalid or repeated envelope has no payer.
	var price uint64
	traffic := t.traffic.At(e.TimeNS)
	if len(e.Payer) == common.AddressLength {
		price = min(e.Fee, schedule.Ceiling(e.TimeNS, int(e.Size), traffic))
	}
	if price < e.Fee {
		t.overcharges++
	}
	if price == 0 {
		return
	}
	if len(t.owed) == 0 {
		t.oldestNS = e.Rank
	}
	payer := common.Address(e.Payer)
	t.owed[payer] = t.owed[payer].plus(usage{price, 1})
	// Otherwise an originator could make congestion out of its own envelopes, for a token fee.
	if price >= schedule.Floor(e.TimeNS, int(e.Size)) {
		t.traffic = traffic.Add()
	}
}

// join adds the tally of the envelopes that follow.
func (t *tally) join(next *tally) {
	if len(t.owed) == 0 {
		t.oldestNS = next.oldestNS
	}
	t.last, t.lastNS, t.rows, t.traffic = next.last, max(t.lastNS, next.lastNS), t.rows+next.rows, next.traffic
	t.overcharges += next.overcharges
	for payer, owed := range next.owed {
		t.owed[payer] = t.owed[payer].plus(owed)
	}
}

// next returns an empty tally that starts where this one ends.
func (t *tally) next() *tally {
	return &tally{originator: t.originator, settled: t.last, last: t.last, traffic: t.traffic, owed: map[common.Address]usage{}}
}

// fits reports whether one report has room for the envelope as well.
func (t *tally) fits(e *store.Envelope, r room) bool {
	owed, known := t.owed[common.BytesToAddress(e.Payer)]
	return t.rows == 0 || t.rows < r.rows && (known || len(t.owed) < r.payers) && owed.fee <= math.MaxUint64-e.Fee
}

// total returns the sum of the fees.
func (t *tally) total() (units float64) {
	for _, owed := range t.owed {
		units += float64(owed.fee)
	}
	return units
}

// cursor returns what the chain holds once the tally is settled.
func (t *tally) cursor() payertypes.Cursor {
	return payertypes.Cursor{Originator: t.originator, Sequence: t.last, Traffic: payertypes.NewTraffic(t.traffic)}
}

func (t *tally) report() payertypes.Report {
	report := payertypes.Report{
		Originator: t.originator, FirstSequence: t.settled + 1, LastSequence: t.last, Traffic: payertypes.NewTraffic(t.traffic),
	}
	for payer, owed := range t.owed {
		report.Usage = append(report.Usage, payertypes.Usage{Payer: payertypes.FormatPayer(payer), Fee: owed.fee, Envelopes: owed.envelopes})
	}
	slices.SortFunc(report.Usage, func(a, b payertypes.Usage) int { return strings.Compare(a.Payer, b.Payer) })
	return report
}
