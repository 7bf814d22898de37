package messaging

import (
	"context"
	"encoding/hex"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"

	"github.com/missive-zone/missive/pkg/envelope"
	it "github.com/missive-zone/missive/pkg/identity/identitytest"
	"github.com/missive-zone/missive/testutil/payloads"
	orderingtypes "github.com/missive-zone/missive/x/ordering/types"
	registrytypes "github.com/missive-zone/missive/x/registry/types"
)

// oneEntry is a chain whose log holds this alone.
type oneEntry struct {
	grpc.ClientConnInterface
	orderingtypes.Entry
}

func (c oneEntry) Invoke(_ context.Context, _ string, _, response any, _ ...grpc.CallOption) error {
	response.(*orderingtypes.QueryEntriesResponse).Entries = []orderingtypes.Entry{c.Entry}
	return nil
}

func TestNodeCannotMakeUpAContractWallet(t *testing.T) {
	key, txHash := payloads.Key(100), make([]byte, 32)
	registration := func(installation string) []byte {
		wallet := it.Contract(1, it.Wallet("victim").Value, 1, func(hash []byte) []byte { return hash })
		update := it.NewInbox(wallet, 1).Update(it.Create(wallet, 1), it.Add(wallet, it.Installation(installation)))
		return envelope.NewIdentityUpdate(payloads.Must(hex.DecodeString(update.InboxId)), payloads.Must(update.MarshalVT()))
	}
	server := &node{Node: registrytypes.Node{Id: 100, PublicKey: payloads.PublicKey(key)}}
	client := &Client{
		cfg:   Config{Chain: oneEntry{Entry: orderingtypes.Entry{Sequence: 1, ClientEnvelope: registration("real"), TimestampNs: 1, TxHash: txHash}}},
		nodes: []*node{server}, listed: time.Now().Add(time.Hour), witness: newWitness(), slots: make(chan struct{}, maxReporting),
	}
	defer client.Close()
	serve := func(clientEnvelope []byte) error {
		wire := payloads.Must(envelope.Attest(key, envelope.Header{NodeID: envelope.IdentityOriginator, SequenceID: 1, TimeNS: 1}, clientEnvelope, txHash))
		return client.checkChainEntry(t.Context(), server, payloads.Must(envelope.ParseOriginator(wire)), nil)
	}
	require.NoError(t, serve(registration("real")))
	require.ErrorIs(t, serve(registration("the node's own")), ErrBadAnswer)
}
