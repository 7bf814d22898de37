package token_test

import (
	"errors"
	"testing"

	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/client/audit"
	"github.com/missive-zone/missive/pkg/endpoint/oft"
	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/testutil/testnode"
	endpointtypes "github.com/missive-zone/missive/x/endpoint/types"
	"github.com/missive-zone/missive/x/token/types"
)

func TestAuditCountsTransfersInFlightAndFindsEachKindOfLoss(t *testing.T) {
	t.Parallel()
	network := testnode.NewNetwork(t)
	var nodes []*testnode.Node
	w := &world{T: t}
	for i := range uint32(len(chainIDs)) {
		nodes = append(nodes, network.Start(chainConfig(i+1)))
		w.sites = append(w.sites, site{nodes[i].Chain, i + 1})
	}
	w.hub, w.east, w.west = w.sites[0], w.sites[1], w.sites[2]
	// audited makes a change, and returns the token's row and the findings once headers prove it.
	audited := func(read []*testnode.Node, change func()) (row audit.Token, findings []string) {
		network.Do(func() {
			change()
			for _, node := range nodes {
				require.NoError(t, node.Commit())
			}
		})
		var sources []audit.Source
		for _, node := range read {
			sources = append(sources, audit.FromNode(node.Client()))
		}
		report := audit.Run(t.Context(), sources...)
		for _, token := range report.Tokens {
			if token.Denom == w.denom {
				row = token
			}
		}
		for _, finding := range report.Findings {
			findings = append(findings, finding.String())
		}
		return row, findings
	}

	var passed parcel
	row, findings := audited(nodes, func() {
		w.denom = w.spread(gold)
		w.do(w.hub, alice, w.mint(bob, 1000))
		passed = w.send(w.hub, bob, w.transfer(bob, w.east, bob, 1))
		w.attest(passed.Packet, dvns...)
		w.do(w.east, executor, commit(passed.Packet))
		w.carry(w.send(w.hub, bob, w.transfer(bob, w.east, bob, 20)))
		w.send(w.hub, bob, w.transfer(bob, w.east, bob, 300))
	})
	require.Empty(t, findings)
	require.Equal(t, []string{"699", "20", "301", "hub-1"}, []string{row.Supply.String(), row.Abroad.String(), row.InFlight.String(), row.Issuers[0]})

	_, findings = audited(nodes[:1], func() {})
	require.Equal(t, []string{"unknown: hub-1 ⇄ endpoint 2: " + w.denom + " has moved, and that chain was not read"}, findings)

	_, findings = audited(nodes, func() {
		w.do(w.east, alice, &endpointtypes.MsgClear{Signer: alice.String(), Packet: passed.Bytes()})
		w.carry(w.forged(w.east, w.west, 1, oft.Transfer{Recipient: address(bob), Amount: 5}))
		require.NoError(t, w.west.Apply(func(a *app.App, ctx sdk.Context) error {
			coins := sdk.NewCoins(w.coin(2))
			return errors.Join(a.BankKeeper.MintCoins(ctx, types.ModuleName, coins),
				a.BankKeeper.SendCoinsFromModuleToAccount(ctx, types.ModuleName, testchain.Bob.Address, coins))
		}))
	})
	assert.ElementsMatch(t, []string{
		"wrong: hub-1 ⇄ east-1: 1" + w.denom + " left hub-1, and its packets were closed on east-1 without it",
		"wrong: east-1 ⇄ west-1: west-1 has received 5" + w.denom + " that east-1 never sent",
		"wrong: west-1: west-1 holds 7" + w.denom + ", but its mints, burns and transfers account for 5",
	}, findings)
}
