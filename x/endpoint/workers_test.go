package endpoint_test

import (
	"crypto/ecdsa"
	"math/big"
	"testing"

	"cosmossdk.io/math"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/cosmos-sdk/types/query"
	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/pkg/endpoint/options"
	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/x/endpoint/types"
)

func TestFeeIsQuotedTakenAndPaidOut(t *testing.T) {
	b := newBench(t, module)
	treasury, escrow := numbered(0x77), authtypes.NewModuleAddress(types.ModuleName).String()
	perByte := types.FlatPrice(coins(10)[0])
	perByte.PerByte = math.LegacyNewDecWithPrec(5, 1)
	b.do(&types.MsgUpdateParams{Authority: admin, Params: types.Params{Treasury: treasury, TreasuryBps: 1000}},
		&types.MsgSetPrice{Worker: dvns[1], DstEid: eastEID, Price: &perByte},
		&types.MsgSetConfig{Signer: alice, Library: uln, Side: types.SideSend, Eid: eastEID, Uln: stack(0, dvns[:1], dvns[:2], 1)},
		&types.MsgSetPeer{Signer: alice, Eid: eastEID, Peer: bob, EnforcedOptions: options.ForGas(10_000)})

	msg := send(eastEID, "12345")
	msg.Options = must(new(options.Builder).Receive(big.NewInt(20_000), big.NewInt(3)).Drop(big.NewInt(4), address(bob)).Bytes())
	shares := []types.Earnings{
		{Worker: executor, Amount: coins(100 + (10_000+20_000+types.DropGas)/100 + 2*(3+4))},
		{Worker: dvns[0], Amount: coins(100)},
		{Worker: dvns[1], Amount: coins(10 + 3)},
		{Worker: treasury, Amount: coins((914 + 100 + 13) / 10)},
	}
	quote := must(b.query().Quote(t.Context(), &types.QueryQuoteRequest{Sender: alice, DstEid: eastEID, MessageSize: 5, Options: msg.Options}))
	require.Equal(t, &types.QueryQuoteResponse{Fee: coins(1129), Shares: shares, Library: uln}, quote)

	var sent types.MsgSendResponse
	require.NoError(t, b.try(msg, &sent))
	require.Equal(t, quote.Fee, sent.Fee)
	require.Equal(t, dvns[:2], b.sent(sent.Guid).Dvns)
	require.Equal(t, []int64{testchain.InitialBalance - 1129, 1129}, []int64{b.balance(alice), b.balance(escrow)})
	b.roundTrip()

	b.refuses(types.ErrInvalidAddress, &types.MsgWithdraw{Worker: executor, Recipient: escrow})
	for _, share := range shares {
		before := b.balance(bob)
		b.do(&types.MsgWithdraw{Worker: share.Worker, Recipient: bob})
		require.Equal(t, share.Amount, coins(b.balance(bob)-before))
		b.refuses(types.ErrNoEarnings, &types.MsgWithdraw{Worker: share.Worker})
	}
	require.Zero(t, b.balance(escrow))

	b.refuses(types.ErrInvalidExecutorOptions, with(send(eastEID, ""), func(m *types.MsgSend) {
		m.Options = must(new(options.Builder).Drop(big.NewInt(1001), address(bob)).Bytes())
	}))
	b.do(&types.MsgSetPrice{Worker: dvns[1], DstEid: eastEID})
	b.refuses(types.ErrNoPrice, msg)
}

func TestOutboundListsEachPathOnceInOrderOfItsLastSend(t *testing.T) {
	b := newBench(t, module)
	toAdmin := with(send(eastEID, ""), func(m *types.MsgSend) { m.Receiver = admin })
	b.do(send(eastEID, ""), toAdmin, send(eastEID, ""))
	list := func(after uint64) []types.Outbound {
		return must(b.query().Outbound(t.Context(), &types.QueryOutboundRequest{DstEid: eastEID, AfterRevision: after})).Paths
	}
	want := []types.Outbound{
		{Path: types.Path{SrcEid: hubEID, Sender: alice, DstEid: eastEID, Receiver: admin}, Nonce: 1, Revision: 2},
		{Path: types.Path{SrcEid: hubEID, Sender: alice, DstEid: eastEID, Receiver: bob}, Nonce: 2, Revision: 3},
	}
	require.Equal(t, want, list(0))
	require.Equal(t, want[1:], list(2))
	require.Empty(t, list(3))
	b.refuses(types.ErrNoPeer, with(send(eastEID, ""), func(m *types.MsgSend) { m.Sender = admin }))
}

// committee is a two-of-three multisig DVN, with alice as its admin.
type committee struct {
	*bench
	dvn  string
	keys []*ecdsa.PrivateKey
}

func member(key *ecdsa.PrivateKey) string { return crypto.PubkeyToAddress(key.PublicKey).Hex() }

func newCommittee(b *bench, name string) committee {
	c := committee{bench: b}
	create := &types.MsgCreateMultisig{Creator: alice, Name: name, Quorum: 2}
	for i := range byte(4) {
		c.keys = append(c.keys, must(crypto.ToECDSA(crypto.Keccak256([]byte{i}))))
		create.Signers = append(create.Signers, member(c.keys[i]))
	}
	create.Signers = create.Signers[:3]
	var created types.MsgCreateMultisigResponse
	require.NoError(b, b.try(create, &created))
	b.refuses(types.ErrAlreadyRegistered, create)
	c.dvn = created.Address
	return c
}

func (c committee) signed(call types.Call, signers ...int) types.Instruction {
	instruction := must(types.NewInstruction(hubEID, call, uint64(c.ctx.BlockTime().Unix())+60))
	for _, i := range signers {
		require.NoError(c, instruction.Sign(address(c.dvn), c.keys[i]))
	}
	return instruction
}

func (c committee) run(instructions ...types.Instruction) (errs []error) {
	var response types.MsgInstructResponse
	require.NoError(c, c.try(&types.MsgInstruct{Admin: alice, Dvn: c.dvn, Instructions: instructions}, &response))
	for _, outcome := range response.Outcomes {
		errs = append(errs, outcome.Err())
	}
	return errs
}

func TestMultisigDVNAttestsOnItsQuorum(t *testing.T) {
	b := newBench(t, module)
	c, twin := newCommittee(b, "one"), newCommittee(b, "two")
	b.do(receiveStack(bob, stack(0, []string{c.dvn}, nil, 0)))
	p := newPacket(toBob, 1, "signed")
	call := types.Call{Attest: &types.AttestCall{Library: uln, Header: p.Header.Bytes(), PayloadHash: p.PayloadHash().String(), Confirmations: 1}}
	good := c.signed(call, 2, 0)
	edited := func(change func(*types.Instruction)) types.Instruction { return *with(new(good), change) }

	b.refuses(types.ErrUnauthorized, &types.MsgInstruct{Admin: bob, Dvn: c.dvn, Instructions: []types.Instruction{good}})
	require.Equal(t, []error{types.ErrInvalidSignatures, types.ErrInvalidSignatures, types.ErrInvalidEID, types.ErrInstructionExpired}, c.run(
		c.signed(call, 0), c.signed(call, 0, 1, 2),
		edited(func(in *types.Instruction) { in.Vid = eastEID }),
		edited(func(in *types.Instruction) { in.Expiration -= 60 }),
	))
	require.NotContains(t, c.run(c.signed(call, 0, 3), twin.signed(call, 0, 1), edited(func(in *types.Instruction) { in.Expiration++ })), nil)
	b.refuses(types.ErrVerifying, commit(p))

	require.Equal(t, []error{nil, nil}, c.run(good, good))
	b.do(commit(p), deliver(p))
}

func TestMultisigGovernsItself(t *testing.T) {
	b := newBench(t, module)
	c := newCommittee(b, "one")
	add, raise := c.signed(types.Call{AddSigner: member(c.keys[3])}, 0, 1), c.signed(types.Call{SetQuorum: 4}, 0, 1)
	// An instruction that failed has not been used up.
	require.Equal(t, []error{types.ErrInvalidCommittee, nil, types.ErrInstructionUsed, nil}, c.run(raise, add, add, raise))
	b.roundTrip()
	all := func(call types.Call) types.Instruction { return c.signed(call, 0, 1, 2, 3) }
	require.Equal(t, []error{types.ErrInvalidCommittee, types.ErrInvalidCommittee, nil, nil}, c.run(
		all(types.Call{RemoveSigner: member(c.keys[0])}), all(types.Call{AddSigner: member(c.keys[0])}),
		all(types.Call{SetQuorum: 1}), c.signed(types.Call{RemoveSigner: member(c.keys[0])}, 3),
	))
	require.Equal(t, []error{types.ErrSignerNotInCommittee}, c.run(c.signed(types.Call{SetQuorum: 2}, 0)))

	price := types.FlatPrice(coins(42)[0])
	require.Equal(t, []error{nil}, c.run(c.signed(types.Call{SetPrice: &types.PriceCall{DstEid: eastEID, Price: &price}}, 1)))
	b.do(&types.MsgSetConfig{Signer: alice, Library: uln, Side: types.SideSend, Eid: eastEID, Uln: stack(0, []string{c.dvn}, nil, 0)}, send(eastEID, ""))
	require.Equal(t, []error{nil, nil}, c.run(c.signed(types.Call{WithdrawTo: dvns[3]}, 1), c.signed(types.Call{RemoveAdmin: alice}, 1)))
	require.EqualValues(t, 42, b.balance(dvns[3]))

	b.refuses(types.ErrUnauthorized, &types.MsgRecoverAdmin{Signer: bob, Dvn: c.dvn, Instruction: c.signed(types.Call{SetQuorum: 2}, 1)})
	b.refuses(types.ErrInvalidSignatures, &types.MsgRecoverAdmin{Signer: bob, Dvn: c.dvn, Instruction: c.signed(types.Call{AddAdmin: bob})})
	b.do(&types.MsgRecoverAdmin{Signer: bob, Dvn: c.dvn, Instruction: c.signed(types.Call{AddAdmin: bob}, 1)})
	require.Equal(t, []string{bob}, must(b.query().Worker(t.Context(), &types.QueryWorkerRequest{Worker: c.dvn})).Multisig.Admins)
}

func TestDVNChangesItsKeyAndKeepsItsApps(t *testing.T) {
	b, dvn := newBench(t, module), dvns[0]
	b.do(send(eastEID, "paid"))
	attestAs := func(key string, nonce uint64) *types.MsgAttest {
		return with(attest(key, newPacket(toBob, nonce, "hello")), func(m *types.MsgAttest) { m.ActingFor = dvn })
	}
	b.refuses(types.ErrUnauthorized, attestAs(alice, 1))
	b.refuses(types.ErrUnauthorized, &types.MsgSetKey{Worker: alice, Key: alice, ActingFor: dvn})

	// A mistyped key locks nobody out, and is dropped for the next.
	b.do(&types.MsgSetKey{Worker: dvn, Key: bob}, &types.MsgSetKey{Worker: dvn, Key: alice}, attestAs(dvn, 1))
	b.refuses(types.ErrUnauthorized, attestAs(bob, 2))
	b.roundTrip()

	second := newPacket(toBob, 2, "hello")
	b.do(attestAs(alice, 2), commit(second))
	for _, byOldKey := range []sdk.Msg{
		attest(dvn, second), attestAs(dvn, 3), &types.MsgWithdraw{Worker: dvn}, &types.MsgSetPrice{Worker: dvn, DstEid: eastEID}, &types.MsgSetKey{Worker: dvn, Key: dvn},
	} {
		b.refuses(types.ErrUnauthorized, byOldKey)
	}
	before := b.balance(alice)
	b.do(&types.MsgWithdraw{Worker: alice, ActingFor: dvn})
	require.EqualValues(t, 100, b.balance(alice)-before)
	require.Equal(t, &types.WorkerKey{Worker: dvn, Key: alice}, must(b.query().Worker(t.Context(), &types.QueryWorkerRequest{Worker: dvn})).Key)
	b.roundTrip()
}

func TestWorkersAreListedWithTheirPrices(t *testing.T) {
	b, price := newBench(t, module), types.FlatPrice(coins(7)[0])
	b.do(&types.MsgSetPrice{Worker: alice, DstEid: 9, Price: &price})
	list := func(eid uint32, page *query.PageRequest) *types.QueryWorkersResponse {
		return must(b.query().Workers(t.Context(), &types.QueryWorkersRequest{DstEid: eid, Pagination: page}))
	}
	require.Equal(t, []types.WorkerPrice{{Worker: alice, DstEid: 9, Price: price}}, list(9, nil).Prices)
	first := list(0, &query.PageRequest{Limit: 4})
	require.Equal(t, must(b.keeper.ExportGenesis(b.ctx)).Prices, append(first.Prices, list(0, &query.PageRequest{Key: first.Pagination.NextKey}).Prices...))
}

func TestExecutorOffersNoMoreGasThanABlockHolds(t *testing.T) {
	b, price := newBench(t, module), types.FlatPrice(coins(7)[0])
	b.ctx = b.ctx.WithConsensusParams(cmtproto.ConsensusParams{Block: &cmtproto.BlockParams{MaxGas: 500_000}})
	price.MaxGas = 500_001
	b.refuses(types.ErrInvalidPrice, &types.MsgSetPrice{Worker: executor, DstEid: eastEID, Price: &price})
	// The offer of genesis is above the limit too.
	b.refuses(types.ErrInvalidExecutorOptions, with(send(eastEID, ""), func(m *types.MsgSend) { m.Options = options.ForGas(500_001) }))
	b.do(with(send(eastEID, ""), func(m *types.MsgSend) { m.Options = options.ForGas(500_000) }))
}
