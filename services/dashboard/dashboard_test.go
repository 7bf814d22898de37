package dashboard

import (
	"context"
	"encoding/json"
	"errors"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/client/transfer"
	"github.com/missive-zone/missive/internal/tracing"
	"github.com/missive-zone/missive/services/service"
	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/testutil/testnode"
	"github.com/missive-zone/missive/testutil/testrelay"
	credittypes "github.com/missive-zone/missive/x/credit/types"
	rolestypes "github.com/missive-zone/missive/x/roles/types"
)

// fixture is a hub and a zone with no relayer. Its dashboard reads only when the test says so.
type fixture struct {
	*testnode.Network
	t         *testing.T
	hub, east *testnode.Node
	cfg       Config
	d         *dashboard
}

func newFixture(t *testing.T, services ...Service) *fixture {
	f := &fixture{Network: testnode.NewNetwork(t), t: t}
	f.hub, f.east = f.Start(testchain.Config{ID: "hub-1"}), f.Start(testchain.Config{ID: "east-1", Denom: "uwink"})
	f.Connect(f.hub, f.east)
	// The chains' clock is five minutes late, so a packet is that old as soon as it is sent.
	f.cfg = Config{StalledAfter: time.Hour, Chains: []Chain{{ID: f.hub.ID, RPC: f.hub.URL}, {ID: f.east.ID, RPC: f.east.URL}}, Services: services}
	f.restart()
	return f
}

func (f *fixture) restart() {
	d, err := open(f.cfg, slog.New(slog.DiscardHandler))
	require.NoError(f.t, err)
	f.t.Cleanup(d.close)
	f.d = d
}

func (f *fixture) read() *state {
	for _, feed := range f.d.feeds {
		feed.once(f.t.Context())
	}
	return f.d.read(f.t.Context())
}

func (f *fixture) send(deadline time.Time) {
	f.east.Send(testchain.Alice, &credittypes.MsgSend{
		Sender: testchain.Alice.String(), Destination: "hub-1", Recipient: testchain.Bob.String(), Amount: f.east.Coin(30), TimeoutTimestamp: uint64(deadline.UnixNano()),
	})
}

func titles(s *state) (all []string) {
	for _, a := range s.Alerts {
		all = append(all, a.Title)
	}
	return all
}

func TestDashboardNamesWhatIsWrong(t *testing.T) {
	t.Parallel()
	relayer := service.NewRuntime(nil)
	relayer.ReadyWhen("funds", func(context.Context) error { return nil })
	admin := httptest.NewServer(relayer.Handler())
	defer admin.Close()
	f := newFixture(t, Service{Name: "relayer", Admin: admin.URL})
	require.Contains(t, titles(f.d.read(t.Context())), "hub-1 has not been read yet")
	require.Equal(t, []string{}, f.read().Problems)

	relayer.ReadyWhen("funds", func(context.Context) error { return errors.New("send it tokens") })
	f.hub.Send(testchain.Admin, &rolestypes.MsgPause{Signer: testchain.Admin.String(), Module: "credit"})
	f.Do(func() { require.NoError(t, f.east.SetUnbonding(time.Hour)) })
	s := f.read()
	require.Equal(t, []string{
		"relayer cannot do its job",
		"The client of east-1 on hub-1 is unsafe: its trusting period of " + testchain.TrustingPeriod.String() + " is not below the unbonding period of east-1, 1h0m0s",
		"The module credit is paused on hub-1",
	}, titles(s))
	require.Contains(t, s.Problems[0], "funds: send it tokens")

	admin.Close()
	f.Do(func() { f.east.Down = true })
	require.Equal(t, []string{"east-1 does not answer", "relayer does not answer"}, titles(f.read())[:2])
	require.NoError(t, f.d.ready(t.Context()))
	f.Do(func() { f.hub.Down = true })
	require.ErrorContains(t, f.d.ready(t.Context()), "hub-1: cannot reach")
}

func TestStuckQueueKeepsItsAgeAndItsFigures(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	f.read()
	var sent time.Time
	f.Do(func() { sent = time.Now().Add(-5 * time.Minute) })
	f.send(time.Now().Add(time.Hour))
	f.send(time.Now().Add(-time.Minute))
	require.EqualValues(t, 2, packetsIn(f.read().History))

	// Five minutes pass for the chain, and a new dashboard has not seen the packets come.
	f.CatchUp()
	f.send(time.Now().Add(time.Hour))
	f.cfg.StalledAfter = 2 * time.Minute
	f.restart()
	s := f.read()
	require.Len(t, s.Alerts, 1)
	require.Regexp(t, `^The queue east-1 → hub-1 is stuck with 3 packets: the oldest has waited \d min \d+ s, and the deadline of 1 has passed. Start a relayer`, s.Problems[0])
	require.Equal(t, "east-1/hub-1/1", s.Alerts[0].Trace)
	require.WithinDuration(t, sent, s.Chains[1].Connections[0].Oldest.Since, 2*time.Minute)

	f.Do(func() { f.east.Down = true })
	down := f.read()
	require.True(t, down.Chains[1].Stale)
	require.Equal(t, s.Chains[1].ReadAt, down.Chains[1].ReadAt)
	require.Equal(t, "90", down.Chains[1].Credits[0].Escrow)
	require.Equal(t, s.Audit.Whole, down.Audit.Whole)
	require.Contains(t, down.Problems[1], "Bring east-1 back")

	// A queue that moves is not stuck, however old its packets are.
	f.Do(func() {
		f.east.Down = false
		for _, way := range [][2]*testnode.Node{{f.east, f.hub}, {f.hub, f.east}} {
			_, err := testrelay.Relay(way[0].Chain, way[1].Chain, testrelay.Packets|testrelay.Receipts, 1)
			require.NoError(t, err)
		}
	})
	require.Equal(t, []string{"The queue east-1 → hub-1 is late with 2 packets"}, titles(f.read()))
}

func packetsIn(history []minute) (total uint64) {
	for _, m := range history {
		total += m.Packets
	}
	return total
}

func TestSearchShowsWhatItHasWhileAChainHangs(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	f.send(time.Now().Add(time.Hour))
	release := make(chan struct{})
	hung := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { <-release }))
	defer hung.Close()
	defer close(release)
	f.cfg.Chains[0].RPC = hung.URL
	f.restart()
	searches := newSearcher(t.Context(), func() transfer.Tracer {
		tracer := f.d.tracer()
		tracer.Patience = time.Hour
		return tracer
	})
	ask := func(query string, into any) int {
		recorder := httptest.NewRecorder()
		searches.ServeHTTP(recorder, httptest.NewRequest(http.MethodGet, "/api/trace?q="+url.QueryEscape(query), nil))
		require.NoError(t, json.Unmarshal(recorder.Body.Bytes(), into))
		return recorder.Code
	}
	for range maxSearches + 1 {
		var answer tracing.Answer
		require.Equal(t, http.StatusOK, ask("east-1/hub-1/1", &answer))
		require.Equal(t, "waiting on east-1 for a receipt from hub-1: hub-1 has not answered yet", answer.Traces[0].Summary)
		require.False(t, answer.Final)
	}
	var refusal struct{ Final bool }
	require.Equal(t, http.StatusNotFound, ask("east-1/hub-1/2", &refusal))
	require.False(t, refusal.Final, "it may yet be sent")
	require.Equal(t, http.StatusBadRequest, ask("east-1", &refusal))
	require.True(t, refusal.Final)
}

func TestLivenessReportsCannotPushOutSafetyReports(t *testing.T) {
	all := []report{{Safety: true, Kind: "duplicate-sequence-id"}}
	for i := 1; i <= 2*keptReports; i++ {
		all = append(all, report{Time: time.Unix(int64(i), 0), fingerprint: [32]byte{byte(i), byte(i >> 8)}})
	}
	kept := merge("hub-1", merge("hub-1", nil, all), all[:1])
	require.Len(t, kept, 1+keptReports)
	require.True(t, kept[0].Safety)
	require.Equal(t, all[len(all)-1].Time, kept[1].Time)
}

func TestBadServicesAreRefused(t *testing.T) {
	for want, table := range map[string]string{
		"service[1].name is missing": `{ admin = "http://127.0.0.1:1" }`,
		"admin must be a URL":        `{ name = "relayer", admin = "127.0.0.1:1" }`,
		"no password":                `{ name = "relayer", admin = "http://me:secret@127.0.0.1:1" }`,
		"service[1].payer":           `{ name = "gateway", admin = "http://127.0.0.1:1", payer = "bob" }`,
		"two services":               strings.Repeat(`{ name = "relayer", admin = "http://127.0.0.1:1" },`, 2),
	} {
		err := service.Decode([]byte("chain = [{ id = 'hub-1', rpc = 'http://127.0.0.1:1' }]\nservice = ["+table+"]"), new(DefaultConfig()))
		require.ErrorContains(t, err, want)
		require.NotContains(t, err.Error(), "secret")
	}
}
