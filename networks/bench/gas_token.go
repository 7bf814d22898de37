package bench

import (
	"cosmossdk.io/math"
	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/pkg/endpoint/oft"
	"github.com/missive-zone/missive/pkg/endpoint/packet"
	endpointtypes "github.com/missive-zone/missive/x/endpoint/types"
	"github.com/missive-zone/missive/x/token/types"
)

// tokens makes creation free, and creates n tokens of gasUser's.
func (w *gasWorld) tokens(n int) []types.Token {
	me := need(endpointtypes.ParseAddress(gasUser.String()))
	tokens := gasList(n, func(int) types.Token {
		return types.NewToken(me, types.Terms{Symbol: w.name()}.WithDefaults(gasHubEID))
	})
	insist(w.hub.Govern(&types.MsgUpdateParams{Authority: app.Governance().String(), Params: types.Params{Free: true}}))
	w.do(callsFor(tokens, func(token types.Token) sdk.Msg { return &types.MsgCreate{Issuer: gasUser.String(), Terms: token.Terms} }))
	return tokens
}

// linkedToken returns a token of which gasUser has plenty, with the zone as its peer.
func (w *gasWorld) linkedToken() types.Token {
	token, me := w.tokens(1)[0], gasUser.String()
	insist(w.hub.Govern(
		&types.MsgMint{Admin: me, Amount: sdk.NewInt64Coin(token.Denom, 1e12)}, &types.MsgSetPeer{Admin: me, Denom: token.Denom, Eid: gasZoneEID}))
	return token
}

func tokenSend(w *gasWorld, denom string, amount int64) sdk.Msg {
	me := gasUser.String()
	return &types.MsgSend{Sender: me, Denom: denom, DstEid: gasZoneEID, Recipient: me, Amount: math.NewInt(amount), MaxFee: w.coins(1000)}
}

// tokenClaims has transfers arrive while their peer is closed.
func tokenClaims(w *gasWorld, n int) []gasCall {
	token, me := w.linkedToken(), gasUser.String()
	link := func(closed bool) sdk.Msg {
		return &types.MsgSetPeer{Admin: me, Denom: token.Denom, Eid: gasZoneEID, Closed: closed}
	}
	path := packet.Path{SrcEID: gasZoneEID, Sender: token.Address(), DstEID: gasHubEID, Receiver: token.Address()}
	packets := gasList(n, func(i int) packet.Packet {
		transfer := oft.Transfer{Recipient: need(packet.AddressFromBytes(w.address())), Amount: 1}
		return packet.New(packet.Header{Path: path, Nonce: uint64(i + 1)}, transfer.Bytes())
	})
	msgs := []sdk.Msg{tokenSend(w, token.Denom, int64(n)), link(true)}
	for _, p := range packets {
		msgs = append(msgs, attestation(p), &endpointtypes.MsgCommit{Signer: me, Commitment: commitment(p)},
			&endpointtypes.MsgDeliver{Signer: me, Delivery: endpointtypes.Delivery{Packet: p.Bytes()}})
	}
	insist(w.hub.Govern(append(msgs, link(false))...))
	return callsFor(packets, func(p packet.Packet) sdk.Msg { return &types.MsgClaim{Signer: me, Id: p.GUID.String()} })
}

func tokenGasLoads() []gasLoad {
	me := gasUser.String()
	onToken := func(name string, one func(w *gasWorld, denom string) sdk.Msg) gasLoad {
		return gasLoad{name: name, prepare: func(w *gasWorld, n int) []gasCall {
			denom := w.linkedToken().Denom
			return callsBy(gasUser, n, func(int) sdk.Msg { return one(w, denom) })
		}}
	}
	return []gasLoad{
		onToken("token create", func(w *gasWorld, _ string) sdk.Msg {
			return &types.MsgCreate{Issuer: me, Terms: types.Terms{Symbol: w.name()}}
		}),
		onToken("token describe", func(w *gasWorld, denom string) sdk.Msg {
			return &types.MsgDescribe{Admin: me, Denom: denom, Description: types.Description{Name: w.name()}}
		}),
		onToken("token mint", func(w *gasWorld, denom string) sdk.Msg {
			return &types.MsgMint{Admin: me, Recipient: w.address().String(), Amount: sdk.NewInt64Coin(denom, 1)}
		}),
		onToken("token burn", func(_ *gasWorld, denom string) sdk.Msg {
			return &types.MsgBurn{Holder: me, Amount: sdk.NewInt64Coin(denom, 1)}
		}),
		onToken("token admin", func(_ *gasWorld, denom string) sdk.Msg {
			return &types.MsgSetAdmin{Admin: me, Denom: denom, NewAdmin: me}
		}),
		onToken("token peer", func(_ *gasWorld, denom string) sdk.Msg {
			return &types.MsgSetPeer{Admin: me, Denom: denom, Eid: gasZoneEID}
		}),
		onToken("token send", func(w *gasWorld, denom string) sdk.Msg { return tokenSend(w, denom, 1) }),
		{name: "token claim", prepare: tokenClaims},
		{name: "token renounce", prepare: func(w *gasWorld, n int) []gasCall {
			return callsFor(w.tokens(n), func(token types.Token) sdk.Msg { return &types.MsgRenounce{Admin: me, Denom: token.Denom} })
		}},
	}
}
