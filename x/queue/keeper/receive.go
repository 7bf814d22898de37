package keeper

import (
	"slices"

	"cosmossdk.io/collections"
	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/x/queue/types"
)

// receive proves a batch of packets, executes or forwards each, and writes
// their receipts. It returns how many were new.
func (k *Keeper) receive(ctx sdk.Context, msg *types.MsgReceive) (int, error) {
	conn, err := k.Connection(ctx, msg.ChainID)
	if err != nil {
		return 0, err
	}
	packets := newPackets(msg.Packets, conn.InNext)
	if len(packets) == 0 {
		return 0, nil
	}
	if first := &packets[0]; first.Sequence != conn.InNext && !first.Restarts() {
		return 0, types.ErrSequenceGap.Wrapf("got packet %d from %s, want %d", first.Sequence, conn.ChainID, conn.InNext)
	}
	params, err := k.Params(ctx)
	if err != nil {
		return 0, err
	}

	entries := make([]types.OutEntry, len(packets))
	for i := range packets {
		conn.InDigest = types.PacketDigest(conn.InDigest, &packets[i])
		entries[i] = types.OutEntry{Packet: packets[i], Digest: conn.InDigest}
	}
	last := &entries[len(entries)-1]
	if err := k.verifyEntry(ctx, &conn, msg.ProofHeight, types.OutKey(params.LocalChainID, last.Packet.Sequence), last, msg.Proof); err != nil {
		return 0, err
	}

	if conn.InLength == 0 {
		conn.InHead = packets[0].Sequence
	}
	conn.InNext = last.Packet.Sequence + 1
	conn.InLength += uint64(len(packets))
	if err := k.setConnection(ctx, &conn); err != nil {
		return 0, err
	}
	if err := k.provenAt.Set(ctx, collections.Join(conn.ChainID, last.Packet.Sequence), msg.ProofHeight); err != nil {
		return 0, err
	}

	batch := k.newArrival(ctx, &params, &conn, packets)
	if err := batch.execute(ctx); err != nil {
		return 0, err
	}
	if err := batch.forward(ctx); err != nil {
		return 0, err
	}
	return len(packets), k.writeReceipts(ctx, conn.ChainID, entries, batch.verdicts)
}

// newPackets drops the packets already received, and those before a restart:
// the digest that is proven does not cover them.
func newPackets(packets []types.Packet, next uint64) []types.Packet {
	for i := range slices.Backward(packets) {
		if packets[i].Sequence < next {
			return packets[i+1:]
		}
		if packets[i].Restarts() {
			return packets[i:]
		}
	}
	return packets
}

func (k *Keeper) writeReceipts(ctx sdk.Context, chainID string, entries []types.OutEntry, verdicts []verdict) error {
	return k.updateConnection(ctx, chainID, func(conn *types.Connection) error {
		var steps types.Steps
		for i, v := range verdicts {
			receipt := types.Receipt{Sequence: entries[i].Packet.Sequence, Result: types.NewResult(v.refusal)}
			var next types.PacketID
			if v.forwards() {
				receipt.Result.Status, next = types.StatusForwarded, v.next
				conn.OwedResults++
			}
			conn.ReceiptDigest = types.ReceiptDigest(conn.ReceiptDigest, &entries[i], &receipt)
			if err := k.in.set(ctx, chainID, receipt.Sequence, &types.InEntry{Receipt: receipt, Digest: conn.ReceiptDigest}); err != nil {
				return err
			}
			steps.Add(types.StepReceived, types.PacketID{ChainID: chainID, Sequence: receipt.Sequence}, receipt.Result, next)
		}
		steps.Emit(ctx)
		return nil
	})
}
