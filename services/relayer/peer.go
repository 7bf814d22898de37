package relayer

import (
	"context"

	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

// peerDue returns one unit of work if the target should see the origin's record
// of it: for its version, or because packets wait for a chain that has none.
func (v *view) peerDue() queuetypes.Span {
	target := &v.targetEnd
	due := queuetypes.PeerProofDue(&v.originEnd, target)
	if v.unregistered {
		// Not before packets wait: the other half of an introduction is usually on its way.
		due = target.Version >= queuetypes.Version2 && target.State == queuetypes.StateOpen &&
			target.MayBeUnanswered() && !target.Unanswered && target.OutLength() > 0
	}
	if !due {
		return queuetypes.Span{}
	}
	return queuetypes.Span{First: 1, End: 2}
}

func (v *view) peerBatch(ctx context.Context) (*batch, error) {
	proof, err := v.prove(ctx, queuetypes.ConnectionKey(v.target.name()), !v.unregistered)
	if err != nil {
		return nil, err
	}
	msg := &queuetypes.MsgProvePeer{
		Signer: v.target.signer.Address(), ChainID: v.origin.name(),
		Connection: queuetypes.ProvenValue{Value: proof.Value, Proof: proof.Merkle}, ProofHeight: proof.Height,
	}
	return &batch{msg: msg, count: 1, end: 2, gas: gasPerPeer + uint64(msg.Size())*gasPerByte}, nil
}

// needsHorizon reports that the target would make a packet wait for a receipt that does not exist yet.
func (v *view) needsHorizon() bool {
	target := &v.targetEnd
	return target.Version >= queuetypes.Version2 && max(v.originEnd.InNext, target.OutHead) < target.OutNext
}

// withHorizon puts the origin's record ahead of a batch of packets, if the target needs it.
func (v *view) withHorizon(ctx context.Context, b *batch) error {
	if !v.needsHorizon() {
		return nil
	}
	peer, err := v.peerBatch(ctx)
	if err == nil {
		b.ahead, b.gas = peer.msg, b.gas+peer.gas
	}
	return err
}
