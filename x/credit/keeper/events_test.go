package keeper_test

import (
	"slices"
	"strings"
	"testing"

	"cosmossdk.io/math"
	abci "github.com/cometbft/cometbft/abci/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/gogoproto/proto"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/pkg/transfers"
	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/testutil/testrelay"
	"github.com/missive-zone/missive/x/credit/types"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

const awkwardMemo = `<b>"é" & \ 猫</b>`

// requireSteps compares all of a chain's transfer events, byte for byte, with what the SDK makes of want.
func (w *world) requireSteps(chain *testchain.Chain, want ...proto.Message) {
	w.Helper()
	var expected, emitted []abci.Event
	for _, message := range want {
		event, err := sdk.TypedEventToEvent(message)
		require.NoError(w, err)
		expected = append(expected, abci.Event(event))
	}
	for _, event := range w.logs[chain.ID].Events {
		if !strings.HasPrefix(event.Type, "missive.credit.") {
			continue
		}
		own := abci.Event{Type: event.Type}
		for _, a := range event.Attributes {
			if !slices.Contains([]string{"msg_index", "mode"}, a.Key) {
				own.Attributes = append(own.Attributes, abci.EventAttribute{Key: a.Key, Value: a.Value})
			}
		}
		emitted = append(emitted, own)
	}
	require.Equal(w, expected, emitted, chain.ID)
}

func sentEvent(id, destination string, amount sdk.Coin, memo string) *types.EventTransferSent {
	source, _, _ := strings.Cut(id, "/")
	return &types.EventTransferSent{
		Id: id, SourceChain: source, DestinationChain: destination, Sender: alice.String(), Recipient: bob.String(), Amount: amount, Memo: memo,
	}
}

func refundEvent(e *types.EventTransferSent, cause error, at string) *types.EventTransferRefunded {
	result := queuetypes.NewResult(cause)
	result.ChainID = at
	return &types.EventTransferRefunded{
		Id: e.Id, SourceChain: e.SourceChain, DestinationChain: e.DestinationChain, Sender: e.Sender, Recipient: e.Recipient, Amount: e.Amount, Memo: e.Memo,
		Reason: result.Reason(), Codespace: result.Codespace, Code: result.Code, FailedAt: at,
	}
}

func TestEachTransferHasItsEventsAndOneID(t *testing.T) {
	w := newWorld(t)
	// The hub's queue to west-1 is then ahead of east-1's to the hub.
	w.send(w.hub, alice, w.west, coin(1, umsv))
	w.drain()
	for _, log := range w.logs {
		log.Events = nil
	}

	longest := strings.Repeat("x", transfers.MaxMemoBytes)
	first, refused := sentEvent("east-1/hub-1/1", "west-1", coin(30, uwink), awkwardMemo), sentEvent("east-1/hub-1/2", "west-1", coin(5, uplay), longest)
	plain, direct := sentEvent("east-1/hub-1/3", "west-1", coin(7, uwink), ""), sentEvent("east-1/hub-1/4", "hub-1", coin(9, uwink), "near")
	many := &types.MsgMultiSend{Sender: alice.String(), Destination: "west-1"}
	for _, e := range []*types.EventTransferSent{first, refused, plain} {
		many.Outputs = append(many.Outputs, types.Output{Recipient: e.Recipient, Amount: e.Amount, Memo: e.Memo})
	}
	one := transfer(alice, w.hub, direct.Amount)
	one.Memo = direct.Memo
	result, err := w.east.Deliver(alice, many, one)
	require.NoError(t, err)
	var (
		ofMany types.MsgMultiSendResponse
		ofOne  types.MsgSendResponse
	)
	require.NoError(t, testchain.Response(result, 0, &ofMany))
	require.NoError(t, testchain.Response(result, 1, &ofOne))
	require.Equal(t, []string{first.Id, direct.Id}, []string{ofMany.FirstId, ofOne.Id})

	w.relay(w.east, w.hub, testrelay.Packets)
	passing, err := types.NewQueryClient(w.hub.Conn()).Transfer(t.Context(), &types.QueryTransferRequest{ChainId: "west-1", Sequence: 2})
	require.NoError(t, err)
	require.Equal(t, []any{first.Id, awkwardMemo, transfers.StateSent}, []any{passing.Id, passing.Memo, passing.Outcome})
	w.drain()

	type received = types.EventTransferReceived
	type delivered = types.EventTransferDelivered
	w.requireSteps(w.hub, (*received)(direct))
	w.requireSteps(w.west, (*received)(first), (*received)(plain))
	w.requireSteps(w.east, first, refused, plain, direct,
		refundEvent(refused, types.ErrInsufficientCredit, "hub-1"), (*delivered)(direct), (*delivered)(first), (*delivered)(plain))

	settled, err := types.NewQueryClient(w.east.Conn()).Transfer(t.Context(), &types.QueryTransferRequest{ChainId: "hub-1", Sequence: 2})
	require.NoError(t, err)
	require.Equal(t, transfers.StateUnknown, settled.Outcome, "this app has no index")
}

func TestAnIDIsTheSameOnEveryHop(t *testing.T) {
	packet := queuetypes.Packet{Source: "a", Sequence: 7}
	chains := []string{"a", "b", "c", "d", "e"}
	for i, from := range chains[:4] {
		require.Equal(t, "a/b/7", types.IDOf(&packet, from, chains[i+1]))
		packet.Path, packet.Sequence = append(packet.Path, queuetypes.Hop{ChainID: from, Sequence: packet.Sequence}), packet.Sequence+10
	}
}

func TestAShutdownOnTheWayDisputesATransferAndAHeldRefundSaysSo(t *testing.T) {
	w := newWorld(t)
	huge := sdk.NewCoin("uhuge", math.NewIntWithDecimal(1, 30))
	w.counterfeit(w.east, huge)
	sent, held := sentEvent("east-1/hub-1/1", "west-1", coin(30, uwink), ""), sentEvent("east-1/hub-1/2", "west-1", huge, "")
	w.send(w.east, alice, w.west, sent.Amount)
	w.send(w.east, alice, w.west, huge)
	w.relay(w.east, w.hub, testrelay.Packets)
	w.relay(w.hub, w.west, testrelay.Packets)
	w.frozen[alice.String()] = func(sdk.Context) error { return types.ErrBlockedAddress }
	w.relay(w.hub, w.east, testrelay.Everything)
	clear(w.frozen)
	w.deliver(w.hub, admin, &queuetypes.MsgShutdown{Authority: admin.String(), ChainID: w.west.ID})
	w.drain()

	refund := refundEvent(held, types.ErrInsufficientCredit, "hub-1")
	refund.Claimable = true
	dispute := func(forwarded bool) *types.EventTransferDisputed {
		e := refundEvent(sent, queuetypes.ErrShutdown, "hub-1")
		return &types.EventTransferDisputed{
			Id: e.Id, SourceChain: e.SourceChain, DestinationChain: e.DestinationChain, Sender: e.Sender, Recipient: e.Recipient, Amount: e.Amount,
			Reason: e.Reason, Codespace: e.Codespace, Code: e.Code, FailedAt: e.FailedAt, Forwarded: forwarded,
		}
	}
	w.requireSteps(w.west, (*types.EventTransferReceived)(sent))
	w.requireSteps(w.hub, dispute(true))
	w.requireSteps(w.east, sent, held, refund, dispute(false))
}

func TestAMemoIsShortText(t *testing.T) {
	w := emptyWorld(t)
	east := w.newChain("east-1", uwink)
	for _, memo := range []string{strings.Repeat("x", transfers.MaxMemoBytes+1), "a\nb", "\x1b[2J", "\u202eevil"} {
		_, err := east.Deliver(alice, &types.MsgSend{Sender: alice.String(), Destination: "hub-1", Recipient: bob.String(), Amount: coin(1, uwink), Memo: memo})
		require.ErrorIs(t, err, types.ErrInvalidMemo, "%q", memo)

		data, err := (&types.Transfer{Sender: alice.Address, Recipient: bob.Address, Denom: uwink, Amount: math.OneInt(), Memo: memo}).Marshal()
		require.NoError(t, err)
		_, err = types.DecodeTransfer(data)
		require.ErrorIs(t, err, types.ErrInvalidTransfer, "%q", memo)
	}
}
