package pgstore

import (
	"context"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5"

	"github.com/missive-zone/missive/services/node/store"
)

// Get implements store.KV.
func (s *Store) Get(ctx context.Context, key []byte) ([]byte, error) {
	var value []byte
	err := s.pool.QueryRow(ctx, `SELECT value FROM records WHERE key = $1`, notNull(key)).Scan(&value)
	if errors.Is(err, pgx.ErrNoRows) {
		return nil, store.ErrNotFound
	}
	return value, s.explain(err)
}

// Scan implements store.KV.
func (s *Store) Scan(ctx context.Context, start, end []byte, limit int) ([]store.Pair, error) {
	if limit <= 0 {
		return nil, fmt.Errorf("%w: a scan needs a positive limit", store.ErrInvalid)
	}
	sql, args := `SELECT key, value FROM records WHERE key >= $1`, []any{notNull(start), limit}
	if end != nil {
		sql, args = sql+` AND key < $3`, append(args, end)
	}
	rows, err := s.pool.Query(ctx, sql+` ORDER BY key LIMIT $2`, args...)
	if err != nil {
		return nil, s.explain(err)
	}
	pairs, err := pgx.CollectRows(rows, pgx.RowToStructByPos[store.Pair])
	return pairs, s.explain(err)
}

// Write implements store.KV. A batch is one transaction, and the advisory lock
// keeps two that touch the same keys in different orders from deadlocking.
func (s *Store) Write(ctx context.Context, changes ...store.Pair) error {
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
	return s.explain(s.pool.SendBatch(ctx, &batch).Close())
}
