package endpoint_test

import (
	"testing"

	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/pkg/endpoint/packet"
	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/testutil/testrelay"
	"github.com/missive-zone/missive/x/endpoint/types"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

func receiveStack(app string, config *types.UlnConfig) sdk.Msg {
	return &types.MsgSetConfig{Signer: app, Library: uln, Side: types.SideReceive, Eid: eastEID, Uln: config}
}

func TestQuorumAndWhomAPacketWaitsFor(t *testing.T) {
	b := newBench(t, module)
	b.do(receiveStack(bob, stack(5, dvns[:2], dvns[2:], 1)))
	p, lie := newPacket(toBob, 1, "true"), newPacket(toBob, 1, "false")
	deep := func(dvn string, p packet.Packet) sdk.Msg {
		return with(attest(dvn, p), func(m *types.MsgAttest) { m.Confirmations = 5 })
	}
	want := types.Verification{Library: uln, Kind: types.KindULN, Confirmations: 5, WaitingRequired: dvns[:2], WaitingOptional: dvns[2:], OptionalNeeded: 1}
	require.Equal(t, []types.Verification{want}, b.status(p.Header, "").Verifications)

	// A stranger does not count, nor too few confirmations, nor a word for another payload.
	b.do(deep(alice, p), deep(dvns[0], lie), deep(dvns[0], p), attest(dvns[1], p), deep(dvns[2], p))
	want.PayloadHash, want.Attested = p.PayloadHash().String(), []string{dvns[0], dvns[2]}
	want.WaitingRequired, want.WaitingOptional, want.OptionalNeeded = dvns[1:2], dvns[3:], 0
	verifications := b.status(p.Header, "").Verifications
	require.Len(t, verifications, 2)
	require.Equal(t, want, verifications[0])
	b.refuses(types.ErrVerifying, commit(p))

	b.do(deep(dvns[1], lie))
	b.refuses(types.ErrVerifying, commit(lie))
	b.do(deep(dvns[1], p), commit(p))
	b.refuses(types.ErrVerifying, commit(p))
	b.do(deliver(p))
	require.Equal(t, []string{"true"}, b.inbox(bob))
}

func TestEachPartOfAStackInheritsOnItsOwn(t *testing.T) {
	b := newBench(t, module)
	setDefault := func(config *types.UlnConfig) {
		b.do(&types.MsgSetDefaultConfig{Authority: admin, Library: uln, Side: types.SideReceive, Eid: eastEID, Uln: config})
	}
	resolved := func() *types.QueryConfigResponse {
		return must(b.query().Config(t.Context(), &types.QueryConfigRequest{Library: uln, Side: types.SideReceive, Eid: eastEID, App: bob}))
	}
	setDefault(stack(7, dvns[:1], dvns[1:3], 2))
	b.do(receiveStack(bob, stack(0, dvns[3:], nil, 0)))
	require.Equal(t, stack(7, dvns[3:], dvns[1:3], 2), resolved().Resolved.Uln)
	b.do(receiveStack(bob, &types.UlnConfig{Confirmations: types.NoConfirmations, RequiredCount: types.NoDVNs}))
	require.Equal(t, stack(0, nil, dvns[1:3], 2), resolved().Resolved.Uln)

	// Left with no DVN by a new default, the app believes nobody and not everybody.
	setDefault(stack(7, dvns[:1], nil, 0))
	require.NotEmpty(t, resolved().Problem)
	b.refuses(types.ErrAtLeastOneDVN, commit(newPacket(toBob, 1, "")))
}

func TestAppRecoversFromDVNsThatLied(t *testing.T) {
	b := newBench(t, module)
	p, lie := newPacket(toBob, 1, "true"), newPacket(toBob, 1, "false")
	b.verify(lie)
	b.do(receiveStack(bob, stack(0, dvns[1:2], nil, 0)), nilify(p.Header, lie.PayloadHash()))
	b.refuses(types.ErrPayloadHashNotFound, deliver(lie))
	b.do(attest(dvns[1], p), commit(p), deliver(p))
	require.Equal(t, []string{"true"}, b.inbox(bob))
}

func TestRegistryOnlyGrows(t *testing.T) {
	b := newBench(t, module)
	next := types.Library{Name: "uln-2", Kind: types.KindULN, Side: types.SideReceive}
	b.do(&types.MsgRegisterLibrary{Authority: admin, Library: next})
	b.refuses(types.ErrAlreadyRegistered, &types.MsgRegisterLibrary{Authority: admin, Library: types.Library{Name: uln, Kind: types.KindProof, Side: types.SideBoth}})
	b.refuses(types.ErrAlreadyRegistered, &types.MsgAddRemote{Authority: admin, Eid: eastEID, ChainId: "impostor-1"})
	require.Equal(t, append(types.DefaultGenesis().Libraries, next), must(b.query().Info(t.Context(), &types.QueryInfoRequest{})).Libraries)

	choose := func(side types.Side, library string) sdk.Msg {
		return &types.MsgSetLibrary{Signer: bob, Side: side, Eid: eastEID, Library: library}
	}
	b.refuses(types.ErrNotSendLibrary, choose(types.SideSend, next.Name))
	b.refuses(types.ErrUnsupportedEID, choose(types.SideReceive, next.Name))
	b.refuses(types.ErrUnknownLibraryChoice, choose(types.SideReceive, "nothing"))
	b.refuses(types.ErrSameValue, choose(types.SideReceive, ""))
}

func TestOldLibraryVerifiesUntilItsGraceEnds(t *testing.T) {
	b := newBench(t, module)
	pinned := packet.Path{SrcEID: eastEID, Sender: address(bob), DstEID: hubEID, Receiver: address(alice)}
	b.do(&types.MsgSetLibrary{Signer: alice, Side: types.SideReceive, Eid: eastEID, Library: uln},
		&types.MsgSetDefaultLibrary{Authority: admin, Side: types.SideReceive, Eid: eastEID, Library: types.LibraryBlocked, GraceBlocks: 10})
	start := b.ctx.BlockHeight()
	b.ctx = b.ctx.WithBlockHeight(start + 9)
	b.verify(newPacket(toBob, 1, ""))
	b.ctx = b.ctx.WithBlockHeight(start + 10)
	late := newPacket(toBob, 2, "")
	b.do(attest(dvns[0], late))
	b.refuses(types.ErrInvalidReceiveLibrary, commit(late))
	b.verify(newPacket(pinned, 1, "an app's own choice outlasts the default"))

	grace := &types.MsgSetGrace{Signer: bob, Eid: eastEID, Library: uln, Expiry: uint64(start + 11)}
	b.refuses(types.ErrGraceOnDefault, grace)
	b.do(&types.MsgSetLibrary{Signer: bob, Side: types.SideReceive, Eid: eastEID, Library: types.LibraryProof}, grace, commit(late))
	grace.Expiry--
	b.refuses(types.ErrInvalidExpiry, grace)
}

func TestBlockedLibraryShutsADirection(t *testing.T) {
	b := newBench(t, module)
	b.do(&types.MsgSetLibrary{Signer: alice, Side: types.SideSend, Eid: eastEID, Library: types.LibraryBlocked})
	b.refuses(types.ErrBlocked, send(eastEID, ""))
	b.refuses(types.ErrBlocked, &types.MsgSetConfig{Signer: alice, Library: types.LibraryBlocked, Side: types.SideSend, Eid: eastEID, Uln: &types.UlnConfig{}})
	b.refuses(types.ErrBlocked, with(commit(newPacket(toBob, 1, "")), func(m *types.MsgCommit) { m.Commitment.Library = types.LibraryBlocked }))
}

func TestProofLibraryNeedsNoDVN(t *testing.T) {
	network := testchain.NewNetwork()
	hub := newChain(t, network, "hub-1", standardGenesis(hubEID, eastEID, "east-1"), nil)
	east := newChain(t, network, "east-1", standardGenesis(eastEID, hubEID, "hub-1"), nil)
	// Another chain that the hub is connected to, and that claims east's endpoint id.
	impostor := newChain(t, network, "west-1", standardGenesis(eastEID, hubEID, "hub-1"), nil)
	require.NoError(t, testrelay.Register(hub, east))
	require.NoError(t, testrelay.Register(hub, impostor))
	must(hub.Deliver(testchain.Bob, &types.MsgSetLibrary{Signer: bob, Side: types.SideReceive, Eid: eastEID, Library: types.LibraryProof}))
	must(east.Deliver(testchain.Alice, &types.MsgSetLibrary{Signer: alice, Side: types.SideSend, Eid: hubEID, Library: types.LibraryProof}))

	proven := func(source *testchain.Chain, p packet.Packet) func(func(*types.Commitment)) sdk.Msg {
		var sent types.MsgSendResponse
		require.NoError(t, testchain.Response(must(source.Deliver(testchain.Alice, send(hubEID, string(p.Message)))), 0, &sent))
		require.Equal(t, p.GUID.String(), sent.Guid)
		sentHeight := source.Height()
		status := must(queuetypes.NewQueryClient(hub.Conn()).Status(t.Context(), &queuetypes.QueryStatusRequest{ChainId: source.ID}))
		require.NoError(t, hub.UpdateClient(status.Connection.ClientID, source))
		proof := must(source.Prove(types.StoreKey, types.CommitmentKey(p.GUID), source.Height()))
		return func(change func(*types.Commitment)) sdk.Msg {
			msg := commit(p)
			msg.Commitment.Library = types.LibraryProof
			msg.Commitment.Proof = &types.Proof{MerkleProof: proof.Bytes, Height: proof.Height.RevisionHeight, SentHeight: uint64(sentHeight)}
			change(&msg.Commitment)
			return msg
		}
	}
	unchanged := func(*types.Commitment) {}
	p := newPacket(toBob, 1, "proven")
	genuine, forged := proven(east, p), proven(impostor, newPacket(toBob, 1, "forged"))
	require.Equal(t, coins(600), must(types.NewQueryClient(east.Conn()).Worker(t.Context(), &types.QueryWorkerRequest{Worker: executor})).Earnings)
	require.Empty(t, must(types.NewQueryClient(east.Conn()).Worker(t.Context(), &types.QueryWorkerRequest{Worker: dvns[0]})).Earnings)

	for name, msg := range map[string]sdk.Msg{
		"another payload": genuine(func(c *types.Commitment) { c.PayloadHash = newPacket(toBob, 1, "forged").PayloadHash().String() }),
		"another nonce":   genuine(func(c *types.Commitment) { c.Header = newPacket(toBob, 2, "").Header.Bytes() }),
		"another height":  genuine(func(c *types.Commitment) { c.Proof.SentHeight++ }),
		"unknown header":  genuine(func(c *types.Commitment) { c.Proof.Height += 100 }),
		"garbage":         genuine(func(c *types.Commitment) { c.Proof.MerkleProof = []byte("garbage") }),
		"another chain":   forged(func(c *types.Commitment) { c.Proof.Height = uint64(east.Height()) }),
	} {
		_, err := hub.Deliver(testchain.Relayer, msg)
		require.ErrorIs(t, err, queuetypes.ErrInvalidProof, name)
	}
	_, err := hub.Deliver(testchain.Relayer, genuine(func(c *types.Commitment) { c.Proof = nil }))
	require.ErrorIs(t, err, types.ErrInvalidProof)

	must(hub.Deliver(testchain.Relayer, genuine(unchanged), deliver(p)))
	_, err = hub.Deliver(testchain.Relayer, genuine(unchanged))
	require.ErrorIs(t, err, types.ErrPathNotVerifiable)
	require.Equal(t, p.Message, must(types.NewQueryClient(hub.Conn()).Inbox(t.Context(), &types.QueryInboxRequest{App: bob})).Messages[0].Message)

	late := proven(east, newPacket(toBob, 2, "late"))
	network.Advance(testchain.TrustingPeriod)
	_, err = hub.Deliver(testchain.Relayer, late(unchanged))
	require.ErrorIs(t, err, queuetypes.ErrClientNotActive)
	require.NoError(t, hub.Replay())
}

func TestChainWithNoEIDInGenesisDerivesOne(t *testing.T) {
	chain := newChain(t, testchain.NewNetwork(), "solo-1", types.DefaultGenesis(), func(*app.App) {})
	require.Equal(t, types.DeriveEID("solo-1"), must(chain.App.EndpointKeeper.EID(chain.Ctx())))
	require.NotEqual(t, types.DeriveEID("solo-1"), types.DeriveEID("solo-2"))
}
