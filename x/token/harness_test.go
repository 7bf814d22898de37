package token_test

import (
	"encoding/json"
	"slices"
	"testing"

	"cosmossdk.io/math"
	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cosmos/cosmos-sdk/codec"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/gogoproto/proto"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/pkg/endpoint/options"
	"github.com/missive-zone/missive/pkg/endpoint/packet"
	"github.com/missive-zone/missive/testutil/testchain"
	endpointtypes "github.com/missive-zone/missive/x/endpoint/types"
	"github.com/missive-zone/missive/x/token/types"
)

var (
	alice, bob, executor = testchain.Alice, testchain.Bob, testchain.Relayer
	carol                = testchain.NewAccount("carol")
	// Any two of the three DVNs are believed.
	dvns = []packet.Address{{31: 1}, {31: 2}, {31: 3}}

	chainIDs = []string{"hub-1", "east-1", "west-1"}
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func address(account testchain.Account) packet.Address {
	return must(packet.AddressFromBytes(account.Address))
}

// site is a chain, whose endpoint id is its place in chainIDs from 1.
type site struct {
	*testchain.Chain
	eid uint32
}

// world is three chains, the first of which is the home of alice's token.
type world struct {
	*testing.T
	hub, east, west site
	sites           []site
	denom           string
}

func chainConfig(eid uint32) testchain.Config {
	g, price := endpointtypes.DefaultGenesis(), endpointtypes.FlatPrice(sdk.NewInt64Coin(app.DefaultDenom, 1))
	g.Eid, price.MaxGas, price.MaxValue = eid, 10_000_000, math.NewInt(1000)
	const uln = endpointtypes.LibraryULN
	stack := endpointtypes.NewUlnConfig(1, nil, dvns, 2)
	for i, id := range chainIDs {
		remote := uint32(i + 1)
		if remote == eid {
			continue
		}
		g.Remotes = append(g.Remotes, endpointtypes.Remote{Eid: remote, ChainId: id})
		g.Choices = append(g.Choices, endpointtypes.LibraryChoice{Eid: remote, SendLibrary: uln, ReceiveLibrary: uln})
		g.Configs = append(g.Configs,
			endpointtypes.LibraryConfig{Library: uln, Side: endpointtypes.SideReceive, Eid: remote, Uln: &stack},
			endpointtypes.LibraryConfig{
				Library: uln, Side: endpointtypes.SideSend, Eid: remote, Uln: &stack,
				Executor: &endpointtypes.ExecutorConfig{Executor: executor.String(), MaxMessageSize: 10_000},
			})
		for _, worker := range append(slices.Clone(dvns), address(executor)) {
			g.Prices = append(g.Prices, endpointtypes.WorkerPrice{Worker: endpointtypes.FormatAddress(worker), DstEid: remote, Price: price})
		}
	}
	return testchain.Config{ID: chainIDs[eid-1], Genesis: func(cdc codec.Codec, state map[string]json.RawMessage) (err error) {
		state[endpointtypes.ModuleName], err = cdc.MarshalJSON(g)
		return err
	}}
}

func newWorld(t *testing.T, terms types.Terms) *world {
	t.Parallel()
	network := testchain.NewNetwork()
	return worldOf(t, terms, func(config testchain.Config) *testchain.Chain { return must(network.NewChain(config)) })
}

// worldOf has a token on every chain, each linked to the others.
func worldOf(t *testing.T, terms types.Terms, start func(testchain.Config) *testchain.Chain) *world {
	w := &world{T: t}
	for i := range uint32(len(chainIDs)) {
		w.sites = append(w.sites, site{start(chainConfig(i + 1)), i + 1})
	}
	w.hub, w.east, w.west = w.sites[0], w.sites[1], w.sites[2]
	w.denom = w.spread(terms)
	return w
}

func (w *world) spread(terms types.Terms) string {
	terms.HomeEid = w.hub.eid
	denom := types.Name{HomeEID: terms.HomeEid, Issuer: alice.Address, Symbol: terms.Symbol}.String()
	for _, s := range w.sites {
		msgs := []sdk.Msg{&types.MsgCreate{Issuer: alice.String(), Terms: terms}}
		for _, other := range w.sites {
			if other != s {
				msgs = append(msgs, &types.MsgSetPeer{Admin: alice.String(), Denom: denom, Eid: other.eid})
			}
		}
		w.do(s, alice, msgs...)
	}
	return denom
}

func (w *world) do(s site, signer testchain.Account, msgs ...sdk.Msg) *abci.ExecTxResult {
	w.Helper()
	result, err := s.Deliver(signer, msgs...)
	require.NoError(w, err)
	return result
}

func (w *world) refuses(want error, s site, signer testchain.Account, msg sdk.Msg) {
	w.Helper()
	_, err := s.Deliver(signer, msg)
	require.ErrorIs(w, err, want)
}

func (w *world) coin(amount int64) sdk.Coin { return sdk.NewInt64Coin(w.denom, amount) }

func (w *world) mint(to testchain.Account, amount int64) *types.MsgMint {
	return &types.MsgMint{Admin: alice.String(), Recipient: to.String(), Amount: w.coin(amount)}
}

func (w *world) transfer(from testchain.Account, to site, recipient testchain.Account, amount int64) *types.MsgSend {
	return &types.MsgSend{
		Sender: from.String(), Denom: w.denom, DstEid: to.eid, Recipient: recipient.String(), Amount: math.NewInt(amount), MaxFee: sdk.NewCoins(to.Coin(4)),
	}
}

func with[T any](value *T, change func(*T)) *T {
	change(value)
	return value
}

// parcel is a sent packet, with the gas that it bought.
type parcel struct {
	packet.Packet
	gas uint64
}

func (s site) parcelOf(result *abci.ExecTxResult) parcel {
	var response types.MsgSendResponse
	if err := testchain.Response(result, 0, &response); err != nil {
		panic(err)
	}
	sent := must(endpointtypes.NewQueryClient(s.Conn()).Sent(s.Ctx(), &endpointtypes.QuerySentRequest{Guids: []string{response.Id}})).Packets[0]
	return parcel{must(packet.Decode(sent.Packet)), must(options.ParseExecution(must(options.Split(sent.Options)).Executor)).Receive.Gas}
}

func (w *world) send(from site, signer testchain.Account, msg *types.MsgSend) parcel {
	w.Helper()
	return from.parcelOf(w.do(from, signer, msg))
}

func (w *world) destination(p packet.Packet) site { return w.sites[p.Header.DstEID-1] }

func (w *world) attest(p packet.Packet, by ...packet.Address) {
	for _, dvn := range by {
		require.NoError(w, w.destination(p).Govern(&endpointtypes.MsgAttest{
			Dvn: endpointtypes.FormatAddress(dvn), Library: endpointtypes.LibraryULN, Header: p.Header.Bytes(), PayloadHash: p.PayloadHash().String(), Confirmations: 1,
		}))
	}
}

func commit(p packet.Packet) sdk.Msg {
	return &endpointtypes.MsgCommit{Signer: executor.String(), Commitment: endpointtypes.Commitment{
		Library: endpointtypes.LibraryULN, Header: p.Header.Bytes(), PayloadHash: p.PayloadHash().String(),
	}}
}

func deliver(p parcel) sdk.Msg {
	return &endpointtypes.MsgDeliver{Signer: executor.String(), Delivery: endpointtypes.Delivery{Packet: p.Bytes(), GasLimit: p.gas}}
}

// carry has two DVNs vouch for a packet, and delivers it with no more gas than it bought.
func (w *world) carry(p parcel) *abci.ExecTxResult {
	w.Helper()
	w.attest(p.Packet, dvns[:2]...)
	return w.do(w.destination(p.Packet), executor, commit(p.Packet), deliver(p))
}

func claim(p parcel) *types.MsgClaim {
	return &types.MsgClaim{Signer: executor.String(), Id: p.GUID.String()}
}

func (s site) query() types.QueryClient { return types.NewQueryClient(s.Conn()) }

func (s site) claims() []types.Claim {
	return must(s.query().Claims(s.Ctx(), &types.QueryClaimsRequest{})).Claims
}

func eventsOf[T proto.Message](result *abci.ExecTxResult) []T {
	return must(testchain.Events[T](result.Events))
}

// roundTrip carries on from an export of every chain, which must give the same stores.
func (w *world) roundTrip() {
	w.Helper()
	for _, s := range w.sites {
		require.NoError(w, s.App.CheckHoldings(s.Ctx()))
		require.NoError(w, s.ExportImport())
	}
}
