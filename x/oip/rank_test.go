package oip_test

import (
	"fmt"
	"testing"

	sdk "github.com/cosmos/cosmos-sdk/types"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/pkg/oip"
	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/x/oip/types"
)

// crowd gives the token to so many holders that an action settles for some blocks.
func crowd(config *testchain.Config, _ *types.GenesisState) {
	for i := range 4 * types.SweepBatch {
		config.Balances = append(config.Balances, banktypes.Balance{Address: sdk.AccAddress(fmt.Sprintf("holder %13d", i)).String(), Coins: coins(1)})
	}
}

func (c chain) settle() {
	c.t.Helper()
	for range 6 {
		c.pass(0)
	}
	require.False(c.t, c.asset(bond).Regulation.Settling)
}

func TestHigherFreezeRollsBackALowerRoundThatIsCommitted(t *testing.T) {
	for _, action := range []oip.Action{oip.Restrict, oip.Liquidate} {
		s := newStar(t)
		stalled := by("county", under(s.hub.action(action, "hub-1", "west-1"), oip.AllOrNothing, oip.FallbackRetry))
		s.hub.submit(stalled)
		s.exchange(s.west)
		s.hub.requireRound(stalled, types.RoundCommitting, "")

		s.hub.submit(s.hub.action(oip.Freeze))
		require.ErrorIs(t, s.hub.send(alice, bob, 1), errStopped)
		s.drain()
		s.hub.requireRound(stalled, types.RoundPartial, oip.ErrReconciliationRequired)
		require.Equal(t, [4]int64{funds, funds, 0, 0}, s.hub.balances())
		s.hub.submit(s.hub.action(oip.Recover))
		require.NoError(t, s.hub.send(alice, admin, 100))
	}
}

func TestHigherFreezeDoesNotWaitForALowerActionToSettle(t *testing.T) {
	c := newChain(t, crowd)
	c.submit(by("county", c.action(oip.Freeze)))
	c.submit(by("county", c.action(oip.Seize)))
	c.submit(c.action(oip.Freeze))
	require.True(t, c.asset(bond).Regulation.Settling)
	require.NoError(t, c.ExportImport())
	c.settle()
	require.Equal(t, c.Supply(denom), c.Balance(types.CustodyAddress(bond), denom))
	c.refuse(oip.ErrNotAuthorized, by("county", c.action(oip.Recover)))
	c.refuse(oip.ErrAppealPeriodNotExpired, c.action(oip.Confiscate))

	c.submit(c.action(oip.Recover))
	c.submit(c.action(oip.Freeze))
	c.settle()
	require.Equal(t, [4]int64{funds, funds, 0, 0}, c.balances())
	require.ErrorIs(t, c.send(alice, bob, 1), errStopped)
}

func TestFreezeThatIsRolledBackLeavesASettledSeizureSettled(t *testing.T) {
	s := newStar(t, crowd)
	s.hub.submit(by("county", s.hub.action(oip.Freeze)))
	s.hub.submit(by("county", s.hub.action(oip.Seize)))
	freeze := under(s.hub.action(oip.Freeze, "hub-1", "west-1"), oip.AllOrNothing, oip.FallbackRetry)
	s.hub.submit(freeze)
	s.exchange(s.west)
	s.hub.requireRound(freeze, types.RoundCommitting, "")
	s.hub.settle()
	s.hub.submit(cancelling(s.hub.action(oip.Freeze, "hub-1", "west-1"), freeze))
	s.drain()
	s.hub.refuse(oip.ErrAppealPeriodNotExpired, by("county", s.hub.action(oip.Confiscate)))
	s.hub.submit(by("county", s.hub.action(oip.Recover)))
}

func TestLowerAuthorityCannotVetoAFreezeByEndingTheAssetOnOneChain(t *testing.T) {
	s := newStar(t)
	freeze := critical(s.hub.action(oip.Freeze))
	s.hub.submit(freeze)
	s.west.submit(by("county", s.west.action(oip.Liquidate)))
	s.drain()
	s.hub.requireRound(freeze, types.RoundCompleted, "")
	s.requireStates(oip.Restricted, oip.Restricted, oip.Terminated)

	c := s.west
	require.NoError(t, c.ExportImport())
	require.ErrorIs(t, c.send(treasury, bob, 1), errStopped)
	c.refuse(oip.ErrInvalidStateTransition, by("county", c.action(oip.Recover)))
	require.ErrorIs(t, c.run(admin, &types.MsgUnbindAsset{Signer: admin.String(), AssetID: bond}), types.Err(oip.ErrInvalidBinding))
	c.submit(by("county", naming(c.action(oip.Freeze), treasury)))
	c.submit(by("county", naming(c.action(oip.Seize), treasury)))
	require.Equal(t, [4]int64{0, 0, 0, 2 * funds}, c.balances())
	c.submit(by("county", naming(c.action(oip.Recover), treasury)))

	s.finish(critical(s.hub.action(oip.Recover)))
	s.requireStates(oip.Available, oip.Available, oip.Terminated)
	require.NoError(t, c.send(treasury, bob, 1))
}

func TestLowerAuthoritysCustodyIsNoShelterFromAHigherOnesSeizure(t *testing.T) {
	for _, end := range []oip.Action{oip.Recover, oip.Confiscate} {
		c := newChain(t)
		c.submit(by("county", naming(c.action(oip.Freeze), alice)))
		c.submit(by("county", naming(c.action(oip.Seize), alice)))
		c.submit(c.action(oip.Liquidate))
		c.pass(appealPeriod)
		last := by("county", naming(c.action(end), alice))
		if end == oip.Confiscate {
			terms(last).Payload.Destination = admin.String()
		}
		c.submit(last)
		require.Equal(t, [4]int64{0, 0, 0, 2 * funds}, c.balances(), end)
	}

	c := newChain(t)
	c.submit(by("county", c.action(oip.Freeze)))
	c.submit(by("county", c.action(oip.Seize)))
	c.submit(naming(c.action(oip.Freeze), alice))
	c.submit(naming(c.action(oip.Seize), alice))
	c.submit(by("county", c.action(oip.Recover)))
	require.Equal(t, [4]int64{0, funds, funds, 0}, c.balances())
	c.submit(naming(c.action(oip.Recover), alice))
	require.Equal(t, [4]int64{funds, funds, 0, 0}, c.balances())
}
