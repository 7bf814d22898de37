package keeper

import (
	"slices"
	"strings"

	"cosmossdk.io/collections"
	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/pkg/oip"
	"github.com/missive-zone/missive/x/oip/types"
)

func (k Keeper) handleSync(ctx sdk.Context, m *signed, sync *oip.StateSync) (*oip.Ack, error) {
	if sync.Delta != nil && slices.Contains(sync.Delta.ChangedFields, oip.PrimaryStatePath) {
		return k.escalateSync(ctx, m, sync)
	}
	if m.Scope() != nil {
		return k.openRound(ctx, m, nil)
	}
	effect, err := k.planSync(ctx, m, sync)
	if err != nil {
		return nil, err
	}
	return processed(m.id(), oip.Object{"currentStateHash": effect.Document.StateHash}), k.applyNow(ctx, effect)
}

// planSync checks a sync against this chain's state and returns its effect.
func (k Keeper) planSync(ctx sdk.Context, m *signed, sync *oip.StateSync) (*types.Effect, error) {
	id := sync.Asset.AssetID
	if err := k.checkUnclaimed(ctx, m, id, documentHalf); err != nil {
		return nil, err
	}
	current, err := k.findAsset(ctx, id)
	if err != nil {
		return nil, err
	}
	registrar := m.node.NodeID
	switch status := sync.Asset.LockStatus; {
	case sync.SyncType != oip.InitialSync && current == nil:
		return nil, k.unknownAsset(ctx, id)
	case sync.SyncType != oip.InitialSync:
		registrar = current.document.Registrar
		if err := k.checkUpdate(ctx, m, sync, current); err != nil {
			return nil, err
		}
	case current != nil:
		return nil, oip.ErrAlreadyExists.Errorf("payload.asset.assetId", "%s already has asset %q", k.name(ctx), id)
	case status != nil && *status != oip.LockStatus{Primary: oip.Available}:
		return nil, oip.ErrInvalidStateTransition.Errorf("payload.asset.lockStatus", "a new asset must be AVAILABLE, got %s", status)
	}
	document, err := types.NewDocument(sync.Asset, registrar)
	if err != nil {
		return nil, err
	}
	effect := &types.Effect{AssetID: id, MessageID: m.id(), NodeID: m.node.NodeID, Document: &document}
	if sync.DriverAttestation != nil {
		effect.Attestation = usedAttestation(sync)
	}
	return effect, nil
}

// checkUpdate checks an incremental or full sync of an asset that exists.
func (k Keeper) checkUpdate(ctx sdk.Context, m *signed, sync *oip.StateSync, current *asset) error {
	node := m.node.NodeID
	lock, err := k.currentLock(ctx, current.AssetID)
	switch {
	case err != nil:
		return err
	case !current.maintainedBy(node):
		return oip.ErrNotAuthorized.Errorf("header.sourceNodeId", "node %q neither registered nor maintains asset %q", node, current.AssetID)
	case current.regulation.Primary == oip.Terminated:
		return oip.ErrInvalidStateTransition.Errorf("", "asset %q is TERMINATED", current.AssetID)
	case lock != nil && lock.Holder != node:
		return lockHeld(lock)
	case sync.Asset.Jurisdiction != current.Jurisdiction:
		// Changing it would take the asset out of an authority's reach.
		return oip.ErrNotAuthorized.Errorf("payload.asset.jurisdiction", "cannot change from %q", current.Jurisdiction)
	}
	return checkContinuity(sync, current)
}

func (a *asset) maintainedBy(node string) bool {
	return node == a.document.Registrar || slices.Contains(a.Maintainers, node)
}

func checkContinuity(sync *oip.StateSync, current *asset) error {
	if sync.SyncType != oip.IncrementalSync {
		return nil
	}
	if hash := current.document.StateHash; !strings.EqualFold(sync.PreviousStateHash, hash) {
		return oip.ErrStateHashMismatch.Errorf("payload.previousStateHash", "the asset's state hash is %s", hash)
	}
	return sync.Delta.Verify(current.Asset, sync.Asset)
}

// escalateSync treats a sync that changes the lock state as the regulatory
// action that it amounts to, with all of that action's checks.
func (k Keeper) escalateSync(ctx sdk.Context, m *signed, sync *oip.StateSync) (*oip.Ack, error) {
	delta := sync.Delta
	if m.Scope() != nil || len(delta.ChangedFields) > 1 {
		return nil, oip.ErrInvalidPayloadFormat.Errorf("payload.delta.changedFields",
			"a sync that changes %s must change nothing else, and have no crossChainScope", oip.PrimaryStatePath)
	}
	current, err := k.getAsset(ctx, sync.Asset.AssetID)
	if err != nil {
		return nil, err
	}
	if err := checkContinuity(sync, current); err != nil {
		return nil, err
	}
	lock, err := k.currentLock(ctx, current.AssetID)
	if err != nil {
		return nil, err
	}
	if state := current.regulation.Status(lock != nil).Primary; !oip.Equal(state, delta.OldValues[oip.PrimaryStatePath]) {
		return nil, oip.ErrStateHashMismatch.Errorf("payload.delta.oldValues."+oip.PrimaryStatePath, "the asset is %s", state)
	}
	status := sync.Asset.LockStatus
	if status == nil || !oip.Equal(status.Primary, delta.NewValues[oip.PrimaryStatePath]) {
		return nil, oip.ErrInvalidPayloadFormat.Errorf("payload.delta.newValues."+oip.PrimaryStatePath, "is not the value in payload.asset")
	}
	effect, err := k.planEscalation(ctx, m, status.Primary, "")
	if err != nil {
		return nil, err
	}
	if sync.DriverAttestation != nil {
		effect.Attestation = usedAttestation(sync)
	}
	m.AppendSlip(k.slipEntry(ctx, "routing", oip.Object{"actionType": effect.Action}, &oip.Mutations{TypeChanged: oip.TypeRegulatoryAction}))
	return processed(m.id(), oip.Object{"lockStatus": effect.Regulation.Status(false)}), k.applyNow(ctx, effect)
}

func (k Keeper) verifyAttestation(ctx sdk.Context, sync *oip.StateSync) error {
	const path = "payload.driverAttestation"
	invalid, attestation := oip.ErrInvalidDriverAttestation, sync.DriverAttestation
	driver, err := lookup[oip.Node](ctx, k, types.RegistryNodes, attestation.DriverID)
	if err != nil {
		return err
	}
	if driver == nil || driver.Driver == nil || !*driver.Driver {
		return invalid.Errorf(path+".driverId", "%q is not a registered driver", attestation.DriverID)
	}
	if attestation.Timestamp.Time().After(ctx.BlockTime().Add(oip.ClockSkew)) {
		return invalid.Errorf(path+".timestamp", "is in the future")
	}
	content, err := attestation.SigningBytes(sync.Asset)
	if err != nil {
		return err
	}
	ctx.GasMeter().ConsumeGas(gasPerSignature, "OIP driver signature")
	if !driver.Verify(content, attestation.DriverSignature) {
		return invalid.Errorf(path+".driverSignature", "is not the signature of %q for this asset state", driver.NodeID)
	}
	used, err := k.attestations.Has(ctx, attestationKey(*usedAttestation(sync)))
	if err == nil && used {
		return oip.ErrDeduplicationDetected.Errorf(path+".transactionId", "%q has been synced before", attestation.TransactionID)
	}
	return err
}

func usedAttestation(sync *oip.StateSync) *types.Attestation {
	a := sync.DriverAttestation
	return &types.Attestation{AssetID: sync.Asset.AssetID, DriverID: a.DriverID, TransactionID: a.TransactionID}
}

func attestationKey(a types.Attestation) collections.Triple[string, string, string] {
	return collections.Join3(a.AssetID, a.DriverID, a.TransactionID)
}
