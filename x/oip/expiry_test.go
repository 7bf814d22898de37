package oip_test

import (
	"encoding/json"
	"fmt"
	"testing"
	"time"

	"cosmossdk.io/store/prefix"
	"github.com/cosmos/cosmos-sdk/codec"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/pkg/oip"
	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/testutil/testrelay"
	"github.com/missive-zone/missive/x/oip/types"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

const retention = 10 * time.Minute

func shortRetention(_ *testchain.Config, state *types.GenesisState) {
	state.Params.RetentionSeconds = int64(retention / time.Second)
}

func (s star) pass(d time.Duration) {
	s.hub.Network.Advance(d)
	for _, c := range s.all() {
		c.pass(0)
	}
}

// ask gives the chain a request from hub-1, and returns its answer.
func (c chain) ask(phase oip.Phase, m *oip.Message, last *time.Time) error {
	request := types.Request{
		Version: types.RequestVersion, Phase: phase, MessageID: m.Header.MessageID, Message: string(must(oip.Canonical(sign(m)))), RoutingSlip: "[]", LastMoment: last,
	}
	return c.Apply(func(a *app.App, ctx sdk.Context) error {
		return a.OIPKeeper.OnPacket(ctx, queuetypes.Delivery{Packet: queuetypes.Packet{Source: "hub-1", Data: must(request.Marshal())}})
	})
}

func (c chain) asOf(at time.Time) *oip.Ack {
	return c.dryRun(c.message("issuer", &oip.Query{QueryType: oip.QueryLockStatus, TargetIdentifier: bond, AsOfTimestamp: oip.NewTimestamp(at)}))
}

func TestFinishedRoundsExpireAndCannotBeReplayed(t *testing.T) {
	s := newStar(t, shortRetention)
	freeze := s.hub.action(oip.Freeze, allChains...)
	s.hub.submit(freeze)
	s.drain()
	s.hub.submit(s.hub.message("watcher", &oip.Ack{AcknowledgedMessageID: freeze.Header.MessageID, AckType: oip.AckReceived}))
	whileFrozen := s.hub.Time()
	s.hub.submit(s.hub.action(oip.Recover, allChains...))
	s.drain()
	s.west.register(strikeOffRegulator)
	s.hub.submit(s.hub.action(oip.Restrict, allChains...))
	s.drain()
	open := s.hub.action(oip.Freeze, "east-1")
	s.hub.submit(s.hub.later(open, oip.CancelManualOnly))

	s.pass(retention - time.Minute)
	state := s.hub.state()
	require.Equal(t, []int{4, 1, 1, 2}, []int{len(state.Rounds), len(state.DeadLetters), len(state.AuditAcks), len(state.History)})
	require.Contains(t, fmt.Sprint(s.hub.asOf(whileFrozen).ResultData), oip.Restricted)
	require.NoError(t, s.hub.ExportImport())

	s.pass(2 * time.Minute)
	state = s.hub.state()
	require.Equal(t, []int{1, 1, 0, 0, 2}, []int{len(state.Rounds), len(state.RoundMessages), len(state.DeadLetters), len(state.AuditAcks), len(state.Snapshots)})
	s.hub.requireRound(open, types.RoundScheduled, "")
	require.Len(t, state.History, 1)
	require.EqualValues(t, 2, state.History[0].Sequence, "the latest action stays")
	require.Contains(t, s.hub.asOf(whileFrozen).ErrorDetails["message"], "has expired")
	require.Equal(t, oip.AckProcessed, s.hub.asOf(s.hub.Time().Add(-retention)).AckType)

	// The message is still fresh enough to begin, so what refuses it has stayed.
	require.NoError(t, s.east.ask(oip.PhasePrepare, freeze, nil))
	s.requireStates(oip.Available)
	for _, c := range s.all() {
		require.Len(t, c.state().Participations, 3)
		require.NoError(t, c.ExportImport())
	}

	s.pass(oip.ExpiryWindow + timeout)
	for _, c := range s.all() {
		require.Empty(t, c.state().Participations, c.ID)
	}
	s.hub.refuse(oip.ErrMessageTTLExpired, freeze)
	require.ErrorIs(t, s.east.ask(oip.PhasePrepare, freeze, nil), types.Err(oip.ErrMessageTTLExpired))
	s.hub.submit(s.hub.action(oip.Freeze))
	require.EqualValues(t, 3, s.hub.history(bond)[1].Sequence)
	require.NoError(t, s.hub.Replay())
}

func TestEveryRoundHasALastMoment(t *testing.T) {
	const day = 24 * time.Hour
	for name, c := range map[string]struct {
		shape func(chain, *oip.Message) *oip.Message
		life  time.Duration
	}{
		"plain": {func(_ chain, m *oip.Message) *oip.Message { return m }, time.Hour},
		"retry": {func(_ chain, m *oip.Message) *oip.Message { return under(m, oip.AllOrNothing, oip.FallbackRetry) }, time.Hour + 7*day},
		"scheduled": {func(c chain, m *oip.Message) *oip.Message {
			return c.later(m, oip.CancelAutoOnCondition, "true")
		}, 8 * day},
		"waiting": {func(c chain, m *oip.Message) *oip.Message { return c.later(m, oip.CancelManualOnly, "true") }, 366 * day},
	} {
		t.Run(name, func(t *testing.T) {
			east := start(t, testchain.NewNetwork(), "east-1")
			message := func() *oip.Message {
				return c.shape(east, oip.NewMessage("hub-1", "regulator", newAction(oip.Freeze, "east-1"), east.Network.Now()))
			}
			timely, late := message(), message()
			east.Network.Advance(c.life + timeout - testchain.BlockTime)
			require.NoError(t, east.ask(oip.PhasePrepare, timely, nil))
			require.ErrorIs(t, east.ask(oip.PhasePrepare, late, new(east.Time().Add(day))), types.Err(oip.ErrMessageTTLExpired))
		})
	}
}

func TestCoordinatorStopsAtTheLastMoment(t *testing.T) {
	s := newStar(t)
	m := critical(under(s.hub.action(oip.Freeze), oip.AllOrNothing, oip.FallbackRetry))
	s.hub.submit(m)
	// The packet's own deadline holds a chain of version 1 to it.
	queued := must(queuetypes.NewQueryClient(s.hub.Conn()).OutEntries(t.Context(), &queuetypes.QueryOutEntriesRequest{ChainId: "west-1"}))
	require.EqualValues(t, m.LastMoment().UnixNano()+1, queued.Entries[0].Packet.TimeoutTimestamp)
	s.drainEast()
	s.hub.pass(oip.LateWindow + 2*time.Hour)
	s.hub.requireRound(m, types.RoundRollingBack, oip.ErrMessageTTLExpired)
	s.drain()
	s.requireStates(oip.Available)

	waiting := s.hub.later(s.hub.action(oip.Freeze), oip.CancelManualOnly, "false")
	distant := s.hub.later(s.hub.action(oip.Freeze), oip.CancelManualOnly, "false")
	terms(distant).ScheduledExecution.ExecuteAt = "9999-12-01T00:00:00Z"
	s.hub.submit(waiting)
	s.hub.submit(distant)
	s.hub.pass(oip.ConditionWindow)
	s.hub.requireRound(waiting, types.RoundScheduled, oip.ErrConditionNotMet)
	s.hub.pass(25 * time.Hour)
	s.hub.requireRound(waiting, types.RoundAborted, oip.ErrMessageTTLExpired)
	require.NoError(t, s.hub.ExportImport())
}

func TestCoordinatorThatLostAnAnswerStillGetsOne(t *testing.T) {
	s := newStar(t, shortRetention)
	m := s.hub.action(oip.Freeze, allChains...)
	require.ErrorIs(t, s.east.ask(oip.PhaseFinalize, m, new(m.LastMoment())), types.Err(oip.ErrInvalidPhase), "it cannot be forgotten yet")
	s.hub.submit(m)
	s.exchange(s.east, s.west, s.east, s.west)
	must(testrelay.Relay(s.hub.Chain, s.east.Chain, testrelay.Packets, 0))
	require.NoError(t, s.west.run(admin, &types.MsgResolveRound{Signer: admin.String(), MessageID: m.Header.MessageID, Coordinator: "hub-1"}))
	s.pass(2 * time.Hour)
	require.Empty(t, s.east.state().Participations)
	require.NoError(t, s.east.ask(oip.PhaseFinalize, m, new(m.LastMoment())))
	require.Empty(t, s.east.state().Participations)

	require.NoError(t, s.west.ExportImport())
	s.drain()
	s.hub.requireRound(m, types.RoundPartial, oip.ErrReconciliationRequired)
}

func TestForgottenIDDoesNotPassForARepeat(t *testing.T) {
	s := newStar(t)
	s.hub.register(oip.Changes{Parameters: oip.Object{"retentionSeconds": 60}})
	first := s.hub.action(oip.Freeze, "east-1")
	s.hub.submit(first)
	s.drain()
	s.pass(2 * time.Hour)
	second := s.hub.action(oip.Recover, "east-1")
	second.Header.MessageID = first.Header.MessageID
	s.hub.submit(second)
	s.drain()
	s.hub.requireRound(second, types.RoundAborted, oip.ErrDeduplicationDetected)
	require.ErrorIs(t, s.east.ask(oip.PhasePrepare, second, nil), types.Err(oip.ErrDeduplicationDetected), "whatever its last moment")
	require.NoError(t, s.east.ask(oip.PhasePrepare, first, nil), "a true repeat")
}

func TestBallotsAndUnbornAssetsExpire(t *testing.T) {
	s := newStar(t, shortRetention)
	birth := s.hub.sync("issuer", oip.InitialSync, newAsset("new"))
	birth.SetScope(scope(oip.AllOrNothing, oip.FallbackAbort, allChains...))
	s.hub.submit(birth)
	s.exchange(s.east, s.west)
	require.NoError(t, s.hub.run(admin, &types.MsgAbortRound{Signer: admin.String(), MessageID: birth.Header.MessageID}))
	s.drain()
	s.hub.submit(s.hub.proposal("p", oip.GovernanceParameterChange, higherThreshold))
	s.hub.submit(s.hub.vote("p", s.hub.Operators()[0], oip.VoteFor))
	s.pass(votingPeriod)
	require.Len(t, s.hub.state().Ballots, 1)
	require.NoError(t, s.hub.ExportImport())
	s.pass(retention)
	require.Empty(t, s.hub.state().Ballots)
	s.hub.refuse(oip.ErrAlreadyExists, s.hub.proposal("p", oip.GovernanceParameterChange, higherThreshold))
	for _, c := range s.all() {
		require.Len(t, c.state().Snapshots, 2, c.ID)
		require.NoError(t, c.ExportImport())
	}
}

func TestWhatVersion1FinishedExpiresInBoundedSteps(t *testing.T) {
	c := newChain(t, shortRetention)
	m := c.action(oip.Freeze)
	c.submit(m)
	const actions = types.MaxExpiriesPerBlock + 100
	require.NoError(t, c.ContinueAs(c.ID, func(cdc codec.Codec, modules map[string]json.RawMessage) {
		var state types.GenesisState
		cdc.MustUnmarshalJSON(modules[types.ModuleName], &state)
		state.Expiry, state.Rounds[0].LastMoment, state.Rounds[0].FinishedAt = nil, nil, nil
		state.Participations[0].LastMoment, state.Participations[0].FinishedAt = nil, nil
		for entry := state.History[0]; len(state.History) < actions; state.History = append(state.History, entry) {
			entry.Sequence++
		}
		modules[types.ModuleName] = cdc.MustMarshalJSON(&state)
		c.Network.Advance(2 * retention)
	}))
	// The upgrade of a running chain must reach what the import has.
	require.NoError(t, c.Apply(func(a *app.App, ctx sdk.Context) error {
		index := prefix.NewStore(ctx.KVStore(a.StoreKey(types.ModuleName)), types.FinishedPrefix)
		var keys [][]byte
		iterator := index.Iterator(nil, nil)
		for ; iterator.Valid(); iterator.Next() {
			keys = append(keys, iterator.Key())
		}
		require.NoError(t, iterator.Close())
		require.Greater(t, len(keys), actions)
		for _, key := range keys {
			index.Delete(key)
		}
		return a.OIPKeeper.Migrate1to2(ctx)
	}))
	require.NoError(t, c.ExportImport())
	require.Len(t, c.state().History, actions, "governance has one retention in which to choose another")

	c.pass(retention)
	require.Empty(t, c.state().Rounds)
	require.InDelta(t, actions-types.MaxExpiriesPerBlock, len(c.state().History), 5)
	require.NoError(t, c.ExportImport())
	// Its message is gone, and might have been one that can begin for a year.
	c.pass(oip.ConditionWindow + oip.LateWindow)
	require.Len(t, c.state().History, 1)
	require.Len(t, c.state().Participations, 1)
	c.pass(10 * 24 * time.Hour)
	require.Empty(t, c.state().Participations)
}
