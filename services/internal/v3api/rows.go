package v3api

import (
	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/xmtppb/envelopes"
	"github.com/missive-zone/missive/pkg/xmtppb/mlsapi"
	"github.com/missive-zone/missive/services/internal/follower"
)

// opened returns a row's client envelope. A timeline holds only what parses, and
// a field that the generated decoder is stricter about must not cost the payload.
func opened(r *follower.Row) (e *envelopes.ClientEnvelope, payload []byte) {
	o, err := envelope.ParseOriginator(r.Bytes)
	if err != nil {
		return nil, nil
	}
	e = new(envelopes.ClientEnvelope)
	_ = e.UnmarshalVT(o.Payer.Client.Bytes)
	return e, o.Payer.Client.Payload
}

// groupMessage has no content if the row has none.
func groupMessage(r *follower.Row) *mlsapi.GroupMessage {
	m := &mlsapi.GroupMessage_V1{Id: r.ID, CreatedNs: uint64(r.CreatedNS), GroupId: r.Topic.ID(), IsCommit: r.IsCommit()}
	if r.Bytes != nil {
		e, payload := opened(r)
		input := e.GetGroupMessage().GetV1()
		m.Data, m.SenderHmac, m.ShouldPush = payload, input.GetSenderHmac(), input.GetShouldPush()
	}
	return &mlsapi.GroupMessage{Version: &mlsapi.GroupMessage_V1_{V1: m}}
}

func welcomeMessage(r *follower.Row) *mlsapi.WelcomeMessage {
	e, payload := opened(r)
	if p := e.GetWelcomeMessage().GetWelcomePointer(); p != nil {
		return &mlsapi.WelcomeMessage{Version: &mlsapi.WelcomeMessage_WelcomePointer_{WelcomePointer: &mlsapi.WelcomeMessage_WelcomePointer{
			Id: r.ID, CreatedNs: uint64(r.CreatedNS), InstallationKey: r.Topic.ID(), WelcomePointer: payload,
			HpkePublicKey: p.GetHpkePublicKey(), WrapperAlgorithm: p.GetWrapperAlgorithm(),
		}}}
	}
	w := e.GetWelcomeMessage().GetV1()
	return &mlsapi.WelcomeMessage{Version: &mlsapi.WelcomeMessage_V1_{V1: &mlsapi.WelcomeMessage_V1{
		Id: r.ID, CreatedNs: uint64(r.CreatedNS), InstallationKey: r.Topic.ID(), Data: payload,
		HpkePublicKey: w.GetHpkePublicKey(), WrapperAlgorithm: w.GetWrapperAlgorithm(), WelcomeMetadata: w.GetWelcomeMetadata(),
	}}}
}

func sizeOf(rows []follower.Row) (bytes int) {
	for i := range rows {
		bytes += len(rows[i].Bytes)
	}
	return bytes
}
