package envelope

import (
	"google.golang.org/protobuf/proto"

	"github.com/missive-zone/missive/pkg/xmtppb/associations"
	"github.com/missive-zone/missive/pkg/xmtppb/envelopes"
)

// PayerFromProto parses a decoded PayerEnvelope.
func PayerFromProto(m *envelopes.PayerEnvelope) (Payer, error) {
	b, err := m.MarshalVT()
	if err != nil {
		return Payer{}, malformed("%v", err)
	}
	return ParsePayer(b)
}

// OriginatorFromProto parses all three layers of a decoded OriginatorEnvelope.
func OriginatorFromProto(m *envelopes.OriginatorEnvelope) (*Originator, error) {
	b, err := m.MarshalVT()
	if err != nil {
		return nil, malformed("%v", err)
	}
	return ParseOriginator(b)
}

// HeaderFromProto parses the outer layer of a decoded OriginatorEnvelope.
func HeaderFromProto(m *envelopes.OriginatorEnvelope) (*Originator, error) {
	b, err := m.MarshalVT()
	if err != nil {
		return nil, malformed("%v", err)
	}
	return ParseHeader(b)
}

// Proto returns the envelope as a message that shares its bytes.
func (o *Originator) Proto() *envelopes.OriginatorEnvelope {
	m := &envelopes.OriginatorEnvelope{UnsignedOriginatorEnvelope: o.Unsigned}
	signature := &associations.RecoverableEcdsaSignature{Bytes: o.Signature}
	if IsChain(o.NodeID) {
		m.Proof = &envelopes.OriginatorEnvelope_BlockchainProof{
			BlockchainProof: &envelopes.BlockchainProof{TransactionHash: o.TxHash, NodeSignature: signature},
		}
	} else {
		m.Proof = &envelopes.OriginatorEnvelope_OriginatorSignature{OriginatorSignature: signature}
	}
	return m
}

// Proto returns the envelope as a message that shares its bytes.
func (p *Payer) Proto() *envelopes.PayerEnvelope {
	return &envelopes.PayerEnvelope{
		UnsignedClientEnvelope: p.Client.Bytes,
		PayerSignature:         &associations.RecoverableEcdsaSignature{Bytes: p.Signature},
		TargetOriginator:       p.Target,
		MessageRetentionDays:   p.RetentionDays,
	}
}

// Proto returns the cursor as a message that shares its entries.
func (c Cursor) Proto() *envelopes.Cursor { return &envelopes.Cursor{NodeIdToSequenceId: c} }

// CursorFromProto returns a message's entries, uncopied. It is nil when there are none.
func CursorFromProto(m *envelopes.Cursor) Cursor { return m.GetNodeIdToSequenceId() }

// EncodeClient encodes a ClientEnvelope with its unknown fields. Equal messages
// give equal bytes, which is how the chain and readers recognise a resend.
func EncodeClient(m *envelopes.ClientEnvelope) ([]byte, error) {
	b, err := proto.MarshalOptions{Deterministic: true}.Marshal(m)
	if err != nil {
		return nil, malformed("%v", err)
	}
	return b, nil
}
