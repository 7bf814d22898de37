package pgstore

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/missive-zone/missive/services/node/store"
)

// Get implements store.KV.
func (s *Store) Get(ctx context.Context, key []byte) ([]byte, error) {
	return read(ctx, s, func(r session) ([]byte, error) { return r.Get(ctx, key) })
}

// GetMany implements store.Indexed.
func (s *Store) GetMany(ctx context.Context, keys [][]byte) ([]store.Pair, error) {
	return read(ctx, s, func(r session) ([]store.Pair, error) {
		// It is written as withDigests is, for the same reason.
		return r.list(ctx, `SELECT key, value FROM unnest($1::bytea[]) AS wanted CROSS JOIN LATERAL (SELECT * FROM records WHERE key = wanted OFFSET 0) r`, keys)
	})
}

// Scan implements store.KV.
func (s *Store) Scan(ctx context.Context, start, end []byte, limit int) ([]store.Pair, error) {
	return read(ctx, s, func(r session) ([]store.Pair, error) { return r.Scan(ctx, start, end, limit) })
}

// Write implements store.KV.
func (s *Store) Write(ctx context.Context, changes ...store.Pair) error {
	return s.write(ctx, transaction{body: func(tx session) error { return tx.change(ctx, begin(), changes) }})
}

// Update implements store.Indexed.
func (s *Store) Update(ctx context.Context, name string, change func(store.Records) ([]store.Pair, error)) error {
	return s.write(ctx, transaction{body: func(tx session) error {
		batch := begin()
		batch.Queue(`SELECT pg_advisory_xact_lock(hashtext(current_schema()), hashtext($1))`, name)
		if err := tx.db.SendBatch(ctx, batch).Close(); err != nil {
			return err
		}
		changes, err := change(tx)
		if err != nil {
			return err
		}
		// What change has read is confirmed, even if it stores nothing.
		if batch = new(pgx.Batch); !slices.ContainsFunc(changes, func(c store.Pair) bool { return c.Value != nil }) {
			batch.Queue(touch)
		}
		return tx.change(ctx, batch, changes)
	}})
}

func (r session) Get(ctx context.Context, key []byte) ([]byte, error) {
	var value []byte
	err := r.db.QueryRow(ctx, `SELECT value FROM records WHERE key = $1`, notNull(key)).Scan(&value)
	if errors.Is(err, pgx.ErrNoRows) {
		return nil, store.ErrNotFound
	}
	return value, err
}

func (r session) Scan(ctx context.Context, start, end []byte, limit int) ([]store.Pair, error) {
	if limit <= 0 {
		return nil, fmt.Errorf("%w: a scan needs a positive limit", store.ErrInvalid)
	}
	sql, args := `SELECT key, value FROM records WHERE key >= $1`, []any{notNull(start), limit}
	if end != nil {
		sql, args = sql+` AND key < $3`, append(args, end)
	}
	return r.list(ctx, sql+` ORDER BY key LIMIT $2`, args...)
}

func (r session) list(ctx context.Context, sql string, args ...any) ([]store.Pair, error) {
	rows, err := r.db.Query(ctx, sql, args...)
	if err != nil {
		return nil, err
	}
	return pgx.CollectRows(rows, pgx.RowToStructByPos[store.Pair])
}

// change adds to a batch and sends it. The advisory lock keeps two transactions that
// touch the same keys in different orders from deadlocking.
func (r session) change(ctx context.Context, batch *pgx.Batch, changes []store.Pair) error {
	if len(changes) > 0 {
		batch.Queue(`SELECT pg_advisory_xact_lock(hashtext(current_schema() || '.records'))`)
	}
	for _, change := range changes {
		if change.Value == nil {
			batch.Queue(`DELETE FROM records WHERE key = $1`, notNull(change.Key))
		} else {
			batch.Queue(`INSERT INTO records VALUES ($1, $2) ON CONFLICT (key) DO UPDATE SET value = excluded.value`,
				notNull(change.Key), change.Value)
		}
	}
	return r.db.SendBatch(ctx, batch).Close()
}
