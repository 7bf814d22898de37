package keeper

import (
	"cmp"

	"cosmossdk.io/collections"
	sdk "github.com/cosmos/cosmos-sdk/types"
	clienttypes "github.com/cosmos/ibc-go/v8/modules/core/02-client/types"

	"github.com/missive-zone/missive/x/queue/types"
)

// timeout settles packets that the other chain can no longer accept, and
// returns how many were not settled already. Packets are received in order, so
// the absence of the first receipt shows the absence of all the later ones.
func (k *Keeper) timeout(ctx sdk.Context, msg *types.MsgTimeout) (int, error) {
	conn, err := k.Connection(ctx, msg.ChainID)
	if err != nil {
		return 0, err
	}
	// Once a receipt has been taken it may be cleaned up, and its absence shows nothing.
	if msg.Sequences[0] < conn.OutHead {
		return 0, nil
	}
	if conn.NameUnproven {
		return 0, types.ErrNameUnproven.Wrap(conn.ChainID)
	}
	params, err := k.Params(ctx)
	if err != nil {
		return 0, err
	}
	client, err := k.activeClient(ctx, conn.ClientID)
	if err != nil {
		return 0, err
	}
	if err := client.verify(ctx, msg.ProofHeight, types.StoreKey, types.InKey(params.LocalChainID, msg.Sequences[0]), nil, msg.Proof); err != nil {
		return 0, err
	}
	// The header at a height commits to the state before its block, which is
	// therefore the first that could still receive the packet.
	at, err := client.headerTime(ctx, msg.ProofHeight)
	if err != nil {
		return 0, err
	}

	var outcomes []types.Outcome
	var settled []types.Span
	for _, sequence := range msg.Sequences {
		entry, err := k.outEntry(ctx, conn.ChainID, sequence)
		if err != nil {
			return 0, err
		}
		if !conn.TimesOut(&entry.Packet, msg.ProofHeight, uint64(at.UnixNano())) {
			return 0, types.ErrNotExpired.Wrapf("packet %d could still be received by %s at height %s", sequence, conn.ChainID, msg.ProofHeight)
		}
		outcome := newOutcome(conn.ChainID, entry.Packet, types.NewResult(types.ErrTimeout))
		fresh, err := k.markSettled(ctx, &outcome)
		if err != nil {
			return 0, err
		}
		if fresh {
			outcomes, settled = append(outcomes, outcome), append(settled, types.Span{First: sequence, End: sequence + 1})
		}
	}
	if conn.HeldFees > 0 {
		if err := cmp.Or(k.payForResults(ctx, &conn, msg.Signer, false, settled...), k.setConnection(ctx, &conn)); err != nil {
			return 0, err
		}
	}
	return len(outcomes), k.settle(ctx, &params, &conn, outcomes)
}

// cleanup deletes receipts whose packets have left the sender's queue, and returns how many.
func (k *Keeper) cleanup(ctx sdk.Context, msg *types.MsgCleanup) (int, error) {
	conn, err := k.Connection(ctx, msg.ChainID)
	if err != nil {
		return 0, err
	}
	if msg.Sequence < conn.InHead {
		return 0, nil
	}
	if msg.Sequence >= conn.InNext {
		return 0, types.ErrUnknownPacket.Wrapf("packet %d has not arrived from %s", msg.Sequence, conn.ChainID)
	}
	if err := k.verifyDequeued(ctx, &conn, msg); err != nil {
		return 0, err
	}

	sequences, head, err := k.receiptsUpTo(ctx, &conn, msg.Sequence)
	if err != nil {
		return 0, err
	}
	// First, because opening an iterator sorts every change that the store holds.
	if err := cmp.Or(k.provenAt.Clear(ctx, span(conn.ChainID, conn.InHead, head)), k.couriers.Clear(ctx, span(conn.ChainID, conn.InHead, head))); err != nil {
		return 0, err
	}
	for _, sequence := range sequences {
		if err := k.in.remove(ctx, conn.ChainID, sequence); err != nil {
			return 0, err
		}
	}
	conn.InHead, conn.InLength = head, conn.InLength-uint64(len(sequences))
	return len(sequences), k.setConnection(ctx, &conn)
}

// receiptsUpTo returns the receipts that one cleanup deletes, and the queue's head after that.
func (k *Keeper) receiptsUpTo(ctx sdk.Context, conn *types.Connection, last uint64) (sequences []uint64, head uint64, err error) {
	// Only a hard shutdown leaves a gap, and without one there is nothing to read.
	if conn.InLength == conn.InNext-conn.InHead {
		for head = conn.InHead; head <= last && len(sequences) < types.MaxCleanup; head++ {
			sequences = append(sequences, head)
		}
		return sequences, head, nil
	}
	head = conn.InNext
	err = k.in.scan(ctx, conn.ChainID, conn.InHead, noEnd, func(sequence uint64, _ []byte) bool {
		if sequence > last || len(sequences) == types.MaxCleanup {
			head = sequence
			return false
		}
		sequences = append(sequences, sequence)
		return true
	})
	return sequences, head, err
}

// verifyDequeued proves that the sender has deleted a packet.
func (k *Keeper) verifyDequeued(ctx sdk.Context, conn *types.Connection, msg *types.MsgCleanup) error {
	if conn.NameUnproven {
		return types.ErrNameUnproven.Wrap(conn.ChainID)
	}
	params, err := k.Params(ctx)
	if err != nil {
		return err
	}
	client, err := k.activeClient(ctx, conn.ClientID)
	if err != nil {
		return err
	}
	if err := k.checkSentBy(ctx, conn, client, msg); err != nil {
		return err
	}
	return client.verify(ctx, msg.ProofHeight, types.StoreKey, types.OutKey(params.LocalChainID, msg.Sequence), nil, msg.Proof)
}

// checkSentBy checks that a cleanup's proof is no older than one that showed its
// packet, or a later one, present. A packet is also absent before it is sent.
func (k *Keeper) checkSentBy(ctx sdk.Context, conn *types.Connection, client lightClient, msg *types.MsgCleanup) error {
	var provenAt clienttypes.Height
	err := k.provenAt.Walk(ctx, span(conn.ChainID, msg.Sequence, noEnd), func(_ packetKey, height clienttypes.Height) (bool, error) {
		provenAt = height
		return true, nil
	})
	// A client's revision falls only when the chain has restarted under another id.
	if err != nil || msg.ProofHeight.GTE(provenAt) || client.state.LatestHeight.RevisionNumber < provenAt.RevisionNumber {
		return err
	}
	// The first height may be of a branch that is no longer followed.
	latest, err := k.provenAt.Get(ctx, collections.Join(conn.ChainID, conn.InNext-1))
	if err == nil && msg.ProofHeight.LT(latest) {
		err = types.ErrStaleProof.Wrapf("packet %d was proven at height %s, after %s", msg.Sequence, provenAt, msg.ProofHeight)
	}
	return err
}
