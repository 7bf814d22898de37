package keeper

import (
	"errors"

	"cosmossdk.io/collections"
	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/pkg/oip"
	"github.com/missive-zone/missive/x/internal/events"
	"github.com/missive-zone/missive/x/oip/types"
)

// An asset has halves that change independently: syncs write its document, and
// actions its status or that of a holder. A round claims only what it writes, so
// an issuer cannot hold off a freeze by keeping a sync or a lock open.
const (
	documentHalf = "document"
	statusHalf   = "status"
	lockHalf     = "lock"
)

// statusOf returns the half that holds the status of a holder, or of the asset if there is none.
func statusOf(holder string) string {
	if holder == "" {
		return statusHalf
	}
	return statusHalf + "/" + holder
}

// asset is a stored asset, decoded.
type asset struct {
	oip.Asset
	document   types.Document
	regulation types.Regulation
}

func (k Keeper) findAsset(ctx sdk.Context, id string) (*asset, error) {
	document, err := find(ctx, k.documents, id)
	if err != nil || document == nil {
		return nil, err
	}
	a := &asset{document: *document}
	if a.Asset, err = document.Asset(); err != nil {
		return nil, err
	}
	a.regulation, err = k.regulation(ctx, id)
	return a, err
}

// getAsset returns an asset that is there to stay: one that no rollback can remove.
func (k Keeper) getAsset(ctx sdk.Context, id string) (*asset, error) {
	part, err := k.claimant(ctx, id, documentHalf)
	if err != nil {
		return nil, err
	}
	if part != nil && part.PreviousDocument == nil {
		return nil, oip.ErrAssetBusy.Errorf("", "asset %q is still being registered by round %s", id, part.MessageID)
	}
	a, err := k.findAsset(ctx, id)
	if err == nil && a == nil {
		return nil, k.unknownAsset(ctx, id)
	}
	return a, err
}

func (k Keeper) unknownAsset(ctx sdk.Context, id string) error {
	return oip.ErrNotFound.Errorf("", "%s has no asset %.128q", k.name(ctx), id)
}

func (k Keeper) regulation(ctx sdk.Context, id string) (types.Regulation, error) {
	return k.regulationOf(ctx, id, "")
}

func (k Keeper) regulationOf(ctx sdk.Context, id, holder string) (types.Regulation, error) {
	regulation, err := find(ctx, k.regulations, types.Subject(id, holder))
	if regulation == nil {
		return types.Regulation{AssetID: id, Holder: holder, Primary: oip.Available}, err
	}
	return *regulation, nil
}

// setDocument stores an asset's document, or with nil removes the asset.
func (k Keeper) setDocument(ctx sdk.Context, id string, document *types.Document) (err error) {
	if document == nil {
		err = k.documents.Remove(ctx, id)
	} else {
		err = k.documents.Set(ctx, id, *document)
	}
	if err != nil {
		return err
	}
	return k.addSnapshot(ctx, types.Snapshot{AssetID: id, Document: document})
}

func (k Keeper) setRegulation(ctx sdk.Context, regulation types.Regulation) error {
	if err := k.storeRegulation(ctx, regulation); err != nil {
		return err
	}
	if regulation.Holder == "" {
		return k.snapshotStatus(ctx, regulation.AssetID)
	}
	return k.addSnapshot(ctx, types.Snapshot{AssetID: regulation.AssetID, Status: true, Regulation: &regulation})
}

func (k Keeper) storeRegulation(ctx sdk.Context, regulation types.Regulation) error {
	if regulation.Holder != "" {
		if err := k.holdings.Set(ctx, collections.Join(regulation.Holder, regulation.AssetID)); err != nil {
			return err
		}
	}
	return k.regulations.Set(ctx, regulation.Subject(), regulation)
}

// changeRegulations stores what an action, or its rollback, leaves, so that no action signed earlier applies to it.
func (k Keeper) changeRegulations(ctx sdk.Context, effect *types.Effect, regulations []types.Regulation) error {
	// Block time trails the clocks by which messages are signed.
	at := ctx.BlockTime()
	if effect.SignedAt != nil && effect.SignedAt.After(at) {
		at = *effect.SignedAt
	}
	return each(regulations, func(regulation types.Regulation) error {
		current, err := k.regulationOf(ctx, regulation.AssetID, regulation.Holder)
		if err != nil {
			return err
		}
		// A freeze leaves alone the settlement beside it, which may have ended since PREPARE.
		if effect.Action == oip.Freeze {
			regulation.Settling, regulation.AppealDeadline = current.Settling, current.AppealDeadline
		}
		// By joining a higher authority's action, a lower one must not void what that one has signed.
		if regulation.ChangedAt = current.ChangedAt; effect.Actor().AtLeast(current.Level) || current.Status(false) != regulation.Status(false) {
			regulation.Stamp(effect.Actor(), at)
		}
		return k.setRegulation(ctx, regulation)
	})
}

func (k Keeper) snapshotStatus(ctx sdk.Context, id string) error {
	regulation, err := k.regulation(ctx, id)
	if err != nil {
		return err
	}
	lock, err := find(ctx, k.locks, id)
	if err != nil {
		return err
	}
	if lock != nil {
		lock.Waiters = nil
	}
	return k.addSnapshot(ctx, types.Snapshot{AssetID: id, Status: true, Regulation: &regulation, Lock: lock})
}

func (k Keeper) addSnapshot(ctx sdk.Context, snapshot types.Snapshot) error {
	snapshot.Time = ctx.BlockTime()
	key := snapshotKey(snapshot)
	previous, err := versionAt(ctx, k.snapshots, key.K1(), key.K2(), key.K3()-1)
	switch {
	case err != nil:
	case previous != nil:
		err = errors.Join(k.snapshots.Set(ctx, key, snapshot), k.finished.Set(ctx, snapshotSuperseded(key)))
	case isRemoval(&snapshot): // The asset came and went in this block.
		err = k.snapshots.Remove(ctx, key)
	default:
		err = k.snapshots.Set(ctx, key, snapshot)
	}
	if err != nil {
		return err
	}
	return events.EmitTyped(ctx, &types.EventAssetChanged{AssetID: snapshot.AssetID})
}

// isRemoval reports whether a snapshot marks the rollback of an asset's registration.
func isRemoval(snapshot *types.Snapshot) bool { return !snapshot.Status && snapshot.Document == nil }

func snapshotKey(snapshot types.Snapshot) versionKey {
	half := documentHalf
	if snapshot.Status {
		half = statusHalf
	}
	if snapshot.Regulation != nil {
		half = statusOf(snapshot.Regulation.Holder)
	}
	return collections.Join3(snapshot.AssetID, half, snapshot.Time.UnixMicro())
}

// commit makes an effect visible. It moves no balance, so it can be undone.
func (k Keeper) commit(ctx sdk.Context, effect *types.Effect) error {
	if effect.Document != nil {
		if err := k.setDocument(ctx, effect.AssetID, effect.Document); err != nil {
			return err
		}
	}
	return k.changeRegulations(ctx, effect, effect.Regulations())
}

// finalize does the part of a committed effect that cannot be undone. Its work
// is small and nothing in it can be refused.
func (k Keeper) finalize(ctx sdk.Context, effect *types.Effect) error {
	if a := effect.Attestation; a != nil {
		if err := k.attestations.Set(ctx, attestationKey(*a), *a); err != nil {
			return err
		}
	}
	if effect.Lock != nil {
		return k.applyLock(ctx, effect)
	}
	if effect.Action == "" {
		return nil
	}
	if err := k.addHistory(ctx, effect); err != nil {
		return err
	}
	if err := k.displaceLock(ctx, effect); err != nil {
		return err
	}
	return each(effect.Regulations(), func(regulation types.Regulation) error {
		if !regulation.Settling {
			return nil
		}
		return k.startSweep(ctx, types.Sweep{AssetID: regulation.AssetID, Holder: regulation.Holder, Action: effect.Action, Level: effect.Actor()})
	})
}

// applyNow carries out an effect that concerns this chain alone.
func (k Keeper) applyNow(ctx sdk.Context, effect *types.Effect) error {
	if err := k.commit(ctx, effect); err != nil {
		return err
	}
	return k.finalize(ctx, effect)
}

func (k Keeper) addHistory(ctx sdk.Context, effect *types.Effect) error {
	last, err := firstValues(ctx, k.history, newestActions(effect.AssetID), 1)
	if err != nil {
		return err
	}
	entry := types.HistoryEntry{
		AssetID: effect.AssetID, Sequence: 1, Time: ctx.BlockTime(), Height: ctx.BlockHeight(),
		MessageID: effect.MessageID, Action: effect.Action, NodeID: effect.NodeID, Reason: effect.Reason,
		AuthorityID: effect.Regulations()[0].AuthorityID, Primary: effect.Regulations()[0].Primary,
	}
	for _, regulation := range effect.Holders {
		entry.Holders = append(entry.Holders, regulation.Holder)
	}
	if len(last) > 0 {
		entry.Sequence = last[0].Sequence + 1
		if err := k.finished.Set(ctx, actionSuperseded(&entry)); err != nil {
			return err
		}
	}
	return k.history.Set(ctx, collections.Join(entry.AssetID, entry.Sequence), entry)
}

func newestActions(assetID string) *collections.PairRange[string, uint64] {
	return collections.NewPrefixedPairRange[string, uint64](assetID).Descending()
}
