package cmd

import (
	"encoding/json"
	"errors"
	"fmt"
	"path/filepath"
	"testing"

	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/client/audit"
	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/testutil/testnode"
	"github.com/missive-zone/missive/testutil/testrelay"
	credittypes "github.com/missive-zone/missive/x/credit/types"
)

func TestAuditFailsOnceAZoneHasMintedDishonestly(t *testing.T) {
	network, alice := testnode.NewNetwork(t), testchain.Alice
	hub, zone := network.Start(testchain.Config{ID: "hub-1"}), network.Start(testchain.Config{ID: "east-1", Denom: "uwink"})
	network.Connect(hub, zone)
	network.Do(func() {
		_, err := hub.Deliver(alice, &credittypes.MsgSend{Sender: alice.String(), Destination: zone.ID, Recipient: alice.String(), Amount: hub.Coin(30)})
		require.NoError(t, errors.Join(err, testrelay.Drain(testrelay.Link{A: hub.Chain, B: zone.Chain}), hub.Commit(), zone.Commit()))
	})
	file := filepath.Join(t.TempDir(), "light.json")
	run := func(args ...string) (string, error) {
		return try(t.Context(), nil, append(args, "--trust-file", file)...)
	}
	trust := func(node *testnode.Node) {
		header, err := node.Client().SignedHeader(t.Context(), 0)
		require.NoError(t, err)
		_, err = run("light", "trust", node.ID, fmt.Sprint(header.Height), header.Hash().String(), "--node", node.URL)
		require.NoError(t, err)
	}
	_, err := run("audit")
	require.ErrorContains(t, err, "no chain is trusted")

	trust(hub)
	_, err = run("audit")
	require.EqualError(t, err, "the audit is incomplete at hub-1 ⇄ east-1")
	out, err := run("audit", "--node", hub.URL, "--node", zone.URL)
	require.NoError(t, err)
	require.Contains(t, out, "Every token adds up.")
	require.Contains(t, out, "east-1 is not in the trust file")
	require.NotContains(t, out, "hub-1 is not in the trust file")

	trust(zone)
	network.Do(func() {
		require.NoError(t, errors.Join(zone.Apply(func(a *app.App, ctx sdk.Context) error {
			return a.BankKeeper.MintCoins(ctx, credittypes.ModuleName, sdk.NewCoins(hub.Coin(1)))
		}), zone.Commit()))
	})
	out, err = run("audit", "--json")
	require.EqualError(t, err, "the books do not add up at east-1 ⇄ hub-1")
	var report audit.Report
	require.NoError(t, json.Unmarshal([]byte(out), &report))
	want := audit.Finding{Chain: "east-1", Peers: []string{"hub-1"}, Denom: "umsv", Text: "east-1 holds 31umsv, but its connections account for 30"}
	require.Equal(t, []audit.Finding{want}, report.Findings)
}
