package keeper

import (
	"slices"
	"strings"

	"cosmossdk.io/collections"
	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/pkg/denoms"
	"github.com/missive-zone/missive/pkg/oip"
	"github.com/missive-zone/missive/x/oip/types"
)

func (k Keeper) handleSync(ctx sdk.Context, m *signed, sync *oip.StateSync) (*oip.Ack, error) {
	if m.Regulates() {
		return k.escalateSync(ctx, m, sync)
	}
	if m.Route() != nil {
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
	if err := k.clearClaim(ctx, m, "", id, documentHalf); err != nil {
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
	case status != nil && *status != oip.LockStatus{Primary: oip.Available}:
		return nil, oip.ErrInvalidStateTransition.Errorf("payload.asset.lockStatus", "a new asset must be AVAILABLE, got %s", status)
	default:
		if err := k.checkNewID(ctx, id, registrar, current); err != nil {
			return nil, err
		}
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

// checkNewID checks that a node may register an asset. An id's owner takes it back from
// a node that came first, unless a token or an action already depends on that asset.
func (k Keeper) checkNewID(ctx sdk.Context, id, nodeID string, current *asset) error {
	const path = "payload.asset.assetId"
	if strings.HasPrefix(id, denoms.TokenPrefix) {
		return oip.ErrNotAuthorized.Errorf(path, "an id that starts with %s belongs to that token's issuer", denoms.TokenPrefix)
	}
	owner, err := k.ownerOfID(ctx, id)
	switch {
	case err != nil:
		return err
	case owner != "" && owner != nodeID:
		return oip.ErrNotAuthorized.Errorf(path, "%q belongs to node %q", id, owner)
	case current == nil:
		return nil
	}
	idle, err := k.unused(ctx, current)
	if err == nil && (!idle || owner == "" || current.document.Registrar == nodeID) {
		return oip.ErrAlreadyExists.Errorf(path, "%s already has asset %q", k.name(ctx), id)
	}
	return err
}

// ownerOfID returns the issuer in the asset's location entry, or else the node whose id comes before a slash, or "".
func (k Keeper) ownerOfID(ctx sdk.Context, id string) (string, error) {
	location, err := lookup[oip.AssetLocation](ctx, k, types.RegistryAssetLocations, id)
	if err != nil {
		return "", err
	}
	if location != nil && location.Issuer != "" {
		return location.Issuer, nil
	}
	prefix, _, found := strings.Cut(id, "/")
	if !found {
		return "", nil
	}
	node, err := lookup[oip.Node](ctx, k, types.RegistryNodes, prefix)
	if node == nil {
		return "", err
	}
	return prefix, nil
}

// unused reports whether an asset has neither a token nor an action.
func (k Keeper) unused(ctx sdk.Context, a *asset) (bool, error) {
	bound, err := k.bindings.Has(ctx, a.AssetID)
	if err != nil {
		return false, err
	}
	measures, err := k.measuresOn(ctx, a.AssetID, "")
	return !bound && len(measures) == 0, err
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
	if taking, err := k.claimant(ctx, current.AssetID, lockHalf); err != nil {
		return err
	} else if taking != nil && taking.Effect.NodeID != node {
		return heldBy(oip.ErrLockConflict, current.AssetID, taking)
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

// escalateSync checks that a sync which changes the lock state follows from the state here.
func (k Keeper) escalateSync(ctx sdk.Context, m *signed, sync *oip.StateSync) (*oip.Ack, error) {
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
	err = each(k.subjects(ctx, m), func(holder string) error {
		regulation, err := k.regulationOf(ctx, current.AssetID, holder)
		if state := regulation.Status(lock != nil && holder == "").Primary; err == nil && !oip.Equal(state, sync.Delta.OldValues[oip.PrimaryStatePath]) {
			return oip.ErrStateHashMismatch.Errorf("payload.delta.oldValues."+oip.PrimaryStatePath, "the asset is %s", state)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return k.escalate(ctx, m)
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
