package e2e

import (
	"context"
	"encoding/json"
	"fmt"
	"sync/atomic"
	"testing"

	"cosmossdk.io/math"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/missive-zone/missive/client/messaging"
	"github.com/missive-zone/missive/client/payer"
	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/fee"
	"github.com/missive-zone/missive/testutil/livenet"
	"github.com/missive-zone/missive/testutil/payloads"
	payertypes "github.com/missive-zone/missive/x/payer/types"
)

const chargingTopology = `
[[chain]]
id = "hub-1"
denom = "umsv"

[broadcast]
chain = "hub-1"
nodes = 3

[gateway]
enabled = true

[payer]
charging = true
report_interval = "1s"
withdrawal_delay = "4s"
`

// paidNetwork is three nodes that charge, with a funded gateway.
type paidNetwork struct {
	*livenet.Network
	t *testing.T
}

func (n paidNetwork) messenger(cfg messaging.Config) *messaging.Client {
	cfg.Chain = n.Client("hub-1")
	client, err := messaging.New(n.t.Context(), cfg)
	require.NoError(n.t, err)
	n.t.Cleanup(func() { client.Close() })
	return client
}

func (n paidNetwork) status(who string) (s payer.Statement) {
	require.NoError(n.t, json.Unmarshal([]byte(livenet.Run(n.t, "payer", "status", who, "--home", n.Home("hub-1"), "-o", "json")), &s))
	return s
}

// ownerCoins returns what the nodes' owners have in the bank.
func (n paidNetwork) ownerCoins() (sum int64) {
	for _, node := range n.Nodes {
		var response struct{ Balance struct{ Amount math.Int } }
		n.Query("hub-1", &response, "bank", "balance", n.Address(fmt.Sprintf("owner-%d", node.ID)), "umsv")
		sum += response.Balance.Amount.Int64()
	}
	return sum
}

// chatter publishes on many topics until stop is called. Publishes may fail:
// the logs, not the answers, say what was stamped.
func chatter(ctx context.Context, client *messaging.Client) (acknowledged *atomic.Int64, stop func() error) {
	var senders errgroup.Group
	var stopped atomic.Bool
	acknowledged = new(atomic.Int64)
	for sender := range 4 {
		senders.Go(func() error {
			for i := 0; !stopped.Load() && ctx.Err() == nil; i++ {
				if _, err := client.Publish(ctx, payloads.Message(payloads.Group(i), payloads.Random(10+sender*100), nil)); err == nil {
					acknowledged.Add(1)
				}
			}
			return ctx.Err()
		})
	}
	return acknowledged, func() error { stopped.Store(true); return senders.Wait() }
}

func TestFeesBalanceAcrossNodeRestart(t *testing.T) {
	n := paidNetwork{livenet.Start(t, chargingTopology), t}
	coinsBefore := n.ownerCoins()
	// A low target makes congestion part of the sums.
	n.Tx("hub-1", "admin", "payer", "set-rates", `{"message":1000003,"byte_day":47,"congestion":1009,"target_per_minute":20,"ordered_byte":100001}`)

	key, err := n.Key("alice")
	require.NoError(t, err)
	alice := payloads.Must(crypto.ToECDSA(key.Bytes()))
	direct := n.messenger(messaging.Config{Payer: alice})
	hello, commit := payloads.Message(payloads.Group("a"), []byte("hello"), nil), payloads.Commit(payloads.Group("a"), []byte("commit"), nil)
	_, err = direct.Publish(t.Context(), hello)
	require.ErrorContains(t, err, "has 0umsv left")

	const deposit = 500
	n.Tx("hub-1", "bob", "payer", "deposit", n.status("alice").Payer, fmt.Sprint(deposit, "umsv"))
	var aliceOwes uint64
	for range 2 {
		published, err := direct.Publish(t.Context(), hello, commit)
		require.NoError(t, err)
		require.NotZero(t, published[1].BaseFee)
		aliceOwes = published[0].BaseFee + published[0].CongestionFee + published[1].BaseFee
	}
	require.EqualValues(t, deposit*fee.UnitsPerCoin-aliceOwes, n.status("alice").Available.Uint64(), "the resend is free")

	acknowledged, stop := chatter(t.Context(), n.messenger(messaging.Config{Gateway: n.Gateway}))
	await := func(more int64) {
		goal := acknowledged.Load() + more
		livenet.Eventually(t, func(context.Context) error {
			if have := acknowledged.Load(); have < goal {
				return fmt.Errorf("%d of %d publishes", have, goal)
			}
			return nil
		})
	}
	await(100)
	n.Kill("node-100")
	await(30)
	n.Restart("node-100")
	await(100)
	require.NoError(t, stop())

	reader, chain := n.messenger(messaging.Config{Node: 100}), payertypes.NewQueryClient(n.Client("hub-1"))
	var stamped, congestion uint64
	livenet.Eventually(t, func(ctx context.Context) error {
		all, err := reader.QueryAll(ctx, messaging.Filter{Originators: []uint32{envelope.CommitOriginator, 100, 200, 300}})
		if err != nil {
			return err
		}
		stamped, congestion = 0, 0
		for _, e := range all {
			stamped, congestion = stamped+e.BaseFee+e.CongestionFee, congestion+e.CongestionFee
		}
		accounts, err := chain.Accounts(ctx, &payertypes.QueryAccountsRequest{})
		var debited, envelopes uint64
		for _, account := range accounts.GetAccounts() {
			debited, envelopes = debited+account.Spent.Uint64(), envelopes+account.Envelopes
		}
		if err == nil && (debited != stamped || envelopes != uint64(len(all)) || int64(len(all)) < acknowledged.Load()+2) {
			err = fmt.Errorf("%d is stamped on %d envelopes, and %d is debited for %d", stamped, len(all), debited, envelopes)
		}
		return err
	})
	require.NotZero(t, congestion)

	earnings, err := chain.Earnings(t.Context(), &payertypes.QueryEarningsRequest{})
	require.NoError(t, err)
	paidOut := uint64(n.ownerCoins()-coinsBefore) * fee.UnitsPerCoin
	for _, owner := range earnings.Earnings {
		require.Less(t, owner.Unpaid.Uint64(), uint64(fee.UnitsPerCoin))
		paidOut += owner.Unpaid.Uint64()
	}
	require.Equal(t, stamped, paidOut)

	statement := n.status("alice")
	require.Equal(t, aliceOwes, statement.Settled.Fee.Uint64())
	require.Zero(t, statement.Unsettled.Envelopes)
	n.Tx("hub-1", "alice", "payer", "request-withdrawal", statement.Available.QuoRaw(fee.UnitsPerCoin).String()+"umsv")
	livenet.Eventually(t, func(ctx context.Context) error {
		_, err := n.Signer("hub-1", "alice").Send(ctx, &payertypes.MsgWithdraw{Owner: n.Address("alice")})
		return err
	})
	require.Less(t, n.status("alice").Balance.Uint64(), uint64(fee.UnitsPerCoin))
}
