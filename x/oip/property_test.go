package oip_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/pkg/oip"
	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/testutil/testrelay"
	"github.com/missive-zone/missive/x/oip/types"
	rolestypes "github.com/missive-zone/missive/x/roles/types"
)

// storm plays random rounds on three chains while things go wrong around them.
type storm struct {
	star
	random *rand.Rand
	// sent holds each accepted round's message, with its coordinator.
	sent []sentRound
	// troubles counts what went wrong, so that the test knows that it was tried.
	troubles map[string]int
}

type sentRound struct {
	*oip.Message
	coordinator chain
}

var stormAssets = []string{bond, "bond-2", "bond-3"}

func pick[T any](s *storm, from ...T) T { return from[s.random.IntN(len(from))] }

func TestAllOrNothingHoldsUnderFaults(t *testing.T) {
	troubles := map[string]int{}
	for seed := range uint64(4) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			s := &storm{random: rand.New(rand.NewPCG(seed, 7)), troubles: troubles}
			s.star = newStar(t, func(_ *testchain.Config, state *types.GenesisState) {
				for _, id := range stormAssets[1:] {
					state.Documents = append(state.Documents, must(types.NewDocument(newAsset(id), "issuer")))
				}
			})
			for range 400 {
				s.step()
				s.observe()
			}
			s.calm()
			s.check()
		})
	}
	t.Log(troubles)
	for _, trouble := range []string{
		"COMPLETED", "ABORTED", "CANCELLED", "repeated relay", "repeated message", "refused PREPARE", "refused COMMIT",
		"timed out PREPARE", "timed out COMMIT", "repeated PREPARE", "repeated COMMIT", "repeated FINALIZE", "repeated ROLLBACK",
	} {
		require.Positive(t, troubles[trouble], "the seeds never led to: %s", trouble)
	}
}

func (s *storm) step() {
	c := pick(s, s.all()...)
	switch n := s.random.IntN(100); {
	case n < 14:
		s.propose(c)
	case n < 82:
		s.relay()
	case n < 88:
		c.pass(pick(s, timeout/2, timeout, 3*timeout))
	case n < 91:
		// For a moment this chain knows no regulator, and refuses what arrives.
		c.register(strikeOffRegulator)
		for _, link := range s.links {
			if link.A == c.Chain || link.B == c.Chain {
				must(testrelay.Relay(map[bool]*testchain.Chain{true: link.B, false: link.A}[link.A == c.Chain], c.Chain, testrelay.Packets, 0))
			}
		}
		c.register(oip.Changes{Authorities: registries.Authorities})
	case n < 93:
		require.NoError(s.t, c.run(admin, &rolestypes.MsgPause{Signer: admin.String(), Module: types.ModuleName}))
		s.relay()
		require.NoError(s.t, c.run(admin, &rolestypes.MsgUnpause{Signer: admin.String(), Module: types.ModuleName}))
	case n < 96:
		lock := c.acquire(pick(s, "issuer", "agent", "regulator"), 90, pick(s, oip.ConflictFail, oip.ConflictWait))
		lock.Payload.(*oip.LockManagement).TargetAssetID = pick(s, stormAssets...)
		s.offer(c, lock)
	case len(s.sent) == 0:
	case n < 98:
		last := s.sent[len(s.sent)-1]
		err := last.coordinator.run(admin, &types.MsgAbortRound{Signer: admin.String(), MessageID: last.Header.MessageID})
		if err != nil {
			require.ErrorIs(s.t, err, types.Err(oip.ErrInvalidPhase))
		}
	default:
		old := pick(s, s.sent...)
		if response, err := old.coordinator.try(old.Message); err == nil {
			require.True(s.t, response.Duplicate)
			s.troubles["repeated message"]++
		}
	}
}

// offer submits a message with an id from the seed. The chain may refuse it, but only by name.
func (s *storm) offer(c chain, m *oip.Message) bool {
	m.Header.MessageID = fmt.Sprintf("%08x-0000-4000-8000-000000000000", s.random.Uint32())
	_, err := c.try(m)
	if err != nil {
		require.Regexp(s.t, `: [A-Z_]{8,}`, err.Error())
	}
	return err == nil
}

func (s *storm) propose(c chain) {
	id := pick(s, stormAssets...)
	likely := map[oip.LockState][]oip.Action{
		oip.Available: {oip.Freeze, oip.Freeze, oip.Restrict}, oip.Restricted: {oip.Seize, oip.Recover}, oip.Seized: {oip.Recover},
	}[c.asset(id).Regulation.Primary]
	m := on(id, c.action(pick(s, likely...)))
	switch s.random.IntN(6) {
	case 0:
		asset := newAsset(id)
		asset.Metadata["price"] = s.random.IntN(1000)
		m = c.sync("issuer", oip.FullResync, asset)
	case 1:
		critical(m)
	}
	m.SetScope(scope(oip.AllOrNothing, pick(s, oip.FallbackRetry, oip.FallbackRetry, oip.FallbackAbort, oip.FallbackPartial), allChains...))
	if s.offer(c, m) {
		s.sent = append(s.sent, sentRound{m, c})
	}
}

// relay carries part of what waits on one link in one direction, sometimes twice.
func (s *storm) relay() {
	link := pick(s, s.links...)
	from, to := link.A, link.B
	if s.random.IntN(2) == 0 {
		from, to = to, from
	}
	snapshot := must(testrelay.Take(from, to))
	kinds := pick(s, testrelay.Everything, testrelay.Everything, testrelay.Packets|testrelay.Receipts, testrelay.Receipts|testrelay.Timeouts)
	msgs := must(snapshot.Msgs(kinds, pick(s, 0, 0, 0, 2)))
	if len(msgs) == 0 {
		return
	}
	must(to.Deliver(testchain.Relayer, append([]sdk.Msg{snapshot.Update}, msgs...)...))
	if s.random.IntN(8) == 0 {
		must(to.Deliver(testchain.Relayer, msgs...))
		s.troubles["repeated relay"]++
	}
}

// observe checks what must hold at every moment, and notes the troubles met.
func (s *storm) observe() {
	for _, c := range s.all() {
		for _, round := range must(c.query().Rounds(s.t.Context(), &types.QueryRoundsRequest{})).Rounds {
			var finalizing, rollingBack bool
			for _, leg := range round.Legs {
				finalizing, rollingBack = finalizing || leg.Phase == oip.PhaseFinalize, rollingBack || leg.Phase == types.PhaseRollback
				if leg.Attempts > 1 {
					s.troubles["repeated "+string(leg.Phase)] = 1
				}
			}
			require.False(s.t, finalizing && rollingBack, round.MessageID)
		}
	}
}

// calm relays and waits until every retry has had its turn.
func (s *storm) calm() {
	for range 6 {
		s.drain()
		s.hub.Network.Advance(time.Hour)
		for _, c := range s.all() {
			c.pass(0)
		}
	}
	s.drain()
}

func (s *storm) check() {
	t := s.t
	for _, sent := range s.sent {
		round := sent.coordinator.roundOf(sent.Message).Round
		require.Contains(t, []types.RoundState{types.RoundCompleted, types.RoundAborted, types.RoundCancelled}, round.State)
		s.troubles[string(round.State)]++
		for _, c := range s.all() {
			applied := slices.ContainsFunc(c.history(round.AssetID), func(e types.HistoryEntry) bool { return e.MessageID == round.MessageID })
			require.Equal(t, round.State == types.RoundCompleted && round.Action != "", applied, "%s on %s", round.MessageID, c.ID)
		}
	}
	for _, c := range s.all() {
		for _, id := range stormAssets {
			got, want := c.asset(id), s.hub.asset(id)
			require.Equal(t, want.Regulation.Status(false), got.Regulation.Status(false), "%s on %s", id, c.ID)
			require.Equal(t, want.Document, got.Document)
			require.Empty(t, got.PendingRounds)
			require.False(t, got.Regulation.Settling)
		}
		wantBalances := [4]int64{funds, funds, 0, 0}
		if c.asset(bond).State == oip.Seized {
			wantBalances = [4]int64{0, 0, 2 * funds, 0}
		}
		require.Equal(t, wantBalances, c.balances())

		state := c.state()
		require.Empty(t, state.Locks)
		require.Empty(t, state.Timers)
		for _, letter := range state.DeadLetters {
			cause := "refused "
			if letter.Error == oip.ErrDeliveryTimeout || letter.Error == oip.ErrMaxRetriesExceeded {
				cause = "timed out "
			}
			s.troubles[cause+string(letter.Phase)]++
		}
	}
	require.NoError(t, s.east.Replay())
	require.NoError(t, s.hub.ExportImport())
}
