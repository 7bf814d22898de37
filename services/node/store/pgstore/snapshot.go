package pgstore

import (
	"context"

	"github.com/jackc/pgx/v5"

	"github.com/missive-zone/missive/services/node/store"
)

// snapshot reads within one transaction.
type snapshot struct {
	session
	tx pgx.Tx
}

// OpenSnapshot returns the database as it stands, whatever servers write to it afterwards.
func OpenSnapshot(ctx context.Context, url string) (store.Snapshot, error) {
	s, err := Open(ctx, url)
	if err != nil {
		return nil, err
	}
	tx, err := s.pool.BeginTx(ctx, pgx.TxOptions{IsoLevel: pgx.RepeatableRead, AccessMode: pgx.ReadOnly})
	if err != nil {
		_ = s.Close()
		return nil, err
	}
	snap := snapshot{session{s, tx}, tx}
	// It holds no lock that a server needs, and its reader may be slow.
	if _, err := tx.Exec(ctx, `SET LOCAL idle_in_transaction_session_timeout = 0; SELECT FROM logs`); err != nil {
		_ = snap.Close()
		return nil, err
	}
	return snap, nil
}

func (s snapshot) Query(ctx context.Context, q store.Query) (store.Page, error) {
	if err := q.Validate(); err != nil {
		return store.Page{}, err
	}
	return s.page(ctx, q, boundsOf(nil, false), false)
}

func (s snapshot) Close() error {
	// The transaction wrote nothing, and ends with its connection in any case.
	_ = s.tx.Rollback(context.Background())
	return s.store.Close()
}
