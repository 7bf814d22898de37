package worker_test

import (
	"bytes"
	"context"
	"encoding/json"
	"math/big"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"cosmossdk.io/math"
	core "github.com/cometbft/cometbft/rpc/core/types"
	"github.com/cosmos/cosmos-sdk/codec"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/client/light"
	"github.com/missive-zone/missive/pkg/endpoint/options"
	"github.com/missive-zone/missive/pkg/endpoint/packet"
	"github.com/missive-zone/missive/services/executor"
	"github.com/missive-zone/missive/services/internal/worker"
	"github.com/missive-zone/missive/services/service"
	"github.com/missive-zone/missive/services/verifier"
	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/testutil/testnode"
	"github.com/missive-zone/missive/x/endpoint/keeper"
	"github.com/missive-zone/missive/x/endpoint/types"
)

const eastEID, hubEID = 1, 2

var (
	alice, bob = testchain.Alice.String(), testchain.Bob.String()
	// The admin is the DVN, and the relayer the executor.
	dvnAccount, executorAccount = testchain.Admin, testchain.Relayer
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// fixture is alice on east-1 writing to bob on hub-1, under one DVN.
type fixture struct {
	*testing.T
	*testnode.Network
	east, hub  *testnode.Node
	alice, bob *chain.Signer
	dir        string
}

func newFixture(t *testing.T) *fixture {
	f := &fixture{T: t, Network: testnode.NewNetwork(t), dir: t.TempDir()}
	start := func(id string, eid, remote uint32) *testnode.Node {
		g, price := types.DefaultGenesis(), types.FlatPrice(sdk.NewInt64Coin(app.DefaultDenom, 1))
		price.MaxGas, price.MaxValue = 10_000_000, math.NewInt(1000)
		stack := &types.UlnConfig{Confirmations: 3, RequiredCount: 1, RequiredDvns: []string{dvnAccount.String()}}
		g.Eid, g.Choices = eid, []types.LibraryChoice{{Eid: remote, SendLibrary: types.LibraryULN, ReceiveLibrary: types.LibraryULN}}
		g.Configs = []types.LibraryConfig{
			{Library: types.LibraryULN, Side: types.SideReceive, Eid: remote, Uln: stack},
			{Library: types.LibraryULN, Side: types.SideSend, Eid: remote, Uln: stack, Executor: &types.ExecutorConfig{
				Executor: executorAccount.String(), MaxMessageSize: types.MaxMessageSize,
			}},
		}
		g.Prices = []types.WorkerPrice{{Worker: dvnAccount.String(), DstEid: remote, Price: price}, {Worker: executorAccount.String(), DstEid: remote, Price: price}}
		g.Peers = []types.Peer{{App: alice, Eid: remote, Peer: bob}, {App: bob, Eid: remote, Peer: alice}}
		return f.Start(testchain.Config{ID: id, Genesis: func(cdc codec.Codec, state map[string]json.RawMessage) (err error) {
			state[types.ModuleName], err = cdc.MarshalJSON(g)
			return err
		}})
	}
	f.east, f.hub = start("east-1", eastEID, hubEID), start("hub-1", hubEID, eastEID)
	f.alice, f.bob = f.east.Client().NewSigner(testchain.Alice.Key), f.hub.Client().NewSigner(testchain.Bob.Key)
	return f
}

func (f *fixture) keyFile(account testchain.Account) string {
	path := filepath.Join(f.TempDir(), "key")
	require.NoError(f, service.WriteKey(path, account.Key.Key))
	return path
}

func (f *fixture) nodes() []worker.ChainConfig {
	return []worker.ChainConfig{{ID: f.east.ID, EID: eastEID, RPC: f.east.URL}, {ID: f.hub.ID, EID: hubEID, RPC: f.hub.URL}}
}

func (f *fixture) verifierConfig() verifier.Config {
	cfg := verifier.DefaultConfig()
	cfg.KeyFile, cfg.DataDir, cfg.PollInterval = f.keyFile(dvnAccount), f.dir, 100*time.Millisecond
	for i, node := range []*testnode.Node{f.east, f.hub} {
		header := must(node.Client().SignedHeader(f.Context(), 0))
		c := verifier.Chain{Node: f.nodes()[i], TrustedHeight: header.Height, TrustedHash: header.Hash().String()}
		c.SetDefaults()
		cfg.Chains = append(cfg.Chains, c)
	}
	return cfg
}

func (f *fixture) executorConfig() executor.Config {
	cfg := executor.DefaultConfig()
	cfg.KeyFile, cfg.PollInterval, cfg.MaxRetryWait = f.keyFile(executorAccount), 100*time.Millisecond, time.Second
	for _, node := range f.nodes() {
		cfg.Chains = append(cfg.Chains, executor.Chain{Node: node, Denom: app.DefaultDenom})
	}
	return cfg
}

// running is a service that runs until stop is called or the test ends.
type running struct {
	*service.Runtime
	stop func()
}

func run[C any](f *fixture, serve func(context.Context, C, *service.Runtime) error, cfg C) running {
	ctx, cancel := context.WithCancel(context.Background())
	rt, done := service.NewRuntime(nil), make(chan error, 1)
	go func() { done <- serve(ctx, cfg, rt) }()
	stop := sync.OnceFunc(func() {
		cancel()
		require.NoError(f, <-done)
	})
	f.Cleanup(stop)
	return running{rt, stop}
}

func (r running) counter(name string) (sum float64) {
	for _, family := range must(r.Metrics.Gather()) {
		for _, metric := range family.GetMetric() {
			if family.GetName() == name {
				sum += metric.GetCounter().GetValue()
			}
		}
	}
	return sum
}

func (f *fixture) send(text string, requests []byte) packet.Packet {
	result := must(f.alice.Send(f.Context(), &types.MsgSend{
		Sender: alice, DstEid: hubEID, Message: []byte(text), Options: requests, MaxFee: sdk.NewCoins(f.east.Coin(2)),
	}))
	path := must(types.Path{SrcEid: eastEID, Sender: alice, DstEid: hubEID, Receiver: bob}.Parse())
	return packet.New(packet.Header{Path: path, Nonce: must(chain.Responses[types.MsgSendResponse](result))[0].Nonce}, []byte(text))
}

// state and the methods after it read the hub, so call them inside Do or Await.
func (f *fixture) state() *types.GenesisState {
	return must(f.hub.App.EndpointKeeper.ExportGenesis(f.hub.Ctx()))
}

func (f *fixture) inbox() (texts []string) {
	for _, message := range f.state().Inbox {
		texts = append(texts, string(message.Message))
	}
	return texts
}

func (f *fixture) isVerified(p packet.Packet) bool {
	res := must(keeper.NewQueryServer(f.hub.App.EndpointKeeper).Packet(f.hub.Ctx(),
		&types.QueryPacketRequest{SrcEid: eastEID, Sender: alice, Receiver: bob, Nonce: p.Header.Nonce}))
	return res.State == types.StateVerified
}

func (f *fixture) awaitInbox(want ...string) {
	f.Helper()
	var got []string
	f.Await("bob has his messages", func() bool { got = f.inbox(); return len(got) >= len(want) })
	require.Equal(f, want, got)
}

func TestVerifierAttestsOnlyWhatIsProven(t *testing.T) {
	f := newFixture(t)
	f.Do(func() {
		f.east.Lie = func(answer any) {
			if res, ok := answer.(*core.ResultABCIQuery); ok {
				res.Response.Value = bytes.ReplaceAll(res.Response.Value, []byte("honest"), []byte("forged"))
			}
		}
	})
	p := f.send("honest", options.ForGas(1))
	dvn := run(f, verifier.Run, f.verifierConfig())
	var attestations []types.Attestation
	f.Await("the DVN attests", func() bool { attestations = f.state().Attestations; return len(attestations) > 0 })
	require.Len(t, attestations, 1)
	require.Equal(t, p.PayloadHash().String(), attestations[0].PayloadHash)
	require.GreaterOrEqual(t, attestations[0].Confirmations, uint64(3))
	require.EqualValues(t, 1, dvn.counter("missive_verifier_unproven_total"))
}

func TestVerifierNeedsATrueHeaderAndThenKeepsItsOwn(t *testing.T) {
	f := newFixture(t)
	f.send("hello", options.ForGas(1))
	good := f.verifierConfig()
	bad := good
	bad.Chains = []verifier.Chain{good.Chains[0], good.Chains[1]}
	bad.Chains[0].TrustedHash = strings.Repeat("ab", 32)

	dvn := run(f, verifier.Run, bad)
	f.Await("the DVN gives up a round", func() bool { return dvn.counter("missive_verifier_errors_total") > 0 })
	require.Error(t, dvn.Ready(t.Context()))
	dvn.stop()
	f.Do(func() { require.Empty(t, f.state().Attestations) })

	dvn = run(f, verifier.Run, good)
	f.Await("the DVN is ready and has attested", func() bool { return dvn.Ready(t.Context()) == nil && len(f.state().Attestations) == 1 })
	dvn.stop()
	f.send("again", options.ForGas(1))
	dvn = run(f, verifier.Run, bad)
	f.Await("the DVN attests from its saved header", func() bool { return len(f.state().Attestations) == 2 })
	dvn.stop()

	saved := filepath.Join(f.dir, "east-1.json")
	for content, want := range map[string]string{`{"version": 2}`: "newer than this missived reads", "{": "is damaged"} {
		require.NoError(t, os.WriteFile(saved, []byte(content), 0o600))
		require.ErrorContains(t, verifier.Run(t.Context(), good, service.NewRuntime(nil)), want)
	}
}

func TestWorkerRefusesAChainWithAnotherEndpointID(t *testing.T) {
	cfg := newFixture(t).executorConfig()
	cfg.Chains[0].EID = 9
	require.ErrorIs(t, executor.Run(t.Context(), cfg, service.NewRuntime(nil)), chain.ErrWrongChain)
}

func TestBadConfigurationNamesTheKey(t *testing.T) {
	chainTable := func(id, eid string) string {
		return "[[chain]]\nid = '" + id + "'\neid = " + eid + "\nrpc = 'http://127.0.0.1:1'\ntrusted_height = 1\ntrusted_hash = '" + strings.Repeat("AB", 32) + "'\n"
	}
	good := "key_file = 'key'\n" + chainTable("a-1", "1") + chainTable("b-1", "2")
	cfg := verifier.DefaultConfig()
	require.NoError(t, service.Decode([]byte(good), &cfg))
	require.Equal(t, light.DefaultTrustingPeriod, cfg.Chains[1].TrustingPeriod)
	for document, want := range map[string]string{
		"key_file = 'key'":                              "two [[chain]] tables",
		good + chainTable("c-1", "2"):                   "the id or the eid of b-1",
		good + chainTable("c-1", "0"):                   "id and eid must both be set",
		strings.Replace(good, "ABAB", "", 1):            "trusted_hash",
		good + "[multisig]\nkey_files = ['a']":          "go together",
		strings.Replace(good, "key_file", "keyfile", 1): `did you mean "key_file"?`,
	} {
		cfg := verifier.DefaultConfig()
		require.ErrorContains(t, service.Decode([]byte(document), &cfg), want)
	}
}

func TestExecutorRetriesForFreeAndIsNotHeldUp(t *testing.T) {
	f := newFixture(t)
	run(f, verifier.Run, f.verifierConfig())
	first := run(f, executor.Run, f.executorConfig())
	enough := options.ForGas(types.InboxGas(100))
	starved := f.send("starved", options.ForGas(1))
	f.send("passes", enough)
	f.awaitInbox("passes")

	// Once bob drops alice as his peer, even a packet with enough gas fails.
	must(f.bob.Send(t.Context(), &types.MsgSetPeer{Signer: bob, Eid: eastEID}))
	refused := f.send("refused", enough)
	ordered := f.send("ordered", must(new(options.Builder).Receive(big.NewInt(50_000), nil).Ordered().Bytes()))
	f.Await("both are verified", func() bool { return f.isVerified(refused) && f.isVerified(ordered) })
	sequence := func() uint64 {
		return f.hub.App.AccountKeeper.GetAccount(f.hub.Ctx(), executorAccount.Address).GetSequence()
	}
	var paid uint64
	retry := func(times float64) {
		failures := first.counter("missive_executor_failures_total")
		f.Await("more attempts fail", func() bool { return first.counter("missive_executor_failures_total") >= failures+times })
	}
	retry(6)
	f.Do(func() { paid = sequence() })
	retry(3)
	f.Do(func() { require.Equal(t, paid, sequence()) })

	// A new executor finds the packets that are open below the lazy nonce, too.
	first.stop()
	run(f, executor.Run, f.executorConfig())
	must(f.bob.Send(t.Context(), &types.MsgSetPeer{Signer: bob, Eid: eastEID, Peer: alice}))
	f.awaitInbox("passes", "refused")
	must(f.bob.Send(t.Context(), &types.MsgClear{Signer: bob, Packet: starved.Bytes()}))
	f.awaitInbox("passes", "refused", "ordered")
}

func TestNilifiedPacketIsVerifiedAgainAndDelivered(t *testing.T) {
	f := newFixture(t)
	run(f, verifier.Run, f.verifierConfig())
	e := run(f, executor.Run, f.executorConfig())
	f.send("first", options.ForGas(types.InboxGas(100)))
	f.awaitInbox("first")
	must(f.bob.Send(t.Context(), &types.MsgSetPeer{Signer: bob, Eid: eastEID}))
	p := f.send("second", options.ForGas(types.InboxGas(100)))
	f.Await("its delivery fails", func() bool { return f.isVerified(p) && e.counter("missive_executor_failures_total") > 0 })
	must(f.bob.Send(t.Context(),
		&types.MsgNilify{Signer: bob, Path: types.NewPath(p.Header.Path), Nonce: p.Header.Nonce, PayloadHash: p.PayloadHash().String()},
		&types.MsgSetPeer{Signer: bob, Eid: eastEID, Peer: alice}))
	f.awaitInbox("first", "second")
}

func TestExecutorPaysValueDropsAndComposesOnce(t *testing.T) {
	f := newFixture(t)
	run(f, verifier.Run, f.verifierConfig())
	run(f, executor.Run, f.executorConfig())
	n, friend := big.NewInt, testchain.NewAccount("friend")
	p := f.send("paid", must(new(options.Builder).Receive(n(50_000), n(5)).Drop(n(7), must(types.ParseAddress(friend.String()))).
		Compose(0, n(50_000), n(11)).Compose(1, n(50_000), nil).Bytes()))
	f.awaitInbox("paid")

	// alice would take bob's compose as well, but its index is paid for only once.
	must(f.hub.Client().NewSigner(testchain.Alice.Key).Send(t.Context(), &types.MsgSetDelegate{App: alice, Delegate: bob}))
	compose := func(to string, index uint32, text string) sdk.Msg {
		return &types.MsgSendCompose{From: bob, To: to, Guid: p.GUID.String(), Index: index, Message: []byte(text)}
	}
	must(f.bob.Send(t.Context(), compose(bob, 0, "composed"), compose(alice, 0, "repeat"), compose(bob, 2, "unpaid"), compose(bob, 1, "last")))
	f.awaitInbox("paid", "composed", "last")
	f.Do(func() {
		require.EqualValues(t, 7, f.hub.Balance(friend.Address, app.DefaultDenom))
		require.EqualValues(t, testchain.InitialBalance+5+11, f.hub.Balance(testchain.Bob.Address, app.DefaultDenom))
		require.EqualValues(t, testchain.InitialBalance-5-7-11, f.hub.Balance(executorAccount.Address, app.DefaultDenom))
	})
}

func TestLargestMessagesAreSplitOverTransactionsAndOutlastANodeThatIsDown(t *testing.T) {
	f := newFixture(t)
	const count = 10
	for range count {
		f.send(strings.Repeat("x", types.MaxMessageSize), options.ForGas(types.InboxGas(types.MaxMessageSize)))
	}
	run(f, verifier.Run, f.verifierConfig())
	f.Do(func() { f.hub.Down = true })
	e := run(f, executor.Run, f.executorConfig())
	f.Await("the executor misses the hub", func() bool { return e.counter("missive_executor_errors_total") > 0 })
	f.Do(func() { f.hub.Down = false })
	f.Await("all have arrived", func() bool { return e.counter("missive_executor_deliveries_total") == count })
	f.Do(func() { require.Len(t, f.inbox(), count) })
}
