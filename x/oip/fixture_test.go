package oip_test

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"testing"
	"time"

	"github.com/cosmos/cosmos-sdk/codec"
	sdk "github.com/cosmos/cosmos-sdk/types"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/pkg/oip"
	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/testutil/testrelay"
	"github.com/missive-zone/missive/x/oip/types"
)

const (
	// Every chain starts with the asset bond, bound to the token denom.
	bond, denom  = "bond-1", "uyield"
	funds        = 1000
	appealPeriod = time.Hour
)

var (
	admin, alice, bob = testchain.Admin, testchain.Alice, testchain.Bob
	treasury          = testchain.NewAccount("treasury")
	allChains         = []string{"hub-1", "east-1", "west-1"}
)

// keys holds every node's key. All but the stranger's are registered.
var keys = func() map[string]*oip.Key {
	all := map[string]*oip.Key{}
	for _, id := range []string{"issuer", "agent", "regulator", "deputy", "canton", "county", "watcher", "stranger"} {
		seed, keyType := sha256.Sum256([]byte(id)), oip.KeyEd25519
		if id == "agent" {
			keyType = oip.KeyECDSA
		}
		all[id] = must(oip.NewKey(id, keyType, seed[:]))
	}
	return all
}()

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func authority(id string, level oip.AuthorityLevel) oip.Authority {
	all := []string{oip.Any}
	return oip.Authority{AuthorityID: id, Level: level, Jurisdictions: all, Chains: all, Assets: all, Actions: all}
}

func node(id, authorityID string) oip.Node {
	entry := keys[id].Node()
	entry.AuthorityID, entry.OCID = authorityID, "ocid:"+id
	if id == "canton" {
		entry.Driver = new(true)
	}
	if id != "regulator" && id != "deputy" && id != "issuer" {
		entry.BLSPublicKey, entry.BLSProof = "", ""
	}
	return entry
}

var registries = oip.Changes{
	Chains: []oip.Chain{
		{ShortName: "hub-1", ChainID: "cosmos:hub-1"}, {ShortName: "east-1", ChainID: "cosmos:east-1"},
		{ShortName: "west-1", ChainID: "cosmos:west-1"}, {ShortName: "eth", ChainID: "eip155:1"},
	},
	Authorities: []oip.Authority{authority("regulator", oip.LevelNational), authority("county", oip.LevelRegional)},
	Nodes: []oip.Node{
		node("issuer", ""), node("agent", ""), node("canton", ""), node("watcher", ""),
		node("regulator", "regulator"), node("deputy", "regulator"), node("county", "county"),
	},
}

func newAsset(id string) oip.Asset {
	return oip.Asset{AssetID: id, AssetClass: "BOND", Jurisdiction: "CH", Maintainers: []string{"agent"}, Metadata: oip.Object{"price": 100}}
}

// chain is a real in-memory chain, with shorthands that fail the test.
type chain struct {
	*testchain.Chain
	t *testing.T
}

type option func(*testchain.Config, *types.GenesisState)

func bondGenesis() *types.GenesisState {
	state := types.DefaultGenesis()
	state.Params.AppealPeriodSeconds, state.Params.MaxRetries = int64(appealPeriod/time.Second), 3
	state.Registry = must(types.RegistryEntries(registries, time.Unix(0, 0).UTC()))
	state.Documents = []types.Document{must(types.NewDocument(newAsset(bond), "issuer"))}
	state.Bindings = []types.Binding{{AssetID: bond, Denom: denom}}
	return state
}

func start(t *testing.T, network *testchain.Network, id string, options ...option) chain {
	t.Helper()
	state := bondGenesis()
	config := testchain.Config{ID: id, Denom: "u" + id[:3]}
	for _, holder := range []testchain.Account{alice, bob} {
		config.Balances = append(config.Balances, banktypes.Balance{Address: holder.String(), Coins: coins(funds)})
	}
	config.Balances = append(config.Balances, banktypes.Balance{Address: treasury.String(), Coins: sdk.NewCoins(sdk.NewInt64Coin(config.Denom, 1))})
	for _, apply := range options {
		apply(&config, state)
	}
	others := config.Genesis
	config.Genesis = func(cdc codec.Codec, modules map[string]json.RawMessage) error {
		if modules[types.ModuleName] = cdc.MustMarshalJSON(state); others == nil {
			return nil
		}
		return others(cdc, modules)
	}
	c, err := network.NewChain(config)
	require.NoError(t, err)
	return chain{c, t}
}

func newChain(t *testing.T, options ...option) chain {
	t.Helper()
	return start(t, testchain.NewNetwork(), "hub-1", options...)
}

func coins(amount int64) sdk.Coins { return sdk.NewCoins(sdk.NewInt64Coin(denom, amount)) }

// star is a hub and two zones, which reach each other only through it.
type star struct {
	t               *testing.T
	hub, east, west chain
	links           []testrelay.Link
}

func newStar(t *testing.T, options ...option) star {
	t.Helper()
	network := testchain.NewNetwork()
	s := star{t: t, hub: start(t, network, "hub-1", options...), east: start(t, network, "east-1", options...), west: start(t, network, "west-1", options...)}
	s.links = must(testrelay.Star(s.hub.Chain, s.east.Chain, s.west.Chain))
	return s
}

func (s star) all() []chain { return []chain{s.hub, s.east, s.west} }

func (s star) drain() { s.t.Helper(); require.NoError(s.t, testrelay.Drain(s.links...)) }

// drainEast relays as if west-1 were stopped.
func (s star) drainEast() { s.t.Helper(); require.NoError(s.t, testrelay.Drain(s.links[0])) }

// exchange takes the hub's waiting requests to a zone, and brings back the answers.
func (s star) exchange(zones ...chain) {
	for _, zone := range zones {
		must(testrelay.Relay(s.hub.Chain, zone.Chain, testrelay.Packets, 0))
		must(testrelay.Relay(zone.Chain, s.hub.Chain, testrelay.Receipts, 0))
	}
}

// requireStates checks the asset on hub, east and west, and that no round holds it.
func (s star) requireStates(want ...oip.LockState) {
	s.t.Helper()
	for i, c := range s.all() {
		view := c.asset(bond)
		require.Equal(s.t, want[i%len(want)], view.State, c.ID)
		require.Empty(s.t, view.PendingRounds, c.ID)
	}
}

func (c chain) message(nodeID string, payload oip.Payload) *oip.Message {
	return oip.NewMessage(c.ID, nodeID, payload, c.Network.Now())
}

func (c chain) sync(nodeID string, syncType oip.SyncType, asset oip.Asset) *oip.Message {
	return c.message(nodeID, &oip.StateSync{SyncType: syncType, Asset: asset})
}

// action returns the regulator's all-or-nothing action on the bond, on the given chains or else this one.
func (c chain) action(action oip.Action, chains ...string) *oip.Message {
	if len(chains) == 0 {
		chains = []string{c.ID}
	}
	return c.message("regulator", newAction(action, chains...))
}

func newAction(action oip.Action, chains ...string) *oip.RegulatoryAction {
	p := oip.RegulatoryPayload{ActionType: action, TargetAssetID: bond, Authority: oip.AuthorityClaim{AuthorityID: "regulator"}}
	switch action {
	case oip.Restrict:
		p.Restrictions = &oip.Restrictions{MaxAmount: "010", AllowedRecipients: []string{bob.String()}}
	case oip.Confiscate, oip.Liquidate:
		p.Destination = treasury.String()
	}
	return &oip.RegulatoryAction{Payload: p, CrossChainScope: scope(oip.AllOrNothing, oip.FallbackAbort, chains...)}
}

const timeout = 30 * time.Second

func scope(atomicity oip.Atomicity, fallback oip.FallbackPolicy, chains ...string) oip.CrossChainScope {
	return oip.CrossChainScope{TargetChains: chains, Atomicity: atomicity, TimeoutSeconds: int64(timeout / time.Second), FallbackPolicy: fallback}
}

func under(m *oip.Message, atomicity oip.Atomicity, fallback oip.FallbackPolicy) *oip.Message {
	m.SetScope(scope(atomicity, fallback, m.Scope().TargetChains...))
	return m
}

func terms(m *oip.Message) *oip.RegulatoryAction { return m.Payload.(*oip.RegulatoryAction) }

func by(nodeID string, m *oip.Message) *oip.Message {
	m.Header.SourceNodeID, terms(m).Payload.Authority.AuthorityID = nodeID, nodeID
	return m
}

func on(assetID string, m *oip.Message) *oip.Message {
	terms(m).Payload.TargetAssetID = assetID
	return m
}

func critical(m *oip.Message) *oip.Message {
	m.Header.Routing.Priority = oip.PriorityCritical
	return m
}

// sign signs a message that is not yet signed, as its source or as its whole signerSet.
func sign(m *oip.Message) *oip.Message {
	if m.Header.Signature != "0x" {
		return m
	}
	if m.Header.SignatureType == oip.SignatureSingle {
		return must(m, keys[m.Header.SourceNodeID].Sign(m))
	}
	var shares []*oip.Message
	for _, id := range m.Header.SignerSet {
		share := new(*m)
		shares = append(shares, must(share, keys[id].Sign(share)))
	}
	*m = *must(oip.Aggregate(shares...))
	return m
}

func (c chain) try(m *oip.Message) (response types.MsgSubmitResponse, err error) {
	result, err := c.Deliver(testchain.Relayer, must(types.NewMsgSubmit(testchain.Relayer.String(), sign(m))))
	if err != nil {
		return response, err
	}
	return response, testchain.Response(result, 0, &response)
}

// submit returns the message's ACK, or nil if it gets none.
func (c chain) submit(m *oip.Message) *oip.Ack {
	c.t.Helper()
	response, err := c.try(m)
	require.NoError(c.t, err)
	if response.Ack == "" {
		return nil
	}
	return c.ack(response.Ack)
}

// ack also checks that what the chain gives is a well-formed ACK payload.
func (c chain) ack(text string) *oip.Ack {
	c.t.Helper()
	ack := &oip.Ack{}
	require.NoError(c.t, oip.Decode([]byte(text), ack))
	return ack
}

// refuse checks that a message fails with the code, and leaves the module's state as it was.
func (c chain) refuse(code oip.Code, m *oip.Message) {
	c.t.Helper()
	c.pass(0)
	before := c.state()
	_, err := c.try(m)
	require.ErrorIs(c.t, err, types.Err(code))
	require.Equal(c.t, before, c.state())
}

func (c chain) state() *types.GenesisState { return must(c.App.OIPKeeper.ExportGenesis(c.Ctx())) }

// pass moves the clock and commits a block.
func (c chain) pass(d time.Duration) {
	c.Network.Advance(d)
	must(c.Block())
}

func (c chain) run(signer testchain.Account, msg sdk.Msg) error {
	_, err := c.Deliver(signer, msg)
	return err
}

func (c chain) register(changes oip.Changes) {
	c.t.Helper()
	require.NoError(c.t, c.run(admin, must(types.NewMsgUpdateRegistry(admin.String(), changes))))
}

func (c chain) send(from, to testchain.Account, amount int64) error {
	return c.run(from, banktypes.NewMsgSend(from.Address, to.Address, coins(amount)))
}

func (c chain) balances() [4]int64 {
	return [4]int64{
		c.Balance(alice.Address, denom), c.Balance(bob.Address, denom),
		c.Balance(types.CustodyAddress(bond), denom), c.Balance(treasury.Address, denom),
	}
}

func (c chain) query() types.QueryClient { return types.NewQueryClient(c.Conn()) }

func (c chain) asset(id string) types.AssetView {
	return must(c.query().Asset(c.t.Context(), &types.QueryAssetRequest{AssetId: id})).Asset
}

func (c chain) roundOf(m *oip.Message) *types.QueryRoundResponse {
	return must(c.query().Round(c.t.Context(), &types.QueryRoundRequest{MessageId: m.Header.MessageID}))
}

func (c chain) requireRound(m *oip.Message, state types.RoundState, code oip.Code) {
	c.t.Helper()
	round := c.roundOf(m).Round
	require.Equal(c.t, fmt.Sprint(state, " ", code), fmt.Sprint(round.State, " ", round.Error))
}

func (c chain) receipt(m *oip.Message) types.Receipt {
	return must(c.query().Receipt(c.t.Context(), &types.QueryReceiptRequest{MessageId: m.Header.MessageID})).Receipt
}

func (c chain) history(id string) []types.HistoryEntry {
	return must(c.query().History(c.t.Context(), &types.QueryHistoryRequest{AssetId: id})).Entries
}

func (c chain) deadLetters() []types.DeadLetter {
	return must(c.query().DeadLetters(c.t.Context(), &types.QueryDeadLettersRequest{})).DeadLetters
}

func (c chain) dryRun(m *oip.Message) *oip.Ack {
	c.t.Helper()
	return c.ack(must(c.query().DryRun(c.t.Context(), &types.QueryDryRunRequest{Message: string(must(oip.Canonical(sign(m))))})).Ack)
}

func requireJSON(t *testing.T, want string, got any) {
	t.Helper()
	require.JSONEq(t, want, string(must(oip.Canonical(got))))
}

func stages(t *testing.T, slip string) (names []string, entries []oip.SlipEntry) {
	require.NoError(t, oip.Decode([]byte(slip), &entries))
	for _, entry := range entries {
		names = append(names, entry.Stage+"@"+entry.NodeID)
	}
	return names, entries
}

var errStopped = types.Err(oip.ErrTransferStopped)
