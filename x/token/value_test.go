package token_test

import (
	"math/big"
	"testing"

	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/pkg/endpoint/options"
	endpointtypes "github.com/missive-zone/missive/x/endpoint/types"
	"github.com/missive-zone/missive/x/token/types"
)

func TestNobodyBuysValueForATokensOwnAddress(t *testing.T) {
	w := newWorld(t, gold)
	w.do(w.hub, alice, w.mint(bob, 10))
	p := w.send(w.hub, bob, w.transfer(bob, w.east, bob, 1))
	again := func(request *options.Builder) sdk.Msg {
		return &endpointtypes.MsgPayAgain{Payer: bob.String(), Guid: p.GUID.String(), Options: must(request.Bytes()), MaxFee: sdk.NewCoins(w.hub.Coin(100))}
	}
	gas, five := big.NewInt(300_000), big.NewInt(5)
	valued := new(options.Builder).Receive(gas, five)
	w.refuses(endpointtypes.ErrInvalidRequest, w.hub, bob, again(valued))
	w.do(w.hub, bob, again(new(options.Builder).Receive(gas, nil).Drop(five, address(bob))))
	w.refuses(types.ErrInvalidRequest, w.hub, bob, with(w.transfer(bob, w.east, bob, 1), func(m *types.MsgSend) { m.Options = must(valued.Bytes()) }))
}
