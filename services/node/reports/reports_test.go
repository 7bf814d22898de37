package reports

import (
	"context"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/time/rate"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/misbehavior"
	"github.com/missive-zone/missive/pkg/xmtppb/messageapi"
	"github.com/missive-zone/missive/services/internal/ratelimit"
	"github.com/missive-zone/missive/services/node/store"
	"github.com/missive-zone/missive/services/node/store/pebblestore"
	"github.com/missive-zone/missive/testutil/payloads"
)

func newConfig(t *testing.T) Config {
	kv, err := pebblestore.Open(t.TempDir(), pebblestore.Options{})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, kv.Close()) })
	key := func(id uint32) ([]byte, bool) { return payloads.PublicKey(payloads.Key(id)), id == 100 || id == 200 }
	return Config{KV: kv, NodeID: 200, Key: payloads.Key(200), Judge: misbehavior.Judge{Key: key}}
}

func signed(sequenceID uint64, size int) *envelope.Originator {
	return payloads.Originated(payloads.Key(100), envelope.Header{NodeID: 100, SequenceID: sequenceID}, payloads.Message(payloads.Group(1), payloads.Random(size), nil))
}

func submit(t *testing.T, s *Service, r *misbehavior.Report) error {
	_, err := s.SubmitMisbehaviorReport(t.Context(), &messageapi.SubmitMisbehaviorReportRequest{Report: r})
	return err
}

// held reads every page, and checks each report's signature.
func held(t *testing.T, s *Service) (all []*misbehavior.Report) {
	for after := uint64(0); ; {
		page, err := s.archive.page(t.Context(), after)
		require.NoError(t, err)
		if len(page) == 0 {
			return all
		}
		for _, hosted := range page {
			require.Greater(t, hosted.ServerTimeNs, after)
			after = hosted.ServerTimeNs
			all = append(all, payloads.Must(misbehavior.Open(hosted, payloads.PublicKey(payloads.Key(200)))))
		}
	}
}

func TestReportsAreSignedAndSurviveARestart(t *testing.T) {
	cfg := newConfig(t)
	s := payloads.Must(New(t.Context(), cfg))
	s.archive.last = uint64(time.Now().Add(time.Hour).UnixNano()) // a clock that will be set back
	proof := misbehavior.CheckDuplicate(signed(1, 8), signed(1, 8))
	require.NoError(t, submit(t, s, proof))

	s = payloads.Must(New(t.Context(), cfg))
	require.Equal(t, codes.AlreadyExists, status.Code(submit(t, s, proof)))
	ctx, cancel := context.WithCancel(t.Context())
	stopped := make(chan error)
	go func() { stopped <- s.Run(ctx) }()
	s.Report(nil)
	s.Report(misbehavior.Liveness(misbehavior.Slow, 100, time.Second, nil))
	require.Eventually(t, func() bool { return len(held(t, s)) == 2 }, time.Minute, time.Millisecond)
	cancel()
	require.NoError(t, <-stopped)

	all := held(t, s)
	require.Equal(t, []bool{false, true}, []bool{all[0].SubmittedByNode, all[1].SubmittedByNode})
	last, err := s.QueryMisbehaviorReports(t.Context(), &messageapi.QueryMisbehaviorReportsRequest{AfterNs: math.MaxUint64})
	require.NoError(t, err)
	require.Empty(t, last.Reports)

	require.NoError(t, cfg.KV.Write(t.Context(), store.Pair{Key: []byte(keyFormat), Value: []byte{format + 1}}))
	_, err = New(t.Context(), cfg)
	require.ErrorIs(t, err, store.ErrNewerFormat)
}

func TestBadReportsAreRefusedWithTheReason(t *testing.T) {
	s := payloads.Must(New(t.Context(), newConfig(t)))
	posing := misbehavior.Liveness(misbehavior.Slow, 100, 0, nil)
	posing.SubmittedByNode = true
	for want, r := range map[string]*misbehavior.Report{
		"holds no report":     nil,
		"submitted_by_node":   posing,
		"forged":              misbehavior.Safety(misbehavior.DuplicateSequenceID, 200, signed(1, 8), signed(1, 8)),
		"shows no fault":      misbehavior.Safety(misbehavior.InvalidPayload, 100, signed(1, 8)),
		"clock that ran back": misbehavior.Safety(misbehavior.OutOfOrder, 100, signed(1, 8), signed(5, 8)),
		"report too large":    misbehavior.CheckDuplicate(signed(1, misbehavior.MaxLargeBytes), signed(1, 8)),
	} {
		err := submit(t, s, r)
		require.Equal(t, codes.InvalidArgument, status.Code(err), want)
		require.ErrorContains(t, err, want)
	}
	require.Equal(t, codes.NotFound, status.Code(submit(t, s, misbehavior.Liveness(misbehavior.Slow, 300, 0, nil))))
	require.Empty(t, held(t, s))

	s.submits = ratelimit.New(0, 1)
	require.NoError(t, submit(t, s, misbehavior.Liveness(misbehavior.Slow, 100, 1, nil)))
	require.Equal(t, codes.ResourceExhausted, status.Code(submit(t, s, misbehavior.Liveness(misbehavior.Slow, 100, 2, nil))))
}

func TestFloodIsBoundedAndKeepsProofs(t *testing.T) {
	s := payloads.Must(New(t.Context(), newConfig(t)))
	s.submits, s.allSubmits = ratelimit.New(0, 1000), rate.NewLimiter(rate.Inf, 0)
	for i := range uint64(4) {
		require.NoError(t, submit(t, s, misbehavior.CheckDuplicate(signed(i, shelfBytes/5), signed(i, shelfBytes/5))))
	}
	for i := range shelfReports + 20 {
		require.NoError(t, submit(t, s, misbehavior.Liveness(misbehavior.Slow, 100, time.Duration(i), nil)))
	}
	all := held(t, s)
	require.Len(t, all, 2+shelfReports)
	require.Equal(t, misbehavior.DuplicateSequenceID, all[1].Type)
	require.EqualValues(t, 20, all[2].GetLiveness().ResponseTimeNs, "the oldest go first")

	keys, err := s.cfg.KV.Scan(t.Context(), []byte("reports/"), nil, 10_000)
	require.NoError(t, err)
	require.Len(t, keys, 1+3*len(all), "a dropped report leaves nothing behind")
}

func TestAccusedCannotPushOutABetterProof(t *testing.T) {
	s := payloads.Must(New(t.Context(), newConfig(t)))
	stamped := func(sequenceID uint64, at time.Duration, size int) *envelope.Originator {
		h := envelope.Header{NodeID: 100, SequenceID: sequenceID, TimeNS: time.Now().Add(at).UnixNano()}
		return payloads.Originated(payloads.Key(100), h, payloads.Message(payloads.Group(1), payloads.Random(size), nil))
	}
	backwards := misbehavior.Safety(misbehavior.OutOfOrder, 100, stamped(1, 0, 8), stamped(2, -time.Hour, 8))
	duplicate := misbehavior.CheckDuplicate(signed(1, 8), signed(1, 8))
	size := duplicate.SizeVT()
	duplicate.GetSafety().Envelopes[0].ProtoReflect().SetUnknown(slices.Repeat([]byte{15 << 3, 0}, shelfBytes))
	for _, r := range []*misbehavior.Report{
		backwards, duplicate,
		misbehavior.Safety(misbehavior.OutOfOrder, 100, stamped(3, time.Hour, shelfBytes)), // no proof in an hour
		misbehavior.CheckDuplicate(signed(2, 8), signed(2, shelfBytes)),                    // fits no transaction
	} {
		require.NoError(t, submit(t, s, r))
	}
	all := held(t, s)
	require.Len(t, all, 4)
	require.Equal(t, size, all[1].SizeVT(), "unsigned padding is not kept")
}

// farStore counts calls, and holds writes back until a test lets them go.
type farStore struct {
	store.KV
	reads, writes atomic.Int32
	proceed       chan struct{}
}

func (f *farStore) Get(ctx context.Context, key []byte) ([]byte, error) {
	f.reads.Add(1)
	return f.KV.Get(ctx, key)
}

func (f *farStore) Scan(ctx context.Context, start, end []byte, limit int) ([]store.Pair, error) {
	f.reads.Add(1)
	return f.KV.Scan(ctx, start, end, limit)
}

func (f *farStore) Write(ctx context.Context, changes ...store.Pair) error {
	f.writes.Add(1)
	<-f.proceed
	return f.KV.Write(ctx, changes...)
}

func TestReportsShareTheirTripsToTheStore(t *testing.T) {
	s := payloads.Must(New(t.Context(), newConfig(t)))
	far := &farStore{KV: s.cfg.KV, proceed: make(chan struct{})}
	s.archive.kv, s.submits, s.allSubmits = far, ratelimit.New(0, 1000), rate.NewLimiter(rate.Inf, 0)
	const count = shelfReports + 20
	var submitting sync.WaitGroup
	var repeats atomic.Int32
	now := uint64(time.Now().UnixNano())
	send := func(i int) {
		submitting.Go(func() {
			r := misbehavior.Liveness(misbehavior.Slow, 100, time.Duration(i), nil)
			r.ReporterTimeNs = now
			if err := submit(t, s, r); status.Code(err) == codes.AlreadyExists {
				repeats.Add(1)
			} else {
				assert.NoError(t, err)
			}
		})
	}
	awaitWaiting := func(want int) {
		require.Eventually(t, func() bool {
			s.archive.mu.Lock()
			defer s.archive.mu.Unlock()
			return far.writes.Load() == 1 && len(s.archive.waiting) == want
		}, time.Minute, time.Millisecond)
	}
	send(0)
	awaitWaiting(0)
	send(1)
	send(1)
	awaitWaiting(2)
	for i := 2; i < count; i++ {
		send(i)
	}
	awaitWaiting(count)
	close(far.proceed)
	submitting.Wait()
	require.EqualValues(t, 2, far.writes.Load())
	require.EqualValues(t, 1, repeats.Load())

	far.reads.Store(0)
	require.Len(t, held(t, s), shelfReports)
	require.EqualValues(t, 3, far.reads.Load(), "the times, the bodies, and the empty page")
}
