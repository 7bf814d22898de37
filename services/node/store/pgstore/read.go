package pgstore

import (
	"context"
	"math"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/missive-zone/missive/services/node/store"
)

// A page is one statement, and so read at one instant. It lists ranges (a log,
// perhaps a topic, and a sequence id to start after), takes the start of each
// from an index, merges them in arrival order, and only then reads payloads.
// One row more than the limit is taken, to learn whether more follow.
const (
	// bounds gives each log the sequence id at which the reader stops.
	bounds = `(
		SELECT originator, CASE WHEN @bounded::boolean THEN coalesce(until.sequence, 0) ELSE logs.sequence END AS last
		FROM logs LEFT JOIN unnest(@until_logs::bigint[], @until::numeric[]) AS until (originator, sequence) USING (originator)) l`

	topicRanges = `
		SELECT e.* FROM unnest(@topics::bytea[]) WITH ORDINALITY AS t (topic, n)
		CROSS JOIN ` + bounds + `
		LEFT JOIN unnest(@own_topics::bigint[], @own_logs::bigint[], @own_after::numeric[]) AS own (n, originator, sequence)
			ON own.n = t.n AND own.originator = l.originator
		LEFT JOIN shared ON shared.originator = l.originator
		CROSS JOIN LATERAL (
			SELECT originator, sequence, rank, octet_length(bytes) AS size FROM envelopes
			WHERE topic = t.topic AND originator = l.originator AND sequence > greatest(own.sequence, shared.sequence, 0) AND sequence <= l.last
			ORDER BY sequence LIMIT @limit::bigint + 1) e`

	logRanges = `
		SELECT e.* FROM ` + bounds + `
		LEFT JOIN shared ON shared.originator = l.originator
		CROSS JOIN LATERAL (
			SELECT originator, sequence, rank, octet_length(bytes) AS size FROM envelopes
			WHERE originator = l.originator AND sequence > coalesce(shared.sequence, 0) AND sequence <= l.last
			ORDER BY sequence LIMIT @limit::bigint + 1) e
		WHERE @all_logs::boolean OR l.originator = ANY (@logs::bigint[])`

	pageStart = `
		WITH shared (originator, sequence) AS (SELECT * FROM unnest(@shared_logs::bigint[], @shared_after::numeric[])),
		merged AS (`

	pageEnd = ` ORDER BY e.rank, e.originator, e.sequence LIMIT @limit::bigint + 1),
		cut AS (
			SELECT originator, sequence, rank,
				row_number() OVER arrival = 1 OR
				(row_number() OVER arrival <= @limit::bigint AND sum(size) OVER arrival <= @max_bytes::bigint) AS fits
			FROM merged WINDOW arrival AS (ORDER BY rank, originator, sequence))
		SELECT ` + headerColumns + `, CASE WHEN cut.fits AND @payloads::boolean THEN e.bytes END, cut.fits
		FROM cut CROSS JOIN LATERAL (
			SELECT * FROM envelopes WHERE originator = cut.originator AND sequence = cut.sequence LIMIT 1) e
		ORDER BY cut.rank, cut.originator, cut.sequence`

	// withDigests is the envelopes of log $1 that have one of the digests $2. For `= ANY`, a plan
	// that was made while the table was small reads the whole log, and is kept until the next ANALYZE.
	withDigests = `unnest($2::bytea[]) AS wanted CROSS JOIN LATERAL (
		SELECT * FROM envelopes WHERE originator = $1 AND digest = wanted OFFSET 0) e`

	headerColumns = `e.originator, e.sequence, e.time_ns, e.rank, e.expiry, e.fee, e.size, e.retention, e.payer, e.topic`
)

// Query implements store.Store.
func (s *Store) Query(ctx context.Context, q store.Query) (store.Page, error) {
	if err := q.Validate(); err != nil {
		return store.Page{}, err
	}
	listed := func(page store.Page) []store.Envelope { return page.Envelopes }
	return readConfirmed(ctx, s, listed, func(r session, until store.Cursor, bounded bool) (store.Page, error) {
		return r.page(ctx, q, boundsOf(until, bounded), false)
	})
}

// QueryUntil implements store.Indexed.
func (s *Store) QueryUntil(ctx context.Context, q store.Query, until store.Cursor) (store.Page, error) {
	if err := q.Validate(); err != nil {
		return store.Page{}, err
	}
	return read(ctx, s, func(r session) (store.Page, error) { return r.page(ctx, q, boundsOf(until, true), false) })
}

// boundsOf returns the arguments of bounds.
func boundsOf(until store.Cursor, bounded bool) pgx.NamedArgs {
	logs, last := appendCursor(nil, nil, until)
	return pgx.NamedArgs{"bounded": bounded, "until_logs": logs, "until": last}
}

// page reads what q selects or, with allLogs, what follows q.After in every log.
func (r session) page(ctx context.Context, q store.Query, args pgx.NamedArgs, allLogs bool) (store.Page, error) {
	if q.MaxBytes == 0 || q.HeadersOnly {
		q.MaxBytes = math.MaxInt
	}
	args["limit"], args["max_bytes"], args["payloads"] = min(q.Limit, math.MaxInt32), q.MaxBytes, !q.HeadersOnly
	args["shared_logs"], args["shared_after"] = appendCursor(nil, nil, q.After)

	ranges := logRanges
	args["logs"], args["all_logs"] = q.Originators, allLogs
	if len(q.Topics) > 0 {
		var topics [][]byte
		var numbers, logs []int64
		var after []uint64
		for _, filter := range q.Topics {
			topics = append(topics, notNull(filter.Topic))
			logs, after = appendCursor(logs, after, filter.After)
			for len(numbers) < len(logs) {
				numbers = append(numbers, int64(len(topics)))
			}
		}
		ranges = topicRanges
		args["topics"], args["own_topics"], args["own_logs"], args["own_after"] = topics, numbers, logs, after
	}

	rows, err := r.db.Query(ctx, pageStart+ranges+pageEnd, args)
	if err != nil {
		return store.Page{}, err
	}
	defer rows.Close()
	var page store.Page
	for !page.More && rows.Next() {
		var fits bool
		e, err := scanEnvelope(rows, &fits)
		if err != nil {
			return store.Page{}, err
		}
		if page.More = !fits; fits {
			page.Envelopes = append(page.Envelopes, e)
		}
	}
	return page, rows.Err()
}

// appendCursor adds a cursor's entries to two parallel arrays.
func appendCursor(logs []int64, after []uint64, cursor store.Cursor) ([]int64, []uint64) {
	for originator, sequence := range cursor {
		logs, after = append(logs, int64(originator)), append(after, sequence)
	}
	return logs, after
}

// scanEnvelope reads headerColumns, the payload, and then any further columns.
func scanEnvelope(row pgx.CollectableRow, further ...any) (store.Envelope, error) {
	var e store.Envelope
	var fee int64
	err := row.Scan(append([]any{&e.Originator, &e.Sequence, &e.TimeNS, &e.Rank, &e.Expiry, &fee,
		&e.Size, &e.RetentionDays, &e.Payer, &e.Topic, &e.Bytes}, further...)...)
	e.Fee = uint64(fee)
	return e, err
}

// Latest implements store.Store.
func (s *Store) Latest(ctx context.Context, topic []byte) ([]store.Envelope, error) {
	return readConfirmed(ctx, s, itself, func(r session, until store.Cursor, bounded bool) ([]store.Envelope, error) {
		return r.latest(ctx, topic, boundsOf(until, bounded))
	})
}

// LatestUntil implements store.Indexed.
func (s *Store) LatestUntil(ctx context.Context, topic []byte, until store.Cursor) ([]store.Envelope, error) {
	return read(ctx, s, func(r session) ([]store.Envelope, error) { return r.latest(ctx, topic, boundsOf(until, true)) })
}

func (r session) latest(ctx context.Context, topic []byte, args pgx.NamedArgs) ([]store.Envelope, error) {
	args["topic"] = notNull(topic)
	rows, err := r.db.Query(ctx, `
		SELECT `+headerColumns+`, e.bytes FROM `+bounds+` CROSS JOIN LATERAL (
			SELECT * FROM envelopes WHERE topic = @topic::bytea AND originator = l.originator AND sequence <= l.last
			ORDER BY sequence DESC LIMIT 1) e
		ORDER BY e.rank, e.originator`, args)
	if err != nil {
		return nil, err
	}
	return pgx.CollectRows(rows, func(row pgx.CollectableRow) (store.Envelope, error) { return scanEnvelope(row) })
}

// Find implements store.Store.
func (s *Store) Find(ctx context.Context, originator uint32, digests []store.Digest) (map[store.Digest]store.Envelope, error) {
	wanted := make([][]byte, len(digests))
	for i := range digests {
		wanted[i] = digest(digests[i])
	}
	list, err := readConfirmed(ctx, s, itself, func(r session, until store.Cursor, bounded bool) ([]store.Envelope, error) {
		rows, err := r.db.Query(ctx, `SELECT `+headerColumns+`, e.bytes, e.digest FROM `+withDigests+` ORDER BY e.time_ns`, originator, wanted)
		if err != nil {
			return nil, err
		}
		list, err := pgx.CollectRows(rows, func(row pgx.CollectableRow) (store.Envelope, error) {
			var name []byte
			e, err := scanEnvelope(row, &name)
			copy(e.Digest[:], name)
			return e, err
		})
		return slices.DeleteFunc(list, func(e store.Envelope) bool { return bounded && e.Sequence > until[originator] }), err
	})
	if err != nil {
		return nil, err
	}
	found := map[store.Digest]store.Envelope{}
	for _, e := range list {
		name := e.Digest
		e.Digest = store.Digest{}
		found[name] = e
	}
	return found, nil
}

func itself(envelopes []store.Envelope) []store.Envelope { return envelopes }

// Heads implements store.Store.
func (s *Store) Heads(ctx context.Context) (map[uint32]store.Head, error) {
	return use(s, func(p *primary) (map[uint32]store.Head, error) { return p.heads(ctx) })
}

// readHeads reads a log's number and its head, and then any further columns.
func readHeads(rows pgx.Rows, further ...any) (map[uint32]store.Head, error) {
	heads := map[uint32]store.Head{}
	var originator uint32
	var head store.Head
	_, err := pgx.ForEachRow(rows, append([]any{&originator, &head.Sequence, &head.TimeNS, &head.Rank}, further...), func() error {
		heads[originator] = head
		return nil
	})
	return heads, err
}
