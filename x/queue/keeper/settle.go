package keeper

import (
	"context"

	"cosmossdk.io/collections"
	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/x/queue/types"
)

// acknowledge proves a batch of receipts, takes their packets out of the queue
// and settles them. It returns how many were new.
func (k *Keeper) acknowledge(ctx sdk.Context, msg *types.MsgAcknowledge) (int, error) {
	conn, err := k.Connection(ctx, msg.ChainID)
	if err != nil {
		return 0, err
	}
	first, last := msg.Receipts[0].Sequence, msg.Receipts[len(msg.Receipts)-1].Sequence
	switch {
	case last < conn.OutHead:
		return 0, nil
	case first > conn.OutHead:
		return 0, types.ErrSequenceGap.Wrapf("got receipt %d from %s, want %d", first, conn.ChainID, conn.OutHead)
	case last >= conn.OutNext:
		return 0, types.ErrUnknownPacket.Wrapf("packet %d was never sent to %s", last, conn.ChainID)
	}
	receipts := msg.Receipts[conn.OutHead-first:]
	params, err := k.Params(ctx)
	if err != nil {
		return 0, err
	}

	entries := make([]types.OutEntry, len(receipts))
	for i := range receipts {
		if entries[i], err = k.outEntry(ctx, conn.ChainID, receipts[i].Sequence); err != nil {
			return 0, err
		}
		conn.AcknowledgedDigest = types.ReceiptDigest(conn.AcknowledgedDigest, &entries[i], &receipts[i])
	}
	proven := &types.InEntry{Receipt: receipts[len(receipts)-1], Digest: conn.AcknowledgedDigest}
	if err := k.verifyEntry(ctx, &conn, msg.ProofHeight, types.InKey(params.LocalChainID, last), proven, msg.Proof); err != nil {
		return 0, err
	}

	settled, err := k.dequeue(ctx, &conn, entries)
	if err != nil {
		return 0, err
	}
	outcomes := make([]types.Outcome, 0, len(receipts))
	for i, receipt := range receipts {
		switch packet := entries[i].Packet; {
		case packet.IsControl() || settled[receipt.Sequence]:
		case receipt.Result.Status == types.StatusForwarded:
			conn.AwaitingResults++
			if err := k.awaiting.Set(ctx, collections.Join(conn.ChainID, receipt.Sequence), packet); err != nil {
				return 0, err
			}
		default:
			outcomes = append(outcomes, newOutcome(conn.ChainID, packet, receipt.Result))
		}
	}
	if err := k.payForResults(ctx, &conn, msg.Signer, true, types.Span{First: conn.OutHead, End: last + 1}); err != nil {
		return 0, err
	}
	// The receipts answer this chain's packets under its present name.
	conn.OutHead, conn.NameUnproven, conn.Unanswered = last+1, false, false
	if err := k.setConnection(ctx, &conn); err != nil {
		return 0, err
	}
	return len(receipts), k.settle(ctx, &params, &conn, outcomes)
}

func (k *Keeper) outEntry(ctx context.Context, chainID string, sequence uint64) (types.OutEntry, error) {
	entry, found, err := k.out.get(ctx, chainID, sequence)
	if err == nil && !found {
		err = types.ErrUnknownPacket.Wrapf("packet %d is not in the queue for %s", sequence, chainID)
	}
	return entry, err
}

// dequeue deletes ascending entries, and says which of them were settled already. The caller stores conn.
func (k *Keeper) dequeue(ctx sdk.Context, conn *types.Connection, entries []types.OutEntry) (map[uint64]bool, error) {
	if len(entries) == 0 {
		return nil, nil
	}
	chainID := conn.ChainID
	settled, err := k.settledIn(ctx, chainID, entries[0].Packet.Sequence, entries[len(entries)-1].Packet.Sequence+1)
	if err != nil {
		return nil, err
	}
	for i := range entries {
		sequence := entries[i].Packet.Sequence
		if err := k.out.remove(ctx, chainID, sequence); err != nil {
			return nil, err
		}
		if settled[sequence] {
			if err := k.settled.Remove(ctx, collections.Join(chainID, sequence)); err != nil {
				return nil, err
			}
		}
	}
	return settled, k.countBacklogs(ctx, conn, entries, -1)
}

// settledIn returns the queued packets, from first up to but not including end, that have their result.
func (k *Keeper) settledIn(ctx context.Context, chainID string, first, end uint64) (map[uint64]bool, error) {
	settled := map[uint64]bool{}
	return settled, k.settled.Walk(ctx, span(chainID, first, end), func(key packetKey, _ types.Result) (bool, error) {
		settled[key.K2()] = true
		return false, nil
	})
}

// newOutcome blames chainID for an error that names no other chain.
func newOutcome(chainID string, packet types.Packet, result types.Result) types.Outcome {
	if result.Status == types.StatusError && result.ChainID == "" {
		result.ChainID = chainID
	}
	return types.Outcome{ID: types.PacketID{ChainID: chainID, Sequence: packet.Sequence}, Packet: packet, Result: result}
}

// markSettled records the result of a packet that stays in the queue until its
// receipt comes. It returns false if the packet has one already.
func (k *Keeper) markSettled(ctx sdk.Context, outcome *types.Outcome) (bool, error) {
	key := collections.Join(outcome.ID.ChainID, outcome.ID.Sequence)
	if settled, err := k.settled.Has(ctx, key); settled || err != nil {
		return false, err
	}
	return true, k.settled.Set(ctx, key, outcome.Result)
}

// settle acts on final results, whose packets the caller has already removed or
// marked: it passes back those of forwarded packets and calls the applications.
// conn, which the packets left by, is only read.
func (k *Keeper) settle(ctx sdk.Context, params *types.Params, conn *types.Connection, outcomes []types.Outcome) error {
	var steps types.Steps
	var back groups[types.Outcome]
	local := make([]types.Outcome, 0, len(outcomes))
	for _, outcome := range outcomes {
		steps.Add(types.StepSettled, outcome.ID, outcome.Result, types.PacketID{})
		// This undoes a renaming that succeeded, and aliases hold still until the result.
		if data, err := k.inward(conn, outcome.Packet.Type, outcome.Packet.Data); err == nil {
			outcome.Packet.Data = data
		}
		if path := outcome.Packet.Path; len(path) > 0 {
			previous := path[len(path)-1]
			back.add(previous.ChainID, outcome)
			if !previous.Vouched {
				continue
			}
		}
		local = append(local, outcome)
	}
	steps.Emit(ctx)

	for _, group := range back.list {
		if err := k.passBack(ctx, params, group.key, group.items); err != nil {
			return err
		}
	}
	for len(local) > 0 {
		packetType, n := local[0].Packet.Type, 1
		for n < min(len(local), maxRun) && local[n].Packet.Type == packetType {
			n++
		}
		if app := k.router.Application(packetType); app != nil {
			report(ctx, params.PacketGasLimit, app, local[:n:n])
		}
		local = local[n:]
	}
	return nil
}
