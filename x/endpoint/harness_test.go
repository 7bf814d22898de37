package endpoint_test

import (
	"context"
	"encoding/json"
	"errors"
	"math/big"
	"testing"

	"cosmossdk.io/math"
	storetypes "cosmossdk.io/store/types"
	"github.com/cosmos/cosmos-sdk/baseapp"
	"github.com/cosmos/cosmos-sdk/codec"
	sdk "github.com/cosmos/cosmos-sdk/types"
	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"
	"github.com/cosmos/gogoproto/proto"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/pkg/endpoint/options"
	"github.com/missive-zone/missive/pkg/endpoint/packet"
	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/x/endpoint/keeper"
	"github.com/missive-zone/missive/x/endpoint/types"
)

const (
	hubEID  = 1
	eastEID = 2
	uln     = types.LibraryULN
)

var (
	admin, alice, bob = testchain.Admin.String(), testchain.Alice.String(), testchain.Bob.String()
	executor          = testchain.Relayer.String()
	// dvns is in ascending order. The default stack requires the first alone.
	dvns = []string{numbered(0x1001), numbered(0x1002), numbered(0x1003), numbered(0x1004)}
	// module is the address of the scripted app.
	module = authtypes.NewModuleAddress("scripted").String()

	// toBob and toModule are paths from alice on east-1 to hub-1.
	toBob    = packet.Path{SrcEID: eastEID, Sender: address(alice), DstEID: hubEID, Receiver: address(bob)}
	toModule = packet.Path{SrcEID: eastEID, Sender: address(alice), DstEID: hubEID, Receiver: address(module)}
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func address(s string) packet.Address { return must(types.ParseAddress(s)) }

func numbered(n int64) string {
	return sdk.AccAddress(big.NewInt(n).FillBytes(make([]byte, 20))).String()
}

func coins(amount int64) sdk.Coins { return sdk.NewCoins(sdk.NewInt64Coin(app.DefaultDenom, amount)) }

func stack(confirmations uint64, required, optional []string, threshold uint32) *types.UlnConfig {
	return &types.UlnConfig{
		Confirmations: confirmations, OptionalThreshold: threshold,
		RequiredCount: uint32(len(required)), RequiredDvns: required, OptionalCount: uint32(len(optional)), OptionalDvns: optional,
	}
}

// standardGenesis talks to one remote endpoint through the Ultra Light Node,
// with alice and bob as each other's peers.
func standardGenesis(eid, remote uint32, remoteChain string) *types.GenesisState {
	g := types.DefaultGenesis()
	g.Eid, g.Remotes = eid, []types.Remote{{Eid: remote, ChainId: remoteChain}}
	g.Choices = []types.LibraryChoice{{Eid: remote, SendLibrary: uln, ReceiveLibrary: uln}}
	delivery := &types.ExecutorConfig{Executor: executor, MaxMessageSize: 10_000}
	g.Configs = []types.LibraryConfig{
		{Library: uln, Side: types.SideSend, Eid: remote, Uln: stack(1, dvns[:1], nil, 0), Executor: delivery},
		{Library: uln, Side: types.SideReceive, Eid: remote, Uln: stack(1, dvns[:1], nil, 0)},
		{Library: types.LibraryProof, Side: types.SideSend, Eid: remote, Executor: delivery},
	}
	price := types.FlatPrice(coins(100)[0])
	for _, dvn := range dvns {
		g.Prices = append(g.Prices, types.WorkerPrice{Worker: dvn, DstEid: remote, Price: price})
	}
	price.PerGas, price.PerValue = math.LegacyNewDecWithPrec(1, 2), math.LegacyNewDec(2)
	price.MaxGas, price.MaxValue = 1_000_000, math.NewInt(1000)
	g.Prices = append(g.Prices, types.WorkerPrice{Worker: executor, DstEid: remote, Price: price})
	g.Peers = []types.Peer{{App: alice, Eid: remote, Peer: bob}, {App: bob, Eid: remote, Peer: alice}}
	return g
}

// scriptedApp is a module app whose behaviour a test chooses.
type scriptedApp struct {
	refusePaths bool
	receive     func(sdk.Context, types.Received) error
	compose     func(sdk.Context, types.Composed) error
}

var errScripted = errors.New("the scripted app says no")

func failing(sdk.Context, types.Received) error { return errScripted }

func (a *scriptedApp) AllowPath(context.Context, packet.Path) (bool, error) {
	return !a.refusePaths, nil
}

func (a *scriptedApp) Receive(ctx context.Context, received types.Received) error {
	if a.receive == nil {
		return nil
	}
	return a.receive(sdk.UnwrapSDKContext(ctx), received)
}

func (a *scriptedApp) Compose(ctx context.Context, composed types.Composed) error {
	return a.compose(sdk.UnwrapSDKContext(ctx), composed)
}

func newChain(t *testing.T, network *testchain.Network, id string, genesis *types.GenesisState, setup func(*app.App)) *testchain.Chain {
	t.Helper()
	chain, err := network.NewChain(testchain.Config{ID: id, Setup: setup, Genesis: func(cdc codec.Codec, state map[string]json.RawMessage) (err error) {
		state[types.ModuleName], err = cdc.MarshalJSON(genesis)
		return err
	}})
	require.NoError(t, err)
	return chain
}

// bench runs messages through the real app's router on uncommitted state, so
// any address can sign and thousands of steps are quick.
type bench struct {
	*testing.T
	chain  *testchain.Chain
	ctx    sdk.Context
	keeper *keeper.Keeper
	app    *scriptedApp
	// gas and events are those of the last message.
	gas    uint64
	events sdk.Events
}

// newBench is hub-1, with the scripted app at the given address.
func newBench(t *testing.T, appAddress string) *bench {
	b := &bench{T: t, app: &scriptedApp{}}
	b.chain = newChain(t, testchain.NewNetwork(), "hub-1", standardGenesis(hubEID, eastEID, "east-1"), func(chain *app.App) {
		chain.EndpointKeeper.RegisterApp(address(appAddress).Account(), b.app)
	})
	b.ctx, b.keeper = b.chain.Ctx(), b.chain.App.EndpointKeeper
	return b
}

func (b *bench) store() storetypes.KVStore {
	return b.ctx.MultiStore().GetKVStore(b.chain.App.StoreKey(types.StoreKey))
}

// dump returns the module's whole store.
func (b *bench) dump() map[string]string {
	entries := map[string]string{}
	iterator := b.store().Iterator(nil, nil)
	defer iterator.Close()
	for ; iterator.Valid(); iterator.Next() {
		entries[string(iterator.Key())] = string(iterator.Value())
	}
	return entries
}

// load replaces the module's state by a genesis, which passes through JSON.
func (b *bench) load(genesis *types.GenesisState) {
	b.Helper()
	for key := range b.dump() {
		b.store().Delete([]byte(key))
	}
	var parsed types.GenesisState
	b.chain.App.Codec.MustUnmarshalJSON(b.chain.App.Codec.MustMarshalJSON(genesis), &parsed)
	require.NoError(b, parsed.Validate())
	require.NoError(b, b.keeper.InitGenesis(b.ctx, &parsed))
}

// reset starts again from a genesis.
func (b *bench) reset(genesis *types.GenesisState) {
	b.Helper()
	b.ctx, *b.app = b.chain.Ctx(), scriptedApp{}
	b.load(genesis)
}

// roundTrip carries on from an export, which must give the same store.
func (b *bench) roundTrip() {
	b.Helper()
	before := b.dump()
	b.load(must(b.keeper.ExportGenesis(b.ctx)))
	require.Equal(b, before, b.dump())
}

// try runs a message as a transaction does, and decodes its answer into response if one is given.
func (b *bench) try(msg sdk.Msg, response ...proto.Message) error {
	cached, write := b.ctx.WithEventManager(sdk.NewEventManager()).CacheContext()
	meter := storetypes.NewInfiniteGasMeter()
	result, err := b.chain.App.MsgServiceRouter().Handler(msg)(cached.WithGasMeter(meter), msg)
	if b.gas, b.events = meter.GasConsumed(), nil; err != nil {
		return err
	}
	write()
	b.events = result.GetEvents()
	for _, into := range response {
		require.NoError(b, proto.Unmarshal(result.MsgResponses[0].Value, into))
	}
	return nil
}

func (b *bench) do(msgs ...sdk.Msg) {
	b.Helper()
	for _, msg := range msgs {
		require.NoError(b, b.try(msg), "%T", msg)
	}
}

func (b *bench) refuses(want error, msg sdk.Msg) {
	b.Helper()
	require.ErrorIs(b, b.try(msg), want, "%T", msg)
}

// query goes through the app's gRPC router.
func (b *bench) query() types.QueryClient {
	return types.NewQueryClient(&baseapp.QueryServiceTestHelper{GRPCQueryRouter: b.chain.App.GRPCQueryRouter(), Ctx: b.ctx})
}

func (b *bench) channel(path packet.Path) *types.QueryChannelResponse {
	p := types.NewPath(path)
	return must(b.query().Channel(b.Context(), &types.QueryChannelRequest{SrcEid: p.SrcEid, Sender: p.Sender, Receiver: p.Receiver}))
}

func (b *bench) status(header packet.Header, payloadHash string) *types.QueryPacketResponse {
	p := types.NewPath(header.Path)
	return must(b.query().Packet(b.Context(), &types.QueryPacketRequest{
		SrcEid: p.SrcEid, Sender: p.Sender, Receiver: p.Receiver, Nonce: header.Nonce, PayloadHash: payloadHash,
	}))
}

func (b *bench) inbox(account string) (texts []string) {
	for _, message := range must(b.query().Inbox(b.Context(), &types.QueryInboxRequest{App: account})).Messages {
		texts = append(texts, string(message.Message))
	}
	return texts
}

func (b *bench) balance(account string) int64 {
	return b.chain.App.BankKeeper.GetBalance(b.ctx, address(account).Account(), app.DefaultDenom).Amount.Int64()
}

func (b *bench) count(eventType string) (n int) {
	for _, event := range b.events {
		if event.Type == eventType {
			n++
		}
	}
	return n
}

// verify takes packets through the default stack.
func (b *bench) verify(packets ...packet.Packet) {
	b.Helper()
	for _, p := range packets {
		b.do(attest(dvns[0], p), commit(p))
	}
}

func newPacket(path packet.Path, nonce uint64, text string) packet.Packet {
	return packet.New(packet.Header{Path: path, Nonce: nonce}, []byte(text))
}

func attest(dvn string, p packet.Packet) *types.MsgAttest {
	return &types.MsgAttest{Dvn: dvn, Library: uln, Header: p.Header.Bytes(), PayloadHash: p.PayloadHash().String(), Confirmations: 1}
}

func commit(p packet.Packet) *types.MsgCommit {
	return &types.MsgCommit{Signer: executor, Commitment: types.Commitment{Library: uln, Header: p.Header.Bytes(), PayloadHash: p.PayloadHash().String()}}
}

func deliver(p packet.Packet) *types.MsgDeliver {
	return &types.MsgDeliver{Signer: executor, Delivery: types.Delivery{Packet: p.Bytes()}}
}

func receiverOf(header packet.Header) string { return types.FormatAddress(header.Receiver) }

func clearPacket(p packet.Packet) *types.MsgClear {
	return &types.MsgClear{Signer: receiverOf(p.Header), Packet: p.Bytes()}
}

func skip(header packet.Header) *types.MsgSkip {
	return &types.MsgSkip{Signer: receiverOf(header), Path: types.NewPath(header.Path), Nonce: header.Nonce}
}

func nilify(header packet.Header, current packet.Hash) *types.MsgNilify {
	return &types.MsgNilify{Signer: receiverOf(header), Path: types.NewPath(header.Path), Nonce: header.Nonce, PayloadHash: current.String()}
}

func burn(header packet.Header, current packet.Hash) *types.MsgBurn {
	return &types.MsgBurn{Signer: receiverOf(header), Path: types.NewPath(header.Path), Nonce: header.Nonce, PayloadHash: current.String()}
}

// send is alice's message to her peer, with gas that costs 500.
func send(dstEID uint32, text string) *types.MsgSend {
	return &types.MsgSend{Sender: alice, DstEid: dstEID, Message: []byte(text), Options: options.ForGas(50_000), MaxFee: coins(1_000_000)}
}

// with returns a value after one change.
func with[T any](value *T, change func(*T)) *T {
	change(value)
	return value
}
