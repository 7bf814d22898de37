package worker_test

import (
	"bytes"
	"fmt"
	"math/big"
	"testing"

	core "github.com/cometbft/cometbft/rpc/core/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/pkg/endpoint/options"
	"github.com/missive-zone/missive/pkg/endpoint/packet"
	"github.com/missive-zone/missive/services/executor"
	"github.com/missive-zone/missive/services/verifier"
	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/x/endpoint/types"
)

func TestWorkersNeverReadPathsThatDidNotPayThem(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	msgs := []sdk.Msg{&types.MsgSetConfig{
		Signer: bob, Library: types.LibraryULN, Side: types.SideSend, Eid: hubEID,
		Uln: &types.UlnConfig{RequiredCount: 1, RequiredDvns: []string{bob}}, Executor: &types.ExecutorConfig{Executor: bob},
	}}
	for i := range 2 * types.PageSize {
		msgs = append(msgs, &types.MsgSend{Sender: bob, DstEid: hubEID, Receiver: fmt.Sprintf("0x%040x", i+1), Options: []byte{0, 3}})
	}
	var paid, unpaid int
	f.Do(func() {
		require.NoError(t, f.east.Govern(msgs...))
		f.east.Lie = func(answer any) {
			var listed types.QueryOutboundResponse
			if res, ok := answer.(*core.ResultABCIQuery); ok && bytes.Contains(res.Response.Value, []byte(bob)) && listed.Unmarshal(res.Response.Value) == nil {
				for _, outbound := range listed.Paths {
					if outbound.Path.Sender == bob {
						unpaid++
					} else {
						paid++
					}
				}
			}
		}
	})
	f.send("paid", options.ForGas(100_000))
	run(f, verifier.Run, f.verifierConfig())
	run(f, executor.Run, f.executorConfig())
	f.awaitInbox("paid")
	f.Do(func() { require.Equal(t, []int{2, 0}, []int{paid, unpaid}) })
}

// awaitBalance waits until an account on the hub has gained an amount.
func (f *fixture) awaitBalance(account sdk.AccAddress, want int64) {
	f.Helper()
	f.Await(fmt.Sprint("the balance is ", want), func() bool { return f.hub.Balance(account, app.DefaultDenom) == want })
}

// deliverBare has bob verify and deliver a packet by hand, with none of its value.
func (f *fixture) deliverBare(p packet.Packet) {
	hash := p.PayloadHash().String()
	f.Do(func() {
		require.NoError(f, f.hub.Govern(
			&types.MsgAttest{Dvn: dvnAccount.String(), Library: types.LibraryULN, Header: p.Header.Bytes(), PayloadHash: hash, Confirmations: 3},
			&types.MsgCommit{Signer: alice, Commitment: types.Commitment{Library: types.LibraryULN, Header: p.Header.Bytes(), PayloadHash: hash}},
			&types.MsgDeliver{Signer: alice, Delivery: types.Delivery{Packet: p.Bytes()}}))
	})
}

func TestExecutorPaysOnceTheValueThatAStrangerLeftOut(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	carol := testchain.NewAccount("carol").Address
	requests := must(new(options.Builder).Receive(big.NewInt(100_000), big.NewInt(5)).
		Drop(big.NewInt(7), must(packet.AddressFromBytes(carol))).Compose(0, big.NewInt(100_000), big.NewInt(30)).Bytes())
	p := f.send("taken", requests)
	f.deliverBare(p)
	f.Do(func() {
		require.NoError(t, f.hub.Govern(
			&types.MsgSendCompose{From: bob, To: bob, Guid: p.GUID.String(), Message: []byte("composed")},
			&types.MsgDeliverCompose{Signer: alice, Delivery: types.ComposeDelivery{From: bob, To: bob, Guid: p.GUID.String(), Message: []byte("composed")}}))
	})
	run(f, verifier.Run, f.verifierConfig())
	e := run(f, executor.Run, f.executorConfig())
	f.awaitBalance(testchain.Bob.Address, testchain.InitialBalance+35)
	f.send("delivered", must(new(options.Builder).Receive(big.NewInt(100_000), big.NewInt(100)).Bytes()))
	f.awaitInbox("taken", "composed", "delivered")

	// A new executor reads every order again before it comes to the last one.
	e.stop()
	f.deliverBare(f.send("last", must(new(options.Builder).Receive(big.NewInt(100_000), big.NewInt(600)).Bytes())))
	e = run(f, executor.Run, f.executorConfig())
	f.awaitBalance(testchain.Bob.Address, testchain.InitialBalance+735)
	f.awaitBalance(carol, 7)
	require.Zero(t, e.counter("missive_executor_failures_total"))
}

func TestAnyonePaysAgainForAPacketThatBoughtTooLittleGas(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	run(f, verifier.Run, f.verifierConfig())
	e := run(f, executor.Run, f.executorConfig())
	p := f.send("hello", must(new(options.Builder).Receive(big.NewInt(1), big.NewInt(5)).Compose(0, big.NewInt(1), nil).Bytes()))
	f.Await("the delivery fails", func() bool { return e.counter("missive_executor_failures_total") > 0 })

	payAgain := func(b *options.Builder) {
		f.east.Send(testchain.Bob, &types.MsgPayAgain{Payer: bob, Guid: p.GUID.String(), Options: must(b.Bytes()), MaxFee: sdk.NewCoins(f.east.Coin(1))})
	}
	payAgain(new(options.Builder).Receive(big.NewInt(2), nil))
	payAgain(new(options.Builder).Receive(big.NewInt(100_000), big.NewInt(10)).Compose(0, big.NewInt(100_000), nil))
	f.awaitInbox("hello")
	f.awaitBalance(testchain.Bob.Address, testchain.InitialBalance+15)
	f.hub.Send(testchain.Bob, &types.MsgSendCompose{From: bob, To: bob, Guid: p.GUID.String(), Message: []byte("composed")})
	f.awaitInbox("hello", "composed")
}

func TestAnyonePaysOtherWorkersForAPacketWhoseOwnHaveLeft(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	f.east.Send(testchain.Alice, &types.MsgSetConfig{
		Signer: alice, Library: types.LibraryULN, Side: types.SideSend, Eid: hubEID,
		Uln: &types.UlnConfig{RequiredCount: 1, RequiredDvns: []string{alice}}, Executor: &types.ExecutorConfig{Executor: alice},
	})
	p := f.send("hello", options.ForGas(100_000))
	run(f, verifier.Run, f.verifierConfig())
	run(f, executor.Run, f.executorConfig())
	f.east.Send(testchain.Bob, &types.MsgPayAgain{
		Payer: bob, Guid: p.GUID.String(), Options: options.ForGas(100_000), Executor: executorAccount.String(), Dvns: []string{dvnAccount.String()},
		MaxFee: sdk.NewCoins(f.east.Coin(2)),
	})
	f.awaitInbox("hello")
}

func TestPaidComposeWaitsForNoUnpaidOne(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	var unpaid []sdk.Msg
	for i := range types.PageSize {
		unpaid = append(unpaid, &types.MsgSendCompose{From: alice, To: alice, Guid: packet.Hash{1, byte(i)}.String()})
	}
	f.Do(func() {
		require.NoError(t, f.hub.Govern(unpaid...))
		// Each page of them sends its reader back to the start, so they never end.
		f.hub.Lie = func(answer any) {
			var page types.QueryComposesResponse
			if res, ok := answer.(*core.ResultABCIQuery); ok && page.Unmarshal(res.Response.Value) == nil && len(page.Composes) == types.PageSize {
				page.Composes = []types.Compose{page.Composes[0]}
				page.Composes[0].Sequence = 0
				res.Response.Value = must(page.Marshal())
			}
		}
	})
	run(f, verifier.Run, f.verifierConfig())
	run(f, executor.Run, f.executorConfig())
	p := f.send("hello", must(new(options.Builder).Receive(big.NewInt(100_000), nil).Compose(0, big.NewInt(100_000), nil).Bytes()))
	f.awaitInbox("hello")
	f.hub.Send(testchain.Bob, &types.MsgSendCompose{From: bob, To: bob, Guid: p.GUID.String(), Message: []byte("composed")})
	f.awaitInbox("hello", "composed")
}
