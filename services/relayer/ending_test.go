package relayer_test

import (
	"testing"
	"time"

	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/services/relayer"
	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/testutil/testnode"
	"github.com/missive-zone/missive/testutil/testrelay"
	credittypes "github.com/missive-zone/missive/x/credit/types"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

func TestRelayerProvesVersionsAfterAnUpgrade(t *testing.T) {
	f := newFixture(t)
	rewrite := func(host, remote *testnode.Node, version uint32) {
		conn := f.connection(host, remote)
		conn.Version = version
		conn.ForgetPeer()
		require.NoError(t, host.Apply(func(a *app.App, ctx sdk.Context) error {
			ctx.KVStore(a.StoreKey(queuetypes.StoreKey)).Set(queuetypes.ConnectionKey(remote.ID), a.Codec.MustMarshal(&conn))
			return nil
		}))
	}
	// A relayer reads the state of the block before the latest, so that must have the change too.
	for range 2 {
		f.Do(func() { rewrite(f.hub, f.east, 0); rewrite(f.east, f.hub, queuetypes.Version2) })
	}
	r := f.run(f.config())
	f.send("hub-1", 1, never)
	f.requireDrained(1)
	require.Zero(t, r.metric("relayed_total", "kind=versions"), "version 1 neither proves one nor takes the message")

	f.Do(func() {
		require.NoError(t, f.hub.Apply(func(a *app.App, ctx sdk.Context) error { return a.QueueKeeper.Migrate1to2(ctx) }))
	})
	f.Await("both ends know version 2", func() bool {
		return f.connection(f.hub, f.east).PeerVersion == queuetypes.Version2 && f.connection(f.east, f.hub).PeerVersion == queuetypes.Version2
	})
}

func TestRelayerCarriesPacketsOfTheLargestSize(t *testing.T) {
	f := newFixture(t)
	params := queuetypes.DefaultParams()
	params.MaxDataBytes = 512 << 10
	f.east.Send(testchain.Admin, &queuetypes.MsgUpdateParams{Authority: admin, Params: params})
	f.Do(func() {
		require.NoError(t, f.east.Apply(func(a *app.App, ctx sdk.Context) error {
			_, err := a.QueueKeeper.Send(ctx, queuetypes.Outgoing{Destination: "hub-1", Type: "any"}, make([]byte, 370<<10), make([]byte, params.MaxDataBytes))
			return err
		}))
	})
	f.send("hub-1", 1, never)
	f.run(f.config())
	f.requireDrained(1)
}

func TestOneSidedIntroductionStrandsNothing(t *testing.T) {
	f := newFixture(t)
	west := f.Start(testchain.Config{ID: "west-1", Denom: "ublink"})
	f.Connect(f.hub, west)
	f.east.Send(testchain.Admin, &queuetypes.MsgSetIntroducer{Authority: admin, ChainID: "hub-1", Patterns: []string{"*"}})
	_, err := relayer.Introduce(f.ctx, f.east.Client().NewSigner(testchain.Bob.Key), f.hub.Client(), "west-1")
	require.NoError(t, err)
	stranded := f.send("west-1", 1, time.Now())
	require.Equal(t, "west-1", stranded.ChainID)

	f.run(f.config(west))
	f.Await("the routes apply again", func() bool { return f.connection(f.east, west).Unanswered })
	require.True(t, f.result(f.send("west-1", 1, never)).OK())
	f.CatchUp()
	require.True(t, f.result(stranded).Is(queuetypes.ErrTimeout))
}

func TestRelayerEndsAWaitForReceiptsThatDoNotExist(t *testing.T) {
	f := newFixture(t)
	west := f.Start(testchain.Config{ID: "west-1", Denom: wink})
	f.Do(func() {
		_, err := testrelay.Connect(f.east.Chain, west.Chain)
		require.NoError(t, err)
	})
	// Each issues a token of that name, so each refuses the other's unless a receipt raises its credit.
	id := f.send("west-1", 1, never)
	west.Send(testchain.Alice, &credittypes.MsgSend{Sender: testchain.Alice.String(), Destination: "east-1", Recipient: admin, Amount: west.Coin(1)})
	f.run(f.config(west))
	require.True(t, f.result(id).Is(credittypes.ErrInsufficientCredit))
}

func TestAnyoneCanTimeOutAPacket(t *testing.T) {
	f := newFixture(t)
	f.send("hub-1", 1, time.Now())
	f.Do(func() {
		_, err := testrelay.Relay(f.east.Chain, f.hub.Chain, testrelay.Packets, 0)
		require.NoError(t, err)
	})
	id := f.send("hub-1", 1, time.Now())
	signer, hub := f.east.Client().NewSigner(testchain.Bob.Key), f.hub.Client()
	timeout := func(sequence uint64) error {
		msgs, err := relayer.TimeoutMsgs(f.ctx, signer.Client(), hub, signer.Address(), sequence)
		if err == nil {
			_, err = signer.Send(f.ctx, msgs...)
		}
		return err
	}
	require.ErrorIs(t, timeout(2), queuetypes.ErrNotExpired)

	f.CatchUp()
	f.Await("the deadline has passed", func() bool { return time.Since(f.hub.Time()) < time.Minute })
	require.ErrorContains(t, timeout(1), "hub-1 has received packet 1")
	require.ErrorContains(t, timeout(3), "no such packet")
	require.NoError(t, timeout(2))
	require.True(t, f.result(id).Is(queuetypes.ErrTimeout))
	require.ErrorContains(t, timeout(2), "settled already")
}
