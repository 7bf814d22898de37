package keeper_test

import (
	"crypto/sha256"
	"slices"
	"strings"
	"testing"
	"time"

	errorsmod "cosmossdk.io/errors"
	sdk "github.com/cosmos/cosmos-sdk/types"
	sdkerrors "github.com/cosmos/cosmos-sdk/types/errors"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/testutil/testrelay"
	"github.com/missive-zone/missive/x/queue/types"
)

func TestQueueKeysDigestsAndOrder(t *testing.T) {
	w, a, b := newPair(t)
	require.Equal(t, types.PacketID{ChainID: "west-1", Sequence: 1}, w.send(a, to(b), "one", "two"))
	require.Equal(t, types.PacketID{ChainID: "west-1", Sequence: 3}, w.send(a, to(b), "three"))
	snapshot := w.snapshot(a, b)

	digest := make([]byte, sha256.Size)
	for sequence := byte(1); sequence <= 3; sequence++ {
		key := append([]byte("ibc:west-1:out"), 0, 0, 0, 0, 0, 0, 0, sequence)
		proof := must(snapshot.Prove(key))
		var entry types.OutEntry
		require.NoError(t, entry.Unmarshal(proof.Value))
		require.EqualValues(t, sequence, entry.Packet.Sequence)
		sum := sha256.Sum256(append(digest, must(entry.Packet.Marshal())...))
		digest = sum[:]
		require.Equal(t, digest, entry.Digest)
		require.Less(t, len(proof.Bytes), 2048)
		require.NoError(t, b.App.QueueKeeper.VerifyMembership(b.Ctx(), a.ID, proof.Height, types.StoreKey, key, proof.Value, proof.Bytes), "each entry can be proven alone")
	}

	require.NoError(t, relay(b, must(snapshot.Receive(1, 3))))
	require.Equal(t, []string{"east-1:one", "east-1:two", "east-1:three"}, w.executed(b))
	require.True(t, b.Ctx().KVStore(b.App.StoreKey(types.StoreKey)).Has(append([]byte("ibc:east-1:in"), 0, 0, 0, 0, 0, 0, 0, 3)))
	require.Equal(t, []uint64{3, 3}, []uint64{w.status(a, b).OutLength, w.status(b, a).InLength})

	w.drain()
	require.Equal(t, []string{"one:true", "two:true", "three:true"}, w.results(a))
	require.Equal(t, []uint64{0, 0}, []uint64{w.status(a, b).OutLength, w.status(b, a).InLength})
}

func TestSendRefusals(t *testing.T) {
	w, a, b := newPair(t)
	w.setParams(a, func(p *types.Params) { p.MaxBacklog = 2 })
	largest := strings.Repeat("x", int(types.DefaultParams().MaxDataBytes))
	for name, c := range map[string]struct {
		out   types.Outgoing
		texts []string
		want  error
	}{
		"unknown chain": {types.Outgoing{Destination: "north-1", Type: probeType}, []string{""}, types.ErrNoRoute},
		"this chain":    {to(a), []string{""}, types.ErrInvalidRequest},
		"reserved type": {types.Outgoing{Destination: b.ID, Type: types.TypeShutdown}, []string{""}, types.ErrInvalidPacket},
		"no packet":     {to(b), nil, types.ErrInvalidRequest},
		"oversized":     {to(b), []string{"", largest + "x"}, types.ErrTooLarge},
		"past deadline": {within(b, 0), []string{""}, types.ErrTimeout},
		"full queue":    {to(b), []string{"", "", ""}, types.ErrBacklogFull},
	} {
		_, err := trySend(a, c.out, c.texts...)
		require.ErrorIs(t, err, c.want, name)
	}
	require.EqualValues(t, 1, w.send(a, to(b), largest, "").Sequence)
	w.drain()
	require.Len(t, w.executed(b), 2)
}

func TestReceiveRefusesWhatIsNotProven(t *testing.T) {
	w, a, b := newPair(t)
	c := w.chain("north-1")
	w.connect(a, c)
	w.connect(b, c)
	w.send(a, to(b), "one", "two", "three")
	w.send(a, to(c), "one", "two", "three")
	w.send(c, to(b), "one", "two", "three")
	w.send(b, to(a), "one", "two", "three")
	w.relay(b, a, testrelay.Packets)

	fromC, snapshot := w.snapshot(c, b), w.snapshot(a, b)
	unseen := must(testrelay.Take(a, b))
	forC := must(must(testrelay.Take(a, c)).Receive(1, 3))
	for name, c := range map[string]struct {
		change func(*types.MsgReceive)
		want   error
	}{
		"changed last packet":  {func(m *types.MsgReceive) { m.Packets[2].Data = []byte("forged") }, types.ErrInvalidProof},
		"changed first packet": {func(m *types.MsgReceive) { m.Packets[0].Data = []byte("forged") }, types.ErrInvalidProof},
		"changed deadline":     {func(m *types.MsgReceive) { m.Packets[1].TimeoutHeight = 1 }, types.ErrInvalidProof},
		"swapped packets": {func(m *types.MsgReceive) {
			m.Packets[0].Data, m.Packets[1].Data = m.Packets[1].Data, m.Packets[0].Data
		}, types.ErrInvalidProof},
		"gap at the start":  {func(m *types.MsgReceive) { m.Packets = m.Packets[1:] }, types.ErrSequenceGap},
		"gap in the middle": {func(m *types.MsgReceive) { m.Packets = slices.Delete(m.Packets, 1, 2) }, types.ErrSequenceGap},
		"gap behind a false shutdown": {func(m *types.MsgReceive) {
			m.Packets = m.Packets[1:]
			m.Packets[0].Type = types.TypeShutdown
		}, types.ErrInvalidProof},
		"proof of another entry": {func(m *types.MsgReceive) { m.Packets = m.Packets[:2] }, types.ErrInvalidProof},
		"queue for another chain": {func(m *types.MsgReceive) {
			m.Packets, m.Proof = forC.Packets, must(snapshot.Prove(types.OutKey("north-1", 3))).Bytes
		}, types.ErrInvalidProof},
		"proof of the in queue": {func(m *types.MsgReceive) { m.Proof = must(snapshot.Prove(types.InKey(b.ID, 3))).Bytes }, types.ErrInvalidProof},
		"another chain's batch": {func(m *types.MsgReceive) {
			other := must(fromC.Receive(1, 3))
			m.Packets, m.Proof = other.Packets, other.Proof
		}, types.ErrInvalidProof},
		"header not given":   {func(m *types.MsgReceive) { *m = *must(unseen.Receive(1, 3)) }, types.ErrInvalidProof},
		"truncated proof":    {func(m *types.MsgReceive) { m.Proof = m.Proof[:len(m.Proof)/2] }, types.ErrInvalidProof},
		"no proof":           {func(m *types.MsgReceive) { m.Proof = nil }, types.ErrInvalidProof},
		"no packets":         {func(m *types.MsgReceive) { m.Packets = nil }, types.ErrInvalidRequest},
		"unregistered chain": {func(m *types.MsgReceive) { m.ChainID = "south-1" }, types.ErrUnknownChain},
	} {
		msg := must(snapshot.Receive(1, 3))
		c.change(msg)
		require.ErrorIs(t, relay(b, msg), c.want, name)
	}
	require.Empty(t, w.executed(b))
	require.NoError(t, relay(b, must(snapshot.Receive(1, 3))))
	require.Len(t, w.executed(b), 3)
}

func TestAcknowledgeRefusesWhatIsNotProven(t *testing.T) {
	w, a, b := newPair(t)
	w.send(a, to(b), "one", "refuse", "three")
	w.relay(a, b, testrelay.Packets)
	snapshot := w.snapshot(b, a)
	for name, c := range map[string]struct {
		change func(*types.MsgAcknowledge)
		want   error
	}{
		"success made an error": {func(m *types.MsgAcknowledge) { m.Receipts[0].Result = m.Receipts[1].Result }, types.ErrInvalidProof},
		"error made a success":  {func(m *types.MsgAcknowledge) { m.Receipts[1].Result = m.Receipts[0].Result }, types.ErrInvalidProof},
		"gap":                   {func(m *types.MsgAcknowledge) { m.Receipts = m.Receipts[1:] }, types.ErrSequenceGap},
		"free text":             {func(m *types.MsgAcknowledge) { m.Receipts[1].Result.Codespace = "call this number" }, types.ErrInvalidRequest},
		"never sent": {func(m *types.MsgAcknowledge) {
			m.Receipts = append(m.Receipts, types.Receipt{Sequence: 4, Result: types.NewResult(nil)})
		}, types.ErrUnknownPacket},
	} {
		msg := must(snapshot.Acknowledge(1, 3))
		c.change(msg)
		require.ErrorIs(t, relay(a, msg), c.want, name)
	}
	require.Empty(t, w.results(a))
	require.NoError(t, relay(a, must(snapshot.Acknowledge(1, 3))))
	require.Equal(t, []string{"one:true", "refuse:false", "three:true"}, w.results(a))
}

func TestTwoRelayersDeliverOnce(t *testing.T) {
	w, a, b := newPair(t)
	w.send(a, to(b), "1", "2", "3", "4")
	snapshot := must(testrelay.Take(a, b))
	first, second := must(snapshot.Receive(1, 3)), must(snapshot.Receive(1, 4))
	second.Signer = testchain.Bob.String()

	block := must(b.Block(
		must(b.Sign(relayer, 0, testchain.DefaultGas, snapshot.Update, first)),
		must(b.Sign(testchain.Bob, 0, testchain.DefaultGas, second)),
		must(b.Sign(relayer, 1, testchain.DefaultGas, first)),
	))
	var counts []uint32
	for i, index := range []int{1, 0, 0} {
		var response types.MsgReceiveResponse
		require.NoError(t, testchain.Response(block.TxResults[i], index, &response))
		counts = append(counts, response.Count)
	}
	require.Equal(t, []uint32{3, 1, 0}, counts)
	require.Len(t, w.executed(b), 4)

	back := w.snapshot(b, a)
	require.NoError(t, relay(a, must(back.Acknowledge(1, 2)), must(back.Acknowledge(1, 4)), must(back.Acknowledge(2, 3))))
	w.drain()
	require.NoError(t, relay(b, first), "a repeat after cleanup")
	require.Len(t, w.executed(b), 4)
	require.Len(t, w.results(a), 4)
}

func TestCheckTxDropsOnlyRepeats(t *testing.T) {
	w, a, b := newPair(t)
	check := func(chain *testchain.Chain, msgs ...sdk.Msg) error {
		must(chain.Block())
		return chain.Check(relayer, msgs...)
	}
	once := func(chain *testchain.Chain, update, msg sdk.Msg) {
		t.Helper()
		require.NoError(t, check(chain, update, msg))
		require.NoError(t, relay(chain, update, msg))
		require.ErrorIs(t, check(chain, msg), types.ErrRepeat)
		require.Error(t, check(chain, update, msg))
	}
	w.send(a, to(b), "1")
	w.send(a, within(b, time.Minute), "2", "3")
	forward := must(testrelay.Take(a, b))
	require.NoError(t, check(b, must(forward.Receive(3, 3))), "a batch may be sent ahead of the one before it")
	once(b, forward.Update, must(forward.Receive(1, 1)))
	require.NoError(t, check(b, must(forward.Receive(1, 1)), must(forward.Receive(1, 2))))

	w.network.Advance(time.Minute)
	back := must(testrelay.Take(b, a))
	once(a, back.Update, must(back.Acknowledge(1, 1)))
	once(a, back.Update, must(back.Timeout(2, 3)))
	forward = must(testrelay.Take(a, b))
	once(b, forward.Update, must(forward.Cleanup(1)))
}

func TestNoPacketBlocksTheQueue(t *testing.T) {
	w, a, b := newPair(t)
	w.send(a, to(b), "unregistered")
	want := map[types.PacketID]*errorsmod.Error{
		w.send(a, to(b), "refuse"):                                                    errProbe,
		w.send(a, to(b), "panic"):                                                     types.ErrPanic,
		w.send(a, to(b), "endless"):                                                   types.ErrGasLimit,
		w.send(a, to(b), "swallow"):                                                   types.ErrGasLimit,
		w.send(a, types.Outgoing{Destination: b.ID, Type: "other"}, ""):               types.ErrUnknownType,
		w.inject(a, b, types.Packet{Source: a.ID, Destination: "no:name", Type: "x"}): types.ErrInvalidPacket,
	}
	for _, control := range []string{types.TypeResult, types.TypeDisconnect, "queue.future"} {
		w.inject(a, b, types.Packet{Source: a.ID, Destination: b.ID, Type: control, Data: []byte("junk")})
	}
	w.send(a, to(b), "last")

	w.relay(a, b, testrelay.Packets)
	require.Equal(t, []string{"east-1:last"}, w.executed(b), "a failed packet leaves neither state nor events")
	receipts := must(types.NewQueryClient(b.Conn()).InEntries(t.Context(), &types.QueryInEntriesRequest{ChainId: a.ID}))
	require.Len(t, receipts.Entries, 11)
	require.NotContains(t, string(must(receipts.Marshal())), "private")

	w.drain()
	for id, err := range want {
		w.requireResult(a, id, err, b.ID)
	}
	require.Equal(t, types.StateOpen, w.conn(b, a).State)
}

func TestRelayerCannotForceAnErrorReceipt(t *testing.T) {
	w, a, b := newPair(t)
	w.send(a, to(b), "heavy", "swallow")
	snapshot := w.snapshot(a, b)
	for sequence := uint64(1); sequence <= 2; sequence++ {
		msg := must(snapshot.Receive(sequence, sequence))
		_, err := b.DeliverWithGas(relayer, heavyGas, msg)
		require.ErrorIs(t, err, sdkerrors.ErrOutOfGas)
		require.Equal(t, sequence, w.conn(b, a).InNext)
		require.NoError(t, relay(b, msg))
	}
	require.Equal(t, []string{"east-1:heavy"}, w.executed(b))
}

func TestReceiptsNeverFail(t *testing.T) {
	w, a, b := newPair(t)
	w.send(a, to(b), "bad result", "good")
	w.drain()
	require.Equal(t, []string{"good:true"}, w.results(a))
	require.Len(t, w.events(a, types.EventResultFailed), 1)
}

func TestApplicationMaySendWhileReceiving(t *testing.T) {
	w, a, b := newPair(t)
	w.send(a, to(b), "reply", "refuse", "reply")
	w.drain()
	require.Equal(t, []string{"west-1:answer", "west-1:answer"}, w.executed(a))
}

func TestEntryQueriesAreBounded(t *testing.T) {
	w, a, b := newPair(t)
	w.send(a, within(b, time.Minute), make([]string, types.MaxBatch)...)
	w.send(a, within(b, time.Minute), strings.Repeat("x", 5000), "")
	client := types.NewQueryClient(a.Conn())
	count := func(request types.QueryOutEntriesRequest) int {
		request.ChainId = b.ID
		return len(must(client.OutEntries(t.Context(), &request)).Entries)
	}
	require.Equal(t, types.MaxBatch, count(types.QueryOutEntriesRequest{Limit: 1 << 30}))
	require.Equal(t, 7, count(types.QueryOutEntriesRequest{From: 5, Limit: 7}))
	require.Equal(t, 2, count(types.QueryOutEntriesRequest{From: 999, MaxBytes: 1000}))
	require.Equal(t, 1, count(types.QueryOutEntriesRequest{From: 1001, MaxBytes: 1000}), "a large packet comes alone")
	require.Zero(t, count(types.QueryOutEntriesRequest{From: 1 << 63}))

	expired := must(client.Expired(t.Context(), &types.QueryExpiredRequest{ChainId: b.ID, Timestamp: 1 << 62}))
	require.Len(t, expired.Sequences, types.MaxBatch)
	require.EqualValues(t, types.MaxBatch+1, expired.Next)
	_, err := a.App.QueueKeeper.PacketStatus(a.Ctx(), types.PacketID{ChainID: b.ID, Sequence: 1003})
	require.ErrorIs(t, err, types.ErrUnknownPacket)
}
