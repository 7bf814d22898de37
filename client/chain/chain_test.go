package chain_test

import (
	"context"
	"strings"
	"testing"

	cmtmath "github.com/cometbft/cometbft/libs/math"
	core "github.com/cometbft/cometbft/rpc/core/types"
	"github.com/cosmos/cosmos-sdk/client/grpc/node"
	sdk "github.com/cosmos/cosmos-sdk/types"
	sdkerrors "github.com/cosmos/cosmos-sdk/types/errors"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/testutil/testnode"
)

var carol = testchain.NewAccount("carol")

type fixture struct {
	*testnode.Network
	t     *testing.T
	ctx   context.Context
	node  *testnode.Node
	alice *chain.Signer
}

func newFixture(t *testing.T) *fixture {
	t.Parallel()
	ctx, cancel := context.WithTimeout(t.Context(), testnode.Patience)
	t.Cleanup(cancel)
	f := &fixture{Network: testnode.NewNetwork(t), t: t, ctx: ctx}
	f.node = f.Start(testchain.Config{ID: "hub-1"})
	f.alice = f.node.Client().NewSigner(testchain.Alice.Key)
	return f
}

func payCarol(amount int64) chain.Tx {
	return chain.Tx{Gas: 300_000, Msgs: []sdk.Msg{
		banktypes.NewMsgSend(testchain.Alice.Address, carol.Address, sdk.NewCoins(sdk.NewInt64Coin("umsv", amount))),
	}}
}

func (f *fixture) requireCarolHas(want int64) {
	f.t.Helper()
	f.Do(func() { require.Equal(f.t, want, f.node.Balance(carol.Address, "umsv")) })
}

func (f *fixture) broadcast(amounts ...int64) (all []*chain.Pending) {
	f.t.Helper()
	for _, amount := range amounts {
		pending, err := f.alice.Broadcast(f.ctx, payCarol(amount))
		require.NoError(f.t, err)
		all = append(all, pending)
	}
	return all
}

func (f *fixture) await(all []*chain.Pending) (heights []int64) {
	f.t.Helper()
	for _, pending := range all {
		result, err := pending.Wait(f.ctx)
		require.NoError(f.t, err)
		heights = append(heights, result.Height)
	}
	return heights
}

func TestSendSimulatesAndReturnsResponses(t *testing.T) {
	f := newFixture(t)
	result, err := f.alice.Send(f.ctx, append(payCarol(1).Msgs, payCarol(2).Msgs...)...)
	require.NoError(t, err)
	f.requireCarolHas(3)
	require.Greater(t, result.GasWanted, result.GasUsed)

	responses, err := chain.Responses[banktypes.MsgSendResponse](result)
	require.NoError(t, err)
	require.Len(t, responses, 2)
	require.ErrorContains(t, result.Response(0, &banktypes.MsgMultiSendResponse{}), "is a /cosmos.bank.v1beta1.MsgSendResponse")
	require.ErrorContains(t, result.Response(2, &banktypes.MsgSendResponse{}), "none at index 2")

	bank, request := banktypes.NewQueryClient(f.alice.Client()), &banktypes.QueryBalanceRequest{Address: carol.String(), Denom: "umsv"}
	before, err := bank.Balance(chain.AtHeight(f.ctx, result.Height-1), request)
	require.NoError(t, err)
	require.True(t, before.Balance.IsZero())
}

func TestPipelinedTransactionsShareABlock(t *testing.T) {
	for name, noIndex := range map[string]bool{"with an index": false, "without one": true} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			f.Do(func() { f.node.Halted, f.node.NoIndex = true, noIndex })
			pending := f.broadcast(1, 2, 4)
			f.Do(func() { f.node.Halted = false })
			heights := f.await(pending)
			require.Equal(t, heights[0], heights[2])
			f.requireCarolHas(7)
		})
	}
}

func TestTwoSignersOfOneKeyEachCommitOnce(t *testing.T) {
	f := newFixture(t)
	other := f.node.Client().NewSigner(testchain.Alice.Key)
	var group errgroup.Group
	for i := range 10 {
		group.Go(func() error {
			_, err := []*chain.Signer{f.alice, other}[i%2].SendTx(f.ctx, payCarol(1<<i))
			return err
		})
	}
	require.NoError(t, group.Wait())
	f.requireCarolHas(1<<10 - 1)
}

func TestTransactionsOutliveALostMempool(t *testing.T) {
	for name, later := range map[string][]int64{"noticed by waiting": nil, "noticed by the next one": {8}} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			f.Do(func() { f.node.Halted = true })
			pending := f.broadcast(1, 2, 4)
			f.Do(func() { require.NoError(t, f.node.LoseMempool()) })
			pending = append(pending, f.broadcast(later...)...)
			f.Do(func() { f.node.Halted = false })
			f.await(pending)
			f.requireCarolHas(1<<len(pending) - 1)
		})
	}
}

func TestLostAnswerDoesNotRepeatATransaction(t *testing.T) {
	f := newFixture(t)
	f.Do(func() { f.node.LostAnswers = 1 })
	f.await(f.broadcast(1, 2))
	f.requireCarolHas(3)
}

func TestReplacedTransactionIsReported(t *testing.T) {
	f := newFixture(t)
	f.Do(func() { f.node.Halted = true })
	pending := f.broadcast(1)
	f.Do(func() {
		require.NoError(t, f.node.LoseMempool())
		_, err := f.node.Deliver(testchain.Alice, payCarol(2).Msgs...)
		require.NoError(t, err)
		f.node.Halted = false
	})
	_, err := pending[0].Wait(f.ctx)
	require.ErrorIs(t, err, chain.ErrReplaced)
	f.await(f.broadcast(4))
	f.requireCarolHas(6)
}

func TestSignerCarriesOnWhenAResultIsPruned(t *testing.T) {
	f := newFixture(t)
	f.Do(func() { f.node.Halted = true })
	pending := f.broadcast(1)
	// As when a chain commits it, stops, and starts again from an export.
	f.Do(func() {
		require.NoError(t, f.node.Commit())
		require.NoError(t, f.node.Commit())
		f.node.Oldest, f.node.Halted = f.node.Height(), false
	})
	_, err := pending[0].Wait(f.ctx)
	require.ErrorIs(t, err, chain.ErrPruned)
	require.NotErrorIs(t, err, chain.ErrReplaced, "sending it again would pay twice")
	f.await(f.broadcast(2))
	f.requireCarolHas(3)
}

func TestSignerPaysInATokenThatItHolds(t *testing.T) {
	f := newFixture(t)
	quote := func(prices string) (sdk.Coins, error) {
		settings, err := (&node.ConfigResponse{MinimumGasPrice: prices}).Marshal()
		require.NoError(t, err)
		f.Do(func() {
			f.node.Lie = func(answer any) {
				var config node.ConfigResponse
				if res, ok := answer.(*core.ResultABCIQuery); ok && config.Unmarshal(res.Response.Value) == nil && config.PruningInterval != "" {
					res.Response.Value = settings
				}
			}
		})
		return f.node.Client().NewSigner(testchain.Alice.Key).Fee(f.ctx, 1001)
	}
	fee, err := quote("0.001uatom,0.5umsv")
	require.NoError(t, err)
	require.Equal(t, "501umsv", fee.String())

	_, err = quote(strings.Repeat("9", 76) + "umsv")
	require.ErrorContains(t, err, "gas price")
}

func TestRefusalsNameTheirCause(t *testing.T) {
	f := newFixture(t)
	tooMuch := payCarol(2 * testchain.InitialBalance)
	tooMuch.Msgs = append(payCarol(1).Msgs, tooMuch.Msgs...)

	result, err := f.alice.SendTx(f.ctx, tooMuch)
	require.ErrorIs(t, err, sdkerrors.ErrInsufficientFunds)
	var refusal *chain.TxError
	require.ErrorAs(t, err, &refusal)
	require.Equal(t, result.Height, refusal.Height)
	index, ok := refusal.MessageIndex()
	require.True(t, ok)
	require.Equal(t, 1, index)

	_, err = f.alice.Send(f.ctx, tooMuch.Msgs...)
	require.ErrorIs(t, err, sdkerrors.ErrInsufficientFunds, "in a simulation")
	require.NotRegexp(t, `rpc error|\.go:|gas used`, err.Error())

	_, err = f.alice.SendTx(f.ctx, chain.Tx{Msgs: payCarol(1).Msgs, Gas: 1})
	require.ErrorIs(t, err, sdkerrors.ErrOutOfGas)
	_, err = f.alice.SendTx(f.ctx, chain.Tx{Msgs: payCarol(1).Msgs, Gas: 1, Memo: string(make([]byte, chain.MaxTxBytes))})
	require.ErrorIs(t, err, chain.ErrTxTooLarge)
	_, err = f.node.Client().NewSigner(carol.Key).SendTx(f.ctx, payCarol(1))
	require.ErrorIs(t, err, chain.ErrNoAccount)

	f.await(f.broadcast(5))
	f.requireCarolHas(5)
}

func TestPresignedTransactions(t *testing.T) {
	f := newFixture(t)
	signed, err := f.alice.Sign(f.ctx, payCarol(1), payCarol(2))
	require.NoError(t, err)
	f.requireCarolHas(0)
	for _, raw := range signed {
		hash, err := f.alice.Client().BroadcastRaw(f.ctx, raw)
		require.NoError(t, err)
		_, err = f.alice.Client().WaitTx(f.ctx, hash)
		require.NoError(t, err)
	}
	f.await(f.broadcast(4))
	f.requireCarolHas(7)
}

func TestCloseEndsEveryWait(t *testing.T) {
	f := newFixture(t)
	f.Do(func() { f.node.Halted = true })
	pending := f.broadcast(1)
	require.NoError(t, f.alice.Client().Close())
	_, err := pending[0].Wait(f.ctx)
	require.ErrorIs(t, err, chain.ErrClosed)
	_, err = f.alice.Client().NextBlock(f.ctx, 1<<40)
	require.ErrorIs(t, err, chain.ErrClosed)
}

func TestDialChecksTheNode(t *testing.T) {
	f := newFixture(t)
	c, err := chain.Dial(f.ctx, chain.Config{RPC: f.node.URL})
	require.NoError(t, err)
	defer c.Close()
	require.Equal(t, "hub-1", c.ChainID())

	_, err = chain.Dial(f.ctx, chain.Config{ChainID: "east-1", RPC: f.node.URL})
	require.ErrorIs(t, err, chain.ErrWrongChain)

	f.Do(func() { f.node.Down = true })
	_, err = banktypes.NewQueryClient(c).Params(f.ctx, &banktypes.QueryParamsRequest{})
	require.ErrorIs(t, err, chain.ErrUnreachable)
	require.Equal(t, codes.Unavailable, status.Code(err))
}

func TestConfigValidate(t *testing.T) {
	for want, cfg := range map[string]chain.Config{
		"RPC address \"\"":      {},
		"RPC address \"ftp://x": {RPC: "ftp://x"},
		"gRPC address":          {RPC: "127.0.0.1:26657", GRPC: "9090"},
		"gas price":             {RPC: "tcp://127.0.0.1:26657", GasPrice: "cheap"},
	} {
		require.ErrorContains(t, cfg.Validate(), want)
	}
	require.NoError(t, chain.Config{RPC: " https://node.example/rpc/ ", GRPC: "https://node.example:443", GasPrice: "0.001umsv"}.Validate())
}

func TestKeyFromMnemonic(t *testing.T) {
	const phrase = "abandon abandon abandon abandon abandon abandon abandon abandon abandon abandon abandon about"
	key, err := chain.KeyFromMnemonic("  " + phrase + "\r\n")
	require.NoError(t, err)
	// The first account of this phrase on the Cosmos path, which every wallet agrees on.
	want, err := sdk.GetFromBech32("cosmos19rl4cm2hmr8afy4kldpxz3fka4jguq0auqdal4", "cosmos")
	require.NoError(t, err)
	require.Equal(t, sdk.AccAddress(want).String(), chain.Address(key))

	_, err = chain.KeyFromMnemonic(phrase + " secretword")
	require.Error(t, err)
	require.NotContains(t, err.Error(), "secretword")
}

func TestClientUpdateCrossesACompleteChangeOfValidators(t *testing.T) {
	f := newFixture(t)
	remote := f.Start(testchain.Config{ID: "east-1", Validators: 2})
	east, hub := remote.Client(), f.alice.Client()
	create, _, err := east.CreateClientMsg(f.ctx, f.alice.Address(), chain.ClientOptions{})
	require.NoError(t, err)
	result, err := f.alice.Send(f.ctx, create)
	require.NoError(t, err)
	clientID, err := chain.CreatedClientID(result)
	require.NoError(t, err)

	var target int64
	f.Do(func() {
		for _, old := range remote.Operators()[:2] {
			_, err := remote.AddValidator(testchain.ValidatorPower)
			require.NoError(t, err)
			require.NoError(t, remote.RemoveValidator(old))
		}
		target = remote.Height()
	})
	msgs, height, err := east.UpdateClientMsgs(f.ctx, hub, clientID, target, f.alice.Address())
	require.NoError(t, err)
	require.Equal(t, target, height)
	require.Greater(t, len(msgs), 1)
	_, err = f.alice.Send(f.ctx, msgs...)
	require.NoError(t, err)

	state, err := hub.ClientState(f.ctx, clientID)
	require.NoError(t, err)
	require.Equal(t, east.IBCHeight(target), state.LatestHeight)
	require.Equal(t, cmtmath.Fraction{Numerator: 2, Denominator: 3}, state.TrustLevel.ToTendermint())
	msgs, height, err = east.UpdateClientMsgs(f.ctx, hub, clientID, target-1, f.alice.Address())
	require.NoError(t, err)
	require.Empty(t, msgs)
	require.Equal(t, target, height)
}
