package pgstore

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/missive-zone/missive/services/internal/task"
	"github.com/missive-zone/missive/services/node/store"
)

// Originate implements store.Store.
func (s *Store) Originate(ctx context.Context, originator uint32, build store.BuildFunc) error {
	return s.extend(ctx, []uint32{originator}, func(tx session, heads map[uint32]store.Head) ([]store.Envelope, error) {
		head := heads[originator]
		envelopes, err := build(head)
		if err != nil {
			return nil, err
		}
		if err := store.CheckBuilt(originator, head, envelopes); err != nil {
			return nil, err
		}
		return envelopes, checkNew(ctx, tx, originator, envelopes)
	})
}

// checkNew looks for the envelopes' digests in a log that tx has locked.
func checkNew(ctx context.Context, tx session, originator uint32, envelopes []store.Envelope) error {
	digests := make([][]byte, len(envelopes))
	for i := range envelopes {
		digests[i] = digest(envelopes[i].Digest)
	}
	var repeats int
	err := tx.db.QueryRow(ctx, `SELECT count(*) FROM `+withDigests, originator, digests).Scan(&repeats)
	if err == nil && repeats > 0 {
		return store.ErrRepeated
	}
	return err
}

// Append implements store.Store.
func (s *Store) Append(ctx context.Context, envelopes []store.Envelope) error {
	last, err := store.CheckAppend(envelopes)
	if err != nil {
		return err
	}
	return s.extend(ctx, slices.Sorted(maps.Keys(last)), func(session, map[uint32]store.Head) ([]store.Envelope, error) {
		return envelopes, nil
	})
}

// extend locks logs, which must be in rising order so that no two writers
// deadlock, and stores what next returns in the same transaction.
func (s *Store) extend(ctx context.Context, logs []uint32, next func(session, map[uint32]store.Head) ([]store.Envelope, error)) error {
	_, err := use(s, func(p *primary) (any, error) {
		var before, after store.Cursor
		var added []store.Envelope
		err := p.write(ctx, transaction{
			body: func(tx session) error {
				heads, err := lockLogs(ctx, tx, logs)
				if err != nil {
					return err
				}
				envelopes, err := next(tx, heads)
				if err != nil {
					return err
				}
				before = cursorOf(heads)
				added, err = insert(ctx, tx, heads, envelopes)
				after = cursorOf(heads)
				return err
			},
			// Within the transaction it would hold a lock of the whole cluster while the standby is waited for.
			announce: `NOTIFY ` + channel + `, '` + s.name + `'`,
			committed: func() {
				if p.confirmed.advance(after); !s.feed.announce(before, added) {
					task.Notify(p.behind, struct{}{})
				}
			},
		})
		// The write is durable whatever happens here; if this fails, follow tells the watchers.
		if err == nil && !atLeast(s.feed.cursor(), after) {
			_ = s.catchUp(ctx, p)
		}
		return nil, err
	})
	return err
}

// lockLogs begins a transaction.
func lockLogs(ctx context.Context, tx session, logs []uint32) (heads map[uint32]store.Head, err error) {
	batch := begin()
	batch.Queue(`
		INSERT INTO logs (originator) SELECT unnest($1::bigint[])
		ON CONFLICT (originator) DO UPDATE SET sequence = logs.sequence
		RETURNING originator, sequence, time_ns, rank`, logs).
		Query(func(rows pgx.Rows) (err error) {
			heads, err = readHeads(rows)
			return err
		})
	err = tx.db.SendBatch(ctx, batch).Close()
	return heads, err
}

// insert ranks and stores envelopes, and moves heads to where the logs then end.
// It returns those that extend a log, as a reader would get them.
func insert(ctx context.Context, tx session, heads map[uint32]store.Head, envelopes []store.Envelope) (added []store.Envelope, err error) {
	var rows columns
	var batch pgx.Batch
	now := time.Now().UnixNano()
	for _, e := range envelopes {
		head := heads[e.Originator]
		if e.Sequence <= head.Sequence {
			batch.Queue(fillGap, e.Originator, e.Sequence, e.TimeNS, e.Expiry, int64(e.Fee),
				e.Size, e.RetentionDays, digest(e.Digest), e.Payer, notNull(e.Topic), notNull(e.Bytes))
			continue
		}
		e.Rank = store.Rank(head.Rank, e.TimeNS, now)
		heads[e.Originator] = store.Head{Sequence: e.Sequence, TimeNS: e.TimeNS, Rank: e.Rank}
		rows.add(e)
		e.Digest = store.Digest{}
		added = append(added, e)
	}
	if len(rows.sequence) > 0 {
		batch.Queue(`INSERT INTO envelopes SELECT * FROM unnest(
			$1::bigint[], $2::numeric[], $3::bigint[], $4::bigint[], $5::bigint[], $6::bigint[],
			$7::bigint[], $8::bigint[], $9::bytea[], $10::bytea[], $11::bytea[], $12::bytea[])`,
			rows.originator, rows.sequence, rows.timeNS, rows.rank, rows.expiry, rows.fee,
			rows.size, rows.retention, rows.digest, rows.payer, rows.topic, rows.bytes)
		for originator, head := range heads {
			batch.Queue(`UPDATE logs SET sequence = $2, time_ns = $3, rank = $4 WHERE originator = $1`,
				originator, head.Sequence, head.TimeNS, head.Rank)
		}
	}
	return added, tx.db.SendBatch(ctx, &batch).Close()
}

// fillGap stores an envelope below its log's head, ranked between its neighbours.
const fillGap = `
	INSERT INTO envelopes VALUES ($1, $2, $3, greatest(
		(SELECT rank FROM envelopes WHERE originator = $1 AND sequence < $2 ORDER BY sequence DESC LIMIT 1),
		least($3::bigint, (SELECT rank FROM envelopes WHERE originator = $1 AND sequence > $2 ORDER BY sequence LIMIT 1)),
		0), $4, $5, $6, $7, $8, $9, $10, $11)
	ON CONFLICT DO NOTHING`

// columns holds envelopes as one array for each column, so that one statement inserts them all.
type columns struct {
	originator, size, retention []uint32
	sequence                    []uint64
	timeNS, rank, expiry, fee   []int64
	digest, payer, topic, bytes [][]byte
}

func (c *columns) add(e store.Envelope) {
	c.originator = append(c.originator, e.Originator)
	c.sequence = append(c.sequence, e.Sequence)
	c.timeNS = append(c.timeNS, e.TimeNS)
	c.rank = append(c.rank, e.Rank)
	c.expiry = append(c.expiry, e.Expiry)
	c.fee = append(c.fee, int64(e.Fee))
	c.size = append(c.size, e.Size)
	c.retention = append(c.retention, e.RetentionDays)
	c.digest = append(c.digest, digest(e.Digest))
	c.payer = append(c.payer, e.Payer)
	c.topic = append(c.topic, notNull(e.Topic))
	c.bytes = append(c.bytes, notNull(e.Bytes))
}

// digest returns nil for the zero digest, which names no envelope.
func digest(d store.Digest) []byte {
	if d == (store.Digest{}) {
		return nil
	}
	return d[:]
}
