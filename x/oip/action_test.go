package oip_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/pkg/oip"
	"github.com/missive-zone/missive/x/oip/types"
	rolestypes "github.com/missive-zone/missive/x/roles/types"
)

// TestEveryTransitionOnChain drives each cell of the table with signed
// messages. TestTransitionTable in pkg/oip spells the table out.
func TestEveryTransitionOnChain(t *testing.T) {
	c := newChain(t)
	c.register(oip.Changes{Parameters: oip.Object{"appealPeriodSeconds": 0}})
	tokens := map[string]string{}
	move := func(id string, action oip.Action) error {
		m := c.message("issuer", &oip.LockManagement{Operation: oip.LockAcquire, TargetAssetID: id, DurationSeconds: 600})
		switch action {
		case oip.Reserve:
			tokens[id] = m.Header.MessageID
		case oip.Release:
			m.Payload = &oip.LockManagement{Operation: oip.LockRelease, TargetAssetID: id, LockToken: tokens[id]}
		default:
			m = on(id, c.action(action))
		}
		_, err := c.try(m)
		return err
	}
	status := func(id string) oip.LockStatus { view := c.asset(id); return view.Regulation.Status(view.Lock != nil) }

	for _, path := range [][]oip.Action{
		{}, {oip.Reserve}, {oip.Freeze}, {oip.Restrict}, {oip.Freeze, oip.Seize}, {oip.Freeze, oip.Seize, oip.Confiscate}, {oip.Liquidate},
	} {
		for _, action := range []oip.Action{oip.Reserve, oip.Release, oip.Freeze, oip.Restrict, oip.Seize, oip.Confiscate, oip.Liquidate, oip.Recover} {
			id := fmt.Sprint(path, action)
			tokens[id] = "none"
			c.submit(c.sync("issuer", oip.InitialSync, newAsset(id)))
			for _, step := range path {
				require.NoError(t, move(id, step))
			}
			from := status(id)
			want, refusal := from.Apply(action)
			code := oip.CodeOf(refusal)
			// A lock message says more exactly what is wrong.
			if refusal != nil && action == oip.Release {
				code = oip.ErrInvalidLockToken
			} else if action == oip.Reserve && from.Primary == oip.Reserved {
				code = oip.ErrLockConflict
			}
			if err := move(id, action); code == "" {
				require.NoError(t, err, id)
			} else {
				require.ErrorIs(t, err, types.Err(code), id)
			}
			require.Equal(t, want, status(id), id)
		}
	}
}

func TestAuthorityMustActWithinItsScope(t *testing.T) {
	c := newChain(t)
	c.refuse(oip.ErrNotAuthorized, by("issuer", c.action(oip.Freeze)))
	borrowed := c.action(oip.Freeze)
	borrowed.Header.SourceNodeID = "county"
	c.refuse(oip.ErrNotAuthorized, borrowed)

	for _, narrow := range []func(*oip.Authority){
		func(a *oip.Authority) { a.Actions = []string{"RECOVER"} },
		func(a *oip.Authority) { a.Jurisdictions = []string{"DE"} },
		func(a *oip.Authority) { a.Assets = []string{"other"} },
		func(a *oip.Authority) { a.Chains = []string{"east-1"} },
	} {
		county := authority("county", oip.LevelRegional)
		narrow(&county)
		c.register(oip.Changes{Authorities: []oip.Authority{county}})
		c.refuse(oip.ErrNotAuthorized, by("county", c.action(oip.Freeze)))
	}
	c.register(oip.Changes{Authorities: []oip.Authority{{
		AuthorityID: "county", Level: oip.LevelRegional, Jurisdictions: []string{"CH"}, Chains: []string{"hub-1"},
		Assets: []string{bond}, Actions: []string{"FREEZE", "SEIZE", "RECOVER"},
	}}})
	c.submit(by("county", c.action(oip.Freeze)))
	c.submit(c.action(oip.Recover))

	// Adding an action of its own does not let a lower authority undo a higher one's.
	c.submit(c.action(oip.Freeze))
	c.submit(by("county", c.action(oip.Seize)))
	c.refuse(oip.ErrNotAuthorized, by("county", c.action(oip.Recover)))
}

func TestEverySignerIsHeldToItsRegistryEntry(t *testing.T) {
	c := newChain(t)
	m := c.action(oip.Freeze)
	m.SetSigners("regulator", "deputy")
	deputy := node("deputy", "regulator")
	deputy.MessageTypes = []oip.MessageType{oip.TypeHeartbeat}
	c.register(oip.Changes{Nodes: []oip.Node{deputy}})
	c.refuse(oip.ErrNotAuthorized, m)
	deputy.MessageTypes, deputy.SourceChains = nil, []string{"cosmos:east-1"}
	c.register(oip.Changes{Nodes: []oip.Node{deputy}})
	c.refuse(oip.ErrInvalidSourceAuthentication, m)
	c.register(registries)
	c.submit(m)
}

func TestCriticalNeedsARegisteredAuthorityInScope(t *testing.T) {
	c := newChain(t)
	c.refuse(oip.ErrCriticalNotAuthorized, critical(by("issuer", c.action(oip.Freeze))))
	c.refuse(oip.ErrCriticalNotAuthorized, critical(by("county", c.action(oip.Freeze))))
	local := authority("regulator", oip.LevelNational)
	local.Chains = []string{"hub-1"}
	c.register(oip.Changes{Authorities: []oip.Authority{local}})
	c.refuse(oip.ErrCriticalNotAuthorized, critical(c.action(oip.Freeze)))

	c.register(oip.Changes{AssetLocations: []oip.AssetLocation{{AssetID: bond, Chains: []string{"hub-1"}}}})
	require.Equal(t, oip.AckProcessed, c.submit(critical(c.action(oip.Freeze))).AckType)
}

func TestConfiscateWaitsForTheAppealPeriod(t *testing.T) {
	c := newChain(t)
	c.submit(c.action(oip.Freeze))
	seize := c.action(oip.Seize)
	terms(seize).Payload.AppealPeriodSeconds = 1 // an authority cannot shorten it
	c.submit(seize)
	c.pass(appealPeriod - time.Minute)
	c.refuse(oip.ErrAppealPeriodNotExpired, c.action(oip.Confiscate))
	c.pass(time.Minute)
	c.submit(c.action(oip.Confiscate))
	c.refuse(oip.ErrInvalidStateTransition, c.sync("issuer", oip.FullResync, priced(1)))
}

func (c chain) later(m *oip.Message, policy oip.CancellationPolicy, conditions ...string) *oip.Message {
	terms(m).ScheduledExecution = &oip.ScheduledExecution{
		ExecuteAt: oip.NewTimestamp(c.Network.Now().Add(24 * time.Hour)), Conditions: conditions, CancellationPolicy: policy,
	}
	return m
}

func cancelling(m, target *oip.Message) *oip.Message {
	terms(m).Payload.Cancels = target.Header.MessageID
	return m
}

func TestScheduledActionRunsLongAfterItsTTL(t *testing.T) {
	s := newStar(t)
	m := s.hub.later(s.hub.action(oip.Freeze, allChains...), oip.CancelAutoOnCondition, "asset.metadata.price == 100")
	require.Equal(t, "SCHEDULED", s.hub.submit(m).ResultCode)
	require.NoError(t, s.hub.ExportImport())
	s.hub.pass(24*time.Hour - time.Minute)
	s.hub.requireRound(m, types.RoundScheduled, "")
	s.hub.pass(time.Minute)
	s.drain()
	s.hub.requireRound(m, types.RoundCompleted, "")
	s.requireStates(oip.Restricted)
}

func TestCancellationPolicies(t *testing.T) {
	c := newChain(t)
	const condition = "asset.metadata.price < 50"
	c.refuse(oip.ErrInvalidCondition, c.later(c.action(oip.Freeze), oip.CancelManualOnly, "[1].all(x, true)"))
	c.refuse(oip.ErrNotAuthorized, c.later(by("issuer", c.action(oip.Freeze)), oip.CancelManualOnly))
	auto := c.later(c.action(oip.Freeze), oip.CancelAutoOnCondition, condition)
	manual := c.later(c.action(oip.Freeze), oip.CancelManualOnly, condition)
	withdrawn := c.later(c.action(oip.Liquidate), oip.CancelManualOnly, condition)
	for _, m := range []*oip.Message{auto, manual, withdrawn} {
		c.submit(m)
	}
	c.pass(24 * time.Hour)
	c.requireRound(auto, types.RoundCancelled, oip.ErrConditionNotMet)
	c.requireRound(manual, types.RoundScheduled, oip.ErrConditionNotMet)

	c.refuse(oip.ErrNotAuthorized, by("county", cancelling(c.action(oip.Liquidate), withdrawn)))
	c.refuse(oip.ErrNotFound, cancelling(c.action(oip.Freeze), withdrawn))
	c.submit(cancelling(c.action(oip.Liquidate), withdrawn))
	c.submit(c.reprice("issuer", 100, 40))
	c.pass(time.Minute)
	c.requireRound(withdrawn, types.RoundCancelled, oip.ErrCancelled)
	c.requireRound(manual, types.RoundCompleted, "")
	require.Equal(t, oip.Restricted, c.asset(bond).State)
	c.refuse(oip.ErrInvalidPhase, cancelling(c.action(oip.Freeze), manual))
	require.NoError(t, c.Replay())
}

func TestScheduledActionIsCheckedAgainWhenDue(t *testing.T) {
	c := newChain(t)
	revoked, illegal := c.later(by("county", c.action(oip.Freeze)), oip.CancelManualOnly), c.later(c.action(oip.Seize), oip.CancelManualOnly)
	c.submit(revoked)
	c.submit(illegal)
	c.register(oip.Changes{Remove: &oip.Removals{Nodes: []string{"county"}}})
	require.NoError(t, c.run(admin, &rolestypes.MsgPause{Signer: admin.String(), Module: types.ModuleName}))
	_, err := c.try(c.heartbeat("issuer"))
	require.ErrorIs(t, err, rolestypes.ErrPaused)
	c.pass(24 * time.Hour)
	c.requireRound(revoked, types.RoundScheduled, "")

	require.NoError(t, c.run(admin, &rolestypes.MsgUnpause{Signer: admin.String(), Module: types.ModuleName}))
	c.requireRound(revoked, types.RoundAborted, oip.ErrInvalidSourceAuthentication)
	c.requireRound(illegal, types.RoundAborted, oip.ErrFreezeRequiredBeforeSeize)
	require.Len(t, c.deadLetters(), 2)
	require.Equal(t, oip.Available, c.asset(bond).State)
}
