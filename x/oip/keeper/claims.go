package keeper

import (
	"bytes"
	"encoding/binary"

	"cosmossdk.io/collections"
	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/pkg/oip"
	"github.com/missive-zone/missive/x/oip/types"
)

// claimKeys returns the halves of its asset that an effect writes.
func claimKeys(effect *types.Effect) (keys []pair) {
	switch {
	case effect.Document != nil:
		return []pair{collections.Join(effect.AssetID, documentHalf)}
	case effect.Lock != nil:
		return []pair{collections.Join(effect.AssetID, lockHalf)}
	}
	for _, regulation := range effect.Regulations() {
		keys = append(keys, collections.Join(effect.AssetID, statusOf(regulation.Holder)))
	}
	return keys
}

// claimant returns the open participation that holds one half of an asset, or nil.
func (k Keeper) claimant(ctx sdk.Context, assetID, half string) (*types.Participation, error) {
	key, err := find(ctx, k.claims, collections.Join(assetID, half))
	if err != nil || key == nil {
		return nil, err
	}
	return find(ctx, k.participations, *key)
}

// clearClaim refuses a message while a round holds the half that it would write.
//
// A higher authority's message rolls that round back here instead, if it is only
// prepared, and its FREEZE does so even after COMMIT. Otherwise only the higher or older
// message is told that it may retry, so two rounds that each hold a chain never wait for each other.
func (k Keeper) clearClaim(ctx sdk.Context, m *signed, level oip.AuthorityLevel, assetID, half string) error {
	holder, err := k.claimant(ctx, assetID, half)
	if err != nil || holder == nil {
		return err
	}
	theirs := holder.Effect.Actor()
	higher := !theirs.AtLeast(level)
	switch {
	case higher && (holder.Phase == oip.PhasePrepare || m.freezes()):
		// Its coordinator may ask at any later time, and must be told.
		holder.Resolved = true
		return k.closePart(ctx, holder, false)
	case m == nil, higher, level.AtLeast(theirs) && bytes.Compare(m.rank(), holder.Rank) < 0:
		return heldBy(oip.ErrAssetBusy, assetID, holder)
	}
	return heldBy(oip.ErrLockConflict, assetID, holder)
}

// checkNoRound refuses a change while a round holds any half of the asset.
func (k Keeper) checkNoRound(ctx sdk.Context, assetID string) error {
	claims, err := firstValues(ctx, k.claims, within(assetID), 1)
	if err != nil || len(claims) == 0 {
		return err
	}
	return heldBy(oip.ErrAssetBusy, assetID, &types.Participation{MessageID: claims[0].K1(), Coordinator: claims[0].K2()})
}

func heldBy(code oip.Code, assetID string, holder *types.Participation) error {
	return code.Errorf("", "asset %q is held by round %s, which %s coordinates", assetID, holder.MessageID, holder.Coordinator)
}

// rank orders messages by age. The digest breaks ties, since a messageId is opaque.
func (m *signed) rank() []byte {
	return append(binary.BigEndian.AppendUint64(nil, uint64(m.Header.Timestamp.Time().UnixMicro())), m.digest...)
}
