package oip_test

import (
	"encoding/json"
	"strings"
	"testing"
	"time"

	"github.com/cosmos/cosmos-sdk/codec"
	sdk "github.com/cosmos/cosmos-sdk/types"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/pkg/oip"
	"github.com/missive-zone/missive/testutil/testchain"
	endpointtypes "github.com/missive-zone/missive/x/endpoint/types"
	"github.com/missive-zone/missive/x/oip/types"
	tokentypes "github.com/missive-zone/missive/x/token/types"
)

// compliance is a charter whose only node is one that no chain has registered.
var compliance = oip.NewCharter(allChains, "compliance", keys["stranger"].Node())

var endpointIDs = map[string]uint32{"hub-1": 1, "east-1": 2, "west-1": 3}

func withEndpointID(config *testchain.Config, _ *types.GenesisState) {
	config.Genesis = func(cdc codec.Codec, modules map[string]json.RawMessage) (err error) {
		var state endpointtypes.GenesisState
		cdc.MustUnmarshalJSON(modules[endpointtypes.ModuleName], &state)
		state.Eid = endpointIDs[config.ID]
		for _, other := range allChains {
			if other != config.ID {
				state.Remotes = append(state.Remotes, endpointtypes.Remote{Eid: endpointIDs[other], ChainId: other})
			}
		}
		modules[endpointtypes.ModuleName], err = cdc.MarshalJSON(&state)
		return err
	}
}

// issue has Bob, who holds no role, create a token. It returns its denomination.
func (c chain) issue(symbol string, home uint32) string {
	var created tokentypes.MsgCreateResponse
	result := must(c.Deliver(bob, &tokentypes.MsgCreate{Issuer: bob.String(), Terms: tokentypes.Terms{Symbol: symbol, Decimals: 6, HomeEid: home}}))
	require.NoError(c.t, testchain.Response(result, 0, &created))
	return created.Denom
}

func (c chain) regulate(signer testchain.Account, token string, charter oip.Charter) error {
	return c.run(signer, must(types.NewMsgRegulateToken(signer.String(), token, charter)))
}

func (c chain) mint(token string, to testchain.Account, amount int64) {
	c.do(bob, &tokentypes.MsgMint{Admin: bob.String(), Recipient: to.String(), Amount: sdk.NewInt64Coin(token, amount)})
}

func (c chain) token(token, holder string) *types.QueryTokenResponse {
	return must(c.query().Token(c.t.Context(), &types.QueryTokenRequest{Denom: token, Holder: holder}))
}

// chartered makes an action that of the charter's authority, on its token.
func chartered(token string, m *oip.Message) *oip.Message {
	m.Header.SourceNodeID, terms(m).Payload.Authority.AuthorityID = "stranger", "compliance"
	return on(token, m)
}

func TestIssuerRegulatesItsTokenWithNoRoleAndNoRegistry(t *testing.T) {
	s := newStar(t, withEndpointID, func(_ *testchain.Config, state *types.GenesisState) { state.Registry = nil })
	gold := s.hub.issue("gold", 0)
	require.False(t, s.hub.token(gold, "").Regulated)
	for _, c := range s.all() {
		if c.ID != "hub-1" {
			require.Equal(t, gold, c.issue("gold", endpointIDs["hub-1"]))
		}
		require.ErrorIs(t, c.regulate(alice, gold, compliance), types.Err(oip.ErrNotAuthorized))
		require.ErrorIs(t, c.regulate(bob, denom, compliance), types.Err(oip.ErrNotAuthorized))
		require.NoError(t, c.regulate(bob, gold, compliance))
	}
	seen := s.west.token(gold, "")
	require.True(t, seen.Regulated)
	require.Equal(t, bob.String(), seen.Issuer)
	require.Equal(t, &compliance, must(seen.Charter.Decode()))

	s.hub.mint(gold, alice, 100)
	s.hub.mint(gold, admin, 100)
	s.finish(critical(naming(chartered(gold, s.hub.action(oip.Freeze)), alice)))
	for _, c := range s.all() {
		require.Contains(t, c.token(gold, alice.String()).Stopped, "FROZEN")
		require.Empty(t, c.token(gold, admin.String()).Stopped)
		require.NoError(t, c.ExportImport())
	}
	one := sdk.NewCoins(sdk.NewInt64Coin(gold, 1))
	require.ErrorIs(t, s.hub.run(alice, banktypes.NewMsgSend(alice.Address, bob.Address, one)), errStopped)
	s.hub.do(admin, banktypes.NewMsgSend(admin.Address, bob.Address, one))
	s.hub.refuse(oip.ErrInvalidSourceAuthentication, chartered(bond, s.hub.action(oip.Freeze)))
	require.ErrorIs(t, s.hub.run(admin, &types.MsgUnbindAsset{Signer: admin.String(), AssetID: gold}), types.Err(oip.ErrInvalidBinding))

	// The issuer ends its own rounds, and no others.
	m := chartered(gold, s.hub.action(oip.Freeze, allChains...))
	s.hub.submit(m)
	require.Error(t, s.hub.run(alice, &types.MsgAbortRound{Signer: alice.String(), MessageID: m.Header.MessageID}))
	s.hub.do(bob, &types.MsgAbortRound{Signer: bob.String(), MessageID: m.Header.MessageID})
	s.drain()
	s.hub.requireRound(m, types.RoundCancelled, oip.ErrCancelled)
	require.NoError(t, s.hub.Replay())
}

func TestCharterAdmitsOnlyTheAuthoritiesThatItNames(t *testing.T) {
	c := newChain(t, withEndpointID)
	gold := c.issue("gold", 0)
	// Its own authority of that name is not the chain's.
	require.NoError(t, c.regulate(bob, gold, oip.NewCharter(allChains, "regulator", keys["stranger"].Node())))
	c.refuse(oip.ErrNotAuthorized, on(gold, c.action(oip.Freeze)))
	c.refuse(oip.ErrNotAuthorized, c.sync("issuer", oip.FullResync, oip.Asset{AssetID: gold, AssetClass: "BOND"}))

	registered := oip.NewCharter(allChains, "regulator")
	registered.Authorities[0].Actions = []oip.Action{oip.Freeze}
	require.NoError(t, c.regulate(bob, gold, registered))
	c.submit(on(gold, c.action(oip.Freeze)))
	c.refuse(oip.ErrNotAuthorized, on(gold, c.action(oip.Seize)))
	require.ErrorIs(t, c.regulate(bob, gold, oip.NewCharter(allChains, "nobody")), types.Err(oip.ErrNotFound))
	require.ErrorIs(t, c.regulate(bob, gold, oip.NewCharter([]string{"east-1"}, "regulator")), types.Err(oip.ErrWrongChain))

	c.do(bob, &tokentypes.MsgRenounce{Admin: bob.String(), Denom: gold})
	require.ErrorIs(t, c.regulate(bob, gold, compliance), types.Err(oip.ErrNotAuthorized))
	require.Empty(t, c.token(gold, "").Issuer)
}

func TestHoldersGetNoticeOfAFirstCharter(t *testing.T) {
	c := newChain(t, withEndpointID)
	gold := c.issue("gold", 0)
	c.mint(gold, alice, 100)
	require.NoError(t, c.regulate(bob, gold, compliance))
	require.Equal(t, c.Time().Add(types.CharterNotice), c.token(gold, "").Charter.EffectiveAt)
	c.pass(types.CharterNotice - time.Minute)
	require.NoError(t, c.regulate(bob, gold, compliance))
	c.refuse(oip.ErrNotAuthorized, chartered(gold, c.action(oip.Freeze)))
	c.pass(time.Minute)
	c.submit(chartered(gold, c.action(oip.Freeze)))
}

func TestCharterIsNoShelterFromTheChainsAuthorities(t *testing.T) {
	s := newStar(t, withEndpointID)
	c := s.hub
	gold, highest := c.issue("gold", 0), oip.NewCharter(allChains, "compliance", keys["stranger"].Node())
	highest.Authorities[0].Level = oip.LevelInternational
	require.NoError(t, c.regulate(bob, gold, highest))
	c.mint(gold, alice, 100)
	c.submit(c.sync("issuer", oip.InitialSync, newAsset("law")))
	c.do(admin, &types.MsgBindAsset{Signer: admin.String(), AssetID: "law", Denom: gold})
	c.submit(by("county", on("law", c.action(oip.Freeze))))
	c.submit(chartered(gold, c.action(oip.Liquidate)))
	require.EqualValues(t, 100, c.Balance(alice.Address, gold))
	require.Len(t, c.token(gold, "").Assets, 2)

	// Nor can its node keep an action out by taking the id first.
	freeze := c.action(oip.Freeze, allChains...)
	squat := c.message("stranger", &oip.Query{QueryType: oip.QueryLockStatus, TargetIdentifier: gold})
	squat.Header.MessageID = freeze.Header.MessageID
	c.submit(squat)
	filedAs := c.submit(freeze).AcknowledgedMessageID
	require.Equal(t, types.StandInID(oip.DigestOf(must(freeze.SigningBytes()))), filedAs)
	s.drain()
	s.requireStates(oip.Restricted)
	require.True(t, must(c.try(freeze)).Duplicate)
}

func TestCharterNodeCannotTakeAnActionsStandInID(t *testing.T) {
	c := newChain(t, withEndpointID)
	gold := c.issue("gold", 0)
	require.NoError(t, c.regulate(bob, gold, compliance))
	freeze := c.action(oip.Freeze)
	squat := func(action oip.Action, id string) *oip.Message {
		m := chartered(gold, c.action(action))
		m.Header.MessageID = id
		return m
	}
	c.submit(squat(oip.Freeze, freeze.Header.MessageID))
	c.refuse(oip.ErrInvalidHeaderFormat, squat(oip.Recover, types.StandInID(oip.DigestOf(must(freeze.SigningBytes())))))
	c.submit(freeze)
	require.ErrorIs(t, c.send(alice, bob, 1), errStopped)
}

func TestTokenIsLinkedToNoChainOutsideItsCharter(t *testing.T) {
	c := newChain(t, withEndpointID)
	gold, refused := c.issue("gold", 0), types.Err(oip.ErrWrongChain)
	link := func(chainID string, closed bool) error {
		return c.run(bob, &tokentypes.MsgSetPeer{Admin: bob.String(), Denom: gold, Eid: endpointIDs[chainID], Closed: closed})
	}
	on := func(chains ...string) error {
		return c.regulate(bob, gold, oip.NewCharter(chains, "compliance", keys["stranger"].Node()))
	}
	require.NoError(t, link("east-1", false))
	require.ErrorIs(t, on("hub-1"), refused)
	require.NoError(t, on("hub-1", "east-1"))
	require.ErrorIs(t, link("west-1", false), refused)

	// A chain that is lost leaves the charter once its link is closed.
	require.NoError(t, link("east-1", true))
	require.NoError(t, on("hub-1", "west-1"))
	require.NoError(t, link("west-1", false))
	require.ErrorIs(t, link("east-1", false), refused)
}

func TestCharterRoundPaysForTheBytesThatItsRepeatsQueue(t *testing.T) {
	s := newStar(t, withEndpointID)
	c := s.hub
	gold := c.issue("gold", 0)
	require.NoError(t, c.regulate(bob, gold, compliance))
	gas := func(fallback oip.FallbackPolicy) int64 {
		m := chartered(gold, under(c.action(oip.Freeze, "east-1", "west-1"), oip.AllOrNothing, fallback))
		terms(m).Payload.Reason = strings.Repeat("a", oip.MaxReasonBytes)
		return must(c.Deliver(alice, must(types.NewMsgSubmit(alice.String(), sign(m))))).GasUsed
	}
	const chains, repeats, perStoredByte = 2, 3, 30
	require.Greater(t, gas(oip.FallbackRetry)-gas(oip.FallbackAbort), int64(chains*repeats*perStoredByte*oip.MaxReasonBytes))
}
