package oip_test

import (
	"encoding/json"
	"strings"
	"testing"
	"time"

	"github.com/cosmos/cosmos-sdk/codec"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/pkg/oip"
	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/x/oip/types"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

// naming narrows an action to some holders.
func naming(m *oip.Message, holders ...testchain.Account) *oip.Message {
	var accounts []string
	for _, holder := range holders {
		accounts = append(accounts, holder.String())
	}
	m.SetHolders(accounts...)
	return m
}

// finish submits a message to the hub, and relays until its round has completed.
func (s star) finish(m *oip.Message) {
	s.t.Helper()
	s.hub.submit(m)
	s.drain()
	s.hub.requireRound(m, types.RoundCompleted, "")
}

func notBoundOn(chainID string) option {
	return func(config *testchain.Config, state *types.GenesisState) {
		if config.ID == chainID {
			state.Bindings = nil
		}
	}
}

func TestActionBitesFromPrepareAndLiftsOnRollback(t *testing.T) {
	s := newStar(t, boundTo(alice.String()))
	for _, action := range []oip.Action{oip.Freeze, oip.Restrict, oip.Liquidate} {
		m := critical(s.hub.action(action, allChains...))
		s.hub.submit(m)
		s.exchange(s.east)
		require.NoError(t, s.east.ExportImport())
		for _, c := range []chain{s.hub, s.east} {
			require.ErrorIs(t, c.send(alice, admin, 11), errStopped, "%s on %s", action, c.ID)
			require.NoError(t, c.send(bob, admin, 1))
		}
		s.hub.submit(cancelling(s.hub.action(action, allChains...), m))
		s.drain()
		for _, c := range s.all() {
			require.NoError(t, c.send(alice, admin, 11), "%s on %s", action, c.ID)
		}
	}
}

func TestRoundCompletesOnlyIfTheTokenIsBoundOnEveryChain(t *testing.T) {
	for _, unbound := range []string{"west-1", "hub-1"} {
		s := newStar(t, notBoundOn(unbound))
		m := s.hub.action(oip.Freeze, allChains...)
		s.hub.submit(m)
		s.drain()
		s.hub.requireRound(m, types.RoundAborted, oip.ErrInvalidBinding)

		c := map[string]chain{"west-1": s.west, "hub-1": s.hub}[unbound]
		require.NoError(t, c.run(admin, &types.MsgBindAsset{Signer: admin.String(), AssetID: bond, Denom: denom}))
		s.finish(s.hub.action(oip.Freeze, allChains...))
		require.ErrorIs(t, c.send(alice, bob, 1), errStopped)
	}
}

func TestRoundCompletesOnlyIfEveryChainCoversTheSameBalances(t *testing.T) {
	for _, west := range []types.Binding{{Denom: denom, Holders: []string{bob.String()}}, {Denom: "uother"}} {
		s := newStar(t, func(config *testchain.Config, state *types.GenesisState) {
			if west.AssetID = bond; config.ID == "west-1" {
				state.Bindings[0] = west
			}
		})
		m := s.hub.action(oip.Freeze, allChains...)
		s.hub.submit(m)
		s.drain()
		s.hub.requireRound(m, types.RoundAborted, oip.ErrInvalidBinding)
	}
}

func TestFreezeOfAHolderCompletesOnlyIfEveryChainBindsTheSameToken(t *testing.T) {
	s := newStar(t, func(config *testchain.Config, state *types.GenesisState) {
		switch config.ID {
		case "east-1":
			state.Bindings[0].Holders = []string{alice.String()}
		case "west-1":
			state.Bindings[0].Denom = "uother"
		}
	})
	m := naming(s.hub.action(oip.Freeze, allChains...), alice)
	s.hub.submit(m)
	s.drain()
	s.hub.requireRound(m, types.RoundAborted, oip.ErrInvalidBinding)
	s.finish(naming(s.hub.action(oip.Freeze, "hub-1", "east-1"), alice))
}

func TestScheduledFreezeComesBeforeTheTransactionsOfItsBlock(t *testing.T) {
	c := newChain(t)
	c.submit(c.later(c.action(oip.Freeze), oip.CancelManualOnly))
	require.NoError(t, c.send(alice, bob, 1))
	c.Network.Advance(24 * time.Hour)
	require.ErrorIs(t, c.send(alice, bob, 1), errStopped)
}

func TestBindingAddedAfterAnActionComesUnderIt(t *testing.T) {
	c := newChain(t, notBoundOn("hub-1"))
	c.submit(c.action(oip.Freeze))
	c.submit(c.action(oip.Seize))
	c.pass(2 * appealPeriod)
	require.NoError(t, c.run(admin, &types.MsgBindAsset{Signer: admin.String(), AssetID: bond, Denom: denom}))
	require.Equal(t, [4]int64{0, 0, 2 * funds, 0}, c.balances())
	c.refuse(oip.ErrAppealPeriodNotExpired, c.action(oip.Confiscate))
}

func TestActionAppliesOnlyToTheStateThatItsSignerSaw(t *testing.T) {
	s := newStar(t, boundTo(alice.String()))
	c := s.hub
	c.submit(c.action(oip.Freeze))
	first, retry := c.action(oip.Recover), c.action(oip.Recover)
	scheduled := c.later(c.action(oip.Recover), oip.CancelManualOnly)
	c.submit(scheduled)
	c.submit(first)
	c.refuse(oip.ErrInvalidStateTransition, retry)
	c.submit(c.action(oip.Freeze))
	c.submit(c.action(oip.Seize))
	require.NoError(t, c.ExportImport())
	c.refuse(oip.ErrStateHashMismatch, retry)
	c.pass(24 * time.Hour)
	c.requireRound(scheduled, types.RoundAborted, oip.ErrStateHashMismatch)
	require.Equal(t, oip.Seized, c.asset(bond).State)

	// Each participant checks its own state, whenever the request arrives.
	s.east.submit(s.east.action(oip.Freeze))
	late := under(c.action(oip.Recover, "east-1"), oip.AllOrNothing, oip.FallbackRetry)
	c.submit(late)
	s.east.submit(s.east.action(oip.Seize))
	s.drain()
	c.requireRound(late, types.RoundAborted, oip.ErrStateHashMismatch)
}

func TestWhatVersion1RegulatedIsDatedByItsHistory(t *testing.T) {
	s := newStar(t)
	c := s.east
	stale := sign(s.west.action(oip.Recover))
	s.finish(s.hub.action(oip.Freeze, allChains...))
	seize := under(s.hub.action(oip.Seize, allChains...), oip.AllOrNothing, oip.FallbackRetry)
	s.hub.submit(seize)
	s.exchange(c)
	asVersion1 := func(state *types.GenesisState) {
		state.Regulations[0].ChangedAt = nil
		for _, part := range state.Participations {
			if effect := part.Effect; effect != nil {
				effect.Level, effect.SignedAt, part.PreviousRegulation.ChangedAt = "", nil, nil
				effect.Regulation.ChangedAt, effect.Regulation.AppealSeconds = nil, 0
				effect.Regulation.AppealDeadline = new(c.Time().Add(appealPeriod))
			}
		}
	}
	// The upgrade of a running chain, and the import of an export.
	require.NoError(t, s.west.Apply(func(a *app.App, ctx sdk.Context) error {
		state := must(a.OIPKeeper.ExportGenesis(ctx))
		asVersion1(state)
		store := ctx.KVStore(a.StoreKey(types.ModuleName))
		store.Set(append(types.RegulationsPrefix.Bytes(), bond...), must(state.Regulations[0].Marshal()))
		return a.OIPKeeper.Migrate1to2(ctx)
	}))
	s.west.refuse(oip.ErrStateHashMismatch, stale)

	require.NoError(t, c.ContinueAs(c.ID, func(cdc codec.Codec, modules map[string]json.RawMessage) {
		var state types.GenesisState
		cdc.MustUnmarshalJSON(modules[types.ModuleName], &state)
		asVersion1(&state)
		modules[types.ModuleName] = cdc.MustMarshalJSON(&state)
	}))
	require.NotEmpty(t, c.asset(bond).Regulation.ChangedAt)
	require.NoError(t, c.ExportImport())
	c.pass(appealPeriod)
	require.NoError(t, c.ask(oip.PhaseCommit, seize, nil))
	require.NoError(t, c.ask(oip.PhaseFinalize, seize, nil))
	require.Equal(t, [4]int64{0, 0, 2 * funds, 0}, c.balances())
	c.refuse(oip.ErrAppealPeriodNotExpired, c.action(oip.Confiscate))
}

func TestLowerAuthorityCannotEndAHigherOnesAction(t *testing.T) {
	c := newChain(t)
	c.submit(c.action(oip.Restrict))
	c.submit(by("county", c.action(oip.Freeze)))
	c.refuse(oip.ErrNotAuthorized, by("county", c.action(oip.Recover)))
	seize := by("county", c.action(oip.Seize))
	terms(seize).Payload.AppealPeriodSeconds = oip.MaxPeriodSeconds
	c.submit(seize)
	c.pass(appealPeriod)
	c.refuse(oip.ErrNotAuthorized, by("county", c.action(oip.Confiscate)))
	c.refuse(oip.ErrNotAuthorized, by("county", c.action(oip.Recover)))
	c.submit(c.action(oip.Confiscate))
}

func TestLowerAuthorityCannotReachAHigherOnesHolderByAnotherAction(t *testing.T) {
	for name, freezeAlice := range map[string]func(chain){
		"a named holder": func(c chain) { c.submit(naming(c.action(oip.Freeze), alice)) },
		"another asset": func(c chain) {
			c.submit(c.sync("issuer", oip.InitialSync, newAsset("hers")))
			require.NoError(t, c.run(admin, &types.MsgBindAsset{Signer: admin.String(), AssetID: "hers", Denom: denom, Holders: []string{alice.String()}}))
			c.submit(on("hers", c.action(oip.Freeze)))
		},
	} {
		c := newChain(t)
		freezeAlice(c)
		c.submit(by("county", c.action(oip.Liquidate)))
		require.Equal(t, [4]int64{funds, 0, 0, funds}, c.balances(), name)

		c = newChain(t)
		c.submit(by("county", c.action(oip.Freeze)))
		c.submit(by("county", c.action(oip.Seize)))
		freezeAlice(c)
		c.pass(appealPeriod)
		c.submit(by("county", c.action(oip.Confiscate)))
		require.Equal(t, [4]int64{funds, 0, 0, funds}, c.balances(), name)
	}
}

func TestLowerAuthorityCannotHoldOffAHigherOne(t *testing.T) {
	s := newStar(t)
	// By acting on one chain first.
	s.west.submit(by("county", s.west.action(oip.Freeze)))
	s.east.submit(by("county", s.east.action(oip.Freeze)))
	s.east.submit(by("county", s.east.action(oip.Seize)))
	s.finish(critical(s.hub.action(oip.Freeze)))
	s.requireStates(oip.Restricted, oip.Seized, oip.Restricted)
	s.west.refuse(oip.ErrNotAuthorized, by("county", s.west.action(oip.Recover)))
	s.east.refuse(oip.ErrNotAuthorized, by("county", s.east.action(oip.Recover)))
	s.finish(s.hub.action(oip.Recover, allChains...))

	// By keeping a round open.
	open := by("county", under(s.hub.action(oip.Restrict, allChains...), oip.AllOrNothing, oip.FallbackRetry))
	s.hub.submit(open)
	s.hub.submit(s.hub.action(oip.Freeze))
	s.drain()
	s.hub.requireRound(open, types.RoundAborted, oip.ErrReconciliationRequired)
	s.requireStates(oip.Restricted, oip.Available, oip.Available)

	// By changing the state after a freeze is signed.
	freeze := sign(s.east.action(oip.Freeze))
	s.east.submit(by("county", s.east.action(oip.Freeze)))
	s.east.submit(by("county", s.east.action(oip.Recover)))
	s.east.submit(freeze)

	// By taking its lock.
	s.west.register(oip.Changes{Authorities: []oip.Authority{authority("county", oip.LevelInternational)}})
	s.west.submit(s.west.acquire("county", 600, ""))
	s.west.refuse(oip.ErrLockConflict, critical(s.west.acquire("regulator", 60, oip.ConflictPreempt)))
	s.west.submit(s.west.action(oip.Freeze))
	require.Equal(t, "county", s.west.asset(bond).Lock.Holder)
}

func TestRoundToALostChainEnds(t *testing.T) {
	for name, end := range map[string]func(star, *oip.Message){
		"the chain is removed": func(s star, _ *oip.Message) {
			s.hub.register(oip.Changes{Remove: &oip.Removals{Chains: []string{"west-1"}}})
			s.hub.pass(time.Hour)
		},
		"an operator gives it up": func(s star, m *oip.Message) {
			require.NoError(t, s.hub.run(admin, &types.MsgAbortRound{Signer: admin.String(), MessageID: m.Header.MessageID, Abandon: "west-1"}))
		},
		"nobody does anything": func(s star, _ *oip.Message) { s.hub.pass(types.AbandonWindow + oip.LateWindow + 2*time.Hour) },
	} {
		t.Run(name, func(t *testing.T) {
			s := newStar(t)
			undone, done := s.hub.action(oip.Freeze, "west-1"), under(s.hub.action(oip.Freeze, "hub-1", "west-1"), oip.Guaranteed, oip.FallbackRetry)
			s.hub.submit(done)
			s.exchange(s.west)
			s.hub.submit(undone)
			s.hub.pass(timeout)
			for _, m := range []*oip.Message{undone, done} {
				end(s, m)
			}
			s.hub.requireRound(undone, types.RoundAborted, oip.ErrDeliveryTimeout)
			require.Equal(t, types.RollbackIncomplete, s.hub.roundOf(undone).Round.Coherence)
			require.Equal(t, types.RoundPartial, s.hub.roundOf(done).Round.State, "nobody knows that it is stopped there")
			require.Empty(t, s.hub.asset(bond).PendingRounds)
			for _, timer := range s.hub.state().Timers {
				require.NotEqual(t, types.TimerRound, timer.Kind)
			}
			if name != "nobody does anything" { // By then the light clients have expired.
				s.drain()
				s.requireStates(oip.Restricted, oip.Available, oip.Restricted)
			}
		})
	}
}

func TestAppealPeriodStartsAtTheSeizure(t *testing.T) {
	s := newStar(t)
	s.finish(s.hub.action(oip.Freeze, allChains...))
	s.hub.submit(critical(under(s.hub.action(oip.Seize, allChains...), oip.AllOrNothing, oip.FallbackRetry)))
	s.exchange(s.east, s.west, s.east)
	s.hub.pass(appealPeriod)
	s.drain()
	for _, c := range s.all() {
		c.refuse(oip.ErrAppealPeriodNotExpired, c.action(oip.Confiscate))
	}
	s.hub.pass(appealPeriod)
	s.finish(s.hub.action(oip.Confiscate, allChains...))
}

func TestConditionsPayForTheirShape(t *testing.T) {
	c := newChain(t)
	gas := func(condition string) int64 {
		m := sign(c.later(c.action(oip.Freeze), oip.CancelManualOnly, condition))
		return must(c.Deliver(alice, must(types.NewMsgSubmit(alice.String(), m)))).GasUsed
	}
	list := strings.Repeat("[", 30) + strings.Repeat("]", 30)
	nested := strings.Repeat(list+"=="+list+"&&", 4) + "true"
	plain := gas("'" + strings.Repeat("a", len(nested)-6) + "'==''")
	require.Greater(t, gas(nested), plain+10_000_000)
	require.Greater(t, gas("["+strings.Repeat("-1,", 160)+"1]==[]"), plain+5_000_000)
}

// answerAsVersion1 gives the hub the answer of a zone that refuses request version 2.
func (s star) answerAsVersion1(m *oip.Message, zone string) {
	request := types.Request{Version: types.RequestVersion2, Phase: oip.PhasePrepare, MessageID: m.Header.MessageID}
	refusal := types.Err(oip.ErrUnsupportedVersion)
	require.NoError(s.t, s.hub.Apply(func(a *app.App, ctx sdk.Context) error {
		return a.OIPKeeper.OnResult(ctx, queuetypes.Outcome{
			Packet: queuetypes.Packet{Destination: zone, Data: must(request.Marshal())},
			Result: queuetypes.Result{Codespace: refusal.Codespace(), Code: refusal.ABCICode()},
		})
	}))
}

func TestRoundSaysWhichChainsRunVersion1(t *testing.T) {
	s := newStar(t)
	m := s.hub.action(oip.Freeze, allChains...)
	s.hub.submit(m)
	s.answerAsVersion1(m, "west-1")
	s.answerAsVersion1(m, "west-1")
	var versions []uint32
	for _, entry := range must(queuetypes.NewQueryClient(s.hub.Conn()).OutEntries(t.Context(), &queuetypes.QueryOutEntriesRequest{ChainId: "west-1"})).Entries {
		var request types.Request
		require.NoError(t, request.Unmarshal(entry.Packet.Data))
		versions = append(versions, request.Version)
	}
	require.Equal(t, []uint32{2, 1}, versions)
	s.drain()
	requireJSON(t, `{"coherence":"SYNCED","version1Chains":["west-1"]}`, s.hub.ack(s.hub.receipt(m).Ack).ResultData)

	// What version 1 cannot do at all is not asked of it.
	named := naming(s.hub.action(oip.Freeze, allChains...), alice)
	s.hub.submit(named)
	s.answerAsVersion1(named, "west-1")
	s.drain()
	s.hub.requireRound(named, types.RoundAborted, oip.ErrUnsupportedVersion)
}
