package gateway

import (
	"testing"

	"github.com/stretchr/testify/require"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/xmtppb/envelopes"
	"github.com/missive-zone/missive/services/node/store"
	"github.com/missive-zone/missive/testutil/payloads"
)

func TestASpoiltWelcomeDoesNotStandForTheRealOne(t *testing.T) {
	withKey := func(key string) store.Digest {
		var e envelopes.ClientEnvelope
		require.NoError(t, e.UnmarshalVT(envelope.NewWelcome(make([]byte, 32), []byte("data"))))
		e.GetWelcomeMessage().GetV1().HpkePublicKey = []byte(key)
		return contentOf(new(payloads.Must(envelope.ParseClient(payloads.Must(e.MarshalVT())))))
	}
	require.NotEqual(t, withKey("real"), withKey("spoilt"))
}

func TestASmallRepeatIsNotAnsweredWithAPaddedOriginal(t *testing.T) {
	name := func(wire []byte) store.Digest { return contentOf(new(payloads.Must(envelope.ParseClient(wire)))) }
	plain := payloads.Message(payloads.Group("a"), []byte("hello"), nil)
	padded := func(bytes int) []byte {
		return protowire.AppendBytes(protowire.AppendTag(plain[:len(plain):len(plain)], 15, protowire.BytesType), make([]byte, bytes))
	}
	require.Equal(t, name(plain), name(padded(10)))
	require.NotEqual(t, name(plain), name(padded(100_000)))
}
