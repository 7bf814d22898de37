package relayer_test

import (
	"encoding/json"
	"testing"
	"time"

	"github.com/cosmos/cosmos-sdk/codec"
	sdk "github.com/cosmos/cosmos-sdk/types"
	ibctm "github.com/cosmos/ibc-go/v8/modules/light-clients/07-tendermint"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/services/relayer"
	"github.com/missive-zone/missive/services/service"
	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/testutil/testnode"
	"github.com/missive-zone/missive/testutil/testrelay"
	credittypes "github.com/missive-zone/missive/x/credit/types"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

var never time.Time

func TestRelayerPipelinesABacklogInBoundedBatches(t *testing.T) {
	f := newFixture(t)
	f.send("hub-1", 50, never)
	f.Do(func() {
		require.NoError(t, f.east.Commit())
		f.hub.Halted = true
	})
	cfg := f.config()
	cfg.Batch.MaxEntries, cfg.Batch.MaxInFlight = 7, 3
	r := f.run(cfg)

	f.Await("three batches wait for one block", func() bool { return f.hub.Waiting() == 3 })
	f.Do(func() {
		require.NoError(t, f.hub.Commit())
		require.EqualValues(t, 21, f.hub.Balance(testchain.Bob.Address, wink))
		f.hub.Halted = false
	})
	f.requireDrained(50)
	f.Await("the metrics count everything", func() bool {
		return r.metric("relayed_total", "kind=packets") == 50 && r.metric("relayed_total", "kind=receipts") == 50 &&
			r.metric("relayed_total", "kind=cleanups") == 50 && r.metric("backlog") == 0
	})
	require.Zero(t, r.metric("transactions_total", "outcome=failed"))
	require.InDelta(t, testchain.TrustingPeriod.Seconds(), r.metric("client_expiry_seconds", "from=east-1"), 3600)
	require.NoError(t, r.Ready(f.ctx))
}

func TestCompetingRelayersDeliverOnce(t *testing.T) {
	for name, second := range map[string]testchain.Account{"with two keys": testchain.Admin, "with one key": testchain.Relayer} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			cfg := f.config()
			cfg.Batch.MaxEntries = 4
			a := f.run(cfg)
			cfg.KeyFile, cfg.Batch.MaxEntries = f.keyFile(second), 7
			b := f.run(cfg)
			for range 3 {
				f.send("hub-1", 10, never)
			}
			f.requireDrained(30)
			if second.String() != testchain.Relayer.String() {
				f.Await("each packet is counted by one of them", func() bool {
					return a.metric("relayed_total", "kind=packets")+b.metric("relayed_total", "kind=packets") == 30
				})
			}
		})
	}
}

func TestRelayerTimesOutWhatItCannotDeliver(t *testing.T) {
	f := newFixture(t)
	cfg := f.config()
	cfg.Chains[0].KeyFile = f.keyFile(testchain.NewAccount("has no account on the hub"))
	r := f.run(cfg)

	f.send("hub-1", 1, never)
	expiring := f.send("hub-1", 2, time.Now())
	f.CatchUp()
	result := f.result(expiring)
	require.True(t, result.Is(queuetypes.ErrTimeout), result.Reason())
	f.Do(func() { require.Zero(t, f.connection(f.hub, f.east).InLength) })
	require.ErrorContains(t, r.Ready(f.ctx), "holds nothing on hub-1")

	// Delivering them later refunds nothing twice.
	f.run(f.config())
	f.requireDrained(1)
}

func TestRelayerFollowsACompleteChangeOfValidators(t *testing.T) {
	east := eastConfig
	east.Validators = 3
	f := newFixtureOf(t, hubConfig, east)
	f.Do(func() {
		// More steps than one transaction takes.
		for i := range chain.MaxHeaderSteps + 2 {
			_, err := f.east.AddValidator(testchain.ValidatorPower)
			require.NoError(t, err)
			require.NoError(t, f.east.RemoveValidator(f.east.Operators()[i]))
		}
	})
	f.send("hub-1", 3, never)
	f.run(f.config())
	f.requireDrained(3)
}

func TestRelayerOutlastsAChainThatIsDown(t *testing.T) {
	f := newFixture(t)
	f.Do(func() { f.hub.Down, f.hub.Halted = true, true })
	r := f.run(f.config())
	f.send("hub-1", 2, never)
	require.Error(t, r.Ready(f.ctx))

	f.Do(func() { f.hub.Down = false })
	f.Await("a batch is in the mempool", func() bool { return f.hub.Waiting() > 0 })
	f.Do(func() {
		require.NoError(t, f.hub.LoseMempool())
		f.hub.Halted = false
	})
	f.requireDrained(2)
}

// costly is an application whose packets and results each burn three million gas.
type costly struct{}

func (costly) OnPacket(ctx sdk.Context, _ queuetypes.Delivery) error { return burn(ctx) }
func (costly) OnResult(ctx sdk.Context, _ queuetypes.Outcome) error  { return burn(ctx) }

func burn(ctx sdk.Context) error {
	ctx.GasMeter().ConsumeGas(3_000_000, "costly")
	return nil
}

func TestRelayerSplitsBatchesByGasAndBytes(t *testing.T) {
	hub, east := hubConfig, eastConfig
	hub.Setup = func(a *app.App) { a.QueueKeeper.Router().Register("costly", costly{}) }
	east.Setup = hub.Setup
	f := newFixtureOf(t, hub, east)
	var last queuetypes.PacketID
	f.Do(func() {
		require.NoError(t, f.east.Apply(func(a *app.App, ctx sdk.Context) (err error) {
			// Together they are above what a transaction can hold.
			for range 8 {
				if last, err = a.QueueKeeper.Send(ctx, queuetypes.Outgoing{Destination: "hub-1", Type: "costly"}, make([]byte, 100_000)); err != nil {
					return err
				}
			}
			return nil
		}))
	})
	cfg := f.config()
	cfg.Batch.MaxGas = 16_000_000
	r := f.run(cfg)
	require.True(t, f.result(last).OK())
	f.requireDrained(0)
	require.Zero(t, r.metric("transactions_total", "to=hub-1", "outcome=failed"), "packets of an unknown cost are simulated first")

	c := f.hub.Client()
	height, err := c.Height(f.ctx)
	require.NoError(t, err)
	for h := int64(1); h <= height; h++ {
		block, err := c.RPC().BlockResults(f.ctx, &h)
		require.NoError(t, err)
		for _, tx := range block.TxsResults {
			if len(queuetypes.ParseSteps(tx.Events)) > 0 {
				require.LessOrEqual(t, uint64(tx.GasWanted), cfg.Batch.MaxGas)
			}
		}
	}
}

func TestRelayerRefreshesAClientAfterAThirdOfItsTrustingPeriod(t *testing.T) {
	f := newFixture(t)
	var aged, young uint64
	clientOfHub := func() uint64 {
		height, err := f.east.ClientHeight(f.connection(f.east, f.hub).ClientID)
		require.NoError(t, err)
		return uint64(height)
	}
	f.Do(func() {
		// The chains' clock is five minutes late, so this client is born old.
		clientID, err := f.hub.CreateClient(f.east.Chain, func(c *ibctm.ClientState) { c.TrustingPeriod = 12 * time.Minute })
		require.NoError(t, err)
		_, err = f.hub.Deliver(testchain.Admin, &queuetypes.MsgReplaceClient{
			Authority: admin, ChainID: "east-1", ClientID: clientID, Checkpoint: testrelay.Checkpoint(f.hub.Chain, clientID),
		})
		require.NoError(t, err)
		aged, young = f.clientStatus().ClientHeight.RevisionHeight, clientOfHub()
	})
	f.run(f.config())
	f.Await("the old client is refreshed", func() bool { return f.clientStatus().ClientHeight.RevisionHeight > aged })
	f.Do(func() { require.Equal(t, young, clientOfHub()) })
}

func TestRelayerCompletesADisconnection(t *testing.T) {
	for name, c := range map[string]struct {
		msg    sdk.Msg
		bobHas int64
	}{
		"graceful": {&queuetypes.MsgDisconnect{Authority: admin, ChainID: "hub-1"}, 3},
		"hard":     {&queuetypes.MsgShutdown{Authority: admin, ChainID: "hub-1"}, 0},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			last := f.send("hub-1", 3, never)
			f.east.Send(testchain.Admin, c.msg)
			f.run(f.config())
			require.Equal(t, c.bobHas > 0, f.result(last).OK())
			f.Await("both ends are closed", func() bool {
				return f.connection(f.east, f.hub).State == queuetypes.StateClosed && f.connection(f.hub, f.east).State == queuetypes.StateClosed
			})
			f.requireDrained(c.bobHas)
		})
	}
}

func TestIntroducedChainsAreRelayedDirectly(t *testing.T) {
	f := newFixture(t)
	west := f.Start(testchain.Config{ID: "west-1", Denom: "ublink"})
	f.Connect(f.hub, west)
	f.run(f.config(west))
	introduce := func(zone *testnode.Node, chainID string) error {
		_, err := relayer.Introduce(f.ctx, zone.Client().NewSigner(testchain.Bob.Key), f.hub.Client(), chainID)
		return err
	}
	require.ErrorIs(t, introduce(f.east, "west-1"), queuetypes.ErrNotIntroducer)

	for zone, other := range map[*testnode.Node]string{f.east: "west-1", west: "east-1"} {
		zone.Send(testchain.Admin, &queuetypes.MsgSetIntroducer{Authority: admin, ChainID: "hub-1", Patterns: []string{"*"}})
		require.NoError(t, introduce(zone, other))
	}
	require.ErrorContains(t, introduce(f.east, "north-1"), "hub-1 has no record of north-1")

	// The running relayer finds the new connection. West has granted east no credit of its own.
	id := f.send("west-1", 1, never)
	require.Equal(t, "west-1", id.ChainID)
	require.Equal(t, "west-1", f.result(id).ChainID)
}

func TestRelayerKnowsAChainByItsLocalName(t *testing.T) {
	f := newFixture(t)
	// A chain whose id is new, and which keeps the name that it had.
	renamed := f.Start(testchain.Config{ID: "west-2", Denom: "ublink", Genesis: func(cdc codec.Codec, state map[string]json.RawMessage) error {
		genesis := queuetypes.DefaultGenesis()
		genesis.Params.LocalChainID = "west-1"
		state[queuetypes.ModuleName] = cdc.MustMarshalJSON(genesis)
		return nil
	}})
	for host, remote := range map[*testnode.Node]*testnode.Node{f.east: renamed, renamed: f.east} {
		seed, err := relayer.Prepare(f.ctx, host.Client().NewSigner(testchain.Bob.Key), remote.Client(), chain.ClientOptions{})
		require.NoError(t, err)
		host.Send(testchain.Admin, seed.RegisterMsg(admin))
	}
	renamed.Send(testchain.Admin, &credittypes.MsgGrantCredit{Authority: admin, ChainID: "east-1", Amount: f.east.Coin(1)})
	cfg := f.config(renamed)
	cfg.Paths = []relayer.Path{{A: "west-2", B: "east-1"}}
	f.run(cfg)

	f.send("hub-1", 1, never)
	require.True(t, f.result(f.send("west-1", 1, never)).OK())
	f.Do(func() { require.Zero(t, f.connection(f.hub, f.east).InLength, "that path is not listed") })
}

func TestRelayerRefusesANodeOfAnotherChain(t *testing.T) {
	f := newFixture(t)
	cfg := f.config()
	cfg.Chains[1].RPC = f.hub.URL
	require.ErrorIs(t, relayer.Run(f.ctx, cfg, service.NewRuntime(nil)), chain.ErrWrongChain)
}
