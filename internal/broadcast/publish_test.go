package broadcast

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/xmtppb/envelopes"
	"github.com/missive-zone/missive/testutil/payloads"
)

func TestCheckAnswers(t *testing.T) {
	node, payer, group := payloads.Key("node"), payloads.Key("payer"), payloads.Group("team")
	sent := payloads.Must(envelope.ParseClient(payloads.Message(group, []byte("yes"), nil)))
	request := payloads.Must(Pay(payer, 100, envelope.DefaultRetentionDays, []*envelope.Client{&sent}))
	header := func(originator uint32, at time.Duration) envelope.Header {
		return envelope.Header{NodeID: originator, SequenceID: 5, TimeNS: time.Now().Add(at).UnixNano()}
	}
	wrapping := func(paid []byte) *envelope.Originator {
		return payloads.Must(envelope.ParseOriginator(payloads.Must(envelope.Originate(node, header(100, 0), paid))))
	}
	check := func(answer *envelope.Originator, held uint64) error {
		_, err := CheckAnswers(request, []*envelopes.OriginatorEnvelope{answer.Proto()}, payloads.PublicKey(node), held)
		return err
	}
	require.NoError(t, check(payloads.Originated(node, header(100, 0), sent.Bytes), 4))
	require.NoError(t, check(payloads.Originated(node, header(100, -time.Hour), sent.Bytes), 5), "the first result of a resend")

	for name, answer := range map[string]*envelope.Originator{
		"another key":        payloads.Originated(payer, header(100, 0), sent.Bytes),
		"another originator": payloads.Originated(node, header(200, 0), sent.Bytes),
		"another payload":    payloads.Originated(node, header(100, 0), payloads.Message(group, []byte("no"), nil)),
		"another payer":      wrapping(payloads.Paid(node, 100, sent.Bytes)),
		"a longer retention": wrapping(payloads.Must(envelope.SignPayer(payer, sent.Bytes, 100, envelope.RetainForever))),
		"the chain's log":    payloads.Originated(node, header(0, 0), sent.Bytes),
		"stamped early":      payloads.Originated(node, header(100, -time.Hour), sent.Bytes),
		"stamped late":       payloads.Originated(node, header(100, time.Hour), sent.Bytes),
	} {
		require.ErrorIs(t, check(answer, 4), ErrBadAnswer, name)
	}
	_, err := CheckAnswers(request, nil, payloads.PublicKey(node), 0)
	require.ErrorIs(t, err, ErrBadAnswer)
}
