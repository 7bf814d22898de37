package node

import (
	"testing"

	"github.com/ethereum/go-ethereum/crypto"
	"github.com/stretchr/testify/require"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/missive-zone/missive/client/payer"
	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/fee"
	"github.com/missive-zone/missive/testutil/payloads"
	"github.com/missive-zone/missive/testutil/testchain"
	payertypes "github.com/missive-zone/missive/x/payer/types"
)

func TestDishonestOriginatorCannotRaiseTheBill(t *testing.T) {
	c, admin, address := newCluster(t), testchain.Admin.String(), crypto.PubkeyToAddress(payerKey.PublicKey)
	require.NoError(t, c.deliver(&payertypes.MsgSetCharging{Authority: admin, Charging: true}, nil))
	require.NoError(t, c.deliver(&payertypes.MsgDeposit{Depositor: admin, Payer: address.Hex(), Amount: c.chain.Coin(1000)}, nil))
	origin, clients := c.addImpostor(), messages(2)
	start := c.chain.Time()
	copyOf := func(sequence uint64, client []byte) *envelope.Originator {
		// Neither the retention nor padding is under the payer's signature.
		paid := payloads.Must(envelope.SignPayer(payerKey, client, origin.id, envelope.MaxRetentionDays))
		paid = protowire.AppendBytes(protowire.AppendTag(paid, 15, protowire.BytesType), make([]byte, 100*sequence))
		header := envelope.Header{NodeID: origin.id, SequenceID: sequence, TimeNS: start.UnixNano() + int64(sequence), BaseFee: 100 * fee.UnitsPerCoin}
		return payloads.Must(envelope.ParseOriginator(payloads.Must(envelope.Originate(origin.key, header, paid))))
	}
	origin.stream(origin.id, copyOf(1, clients[0]), copyOf(2, clients[0]), copyOf(3, clients[1]))
	n := c.add().start()
	n.await(envelope.Cursor{origin.id: 3})
	n.stop()
	origin.stream(origin.id, copyOf(4, clients[1]), copyOf(5, clients[0]))
	n.start().await(envelope.Cursor{origin.id: 5})
	require.Len(t, n.log(origin.id), 5, "the copies keep their places")

	var statement payer.Statement
	c.eventually(func() bool {
		statement = payloads.Must(payer.Read(t.Context(), n.link, address))
		return statement.Unsettled != nil
	})
	require.EqualValues(t, 2, statement.Unsettled.Envelopes)
	require.Equal(t, 2*fee.Rates(payertypes.DefaultParams().Rates).Base(len(clients[0])), statement.Unsettled.Fee.Uint64())
}
