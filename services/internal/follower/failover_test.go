package follower

import (
	"context"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/services/node/store"
	"github.com/missive-zone/missive/services/node/store/pgstore"
	"github.com/missive-zone/missive/testutil/payloads"
	"github.com/missive-zone/missive/testutil/testpg"
)

// interrupted lets a test act just before the timeline's next write.
type interrupted struct {
	*pgstore.Store
	armed            atomic.Bool
	reached, proceed chan struct{}
}

func (s *interrupted) Update(ctx context.Context, name string, change func(store.Records) ([]store.Pair, error)) error {
	if name == string(keyTimeline) && s.armed.Swap(false) {
		close(s.reached)
		<-s.proceed
	}
	return s.Store.Update(ctx, name, change)
}

func TestPositionThatAFailoverLosesIsGivenAgain(t *testing.T) {
	db := testpg.NewCluster(t)
	s := &interrupted{Store: payloads.Must(pgstore.Open(t.Context(), db.URL+"&stall_timeout=1m")), reached: make(chan struct{}), proceed: make(chan struct{})}
	r := (&timelineRig{newRig(t, s), func(cfg *Config) { cfg.Shared = true }, envelope.Cursor{}}).open()
	r.say(group, "one")

	s.armed.Store(true)
	r.show(envelope.Cursor{100: 2}, r.origin.Sign(r.origin.Next(), payloads.Message(group, []byte("two"), nil)))
	<-s.reached
	db.Standby.Kill()
	close(s.proceed)
	db.Primary.Await(`SELECT (SELECT count(pg_cancel_backend(pid)) >= 0 FROM pg_stat_activity WHERE wait_event = 'SyncRep' AND query LIKE 'COMMIT%')
		AND (SELECT count(*) = 2 FROM records WHERE position('` + prefixJournal + `' IN key) = 1)`)
	require.False(t, r.ForClients.Progress().Await(t.Context(), envelope.Cursor{100: 2}, 500*time.Millisecond), "no standby has its position")

	db.Failover()
	r.await(envelope.Cursor{100: 2})
	require.Equal(t, []string{"one", "two"}, r.texts(Span{}))
}
