package pgstore_test

import (
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/services/node/store"
	"github.com/missive-zone/missive/services/node/store/pgstore"
	"github.com/missive-zone/missive/services/node/store/storetest"
	"github.com/missive-zone/missive/testutil/testpg"
)

func TestPostgresKeepsTheStoreContract(t *testing.T) {
	storetest.Run(t, func(t *testing.T) func() store.Store {
		url := testpg.NewDatabase(t)
		return func() store.Store {
			s, err := pgstore.Open(t.Context(), url)
			require.NoError(t, err)
			return s
		}
	})
}

// server is a store with the sequence ids that its watcher has been given.
type server struct {
	*pgstore.Store
	mu   sync.Mutex
	seen []uint64
}

func startServer(t *testing.T, url string) *server {
	var opened *pgstore.Store
	eventually(t, func() (err error) {
		opened, err = pgstore.Open(t.Context(), url)
		return err
	})
	t.Cleanup(func() { require.NoError(t, opened.Close()) })
	s := &server{Store: opened}
	s.Watch(func(envelopes []store.Envelope) {
		s.mu.Lock()
		defer s.mu.Unlock()
		for _, e := range envelopes {
			s.seen = append(s.seen, e.Sequence)
		}
	})
	return s
}

func (s *server) publish(t *testing.T) error {
	return s.Originate(t.Context(), 100, func(head store.Head) ([]store.Envelope, error) {
		return []store.Envelope{{Originator: 100, Sequence: head.Sequence + 1, Topic: []byte("t"), Bytes: []byte("hello")}}, nil
	})
}

func (s *server) requireSees(t *testing.T, count uint64) {
	var want []uint64
	for i := range count {
		want = append(want, i+1)
	}
	require.EventuallyWithT(t, func(t *assert.CollectT) {
		s.mu.Lock()
		defer s.mu.Unlock()
		assert.Equal(t, want, s.seen)
	}, time.Minute, 10*time.Millisecond)
}

func TestTwoServersShareOneGaplessLog(t *testing.T) {
	url := testpg.NewDatabase(t)
	servers := []*server{startServer(t, url), startServer(t, url)}
	var writers sync.WaitGroup
	for i := range 8 {
		writers.Go(func() {
			for range 25 {
				assert.NoError(t, servers[i%2].publish(t))
			}
		})
	}
	writers.Wait()
	for _, s := range servers {
		s.requireSees(t, 200)
	}
}

func TestTwoServersCannotOriginateOneDigest(t *testing.T) {
	url := testpg.NewDatabase(t)
	originate := func(s *server) error {
		return s.Originate(t.Context(), 100, func(head store.Head) ([]store.Envelope, error) {
			return []store.Envelope{{Originator: 100, Sequence: head.Sequence + 1, Digest: store.Digest{1}}}, nil
		})
	}
	first, second := startServer(t, url), startServer(t, url)
	require.NoError(t, originate(first))
	require.ErrorIs(t, originate(second), store.ErrRepeated)
	require.NoError(t, second.publish(t))
	first.requireSees(t, 2)
}

func TestWatchersMissNothingWhenConnectionsDrop(t *testing.T) {
	url := testpg.NewDatabase(t)
	reader := startServer(t, url)
	require.NoError(t, reader.publish(t))
	testpg.Exec(t, url, `SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = current_database() AND pid <> pg_backend_pid()`)
	require.NoError(t, startServer(t, url).publish(t))
	reader.requireSees(t, 2)
}

func TestNewerSchemaIsRefused(t *testing.T) {
	url := testpg.NewDatabase(t)
	startServer(t, url)
	testpg.Exec(t, url, `INSERT INTO missive_schema VALUES (1000)`)
	_, err := pgstore.Open(t.Context(), url)
	require.ErrorIs(t, err, store.ErrNewerFormat)
}

func TestOpenErrorsKeepThePasswordOut(t *testing.T) {
	nowhere := t.TempDir()
	for url, want := range map[string]string{
		"postgres://node:hunter2@host:port/db":                                          "malformed",
		"postgres://node:hunter2@/db?host=" + nowhere:                                   "check that it is running",
		"postgres://node@/db?password=hunter2&host=" + nowhere + "," + nowhere + "/too": "check that it is running",
		"postgres://node:1/hunter2@/db?host=" + nowhere:                                 "malformed",
		"postgress://node:hunter2@/db?host=" + nowhere:                                  "malformed",
		"user= password=hunter2 host=" + nowhere:                                        "malformed",
		"postgres://node:hunter2@/db?stall_timeout=hunter2&host=" + nowhere:             "from 1s to 1h",
	} {
		_, err := pgstore.Open(t.Context(), url)
		require.ErrorContains(t, err, want)
		require.NotContains(t, err.Error(), "hunter2")
	}
}
