package keeper_test

import (
	"crypto/ecdsa"
	"slices"
	"strings"
	"testing"

	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/cosmos-sdk/types/query"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/testutil/payloads"
	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/x/registry/types"
	rolestypes "github.com/missive-zone/missive/x/roles/types"
)

var admin, alice, bob = testchain.Admin, testchain.Alice, testchain.Bob

type fixture struct {
	*testchain.Chain
	t *testing.T
}

// newFixture has nodes 100 and 200, both alice's. Every test ends by replaying
// its blocks and by exporting and importing its state.
func newFixture(t *testing.T) fixture {
	chain, err := testchain.NewNetwork().NewChain(testchain.Config{ID: "hub-1"})
	require.NoError(t, err)
	t.Cleanup(func() {
		require.NoError(t, chain.Replay())
		require.NoError(t, chain.ExportImport())
	})
	f := fixture{chain, t}
	require.NoError(t, f.send(admin, addNode(100), addNode(200)))
	return f
}

func addNode(name int) *types.MsgAddNode {
	return &types.MsgAddNode{Authority: admin.String(), Owner: alice.String(), PublicKey: payloads.PublicKey(payloads.Key(name)), Url: "https://node.example"}
}

func (f fixture) send(signer testchain.Account, msgs ...sdk.Msg) error {
	_, err := f.Deliver(signer, msgs...)
	return err
}

func (f fixture) node(id uint32) types.Node {
	response, err := types.NewQueryClient(f.Conn()).Node(f.t.Context(), &types.QueryNodeRequest{NodeId: id})
	require.NoError(f.t, err)
	return response.Node
}

func TestAddNode(t *testing.T) {
	f := newFixture(t)
	for name, c := range map[string]struct {
		change func(*types.MsgAddNode)
		want   error
	}{
		"a key in use":     {func(m *types.MsgAddNode) { m.PublicKey = addNode(100).PublicKey }, types.ErrKeyInUse},
		"a compressed key": {func(m *types.MsgAddNode) { m.PublicKey = m.PublicKey[:33] }, types.ErrInvalidKey},
		"a hybrid key":     {func(m *types.MsgAddNode) { m.PublicKey[0] = 6 }, types.ErrInvalidKey},
		"off the curve":    {func(m *types.MsgAddNode) { m.PublicKey[40]++ }, types.ErrInvalidKey},
		"a bad owner":      {func(m *types.MsgAddNode) { m.Owner = "alice" }, types.ErrInvalidOwner},
		"a bad URL":        {func(m *types.MsgAddNode) { m.Url = "node.example:443" }, types.ErrInvalidURL},
	} {
		msg := addNode(300)
		c.change(msg)
		require.ErrorIs(t, f.send(admin, msg), c.want, name)
	}
	msg := addNode(300)
	msg.Authority = alice.String()
	require.ErrorIs(t, f.send(alice, msg), rolestypes.ErrUnauthorized)

	msg.Authority, msg.Owner = admin.String(), strings.ToUpper(bob.String())
	result, err := f.Deliver(admin, msg)
	require.NoError(t, err)
	var response types.MsgAddNodeResponse
	require.NoError(t, testchain.Response(result, 0, &response))
	want := types.Node{Id: 300, Owner: bob.String(), PublicKey: msg.PublicKey, Url: msg.Url, Enabled: true}
	require.Equal(t, want, f.node(response.NodeId))
	events, err := testchain.Events[*types.EventNodeAdded](result.Events)
	require.NoError(t, err)
	require.Equal(t, []*types.EventNodeAdded{{Node: want}}, events)

	msg = addNode(400)
	msg.Authority = app.Governance().String()
	require.NoError(t, f.Govern(msg))
	require.True(t, f.node(400).Enabled)
}

func TestURLs(t *testing.T) {
	for _, url := range []string{"http://127.0.0.1:5050", "https://node-1.example.org/", "http://[::1]:65535", "http://node_1"} {
		require.NoError(t, types.ValidateURL(url))
	}
	for _, url := range []string{"", "http://", "ftp://a", "http://a:0", "http://a:65536", "http://u:p@a", "http://a/path", "http://a?q", "http://a\n", "http://<b>", "http://" + strings.Repeat("a", 300)} {
		require.ErrorIs(t, types.ValidateURL(url), types.ErrInvalidURL, url)
	}
}

func TestOwnerAndAuthority(t *testing.T) {
	f := newFixture(t)
	move := func(by testchain.Account, url string) error {
		return f.send(by, &types.MsgSetNodeURL{Owner: by.String(), NodeId: 100, Url: url})
	}
	transfer := func(by testchain.Account, id uint32, to string) error {
		return f.send(by, &types.MsgTransferNode{Authority: by.String(), NodeId: id, NewOwner: to})
	}
	require.ErrorIs(t, move(admin, "http://a"), types.ErrNotOwner)
	require.ErrorIs(t, move(alice, "a"), types.ErrInvalidURL)
	require.NoError(t, move(alice, "http://a"))
	require.Equal(t, "http://a", f.node(100).Url)

	require.ErrorIs(t, transfer(alice, 100, bob.String()), rolestypes.ErrUnauthorized)
	require.ErrorIs(t, transfer(admin, 150, bob.String()), types.ErrUnknownNode)
	require.ErrorIs(t, transfer(admin, 100, "bob"), types.ErrInvalidOwner)
	require.NoError(t, transfer(admin, 100, bob.String()))
	require.ErrorIs(t, move(alice, "http://b"), types.ErrNotOwner)
	require.NoError(t, move(bob, "http://b"))

	require.ErrorIs(t, f.send(bob, &types.MsgDisableNode{Authority: bob.String(), NodeId: 100}), rolestypes.ErrUnauthorized)
	require.ErrorIs(t, f.send(bob, &types.MsgEnableNode{Authority: bob.String(), NodeId: 100}), rolestypes.ErrUnauthorized)

	require.NoError(t, f.send(admin, &rolestypes.MsgPause{Signer: admin.String(), Module: types.ModuleName}))
	require.ErrorIs(t, move(bob, "http://c"), rolestypes.ErrPaused)
	require.ErrorIs(t, f.send(admin, addNode(300)), rolestypes.ErrPaused)
	require.NoError(t, f.send(admin, &types.MsgDisableNode{Authority: admin.String(), NodeId: 100}))
	require.False(t, f.node(100).Enabled)
}

func TestListsAndLimits(t *testing.T) {
	f := newFixture(t)
	var msgs []sdk.Msg
	for i := range types.MaxEnabledNodes - 2 {
		msgs = append(msgs, addNode(i))
	}
	require.NoError(t, f.send(admin, msgs...))
	require.ErrorIs(t, f.send(admin, addNode(-1)), types.ErrTooManyNodes)
	require.NoError(t, f.send(admin, &types.MsgDisableNode{Authority: admin.String(), NodeId: 200}, addNode(-1)))
	require.ErrorIs(t, f.send(admin, &types.MsgEnableNode{Authority: admin.String(), NodeId: 200}), types.ErrTooManyNodes)

	queries := types.NewQueryClient(f.Conn())
	all, err := queries.Nodes(t.Context(), &types.QueryNodesRequest{})
	require.NoError(t, err)
	require.Len(t, all.Nodes, types.MaxEnabledNodes+1)

	var healthy []types.Node
	for page := (&query.PageRequest{Limit: 7}); ; {
		response, err := queries.HealthyNodes(t.Context(), &types.QueryHealthyNodesRequest{Pagination: page})
		require.NoError(t, err)
		healthy = append(healthy, response.Nodes...)
		if page.Key = response.Pagination.NextKey; page.Key == nil {
			break
		}
	}
	require.Equal(t, slices.Delete(all.Nodes, 1, 2), healthy)

	_, err = queries.Node(t.Context(), &types.QueryNodeRequest{NodeId: 7})
	require.Equal(t, codes.NotFound, status.Code(err))
}

func signed(key *ecdsa.PrivateKey, node uint32, sequence uint64, payload string) []byte {
	return payloads.Must(envelope.Originate(key, envelope.Header{NodeID: node, SequenceID: sequence}, []byte(payload)))
}

func TestEquivocationDisablesNode(t *testing.T) {
	f, key := newFixture(t), payloads.Key(100)
	evidence := &types.MsgSubmitEquivocation{Reporter: bob.String(), First: signed(key, 100, 7, "a"), Second: signed(key, 100, 7, "b")}
	require.NoError(t, f.send(admin, &rolestypes.MsgPause{Signer: admin.String(), Module: types.ModuleName}))
	require.NoError(t, f.send(bob, evidence))
	require.False(t, f.node(100).Enabled)
	require.True(t, f.node(200).Enabled)
	list, err := types.NewQueryClient(f.Conn()).Equivocations(t.Context(), &types.QueryEquivocationsRequest{})
	require.NoError(t, err)
	require.Equal(t, []types.Equivocation{{NodeId: 100, SequenceId: 7, Height: f.Height(), Reporter: bob.String()}}, list.Equivocations)

	require.NoError(t, f.send(admin, &types.MsgEnableNode{Authority: admin.String(), NodeId: 100}))
	require.NoError(t, f.ExportImport())
	evidence.First, evidence.Second = evidence.Second, evidence.First
	require.ErrorIs(t, f.send(bob, evidence), types.ErrRepeatedEvidence)
	require.True(t, f.node(100).Enabled)
}

func TestEvidenceAgainstHonestNodeIsRefused(t *testing.T) {
	f, key := newFixture(t), payloads.Key(100)
	honest := signed(key, 100, 7, "a")
	attested := func(hash string) []byte {
		return payloads.Must(envelope.Attest(key, envelope.Header{SequenceID: 7}, []byte(hash), []byte(hash)))
	}
	for name, pair := range map[string][2][]byte{
		"the same envelope":       {honest, honest},
		"an unsigned field added": {honest, append(slices.Clone(honest), 0x78, 1)},
		"two sequence ids":        {honest, signed(key, 100, 8, "b")},
		"two nodes":               {honest, signed(payloads.Key(200), 200, 7, "b")},
		"a forged second":         {honest, signed(payloads.Key(200), 100, 7, "b")},
		"a forged first":          {signed(payloads.Key(200), 100, 7, "b"), honest},
		"the chain's log":         {attested("a"), attested("b")},
		"garbage":                 {honest, []byte("garbage")},
		"nothing":                 {},
	} {
		require.ErrorIs(t, f.send(bob, &types.MsgSubmitEquivocation{Reporter: bob.String(), First: pair[0], Second: pair[1]}), types.ErrInvalidEvidence, name)
	}
	unknown := &types.MsgSubmitEquivocation{Reporter: bob.String(), First: signed(key, 900, 7, "a"), Second: signed(key, 900, 7, "b")}
	require.ErrorIs(t, f.send(bob, unknown), types.ErrUnknownNode)
	require.True(t, f.node(100).Enabled)
	require.True(t, f.node(200).Enabled)
}

func TestRegistryGenesisIsChecked(t *testing.T) {
	f := newFixture(t)
	for name, change := range map[string]func(*types.GenesisState){
		"a skipped id":    func(g *types.GenesisState) { g.Nodes[1].Id = 300 },
		"a shared key":    func(g *types.GenesisState) { g.Nodes[1].PublicKey = g.Nodes[0].PublicKey },
		"no URL":          func(g *types.GenesisState) { g.Nodes[0].Url = "" },
		"an unknown node": func(g *types.GenesisState) { g.Equivocations = []types.Equivocation{{NodeId: 300}} },
	} {
		state, err := f.App.RegistryKeeper.ExportGenesis(f.Ctx())
		require.NoError(t, err)
		require.NoError(t, state.Validate())
		change(state)
		require.Error(t, state.Validate(), name)
	}
}

func TestCopiesAreAMajorityUnlessTheAuthoritySetsThem(t *testing.T) {
	f := newFixture(t)
	expect := func(setting, inForce uint32) {
		t.Helper()
		client := types.NewQueryClient(f.Conn())
		require.Equal(t, &types.QueryCopiesResponse{Copies: setting, InForce: inForce}, payloads.Must(client.Copies(t.Context(), &types.QueryCopiesRequest{})))
		require.Equal(t, setting, payloads.Must(client.Nodes(t.Context(), &types.QueryNodesRequest{})).Copies)
	}
	set := func(signer testchain.Account, copies uint32) error {
		return f.send(signer, &types.MsgSetCopies{Authority: signer.String(), Copies: copies})
	}
	expect(0, 2)
	require.NoError(t, f.send(admin, addNode(300)))
	expect(0, 2)
	require.ErrorIs(t, set(alice, 1), rolestypes.ErrUnauthorized)
	require.ErrorIs(t, set(admin, types.MaxEnabledNodes+1), types.ErrTooManyNodes)
	require.ErrorIs(t, (&types.GenesisState{Copies: types.MaxEnabledNodes + 1}).Validate(), types.ErrTooManyNodes)
	for _, c := range [][2]uint32{{1, 1}, {0, 2}, {9, 3}} {
		require.NoError(t, set(admin, c[0]))
		expect(c[0], c[1])
	}
}

func TestRetentionRemembersWhatAShorterPeriodHasErased(t *testing.T) {
	f := newFixture(t)
	client := func() types.QueryClient { return types.NewQueryClient(f.Conn()) }
	days := func() uint32 {
		return payloads.Must(client().Retention(t.Context(), &types.QueryRetentionRequest{})).Days
	}
	set := func(signer testchain.Account, days uint32) error {
		return f.send(signer, &types.MsgSetRetention{Authority: signer.String(), Days: days})
	}
	require.EqualValues(t, 184, days())
	require.ErrorIs(t, set(alice, 35), rolestypes.ErrUnauthorized)
	require.ErrorIs(t, set(admin, types.MinRetentionDays-1), types.ErrInvalidRetention)
	require.ErrorIs(t, set(admin, types.MaxRetentionDays+1), types.ErrInvalidRetention)
	require.ErrorIs(t, (&types.GenesisState{Retention: &types.Retention{Days: 1}}).Validate(), types.ErrInvalidRetention)

	require.NoError(t, set(admin, 35))
	require.EqualValues(t, 35, days())
	require.NoError(t, set(admin, 365))
	retention := payloads.Must(client().Nodes(t.Context(), &types.QueryNodesRequest{})).Retention
	require.InDelta(t, f.Time().AddDate(0, 0, -35).Unix(), retention.Lapsed(f.Time()), 60)
	later := f.Time().AddDate(2, 0, 0)
	require.Equal(t, later.AddDate(0, 0, -365).Unix(), retention.Lapsed(later))

	exported, other := payloads.Must(f.App.RegistryKeeper.ExportGenesis(f.Ctx())), newFixture(t)
	ctx := other.Ctx()
	require.NoError(t, other.App.RegistryKeeper.InitGenesis(ctx, exported))
	require.Equal(t, retention, payloads.Must(other.App.RegistryKeeper.Retention(ctx)))
}
