package oip_test

import (
	"crypto/sha256"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/pkg/oip"
	"github.com/missive-zone/missive/x/oip/types"
)

func priced(price int) oip.Asset {
	asset := newAsset(bond)
	asset.Metadata["price"] = price
	return asset
}

func (c chain) reprice(nodeID string, from, to int) *oip.Message {
	const field = "metadata.price"
	return c.message(nodeID, &oip.StateSync{
		SyncType: oip.IncrementalSync, Asset: priced(to), PreviousStateHash: must(priced(from).StateHash()),
		Delta: &oip.StateDelta{ChangedFields: []string{field}, OldValues: oip.Object{field: from}, NewValues: oip.Object{field: to}},
	})
}

func TestStateSyncKeepsHashContinuity(t *testing.T) {
	c := newChain(t)
	ack := c.submit(c.sync("issuer", oip.InitialSync, newAsset("new")))
	require.Equal(t, c.asset("new").Document.StateHash, ack.ResultData["currentStateHash"])
	c.refuse(oip.ErrAlreadyExists, c.sync("issuer", oip.InitialSync, newAsset("new")))
	c.refuse(oip.ErrNotFound, c.sync("issuer", oip.FullResync, newAsset("missing")))
	born := newAsset("born-seized")
	born.LockStatus = &oip.LockStatus{Primary: oip.Seized}
	c.refuse(oip.ErrInvalidStateTransition, c.sync("issuer", oip.InitialSync, born))

	c.submit(c.reprice("issuer", 100, 101))
	c.refuse(oip.ErrStateHashMismatch, c.reprice("issuer", 100, 102))
	c.submit(c.reprice("agent", 101, 102))
	c.refuse(oip.ErrNotAuthorized, c.reprice("watcher", 102, 103))
	hidden := c.reprice("issuer", 102, 103)
	hidden.Payload.(*oip.StateSync).Asset.AssetClass = "EQUITY"
	c.refuse(oip.ErrInvalidPayloadFormat, hidden)

	c.submit(c.sync("issuer", oip.FullResync, priced(7)))
	require.Equal(t, must(priced(7).StateHash()), c.asset(bond).Document.StateHash)
}

func TestSyncCannotEscapeAnAuthority(t *testing.T) {
	c := newChain(t)
	c.submit(c.action(oip.Freeze))
	thawed := priced(1)
	thawed.LockStatus = &oip.LockStatus{Primary: oip.Available}
	c.submit(c.sync("issuer", oip.FullResync, thawed))
	require.Equal(t, oip.Restricted, c.asset(bond).State)
	thawed.Jurisdiction = "offshore"
	c.refuse(oip.ErrNotAuthorized, c.sync("issuer", oip.FullResync, thawed))
}

func TestSyncOfTheLockStateEscalatesToAnAction(t *testing.T) {
	c := newChain(t)
	move := func(nodeID string, from, to oip.LockState) *oip.Message {
		asset, field := newAsset(bond), oip.PrimaryStatePath
		asset.LockStatus = &oip.LockStatus{Primary: to}
		return c.message(nodeID, &oip.StateSync{
			SyncType: oip.IncrementalSync, Asset: asset, PreviousStateHash: must(asset.StateHash()),
			Delta: &oip.StateDelta{ChangedFields: []string{field}, OldValues: oip.Object{field: from}, NewValues: oip.Object{field: to}},
		})
	}
	c.refuse(oip.ErrNotAuthorized, move("issuer", oip.Available, oip.Restricted))
	c.refuse(oip.ErrFreezeRequiredBeforeSeize, move("regulator", oip.Available, oip.Seized))
	c.refuse(oip.ErrStateHashMismatch, move("regulator", oip.Reserved, oip.Restricted))
	m := move("regulator", oip.Available, oip.Restricted)
	c.submit(m)
	require.ErrorIs(t, c.send(alice, bob, 1), errStopped)
	_, slip := stages(t, c.receipt(m).RoutingSlip)
	require.Equal(t, oip.TypeRegulatoryAction, slip[1].Mutations.TypeChanged)
	c.refuse(oip.ErrInvalidStateTransition, move("regulator", oip.Restricted, oip.Available))
}

func TestDriverAttestation(t *testing.T) {
	c := newChain(t)
	attested := func(driver, transaction string, price int) *oip.Message {
		m := c.sync("issuer", oip.FullResync, priced(price))
		m.Header.SourceChainID = "canton:main"
		sync := m.Payload.(*oip.StateSync)
		sync.DriverAttestation = &oip.DriverAttestation{
			DriverID: driver, DriverVersion: "1.0", Timestamp: m.Header.Timestamp, TransactionID: transaction, LedgerOffset: "9",
		}
		return must(m, keys[driver].Attest(sync))
	}
	c.submit(attested("canton", "tx-1", 1))
	c.refuse(oip.ErrDeduplicationDetected, attested("canton", "tx-1", 2))
	c.refuse(oip.ErrInvalidDriverAttestation, attested("agent", "tx-2", 2))
	m := attested("canton", "tx-2", 2)
	m.Payload.(*oip.StateSync).Asset = priced(3)
	c.refuse(oip.ErrInvalidDriverAttestation, m)
	m = attested("canton", "tx-2", 2)
	m.Payload.(*oip.StateSync).DriverAttestation = nil
	c.refuse(oip.ErrInvalidDriverAttestation, m)
	require.NoError(t, c.ExportImport())
}

func TestMerkleProofMustCoverTheSyncedState(t *testing.T) {
	c := newChain(t)
	leaf, sibling := must(priced(5).StateHash()), make([]byte, sha256.Size)
	root := sha256.Sum256(slices.Concat([]byte{1}, oip.DecodeHex(leaf), sibling))
	proven := func(price int, side oip.Direction) *oip.Message {
		m := c.sync("issuer", oip.FullResync, priced(price))
		m.Proof = &oip.Proof{ProofType: oip.ProofFull, MerkleProof: &oip.MerkleProof{
			Root: oip.EncodeHex(root[:]), Leaf: leaf, Path: []string{oip.EncodeHex(sibling)}, PathDirections: []oip.Direction{side},
		}}
		return m
	}
	c.refuse(oip.ErrInvalidProof, proven(5, oip.Left))
	c.refuse(oip.ErrInvalidProof, proven(6, oip.Right))
	c.submit(proven(5, oip.Right))
}

func (c chain) acquire(nodeID string, seconds int64, policy oip.ConflictPolicy) *oip.Message {
	return c.message(nodeID, &oip.LockManagement{Operation: oip.LockAcquire, TargetAssetID: bond, DurationSeconds: seconds, ConflictPolicy: policy})
}

func (c chain) withLock(nodeID string, acquire *oip.Message, p oip.LockManagement) *oip.Message {
	p.TargetAssetID, p.LockToken = bond, acquire.Header.MessageID
	return c.message(nodeID, &p)
}

var release = oip.LockManagement{Operation: oip.LockRelease}

func TestLockIsAcquiredExtendedReleasedAndExpires(t *testing.T) {
	c := newChain(t)
	c.refuse(oip.ErrNotAuthorized, c.acquire("watcher", 60, ""))
	c.refuse(oip.ErrLimitExceeded, c.acquire("agent", 24*3600+1, ""))
	lock := c.acquire("agent", 60, "")
	require.Equal(t, lock.Header.MessageID, c.submit(lock).ResultData["lockToken"])
	require.Equal(t, oip.Reserved, c.asset(bond).State)
	c.refuse(oip.ErrLockConflict, c.acquire("issuer", 60, oip.ConflictFail))
	c.refuse(oip.ErrLockConflict, c.reprice("issuer", 100, 101))
	c.submit(c.reprice("agent", 100, 101))
	require.NoError(t, c.send(alice, bob, 1), "a lock stops syncs, not tokens")

	c.refuse(oip.ErrInvalidLockToken, c.withLock("issuer", lock, release))
	c.refuse(oip.ErrInvalidLockToken, c.withLock("agent", c.acquire("agent", 1, ""), release))
	c.refuse(oip.ErrLimitExceeded, c.withLock("agent", lock, oip.LockManagement{Operation: oip.LockExtend, DurationSeconds: 24 * 3600}))
	c.submit(c.withLock("agent", lock, oip.LockManagement{Operation: oip.LockExtend, DurationSeconds: 60}))
	c.pass(100 * time.Second)
	require.Len(t, must(c.query().Locks(t.Context(), &types.QueryLocksRequest{})).Locks, 1)
	c.pass(20 * time.Second)
	require.Empty(t, c.state().Locks)
	c.refuse(oip.ErrInvalidLockToken, c.withLock("agent", lock, release))

	lock = c.acquire("issuer", 60, "")
	c.submit(lock)
	c.submit(c.withLock("issuer", lock, release))
	require.Equal(t, oip.Available, c.asset(bond).State)
}

func TestWaitersAreServedInOrderWithinTheirTTL(t *testing.T) {
	c := newChain(t)
	held := c.acquire("issuer", 600, "")
	c.submit(held)
	impatient := c.acquire("agent", 10, oip.ConflictWait)
	first, second := aged(0, 900, c.acquire("agent", 10, oip.ConflictWait)), aged(0, 900, c.acquire("issuer", 10, oip.ConflictWait))
	for _, m := range []*oip.Message{impatient, first, second} {
		require.Equal(t, oip.AckReceived, c.submit(m).AckType)
	}
	require.NoError(t, c.ExportImport())
	c.pass(time.Minute)
	c.submit(c.withLock("issuer", held, release))
	require.Equal(t, "MESSAGE_TTL_EXPIRED", c.ack(c.receipt(impatient).Ack).ResultCode)
	require.Equal(t, oip.AckProcessed, c.ack(c.receipt(first).Ack).AckType)
	require.Equal(t, first.Header.MessageID, c.asset(bond).Lock.Token)
	c.pass(10 * time.Second)
	require.Equal(t, second.Header.MessageID, c.asset(bond).Lock.Token)

	for range types.MaxWaiters {
		c.submit(c.acquire("agent", 10, oip.ConflictWait))
	}
	c.refuse(oip.ErrLimitExceeded, c.acquire("agent", 10, oip.ConflictWait))
}

func TestPreemptNeedsACriticalAuthority(t *testing.T) {
	c := newChain(t)
	held := c.acquire("issuer", 600, "")
	c.submit(held)
	c.refuse(oip.ErrCriticalNotAuthorized, c.acquire("regulator", 60, oip.ConflictPreempt))
	c.refuse(oip.ErrCriticalNotAuthorized, critical(c.acquire("agent", 60, oip.ConflictPreempt)))
	c.refuse(oip.ErrCriticalNotAuthorized, critical(c.acquire("county", 60, oip.ConflictPreempt)))
	c.submit(critical(c.acquire("regulator", 60, oip.ConflictPreempt)))
	require.Equal(t, "regulator", c.asset(bond).Lock.Holder)
	require.Equal(t, oip.AckFailed, c.ack(c.receipt(held).Ack).AckType)
	c.refuse(oip.ErrInvalidLockToken, c.withLock("issuer", held, release))
}

func TestLockEscalation(t *testing.T) {
	c := newChain(t)
	to := func(state oip.LockState) oip.LockManagement {
		return oip.LockManagement{Operation: oip.LockEscalate, NewPrimaryState: state, EscalationReason: "order 5"}
	}
	lock := c.acquire("issuer", 600, "")
	c.submit(lock)
	c.refuse(oip.ErrNotAuthorized, c.withLock("issuer", lock, to(oip.Restricted)))
	c.submit(c.withLock("issuer", lock, release))

	lock = c.acquire("regulator", 600, "")
	c.submit(lock)
	c.refuse(oip.ErrFreezeRequiredBeforeSeize, c.withLock("regulator", lock, to(oip.Seized)))
	c.submit(c.withLock("regulator", lock, to(oip.Restricted)))
	c.submit(c.withLock("regulator", lock, to(oip.Seized)))
	require.Equal(t, [4]int64{0, 0, 2 * funds, 0}, c.balances())
	c.refuse(oip.ErrInvalidStateTransition, c.withLock("regulator", lock, to(oip.Available)))
	c.submit(c.withLock("regulator", lock, release))
	require.Equal(t, oip.Seized, c.asset(bond).State, "releasing the lock does not undo the actions")
	require.Equal(t, "order 5", c.history(bond)[1].Reason)
}

func TestQueriesOfEveryKindNowAndInThePast(t *testing.T) {
	c := newChain(t)
	ask := func(kind oip.QueryType, at time.Time, fields ...string) *oip.Message {
		query := &oip.Query{QueryType: kind, TargetIdentifier: bond, RequestedFields: fields}
		if !at.IsZero() {
			query.AsOfTimestamp = oip.NewTimestamp(at)
		}
		return c.message("watcher", query)
	}
	answers := func(want string, m *oip.Message) { t.Helper(); requireJSON(t, want, c.submit(m).ResultData) }
	var now time.Time
	atStart := c.Time()
	c.refuse(oip.ErrNotFound, ask(oip.QueryContractStatus, now))
	asset := priced(90)
	asset.Contract = &oip.Contract{ContractID: "terms", Status: oip.ContractActive}
	c.submit(c.sync("issuer", oip.FullResync, asset))
	c.submit(c.acquire("agent", 600, ""))
	whileLocked := c.Time()
	c.submit(c.action(oip.Freeze))
	whileFrozen := c.Time()
	c.submit(c.action(oip.Seize))
	require.NoError(t, c.ExportImport())

	whole := c.submit(ask(oip.QueryAssetState, now)).ResultData
	require.Equal(t, must(asset.StateHash()), whole["currentStateHash"])
	require.Equal(t, "BOND", whole["assetClass"])
	answers(`{"lockStatus":{"primary":"SEIZED"},"metadata":{"price":90}}`, ask(oip.QueryAssetState, now, "lockStatus", "metadata.price", "none"))
	answers(`{"lockStatus":{"primary":"AVAILABLE"},"metadata":{"price":100}}`, ask(oip.QueryAssetState, atStart, "lockStatus", "metadata"))
	answers(`{"lockStatus":{"primary":"RESERVED"},"lock":{"holder":"agent"}}`, ask(oip.QueryLockStatus, whileLocked, "lockStatus", "lock.holder"))
	answers(`{"assetId":"bond-1","lockStatus":{"primary":"RESTRICTED","secondary":"FROZEN"}}`, ask(oip.QueryLockStatus, whileFrozen))
	answers(`{"contract":{"status":"ACTIVE"}}`, ask(oip.QueryContractStatus, whileFrozen, "contract.status"))
	answers(`{"contract":{"status":"DISPUTED"}}`, ask(oip.QueryContractStatus, now, "contract.status"))
	require.Len(t, c.submit(ask(oip.QueryRegulatoryHistory, now)).ResultData["history"], 2)
	require.Len(t, c.submit(ask(oip.QueryRegulatoryHistory, whileFrozen)).ResultData["history"], 1)
	c.refuse(oip.ErrNotFound, ask(oip.QueryAssetState, atStart.Add(-time.Hour)))
	c.refuse(oip.ErrTimestampInFuture, ask(oip.QueryAssetState, c.Time().Add(time.Hour)))
}

func TestQueryFollowsTheAccessPolicy(t *testing.T) {
	c := newChain(t)
	asset := newAsset(bond)
	asset.AccessPolicy = &oip.AccessPolicy{Readers: []string{"ocid:agent"}, PublicFields: []string{"lockStatus"}}
	c.submit(c.sync("issuer", oip.FullResync, asset))
	ask := func(nodeID, ocid string, fields ...string) *oip.Message {
		return c.message(nodeID, &oip.Query{
			QueryType: oip.QueryAssetState, TargetIdentifier: bond, RequestedFields: fields,
			PermissionContext: &oip.PermissionContext{RequestorOCID: ocid},
		})
	}
	require.Contains(t, c.dryRun(ask("agent", "ocid:agent")).ResultData, "metadata")
	requireJSON(t, `{"lockStatus":{"primary":"AVAILABLE"}}`, c.dryRun(ask("watcher", "ocid:watcher")).ResultData)
	c.refuse(oip.ErrNotAuthorized, ask("watcher", "ocid:watcher", "lockStatus.primary", "metadata.price"))
	c.refuse(oip.ErrNotAuthorized, ask("watcher", "ocid:agent"))
}
