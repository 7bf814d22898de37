package pgstore

import (
	"context"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5"

	"github.com/missive-zone/missive/services/node/store"
)

// session reads and writes through the pool or in a transaction.
type session struct {
	store *Store
	db    interface {
		Query(ctx context.Context, sql string, args ...any) (pgx.Rows, error)
		QueryRow(ctx context.Context, sql string, args ...any) pgx.Row
		SendBatch(ctx context.Context, batch *pgx.Batch) pgx.BatchResults
	}
}

// Get implements store.KV.
func (s *Store) Get(ctx context.Context, key []byte) ([]byte, error) {
	return session{s, s.pool}.Get(ctx, key)
}

// GetMany implements store.Indexed.
func (s *Store) GetMany(ctx context.Context, keys [][]byte) ([]store.Pair, error) {
	return session{s, s.pool}.list(ctx, `SELECT key, value FROM records WHERE key = ANY ($1::bytea[])`, keys)
}

// Scan implements store.KV.
func (s *Store) Scan(ctx context.Context, start, end []byte, limit int) ([]store.Pair, error) {
	return session{s, s.pool}.Scan(ctx, start, end, limit)
}

// Write implements store.KV.
func (s *Store) Write(ctx context.Context, changes ...store.Pair) error {
	return session{s, s.pool}.write(ctx, changes)
}

// Update implements store.Indexed.
func (s *Store) Update(ctx context.Context, name string, change func(store.Records) ([]store.Pair, error)) error {
	return s.explain(pgx.BeginFunc(ctx, s.pool, func(tx pgx.Tx) error {
		if _, err := tx.Exec(ctx, `SELECT pg_advisory_xact_lock(hashtext(current_schema()), hashtext($1))`, name); err != nil {
			return err
		}
		changes, err := change(session{s, tx})
		if err != nil {
			return err
		}
		return session{s, tx}.write(ctx, changes)
	}))
}

func (r session) Get(ctx context.Context, key []byte) ([]byte, error) {
	var value []byte
	err := r.db.QueryRow(ctx, `SELECT value FROM records WHERE key = $1`, notNull(key)).Scan(&value)
	if errors.Is(err, pgx.ErrNoRows) {
		return nil, store.ErrNotFound
	}
	return value, r.store.explain(err)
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
		return nil, r.store.explain(err)
	}
	pairs, err := pgx.CollectRows(rows, pgx.RowToStructByPos[store.Pair])
	return pairs, r.store.explain(err)
}

// write sends one batch, which is one transaction or part of one. The advisory lock
// keeps two that touch the same keys in different orders from deadlocking.
func (r session) write(ctx context.Context, changes []store.Pair) error {
	var batch pgx.Batch
	batch.Queue(`SELECT pg_advisory_xact_lock(hashtext(current_schema() || '.records'))`)
	for _, change := range changes {
		if change.Value == nil {
			batch.Queue(`DELETE FROM records WHERE key = $1`, notNull(change.Key))
		} else {
			batch.Queue(`INSERT INTO records VALUES ($1, $2) ON CONFLICT (key) DO UPDATE SET value = excluded.value`,
				notNull(change.Key), change.Value)
		}
	}
	return r.store.explain(r.db.SendBatch(ctx, &batch).Close())
}
