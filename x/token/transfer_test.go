package token_test

import (
	"context"
	"math/big"
	"slices"
	"strings"
	"testing"
	"time"

	"cosmossdk.io/math"
	sdk "github.com/cosmos/cosmos-sdk/types"
	sdkerrors "github.com/cosmos/cosmos-sdk/types/errors"
	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/pkg/endpoint/oft"
	"github.com/missive-zone/missive/pkg/endpoint/options"
	"github.com/missive-zone/missive/pkg/endpoint/packet"
	"github.com/missive-zone/missive/testutil/testchain"
	endpointtypes "github.com/missive-zone/missive/x/endpoint/types"
	rolestypes "github.com/missive-zone/missive/x/roles/types"
	"github.com/missive-zone/missive/x/token/types"
)

func TestDustStaysAndTheRestCrossesInFortyBytes(t *testing.T) {
	w := newWorld(t, types.Terms{Symbol: "fine", Decimals: 9})
	w.do(w.hub, alice, w.mint(bob, 10_000), &types.MsgMint{Admin: alice.String(), Amount: sdk.NewCoin(w.denom, math.NewIntWithDecimal(1, 30))})
	send := func() *types.MsgSend { return w.transfer(bob, w.east, carol, 2999) }
	for want, changes := range map[error][]func(*types.MsgSend){
		types.ErrSlippage: {func(m *types.MsgSend) { m.MinAmount = math.NewInt(2001) }},
		types.ErrInvalidAmount: {
			func(m *types.MsgSend) { m.Amount = math.NewInt(999) },
			func(m *types.MsgSend) { m.Amount = math.NewInt(-1000) },
			func(m *types.MsgSend) { m.Amount = math.NewIntWithDecimal(1, 23) },
		},
		types.ErrInvalidAddress: {
			func(m *types.MsgSend) { m.Recipient = "0x" + strings.Repeat("00", 32) },
			func(m *types.MsgSend) { m.Recipient = authtypes.NewModuleAddress(types.ModuleName).String() },
		},
		types.ErrInvalidRequest: {
			func(m *types.MsgSend) { m.Memo = strings.Repeat("m", types.MaxMemoBytes+1) },
			func(m *types.MsgSend) { m.Memo = "\x1b[2J" },
			func(m *types.MsgSend) { m.Memo, m.Compose = "both", []byte{1} },
			func(m *types.MsgSend) { m.Compose = []byte(oft.MemoTag) },
			func(m *types.MsgSend) {
				m.Options = must(new(options.Builder).Receive(big.NewInt(1), big.NewInt(1)).Bytes())
			},
		},
		types.ErrNoPeer:                  {func(m *types.MsgSend) { m.DstEid = 9 }},
		endpointtypes.ErrInsufficientFee: {func(m *types.MsgSend) { m.MaxFee = nil }},
	} {
		for _, change := range changes {
			w.refuses(want, w.hub, bob, with(send(), change))
		}
	}
	quote := must(w.hub.query().Quote(t.Context(), &types.QueryQuoteRequest{Denom: w.denom, DstEid: w.east.eid, Amount: "2999"}))
	require.Equal(t, "2000 999 4umsv", quote.Amount.String()+" "+quote.Dust.String()+" "+quote.Fee.String())

	p := w.send(w.hub, bob, with(send(), func(m *types.MsgSend) { m.MinAmount = math.NewInt(2000) }))
	require.Equal(t, slices.Concat(make([]byte, 12), carol.Address.Bytes(), []byte{0, 0, 0, 0, 0, 0, 0, 2}), p.Message)
	w.roundTrip()
	w.carry(p)
	require.EqualValues(t, 8000, w.hub.Balance(bob.Address, w.denom))
	require.EqualValues(t, 2000, w.east.Balance(carol.Address, w.denom))
	w.refuses(endpointtypes.ErrPayloadHashNotFound, w.east, executor, deliver(p))
}

func TestAMemoIsInTheEventsOfBothChainsAndIsNotQueued(t *testing.T) {
	w := newWorld(t, gold)
	w.do(w.hub, alice, w.mint(bob, 10))
	const memo = `invoice "7" <b>`
	result := w.do(w.hub, bob, with(w.transfer(bob, w.east, carol, 7), func(m *types.MsgSend) { m.Memo = memo }))
	p := w.hub.parcelOf(result)
	want := types.EventTransferDelivered{
		Id: p.GUID.String(), SourceChain: "hub-1", DestinationChain: "east-1", Sender: bob.String(), Recipient: carol.String(),
		Amount: w.coin(7), Memo: memo, Denom: w.denom,
	}
	require.Equal(t, []*types.EventTransferSent{{
		Id: want.Id, SourceChain: "hub-1", DestinationChain: "east-1", Sender: want.Sender, Recipient: want.Recipient,
		Amount: want.Amount, Memo: memo, Denom: w.denom, Nonce: 1,
	}}, eventsOf[*types.EventTransferSent](result))

	result = w.carry(p)
	require.Equal(t, []*types.EventTransferReceived{(*types.EventTransferReceived)(&want)}, eventsOf[*types.EventTransferReceived](result))
	require.Equal(t, []*types.EventTransferDelivered{&want}, eventsOf[*types.EventTransferDelivered](result))
	require.Empty(t, must(w.east.App.EndpointKeeper.ExportGenesis(w.east.Ctx())).Composes)
}

func TestAComposedMessageIsLeftOnlyOnceTheRecipientIsPaid(t *testing.T) {
	w := newWorld(t, types.Terms{Symbol: "fine", Decimals: 9})
	message := []byte(strings.Repeat("c", types.MaxComposeBytes))
	limit := &types.Limit{Amount: math.NewInt(3000), WindowSeconds: 60}
	w.do(w.hub, alice, w.mint(bob, 10_000))
	w.do(w.east, alice, &types.MsgSetPeer{Admin: alice.String(), Denom: w.denom, Eid: w.hub.eid, Inbound: limit})
	composes := func() []endpointtypes.Compose {
		return must(w.east.App.EndpointKeeper.ExportGenesis(w.east.Ctx())).Composes
	}
	p := w.send(w.hub, bob, with(w.transfer(bob, w.east, carol, 5000), func(m *types.MsgSend) { m.Compose = message }))
	w.carry(p)
	w.do(w.east, executor, claim(p))
	require.Empty(t, composes())

	w.east.Network.Advance(time.Minute)
	w.do(w.east, executor, claim(p))
	left := composes()[0]
	require.Equal(t, carol.String(), left.To)
	require.Equal(t, oft.Composed{Nonce: 1, SrcEID: w.hub.eid, Amount: big.NewInt(5000), Sender: address(bob), Message: message}.Bytes(), left.Message)
	w.do(w.east, executor, &endpointtypes.MsgDeliverCompose{Signer: executor.String(), Delivery: endpointtypes.ComposeDelivery{
		From: left.From, To: left.To, Guid: left.Guid, Message: left.Message,
	}})

	// The gas that a transfer buys also covers the largest message when it is paid at once.
	w.carry(w.send(w.hub, bob, with(w.transfer(bob, w.east, alice, 1000), func(m *types.MsgSend) { m.Compose = message })))
	require.Len(t, composes(), 2)
}

func TestRateLimitsRefuseASendAndDeferAnArrival(t *testing.T) {
	w := newWorld(t, gold)
	hourly := func(amount int64) *types.Limit { return &types.Limit{Amount: math.NewInt(amount), WindowSeconds: 3600} }
	w.do(w.hub, alice, w.mint(bob, 1000), &types.MsgSetPeer{Admin: alice.String(), Denom: w.denom, Eid: w.east.eid, Outbound: hourly(100)})
	w.do(w.east, alice, &types.MsgSetPeer{Admin: alice.String(), Denom: w.denom, Eid: w.hub.eid, Inbound: hourly(60)})
	large := w.send(w.hub, bob, w.transfer(bob, w.east, carol, 90))
	w.refuses(types.ErrRateLimit, w.hub, bob, w.transfer(bob, w.east, carol, 11))
	small := w.send(w.hub, bob, w.transfer(bob, w.east, carol, 10))
	w.send(w.hub, bob, w.transfer(bob, w.west, carol, 500))

	require.Contains(t, eventsOf[*types.EventTransferClaimable](w.carry(large))[0].Reason, types.ErrRateLimit.Error())
	require.Len(t, eventsOf[*types.EventTransferDelivered](w.carry(small)), 1)
	result := w.do(w.east, executor, claim(large))
	require.Equal(t, w.coin(40), eventsOf[*types.EventTransferClaimed](result)[0].Remaining)
	require.Empty(t, eventsOf[*types.EventTransferDelivered](result))
	w.refuses(types.ErrRateLimit, w.east, executor, claim(large))
	w.roundTrip()
	require.Len(t, must(w.east.query().Claims(t.Context(), &types.QueryClaimsRequest{Recipient: carol.String()})).Claims, 1)

	w.hub.Network.Advance(45 * time.Minute)
	w.refuses(types.ErrRateLimit, w.hub, bob, w.transfer(bob, w.east, carol, 76))
	w.send(w.hub, bob, w.transfer(bob, w.east, carol, 75))
	require.Equal(t, w.coin(90), eventsOf[*types.EventTransferDelivered](w.do(w.east, executor, claim(large)))[0].Amount)
	w.refuses(types.ErrNoClaim, w.east, executor, claim(large))
	require.EqualValues(t, 100, w.east.Balance(carol.Address, w.denom))
}

func TestAStoppedHolderSendsNothingAndWhatItIsSentWaits(t *testing.T) {
	t.Parallel()
	// The bank's restrictions are all that this module knows of a freeze.
	var stopped sdk.AccAddress
	network := testchain.NewNetwork()
	w := worldOf(t, gold, func(config testchain.Config) *testchain.Chain {
		config.Setup = func(a *app.App) {
			a.BankKeeper.AppendSendRestriction(func(_ context.Context, from, to sdk.AccAddress, coins sdk.Coins) (sdk.AccAddress, error) {
				if (from.Equals(stopped) || to.Equals(stopped)) && coins[0].Amount.Int64() != 4 {
					return nil, sdkerrors.ErrUnauthorized
				}
				return to, nil
			})
		}
		return must(network.NewChain(config))
	})
	w.do(w.hub, alice, w.mint(bob, 100), w.mint(alice, 100))
	toBob, toCarol := w.send(w.hub, alice, w.transfer(alice, w.east, bob, 7)), w.send(w.hub, alice, w.transfer(alice, w.east, carol, 8))
	wrapped := w.spread(types.Terms{Symbol: "wrapped", Underlying: w.hub.Denom})

	stopped = bob.Address
	w.refuses(sdkerrors.ErrUnauthorized, w.hub, bob, w.transfer(bob, w.east, carol, 10))
	w.refuses(sdkerrors.ErrUnauthorized, w.hub, bob, with(w.transfer(bob, w.east, carol, 10), func(m *types.MsgSend) { m.Denom = wrapped }))
	w.refuses(sdkerrors.ErrUnauthorized, w.hub, bob, &types.MsgBurn{Holder: bob.String(), Amount: w.coin(10)})
	require.Len(t, eventsOf[*types.EventTransferClaimable](w.carry(toBob)), 1)
	w.carry(toCarol)
	w.refuses(sdkerrors.ErrUnauthorized, w.east, executor, claim(toBob))
	require.EqualValues(t, 8, w.east.Supply(w.denom))

	stopped = nil
	w.do(w.east, executor, claim(toBob))
	require.EqualValues(t, 7, w.east.Balance(bob.Address, w.denom))
}

func TestACostlyRestrictionMakesAClaimAndAStingyDelivererDoesNot(t *testing.T) {
	t.Parallel()
	network := testchain.NewNetwork()
	w := worldOf(t, gold, func(config testchain.Config) *testchain.Chain {
		config.Setup = func(a *app.App) {
			a.BankKeeper.AppendSendRestriction(func(ctx context.Context, _, to sdk.AccAddress, _ sdk.Coins) (sdk.AccAddress, error) {
				if to.Equals(carol.Address) {
					sdk.UnwrapSDKContext(ctx).GasMeter().ConsumeGas(1_000_000, "conditions")
				}
				return to, nil
			})
		}
		return must(network.NewChain(config))
	})
	w.do(w.hub, alice, w.mint(bob, 100))
	for _, compose := range [][]byte{nil, make([]byte, types.MaxComposeBytes)} {
		costly := w.send(w.hub, bob, with(w.transfer(bob, w.east, carol, 7), func(m *types.MsgSend) { m.Compose = compose }))
		require.Len(t, eventsOf[*types.EventTransferClaimable](w.carry(costly)), 1)
		w.do(w.east, executor, claim(costly))
	}

	plain := w.send(w.hub, bob, w.transfer(bob, w.east, bob, 7))
	w.attest(plain.Packet, dvns...)
	w.do(w.east, executor, commit(plain.Packet))
	for plain.gas = 10_000; w.east.Balance(bob.Address, w.denom) == 0; plain.gas += 5000 {
		if _, err := w.east.Deliver(executor, deliver(plain)); err != nil {
			require.ErrorIs(t, err, endpointtypes.ErrAppFailed)
		}
		require.Empty(t, w.east.claims())
	}
	require.Less(t, plain.gas, types.PayGas(oft.PlainSize))
}

func TestAPauseAndAClosedLinkLoseNothing(t *testing.T) {
	w := newWorld(t, gold)
	w.do(w.hub, alice, w.mint(bob, 100))
	first, second := w.send(w.hub, bob, w.transfer(bob, w.east, bob, 7)), w.send(w.hub, bob, w.transfer(bob, w.east, bob, 8))
	link := func(closed bool) sdk.Msg {
		return &types.MsgSetPeer{Admin: alice.String(), Denom: w.denom, Eid: w.hub.eid, Closed: closed}
	}
	require.NoError(t, w.east.Govern(&rolestypes.MsgPause{Signer: app.Governance().String(), Module: types.ModuleName}))
	w.carry(first)
	require.NoError(t, w.east.Govern(&rolestypes.MsgUnpause{Signer: app.Governance().String(), Module: types.ModuleName}, link(true)))
	w.carry(second)
	require.Len(t, w.east.claims(), 2)
	w.refuses(types.ErrNoPeer, w.east, executor, claim(first))
	w.refuses(types.ErrNoPeer, w.east, bob, w.transfer(bob, w.hub, bob, 1))
	w.do(w.east, alice, link(false))
	w.do(w.east, executor, claim(first), claim(second))
	require.EqualValues(t, 15, w.east.Balance(bob.Address, w.denom))
}

// forged returns a packet that the token never sent.
func (w *world) forged(from, to site, nonce uint64, transfer oft.Transfer) parcel {
	token := must(to.query().Token(w.Context(), &types.QueryTokenRequest{Denom: w.denom})).Token
	path := packet.Path{SrcEID: from.eid, Sender: token.Address(), DstEID: to.eid, Receiver: token.Address()}
	return parcel{Packet: packet.New(packet.Header{Path: path, Nonce: nonce}, transfer.Bytes())}
}

func TestALockedCoinIsReleasedOnlyUpToWhatItsOwnTokenLocked(t *testing.T) {
	w := newWorld(t, types.Terms{Symbol: "wmsv", Decimals: 6, Underlying: app.DefaultDenom})
	w.refuses(types.ErrNotMintable, w.hub, alice, w.mint(alice, 1))
	w.carry(w.send(w.hub, bob, w.transfer(bob, w.east, bob, 500)))
	w.carry(w.send(w.east, bob, w.transfer(bob, w.west, bob, 300)))
	delivered := eventsOf[*types.EventTransferDelivered](w.carry(w.send(w.west, bob, w.transfer(bob, w.hub, carol, 200))))
	require.Equal(t, w.hub.Coin(200), delivered[0].Amount)
	require.EqualValues(t, 200, w.hub.Balance(carol.Address, w.hub.Denom))
	require.Equal(t, "300", must(w.hub.query().Token(t.Context(), &types.QueryTokenRequest{Denom: w.denom})).Locked.String())

	// The issuer of another token over the same coin has DVNs that say what it likes.
	w.denom = w.spread(types.Terms{Symbol: "thief", Underlying: app.DefaultDenom})
	theft := w.forged(w.east, w.hub, 1, oft.Transfer{Recipient: address(carol), Amount: 300})
	w.carry(theft)
	w.refuses(types.ErrUnbacked, w.hub, executor, claim(theft))
	w.roundTrip()
}

func TestAQuorumThatLiesCannotPassTheCapOnAnyChain(t *testing.T) {
	w := newWorld(t, gold)
	w.carry(w.forged(w.hub, w.east, 1, oft.Transfer{Amount: 1000}))
	require.EqualValues(t, 1000, w.east.Balance(packet.Address{30: 0xde, 31: 0xad}.Account(), w.denom))
	more, home := w.forged(w.hub, w.east, 2, oft.Transfer{Recipient: address(bob), Amount: 1}), w.forged(w.east, w.hub, 1, oft.Transfer{Recipient: address(bob), Amount: 1})
	w.carry(more)
	w.carry(home)
	w.refuses(types.ErrCap, w.east, executor, claim(more))
	w.refuses(types.ErrUnbacked, w.hub, executor, claim(home))
}

func TestOnlyTheSameTokenOnALinkedChainIsHeard(t *testing.T) {
	w := newWorld(t, gold)
	p := w.forged(w.hub, w.east, 1, oft.Transfer{Recipient: address(bob), Amount: 1})
	for _, sender := range []packet.Address{address(alice), with(new(gold), func(terms *types.Terms) { terms.Cap = math.NewInt(1001) }).WithDefaults(1).App(w.denom)} {
		header := p.Header
		header.Sender = sender
		other := packet.New(header, p.Message)
		w.attest(other, dvns...)
		w.refuses(endpointtypes.ErrPathNotInitializable, w.east, executor, commit(other))
	}
}
