package relayer_test

import (
	"context"
	"log/slog"
	"path/filepath"
	"testing"
	"time"

	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/client/transfer"
	"github.com/missive-zone/missive/services/relayer"
	"github.com/missive-zone/missive/services/service"
	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/testutil/testnode"
	"github.com/missive-zone/missive/testutil/testrelay"
	credittypes "github.com/missive-zone/missive/x/credit/types"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

const wink = "uwink"

var (
	hubConfig  = testchain.Config{ID: "hub-1"}
	eastConfig = testchain.Config{ID: "east-1", Denom: wink}
	admin      = testchain.Admin.String()
)

// fixture is a zone connected to a hub.
type fixture struct {
	*testnode.Network
	t         *testing.T
	ctx       context.Context
	hub, east *testnode.Node
}

func newFixture(t *testing.T) *fixture { return newFixtureOf(t, hubConfig, eastConfig) }

func newFixtureOf(t *testing.T, hub, east testchain.Config) *fixture {
	t.Parallel()
	f := &fixture{Network: testnode.NewNetwork(t), t: t}
	f.hub, f.east = f.Start(hub), f.Start(east)
	f.Connect(f.hub, f.east)
	var cancel context.CancelFunc
	f.ctx, cancel = context.WithTimeout(t.Context(), 2*testnode.Patience)
	t.Cleanup(cancel)
	return f
}

func (f *fixture) keyFile(account testchain.Account) string {
	path := filepath.Join(f.t.TempDir(), "relayer.key")
	require.NoError(f.t, service.WriteKey(path, account.Key.Key))
	return path
}

// config serves the hub, the zone and any more nodes, in that order.
func (f *fixture) config(more ...*testnode.Node) relayer.Config {
	cfg := relayer.DefaultConfig()
	cfg.KeyFile = f.keyFile(testchain.Relayer)
	for _, node := range append([]*testnode.Node{f.hub, f.east}, more...) {
		cfg.Chains = append(cfg.Chains, relayer.Chain{ID: node.ID, RPC: node.URL})
	}
	return cfg
}

// running is a relayer that runs until its test ends.
type running struct {
	*service.Runtime
	t *testing.T
}

func (f *fixture) run(cfg relayer.Config) running {
	rt := service.NewRuntime(slog.New(slog.NewTextHandler(f.t.Output(), nil)))
	ctx, stop := context.WithCancel(f.ctx)
	done := make(chan error)
	go func() { done <- relayer.Run(ctx, cfg, rt) }()
	f.t.Cleanup(func() {
		stop()
		require.NoError(f.t, <-done)
	})
	return running{rt, f.t}
}

// metric sums the series of a metric that have all the given label values.
func (r running) metric(name string, labels ...string) (sum float64) {
	families, err := r.Metrics.Gather()
	require.NoError(r.t, err)
	for _, family := range families {
		if family.GetName() != "missive_relayer_"+name {
			continue
		}
	series:
		for _, series := range family.Metric {
			have := map[string]bool{}
			for _, label := range series.Label {
				have[label.GetName()+"="+label.GetValue()] = true
			}
			for _, label := range labels {
				if !have[label] {
					continue series
				}
			}
			sum += series.GetCounter().GetValue() + series.GetGauge().GetValue()
		}
	}
	return sum
}

// send has Alice make count transfers of one wink to Bob, and returns the last.
func (f *fixture) send(destination string, count int, deadline time.Time) queuetypes.PacketID {
	msg := &credittypes.MsgMultiSend{Sender: testchain.Alice.String(), Destination: destination}
	if !deadline.IsZero() {
		msg.TimeoutTimestamp = uint64(deadline.UnixNano())
	}
	for range count {
		msg.Outputs = append(msg.Outputs, credittypes.Output{Recipient: testchain.Bob.String(), Amount: sdk.NewInt64Coin(wink, 1)})
	}
	return transfer.Sent(f.east.ID, f.east.Send(testchain.Alice, msg))[count-1].ID()
}

func (f *fixture) result(id queuetypes.PacketID) queuetypes.Result {
	final, err := transfer.Wait(f.ctx, f.east.Client(), id, nil)
	require.NoError(f.t, err)
	return final.Result
}

// connection returns one chain's record of another. Call it inside Do or Await.
func (f *fixture) connection(host, remote *testnode.Node) queuetypes.Connection {
	connection, err := testrelay.Connection(host.Chain, remote.Chain)
	require.NoError(f.t, err)
	return connection
}

// requireDrained waits until nothing is left between the zone and the hub, and checks what Bob got.
func (f *fixture) requireDrained(bobHas int64) {
	f.t.Helper()
	f.Await("both queues are empty", func() bool {
		out, in := f.connection(f.east, f.hub), f.connection(f.hub, f.east)
		return out.Drained() && in.Drained() && out.InLength+in.InLength == 0
	})
	f.Do(func() {
		require.Equal(f.t, bobHas, f.hub.Balance(testchain.Bob.Address, wink))
		require.Equal(f.t, testchain.InitialBalance-bobHas, f.east.Balance(testchain.Alice.Address, wink))
	})
}

// clientStatus is that of the hub's client of the zone. Call it inside Do or Await.
func (f *fixture) clientStatus() *queuetypes.QueryStatusResponse {
	status, err := queuetypes.NewQueryClient(f.hub.Conn()).Status(f.ctx, &queuetypes.QueryStatusRequest{ChainId: f.east.ID})
	require.NoError(f.t, err)
	return status
}
