package keeper_test

import (
	"errors"
	"fmt"
	"testing"
	"time"

	errorsmod "cosmossdk.io/errors"
	abci "github.com/cometbft/cometbft/abci/types"
	cmttypes "github.com/cometbft/cometbft/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	clienttypes "github.com/cosmos/ibc-go/v8/modules/core/02-client/types"
	ibctm "github.com/cosmos/ibc-go/v8/modules/light-clients/07-tendermint"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/testutil/testrelay"
	"github.com/missive-zone/missive/x/queue/types"
)

const (
	probeType = "probe"
	heavyGas  = 2_000_000
)

var (
	admin, relayer = testchain.Admin, testchain.Relayer
	authority      = admin.String()
	// witness is paid one token for every packet that a probe executes.
	witness  = testchain.NewAccount("witness")
	errProbe = errorsmod.Register("probe", 2, "probe refused")
)

// probe is an application that does what a packet's data says, after leaving
// a mark in state and in the events.
type probe struct{ app *app.App }

func (p probe) OnPacket(ctx sdk.Context, d types.Delivery) error {
	if err := p.app.BankKeeper.SendCoins(ctx, testchain.Alice.Address, witness.Address, sdk.NewCoins(sdk.NewInt64Coin(app.DefaultDenom, 1))); err != nil {
		return err
	}
	ctx.EventManager().EmitEvent(sdk.NewEvent("probe_packet", sdk.NewAttribute("text", d.Packet.Source+":"+string(d.Packet.Data))))
	switch string(d.Packet.Data) {
	case "refuse":
		return errProbe.Wrap("for a private reason")
	case "unregistered":
		return errors.New("for a private reason")
	case "panic":
		panic("for a private reason")
	case "heavy":
		ctx.GasMeter().ConsumeGas(heavyGas, "probe")
	case "endless":
		ctx.GasMeter().ConsumeGas(1<<50, "probe")
	case "swallow":
		defer func() { _ = recover() }()
		ctx.GasMeter().ConsumeGas(1<<50, "probe")
	case "reply":
		_, err := p.app.QueueKeeper.Send(ctx, types.Outgoing{Destination: d.Packet.Source, Type: probeType}, []byte("answer"))
		return err
	}
	return nil
}

func (p probe) OnResult(ctx sdk.Context, o types.Outcome) error {
	ctx.EventManager().EmitEvent(sdk.NewEvent("probe_result", sdk.NewAttribute("text", fmt.Sprintf("%s:%t", o.Packet.Data, o.Result.OK()))))
	status, err := p.app.QueueKeeper.PacketStatus(ctx, o.ID)
	if err != nil || status.State != types.PacketSettled || string(o.Packet.Data) == "bad result" {
		panic("called before the packet was settled, or told to fail")
	}
	return nil
}

// world is a set of chains. Those whose id starts with "hub" do not know the probe.
type world struct {
	*testing.T
	network *testchain.Network
	logs    map[*testchain.Chain]*testrelay.Log
	links   []testrelay.Link
}

func newWorld(t *testing.T) *world {
	return &world{T: t, network: testchain.NewNetwork(), logs: map[*testchain.Chain]*testrelay.Log{}}
}

// newPair returns two connected zones.
func newPair(t *testing.T) (w *world, a, b *testchain.Chain) {
	w = newWorld(t)
	a, b = w.chain("east-1"), w.chain("west-1")
	w.connect(a, b)
	return w, a, b
}

// newStar returns two zones whose default gateway is a hub.
func newStar(t *testing.T) (w *world, east, hub, west *testchain.Chain) {
	w = newWorld(t)
	east, hub, west = w.chain("east-1"), w.chain("hub-1"), w.chain("west-1")
	var err error
	w.links, err = testrelay.Star(hub, east, west)
	require.NoError(t, err)
	return w, east, hub, west
}

func (w *world) chain(id string) *testchain.Chain { return w.chainFrom(testchain.Config{ID: id}) }

func (w *world) chainFrom(config testchain.Config) *testchain.Chain {
	w.Helper()
	log := &testrelay.Log{}
	config.Setup = func(a *app.App) {
		log.Attach(a)
		if !types.MatchPattern("hub*", config.ID) {
			a.QueueKeeper.Router().Register(probeType, probe{a})
		}
	}
	chain, err := w.network.NewChain(config)
	require.NoError(w, err)
	w.logs[chain] = log
	return chain
}

func (w *world) connect(a, b *testchain.Chain) {
	w.Helper()
	link, err := testrelay.Connect(a, b)
	require.NoError(w, err)
	w.links = append(w.links, link)
}

// must returns a value whose making cannot fail in a sound test.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func (w *world) govern(chain *testchain.Chain, msgs ...sdk.Msg) {
	w.Helper()
	_, err := chain.Deliver(admin, msgs...)
	require.NoError(w, err)
}

func (w *world) route(chain *testchain.Chain, pattern, gateway string) {
	w.Helper()
	w.govern(chain, &types.MsgSetRoute{Authority: authority, Pattern: pattern, Gateway: gateway})
}

func (w *world) setParams(chain *testchain.Chain, change func(*types.Params)) {
	w.Helper()
	params := types.DefaultParams()
	change(&params)
	w.govern(chain, &types.MsgUpdateParams{Authority: authority, Params: params})
}

func trySend(chain *testchain.Chain, out types.Outgoing, texts ...string) (id types.PacketID, err error) {
	data := make([][]byte, len(texts))
	for i, text := range texts {
		data[i] = []byte(text)
	}
	err = chain.Apply(func(a *app.App, ctx sdk.Context) (err error) {
		id, err = a.QueueKeeper.Send(ctx, out, data...)
		return err
	})
	return id, err
}

func to(chain *testchain.Chain) types.Outgoing {
	return types.Outgoing{Destination: testrelay.Name(chain), Type: probeType}
}

// within is to with a deadline.
func within(chain *testchain.Chain, d time.Duration) types.Outgoing {
	out := to(chain)
	out.TimeoutTimestamp = uint64(chain.Network.Now().Add(d).UnixNano())
	return out
}

func (w *world) send(chain *testchain.Chain, out types.Outgoing, texts ...string) types.PacketID {
	w.Helper()
	id, err := trySend(chain, out, texts...)
	require.NoError(w, err)
	return id
}

// inject writes any packet into an out queue, as a dishonest chain can.
func (w *world) inject(chain, next *testchain.Chain, packet types.Packet) types.PacketID {
	w.Helper()
	conn := w.conn(chain, next)
	packet.Sequence = conn.OutNext
	conn.OutNext++
	conn.OutDigest = types.PacketDigest(conn.OutDigest, &packet)
	require.NoError(w, chain.Apply(func(a *app.App, ctx sdk.Context) error {
		store := ctx.KVStore(a.StoreKey(types.StoreKey))
		store.Set(types.OutKey(next.ID, packet.Sequence), must((&types.OutEntry{Packet: packet, Digest: conn.OutDigest}).Marshal()))
		store.Set(types.ConnectionKey(next.ID), must(conn.Marshal()))
		return nil
	}))
	return types.PacketID{ChainID: next.ID, Sequence: packet.Sequence}
}

func (w *world) conn(host, remote *testchain.Chain) *types.Connection {
	conn := must(testrelay.Connection(host, remote))
	return &conn
}

func (w *world) status(host, remote *testchain.Chain) *types.QueryStatusResponse {
	return must(types.NewQueryClient(host.Conn()).Status(w.Context(), &types.QueryStatusRequest{ChainId: testrelay.Name(remote)}))
}

// snapshot gives to's client a header of from, and returns the means to prove things under it.
func (w *world) snapshot(from, to *testchain.Chain) *testrelay.Snapshot {
	w.Helper()
	snapshot := must(testrelay.Take(from, to))
	require.NoError(w, relay(to, snapshot.Update))
	return snapshot
}

func relay(chain *testchain.Chain, msgs ...sdk.Msg) error {
	_, err := chain.Deliver(relayer, msgs...)
	return err
}

func (w *world) relay(from, to *testchain.Chain, kinds testrelay.Kind) {
	w.Helper()
	relayed, err := testrelay.Relay(from, to, kinds, 0)
	require.NoError(w, err)
	require.True(w, relayed, "nothing to relay from %s to %s", from.ID, to.ID)
}

// drain relays everything, and checks that no state is left for any packet.
func (w *world) drain() {
	w.Helper()
	require.NoError(w, testrelay.Drain(w.links...))
	for _, link := range w.links {
		for _, chain := range []*testchain.Chain{link.A, link.B} {
			for _, g := range must(chain.App.QueueKeeper.ExportGenesis(chain.Ctx())).Connections {
				require.Equal(w, types.ConnectionGenesis{Connection: g.Connection}, g, "on %s", chain.ID)
				require.True(w, g.Connection.Drained(), "on %s: %v", chain.ID, &g.Connection)
			}
		}
	}
}

// freeze shows host two headers of remote for one height.
func (w *world) freeze(host, remote *testchain.Chain) {
	w.Helper()
	require.NoError(w, relay(host, w.misbehaviour(host, remote)))
}

func (w *world) misbehaviour(host, remote *testchain.Chain) sdk.Msg {
	clientID := w.conn(host, remote).ClientID
	trusted := must(host.ClientHeight(clientID))
	must(remote.Block())
	honest := must(remote.Header(remote.Height(), trusted))
	forked := must(remote.Header(remote.Height(), trusted, func(h *cmttypes.Header) { h.AppHash = h.ValidatorsHash }))
	return must(clienttypes.NewMsgUpdateClient(clientID, ibctm.NewMisbehaviour(clientID, honest, forked), relayer.String()))
}

func (w *world) events(chain *testchain.Chain, eventType string) []abci.Event {
	var events []abci.Event
	for _, event := range w.logs[chain].Events {
		if event.Type == eventType {
			events = append(events, event)
		}
	}
	return events
}

func (w *world) texts(chain *testchain.Chain, eventType string) []string {
	var texts []string
	for _, event := range w.events(chain, eventType) {
		texts = append(texts, event.Attributes[0].Value)
	}
	return texts
}

// executed lists the packets that a chain's probe has executed, as "source:data".
func (w *world) executed(chain *testchain.Chain) []string {
	w.Helper()
	texts := w.texts(chain, "probe_packet")
	require.EqualValues(w, len(texts), chain.Balance(witness.Address, app.DefaultDenom), "state and events disagree")
	return texts
}

// results lists the results that a chain's probe was given, as "data:succeeded".
func (w *world) results(chain *testchain.Chain) []string { return w.texts(chain, "probe_result") }

func (w *world) requireResult(chain *testchain.Chain, id types.PacketID, want *errorsmod.Error, at string) {
	w.Helper()
	step, found := types.FindStep(w.logs[chain].Events, types.StepSettled, id)
	require.True(w, found, "%s has not settled", id)
	require.True(w, step.Result.Is(want), "got %s, want %s", step.Result.Reason(), want)
	require.Equal(w, at, step.Result.ChainID)
}
