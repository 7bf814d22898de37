package token_test

import (
	"strings"
	"testing"

	"cosmossdk.io/math"
	sdk "github.com/cosmos/cosmos-sdk/types"
	sdkerrors "github.com/cosmos/cosmos-sdk/types/errors"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/testutil/testrelay"
	credittypes "github.com/missive-zone/missive/x/credit/types"
	endpointtypes "github.com/missive-zone/missive/x/endpoint/types"
	"github.com/missive-zone/missive/x/token/types"
)

var gold = types.Terms{Symbol: "gold", Decimals: 6, Cap: math.NewInt(1000)}

func TestAnyoneCreatesUnderItsOwnNameForTheFee(t *testing.T) {
	w := newWorld(t, gold)
	create := func(change func(*types.MsgCreate)) sdk.Msg {
		return with(&types.MsgCreate{Issuer: bob.String(), Terms: gold, Description: types.Description{Name: "Gold"}}, change)
	}
	for _, symbol := range []string{"", "Gold", "g\u043eld", "gold/x", "1gold", "gold ", strings.Repeat("g", 33)} {
		w.refuses(types.ErrInvalidName, w.hub, bob, create(func(m *types.MsgCreate) { m.Terms.Symbol = symbol }))
	}
	for _, change := range []func(*types.MsgCreate){
		func(m *types.MsgCreate) { m.Terms.Decimals = 19 },
		func(m *types.MsgCreate) { m.Terms.SharedDecimals = 7 },
		func(m *types.MsgCreate) { m.Terms.Underlying = "umsv" },
		func(m *types.MsgCreate) { m.Terms.Underlying, m.Terms.Cap = w.denom, math.ZeroInt() },
		func(m *types.MsgCreate) { m.Description.Name = "Gold\u202e" },
	} {
		w.refuses(types.ErrInvalidRequest, w.hub, bob, create(change))
	}
	w.refuses(endpointtypes.ErrUnsupportedEID, w.hub, bob, create(func(m *types.MsgCreate) { m.Terms.HomeEid = 9 }))

	created := eventsOf[*types.EventCreated](w.do(w.hub, bob, create(func(*types.MsgCreate) {})))[0]
	require.Equal(t, "token/1/"+bob.String()+"/gold", created.Denom)
	require.EqualValues(t, testchain.InitialBalance-types.DefaultCreationFee, w.hub.Balance(bob.Address, w.hub.Denom))
	w.refuses(types.ErrExists, w.hub, bob, create(func(*types.MsgCreate) {}))
	metadata, _ := w.hub.App.BankKeeper.GetDenomMetaData(w.hub.Ctx(), created.Denom)
	require.NoError(t, metadata.Validate())
	for _, shown := range []string{metadata.Name, metadata.Symbol, metadata.Display} {
		require.Contains(t, shown, bob.String())
	}
	require.Len(t, must(w.hub.query().Tokens(t.Context(), &types.QueryTokensRequest{Issuer: bob.String()})).Tokens, 1)

	dear := &types.MsgUpdateParams{Authority: bob.String(), Params: types.Params{CreationFee: sdk.NewCoins(w.hub.Coin(testchain.InitialBalance))}}
	_, err := w.hub.Deliver(bob, dear)
	require.Error(t, err)
	dear.Authority = app.Governance().String()
	require.NoError(t, w.hub.Govern(dear))
	w.refuses(sdkerrors.ErrInsufficientFunds, w.hub, bob, create(func(m *types.MsgCreate) { m.Terms.Symbol = "silver" }))
	w.roundTrip()
}

func TestTheCapCountsTokensOnEveryChain(t *testing.T) {
	w := newWorld(t, gold)
	w.refuses(types.ErrNotAdmin, w.hub, bob, with(w.mint(bob, 1), func(m *types.MsgMint) { m.Admin = bob.String() }))
	w.refuses(types.ErrNotMintable, w.east, alice, w.mint(bob, 1))
	w.do(w.hub, alice, w.mint(bob, 1000))
	w.carry(w.send(w.hub, bob, w.transfer(bob, w.east, bob, 600)))
	w.refuses(types.ErrCap, w.hub, alice, w.mint(bob, 1))

	w.refuses(sdkerrors.ErrInsufficientFunds, w.hub, alice, &types.MsgBurn{Holder: alice.String(), Amount: w.coin(1)})
	w.do(w.hub, bob, &types.MsgBurn{Holder: bob.String(), Amount: w.coin(100)})
	w.do(w.hub, alice, w.mint(alice, 100))
	require.EqualValues(t, 1000, w.hub.Supply(w.denom)+w.east.Supply(w.denom))
}

func TestTheAdminHandsOverAndRenouncesItsEndpointRightsToo(t *testing.T) {
	w := newWorld(t, gold)
	token := must(w.hub.query().Token(t.Context(), &types.QueryTokenRequest{Denom: w.denom})).Token
	choose := func(by testchain.Account) sdk.Msg {
		stack := endpointtypes.NewUlnConfig(1, dvns[:1], nil, 0)
		return &endpointtypes.MsgSetConfig{
			Signer: by.String(), App: token.App, Library: endpointtypes.LibraryULN, Side: endpointtypes.SideReceive, Eid: w.east.eid, Uln: &stack,
		}
	}
	w.do(w.hub, alice, choose(alice), &types.MsgSetAdmin{Admin: alice.String(), Denom: w.denom, NewAdmin: bob.String()})
	w.refuses(types.ErrNotAdmin, w.hub, alice, w.mint(alice, 1))
	w.refuses(endpointtypes.ErrUnauthorized, w.hub, alice, choose(alice))

	mint := &types.MsgMint{Admin: bob.String(), Amount: w.coin(1)}
	w.do(w.hub, bob, mint, choose(bob), &types.MsgRenounce{Admin: bob.String(), Denom: w.denom})
	w.roundTrip()
	w.refuses(types.ErrNotAdmin, w.hub, bob, mint)
	w.refuses(endpointtypes.ErrUnauthorized, w.hub, bob, choose(bob))
	require.Nil(t, must(w.hub.App.TokenKeeper.Admin(w.hub.Ctx(), w.denom)))
}

func TestCreditDoesNotCarryTheseNames(t *testing.T) {
	w := newWorld(t, gold)
	must(testrelay.Star(w.hub.Chain, w.east.Chain))
	w.do(w.hub, alice, w.mint(bob, 10))
	w.refuses(credittypes.ErrReservedName, w.hub, bob, &credittypes.MsgSend{Sender: bob.String(), Destination: w.east.ID, Recipient: bob.String(), Amount: w.coin(1)})
}

func FuzzParseDenom(f *testing.F) {
	f.Add("token/1/" + alice.String() + "/gold")
	f.Add("token/01/" + strings.ToUpper(alice.String()) + "/gold")
	f.Fuzz(func(t *testing.T, denom string) {
		if name, err := types.ParseDenom(denom); err == nil {
			require.Equal(t, denom, name.String())
			require.NoError(t, sdk.ValidateDenom(denom))
		}
	})
}
