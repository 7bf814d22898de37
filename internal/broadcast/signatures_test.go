package broadcast

import (
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/testutil/payloads"
)

func TestKnownSignatureVouchesForNothingElse(t *testing.T) {
	s, node, group := new(Signatures), payloads.Key("node"), payloads.Group("team")
	header := envelope.Header{NodeID: 100, SequenceID: 1}
	o := payloads.Originated(node, header, payloads.Message(group, []byte("yes"), nil))
	for range 2 {
		require.NoError(t, s.Verify(o, payloads.PublicKey(node)))
		require.ErrorIs(t, s.Verify(o, payloads.PublicKey(payloads.Key("other"))), envelope.ErrSignature)
		require.ErrorIs(t, s.Verify(payloads.Originated(payloads.Key("other"), header, o.Payer.Client.Bytes), payloads.PublicKey(node)), envelope.ErrSignature)
	}

	// No recovery would give this address.
	noted := common.Address{1}
	s.NotePaid(noted, o.Payer.Target, o.Payer.Signature, o.Payer.Client.Bytes)
	require.Equal(t, noted, payloads.Must(s.Payer(&o.Payer)))
	require.Equal(t, crypto.PubkeyToAddress(payloads.Key("payer").PublicKey), payloads.Must((*Signatures)(nil).Payer(&o.Payer)))
	elsewhere, altered := o.Payer, o.Payer
	elsewhere.Target, altered.Client.Bytes = 200, payloads.Message(group, []byte("no"), nil)
	for _, p := range []*envelope.Payer{&elsewhere, &altered} {
		require.Equal(t, payloads.Must(p.Signer()), payloads.Must(s.Payer(p)))
	}
}
