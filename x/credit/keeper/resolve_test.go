package keeper_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/testutil/testrelay"
	"github.com/missive-zone/missive/x/credit/types"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

func TestHardShutdownRecordsDisputedAmounts(t *testing.T) {
	w := newWorld(t)
	minted := w.supply(uwink)
	delivered := w.send(w.east, alice, w.hub, coin(30, uwink))
	w.relay(w.east, w.hub, testrelay.Packets)
	w.send(w.east, alice, w.hub, coin(12, uwink))

	w.deliver(w.east, admin, &queuetypes.MsgShutdown{Authority: admin.String(), ChainID: w.hub.ID})
	require.EqualValues(t, testchain.InitialBalance, w.east.Balance(alice.Address, uwink))
	w.requireRefused(w.east, delivered, queuetypes.ErrShutdown, w.east)
	w.drain()
	require.EqualValues(t, 42, w.credit(w.east, w.hub, uwink).Account.Disputed.Int64())
	require.Equal(t, minted+30, w.supply(uwink), "the delivered transfer exists twice")

	rule := func(amount int64, ruling types.Ruling) error {
		_, err := w.east.Deliver(admin, &types.MsgResolveDispute{Authority: admin.String(), ChainID: w.hub.ID, Amount: coin(amount, uwink), Ruling: ruling})
		return err
	}
	require.ErrorIs(t, rule(43, types.RulingDismiss), types.ErrExceedsBalance)
	require.ErrorIs(t, rule(1, types.RulingUnspecified), types.ErrInvalidRequest)
	require.NoError(t, rule(12, types.RulingDismiss))
	require.Zero(t, w.available(w.east, w.hub, uwink))
	require.NoError(t, rule(25, types.RulingCover))
	require.ErrorIs(t, rule(5, types.RulingAccept), types.ErrInflation)
	require.NoError(t, w.east.Govern(&types.MsgResolveDispute{
		Authority: app.Governance().String(), ChainID: w.hub.ID, Amount: coin(5, uwink), Ruling: types.RulingAccept,
	}))

	require.EqualValues(t, testchain.InitialBalance-25, w.east.Balance(admin.Address, uwink))
	require.Equal(t, minted+5, w.supply(uwink))
	require.EqualValues(t, 30, w.available(w.east, w.hub, uwink))
	require.True(t, w.credit(w.east, w.hub, uwink).Account.Disputed.IsZero())
	w.checkEscrow(w.east)
}

func TestHubShutdownRefundsTheSenderBehindIt(t *testing.T) {
	w := newWorld(t)
	id := w.send(w.east, alice, w.west, coin(30, uwink))
	require.NoError(t, testrelay.Drain(w.links[0]))
	w.deliver(w.hub, admin, &queuetypes.MsgShutdown{Authority: admin.String(), ChainID: w.west.ID})
	require.NoError(t, testrelay.Drain(w.links[0]))

	w.requireRefused(w.east, id, queuetypes.ErrShutdown, w.hub)
	require.EqualValues(t, testchain.InitialBalance, w.east.Balance(alice.Address, uwink))
	require.EqualValues(t, 30, w.credit(w.hub, w.west, uwink).Account.Disputed.Int64())
	require.True(t, w.credit(w.east, w.hub, uwink).Account.Disputed.IsZero(), "only the chain that shut down has a dispute")
	w.drain()
	require.Zero(t, w.west.Supply(uwink))
}

func TestLeftoverCreditIsResolvedByTheAuthority(t *testing.T) {
	w := newWorld(t)
	w.send(w.hub, alice, w.west, coin(100, umsv))
	w.drain()
	resolve := func(amount int64, newChain, recipient string) error {
		return w.hub.Govern(&types.MsgResolveCredit{
			Authority: app.Governance().String(), ChainID: w.west.ID, Amount: coin(amount, umsv), NewChainID: newChain, Recipient: recipient,
		})
	}
	require.ErrorIs(t, resolve(1, "", ""), types.ErrStillConnected)
	w.deliver(w.hub, admin, &queuetypes.MsgDisconnect{Authority: admin.String(), ChainID: w.west.ID})
	require.ErrorIs(t, resolve(1, "", ""), types.ErrStillConnected)
	w.drain()

	require.ErrorIs(t, resolve(101, "", ""), types.ErrExceedsBalance)
	require.ErrorIs(t, resolve(1, w.east.ID, bob.String()), types.ErrInvalidRequest)
	require.ErrorIs(t, resolve(1, "north-1", ""), queuetypes.ErrUnknownChain)
	require.ErrorIs(t, resolve(1, "", escrowAddress.String()), types.ErrBlockedAddress)
	require.NoError(t, resolve(50, w.east.ID, ""))
	require.NoError(t, resolve(30, "", bob.String()))
	require.NoError(t, resolve(20, "", ""))
	require.EqualValues(t, 50, w.available(w.hub, w.east, umsv))
	require.EqualValues(t, testchain.InitialBalance+30, w.hub.Balance(bob.Address, umsv))
	require.NoError(t, w.hub.ExportImport())

	// What was resolved cannot also come back after a reconnection.
	_, err := testrelay.Connect(w.hub, w.west)
	require.NoError(t, err)
	id := w.send(w.west, bob, w.hub, coin(1, umsv))
	w.drain()
	w.requireRefused(w.west, id, types.ErrInsufficientCredit, w.hub)
}
