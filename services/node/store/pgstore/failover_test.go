package pgstore_test

import (
	"context"
	"errors"
	"io"
	"net"
	"net/url"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/services/node/store"
	"github.com/missive-zone/missive/services/node/store/pgstore"
	"github.com/missive-zone/missive/testutil/testpg"
)

const (
	// impatient keeps the tests short. A crowded machine may exceed it, so whatever must succeed is tried again.
	impatient = "&stall_timeout=1s"
	waiting   = `FROM pg_stat_activity WHERE wait_event = 'SyncRep' AND query LIKE 'COMMIT%'`
)

var wholeLog = store.Query{Originators: []uint32{100}, Limit: 100}

func eventually(t *testing.T, try func() error) {
	t.Helper()
	require.EventuallyWithT(t, func(t *assert.CollectT) { assert.NoError(t, try()) }, 2*time.Minute, 20*time.Millisecond)
}

func (s *server) awaitTrouble(t *testing.T, cause string) {
	t.Helper()
	require.EventuallyWithT(t, func(t *assert.CollectT) { assert.ErrorContains(t, s.Writable(), cause) }, 2*time.Minute, 20*time.Millisecond)
}

func (s *server) failovers() uint64 {
	count, _ := s.Failovers()
	return count
}

// put stores envelope n of the log, under the digest n, unless it is there.
func (s *server) put(ctx context.Context, n uint64, payload []byte) error {
	return s.Originate(ctx, 100, func(head store.Head) ([]store.Envelope, error) {
		if head.Sequence >= n {
			return nil, nil
		}
		return []store.Envelope{{Originator: 100, Sequence: n, Digest: store.Digest{byte(n)}, Topic: []byte("t"), Bytes: payload}}, nil
	})
}

func (s *server) mustPut(t *testing.T, n uint64, text string) {
	t.Helper()
	eventually(t, func() error { return s.put(t.Context(), n, []byte(text)) })
}

func (s *server) texts(t *testing.T) (texts []string) {
	t.Helper()
	var page store.Page
	eventually(t, func() (err error) {
		page, err = s.Query(t.Context(), wholeLog)
		return err
	})
	for _, e := range page.Envelopes {
		texts = append(texts, string(e.Bytes))
	}
	return texts
}

func TestStalledStandbyFailsWritesAndNoRead(t *testing.T) {
	t.Parallel()
	c := testpg.NewCluster(t)
	for i, weak := range []string{"off", "local", "remote_write"} {
		c.Primary.Set("synchronous_commit", weak)
		if i == 0 {
			startServer(t, c.URL)
			// The trigger sees the setting that the store's commit has.
			testpg.Exec(t, c.Primary.URL(), `
				CREATE FUNCTION strict() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN ASSERT current_setting('synchronous_commit') = 'on'; RETURN NEW; END $$;
				CREATE TRIGGER strict BEFORE INSERT ON records FOR EACH ROW EXECUTE FUNCTION strict()`)
		}
		require.NoError(t, startServer(t, c.URL).Write(t.Context(), store.Pair{Key: []byte("k"), Value: []byte("v")}), weak)
	}
	s, idle := startServer(t, c.URL+impatient), startServer(t, c.URL+impatient)
	s.mustPut(t, 1, "one")
	idle.requireSees(t, 1)

	c.Standby.Freeze()
	var writers sync.WaitGroup
	for range 32 {
		writers.Go(func() { assert.Error(t, s.put(t.Context(), 2, []byte("two"))) })
	}
	require.Equal(t, []string{"one"}, s.texts(t))
	writers.Wait()
	s.awaitTrouble(t, "for a synchronous standby")
	idle.awaitTrouble(t, "for a synchronous standby")
	require.ErrorIs(t, s.put(t.Context(), 2, nil), store.ErrUnavailable)
	require.Equal(t, []string{"one"}, s.texts(t), "the commit was not cancelled")

	c.Standby.Thaw()
	s.mustPut(t, 2, "two")
	s.requireSees(t, 2)
	idle.requireSees(t, 2)
	eventually(t, s.Writable)
}

func TestCommitThatNoStandbyHasIsShownToNobody(t *testing.T) {
	t.Parallel()
	for name, expose := range map[string]func(*testing.T, *testpg.Server){
		"its wait is cancelled": func(t *testing.T, s *testpg.Server) {
			testpg.Exec(t, s.URL(), `SELECT pg_cancel_backend(pid) `+waiting)
		},
		"the primary restarts": func(_ *testing.T, s *testpg.Server) { s.Kill(); s.Start() },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := testpg.NewCluster(t)
			writer, other := startServer(t, c.URL+"&stall_timeout=1m"), startServer(t, c.URL+impatient)
			writer.mustPut(t, 1, "one")
			other.requireSees(t, 1)

			c.Standby.Kill()
			outcome := make(chan error)
			go func() { outcome <- writer.put(t.Context(), 2, []byte("lost")) }()
			c.Primary.Await(`SELECT count(*) > 0 ` + waiting)
			expose(t, c.Primary)
			require.Error(t, <-outcome)
			c.Primary.Await(`SELECT count(*) = 2 FROM envelopes`)

			other.awaitTrouble(t, "for a synchronous standby")
			_, err := other.Query(t.Context(), wholeLog)
			require.ErrorIs(t, err, store.ErrUnavailable)
			_, err = other.Latest(t.Context(), []byte("t"))
			require.ErrorIs(t, err, store.ErrUnavailable)
			_, err = other.Find(t.Context(), 100, []store.Digest{{2}})
			require.ErrorIs(t, err, store.ErrUnavailable)
			_, err = other.Heads(t.Context())
			require.ErrorIs(t, err, store.ErrUnavailable)
			_, err = pgstore.OpenSnapshot(t.Context(), c.URL+impatient)
			require.ErrorIs(t, err, store.ErrUnavailable)
			writer.requireSees(t, 1)
			other.requireSees(t, 1)

			c.Failover()
			other.mustPut(t, 2, "two")
			writer.mustPut(t, 3, "three")
			for _, s := range []*server{writer, other} {
				s.requireSees(t, 3)
				require.Equal(t, []string{"one", "two", "three"}, s.texts(t))
				require.Positive(t, s.failovers())
			}
		})
	}
}

func TestStoreLeavesAPrimaryThatWasReplaced(t *testing.T) {
	t.Parallel()
	c := testpg.NewCluster(t)
	both := testpg.URL(c.Primary, c.Standby) + impatient
	s := startServer(t, both)
	s.mustPut(t, 1, "one")
	_, err := pgstore.Open(t.Context(), c.Standby.URL())
	require.ErrorContains(t, err, "it is a standby")

	c.Primary.Freeze()
	s.awaitTrouble(t, "has not answered")
	c.Primary.Thaw()
	eventually(t, s.Writable)
	require.Zero(t, s.failovers())

	// The former primary runs on, and comes first in the URL.
	c.Standby.Promote()
	s.mustPut(t, 2, "two")
	require.EqualValues(t, 1, s.failovers())
	require.Equal(t, []string{"one", "two"}, startServer(t, both).texts(t))

	c.Primary.Set("synchronous_standby_names", "")
	c.Standby.Kill()
	s.awaitTrouble(t, "was replaced by one on timeline 2")
	require.ErrorIs(t, s.put(t.Context(), 3, nil), store.ErrUnavailable)

	c.Primary.Freeze()
	c.Standby.Start()
	s.mustPut(t, 3, "three")
	s.requireSees(t, 3)
}

func TestStoreSaysWhatIsWrongWithItsServer(t *testing.T) {
	t.Parallel()
	db := testpg.NewServer(t)
	testpg.Exec(t, db.URL(), `CREATE ROLE plain LOGIN; GRANT ALL ON SCHEMA public TO plain`)
	s := startServer(t, db.URL()+"&user=plain")
	require.NoError(t, s.Writable())
	for _, c := range []struct{ name, bad, good, cause string }{
		{"fsync", "off", "on", "fsync off"},
		{"default_transaction_read_only", "on", "off", "read-only"},
	} {
		db.Set(c.name, c.bad)
		s.awaitTrouble(t, c.cause)
		db.Set(c.name, c.good)
		eventually(t, s.Writable)
	}
	testpg.Exec(t, db.URL(), `REVOKE INSERT ON envelopes FROM plain`)
	require.Error(t, s.put(t.Context(), 1, nil))
	require.ErrorContains(t, s.Writable(), "permission denied")
	db.Kill()
	s.awaitTrouble(t, "check that it is running")
}

func TestSlowLinkIsNoStall(t *testing.T) {
	t.Parallel()
	db := testpg.NewServer(t)
	direct, err := url.Parse(db.URL())
	require.NoError(t, err)
	const name = ".s.PGSQL.5432"
	dir := t.TempDir()
	listener, err := net.Listen("unix", filepath.Join(dir, name))
	require.NoError(t, err)
	defer listener.Close()
	// It carries under 1.6 MB a second towards the server.
	go func() {
		for near, err := listener.Accept(); err == nil; near, err = listener.Accept() {
			go func() {
				defer near.Close()
				far, err := net.Dial("unix", filepath.Join(direct.Query().Get("host"), name))
				if err != nil {
					return
				}
				defer far.Close()
				go func() { _, _ = io.Copy(near, far); _ = near.Close() }()
				for part := make([]byte, 16<<10); err == nil; time.Sleep(10 * time.Millisecond) {
					n, readErr := near.Read(part)
					_, err = far.Write(part[:n])
					err = errors.Join(err, readErr)
				}
			}()
		}
	}()
	s := startServer(t, "postgres://missive@/postgres?host="+dir+impatient)
	eventually(t, func() error { return s.put(t.Context(), 1, make([]byte, 4<<20)) })
}

func TestPgBouncerMustPoolSessions(t *testing.T) {
	t.Parallel()
	db := testpg.NewServer(t)
	for _, lines := range []string{
		"pool_mode = transaction",
		"pool_mode = statement",
		// With this no two clients in a row get one session, and only a notification tells.
		"pool_mode = transaction\nserver_round_robin = 1",
	} {
		through := testpg.NewBouncer(t, db, lines)
		var clients sync.WaitGroup
		for range 3 {
			clients.Go(func() { testpg.Exec(t, through, `SELECT pg_sleep(0.2)`) })
		}
		clients.Wait()
		_, err := pgstore.Open(t.Context(), through+impatient)
		require.ErrorContains(t, err, "set pool_mode = session", lines)
	}
	through := testpg.NewBouncer(t, db, "pool_mode = session")
	for n := range uint64(2) {
		writer, reader := startServer(t, through), startServer(t, through)
		writer.mustPut(t, n+1, "text")
		require.Len(t, reader.texts(t), int(n+1))
		if n == 0 {
			reader.requireSees(t, 1)
		}
		// The next two get these sessions.
		require.NoError(t, errors.Join(writer.Close(), reader.Close()))
	}
}
