package keeper

import (
	"bytes"
	"crypto/sha256"
	"slices"

	"cosmossdk.io/collections"
	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/x/queue/types"
)

// passBack sends results to the chain that their packets came from, whatever the routes now say.
func (k *Keeper) passBack(ctx sdk.Context, params *types.Params, chainID string, outcomes []types.Outcome) error {
	return k.updateConnection(ctx, chainID, func(conn *types.Connection) error {
		conn.OwedResults -= uint64(len(outcomes))
		for chunk := range slices.Chunk(outcomes, types.MaxResultsPerPacket) {
			var data types.ResultData
			for _, outcome := range chunk {
				// The packet is put back as it arrived.
				packet, last := outcome.Packet, len(outcome.Packet.Path)-1
				packet.Sequence, packet.Path = packet.Path[last].Sequence, packet.Path[:last]
				var answers []byte
				if written, err := k.outward(conn, packet.Type, packet.Data); err == nil {
					packet.Data = written
					answers = fingerprint(packet)
				}
				data.Receipts = append(data.Receipts, types.Receipt{Sequence: packet.Sequence, Result: outcome.Result})
				data.Fingerprints = append(data.Fingerprints, answers)
			}
			if err := k.enqueueControl(ctx, params, conn, types.TypeResult, &data); err != nil {
				return err
			}
		}
		return nil
	})
}

func fingerprint(packet types.Packet) []byte {
	encoded, _ := packet.Marshal() // No field of a packet can fail to encode.
	sum := sha256.Sum256(encoded)
	return sum[:16]
}

// takeResults settles packets that chainID forwarded. A result may overtake its
// packet's "forwarded" receipt. One for a packet that is settled is ignored.
func (k *Keeper) takeResults(ctx sdk.Context, params *types.Params, chainID string, data types.ResultData) error {
	conn, err := k.Connection(ctx, chainID)
	if err != nil {
		return err
	}
	var outcomes []types.Outcome
	for i, receipt := range data.Receipts {
		if receipt.Result.Validate() != nil || receipt.Result.Status == types.StatusForwarded {
			continue
		}
		var answers []byte
		if i < len(data.Fingerprints) {
			answers = data.Fingerprints[i]
		}
		outcome, fresh, err := k.takeResult(ctx, &conn, receipt, answers)
		if err != nil {
			return err
		}
		if fresh {
			outcomes = append(outcomes, outcome)
		}
	}
	if err := k.setConnection(ctx, &conn); err != nil {
		return err
	}
	return k.settle(ctx, params, &conn, outcomes)
}

func (k *Keeper) takeResult(ctx sdk.Context, conn *types.Connection, receipt types.Receipt, answers []byte) (types.Outcome, bool, error) {
	key := collections.Join(conn.ChainID, receipt.Sequence)
	packet, awaited, err := find(k.awaiting.Get(ctx, key))
	if err != nil {
		return types.Outcome{}, false, err
	}
	if awaited {
		conn.AwaitingResults--
		return newOutcome(conn.ChainID, packet, receipt.Result), true, k.awaiting.Remove(ctx, key)
	}
	entry, queued, err := k.out.get(ctx, conn.ChainID, receipt.Sequence)
	if !queued || entry.Packet.IsControl() {
		return types.Outcome{}, false, err
	}
	// No receipt has shown yet that the hub took this packet, and not another branch's of the same number.
	if len(answers) > 0 && !bytes.Equal(answers, fingerprint(entry.Packet)) {
		return types.Outcome{}, false, nil
	}
	outcome := newOutcome(conn.ChainID, entry.Packet, receipt.Result)
	fresh, err := k.markSettled(ctx, &outcome)
	return outcome, fresh, err
}
