package billing

import (
	"context"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/ethereum/go-ethereum/common"

	"github.com/missive-zone/missive/pkg/fee"
	"github.com/missive-zone/missive/services/node/store"
	payertypes "github.com/missive-zone/missive/x/payer/types"
)

// scanPage is the number of headers read from the store at once.
const scanPage = 2000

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
	// oldestNS is when the first envelope with a fee arrived, and fullNS when
	// the one did that filled a report, both by this node's clock.
	oldestNS, fullNS int64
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
			t.add(&page.Envelopes[i], schedule)
		}
		if !page.More {
			return nil
		}
	}
}

// add charges the stamped fee, or the recomputed price if that is lower: an
// originator gains nothing by overcharging, and cannot stall settlement by it.
func (t *tally) add(e *store.Envelope, schedule fee.Schedule) {
	t.last, t.rows = e.Sequence, t.rows+1
	if t.rows == maxReportRows {
		t.fullNS = e.Rank
	}
	if e.Fee == 0 || len(e.Payer) != common.AddressLength {
		return
	}
	traffic := t.traffic.At(e.TimeNS)
	price := min(e.Fee, schedule.Ceiling(e.TimeNS, int(e.Size), e.RetentionDays, traffic))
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
	t.traffic = traffic.Add()
}

// fits reports whether one report has room for the envelope as well.
func (t *tally) fits(e *store.Envelope) bool {
	owed, known := t.owed[common.BytesToAddress(e.Payer)]
	return t.rows == 0 || (known || len(t.owed) < payertypes.MaxReportPayers) && owed.fee <= math.MaxUint64-e.Fee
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
