package billing_test

import (
	"context"
	"math/big"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cosmos/cosmos-sdk/crypto/keys/secp256k1"
	sdk "github.com/cosmos/cosmos-sdk/types"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/services/node/billing"
	"github.com/missive-zone/missive/testutil/payloads"
	"github.com/missive-zone/missive/testutil/testchain"
	payertypes "github.com/missive-zone/missive/x/payer/types"
)

// nodeAccount sends a node's transactions from its own key, and adds up the gas limits that it would pay for.
type nodeAccount struct {
	c       *cluster
	account testchain.Account
	// gasPerCoin is 0 where gas is free.
	gasPerCoin               uint64
	gas, sent, quotes, tried atomic.Uint64
}

func (c *cluster) giveAccounts(gasPerCoin uint64) map[uint32]*nodeAccount {
	accounts := map[uint32]*nodeAccount{}
	c.signers = map[uint32]billing.Signer{}
	for _, id := range nodeIDs {
		key := &secp256k1.PrivKey{Key: crypto.FromECDSA(payloads.Key(id))}
		accounts[id] = &nodeAccount{c: c, account: testchain.Account{Key: key, Address: sdk.AccAddress(key.PubKey().Address())}, gasPerCoin: gasPerCoin}
		c.signers[id] = accounts[id]
		require.NoError(c.t, c.sendAs(admin, banktypes.NewMsgSend(admin.Address, accounts[id].account.Address, sdk.NewCoins(c.chain.Coin(1)))))
	}
	return accounts
}

func (a *nodeAccount) Address() string { return a.account.String() }

func (a *nodeAccount) Send(context.Context, ...sdk.Msg) (*chain.Result, error) {
	panic("a Biller gives a Pricer its gas limit")
}

func (a *nodeAccount) SendTx(_ context.Context, tx chain.Tx) (*chain.Result, error) {
	a.c.mu.Lock()
	defer a.c.mu.Unlock()
	a.gas.Add(tx.Gas)
	a.sent.Add(1)
	if a.c.halted {
		a.c.mempool = append(a.c.mempool, func() { _, _ = a.c.chain.DeliverWithGas(a.account, tx.Gas, tx.Msgs...) })
		return nil, context.DeadlineExceeded
	}
	_, err := a.c.chain.DeliverWithGas(a.account, tx.Gas, tx.Msgs...)
	return nil, err
}

func (a *nodeAccount) Simulate(_ context.Context, msgs ...sdk.Msg) (uint64, error) {
	a.c.mu.Lock()
	defer a.c.mu.Unlock()
	defer a.tried.Add(1)
	info, _, err := a.c.chain.App.Simulate(payloads.Must(a.c.chain.Sign(a.account, 0, 0, msgs...)))
	return info.GasUsed, err
}

func (a *nodeAccount) Fee(_ context.Context, gas uint64) (sdk.Coins, error) {
	if a.quotes.Add(1); a.gasPerCoin == 0 {
		return nil, nil
	}
	return sdk.NewCoins(a.c.chain.Coin(int64(gas / a.gasPerCoin))), nil
}

func (c *cluster) standing() []payertypes.NodeStanding {
	return payloads.Must(payertypes.NewQueryClient(c).LiveNodes(c.t.Context(), &payertypes.QueryLiveNodesRequest{})).Nodes
}

// manyPayers funds payers with two coins each.
func (c *cluster) manyPayers(n int) []common.Address {
	payers := make([]common.Address, n)
	for i := range payers {
		payers[i] = common.BigToAddress(big.NewInt(int64(i)))
	}
	for batch := range slices.Chunk(payers, 500) {
		c.deposit(2, batch...)
	}
	return payers
}

func TestReportWaitsUntilItsSubmittersShareCoversItsGas(t *testing.T) {
	c := newCluster(t, flat, 1)
	originator := c.giveAccounts(1000)[100]
	c.deposit(100_000, alice)
	c.start(nodeIDs...)
	publish := func(n int) {
		_, _, err := c.publish(100, time.Now(), times(n, alice)...)
		require.NoError(t, err)
	}
	// The fees of 900 cover the gas, but a third of them does not.
	publish(900)
	c.eventually(func(t *assert.CollectT) { require.GreaterOrEqual(t, originator.quotes.Load(), uint64(2)) })
	require.Zero(t, originator.sent.Load())
	require.EqualValues(t, 1, originator.tried.Load(), "it asks its peers to sign only what may pay")

	publish(5100)
	_, earned := c.awaitSettled(6000)
	require.EqualValues(t, 6000*coin, earned)
	require.Less(t, originator.gas.Load()/1000, uint64(6000/3))
}

func TestReportIsPaidForOnceThoughTheChainHalts(t *testing.T) {
	c := newCluster(t, flat, 1)
	accounts := c.giveAccounts(1000)
	sent := func() uint64 {
		return accounts[100].sent.Load() + accounts[200].sent.Load() + accounts[300].sent.Load()
	}
	c.deposit(100_000, alice)
	c.halted = true
	c.start(nodeIDs...)
	_, _, err := c.publish(300, time.Now(), times(6000, alice)...)
	require.NoError(t, err)
	c.eventually(func(t *assert.CollectT) { require.Positive(t, accounts[100].quotes.Load(), "its turn has come") })
	looks := c.looks.Load()
	c.eventually(func(t *assert.CollectT) { require.True(t, c.looks.Load() > looks+6 || accounts[100].sent.Load() > 0) })
	c.resume()
	c.awaitSettled(6000)
	require.EqualValues(t, 1, sent())
}

func TestPeerSettlesForADeadOriginatorWhereGasHasAPrice(t *testing.T) {
	c := newCluster(t, flat, 1)
	peer := c.giveAccounts(1000)[100]
	c.deposit(100_000, alice)
	c.start(nodeIDs...)
	c.nodes[300].stop()
	_, _, err := c.publish(300, time.Now(), times(6000, alice)...)
	require.NoError(t, err)
	c.awaitSettled(6000)
	require.Less(t, peer.gas.Load()/1000, uint64(6000/3))
}

func TestPayersThatTakeTurnsShareOneReport(t *testing.T) {
	c := newCluster(t, flat, 1)
	originator, payers := c.giveAccounts(0)[100], c.manyPayers(payertypes.MaxChanges+50)
	c.start(nodeIDs...)
	stamped, _, err := c.publish(100, time.Now(), slices.Repeat(payers, 2)...)
	require.NoError(t, err)
	spent, _ := c.awaitSettled(uint64(2 * len(payers)))
	require.Equal(t, stamped, spent)
	require.EqualValues(t, 1, originator.sent.Load())
}

// refuseWide answers a report of over 500 payers as version 1 does.
func refuseWide(request any) error {
	if r, ok := request.(*payertypes.SignReportRequest); ok && len(r.Report.Usage) > payertypes.MaxReportPayers {
		return status.Error(codes.InvalidArgument, "the limit is 500")
	}
	return nil
}

func TestManyPayersAreSettledBesideNodesOfVersionOne(t *testing.T) {
	for name, old := range map[string][]uint32{"a minority": {300}, "a majority": {200, 300}} {
		t.Run(name, func(t *testing.T) {
			c := newCluster(t, flat, 1)
			c.link = func(to uint32, request any) error {
				if slices.Contains(old, to) {
					return refuseWide(request)
				}
				return nil
			}
			payers := c.manyPayers(payertypes.MaxReportPayers + 50)
			c.start(nodeIDs...)
			stamped, _, err := c.publish(100, time.Now(), payers...)
			require.NoError(t, err)
			_, earned := c.awaitSettled(uint64(len(payers)))
			require.Equal(t, stamped, earned)
		})
	}
}

func TestSlowNodeClaimsItsShareAndAStoppedOneDoesNot(t *testing.T) {
	c := newCluster(t, flat, 1)
	c.giveAccounts(0)
	c.link = func(to uint32, _ any) error {
		if to == 300 {
			return status.Error(codes.DeadlineExceeded, "too slow")
		}
		return nil
	}
	c.deposit(100, alice)
	c.start(100, 200)
	_, _, err := c.publish(100, time.Now(), times(30, alice)...)
	require.NoError(t, err)
	_, earned := c.awaitSettled(30)
	require.EqualValues(t, 20*coin, earned)
	require.Equal(t, payertypes.Liveness_LIVENESS_LATE, c.standing()[2].Liveness)

	c.start(300)
	c.eventually(func(t *assert.CollectT) {
		require.Equal(t, payertypes.Liveness_LIVENESS_LIVE, c.standing()[2].Liveness)
	})
	_, earned = c.awaitSettled(30)
	require.EqualValues(t, 30*coin, earned)
}
