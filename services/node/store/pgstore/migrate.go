package pgstore

import (
	"context"
	"embed"
	"fmt"
	"io/fs"

	"github.com/missive-zone/missive/services/node/store"
)

// migrations holds one file for each version of the schema, in name order.
// A released file never changes.
//
//go:embed migrations/*.sql
var migrations embed.FS

// migrate applies the missing migrations, all or none. The advisory lock makes
// servers that start together take turns.
func (p *primary) migrate(ctx context.Context) error {
	files, err := fs.Glob(migrations, "migrations/*.sql")
	if err != nil {
		return err
	}
	return p.write(ctx, transaction{chore: true, body: func(tx session) error {
		if _, err := tx.db.Exec(ctx, `
			BEGIN;
			SELECT pg_advisory_xact_lock(hashtext('missive_schema'));
			CREATE TABLE IF NOT EXISTS missive_schema (version integer PRIMARY KEY)`); err != nil {
			return fmt.Errorf("preparing the database: %w", err)
		}
		var version int
		if err := tx.db.QueryRow(ctx, `SELECT coalesce(max(version), 0) FROM missive_schema`).Scan(&version); err != nil {
			return err
		}
		if version > len(files) {
			return fmt.Errorf("%w: the database has version %d and this release reads up to %d; upgrade missived",
				store.ErrNewerFormat, version, len(files))
		}
		for ; version < len(files); version++ {
			statements, err := migrations.ReadFile(files[version])
			if err != nil {
				return err
			}
			if _, err := tx.db.Exec(ctx, string(statements)); err != nil {
				return fmt.Errorf("applying %s (the node needs a database or schema of its own): %w", files[version], err)
			}
			if _, err := tx.db.Exec(ctx, `INSERT INTO missive_schema VALUES ($1)`, version+1); err != nil {
				return err
			}
		}
		return nil
	}})
}
