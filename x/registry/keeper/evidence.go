package keeper

import (
	"bytes"

	"cosmossdk.io/collections"
	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/x/internal/events"
	"github.com/missive-zone/missive/x/registry/types"
)

// evidenceGas pays for two key recoveries. Hashing is paid for by the transaction's size.
const evidenceGas = 4000

// punishEquivocation disables a node that signed both envelopes. Each sequence
// id counts once, so that old evidence cannot undo the authority's pardon.
func (k Keeper) punishEquivocation(ctx sdk.Context, msg *types.MsgSubmitEquivocation) (types.Equivocation, error) {
	ctx.GasMeter().ConsumeGas(evidenceGas, "equivocation")
	header, err := k.verifyEquivocation(ctx, msg.First, msg.Second)
	if err != nil {
		return types.Equivocation{}, err
	}
	record := types.Equivocation{NodeId: header.NodeID, SequenceId: header.SequenceID, Height: ctx.BlockHeight(), Reporter: msg.Reporter}
	key := collections.Join(record.NodeId, record.SequenceId)
	known, err := k.equivocations.Has(ctx, key)
	if err != nil {
		return record, err
	}
	if known {
		return record, types.ErrRepeatedEvidence.Wrapf("node %d, sequence id %d", record.NodeId, record.SequenceId)
	}
	if err := k.equivocations.Set(ctx, key, record); err != nil {
		return record, err
	}
	if err := k.setEnabled(ctx, record.NodeId, false); err != nil {
		return record, err
	}
	return record, events.EmitTyped(ctx, &types.EventEquivocation{Equivocation: record})
}

// verifyEquivocation reads only the outer layer: a node must not escape by
// signing a payload that does not parse.
func (k Keeper) verifyEquivocation(ctx sdk.Context, first, second []byte) (envelope.Header, error) {
	a, err := envelope.ParseHeader(first)
	if err != nil {
		return envelope.Header{}, types.ErrInvalidEvidence.Wrapf("first envelope: %v", err)
	}
	b, err := envelope.ParseHeader(second)
	if err != nil {
		return a.Header, types.ErrInvalidEvidence.Wrapf("second envelope: %v", err)
	}
	switch {
	case a.NodeID != b.NodeID || a.SequenceID != b.SequenceID:
		return a.Header, types.ErrInvalidEvidence.Wrapf("the envelopes are %d:%d and %d:%d, not one place in one log", a.NodeID, a.SequenceID, b.NodeID, b.SequenceID)
	case envelope.IsChain(a.NodeID):
		return a.Header, types.ErrInvalidEvidence.Wrapf("originator %d is the chain, not a node", a.NodeID)
	case bytes.Equal(a.Unsigned, b.Unsigned):
		return a.Header, types.ErrInvalidEvidence.Wrap("the envelopes have the same signed content")
	}
	node, err := k.Node(ctx, a.NodeID)
	if err != nil {
		return a.Header, err
	}
	if err := a.Verify(node.PublicKey); err != nil {
		return a.Header, types.ErrInvalidEvidence.Wrapf("first envelope: %v", err)
	}
	if err := b.Verify(node.PublicKey); err != nil {
		return a.Header, types.ErrInvalidEvidence.Wrapf("second envelope: %v", err)
	}
	return a.Header, nil
}
