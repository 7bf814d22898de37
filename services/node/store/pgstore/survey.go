package pgstore

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/missive-zone/missive/services/internal/task"
)

// surveyGrace is how long other hosts are waited for once a primary has answered.
const surveyGrace = time.Second

// candidate is a server that takes writes.
type candidate struct {
	host *pgx.ConnConfig
	// started tells it from any other server, and from itself after a restart.
	started string
	// timeline rises with each promotion. It is 0 on a server that does not say.
	timeline uint64
}

// checkServer refuses a server on which a commit is impossible or may not last. It
// prepares no statement, as it may yet turn out to be talking to a pooler.
func checkServer(ctx context.Context, conn *pgconn.PgConn) (started string, err error) {
	row, err := askPlainly(ctx, conn, `SELECT pg_is_in_recovery(), current_setting('transaction_read_only'), current_setting('fsync'),
		extract(epoch FROM pg_postmaster_start_time())`, 4)
	switch {
	case err != nil:
		return "", err
	case row[0] == "t":
		return "", errors.New("it is a standby")
	case row[1] == "on":
		return "", errors.New("it is read-only")
	case row[2] != "on":
		return "", errors.New("this Postgres server has fsync off, so a power cut could make the node sign a sequence id twice: turn it on")
	}
	return row[3], nil
}

// askPlainly returns the only row of a query, as text.
func askPlainly(ctx context.Context, conn *pgconn.PgConn, sql string, columns int) (row []string, err error) {
	results, err := conn.Exec(ctx, sql).ReadAll()
	if err != nil {
		return nil, err
	}
	if len(results) != 1 || len(results[0].Rows) != 1 || len(results[0].Rows[0]) != columns {
		return nil, errors.New("it does not answer as PostgreSQL does")
	}
	for _, value := range results[0].Rows[0] {
		row = append(row, string(value))
	}
	return row, nil
}

func examine(ctx context.Context, host *pgx.ConnConfig) (candidate, error) {
	c, config := candidate{host: host}, host.Config.Copy()
	// This takes the place of target_session_attrs.
	config.ValidateConnect = func(ctx context.Context, conn *pgconn.PgConn) (err error) {
		if c.started, err = checkServer(ctx, conn); err != nil {
			return err
		}
		row, err := askPlainly(ctx, conn, `SELECT left(pg_walfile_name(pg_current_wal_lsn()), 8)`, 1)
		if err == nil {
			c.timeline, err = strconv.ParseUint(row[0], 16, 32)
		} else if errors.As(err, new(*pgconn.PgError)) && !conn.IsClosed() {
			return nil // Some hosted services keep these functions to themselves.
		}
		return err
	}
	conn, err := pgconn.ConnectConfig(ctx, config)
	if err == nil {
		_ = conn.Close(ctx)
	}
	return c, err
}

// survey asks all hosts at once, and returns the primary that was promoted last.
// One that has been replaced may still run, and call itself a primary.
func (s *settings) survey(ctx context.Context) (best candidate, err error) {
	var asking sync.WaitGroup
	defer asking.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	type answer struct {
		candidate
		err error
	}
	answers := make(chan answer)
	for _, host := range s.hosts {
		// While one host hangs, another may be promoted.
		asking.Go(func() {
			for {
				c, err := examine(ctx, host)
				select {
				case answers <- answer{c, err}:
				case <-ctx.Done():
				}
				if err == nil || task.Pause(ctx, reconnectDelay) != nil {
					return
				}
			}
		})
	}
	var grace <-chan time.Time
	outcomes, rivals := map[*pgx.ConnConfig]error{}, false
	for waiting := true; waiting && len(outcomes) < len(s.hosts); {
		select {
		case a := <-answers:
			switch outcomes[a.host] = a.err; {
			case a.err != nil:
			case best.host == nil || a.timeline > best.timeline:
				best, rivals, grace = a.candidate, false, time.After(surveyGrace)
			case a.timeline == best.timeline && a.started != best.started:
				rivals = true
			}
		case <-grace:
			waiting = false
		case <-ctx.Done():
			return candidate{}, ctx.Err()
		}
	}
	if rivals {
		return candidate{}, errors.New("two of the URL's hosts are primaries, and neither was promoted after the other: list only a primary and its standbys")
	}
	if best.host != nil {
		return best, nil
	}
	var reasons []string
	for _, host := range s.hosts {
		reasons = append(reasons, strings.Join(strings.Fields(outcomes[host].Error()), " "))
	}
	return candidate{}, fmt.Errorf("found no primary; check that it is running, and the URL's host, user, password and database: %s", strings.Join(reasons, "; "))
}
