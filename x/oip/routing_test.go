package oip_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/pkg/oip"
	"github.com/missive-zone/missive/x/oip/types"
)

// routed asks for all chains in the header alone.
func routed(atomicity oip.Atomicity, m *oip.Message) *oip.Message {
	m.Header.Routing.Atomicity, m.Header.Routing.TargetScope.TargetChains = atomicity, allChains
	return m
}

func TestHeaderAloneStartsARound(t *testing.T) {
	s := newStar(t)
	for _, atomicity := range []oip.Atomicity{oip.AllOrNothing, oip.Guaranteed, oip.BestEffort} {
		m := routed(atomicity, s.hub.sync("issuer", oip.InitialSync, newAsset(string(atomicity))))
		if atomicity != oip.BestEffort {
			s.east.refuse(oip.ErrWrongChain, m)
		}
		s.finish(m)
		require.Equal(t, "issuer", s.west.asset(string(atomicity)).Document.Registrar)
	}
	s.hub.refuse(oip.ErrInvalidHeaderFormat, routed(oip.AllOrNothing, s.hub.heartbeat("issuer")))
	nowhere := routed(oip.AllOrNothing, s.hub.reprice("issuer", 100, 101))
	nowhere.Header.Routing.TargetScope.TargetChains = nil
	s.hub.refuse(oip.ErrInvalidHeaderFormat, nowhere)
	s.hub.refuse(oip.ErrInvalidHeaderFormat, naming(s.hub.reprice("issuer", 100, 101), alice))
}

func TestBestEffortMessageCanStillBeTakenToEachChain(t *testing.T) {
	s := newStar(t)
	m := routed(oip.BestEffort, s.hub.reprice("issuer", 100, 101))
	requireJSON(t, `["east-1"]`, s.east.submit(m).ResultData["chains"])
	s.hub.submit(m)
	s.exchange(s.west)
	require.Equal(t, oip.AckProcessed, s.west.submit(m).AckType)
	s.drain()
	s.hub.requireRound(m, types.RoundCompleted, "")
	for _, c := range s.all() {
		require.Equal(t, must(priced(101).StateHash()), c.asset(bond).Document.StateHash)
		require.NoError(t, c.ExportImport())
	}
}

func TestLockAcrossChains(t *testing.T) {
	s := newStar(t)
	requireHolder := func(want string) {
		t.Helper()
		for _, c := range s.all() {
			if lock := c.asset(bond).Lock; want == "" {
				require.Nil(t, lock, c.ID)
			} else {
				require.Equal(t, want, lock.Holder, c.ID)
				require.Equal(t, s.hub.asset(bond).Lock.ExpiresAt, lock.ExpiresAt, c.ID)
			}
		}
	}
	everywhere := func(m *oip.Message) *oip.Message { return routed(oip.AllOrNothing, m) }
	local := s.west.acquire("agent", 600, "")
	s.west.submit(local)
	refused := everywhere(s.hub.acquire("issuer", 600, ""))
	s.hub.submit(refused)
	s.exchange(s.east)
	s.east.refuse(oip.ErrLockConflict, s.east.acquire("agent", 600, ""))
	s.east.refuse(oip.ErrLockConflict, s.east.reprice("agent", 100, 101))
	require.NoError(t, s.east.ExportImport())
	s.drain()
	s.hub.requireRound(refused, types.RoundAborted, oip.ErrLockConflict)

	lock := everywhere(s.hub.acquire("issuer", 600, oip.ConflictWait))
	s.hub.submit(lock)
	s.drain()
	s.west.submit(s.west.withLock("agent", local, release))
	s.hub.pass(time.Minute)
	s.drain()
	requireHolder("issuer")
	s.finish(everywhere(s.hub.withLock("issuer", lock, oip.LockManagement{Operation: oip.LockExtend, DurationSeconds: 600})))
	requireHolder("issuer")
	require.Equal(t, 20*time.Minute, s.west.asset(bond).Lock.ExpiresAt.Sub(lock.Header.Timestamp.Time()))

	lock = everywhere(critical(s.hub.acquire("regulator", 600, oip.ConflictPreempt)))
	s.finish(lock)
	requireHolder("regulator")
	s.finish(critical(s.hub.withLock("regulator", lock, oip.LockManagement{Operation: oip.LockEscalate, NewPrimaryState: oip.Restricted})))
	s.finish(everywhere(s.hub.withLock("regulator", lock, release)))
	requireHolder("")
	s.requireStates(oip.Restricted)
}

func TestEscalationFollowsItsRouting(t *testing.T) {
	s := newStar(t)
	escalation := func(c chain) *oip.Message {
		asset, field := newAsset(bond), oip.PrimaryStatePath
		asset.LockStatus = &oip.LockStatus{Primary: oip.Restricted}
		return c.message("regulator", &oip.StateSync{
			SyncType: oip.IncrementalSync, Asset: asset, PreviousStateHash: must(asset.StateHash()),
			Delta: &oip.StateDelta{ChangedFields: []string{field}, OldValues: oip.Object{field: oip.Available}, NewValues: oip.Object{field: oip.Restricted}},
		})
	}
	s.west.submit(s.west.reprice("issuer", 100, 101)) // A document that differs is no veto.
	s.east.submit(critical(escalation(s.east)))
	s.drain()
	s.requireStates(oip.Restricted)
	s.finish(s.hub.action(oip.Recover, allChains...))

	s.east.submit(escalation(s.east))
	s.drain()
	s.requireStates(oip.Available, oip.Restricted, oip.Available)
	s.finish(critical(s.hub.action(oip.Freeze)))
	s.requireStates(oip.Restricted)
}

func TestActionsOnNamedHolders(t *testing.T) {
	s := newStar(t)
	s.finish(naming(s.hub.action(oip.Freeze, allChains...), alice))
	for _, c := range s.all() {
		require.ErrorIs(t, c.send(alice, bob, 1), errStopped)
		require.ErrorIs(t, c.send(bob, alice, 1), errStopped)
		require.NoError(t, c.send(bob, admin, 1))
		require.Equal(t, oip.Available, c.asset(bond).State)
	}
	c := s.east
	require.ErrorIs(t, c.run(admin, &types.MsgUnbindAsset{Signer: admin.String(), AssetID: bond}), types.Err(oip.ErrInvalidBinding))
	c.refuse(oip.ErrFreezeRequiredBeforeSeize, naming(c.action(oip.Seize), alice, bob))
	c.submit(naming(c.action(oip.Seize), alice))
	require.Equal(t, [4]int64{0, funds - 1, funds, 0}, c.balances())

	// An action on the whole token is apart from it.
	for _, action := range []oip.Action{oip.Freeze, oip.Seize, oip.Recover} {
		c.submit(c.action(action))
		require.NoError(t, c.ExportImport())
	}
	require.Equal(t, [4]int64{0, funds - 1, funds, 0}, c.balances())
	c.pass(appealPeriod)
	c.submit(naming(c.action(oip.Confiscate), alice))
	require.Equal(t, [4]int64{0, funds - 1, 0, funds}, c.balances())
	require.NoError(t, c.send(treasury, bob, 1))
	holders := must(c.query().Holders(t.Context(), &types.QueryHoldersRequest{AssetId: bond})).Holders
	require.Len(t, holders, 1)
	require.Equal(t, oip.Terminated, holders[0].Primary)
	require.NoError(t, c.Replay())

	// Each chain takes its own addresses, and none may be left out of the round.
	m := s.hub.action(oip.Freeze, "hub-1", "west-1")
	m.Header.Routing.TargetScope.TargetAddresses = []string{"hub-1:" + bob.String(), "east-1:" + admin.String()}
	s.hub.refuse(oip.ErrWrongChain, m)
	m.Header.Routing.TargetScope.TargetAddresses[1], m.Header.Signature = "west-1:"+admin.String(), "0x"
	s.finish(m)
	require.ErrorIs(t, s.hub.send(bob, treasury, 1), errStopped)
	require.NoError(t, s.west.send(bob, treasury, 1))
	require.ErrorIs(t, s.west.send(admin, treasury, 1), errStopped)
}

func TestNamedHolderMustBeCovered(t *testing.T) {
	c := newChain(t, boundTo(alice.String()))
	c.refuse(oip.ErrInvalidBinding, naming(c.action(oip.Freeze), bob))
}

func TestQueryByAddress(t *testing.T) {
	c := newChain(t)
	ask := func(kind oip.QueryType, address string, at oip.Timestamp, fields ...string) *oip.Message {
		return c.message("watcher", &oip.Query{QueryType: kind, TargetIdentifier: address, AsOfTimestamp: at, RequestedFields: fields})
	}
	requireState := func(want string, m *oip.Message) {
		t.Helper()
		requireJSON(t, `[{"assetId":"bond-1","denom":"uyield","lockStatus":{"primary":"`+want+`"}}]`, c.dryRun(m).ResultData["assets"])
	}
	const field = oip.PrimaryStatePath
	hers, his := "hub-1:"+alice.String(), "hub-1:"+bob.String()
	c.submit(naming(c.action(oip.Freeze), alice))
	whileFrozen := oip.NewTimestamp(c.Time())
	c.submit(naming(c.action(oip.Seize), alice))
	requireState("SEIZED", ask(oip.QueryLockStatus, hers, "", field))
	requireState("RESTRICTED", ask(oip.QueryAssetState, hers, whileFrozen, field))
	requireState("AVAILABLE", ask(oip.QueryLockStatus, his, "", field))
	for address, want := range map[string]int{hers: 2, his: 0} {
		assets := c.dryRun(ask(oip.QueryRegulatoryHistory, address, "")).ResultData["assets"].([]any)
		require.Len(t, assets[0].(oip.Object)["history"], want)
	}
	require.Empty(t, c.dryRun(ask(oip.QueryLockStatus, "hub-1:"+treasury.String(), "")).ResultData["assets"])
	c.refuse(oip.ErrWrongChain, ask(oip.QueryLockStatus, "east-1:"+alice.String(), ""))

	closed := newAsset(bond)
	closed.AccessPolicy = &oip.AccessPolicy{Readers: []string{"ocid:agent"}}
	c.submit(c.sync("issuer", oip.FullResync, closed))
	require.Empty(t, c.dryRun(ask(oip.QueryLockStatus, hers, "")).ResultData["assets"])
}

func TestCorrelationIDIsCheckedAndGivenBack(t *testing.T) {
	s := newStar(t)
	freeze := s.hub.action(oip.Freeze, allChains...)
	other := s.hub.heartbeat("issuer").Header.MessageID
	freeze.Header.Routing.CorrelationID = other
	s.finish(freeze)
	require.Equal(t, other, s.hub.ack(s.hub.receipt(freeze).Ack).ResultData["correlationId"])

	ack := func(correlationID string) *oip.Message {
		m := s.hub.message("watcher", &oip.Ack{AcknowledgedMessageID: freeze.Header.MessageID, AckType: oip.AckReceived})
		m.Header.Routing.CorrelationID = correlationID
		return m
	}
	s.hub.refuse(oip.ErrInvalidHeaderFormat, ack(other))
	s.hub.submit(ack(freeze.Header.MessageID))
}

func TestAssetIDBelongsToItsIssuer(t *testing.T) {
	s := newStar(t)
	s.east.refuse(oip.ErrNotAuthorized, s.east.sync("watcher", oip.InitialSync, newAsset("issuer/note")))
	s.east.refuse(oip.ErrNotAuthorized, s.east.sync("watcher", oip.InitialSync, newAsset("token/1/someone/gold")))
	s.finish(routed(oip.AllOrNothing, s.hub.sync("issuer", oip.InitialSync, newAsset("issuer/note"))))

	// An id with no owner in it gets one from the location map, who takes it back.
	s.east.submit(s.east.sync("watcher", oip.InitialSync, newAsset("note")))
	for _, c := range s.all() {
		c.register(oip.Changes{AssetLocations: []oip.AssetLocation{{AssetID: "note", Chains: allChains, Issuer: "issuer"}}})
	}
	s.west.refuse(oip.ErrNotAuthorized, s.west.sync("watcher", oip.InitialSync, newAsset("note")))
	s.finish(routed(oip.AllOrNothing, s.hub.sync("issuer", oip.InitialSync, newAsset("note"))))
	require.Equal(t, "issuer", s.east.asset("note").Document.Registrar)
}
