package billing

import (
	"context"
	"slices"

	"github.com/missive-zone/missive/pkg/fee"
	"github.com/missive-zone/missive/services/node/store"
	payertypes "github.com/missive-zone/missive/x/payer/types"
)

// partRows bounds what is read again after a report, until there are maxParts. Parts then grow instead.
const partRows, maxParts = 10_000, 100

// backlog is the tally of all that a log has beyond its settlement cursor. It is
// kept in parts as well, so that a report takes its own share off without the
// rest being read again. A backlog and its parts never change.
type backlog struct {
	*tally
	parts []*tally
}

// after returns what is left once the log is settled up to a cursor. The receiver may be nil.
func (b *backlog) after(ctx context.Context, logs Store, schedule fee.Schedule, cursor payertypes.Cursor) (*backlog, error) {
	left := &backlog{tally: newTally(cursor)}
	switch {
	case b == nil || cursor.Sequence < b.settled:
		return left, nil
	case cursor.Sequence == b.settled:
		return b, nil
	}
	for _, part := range b.parts {
		if part.last <= cursor.Sequence {
			continue
		}
		if last := part.last; part.settled < cursor.Sequence {
			part = newTally(cursor)
			if err := part.extend(ctx, logs, schedule, func(e *store.Envelope) bool { return e.Sequence <= last }); err != nil {
				return nil, err
			}
		}
		left.parts = append(left.parts, part)
		left.join(part)
	}
	return left, nil
}

// upTo returns the backlog with the envelopes that follow it, as far as a sequence id.
func (b *backlog) upTo(ctx context.Context, logs Store, schedule fee.Schedule, last uint64) (*backlog, error) {
	if b.last >= last {
		return b, nil
	}
	grown := &backlog{b.clone(), slices.Clone(b.parts)}
	for {
		added := grown.next()
		err := added.extend(ctx, logs, schedule, func(e *store.Envelope) bool { return e.Sequence <= last && added.rows < partRows })
		if err != nil || added.rows == 0 {
			return grown, err
		}
		grown.join(added)
		if n := len(grown.parts) - 1; n >= 0 && grown.parts[n].rows+added.rows <= partRows {
			grown.parts[n] = grown.parts[n].clone()
			grown.parts[n].join(added)
		} else {
			grown.parts = append(grown.parts, added)
		}
		if len(grown.parts) > maxParts {
			grown.joinSmallest()
		}
		if added.rows < partRows {
			return grown, nil
		}
	}
}

// joinSmallest makes one part of the two neighbours with the fewest rows.
func (b *backlog) joinSmallest() {
	rows := func(i int) int { return b.parts[i].rows + b.parts[i+1].rows }
	at := 0
	for i := range len(b.parts) - 1 {
		if rows(i) < rows(at) {
			at = i
		}
	}
	joined := b.parts[at].clone()
	joined.join(b.parts[at+1])
	b.parts = slices.Replace(b.parts, at, at+2, joined)
}

// fullNS returns a time by which enough had arrived to fill a report, or 0 if that is not so yet.
func (b *backlog) fullNS() int64 {
	rows := 0
	for _, part := range b.parts {
		if rows += part.rows; rows >= maxReportRows {
			return part.lastNS
		}
	}
	return 0
}
