package pgstore

import (
	"context"
	"fmt"
	"math"

	"github.com/jackc/pgx/v5"

	"github.com/missive-zone/missive/services/node/store"
)

// position is a place in the order of all logs. The zero value is before the first envelope.
type position struct {
	originator uint32
	sequence   uint64
}

// pruneStep examines the envelopes after a position, each with the next one in
// its log. It returns how many it removed, the last one examined (none, at the
// end of a pass), and whether that one's log has only recent envelopes left.
const pruneStep = `
	WITH examined AS (
		SELECT e.originator, e.sequence, e.expiry, next.time_ns AS next_time_ns, next.rank AS next_rank
		FROM (
			SELECT originator, sequence, expiry FROM envelopes WHERE (originator, sequence) > ($1::bigint, $2::numeric)
			ORDER BY originator, sequence LIMIT $3) e
		LEFT JOIN LATERAL (
			SELECT time_ns, rank FROM envelopes WHERE originator = e.originator AND sequence > e.sequence
			ORDER BY sequence LIMIT 1) next ON true),
	removed AS (
		DELETE FROM envelopes e USING examined x
		WHERE (e.originator, e.sequence) = (x.originator, x.sequence)
			AND CASE x.expiry WHEN 0 THEN x.originator = $8::bigint AND x.sequence <= $9::numeric ELSE x.expiry <= $4 END
			AND x.next_time_ns <= $5 AND x.next_rank <= $5
		RETURNING e.originator, e.fee, e.digest),
	spent AS (
		INSERT INTO records SELECT $7::bytea || digest, ''::bytea FROM removed WHERE originator = $6::bigint AND fee <> 0 AND digest IS NOT NULL
		ON CONFLICT DO NOTHING)
	SELECT (SELECT count(*) FROM removed), (SELECT count(*) FROM examined),
		coalesce(last.originator, 0), coalesce(last.sequence, 0), coalesce(last.next_rank > $5, false)
	FROM (VALUES (1)) one LEFT JOIN (SELECT * FROM examined ORDER BY originator DESC, sequence DESC LIMIT 1) last ON true`

// Prune implements store.Store. Autovacuum makes the space of removed rows available again.
func (s *Store) Prune(ctx context.Context, expiry store.Expiry) (removed int, more bool, err error) {
	if expiry.Limit <= 0 {
		return 0, false, fmt.Errorf("%w: pruning needs a positive limit", store.ErrInvalid)
	}
	s.pruning.Lock()
	defer s.pruning.Unlock()

	var examined int
	var last position
	var restIsRecent bool
	err = s.write(ctx, transaction{chore: true, body: func(tx session) error {
		batch := begin()
		batch.Queue(pruneStep, s.pruned.originator, s.pruned.sequence, expiry.Limit, expiry.Now, expiry.HorizonNS, expiry.Remember, []byte(store.SpentPrefix),
			expiry.LapsedLog, expiry.LapsedThrough).
			QueryRow(func(row pgx.Row) error {
				return row.Scan(&removed, &examined, &last.originator, &last.sequence, &restIsRecent)
			})
		return tx.db.SendBatch(ctx, batch).Close()
	}})
	if err != nil {
		return 0, false, err
	}
	switch more = examined == expiry.Limit; {
	case !more:
		last = position{}
	case restIsRecent:
		last.sequence = math.MaxUint64
	}
	s.pruned = last
	return removed, more, nil
}
