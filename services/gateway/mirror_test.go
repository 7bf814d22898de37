package gateway

import (
	"testing"

	"github.com/stretchr/testify/require"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/services/node/store"
	"github.com/missive-zone/missive/testutil/payloads"
)

func TestASmallRepeatIsNotAnsweredWithAPaddedOriginal(t *testing.T) {
	name := func(wire []byte) store.Digest { return contentOf(new(payloads.Must(envelope.ParseClient(wire)))) }
	plain := payloads.Message(payloads.Group("a"), []byte("hello"), nil)
	padded := func(bytes int) []byte {
		return protowire.AppendBytes(protowire.AppendTag(plain[:len(plain):len(plain)], 15, protowire.BytesType), make([]byte, bytes))
	}
	require.Equal(t, name(plain), name(padded(10)))
	require.NotEqual(t, name(plain), name(padded(100_000)))
}
