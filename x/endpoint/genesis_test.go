package endpoint_test

import (
	"fmt"
	"reflect"
	"testing"

	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/pkg/endpoint/packet"
	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/x/endpoint/types"
)

func nth(nonce uint64) packet.Packet { return newPacket(toBob, nonce, fmt.Sprint(nonce)) }

// busyChain commits a state in which every part of the genesis is in use, and
// in which bob's nonces 1 to 12 are in every state that a packet can have.
func busyChain(t *testing.T) *bench {
	b := newBench(t, module)
	c := newCommittee(b, "one")
	compose := func(index uint32) *types.MsgSendCompose {
		return &types.MsgSendCompose{From: bob, To: bob, Guid: nth(1).GUID.String(), Index: index, Message: []byte("composed")}
	}
	msgs := []sdk.Msg{
		&types.MsgCreateMultisig{Creator: alice, Name: "one", Quorum: 2, Signers: []string{member(c.keys[0]), member(c.keys[1])}},
		&types.MsgInstruct{Admin: alice, Dvn: c.dvn, Instructions: []types.Instruction{c.signed(types.Call{AddAdmin: bob}, 0, 1)}},
		&types.MsgUpdateParams{Authority: admin, Params: types.Params{Treasury: admin, TreasuryBps: 100}},
		&types.MsgSetDelegate{App: bob, Delegate: alice},
		&types.MsgSetKey{Worker: dvns[3], Key: bob},
		&types.MsgSetLibrary{Signer: alice, Side: types.SideReceive, Eid: eastEID, Library: uln},
		&types.MsgSetLibrary{Signer: alice, Side: types.SideReceive, Eid: eastEID, Library: types.LibraryProof, GraceBlocks: 100},
		receiveStack(bob, stack(0, dvns[:2], nil, 0)),
		send(eastEID, "in flight"), send(eastEID, ""), compose(0), compose(1),
		&types.MsgDeliverCompose{Signer: executor, Delivery: types.ComposeDelivery{From: bob, To: bob, Guid: nth(1).GUID.String(), Message: []byte("composed")}},
		&types.MsgPayAgain{
			Payer: bob, Options: send(eastEID, "").Options, MaxFee: coins(1000),
			Guid: packet.Header{Path: packet.Path{SrcEID: hubEID, Sender: address(alice), DstEID: eastEID, Receiver: address(bob)}, Nonce: 1}.GUID().String(),
		},
		skip(nth(1).Header),
	}
	for _, nonce := range []uint64{2, 3, 4, 5, 6, 7, 8, 10, 11} {
		msgs = append(msgs, attest(dvns[0], nth(nonce)), attest(dvns[1], nth(nonce)), commit(nth(nonce)))
	}
	require.NoError(t, b.chain.Govern(append(msgs,
		clearPacket(nth(2)), deliver(nth(6)), burn(nth(3).Header, nth(3).PayloadHash()),
		nilify(nth(5).Header, nth(5).PayloadHash()), nilify(nth(8).Header, nth(8).PayloadHash()), attest(dvns[0], nth(9)),
	)...))
	b.ctx = b.chain.Ctx()
	return b
}

func TestExportAndImportKeepPacketsInEveryState(t *testing.T) {
	b := busyChain(t)
	exported := reflect.ValueOf(*must(b.keeper.ExportGenesis(b.ctx)))
	for i := range exported.NumField() {
		require.False(t, exported.Field(i).IsZero(), "the test leaves %s empty", exported.Type().Field(i).Name)
	}
	require.NoError(t, b.chain.Replay())
	require.NoError(t, b.chain.ExportImport())
	b.ctx, b.keeper = b.chain.Ctx(), b.chain.App.EndpointKeeper

	const sent, verified, nilified, received = types.StateSent, types.StateVerified, types.StateNilified, types.StateReceived
	for i, want := range []types.PacketState{received, received, received, verified, nilified, received, verified, nilified, sent, verified, verified, sent} {
		require.Equal(t, want, b.status(nth(uint64(i+1)).Header, "").State, "nonce %d", i+1)
	}
	b.refuses(types.ErrPayloadHashNotFound, deliver(nth(6)))
	b.refuses(types.ErrInvalidNonce, deliver(nth(11)))
	b.do(attest(dvns[1], nth(9)), commit(nth(9)), deliver(nth(11)), deliver(nth(4)))
	require.Equal(t, []string{"composed", "6", "11", "4"}, b.inbox(bob))
	b.refuses(types.ErrComposeExists, &types.MsgSendCompose{From: bob, To: bob, Guid: nth(1).GUID.String()})

	var next types.MsgSendResponse
	require.NoError(t, testchain.Response(must(b.chain.Deliver(testchain.Alice, send(eastEID, "after"))), 0, &next))
	require.EqualValues(t, 3, next.Nonce)
	must(b.chain.Deliver(testchain.Relayer, &types.MsgWithdraw{Worker: executor}))
	require.EqualValues(t, testchain.InitialBalance+4*600, b.chain.Balance(testchain.Relayer.Address, b.chain.Denom))
}

func TestBadGenesisNamesTheRecord(t *testing.T) {
	b := busyChain(t)
	for want, damage := range map[string]func(*types.GenesisState){
		"first library":        func(g *types.GenesisState) { g.Libraries = g.Libraries[1:] },
		"libraries[3]":         func(g *types.GenesisState) { g.Libraries = append(g.Libraries, g.Libraries[1]) },
		"remotes[0]":           func(g *types.GenesisState) { g.Remotes[0].Eid = 0 },
		"choices[0]":           func(g *types.GenesisState) { g.Choices[0].SendLibrary = "nothing" },
		"configs[0]":           func(g *types.GenesisState) { g.Configs[0].Uln = &types.UlnConfig{} },
		"outbound[0]":          func(g *types.GenesisState) { g.Eid++ },
		"not reached nonce 2":  func(g *types.GenesisState) { g.Outbound[0].Nonce = 1 },
		"sent[0]":              func(g *types.GenesisState) { g.Sent[0].Packet = g.Sent[0].Packet[:50] },
		"inbound[0]: slots[1]": func(g *types.GenesisState) { g.Inbound[0].Slots[1].Nonce = 1 },
		"composes[1]":          func(g *types.GenesisState) { g.LastComposeSequence = 1 },
		"inbox[1]":             func(g *types.GenesisState) { g.InboxCounters[0].LastId = 1 },
		"peers[0]":             func(g *types.GenesisState) { g.Peers[0].App = "bob" },
		"attestations[0]":      func(g *types.GenesisState) { g.Attestations[0].PayloadHash = "" },
		"prices[0]":            func(g *types.GenesisState) { g.Prices[0].Price.Denom = "" },
		"multisigs[0]":         func(g *types.GenesisState) { g.Multisigs[0].Quorum = 3 },
		"needs a treasury":     func(g *types.GenesisState) { g.Params.Treasury = "" },
	} {
		require.ErrorContains(t, with(must(b.keeper.ExportGenesis(b.ctx)), damage).Validate(), want)
	}
}
