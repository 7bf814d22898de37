package keeper

import (
	"cmp"
	"slices"

	"cosmossdk.io/collections"
	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/x/queue/types"
)

// receive proves a batch of packets, executes or forwards each, and writes
// their receipts. It returns how many it took: the new ones, up to the first
// that must wait for receipts.
func (k *Keeper) receive(ctx sdk.Context, msg *types.MsgReceive) (int, error) {
	conn, err := k.Connection(ctx, msg.ChainID)
	if err != nil {
		return 0, err
	}
	packets := newPackets(msg.Packets, conn.InNext)
	if len(packets) == 0 {
		return 0, nil
	}
	if first := &packets[0]; first.Sequence != conn.InNext && (!first.Restarts() || first.Sequence > counterCeiling(ctx)) {
		return 0, types.ErrSequenceGap.Wrapf("got packet %d from %s, want %d", first.Sequence, conn.ChainID, conn.InNext)
	}
	params, err := k.Params(ctx)
	if err != nil {
		return 0, err
	}

	entries, digest := make([]types.OutEntry, len(packets)), conn.InDigest
	for i := range packets {
		digest = types.PacketDigest(digest, &packets[i])
		entries[i] = types.OutEntry{Packet: packets[i], Digest: digest}
	}
	last := &entries[len(entries)-1]
	if err := k.verifyEntry(ctx, &conn, msg.ProofHeight, types.OutKey(params.LocalChainID, last.Packet.Sequence), last, msg.Proof); err != nil {
		return 0, err
	}
	if conn.OutLength() == 0 {
		_, err := k.take(ctx, &params, conn, msg, entries)
		return len(entries), err
	}

	trial, keep := ctx.CacheContext()
	verdicts, err := k.take(trial, &params, conn, msg, entries)
	if err != nil {
		return 0, err
	}
	count, err := k.firstWaiting(ctx, trial, &conn, entries, verdicts)
	switch {
	case err != nil:
		return 0, err
	case count == len(entries):
		keep()
		return count, nil
	case count > 0:
		if _, err := k.take(ctx, &params, conn, msg, entries[:count]); err != nil {
			return 0, err
		}
	}
	return count, k.wait(ctx, conn.ChainID, entries[count:])
}

// take executes or forwards proven entries, and writes their receipts.
func (k *Keeper) take(ctx sdk.Context, params *types.Params, conn types.Connection, msg *types.MsgReceive, entries []types.OutEntry) ([]verdict, error) {
	first, last := &entries[0].Packet, &entries[len(entries)-1]
	// Only a queue kept under this chain's name continues the digest of an earlier packet.
	conn.NameUnproven = conn.NameUnproven && (conn.InNext == 1 || first.Restarts())
	conn.Unanswered = false
	if conn.InLength == 0 {
		conn.InHead = first.Sequence
	}
	conn.InNext, conn.InDigest = last.Packet.Sequence+1, last.Digest
	conn.InLength += uint64(len(entries))
	courier, err := parseAddress(msg.Signer)
	if err != nil {
		return nil, err
	}
	key := collections.Join(conn.ChainID, last.Packet.Sequence)
	err = cmp.Or(k.setConnection(ctx, &conn), k.provenAt.Set(ctx, key, msg.ProofHeight),
		k.couriers.Set(ctx, key, types.Courier{First: first.Sequence, Last: last.Packet.Sequence, Address: courier}))
	if err != nil {
		return nil, err
	}

	packets := make([]types.Packet, len(entries))
	for i := range entries {
		packets[i] = entries[i].Packet
	}
	batch := k.newArrival(ctx, params, &conn, packets)
	if err := batch.execute(ctx); err != nil {
		return nil, err
	}
	if err := batch.forward(ctx); err != nil {
		return nil, err
	}
	return batch.verdicts, k.writeReceipts(ctx, conn.ChainID, entries, batch.verdicts)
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
