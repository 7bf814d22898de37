package broadcast

import (
	"bytes"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/xmtppb/envelopes"
	"github.com/missive-zone/missive/pkg/xmtppb/messageapi"
)

// AbridgeHeader on a publish lets the node leave out of its answer the large
// payer envelopes that it was sent. CheckAnswers puts them back.
const AbridgeHeader = "missive-abridge"

// AbridgeBytes is the size above which that is worth doing.
const AbridgeBytes = 16 << 10

// Abridge returns an encoded originator envelope without its payer envelope, if that is the one that was sent.
func Abridge(wire, sent []byte) []byte {
	if len(sent) <= AbridgeBytes {
		return wire
	}
	o, err := envelope.ParseHeader(wire)
	if err != nil || envelope.IsChain(o.NodeID) || !bytes.Equal(o.Payer.Bytes, sent) {
		return wire
	}
	m := o.Proto()
	// No generated encoder can fail.
	m.UnsignedOriginatorEnvelope, _ = (&envelopes.UnsignedOriginatorEnvelope{
		OriginatorNodeId: o.NodeID, OriginatorSequenceId: o.SequenceID, OriginatorNs: o.TimeNS,
		BaseFeePicodollars: o.BaseFee, CongestionFeePicodollars: o.CongestionFee, ExpiryUnixtime: o.Expiry,
	}).MarshalVT()
	wire, _ = m.MarshalVT()
	return wire
}

// restore undoes Abridge. The signature then shows whether the node signed what was sent.
func restore(request *messageapi.PublishPayerEnvelopesRequest, answers []*envelopes.OriginatorEnvelope) {
	for i, sent := range request.GetPayerEnvelopes() {
		short := answers[i].GetUnsignedOriginatorEnvelope()
		if len(short) == 0 || len(short) >= len(sent.GetUnsignedClientEnvelope()) {
			continue
		}
		var unsigned envelopes.UnsignedOriginatorEnvelope
		if unsigned.UnmarshalVT(short) == nil && len(unsigned.GetPayerEnvelopeBytes()) == 0 {
			unsigned.PayerEnvelopeBytes, _ = sent.MarshalVT()
			answers[i].UnsignedOriginatorEnvelope, _ = unsigned.MarshalVT()
		}
	}
}
