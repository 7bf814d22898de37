package endpoint_test

import (
	"encoding/json"
	"testing"
	"time"

	"github.com/cosmos/cosmos-sdk/codec"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/pkg/endpoint/packet"
	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/testutil/testrelay"
	"github.com/missive-zone/missive/x/endpoint/types"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

const retention = 80 * time.Second

var shortRetention = &types.MsgUpdateParams{Authority: admin, Params: types.Params{RetentionSeconds: uint64(retention / time.Second)}}

// route is east-1 sending to hub-1, by way of a chain whose endpoint knows neither.
type route struct {
	*testing.T
	east, middle, hub *testchain.Chain
	links             []testrelay.Link
}

func newRoute(t *testing.T) *route {
	network := testchain.NewNetwork()
	r := &route{T: t, middle: newChain(t, network, "middle-1", types.DefaultGenesis(), nil)}
	r.east = newChain(t, network, "east-1", standardGenesis(eastEID, hubEID, "hub-1"), nil)
	r.hub = newChain(t, network, "hub-1", standardGenesis(hubEID, eastEID, "east-1"), nil)
	require.NoError(t, r.east.Govern(shortRetention))
	return r
}

func (r *route) connect() *route {
	r.links = must(testrelay.Star(r.middle, r.east, r.hub))
	return r
}

func exported(chain *testchain.Chain) *types.GenesisState {
	return must(chain.App.EndpointKeeper.ExportGenesis(chain.Ctx()))
}

// send has alice send count packets that are like nth's.
func (r *route) send(count int) {
	var msgs []sdk.Msg
	for i := range uint64(count) {
		msgs = append(msgs, send(hubEID, string(nth(i+1).Message)))
	}
	require.NoError(r, r.east.Govern(msgs...))
}

// wait lets a retention and a turn pass, so many times.
func (r *route) wait(times int) {
	for range times {
		r.east.Network.Advance(retention + retention/8 + time.Second)
		must(r.east.Block())
		require.NoError(r, testrelay.Drain(r.links...))
	}
}

// held returns the nonces of the packets that the source still has.
func (r *route) held() (nonces []uint64) {
	store := r.east.Ctx().KVStore(r.east.App.StoreKey(types.StoreKey))
	state := exported(r.east)
	for nonce := uint64(1); nonce <= state.Outbound[0].Nonce; nonce++ {
		if store.Has(types.CommitmentKey(nth(nonce).GUID)) {
			nonces = append(nonces, nonce)
		}
	}
	require.Len(r, state.Sent, len(nonces))
	return nonces
}

func TestSentPacketExpiresOnlyOnceItsDestinationReportsItClosed(t *testing.T) {
	r := newRoute(t).connect()
	r.send(6)
	msgs := []sdk.Msg{skip(nth(1).Header)}
	for nonce := uint64(2); nonce <= 5; nonce++ {
		msgs = append(msgs, attest(dvns[0], nth(nonce)), commit(nth(nonce)))
	}
	// 2 is verified and 6 unknown. The executor still needs the options of 4, for its compose.
	compose := &types.MsgSendCompose{From: bob, To: bob, Guid: nth(4).GUID.String()}
	require.NoError(t, r.hub.Govern(append(msgs, deliver(nth(3)), deliver(nth(4)), compose, clearPacket(nth(5)))...))

	r.wait(1)
	require.Len(t, r.held(), 6, "a closed packet is kept for a retention")
	require.NoError(t, r.east.ExportImport())
	r.wait(1)
	require.Equal(t, []uint64{2, 4, 6}, r.held())
	require.ErrorIs(t, r.hub.Govern(attest(dvns[0], nth(3)), commit(nth(3))), types.ErrPathNotVerifiable)

	require.NoError(t, r.hub.Govern(deliver(nth(2)), attest(dvns[0], nth(6)), commit(nth(6)), deliver(nth(6)),
		&types.MsgDeliverCompose{Signer: executor, Delivery: types.ComposeDelivery{From: bob, To: bob, Guid: compose.Guid}}))
	r.wait(6)
	require.Empty(t, r.held())
	require.Zero(t, exported(r.east).Expiry)
	require.Empty(t, exported(r.hub).Expiry.Unsettled)
	r.send(1)
	require.Equal(t, []uint64{7}, r.held(), "no nonce is used again")
	require.NoError(t, r.east.Replay())
	require.NoError(t, r.east.ExportImport())
}

func TestSentPacketStaysUntilItsDestinationCanAnswer(t *testing.T) {
	r := newRoute(t)
	r.send(1)
	require.NoError(t, r.hub.Govern(skip(nth(1).Header)))
	r.wait(3)
	require.Len(t, r.held(), 1, "there is no route")

	// It refuses every question, as a chain of version 1 does.
	require.NoError(t, r.hub.ContinueAs(r.hub.ID, editGenesis(func(g *types.GenesisState) { g.Remotes = nil })))
	r.connect().wait(7)
	require.Len(t, r.held(), 1)
	require.EqualValues(t, 3, exported(r.east).Expiry.Packets[0].Asked, "the wait doubles")

	require.NoError(t, r.hub.Govern(&types.MsgAddRemote{Authority: admin, Eid: eastEID, ChainId: "east-1"}))
	r.wait(9)
	require.Empty(t, r.held())
}

func editGenesis(change func(*types.GenesisState)) func(codec.Codec, map[string]json.RawMessage) {
	return func(cdc codec.Codec, modules map[string]json.RawMessage) {
		var g types.GenesisState
		cdc.MustUnmarshalJSON(modules[types.ModuleName], &g)
		modules[types.ModuleName] = cdc.MustMarshalJSON(with(&g, change))
	}
}

func TestStrangersQuestionClosesNothingAndCostsNoPacket(t *testing.T) {
	r := newRoute(t).connect()
	r.send(1)
	require.NoError(t, r.hub.Govern(skip(nth(1).Header)))
	ask := func(from, to *testchain.Chain) {
		require.NoError(t, from.Apply(func(a *app.App, ctx sdk.Context) error {
			data := must(types.NewClosures([]packet.Header{nth(1).Header})[0].Marshal())
			_, err := a.QueueKeeper.Send(ctx, queuetypes.Outgoing{Destination: to.ID, Type: types.PacketType}, data)
			return err
		}))
		require.NoError(t, testrelay.Drain(r.links...))
	}
	ask(r.middle, r.east)
	ask(r.middle, r.hub)
	ask(r.hub, r.east)
	require.Zero(t, exported(r.east).Expiry.Packets[0].ClosedAt)

	before := must(testrelay.Connection(r.hub, r.middle)).OutNext
	ask(r.east, r.hub)
	require.NotZero(t, exported(r.east).Expiry.Packets[0].ClosedAt)
	require.Equal(t, before, must(testrelay.Connection(r.hub, r.middle)).OutNext, "the destination pays for no answer")
}

func TestQuestionsThatNobodyRelaysAreBounded(t *testing.T) {
	r := newRoute(t).connect()
	r.send(1)
	require.NoError(t, r.east.ContinueAs(r.east.ID, editGenesis(func(g *types.GenesisState) {
		g.Expiry.Unsettled = []types.Unsettled{{ChainId: "hub-1", Count: types.MaxUnsettled - 1}}
	})))
	r.links = nil
	r.wait(5)
	require.EqualValues(t, 2, must(testrelay.Connection(r.east, r.middle)).OutNext)
}

func TestWhatVersion1SentExpiresInBoundedSteps(t *testing.T) {
	const count = types.MaxReviewsPerBlock + 20
	r := newRoute(t).connect()
	r.send(count)
	require.NoError(t, r.hub.ContinueAs(r.hub.ID, editGenesis(func(g *types.GenesisState) {
		g.Inbound = []types.Inbound{{Path: types.NewPath(toBob), LazyNonce: count}}
	})))
	// The least that a chain can allow a packet is enough.
	for _, c := range []*testchain.Chain{r.east, r.hub} {
		params := must(c.App.QueueKeeper.Params(c.Ctx()))
		params.MaxDataBytes, params.PacketGasLimit = 1024, 500_000
		require.NoError(t, c.Govern(&queuetypes.MsgUpdateParams{Authority: admin, Params: params}))
	}
	// The upgrade of a running chain must reach what the import of its export does.
	b := &bench{T: t, chain: r.east, ctx: r.east.Ctx(), keeper: r.east.App.EndpointKeeper}
	b.load(with(exported(r.east), func(g *types.GenesisState) {
		g.Expiry, g.Orders.PaymentsSince = types.Expiry{}, uint64(r.east.Network.Now().Add(testchain.BlockTime).Unix())
	}))
	imported := b.dump()
	require.NoError(t, r.east.Apply(func(a *app.App, ctx sdk.Context) error {
		b.ctx = ctx
		for key := range b.dump() {
			if key[0] >= 50 {
				b.store().Delete([]byte(key))
			}
		}
		require.NoError(t, a.EndpointKeeper.Migrate1to2(ctx))
		require.Equal(t, imported, b.dump())
		return nil
	}))
	require.Len(t, exported(r.east).Expiry.Packets, types.MaxReviewsPerBlock)
	must(r.east.Block())
	require.NoError(t, r.east.ExportImport())
	require.NoError(t, testrelay.Drain(r.links...))
	r.wait(1)
	require.Len(t, r.held(), 20)
	must(r.east.Block())
	require.Empty(t, r.held())
}

func TestSpareAttestationsAndUsedInstructionsExpire(t *testing.T) {
	b := newBench(t, module)
	wait := func() {
		b.ctx = b.ctx.WithBlockTime(b.ctx.BlockTime().Add(2 * retention))
		b.keeper.EndBlock(b.ctx)
		b.roundTrip()
	}
	state := func() *types.GenesisState { return must(b.keeper.ExportGenesis(b.ctx)) }
	c := newCommittee(b, "one")
	instruction := c.signed(types.Call{AddAdmin: bob}, 0, 1)
	require.NoError(t, c.run(instruction)[0])
	b.do(shortRetention)
	b.verify(nth(1))
	b.do(deliver(nth(1)), attest(dvns[0], nth(2)))
	for i := range int64(types.MaxReviewsPerBlock + 10) {
		b.do(attest(numbered(i+1), nth(1)))
	}
	wait()
	require.Len(t, state().Attestations, 11)
	wait()
	require.Len(t, state().Attestations, 1)
	require.Empty(t, state().UsedInstructions)
	require.ErrorIs(t, c.run(instruction)[0], types.ErrInstructionExpired)
	b.do(commit(nth(2)))
	wait()
	require.Zero(t, state().Expiry)
}

func FuzzClosure(f *testing.F) {
	var headers []packet.Header
	for i := range int64(100) {
		headers = append(headers, packet.Header{Path: packet.Path{SrcEID: 1, Sender: address(numbered(i/4 + 1)), DstEID: 2}, Nonce: 1 << (i % 64)})
	}
	for _, closure := range types.NewClosures(headers) {
		f.Add(must(closure.Marshal()))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		_, headers, err := types.DecodeClosure(data)
		if err != nil {
			return
		}
		var again []packet.Header
		for _, part := range types.NewClosures(headers) {
			_, named, err := types.DecodeClosure(must(part.Marshal()))
			require.NoError(t, err)
			again = append(again, named...)
		}
		require.ElementsMatch(t, headers, again)
	})
}
