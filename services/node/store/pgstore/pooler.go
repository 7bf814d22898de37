package pgstore

import (
	"context"
	"crypto/rand"
	"errors"
	"strconv"

	"github.com/jackc/pgx/v5"
)

var errPooled = errors.New("a pooler shares server connections between clients, which loses notifications and this session's synchronous_commit: " +
	"connect to Postgres itself, or set pool_mode = session in PgBouncer")

// checkPooler refuses a proxy that does not give each client a session of its own.
func (p *primary) checkPooler(ctx context.Context, conn *pgx.Conn) error {
	own, err := askPlainly(ctx, conn.PgConn(), `SELECT pg_backend_pid()`, 1)
	// A pooler makes up the process id that it greets a client with.
	if err != nil || own[0] == strconv.FormatUint(uint64(conn.PgConn().PID()), 10) {
		return err
	}
	second, err := p.connect(ctx)
	if err != nil {
		return err
	}
	defer second.Close(ctx)
	// A pooler most often hands out the session that it got back last, which spares the wait below.
	other, err := askPlainly(ctx, second.PgConn(), `SELECT pg_backend_pid()`, 1)
	if err != nil {
		return err
	}
	if other[0] == own[0] {
		return errPooled
	}
	word := rand.Text()
	if _, err := conn.Exec(ctx, `LISTEN missive_probe`); err != nil {
		return err
	}
	if _, err := second.Exec(ctx, `NOTIFY missive_probe, '`+word+`'`); err != nil {
		return err
	}
	wait, cancel := context.WithTimeout(ctx, p.patience)
	defer cancel()
	for {
		switch heard, err := conn.WaitForNotification(wait); {
		case err != nil && ctx.Err() == nil && wait.Err() != nil:
			return errPooled
		case err != nil:
			return err
		case heard.Payload == word:
			_, err = conn.Exec(ctx, `UNLISTEN missive_probe`)
			return err
		}
	}
}
