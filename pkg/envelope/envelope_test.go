package envelope_test

import (
	"encoding/hex"
	"math/big"
	"slices"
	"testing"
	"time"

	"github.com/ethereum/go-ethereum/crypto"
	"github.com/stretchr/testify/require"
	"google.golang.org/protobuf/proto"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/identity/identitytest"
	"github.com/missive-zone/missive/pkg/mls"
	"github.com/missive-zone/missive/pkg/topic"
	"github.com/missive-zone/missive/pkg/xmtppb/envelopes"
	"github.com/missive-zone/missive/pkg/xmtppb/mlsapi"
	"github.com/missive-zone/missive/testutil/payloads"
)

var (
	now         = time.Unix(1_900_000_000, 0)
	group       = payloads.Group("team")
	phone       = payloads.Installation("phone")
	node, payer = payloads.Key("node"), payloads.Key("payer")
	message     = payloads.Message(group, []byte("hello"), envelope.Cursor{0: 7, 200: 3})
	header      = envelope.Header{NodeID: 100, SequenceID: 42, TimeNS: now.UnixNano(), BaseFee: 5, CongestionFee: 6, Expiry: 7}
)

func clients() map[envelope.Kind][]byte {
	_, update := identitytest.Register("alice")
	return map[envelope.Kind][]byte{
		envelope.KindApplication:    message,
		envelope.KindProposal:       payloads.Proposal(group, []byte("remove"), nil),
		envelope.KindCommit:         payloads.Commit(group, []byte("add"), nil),
		envelope.KindWelcome:        payloads.Welcome(phone, []byte("come in")),
		envelope.KindKeyPackage:     payloads.KeyPackage(phone, now.Add(time.Hour)),
		envelope.KindIdentityUpdate: envelope.NewIdentityUpdate(payloads.Must(hex.DecodeString(update.InboxId)), payloads.Must(proto.Marshal(update))),
	}
}

func edited(client []byte, edit func(*envelopes.ClientEnvelope)) []byte {
	m := new(envelopes.ClientEnvelope)
	if err := proto.Unmarshal(client, m); err != nil {
		panic(err)
	}
	edit(m)
	return payloads.Must(envelope.EncodeClient(m))
}

func check(client []byte) error {
	c, err := envelope.ParseClient(client)
	if err != nil {
		return err
	}
	return c.Validate(now)
}

func TestEachPayloadHasItsTopicAndLog(t *testing.T) {
	logs := map[envelope.Kind]uint32{envelope.KindCommit: 0, envelope.KindProposal: 0, envelope.KindIdentityUpdate: 1}
	for kind, b := range clients() {
		c, err := envelope.ParseClient(b)
		require.NoError(t, err, kind)
		require.Equal(t, kind, c.Kind)
		require.NoError(t, c.Validate(now), kind)
		log, onChain := c.ChainOriginator()
		wantLog, wantOnChain := logs[kind]
		require.Equal(t, []any{wantLog, wantOnChain}, []any{log, onChain}, kind)

		otherID := edited(b, func(m *envelopes.ClientEnvelope) { m.Aad.TargetTopic[1] ^= 1 })
		require.ErrorIs(t, check(otherID), envelope.ErrTopic, kind)
		otherKind := edited(b, func(m *envelopes.ClientEnvelope) {
			m.Aad.TargetTopic = topic.New((c.Topic.Kind()+1)%4, make([]byte, 32))
		})
		require.ErrorIs(t, check(otherKind), envelope.ErrTopic, kind)
	}
}

func TestWelcomePointerKeepsUnknownFields(t *testing.T) {
	future := []byte{0x7a, 2, 'h', 'i'} // field 15
	b := edited(clients()[envelope.KindWelcome], func(m *envelopes.ClientEnvelope) {
		pointer := &mlsapi.WelcomeMessageInput_WelcomePointer{InstallationKey: m.Aad.TargetTopic[1:], WelcomePointer: []byte("there")}
		pointer.ProtoReflect().SetUnknown(future)
		m.GetWelcomeMessage().Version = &mlsapi.WelcomeMessageInput_WelcomePointer_{WelcomePointer: pointer}
	})
	require.NoError(t, check(b))
	decoded := new(envelopes.ClientEnvelope)
	require.NoError(t, decoded.UnmarshalVT(b))
	require.Equal(t, b, payloads.Must(envelope.EncodeClient(decoded)))
	require.Contains(t, string(b), string(future))
}

func TestInvalidClientEnvelopes(t *testing.T) {
	crowd := envelope.Cursor{}
	for i := range uint32(envelope.MaxCursorEntries + 1) {
		crowd[i] = 1
	}
	for name, c := range map[string]struct {
		bytes []byte
		want  error
	}{
		"empty":               {nil, topic.ErrInvalid},
		"cut short":           {message[:len(message)-1], envelope.ErrMalformed},
		"no payload":          {edited(message, func(m *envelopes.ClientEnvelope) { m.Payload = nil }), envelope.ErrMalformed},
		"repeated field":      {slices.Concat(message, message), envelope.ErrMalformed},
		"two payloads":        {slices.Concat(message, []byte{0x1a, 0}), envelope.ErrMalformed},
		"wrong wire type":     {slices.Concat(message, []byte{0x18, 0}), envelope.ErrMalformed},
		"not MLS":             {envelope.NewGroupMessage(group.ID(), []byte("hello"), nil), mls.ErrMalformed},
		"empty welcome":       {payloads.Welcome(phone, nil), envelope.ErrMalformed},
		"expired key package": {payloads.KeyPackage(phone, now.Add(-time.Second)), mls.ErrLifetime},
		"large message":       {payloads.Message(group, make([]byte, envelope.MaxBytes), nil), envelope.ErrTooLarge},
		"large commit":        {payloads.Commit(group, make([]byte, envelope.MaxChainBytes), nil), envelope.ErrTooLarge},
		"large cursor":        {payloads.Message(group, nil, crowd), envelope.ErrTooLarge},
	} {
		require.ErrorIs(t, check(c.bytes), c.want, name)
	}
}

func TestPayerSignsTargetAndContent(t *testing.T) {
	p := payloads.Must(envelope.ParsePayer(payloads.Paid(payer, 100, message)))
	require.Equal(t, payloads.Must(crypto.Sign(crypto.Keccak256([]byte("target|\x00\x00\x00\x64payer|"), message), payer)), p.Signature)
	require.Equal(t, crypto.PubkeyToAddress(payer.PublicKey), payloads.Must(p.Signer()))
	require.Equal(t, p.Bytes, payloads.Must(proto.Marshal(p.Proto())))
	require.NoError(t, p.Validate(100, now))
	require.ErrorIs(t, p.Validate(200, now), envelope.ErrTarget)

	redirected := p
	redirected.Target = 200
	require.NotEqual(t, payloads.Must(p.Signer()), payloads.Must(redirected.Signer()))

	for days, valid := range map[uint32]bool{0: false, 1: false, 2: true, 365: true, 366: false, envelope.RetainForever: true} {
		p.RetentionDays = days
		require.Equal(t, valid, p.Validate(100, now) == nil, days)
	}
}

func TestSignatureHasOneForm(t *testing.T) {
	digest := crypto.Keccak256Hash(message)
	signature := payloads.Must(crypto.Sign(digest[:], payer))
	require.Equal(t, payloads.PublicKey(payer), payloads.Must(envelope.RecoverKey(digest, signature)))
	highS := new(big.Int).Sub(crypto.S256().Params().N, new(big.Int).SetBytes(signature[32:64])).FillBytes(make([]byte, 32))
	for name, bad := range map[string][]byte{
		"absent":  nil,
		"v of 27": slices.Concat(signature[:64], []byte{27 + signature[64]}),
		"high s":  slices.Concat(signature[:32], highS, []byte{signature[64] ^ 1}),
		"zero":    make([]byte, 65),
	} {
		_, err := envelope.RecoverKey(digest, bad)
		require.ErrorIs(t, err, envelope.ErrSignature, name)
	}
}

func TestOriginatorSignatureCoversEveryByte(t *testing.T) {
	onChain := envelope.Header{SequenceID: 3, TimeNS: now.UnixNano()}
	for h, client := range map[envelope.Header][]byte{header: message, onChain: clients()[envelope.KindCommit]} {
		o := payloads.Originated(node, h, client)
		require.Equal(t, h, o.Header)
		require.Equal(t, client, o.Payer.Client.Bytes)
		require.NoError(t, o.Verify(payloads.PublicKey(node)))
		require.NoError(t, o.Validate())
		require.ErrorIs(t, o.Verify(payloads.PublicKey(payer)), envelope.ErrSignature)
		require.Equal(t, o.Bytes, payloads.Must(proto.Marshal(o.Proto())))
		for i := range o.Bytes {
			changed := slices.Clone(o.Bytes)
			changed[i] ^= 1
			if o, err := envelope.ParseHeader(changed); err == nil {
				require.Error(t, o.Verify(payloads.PublicKey(node)), "byte %d", i)
			}
		}
	}
	o := payloads.Originated(node, header, message)
	require.Equal(t, payloads.Must(crypto.Sign(crypto.Keccak256([]byte("originator|"), o.Unsigned), node)), o.Signature)
}

func TestPayloadInTheWrongLog(t *testing.T) {
	for originator, kind := range map[uint32]envelope.Kind{100: envelope.KindCommit, 0: envelope.KindApplication, 1: envelope.KindCommit} {
		o := payloads.Originated(node, envelope.Header{NodeID: originator, SequenceID: 1}, clients()[kind])
		require.ErrorIs(t, o.Validate(), envelope.ErrRoute)
	}
}

func TestCursor(t *testing.T) {
	c, err := envelope.CursorFromText(" 100 : 42, 0:7,")
	require.NoError(t, err)
	require.Equal(t, "0:7,100:42", c.String())
	require.True(t, c.Covers(envelope.Cursor{0: 7, 300: 0}))
	require.False(t, c.Covers(envelope.Cursor{300: 1}))
	require.False(t, c.Advance(0, 6))
	require.True(t, c.Advance(300, 1))
	for _, text := range []string{"7", "a:1", "1:-1", "4294967296:1"} {
		_, err := envelope.CursorFromText(text)
		require.Error(t, err, text)
	}
}

// FuzzParseOriginator checks the parser against the protobuf library: whatever
// it accepts, a reader that uses generated code must see in the same way.
func FuzzParseOriginator(f *testing.F) {
	for _, client := range clients() {
		f.Add(payloads.Originated(node, header, client).Bytes)
		f.Add(payloads.Originated(node, envelope.Header{SequenceID: 1}, client).Bytes)
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		o, err := envelope.ParseOriginator(b)
		if err != nil {
			return
		}
		_ = o.Validate() // it must not panic
		var (
			outer    envelopes.OriginatorEnvelope
			unsigned envelopes.UnsignedOriginatorEnvelope
			paid     envelopes.PayerEnvelope
			client   envelopes.ClientEnvelope
		)
		require.NoError(t, proto.Unmarshal(b, &outer))
		require.NoError(t, proto.Unmarshal(outer.UnsignedOriginatorEnvelope, &unsigned))
		require.NoError(t, proto.Unmarshal(unsigned.PayerEnvelopeBytes, &paid))
		require.Equal(t, []any{unsigned.OriginatorNodeId, unsigned.OriginatorSequenceId, unsigned.OriginatorNs, paid.TargetOriginator},
			[]any{o.NodeID, o.SequenceID, o.TimeNS, o.Payer.Target})
		if o.Payer.Client.Kind == envelope.KindIdentityUpdate {
			return // its actions are for package identity to read
		}
		require.NoError(t, proto.Unmarshal(paid.UnsignedClientEnvelope, &client))
		require.Equal(t, client.Aad.TargetTopic, []byte(o.Payer.Client.Topic))
		require.Equal(t, envelope.CursorFromProto(client.Aad.DependsOn).String(), o.Payer.Client.DependsOn.String())
	})
}

func BenchmarkParseAndValidate(b *testing.B) {
	paid := payloads.Paid(payer, 100, payloads.Message(group, make([]byte, 256), nil))
	b.ReportAllocs()
	for b.Loop() {
		p, err := envelope.ParsePayer(paid)
		if err != nil || p.Validate(100, now) != nil {
			b.Fatal("the envelope is invalid")
		}
	}
}
