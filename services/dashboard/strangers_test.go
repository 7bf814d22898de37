package dashboard

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"cosmossdk.io/collections"
	"cosmossdk.io/math"
	"github.com/cosmos/cosmos-sdk/codec"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/pkg/endpoint/options"
	"github.com/missive-zone/missive/services/service"
	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/testutil/testnode"
	credittypes "github.com/missive-zone/missive/x/credit/types"
	endpointtypes "github.com/missive-zone/missive/x/endpoint/types"
)

func TestAHastyDeadlineIsNoProblem(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	f.send(time.Now().Add(-time.Minute))
	f.send(time.Now().Add(time.Hour))
	s := f.read()
	require.Equal(t, 1, s.Chains[1].Connections[0].Late)
	require.Empty(t, s.Problems)
}

func TestManyTokensHideNoDisputeAndNoBreach(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	f.Do(func() {
		require.NoError(t, f.hub.Apply(func(a *app.App, ctx sdk.Context) error {
			store, zero := ctx.KVStore(a.StoreKey(credittypes.StoreKey)), math.ZeroInt()
			for i := range maxCredits + 1 {
				denom := fmt.Sprintf("coin%04d", i)
				account := credittypes.Account{ChainID: "east-1", Denom: denom, Granted: zero, TotalIn: zero, TotalOut: zero, Escrow: zero, Disputed: zero}
				ledger := credittypes.Ledger{Denom: denom, Owed: zero, Minted: zero}
				if i == maxCredits {
					account.Disputed, ledger.Breach = math.OneInt(), "too much"
				}
				key, err := collections.EncodeKeyWithPrefix(credittypes.AccountsPrefix, collections.PairKeyCodec(collections.StringKey, collections.StringKey), collections.Join("east-1", denom))
				require.NoError(t, err)
				store.Set(key, codec.NewProtoCodec(nil).MustMarshal(&account))
				store.Set(fmt.Appendf(nil, "%s%s", credittypes.LedgersPrefix.Bytes(), denom), codec.NewProtoCodec(nil).MustMarshal(&ledger))
			}
			return nil
		}))
	})
	s := f.read()
	require.Subset(t, titles(s), []string{"hub-1 has stopped transfers of coin0500", "1coin0500 is disputed between hub-1 and east-1"})
	require.Len(t, s.Chains[0].Credits, maxCredits)
	require.True(t, s.Chains[0].Truncated)
}

func TestOnlyTheNetworksOwnWorkersAreOwedAMessage(t *testing.T) {
	t.Parallel()
	const eastEID, hubEID = 1, 2
	alice, bob, dvn, executor := testchain.Alice.String(), testchain.Bob.String(), testchain.Admin.String(), testchain.Relayer.String()
	stack := func(dvn string) *endpointtypes.UlnConfig {
		return &endpointtypes.UlnConfig{Confirmations: 1, RequiredCount: 1, RequiredDvns: []string{dvn}}
	}
	f := &fixture{Network: testnode.NewNetwork(t), t: t}
	start := func(id, peer string, eid, remote uint32) *testnode.Node {
		g, price := endpointtypes.DefaultGenesis(), endpointtypes.FlatPrice(sdk.NewInt64Coin(app.DefaultDenom, 1))
		price.MaxGas = 10_000_000
		g.Eid, g.Remotes = eid, []endpointtypes.Remote{{Eid: remote, ChainId: peer}}
		g.Choices = []endpointtypes.LibraryChoice{{Eid: remote, SendLibrary: endpointtypes.LibraryULN, ReceiveLibrary: endpointtypes.LibraryULN}}
		g.Configs = []endpointtypes.LibraryConfig{
			{Library: endpointtypes.LibraryULN, Side: endpointtypes.SideReceive, Eid: remote, Uln: stack(dvn)},
			{Library: endpointtypes.LibraryULN, Side: endpointtypes.SideSend, Eid: remote, Uln: stack(dvn), Executor: &endpointtypes.ExecutorConfig{Executor: executor, MaxMessageSize: 100}},
		}
		for _, worker := range []string{dvn, executor, alice} {
			g.Prices = append(g.Prices, endpointtypes.WorkerPrice{Worker: worker, DstEid: remote, Price: price})
		}
		g.Peers = []endpointtypes.Peer{{App: alice, Eid: remote, Peer: bob}, {App: bob, Eid: remote, Peer: alice}}
		return f.Start(testchain.Config{ID: id, Genesis: func(cdc codec.Codec, state map[string]json.RawMessage) (err error) {
			state[endpointtypes.ModuleName], err = cdc.MarshalJSON(g)
			return err
		}})
	}
	f.east, f.hub = start("east-1", "hub-1", eastEID, hubEID), start("hub-1", "east-1", hubEID, eastEID)
	f.cfg = Config{Chains: []Chain{{ID: f.hub.ID, RPC: f.hub.URL}, {ID: f.east.ID, RPC: f.east.URL}}}
	f.restart()
	message := func(sender string) sdk.Msg {
		return &endpointtypes.MsgSend{Sender: sender, DstEid: hubEID, Message: []byte("hello"), Options: options.ForGas(1), MaxFee: sdk.NewCoins(f.east.Coin(2))}
	}
	owed := func() (senders []string) {
		for _, r := range f.read().Routes {
			require.NotNil(t, r.Oldest)
			require.NotNil(t, r.Waiting)
			if r.due {
				senders = append(senders, r.Sender)
			}
		}
		return senders
	}

	f.east.Send(testchain.Bob, message(bob))
	f.east.Send(testchain.Alice, &endpointtypes.MsgSetConfig{
		Signer: alice, Library: endpointtypes.LibraryULN, Side: endpointtypes.SideSend, Eid: hubEID, Executor: &endpointtypes.ExecutorConfig{Executor: alice},
	}, message(alice))
	require.Equal(t, []string{bob}, owed(), "alice is her own executor")

	f.hub.Send(testchain.Alice, &endpointtypes.MsgSetConfig{Signer: alice, Library: endpointtypes.LibraryULN, Side: endpointtypes.SideReceive, Eid: eastEID, Uln: stack(alice)})
	require.Empty(t, owed(), "and the DVN of what bob has sent her")
}

func TestClientsCannotBuryANodesAccusation(t *testing.T) {
	now := time.Now()
	all := []report{{Safety: true, Time: now.Add(-time.Hour)}, {Safety: true, ByNode: true, Time: now.Add(-time.Hour)}}
	for i := 1; i <= keptReports; i++ {
		all = append(all, report{Safety: true, Time: now.AddDate(1, 0, 0), fingerprint: [32]byte{byte(i), byte(i >> 8)}})
	}
	kept := merge("hub-1", nil, all)
	require.True(t, kept[0].ByNode)
	require.False(t, kept[1].Time.After(time.Now()))
}

func TestAReadyGatewayThatFailsPublishesIsNamed(t *testing.T) {
	t.Parallel()
	gateway := service.NewRuntime(nil)
	gateway.ReadyWhen("chain", func(context.Context) error { return nil })
	publishes := promauto.With(gateway.Metrics).NewHistogramVec(prometheus.HistogramOpts{Name: "missive_gateway_publish_seconds"}, []string{"code"})
	admin := httptest.NewServer(gateway.Handler())
	defer admin.Close()
	readyOnly := http.NewServeMux()
	readyOnly.Handle("/readyz", gateway.Handler())
	proxy := httptest.NewServer(readyOnly)
	defer proxy.Close()
	f := newFixture(t, Service{Name: "gateway", Admin: admin.URL}, Service{Name: "hidden", Admin: proxy.URL})
	f.read()
	publishes.WithLabelValues("Unavailable").Observe(1)
	require.Equal(t, []string{"gateway fails over a twentieth of its publishes", "The metrics of hidden cannot be read"}, titles(f.read()))
}
