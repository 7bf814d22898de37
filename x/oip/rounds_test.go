package oip_test

import (
	"fmt"
	"testing"
	"time"

	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/pkg/oip"
	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/x/oip/types"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

var strikeOffRegulator = oip.Changes{Remove: &oip.Removals{Authorities: []string{"regulator"}}}

func TestRoundRunsItsThreePhases(t *testing.T) {
	s := newStar(t)
	m := s.hub.action(oip.Freeze, allChains...)
	result := must(s.hub.Deliver(alice, must(types.NewMsgSubmit(alice.String(), sign(m)))))
	acks := must(testchain.Events[*types.EventAck](result.Events))
	requireJSON(t, fmt.Sprintf(`{"acknowledgedMessageId":%[1]q,"ackType":"PHASE_PREPARE_OK","phaseContext":
		{"phase":"PREPARE","originalMessageId":%[1]q,"chainId":"cosmos:hub-1","reservedResources":["bond-1"]}}`, m.Header.MessageID), s.hub.ack(acks[0].Ack))
	require.Equal(t, oip.AckReceived, acks[1].AckType)

	s.exchange(s.east)
	s.hub.requireRound(m, types.RoundPreparing, "")
	require.Equal(t, []string{m.Header.MessageID}, s.east.asset(bond).PendingRounds)
	require.ErrorIs(t, s.east.send(alice, bob, 1), errStopped, "a freeze bites from PREPARE")
	for _, step := range []struct {
		zones []chain
		state types.RoundState
		ack   oip.AckType
	}{
		{[]chain{s.west}, types.RoundCommitting, oip.AckPhasePrepareOK},
		{[]chain{s.east, s.west}, types.RoundFinalizing, oip.AckPhaseCommitOK},
		{[]chain{s.east, s.west}, types.RoundCompleted, oip.AckPhaseFinalizeOK},
	} {
		for _, c := range s.all() {
			require.NoError(t, c.ExportImport())
		}
		s.exchange(step.zones...)
		s.hub.requireRound(m, step.state, "")
		require.Equal(t, step.ack, s.hub.roundOf(m).Round.Leg("west-1").AckType)
	}
	s.requireStates(oip.Restricted)
	require.Equal(t, oip.AckProcessed, s.hub.ack(s.hub.receipt(m).Ack).AckType)
	require.Equal(t, types.Synced, s.hub.roundOf(m).Round.Coherence)
}

func TestZoneCoordinatesThroughTheHub(t *testing.T) {
	s := newStar(t)
	for _, action := range []oip.Action{oip.Freeze, oip.Seize} {
		m := s.east.action(action, allChains...)
		m.SetSigners("regulator", "deputy")
		s.west.refuse(oip.ErrWrongChain, m)
		s.east.submit(m)
		s.drain()
		s.east.requireRound(m, types.RoundCompleted, "")
	}
	for _, c := range s.all() {
		require.Equal(t, [4]int64{0, 0, 2 * funds, 0}, c.balances())
		require.NoError(t, c.Replay())
	}
}

func TestCriticalIsForcedToAllOrNothingOnAllChains(t *testing.T) {
	s := newStar(t)
	s.west.register(strikeOffRegulator)
	refused := critical(under(s.hub.action(oip.Freeze), oip.BestEffort, oip.FallbackPartial))
	s.hub.submit(refused)
	s.drain()
	s.hub.requireRound(refused, types.RoundAborted, oip.ErrCriticalNotAuthorized)
	s.requireStates(oip.Available)
	require.Empty(t, s.hub.deadLetters(), "CRITICAL skips the dead-letter queue")

	s.west.register(registries)
	m := critical(under(s.hub.action(oip.Freeze), oip.BestEffort, oip.FallbackRetry))
	s.hub.submit(m)
	s.drainEast()
	for range 8 { // well past the limit on retries
		s.hub.pass(time.Hour)
	}
	s.hub.requireRound(m, types.RoundPreparing, "")
	s.drain()
	s.requireStates(oip.Restricted)
	_, slip := stages(t, s.hub.roundOf(m).Message.RoutingSlip)
	require.Equal(t, &oip.Mutations{AtomicityChanged: oip.AllOrNothing, ScopeExpanded: []string{"east-1", "west-1"}}, slip[1].Mutations)
}

func TestRoutingSlipIsAppendOnlyAndNeverObeyed(t *testing.T) {
	s := newStar(t)
	m := sign(s.hub.action(oip.Freeze, "hub-1", "east-1"))
	edge := oip.SlipEntry{
		Stage: "edge", NodeID: "carrier", Timestamp: m.Header.Timestamp, Decision: oip.Object{"via": "a"},
		Mutations: &oip.Mutations{PriorityChanged: oip.PriorityCritical, ScopeExpanded: []string{"west-1"}},
	}
	m.AppendSlip(edge)
	s.hub.submit(m)
	s.drain()
	s.requireStates(oip.Restricted, oip.Restricted, oip.Available)
	names, slip := stages(t, s.east.roundOf(m).Participations[0].RoutingSlip)
	require.Equal(t, []string{"edge@carrier", "validation@hub-1", "routing@hub-1", "prepare@east-1"}, names)
	require.Equal(t, edge, slip[0])

	before := s.hub.receipt(m)
	require.True(t, must(s.hub.try(m.WithoutSlip())).Duplicate)
	require.Equal(t, before, s.hub.receipt(m))
}

func TestStrategiesWhenOneChainRefuses(t *testing.T) {
	s := newStar(t)
	s.west.register(strikeOffRegulator)
	for _, c := range []struct {
		atomicity oip.Atomicity
		fallback  oip.FallbackPolicy
		want      types.RoundState
	}{
		{oip.AllOrNothing, oip.FallbackAbort, types.RoundAborted},
		{oip.AllOrNothing, oip.FallbackRetry, types.RoundAborted},
		{oip.AllOrNothing, oip.FallbackPartial, types.RoundAborted},
		{oip.Guaranteed, oip.FallbackAbort, types.RoundAborted},
		{oip.Guaranteed, oip.FallbackPartial, types.RoundPartial},
		{oip.BestEffort, oip.FallbackAbort, types.RoundPartial},
	} {
		m := under(s.hub.action(oip.Freeze, allChains...), c.atomicity, c.fallback)
		s.hub.submit(m)
		s.drain()
		s.hub.requireRound(m, c.want, oip.ErrNotAuthorized)
		require.Equal(t, oip.AckPhaseReject, s.hub.roundOf(m).Round.Leg("west-1").AckType)
		if c.want == types.RoundPartial {
			s.requireStates(oip.Restricted, oip.Restricted, oip.Available)
			require.Equal(t, types.Diverged, s.hub.roundOf(m).Round.Coherence)
			s.hub.submit(s.hub.action(oip.Recover, "hub-1", "east-1"))
			s.drain()
		}
		s.requireStates(oip.Available)
	}
	require.Len(t, s.hub.deadLetters(), 6)
}

func TestFallbackPoliciesWhenOneChainIsSilent(t *testing.T) {
	s := newStar(t)
	begin := func(action oip.Action, atomicity oip.Atomicity, fallback oip.FallbackPolicy, waits int) *oip.Message {
		m := under(s.hub.action(action, allChains...), atomicity, fallback)
		s.hub.submit(m)
		s.drainEast()
		for i := range waits {
			s.hub.pass(timeout << i)
		}
		s.drainEast()
		return m
	}

	aborted := begin(oip.Freeze, oip.AllOrNothing, oip.FallbackAbort, 1)
	s.hub.requireRound(aborted, types.RoundRollingBack, oip.ErrDeliveryTimeout)
	require.Equal(t, types.RollbackIncomplete, s.hub.roundOf(aborted).Round.Coherence)
	s.requireStates(oip.Available)
	s.drain()
	s.hub.requireRound(aborted, types.RoundAborted, oip.ErrDeliveryTimeout)
	require.Equal(t, "DELIVERY_TIMEOUT", s.hub.ack(s.hub.receipt(aborted).Ack).ResultCode)
	require.Equal(t, "west-1", s.hub.deadLetters()[0].ChainID)

	exhausted := begin(oip.Freeze, oip.AllOrNothing, oip.FallbackRetry, 4)
	s.drain()
	s.hub.requireRound(exhausted, types.RoundAborted, oip.ErrMaxRetriesExceeded)
	s.requireStates(oip.Available)

	retried := begin(oip.Freeze, oip.AllOrNothing, oip.FallbackRetry, 3)
	require.EqualValues(t, 4, s.hub.roundOf(retried).Round.Leg("west-1").Attempts)
	s.drain()
	s.requireStates(oip.Restricted)
	require.Len(t, s.west.history(bond), 1, "four PREPAREs act once")

	// BEST_EFFORT does not even wait.
	partial := begin(oip.Recover, oip.BestEffort, oip.FallbackPartial, 0)
	s.requireStates(oip.Available, oip.Available, oip.Restricted)
	s.hub.pass(timeout)
	s.drain()
	s.hub.requireRound(partial, types.RoundPartial, oip.ErrDeliveryTimeout)
	require.Len(t, s.hub.deadLetters(), 3)
	require.NoError(t, s.hub.ExportImport())
}

func TestFailedCommitIsRolledBack(t *testing.T) {
	s := newStar(t)
	s.hub.submit(s.hub.action(oip.Freeze, allChains...))
	s.drain()
	for _, action := range []oip.Action{oip.Seize, oip.Recover} {
		s.west.register(registries)
		m := s.hub.action(action, allChains...)
		s.hub.submit(m)
		s.exchange(s.east, s.west, s.east)
		require.NotEqual(t, oip.Restricted, s.east.asset(bond).State, "east-1 has committed")
		require.ErrorIs(t, s.east.send(alice, bob, 1), errStopped, "nothing moves before the action is final")

		s.west.register(strikeOffRegulator)
		s.drain()
		s.hub.requireRound(m, types.RoundAborted, oip.ErrNotAuthorized)
		s.requireStates(oip.Restricted)
		require.Equal(t, [4]int64{funds, funds, 0, 0}, s.east.balances())
		require.Len(t, s.east.history(bond), 1)
	}
}

func TestGuaranteedCommitIsNeverTakenBack(t *testing.T) {
	s := newStar(t)
	m := under(s.hub.action(oip.Freeze, allChains...), oip.Guaranteed, oip.FallbackAbort)
	s.hub.submit(m)
	s.exchange(s.east, s.west)
	s.west.register(strikeOffRegulator)
	s.drainEast()
	for range 5 {
		s.hub.pass(time.Hour)
	}
	require.Equal(t, oip.ErrMaxRetriesExceeded, s.hub.deadLetters()[0].Error)
	require.ErrorIs(t, s.hub.run(admin, &types.MsgAbortRound{Signer: admin.String(), MessageID: m.Header.MessageID}), types.Err(oip.ErrInvalidPhase))
	s.drain()
	s.requireStates(oip.Restricted)
	require.Empty(t, s.hub.deadLetters())
}

func TestPreparedParticipantNeverDecidesAlone(t *testing.T) {
	s := newStar(t)
	m := under(s.hub.action(oip.Freeze, allChains...), oip.AllOrNothing, oip.FallbackRetry)
	s.hub.submit(m)
	s.exchange(s.east)
	s.east.pass(48 * time.Hour)
	require.Equal(t, oip.PhasePrepare, s.east.roundOf(m).Participations[0].Phase)
	s.east.refuse(oip.ErrLockConflict, s.east.action(oip.Restrict))
	s.east.submit(s.east.reprice("issuer", 100, 101)) // the document is not claimed

	s.hub.submit(cancelling(s.hub.action(oip.Freeze, allChains...), m))
	s.drain()
	s.hub.requireRound(m, types.RoundCancelled, oip.ErrCancelled)
	s.requireStates(oip.Available)
}

func TestOperatorResolutionIsReportedAsDivergence(t *testing.T) {
	s := newStar(t)
	// Before the decision, the other chains can still follow.
	m := s.hub.action(oip.Freeze, allChains...)
	s.hub.submit(m)
	s.exchange(s.east, s.west)
	require.NoError(t, s.west.run(admin, &types.MsgResolveRound{Signer: admin.String(), MessageID: m.Header.MessageID, Coordinator: "hub-1"}))
	s.drain()
	s.hub.requireRound(m, types.RoundAborted, oip.ErrReconciliationRequired)

	m = s.hub.action(oip.Freeze, allChains...)
	s.hub.submit(m)
	s.exchange(s.east, s.west, s.east, s.west)
	resolve := &types.MsgResolveRound{Signer: admin.String(), MessageID: m.Header.MessageID, Coordinator: "hub-1"}
	require.NoError(t, s.west.run(admin, resolve))
	s.drain()
	s.hub.requireRound(m, types.RoundPartial, oip.ErrReconciliationRequired)
	s.requireStates(oip.Restricted, oip.Restricted, oip.Available)
	require.Equal(t, oip.ErrReconciliationRequired, s.hub.deadLetters()[0].Error)
}

func TestOfTwoRivalRoundsTheOlderWins(t *testing.T) {
	s := newStar(t)
	older := critical(under(s.east.action(oip.Freeze), oip.AllOrNothing, oip.FallbackRetry))
	s.east.submit(older)
	younger := critical(under(s.west.action(oip.Restrict), oip.AllOrNothing, oip.FallbackRetry))
	s.west.submit(younger)
	s.drain()
	s.west.requireRound(younger, types.RoundAborted, oip.ErrLockConflict)
	s.east.pass(timeout)
	s.drain()
	s.east.requireRound(older, types.RoundCompleted, "")
	s.requireStates(oip.Restricted)
}

func TestSyncIsAtomicAcrossChains(t *testing.T) {
	s := newStar(t)
	everywhere := func(m *oip.Message) *oip.Message {
		m.SetScope(scope(oip.AllOrNothing, oip.FallbackAbort, allChains...))
		s.hub.submit(m)
		return m
	}
	everywhere(s.hub.reprice("issuer", 100, 101))
	s.drain()
	s.west.submit(s.west.reprice("issuer", 101, 555))
	stale := everywhere(s.hub.reprice("issuer", 101, 102))
	s.drain()
	s.hub.requireRound(stale, types.RoundAborted, oip.ErrStateHashMismatch)
	require.Equal(t, must(priced(101).StateHash()), s.east.asset(bond).Document.StateHash)

	// A registration that is rolled back after COMMIT leaves no asset behind.
	birth := everywhere(s.hub.sync("issuer", oip.InitialSync, newAsset("new")))
	s.exchange(s.east, s.west, s.east)
	s.east.refuse(oip.ErrAssetBusy, on("new", s.east.action(oip.Freeze)))
	require.NoError(t, s.hub.run(admin, &types.MsgAbortRound{Signer: admin.String(), MessageID: birth.Header.MessageID}))
	s.drain()
	for _, c := range s.all() {
		require.Len(t, must(c.query().Assets(t.Context(), &types.QueryAssetsRequest{})).Assets, 1)
	}
}

func TestParticipantTrustsNoChainWithoutTheSignedMessage(t *testing.T) {
	s := newStar(t)
	// inject has the hub send a request that its own module would not.
	inject := func(phase oip.Phase, m *oip.Message, version uint32) {
		request := types.Request{
			Version: version, Phase: phase, MessageID: m.Header.MessageID, Message: string(must(oip.Canonical(m))), RoutingSlip: "[]",
		}
		require.NoError(t, s.hub.Apply(func(a *app.App, ctx sdk.Context) error {
			_, err := a.QueueKeeper.Send(ctx, queuetypes.Outgoing{Destination: "east-1", Type: types.ModuleName}, must(request.Marshal()))
			return err
		}))
		s.drain()
	}
	stale := sign(s.hub.action(oip.Freeze, "east-1"))
	s.hub.pass(oip.ExpiryWindow + 2*timeout)
	inject(oip.PhasePrepare, stale, 1)
	valid := sign(s.hub.action(oip.Freeze, "east-1"))
	inject(oip.PhasePrepare, s.hub.action(oip.Freeze, "east-1"), 1)                                          // unsigned
	inject(oip.PhasePrepare, sign(s.hub.action(oip.Freeze, "west-1")), 1)                                    // for another chain
	inject(oip.PhasePrepare, sign(s.west.action(oip.Freeze, "east-1")), 1)                                   // another coordinator's
	inject(oip.PhasePrepare, sign(s.hub.later(s.hub.action(oip.Freeze, "east-1"), oip.CancelManualOnly)), 1) // not yet due
	inject(oip.PhasePrepare, sign(s.hub.heartbeat("issuer")), 1)
	inject(oip.PhasePrepare, valid, 3)
	inject(oip.PhaseCommit, valid, 1)
	inject(oip.PhaseFinalize, valid, 1)
	require.Empty(t, s.east.state().Participations)

	// A PREPARE that its ROLLBACK overtook claims nothing.
	inject(types.PhaseRollback, valid, 1)
	inject(oip.PhasePrepare, valid, 1)
	s.requireStates(oip.Available)

	// A ROLLBACK from any chain but the coordinator undoes nothing.
	m := s.east.action(oip.Freeze, "east-1", "west-1")
	s.east.submit(m)
	inject(types.PhaseRollback, m, 1)
	s.requireStates(oip.Available, oip.Restricted, oip.Restricted)

	inject(oip.PhasePrepare, sign(s.hub.action(oip.Recover, "east-1")), 1)
	require.Len(t, s.east.asset(bond).PendingRounds, 1, "a proper request does get through this way")
}

func TestMessageDoesNotRunAgainUnderANewCoordinator(t *testing.T) {
	s := newStar(t)
	m := s.east.action(oip.Freeze, "hub-1")
	s.east.submit(m)
	s.drain()
	s.hub.submit(s.hub.action(oip.Recover))
	// With its source gone from the registry, the message's first target coordinates.
	s.hub.register(oip.Changes{Remove: &oip.Removals{Chains: []string{"east-1"}}})
	s.hub.refuse(oip.ErrDeduplicationDetected, m)
}
