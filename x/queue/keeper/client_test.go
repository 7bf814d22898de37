package keeper_test

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	cmttypes "github.com/cometbft/cometbft/types"
	"github.com/cosmos/cosmos-sdk/codec"
	sdk "github.com/cosmos/cosmos-sdk/types"
	clienttypes "github.com/cosmos/ibc-go/v8/modules/core/02-client/types"
	ibctm "github.com/cosmos/ibc-go/v8/modules/light-clients/07-tendermint"
	ics23 "github.com/cosmos/ics23/go"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/testutil/testrelay"
	credittypes "github.com/missive-zone/missive/x/credit/types"
	"github.com/missive-zone/missive/x/queue/types"
	rolestypes "github.com/missive-zone/missive/x/roles/types"
)

func TestRegisterChain(t *testing.T) {
	w := newWorld(t)
	a, b := w.chain("east-1"), w.chain("west-1")
	register := func(msg types.MsgRegisterChain) error {
		msg.Authority, msg.Checkpoint = app.Governance().String(), testrelay.Checkpoint(a, msg.ClientID)
		return a.Govern(&msg)
	}
	sound := must(a.CreateClient(b))
	weak := must(a.CreateClient(b, func(s *ibctm.ClientState) { s.TrustLevel = ibctm.DefaultTrustLevel }))
	otherTree := must(a.CreateClient(b, func(s *ibctm.ClientState) { s.ProofSpecs = []*ics23.ProofSpec{ics23.SmtSpec, ics23.TendermintSpec} }))
	drifting := must(a.CreateClient(b, func(s *ibctm.ClientState) { s.MaxClockDrift = 24 * time.Hour }))
	hijackable := must(a.CreateClient(b, func(s *ibctm.ClientState) { s.UpgradePath = []string{"ordering", "mine"} }))

	for name, c := range map[string]struct {
		chainID, clientID string
		want              error
	}{
		"no such client":         {b.ID, "07-tendermint-99", types.ErrInvalidClient},
		"malformed client id":    {b.ID, "", types.ErrInvalidClient},
		"not Tendermint":         {b.ID, "09-localhost", types.ErrInvalidClient},
		"another chain's client": {"north-1", sound, types.ErrInvalidClient},
		"low trust level":        {b.ID, weak, types.ErrInvalidClient},
		"other proof specs":      {b.ID, otherTree, types.ErrInvalidClient},
		"long clock drift":       {b.ID, drifting, types.ErrInvalidClient},
		"other upgrade path":     {b.ID, hijackable, types.ErrInvalidClient},
		"this chain":             {a.ID, sound, types.ErrInvalidRequest},
		"malformed chain id":     {"west:1", sound, types.ErrInvalidRequest},
	} {
		require.ErrorIs(t, register(types.MsgRegisterChain{ChainID: c.chainID, ClientID: c.clientID}), c.want, name)
	}
	require.NoError(t, register(types.MsgRegisterChain{ChainID: b.ID, ClientID: weak, AllowLowTrust: true}))
	require.ErrorIs(t, register(types.MsgRegisterChain{ChainID: b.ID, ClientID: sound}), types.ErrAlreadyRegistered)

	connections := must(types.NewQueryClient(a.Conn()).Connections(t.Context(), &types.QueryConnectionsRequest{})).Connections
	require.Equal(t, []types.Connection{types.NewConnection(b.ID, "07-tendermint-5")}, connections)
}

func TestBindingTrustsNothingButTheCheckpoint(t *testing.T) {
	w := newWorld(t)
	genuine, host := w.chain("east-1"), w.chain("west-1")
	require.NoError(t, testrelay.Register(genuine, host))
	shadow := w.chainFrom(testchain.Config{ID: genuine.ID, Validators: 2})
	require.NoError(t, testrelay.Register(shadow, host))
	w.send(shadow, to(host), "forged")

	// The client starts at the shadow's root with the real validators, so real headers follow from it.
	clientID := must(host.CreateClient(shadow))
	forgedAt := shadow.Height()
	require.NoError(t, host.Apply(func(a *app.App, ctx sdk.Context) error {
		clients := a.IBCKeeper.ClientKeeper
		first, _ := clients.GetLatestClientConsensusState(ctx, clientID)
		first.(*ibctm.ConsensusState).NextValidatorsHash = must(genuine.Header(1, 1)).Header.NextValidatorsHash
		clients.SetClientConsensusState(ctx, clientID, shadow.IBCHeight(forgedAt), first)
		return nil
	}))
	for genuine.Height() < forgedAt {
		must(genuine.Block())
	}
	require.NoError(t, host.UpdateClient(clientID, genuine))

	header := must(genuine.Header(genuine.Height(), 1)).Header
	checkpoint := types.Checkpoint(header.Height, header.Time, header.AppHash, header.NextValidatorsHash, testchain.TrustingPeriod)
	register := func(checkpoint string) (*abci.ExecTxResult, error) {
		return host.Deliver(admin, &types.MsgRegisterChain{Authority: authority, ChainID: genuine.ID, ClientID: clientID, Checkpoint: checkpoint})
	}
	for _, malformed := range []string{"", "7", "x////", checkpoint + "/"} {
		_, err := register(malformed)
		require.ErrorIs(t, err, types.ErrInvalidRequest, malformed)
	}
	for i, part := range []string{"no header", "time", "app hash", "next validators hash", "trusting period"} {
		parts := strings.Split(checkpoint, "/")
		parts[i] += "0"
		_, err := register(strings.Join(parts, "/"))
		require.ErrorIs(t, err, types.ErrInvalidClient)
		require.ErrorContains(t, err, part)
	}
	var response types.MsgRegisterChainResponse
	require.NoError(t, testchain.Response(must(register(checkpoint)), 0, &response))
	require.Equal(t, w.conn(host, genuine).ClientID, response.ClientID)

	entries := must(shadow.App.QueueKeeper.ExportGenesis(shadow.Ctx())).Connections[0].OutEntries
	proof := must(shadow.Prove(types.StoreKey, types.OutKey(host.ID, 1), forgedAt))
	require.ErrorIs(t, relay(host, types.NewMsgReceive(relayer.String(), genuine.ID, entries, proof.Bytes, proof.Height)), types.ErrInvalidProof)
	_, err := host.Deliver(admin, &types.MsgReplaceClient{Authority: authority, ChainID: genuine.ID, ClientID: clientID})
	require.ErrorIs(t, err, types.ErrInvalidRequest)

	w.links = []testrelay.Link{{A: genuine, B: host}}
	w.send(genuine, to(host), "real")
	w.drain()
	require.Equal(t, []string{"east-1:real"}, w.executed(host))
}

// replacement creates on host a client of remote, and returns the message that binds name to it.
func replacement(host, remote *testchain.Chain, name string) *types.MsgReplaceClient {
	clientID := must(host.CreateClient(remote))
	return &types.MsgReplaceClient{Authority: authority, ChainID: name, ClientID: clientID, Checkpoint: testrelay.Checkpoint(host, clientID)}
}

func TestPrivilegedMessagesNeedTheAuthority(t *testing.T) {
	w, a, b := newPair(t)
	signer, clientID := relayer.String(), w.conn(a, b).ClientID
	for _, msg := range []sdk.Msg{
		&types.MsgRegisterChain{Authority: signer, ChainID: b.ID, ClientID: clientID},
		&types.MsgReplaceClient{Authority: signer, ChainID: b.ID, ClientID: clientID},
		&types.MsgDisconnect{Authority: signer, ChainID: b.ID},
		&types.MsgShutdown{Authority: signer, ChainID: b.ID},
		&types.MsgSetRoute{Authority: signer, Pattern: "*", Gateway: b.ID},
		&types.MsgSetIntroducer{Authority: signer, ChainID: b.ID, Patterns: []string{"*"}},
		&types.MsgUpdateParams{Authority: signer, Params: types.DefaultParams()},
	} {
		require.ErrorIs(t, relay(a, msg), rolestypes.ErrUnauthorized, "%T", msg)
	}
	renamed := types.DefaultParams()
	renamed.LocalChainID = "north-1"
	for _, params := range []types.Params{{}, renamed} {
		_, err := a.Deliver(admin, &types.MsgUpdateParams{Authority: authority, Params: params})
		require.ErrorIs(t, err, types.ErrInvalidRequest)
	}
}

func TestUntrustedHeaderIsRefused(t *testing.T) {
	w, a, b := newPair(t)
	clientID := w.conn(b, a).ClientID
	trusted := must(b.ClientHeight(clientID))

	// Other validators sign a header in the real chain's name.
	stranger := w.chain("north-1")
	for stranger.Height() <= trusted {
		must(stranger.Block())
	}
	header := must(stranger.Header(stranger.Height(), trusted, func(h *cmttypes.Header) { h.ChainID = a.ID }))
	header.TrustedValidators = must(a.Header(trusted, trusted)).TrustedValidators
	require.ErrorContains(t, relay(b, must(clienttypes.NewMsgUpdateClient(clientID, header, relayer.String()))), "failed to verify header")

	// Anyone may create a client of a shadow chain, but the connection does not use it.
	shadow := w.chainFrom(testchain.Config{ID: a.ID, Validators: 2})
	require.NoError(t, testrelay.Register(shadow, b))
	w.send(shadow, to(b), "forged")
	msg := must(must(testrelay.Take(shadow, b)).Receive(1, 1))
	must(b.CreateClient(shadow))
	msg.Proof, msg.ProofHeight = must(shadow.Prove(types.StoreKey, types.OutKey(b.ID, 1), shadow.Height())).Bytes, shadow.IBCHeight(shadow.Height())
	require.ErrorIs(t, relay(b, msg), types.ErrInvalidProof)
	require.Empty(t, w.executed(b))
}

func TestRelayingSurvivesACompleteChangeOfValidators(t *testing.T) {
	w := newWorld(t)
	a, b := w.chainFrom(testchain.Config{ID: "east-1", Validators: 4}), w.chain("west-1")
	w.connect(a, b)
	unattended := must(b.CreateClient(a))

	for _, old := range slices.Clone(a.Operators()) {
		must(a.AddValidator(testchain.ValidatorPower))
		require.NoError(t, a.RemoveValidator(old))
		w.send(a, to(b), "packet")
		w.drain()
	}
	require.Len(t, w.executed(b), 4)
	require.ErrorContains(t, b.UpdateClient(unattended, a), "voting power", "the same change in one step")
}

func TestInactiveClientProvesNothingUntilItIsReplaced(t *testing.T) {
	for status, disable := range map[string]func(w *world, host, remote *testchain.Chain){
		"Frozen": (*world).freeze,
		"Expired": func(w *world, host, remote *testchain.Chain) {
			// The remote's own client is kept alive meanwhile.
			for range 2 {
				w.network.Advance(testchain.TrustingPeriod/2 + time.Second)
				w.snapshot(host, remote)
			}
		},
	} {
		t.Run(status, func(t *testing.T) {
			w, a, b := newPair(t)
			w.send(a, to(b), "cleanup")
			w.relay(a, b, testrelay.Packets)
			w.relay(b, a, testrelay.Receipts)
			w.send(a, to(b), "receive")
			w.send(b, to(a), "acknowledge")
			w.relay(b, a, testrelay.Packets)
			w.send(b, within(a, time.Minute), "timeout")
			w.network.Advance(time.Minute)
			snapshot := w.snapshot(a, b)
			msgs := must(snapshot.Msgs(testrelay.Everything, 0))
			require.Len(t, msgs, 4)
			require.Equal(t, a.Time().Add(testchain.TrustingPeriod), w.status(b, a).ClientExpiresAt)

			disable(w, b, a)
			require.Equal(t, status, w.status(b, a).ClientStatus)
			for _, msg := range msgs {
				require.ErrorIs(t, relay(b, msg), types.ErrClientNotActive, "%T", msg)
			}
			_, err := trySend(b, to(a), "")
			require.ErrorIs(t, err, types.ErrClientNotActive)
			_, err = b.App.QueueKeeper.ClientHeight(b.Ctx(), a.ID)
			require.ErrorIs(t, err, types.ErrClientNotActive)

			replace := &types.MsgReplaceClient{Authority: app.Governance().String(), ChainID: a.ID, ClientID: w.conn(b, a).ClientID}
			require.ErrorIs(t, b.Govern(replace), types.ErrClientNotActive)
			w.govern(b, replacement(b, a, a.ID))
			w.drain()
			require.Equal(t, []string{"east-1:cleanup", "east-1:receive"}, w.executed(b))
			require.Equal(t, []string{"acknowledge:true", "timeout:false"}, w.results(b))
		})
	}
}

func TestSendSeesAChangeEarlierInItsTransaction(t *testing.T) {
	w, a, b := newPair(t)
	send := &credittypes.MsgSend{Sender: authority, Destination: b.ID, Recipient: authority, Amount: a.Coin(1)}
	freeze := w.misbehaviour(a, b).(*clienttypes.MsgUpdateClient)
	freeze.Signer = authority
	_, err := a.Deliver(admin, send, send, freeze, send)
	require.ErrorIs(t, err, types.ErrClientNotActive)
	_, err = a.Deliver(admin, send, send, &types.MsgDisconnect{Authority: authority, ChainID: b.ID}, send)
	require.ErrorIs(t, err, types.ErrDisconnected)

	w.govern(a, send, send)
	w.network.Advance(testchain.TrustingPeriod)
	_, err = a.Deliver(admin, send)
	require.ErrorIs(t, err, types.ErrClientNotActive)
}

func TestGovernanceCanRecoverAClientInPlace(t *testing.T) {
	w, a, b := newPair(t)
	w.send(a, to(b), "packet")
	w.freeze(b, a)
	require.NoError(t, b.Govern(clienttypes.NewMsgRecoverClient(app.Governance().String(), w.conn(b, a).ClientID, must(b.CreateClient(a)))))
	w.drain()
	require.Len(t, w.executed(b), 1)
}

// branch starts a chain with new validators from another's queues.
func (w *world) branch(parent *testchain.Chain, id, name string, peer *testchain.Chain) *testchain.Chain {
	queues := must(parent.App.QueueKeeper.ExportGenesis(parent.Ctx()))
	queues.Params.LocalChainID = name
	chain := w.chainFrom(testchain.Config{ID: id, Genesis: func(cdc codec.Codec, state map[string]json.RawMessage) error {
		state[types.ModuleName] = cdc.MustMarshalJSON(queues)
		return nil
	}})
	w.govern(chain, replacement(chain, peer, peer.ID))
	return chain
}

func TestForkIsFollowedOnOneBranchAndTheOtherRegisteredApart(t *testing.T) {
	w, east, west := newPair(t)
	w.send(west, to(east), "1", "2", "3")
	w.send(east, to(west), "before")
	w.drain()
	w.send(east, to(west), "in flight")
	chosen, other := w.branch(east, "east-2", east.ID, west), w.branch(east, "classic-1", "", west)

	w.send(east, to(west), "abandoned")
	abandoned := must(w.snapshot(east, west).Receive(2, 3))
	w.freeze(west, east)

	replace := replacement(west, chosen, east.ID)
	_, err := west.Deliver(admin, replace)
	require.ErrorIs(t, err, types.ErrInvalidClient, "the new chain id must be named")
	replace.HeaderChainID = chosen.ID
	w.govern(west, replace)
	require.ErrorIs(t, relay(west, abandoned), types.ErrInvalidProof)
	w.links = []testrelay.Link{{A: chosen, B: west}}
	w.send(chosen, to(west), "chosen")
	w.drain()

	// The other branch gives up the history that it shares, and then both sides start afresh.
	require.NoError(t, testrelay.Register(west, other))
	w.govern(other, &types.MsgShutdown{Authority: authority, ChainID: west.ID})
	w.relay(other, west, testrelay.Packets)
	w.links = append(w.links, testrelay.Link{A: other, B: west})
	w.drain()
	w.connect(other, west)
	w.send(other, to(west), "apart")
	w.send(west, to(other), "welcome")
	w.drain()

	require.Equal(t, []string{"east-1:before", "east-1:in flight", "east-1:chosen", "classic-1:apart"}, w.executed(west))
	require.Equal(t, []string{"west-1:welcome"}, w.executed(other))
}

func TestVerifyAnyStoreOfAConnectedChain(t *testing.T) {
	w, a, b := newPair(t)
	height := w.snapshot(a, b).Height
	keeper := b.App.QueueKeeper
	require.Equal(t, height, must(keeper.ClientHeight(b.Ctx(), a.ID)))

	const store = "ibc"
	key, missing := []byte("nextClientSequence"), []byte("nextClientSequencf")
	present, absent := must(a.Prove(store, key, a.Height())), must(a.Prove(store, missing, a.Height()))
	require.NoError(t, keeper.VerifyMembership(b.Ctx(), a.ID, height, store, key, present.Value, present.Bytes))
	require.NoError(t, keeper.VerifyNonMembership(b.Ctx(), a.ID, height, store, missing, absent.Bytes))
	require.ErrorIs(t, keeper.VerifyMembership(b.Ctx(), a.ID, height, "bank", key, present.Value, present.Bytes), types.ErrInvalidProof)
	require.ErrorIs(t, keeper.VerifyMembership(b.Ctx(), a.ID, height, store, missing, nil, absent.Bytes), types.ErrInvalidProof)
	require.ErrorIs(t, keeper.VerifyNonMembership(b.Ctx(), a.ID, height, store, key, absent.Bytes), types.ErrInvalidProof)

	w.govern(b, &types.MsgShutdown{Authority: authority, ChainID: a.ID})
	require.ErrorIs(t, keeper.VerifyMembership(b.Ctx(), a.ID, height, store, key, present.Value, present.Bytes), types.ErrDisconnected)
}
