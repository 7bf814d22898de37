package endpoint_test

import (
	"math/big"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/pkg/endpoint/options"
	"github.com/missive-zone/missive/pkg/endpoint/packet"
	"github.com/missive-zone/missive/x/endpoint/types"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

func (b *bench) workOf(worker string) *types.QueryOutboundResponse {
	return must(b.query().Outbound(b.Context(), &types.QueryOutboundRequest{DstEid: eastEID, Worker: worker}))
}

func TestAWorkerListsOnlyThePathsThatNamedIt(t *testing.T) {
	b := newBench(t, module)
	b.do(send(eastEID, "first"),
		&types.MsgSetConfig{Signer: alice, Library: uln, Side: types.SideSend, Eid: eastEID, Uln: stack(1, dvns[1:2], nil, 0)},
		send(eastEID, "second"))
	b.roundTrip()
	for worker, revision := range map[string]uint64{dvns[0]: 1, dvns[1]: 2, executor: 2} {
		paths := b.workOf(worker).Paths
		require.Len(t, paths, 1)
		require.Equal(t, revision, paths[0].Revision)
	}
	require.Empty(t, b.workOf(dvns[2]).Paths)

	// Version 1 kept no such lists.
	for key := range b.dump() {
		if key[0] == 60 || key[0] == 61 {
			b.store().Delete([]byte(key))
		}
	}
	require.Empty(t, b.workOf(dvns[0]).Paths)
	require.NoError(t, b.keeper.Migrate1to2(b.ctx))
	require.Len(t, b.workOf(dvns[0]).Paths, 1)
	require.EqualValues(t, b.ctx.BlockTime().Unix(), must(b.keeper.ExportGenesis(b.ctx)).Orders.PaymentsSince)
}

func TestPayingAgainAddsOrdersThatExpireWithTheirPacket(t *testing.T) {
	b := newBench(t, module)
	var sent types.MsgSendResponse
	require.NoError(t, b.try(with(send(eastEID, "hello"), func(m *types.MsgSend) {
		m.Options = must(new(options.Builder).Receive(big.NewInt(1000), big.NewInt(5)).Bytes())
	}), &sent))
	again := func() *types.MsgPayAgain {
		return &types.MsgPayAgain{Payer: bob, Guid: sent.Guid, Options: options.ForGas(50_000), Dvns: []string{dvns[1], dvns[1]}, MaxFee: coins(700)}
	}
	b.refuses(types.ErrInsufficientFee, with(again(), func(m *types.MsgPayAgain) { m.MaxFee = coins(699) }))
	b.refuses(types.ErrNoPrice, with(again(), func(m *types.MsgPayAgain) { m.Executor = bob }))
	b.refuses(types.ErrInvalidRequest, with(again(), func(m *types.MsgPayAgain) { m.Guid = packet.Hash{1}.String() }))
	b.refuses(types.ErrInvalidRequest, &types.MsgPayAgain{Payer: bob, Guid: sent.Guid})
	before := b.balance(bob)
	b.do(again())
	require.EqualValues(t, 700, before-b.balance(bob))
	b.roundTrip()
	orders := b.workOf(executor).Orders
	require.Len(t, orders, 2)
	require.Equal(t, []bool{false, true}, []bool{orders[0].Order.Again, orders[1].Order.Again})
	require.Len(t, b.workOf(dvns[1]).Orders, 1)

	pass := func() {
		b.ctx = b.ctx.WithBlockTime(b.ctx.BlockTime().Add(2 * types.DefaultRetentionSeconds * time.Second))
		b.keeper.EndBlock(b.ctx)
		b.roundTrip()
	}
	pass()
	require.Len(t, b.workOf(executor).Orders, 2, "the packet is still open")
	closure := types.NewClosures([]packet.Header{must(packet.DecodeHeader(orders[0].Order.Header))})[0]
	question := queuetypes.Packet{Destination: "east-1", Data: must(closure.Marshal())}
	require.NoError(t, b.keeper.QueueApp().OnResult(b.ctx, queuetypes.Outcome{Packet: question, Result: queuetypes.NewResult(nil)}))
	b.refuses(types.ErrInvalidRequest, again())
	pass()
	pass()
	require.Empty(t, must(b.keeper.ExportGenesis(b.ctx)).Orders.Orders)
}

func TestValueIsPaidLateOnlyOnceAndOnlyIfTheDeliveryLackedIt(t *testing.T) {
	b := newBench(t, module)
	bare, valued := newPacket(toBob, 1, "bare"), newPacket(toBob, 2, "valued")
	late := func(p packet.Packet) *types.MsgPayLate {
		return &types.MsgPayLate{Signer: executor, Payment: types.LatePayment{Id: types.PaymentID{Header: p.Header.Bytes(), Payer: executor}, Value: coins(5)}}
	}
	b.verify(bare, valued)
	b.refuses(types.ErrInvalidRequest, late(bare))
	before := b.balance(bob)
	b.do(with(deliver(bare), func(m *types.MsgDeliver) { m.Signer, m.Delivery.Value = alice, coins(1) }),
		with(deliver(valued), func(m *types.MsgDeliver) { m.Delivery.Value = coins(5) }))
	b.refuses(types.ErrUnauthorized, with(late(bare), func(m *types.MsgPayLate) { m.Signer = alice }))
	b.do(late(bare))
	b.roundTrip()
	b.refuses(types.ErrInvalidRequest, late(bare))
	b.refuses(types.ErrInvalidRequest, late(valued))
	require.EqualValues(t, 11, b.balance(bob)-before)
}

func TestAReceiverThatLeavesTwoMessagesAtOneIndexIsOwedForNeither(t *testing.T) {
	b := newBench(t, module)
	p := newPacket(toBob, 1, "hello")
	status := func() types.PaymentStatus {
		id := types.PaymentID{Header: p.Header.Bytes(), Payer: executor, Compose: true}
		return must(b.query().Packets(b.Context(), &types.QueryPacketsRequest{Payments: []types.PaymentID{id}})).Payments[0]
	}
	b.do(&types.MsgSendCompose{From: bob, To: bob, Guid: p.GUID.String()})
	require.Equal(t, types.PaymentStatus{ComposeSequence: 1}, status())
	b.do(&types.MsgSendCompose{From: bob, To: numbered(1), Guid: p.GUID.String()})
	require.Zero(t, status())
}
