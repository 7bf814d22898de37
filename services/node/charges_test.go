package node

import (
	"sync"
	"testing"
	"time"

	"github.com/ethereum/go-ethereum/crypto"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/fee"
	"github.com/missive-zone/missive/services/internal/follower"
	"github.com/missive-zone/missive/services/node/store"
	"github.com/missive-zone/missive/testutil/payloads"
	"github.com/missive-zone/missive/testutil/testchain"
	orderingtypes "github.com/missive-zone/missive/x/ordering/types"
	payertypes "github.com/missive-zone/missive/x/payer/types"
	registrytypes "github.com/missive-zone/missive/x/registry/types"
)

var payerAddress = crypto.PubkeyToAddress(payerKey.PublicKey)

// charge makes each envelope cost one coin, and gives the payer some.
func (c *cluster) charge(coins int64) {
	admin := testchain.Admin.String()
	require.NoError(c, c.deliver(&payertypes.MsgSetRates{Authority: admin, Rates: payertypes.Rates{Message: fee.UnitsPerCoin}}, nil))
	require.NoError(c, c.deliver(&payertypes.MsgSetCharging{Authority: admin, Charging: true}, nil))
	require.NoError(c, c.deliver(&payertypes.MsgDeposit{Depositor: admin, Payer: payerAddress.Hex(), Amount: c.chain.Coin(coins)}, nil))
}

// plant appends paid messages of the given ages to the node's own log, and returns them.
func (n *testNode) plant(ages ...time.Duration) [][]byte {
	clients := messages(len(ages))
	rows := make([]store.Envelope, len(ages))
	for i, age := range ages {
		h := envelope.Header{NodeID: n.id, SequenceID: uint64(i + 1), TimeNS: time.Now().Add(-age).UnixNano(), BaseFee: fee.UnitsPerCoin}
		paid := payloads.Must(envelope.ParsePayer(payloads.Paid(payerKey, n.id, clients[i])))
		rows[i] = follower.Stored(h, &paid, payerAddress, payloads.Must(envelope.Originate(n.key, h, paid.Bytes)))
		rows[i].Digest = follower.DigestOf(payerAddress, clients[i])
	}
	require.NoError(n, n.running.store.Append(n.Context(), rows))
	n.await(envelope.Cursor{n.id: uint64(len(ages))})
	return clients
}

func TestPayerCannotSpendItsFundsOnSeveralNodesAtOnce(t *testing.T) {
	c := newCluster(t)
	c.timing.intend = patience
	c.charge(10)
	nodes := c.startNodes(3)
	results := make([]codes.Code, len(nodes))
	var publishing sync.WaitGroup
	for i, n := range nodes {
		publishing.Go(func() { results[i] = status.Code(n.tryPublish(messages(8)...)) })
	}
	publishing.Wait()
	require.ElementsMatch(t, []codes.Code{codes.OK, codes.FailedPrecondition, codes.FailedPrecondition}, results)

	nodes[1].publish(message())
	nodes[2].publish(message())
	requireStatus(t, nodes[0].tryPublish(message()), codes.FailedPrecondition, "has 0umsv left")

	_, err := payertypes.NewBillingClient(nodes[0].conn).Intend(t.Context(), &payertypes.IntendRequest{Payer: payerAddress.Hex(), Fee: 1})
	requireStatus(t, err, codes.PermissionDenied, "for enabled nodes")
}

func TestCommitCannotSpendWhatMessagesHaveUsed(t *testing.T) {
	c := newCluster(t)
	c.charge(4)
	n := c.startNodes(1)[0]
	commit := func(body string) []byte { return payloads.Commit(group, []byte(body), nil) }
	n.publish(messages(2)...)
	requireStatus(t, n.tryPublish(commit("a"), commit("b"), commit("c")), codes.FailedPrecondition, "has 2umsv left")
	n.publish(commit("a"))
	n.publish(commit("b"))
	requireStatus(t, n.tryPublish(message()), codes.FailedPrecondition, "has 0umsv left")
}

func TestExpiredEnvelopeCannotBeChargedAgain(t *testing.T) {
	c := newCluster(t)
	c.timing.Prune = 20 * time.Millisecond
	c.charge(10)
	n := c.startNodes(1)[0]
	clients := n.plant(retention+2*day, retention+day, day)
	c.eventually(func() bool { return len(n.log(n.id)) == 2 })
	requireStatus(t, n.tryPublish(clients[0]), codes.AlreadyExists, "has expired")
	require.Equal(t, []string{"100:3"}, ids(n.publish(clients[2])))
}

func TestCommitThatTheChainHasForgottenIsNotOrderedAgain(t *testing.T) {
	c := newCluster(t)
	c.charge(10)
	n, commit := c.startNodes(1)[0], payloads.Commit(group, []byte("once"), nil)
	require.Equal(t, []string{"0:1"}, ids(n.publish(commit)))
	params := payloads.Must(orderingtypes.NewQueryClient(n.link).Params(t.Context(), &orderingtypes.QueryParamsRequest{})).Params
	params.CommitRetentionSeconds = 1
	c.eventually(func() bool {
		require.NoError(t, c.deliver(&orderingtypes.MsgUpdateParams{Authority: testchain.Admin.String(), Params: params}, nil))
		time.Sleep(200 * time.Millisecond)
		return n.running.follower.ExpiredCommit() == 1
	})
	require.Equal(t, []string{"0:1"}, ids(n.publish(commit)))
}

func TestChainSetsHowLongEnvelopesAreKept(t *testing.T) {
	c := newCluster(t)
	c.timing.Prune = 20 * time.Millisecond
	keep := func(n *testNode, days uint32) {
		require.NoError(t, c.deliver(&registrytypes.MsgSetRetention{Authority: testchain.Admin.String(), Days: days}, nil))
		c.eventually(func() bool { return n.running.directory.Retention() == time.Duration(days)*day })
	}
	require.NoError(t, c.deliver(&registrytypes.MsgSetRetention{Authority: testchain.Admin.String(), Days: 365}, nil))
	n := c.startNodes(1)[0]
	n.plant(400*day, 380*day, 300*day, 200*day, 40*day, 20*day)
	c.eventually(func() bool { return len(n.log(n.id)) < 6 })
	require.Equal(t, []string{"100:2", "100:3", "100:4", "100:5", "100:6"}, ids(n.log(n.id)))

	keep(n, 35)
	c.eventually(func() bool { return len(n.log(n.id)) == 2 })
	signed := n.awaitReady().publish(message())[0]
	require.EqualValues(t, signed.Time().Add(35*day).Unix(), signed.Expiry)

	// What the shorter period erased is no omission under a longer one.
	keep(n, 365)
	fresh := c.add().start()
	fresh.await(envelope.Cursor{100: 7})
	require.Zero(t, fresh.faults())
}
