package keeper

import (
	"strconv"

	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/x/internal/events"
	"github.com/missive-zone/missive/x/queue/types"
)

// provePeer learns from the other chain's record of this one, or from its absence.
func (k *Keeper) provePeer(ctx sdk.Context, conn *types.Connection, msg *types.MsgProvePeer) error {
	params, err := k.Params(ctx)
	if err != nil {
		return err
	}
	key := types.ConnectionKey(params.LocalChainID)
	if len(msg.Connection.Value) == 0 {
		return k.proveUnanswered(ctx, conn, key, msg)
	}
	client, err := k.activeClient(ctx, conn.ClientID)
	if err != nil {
		return err
	}
	if err := client.verify(ctx, msg.ProofHeight, types.StoreKey, key, msg.Connection.Value, msg.Connection.Proof); err != nil {
		return err
	}
	var record types.Connection
	if record.Unmarshal(msg.Connection.Value) != nil {
		return types.ErrInvalidRequest.Wrapf("the record on %s is malformed", conn.ChainID)
	}

	conn.Unanswered = false
	if record.OutNext > conn.InNext {
		conn.HorizonPackets, conn.HorizonReceipts, conn.WaitingUntil = record.OutNext, record.InNext, 0
	}
	// An old proof lowers nothing.
	if version := max(types.Version1, record.Version); version > conn.PeerVersion {
		conn.PeerVersion, conn.PeerVersionSince, conn.PeerProvenAt = version, record.VersionSince, &msg.ProofHeight
		events.Emit(ctx, types.EventVersion, "chain_id", conn.ChainID, "version", strconv.FormatUint(uint64(conn.AgreedVersion()), 10))
	}
	return nil
}

// proveUnanswered gives traffic back to its routes after an introduction that
// the other chain has not matched. Anyone can make one, and it delivers nothing.
func (k *Keeper) proveUnanswered(ctx sdk.Context, conn *types.Connection, key []byte, msg *types.MsgProvePeer) error {
	client, err := k.recentClient(ctx, conn.ChainID, msg.ProofHeight)
	if err != nil {
		return err
	}
	if err := client.verify(ctx, msg.ProofHeight, types.StoreKey, key, nil, msg.Connection.Proof); err != nil {
		return err
	}
	// A record is never deleted, so any sign of one outweighs the proof.
	conn.Unanswered = conn.MayBeUnanswered()
	return nil
}
