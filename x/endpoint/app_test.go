package endpoint_test

import (
	"testing"

	sdk "github.com/cosmos/cosmos-sdk/types"
	sdkerrors "github.com/cosmos/cosmos-sdk/types/errors"
	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/pkg/endpoint/options"
	"github.com/missive-zone/missive/pkg/endpoint/packet"
	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/x/endpoint/keeper"
	"github.com/missive-zone/missive/x/endpoint/types"
	rolestypes "github.com/missive-zone/missive/x/roles/types"
)

func outcomesOf(b *bench, steps ...types.Step) (errs []error) {
	b.Helper()
	var response types.MsgExecuteResponse
	require.NoError(b, b.try(&types.MsgExecute{Signer: executor, Steps: steps}, &response))
	for _, outcome := range response.Outcomes {
		errs = append(errs, outcome.Err())
	}
	return errs
}

func TestFailingAppKeepsNothingAndHoldsUpNobody(t *testing.T) {
	for name, misbehave := range map[string]func(sdk.Context) error{
		"error":      func(sdk.Context) error { return errScripted },
		"panic":      func(sdk.Context) error { panic("bug") },
		"out of gas": func(ctx sdk.Context) error { ctx.GasMeter().ConsumeGas(1<<40, "loop"); return nil },
	} {
		t.Run(name, func(t *testing.T) {
			b := newBench(t, module)
			bad, good := newPacket(toModule, 1, "bad"), newPacket(toModule, 2, "good")
			b.verify(bad, good)
			b.app.receive = func(ctx sdk.Context, r types.Received) error {
				require.NoError(t, b.keeper.SendCompose(ctx, types.ComposeID{From: address(module), To: address(bob), GUID: r.Packet.GUID}, nil))
				if r.Packet.GUID == bad.GUID {
					return misbehave(ctx)
				}
				return nil
			}
			paid := types.Delivery{Packet: bad.Bytes(), GasLimit: 100_000, Value: coins(5), Drops: []types.Drop{{Receiver: dvns[3], Amount: coins(7)}}}
			require.Equal(t, []error{types.ErrAppFailed, nil}, outcomesOf(b, types.Step{Deliver: &paid}, types.Step{Deliver: &deliver(good).Delivery}))
			require.Equal(t, []int{1, 1, 1}, []int{b.count(types.EventAlert), b.count(types.EventDelivered), b.count(types.EventComposeSent)})
			require.Less(t, b.gas, uint64(300_000))
			require.Zero(t, b.balance(module)+b.balance(dvns[3]))
			require.Len(t, must(b.query().Composes(t.Context(), &types.QueryComposesRequest{})).Composes, 1)

			b.app.receive = nil
			require.Equal(t, []error{nil, types.ErrPayloadHashNotFound}, outcomesOf(b, types.Step{Deliver: &paid}, types.Step{Deliver: &paid}))
			require.Equal(t, []int64{5, 7}, []int64{b.balance(module), b.balance(dvns[3])})
		})
	}
}

func TestTransactionWithTooLittleGasFailsAsAWhole(t *testing.T) {
	b := newBench(t, module)
	p := newPacket(toModule, 1, "")
	require.NoError(t, b.chain.Govern(attest(dvns[0], p), commit(p)))
	b.app.receive = func(ctx sdk.Context, _ types.Received) error {
		ctx.GasMeter().ConsumeGas(500_000, "work")
		return nil
	}
	msg := &types.MsgExecute{Signer: executor, Steps: []types.Step{{Deliver: &types.Delivery{Packet: p.Bytes(), GasLimit: 600_000}}}}
	_, err := b.chain.DeliverWithGas(testchain.Relayer, 300_000, msg)
	require.ErrorIs(t, err, sdkerrors.ErrOutOfGas)
	result, err := b.chain.DeliverWithGas(testchain.Relayer, 800_000, msg)
	require.NoError(t, err)
	require.Greater(t, result.GasUsed, int64(500_000))
}

func TestAppCannotReceiveAPacketFromInsideItsOwnDelivery(t *testing.T) {
	b := newBench(t, module)
	p := newPacket(toModule, 1, "once")
	b.verify(p)
	calls := 0
	b.app.receive = func(ctx sdk.Context, _ types.Received) error {
		calls++
		_, err := keeper.NewMsgServer(b.keeper).Deliver(ctx, deliver(p))
		require.ErrorIs(t, err, types.ErrPayloadHashNotFound)
		return nil
	}
	b.do(deliver(p))
	require.Equal(t, 1, calls)
}

func TestModuleRepliesAndComposes(t *testing.T) {
	b := newBench(t, module)
	p := newPacket(toModule, 1, "ping")
	b.verify(p)
	id := types.ComposeID{From: address(module), To: address(module), GUID: p.GUID, Index: 3}
	var reply types.Receipt
	b.app.receive = func(ctx sdk.Context, r types.Received) (err error) {
		require.Equal(t, types.Handover{Executor: testchain.Relayer.Address, Value: coins(700), ExtraData: []byte("hint")}, r.Handover)
		request := types.SendRequest{Sender: address(module), DstEID: eastEID, Receiver: r.Packet.Header.Sender, Message: []byte("pong"), Options: options.ForGas(50_000)}
		_, err = b.keeper.Send(ctx, request)
		require.ErrorIs(t, err, types.ErrInsufficientFee)
		request.MaxFee = must(b.keeper.Quote(ctx, request.Sender, eastEID, 4, request.Options))
		reply = must(b.keeper.Send(ctx, request))
		return b.keeper.SendCompose(ctx, id, []byte("later"))
	}
	b.do(with(deliver(p), func(m *types.MsgDeliver) { m.Delivery.Value, m.Delivery.ExtraData = coins(700), []byte("hint") }))
	require.Equal(t, "pong", string(must(packet.Decode(b.sent(reply.Header.GUID().String()).Packet)).Message))
	require.EqualValues(t, 1, reply.Header.Nonce)

	compose := func(text string) *types.MsgDeliverCompose {
		return &types.MsgDeliverCompose{Signer: executor, Delivery: types.ComposeDelivery{From: module, To: module, Guid: p.GUID.String(), Index: 3, Message: []byte(text)}}
	}
	b.app.compose = func(sdk.Context, types.Composed) error { return errScripted }
	b.refuses(types.ErrAppFailed, compose("later"))
	var got []types.Composed
	b.app.compose = func(_ sdk.Context, c types.Composed) error { got = append(got, c); return nil }
	b.refuses(types.ErrComposeNotFound, compose("other"))
	b.do(compose("later"))
	b.refuses(types.ErrComposeNotFound, compose("later"))
	require.Len(t, got, 1)
	require.Equal(t, id, got[0].ComposeID)
	require.ErrorIs(t, b.keeper.SendCompose(b.ctx, id, []byte("again")), types.ErrComposeExists)
}

func TestPlainAccountTakesOnlyWhatItAskedFor(t *testing.T) {
	b := newBench(t, module)
	stranger := newPacket(packet.Path{SrcEID: eastEID, Sender: address(admin), DstEID: hubEID, Receiver: address(bob)}, 1, "spam")
	b.do(attest(dvns[0], stranger))
	require.True(t, b.status(stranger.Header, "").PathRefused)
	b.refuses(types.ErrPathNotInitializable, commit(stranger))

	first, second := newPacket(toBob, 1, "first"), newPacket(toBob, 2, "second")
	b.verify(first)
	b.do(deliver(first), &types.MsgSetPeer{Signer: bob, Eid: eastEID})
	b.verify(second)
	b.refuses(types.ErrAppFailed, deliver(second))
	b.do(&types.MsgSetPeer{Signer: bob, Eid: eastEID, Peer: alice}, deliver(second))

	for from, want := range map[string]error{alice: types.ErrAppFailed, module: nil} {
		b.do(&types.MsgSendCompose{From: from, To: bob, Guid: first.GUID.String(), Message: []byte("composed")})
		b.refuses(want, &types.MsgDeliverCompose{Signer: executor, Delivery: types.ComposeDelivery{From: from, To: bob, Guid: first.GUID.String(), Message: []byte("composed")}})
	}
	require.Equal(t, []string{"first", "second", "composed"}, b.inbox(bob))
	b.do(&types.MsgDiscardInbox{App: bob, ThroughId: 2}, &types.MsgDiscardInbox{App: alice, ThroughId: 9})
	require.Equal(t, []string{"composed"}, b.inbox(bob))
}

func TestInboxGasIsEnoughForAnyMessage(t *testing.T) {
	b := newBench(t, module)
	for i, size := range []int{0, 1000, types.MaxMessageSize} {
		p := packet.New(packet.Header{Path: toBob, Nonce: uint64(i + 1)}, make([]byte, size))
		b.verify(p)
		b.do(with(deliver(p), func(m *types.MsgDeliver) { m.Delivery.GasLimit, m.Delivery.Value = types.InboxGas(size), coins(1000) }))
	}
}

func TestSecondComposeAtAnIndexIsMarked(t *testing.T) {
	b := newBench(t, module)
	for _, to := range []string{bob, alice} {
		b.do(&types.MsgSendCompose{From: bob, To: to, Guid: packet.Keccak().String(), Index: 1})
	}
	b.roundTrip()
	waiting := must(b.query().Composes(t.Context(), &types.QueryComposesRequest{})).Composes
	require.Equal(t, []bool{false, true}, []bool{waiting[0].Repeat, waiting[1].Repeat})
}

func TestDeliveryInOrderWaitsForEarlierPackets(t *testing.T) {
	b := newBench(t, module)
	first, second := newPacket(toBob, 1, "first"), newPacket(toBob, 2, "second")
	b.verify(first, second)
	inOrder := func(p packet.Packet) types.Step {
		return types.Step{Deliver: &types.Delivery{Packet: p.Bytes(), InOrder: true}}
	}
	require.Equal(t, []error{types.ErrOutOfOrder, nil, nil}, outcomesOf(b, inOrder(second), inOrder(first), inOrder(second)))
	require.Equal(t, []string{"first", "second"}, b.inbox(bob))
}

func TestDelegateActsUntilRemoved(t *testing.T) {
	b := newBench(t, module)
	skipAs := func(nonce uint64) sdk.Msg {
		return &types.MsgSkip{Signer: alice, Path: types.NewPath(toBob), Nonce: nonce}
	}
	b.refuses(types.ErrUnauthorized, skipAs(1))
	b.do(&types.MsgSetDelegate{App: bob, Delegate: alice}, skipAs(1), &types.MsgSetPeer{Signer: alice, App: bob, Eid: 9, Peer: admin})
	b.do(&types.MsgSetDelegate{App: bob})
	b.refuses(types.ErrUnauthorized, skipAs(2))
}

func TestPauseStopsTrafficAndNotRecovery(t *testing.T) {
	b := newBench(t, module)
	first, second := newPacket(toBob, 1, "first"), newPacket(toBob, 2, "second")
	b.verify(first)
	b.do(send(eastEID, "paid for"), attest(dvns[0], second), &rolestypes.MsgPause{Signer: admin, Module: types.ModuleName})
	for _, msg := range []sdk.Msg{
		send(eastEID, "new"), attest(dvns[1], second), commit(second), deliver(first),
		&types.MsgExecute{Signer: executor, Steps: []types.Step{{Deliver: &deliver(first).Delivery}}},
		&types.MsgSendCompose{From: bob, To: bob, Guid: first.GUID.String()},
	} {
		b.refuses(rolestypes.ErrPaused, msg)
	}
	b.do(clearPacket(first), skip(second.Header), &types.MsgWithdraw{Worker: executor})
}

// Each message is sent as a real transaction, and must leave the store as it was.
func TestBadInputGetsItsErrorAndChangesNothing(t *testing.T) {
	b := newBench(t, module)
	p := newPacket(toBob, 1, "verified")
	require.NoError(t, b.chain.Govern(attest(dvns[0], p), commit(p)))
	b.ctx = b.chain.Ctx()
	before := b.dump()

	sendWith := func(change func(*types.MsgSend)) sdk.Msg { return with(send(eastEID, ""), change) }
	deliverWith := func(change func(*types.Delivery)) sdk.Msg {
		return &types.MsgDeliver{Signer: alice, Delivery: *with(&deliver(p).Delivery, change)}
	}
	config := func(uln *types.UlnConfig) sdk.Msg {
		return &types.MsgSetConfig{Signer: alice, Library: types.LibraryULN, Side: types.SideReceive, Eid: eastEID, Uln: uln}
	}
	elsewhere := newPacket(packet.Path{SrcEID: eastEID, Sender: address(alice), DstEID: 77, Receiver: address(bob)}, 1, "")
	escrow := authtypes.NewModuleAddress(types.ModuleName).String()
	for name, c := range map[string]struct {
		want error
		msg  sdk.Msg
	}{
		"oversized message":   {types.ErrMessageTooLarge, sendWith(func(m *types.MsgSend) { m.Message = make([]byte, 10_001) })},
		"no options":          {types.ErrInvalidOptions, sendWith(func(m *types.MsgSend) { m.Options = nil })},
		"cut options":         {types.ErrInvalidOptions, sendWith(func(m *types.MsgSend) { m.Options = m.Options[:10] })},
		"oversized options":   {types.ErrLimit, sendWith(func(m *types.MsgSend) { m.Options = make([]byte, types.MaxOptionsSize+1) })},
		"no gas":              {types.ErrInvalidExecutorOptions, sendWith(func(m *types.MsgSend) { m.Options = options.ForGas(0) })},
		"gas above the offer": {types.ErrInvalidExecutorOptions, sendWith(func(m *types.MsgSend) { m.Options = options.ForGas(1_000_001) })},
		"fee not covered":     {types.ErrInsufficientFee, sendWith(func(m *types.MsgSend) { m.MaxFee = coins(699) })},
		"unsorted fee":        {sdkerrors.ErrInvalidCoins, sendWith(func(m *types.MsgSend) { m.MaxFee = append(m.MaxFee, m.MaxFee...) })},
		"unknown destination": {types.ErrNoSendLibrary, sendWith(func(m *types.MsgSend) { m.DstEid = 77 })},
		"bad receiver":        {types.ErrInvalidAddress, sendWith(func(m *types.MsgSend) { m.Receiver = "0x1234" })},
		"zero receiver":       {types.ErrInvalidAddress, sendWith(func(m *types.MsgSend) { m.Receiver = numbered(0) })},

		"short packet":         {types.ErrInvalidPacketHeader, deliverWith(func(d *types.Delivery) { d.Packet = d.Packet[:112] })},
		"packet version":       {types.ErrInvalidPacketVersion, deliverWith(func(d *types.Delivery) { d.Packet[0] = 2 })},
		"other endpoint":       {types.ErrInvalidEID, deliverWith(func(d *types.Delivery) { d.Packet = elsewhere.Bytes() })},
		"wrong GUID":           {types.ErrPayloadHashNotFound, deliverWith(func(d *types.Delivery) { d.Packet[packet.HeaderSize] ^= 1 })},
		"oversized packet":     {types.ErrMessageTooLarge, deliverWith(func(d *types.Delivery) { d.Packet = append(d.Packet, make([]byte, types.MaxMessageSize)...) })},
		"oversized extra data": {types.ErrLimit, deliverWith(func(d *types.Delivery) { d.ExtraData = make([]byte, types.MaxExtraDataSize+1) })},
		"drop to a module":     {types.ErrInvalidAddress, deliverWith(func(d *types.Delivery) { d.Drops = []types.Drop{{Receiver: escrow, Amount: coins(1)}} })},
		"value not held":       {sdkerrors.ErrInsufficientFunds, deliverWith(func(d *types.Delivery) { d.Value = coins(2 * testchain.InitialBalance) })},
		"short hash":           {types.ErrInvalidHash, with(attest(alice, p), func(m *types.MsgAttest) { m.PayloadHash = "0xabcd" })},
		"attest to blocked":    {types.ErrBlocked, with(attest(alice, p), func(m *types.MsgAttest) { m.Library = types.LibraryBlocked })},
		"attest to proof":      {types.ErrInvalidRequest, with(attest(alice, p), func(m *types.MsgAttest) { m.Library = types.LibraryProof })},
		"empty batch":          {types.ErrLimit, &types.MsgExecute{Signer: alice}},
		"empty step":           {types.ErrInvalidRequest, &types.MsgExecute{Signer: alice, Steps: []types.Step{{}}}},
		"compose index":        {types.ErrInvalidRequest, &types.MsgSendCompose{From: alice, To: bob, Guid: p.GUID.String(), Index: 1 << 16}},

		"stranger clears":     {types.ErrUnauthorized, &types.MsgClear{Signer: alice, Packet: p.Bytes()}},
		"stranger nilifies":   {types.ErrUnauthorized, with(nilify(p.Header, p.PayloadHash()), func(m *types.MsgNilify) { m.Signer = alice })},
		"stranger burns":      {types.ErrUnauthorized, with(burn(p.Header, p.PayloadHash()), func(m *types.MsgBurn) { m.Signer = alice })},
		"stranger sets peer":  {types.ErrUnauthorized, &types.MsgSetPeer{Signer: alice, App: bob, Eid: eastEID, Peer: admin}},
		"posing as defaults":  {types.ErrUnauthorized, &types.MsgSetLibrary{Signer: alice, App: numbered(0), Side: types.SideSend, Eid: eastEID, Library: types.LibraryBlocked}},
		"stranger configures": {rolestypes.ErrUnauthorized, &types.MsgSetDefaultConfig{Authority: alice, Library: uln, Side: types.SideReceive, Eid: eastEID, Uln: stack(1, dvns, nil, 0)}},
		"stranger adds chain": {rolestypes.ErrUnauthorized, &types.MsgAddRemote{Authority: alice, Eid: 9, ChainId: "west-1"}},
		"stranger sets fee":   {rolestypes.ErrUnauthorized, &types.MsgUpdateParams{Authority: alice}},

		"unsorted DVNs":     {types.ErrUnsortedDVNs, config(stack(0, []string{dvns[1], dvns[0]}, nil, 0))},
		"repeated DVN":      {types.ErrUnsortedDVNs, config(stack(0, nil, []string{dvns[1], dvns[1]}, 1))},
		"no DVN":            {types.ErrAtLeastOneDVN, config(&types.UlnConfig{RequiredCount: types.NoDVNs})},
		"count disagrees":   {types.ErrRequiredDVNCount, config(&types.UlnConfig{RequiredCount: 2, RequiredDvns: dvns[:1]})},
		"too many DVNs":     {types.ErrOptionalDVNCount, config(stack(0, nil, make([]string, types.MaxDVNs+1), 1))},
		"threshold too big": {types.ErrOptionalDVNThreshold, config(stack(0, nil, dvns[:2], 3))},
		"empty config":      {types.ErrInvalidConfig, config(nil)},
		"no side":           {types.ErrInvalidRequest, &types.MsgSetLibrary{Signer: alice, Eid: eastEID, Library: uln}},
		"legacy enforced":   {types.ErrUnsupportedOptionsType, &types.MsgSetPeer{Signer: alice, Eid: eastEID, EnforcedOptions: append([]byte{0, 1}, make([]byte, 32)...)}},
		"bad price":         {types.ErrInvalidPrice, &types.MsgSetPrice{Worker: alice, DstEid: eastEID, Price: &types.Price{Denom: app.DefaultDenom, Base: coins(1)[0].Amount.Neg()}}},
		"nothing earned":    {types.ErrNoEarnings, &types.MsgWithdraw{Worker: alice}},
	} {
		_, err := b.chain.Deliver(testchain.Alice, c.msg)
		require.ErrorIs(t, err, c.want, name)
		b.ctx = b.chain.Ctx()
		require.Equal(t, before, b.dump(), name)
	}
	require.EqualValues(t, testchain.InitialBalance, b.balance(alice))
}
