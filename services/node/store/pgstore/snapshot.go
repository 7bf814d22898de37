package pgstore

import (
	"context"

	"github.com/missive-zone/missive/services/node/store"
)

// snapshot reads within one transaction.
type snapshot struct {
	session
	store *Store
}

// OpenSnapshot returns the database as it stands, whatever servers write to it afterwards.
func OpenSnapshot(ctx context.Context, url string) (store.Snapshot, error) {
	s, err := Open(ctx, url)
	if err != nil {
		return nil, err
	}
	snap, err := use(s, func(p *primary) (store.Snapshot, error) {
		// The pool of reads may have no other connection, and the store reads on.
		conn, err := p.acquire(ctx, p.writers, p.patience)
		if err != nil {
			return nil, p.explain(ctx, err)
		}
		// It holds no lock that a server needs, and its reader may be slow.
		_, err = conn.Exec(ctx, `BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SET LOCAL idle_in_transaction_session_timeout = 0; SELECT FROM logs`)
		if err == nil {
			// A backup must not keep an envelope that a failover could still take back.
			err = p.confirm(ctx)
		}
		if err != nil {
			conn.Release()
			return nil, p.explain(ctx, err)
		}
		return snapshot{session{conn}, s}, nil
	})
	if err != nil {
		_ = s.Close()
	}
	return snap, err
}

func (s snapshot) Heads(ctx context.Context) (map[uint32]store.Head, error) {
	rows, err := s.db.Query(ctx, `SELECT originator, sequence, time_ns, rank FROM logs WHERE sequence > 0`)
	if err != nil {
		return nil, err
	}
	return readHeads(rows)
}

func (s snapshot) Query(ctx context.Context, q store.Query) (store.Page, error) {
	if err := q.Validate(); err != nil {
		return store.Page{}, err
	}
	return s.page(ctx, q, boundsOf(nil, false), false)
}

func (s snapshot) Close() error {
	// The transaction wrote nothing, and ends with its connection.
	s.db.Release()
	return s.store.Close()
}
