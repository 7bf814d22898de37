package dashboard

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/client/transfer"
	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/testutil/testnode"
)

func TestDashboardNamesWhatIsWrong(t *testing.T) {
	n := testnode.NewNetwork(t)
	hub, east := n.Start(testchain.Config{ID: "hub-1"}), n.Start(testchain.Config{ID: "east-1", Denom: "uwink"})
	n.Connect(hub, east)
	d := &dashboard{order: []string{hub.ID, east.ID}, chains: transfer.Chains{hub.ID: hub.Client(), east.ID: east.Client()}, nodes: map[string]*nodeWatcher{}}
	for id, client := range d.chains {
		d.nodes[id] = newNodeWatcher(client, nil)
	}
	d.auditor = newAuditor(d.order, d.chains)
	problems := func() []string {
		d.latest = state{}
		s := d.read(t.Context())
		s.Time = s.Chains[0].BlockTime // The chains' clock is late.
		return s.problems()
	}
	require.Empty(t, problems())

	n.Do(func() { require.NoError(t, east.SetUnbonding(time.Hour)) })
	require.Equal(t, []string{
		"the client of east-1 on hub-1 is unsafe: its trusting period of " + testchain.TrustingPeriod.String() + " is not below the unbonding period of east-1, 1h0m0s",
	}, problems())

	n.Do(func() { east.Down = true })
	require.Contains(t, problems()[0], "east-1: cannot reach")
	require.NoError(t, d.ready(t.Context()))
	n.Do(func() { hub.Down = true })
	require.ErrorContains(t, d.ready(t.Context()), "hub-1: cannot reach")
}
