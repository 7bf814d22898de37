package relayer_test

import (
	"strings"
	"testing"
	"time"

	cmttypes "github.com/cometbft/cometbft/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/testutil/testchain"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

func TestRelayerWorksFromAPrunedNode(t *testing.T) {
	for name, changed := range map[string]bool{"with the same validators": false, "with a witness that has the old ones": true} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			cfg := f.config()
			if changed {
				cfg.Chains[1].Witnesses = []string{f.east.Fork(func(*cmttypes.Header) {})}
				f.Do(func() {
					_, err := f.east.AddValidator(testchain.ValidatorPower)
					require.NoError(t, err)
				})
			}
			f.send("hub-1", 2, never)
			f.Do(func() { f.east.Oldest = f.east.Height() })
			f.run(cfg)
			f.requireDrained(2)
		})
	}
}

func TestRelayerTakesPrunedValidatorsFromTheClientsOwnChain(t *testing.T) {
	f := newFixture(t)
	f.Do(func() {
		require.NoError(t, f.east.Commit())
		require.NoError(t, f.hub.UpdateClient(f.clientStatus().Connection.ClientID, f.east.Chain))
		for range 20 {
			require.NoError(t, f.east.Commit())
		}
		_, err := f.east.AddValidator(1)
		require.NoError(t, err)
		f.east.Oldest = f.east.Height()
		// The old validators vouch for the node's first blocks, and not for its latest.
		_, err = f.east.AddValidator(testchain.ValidatorPower)
		require.NoError(t, err)
	})
	f.send("hub-1", 2, never)
	f.run(f.config())
	f.requireDrained(2)
}

func TestPacketThatNeverFitsStrandsNoMoney(t *testing.T) {
	east := eastConfig
	east.Setup = func(a *app.App) { a.QueueKeeper.Router().Register("costly", costly{}) }
	f := newFixtureOf(t, hubConfig, east)
	before := f.send("hub-1", 1, never)
	f.Do(func() {
		f.hub.MaxTxBytes = 50_000
		require.NoError(t, f.east.Apply(func(a *app.App, ctx sdk.Context) error {
			_, err := a.QueueKeeper.Send(ctx, queuetypes.Outgoing{Destination: "hub-1", Type: "costly"}, make([]byte, 100_000))
			return err
		}))
	})
	behind := f.send("hub-1", 1, time.Now())
	r := f.run(f.config())
	require.True(t, f.result(before).OK())

	f.CatchUp()
	require.True(t, f.result(behind).Is(queuetypes.ErrTimeout))
	f.Await("the relayer reports the stall", func() bool { return r.metric("stalled_seconds", "to=hub-1") > 0 })

	f.Do(func() { f.hub.MaxTxBytes = 0 })
	f.requireDrained(1)
}

func TestRelayerIsNotReadyWithoutTheFeeToken(t *testing.T) {
	f := newFixture(t)
	poor := testchain.NewAccount("poor")
	f.hub.Send(testchain.Bob, banktypes.NewMsgSend(testchain.Bob.Address, poor.Address, sdk.NewCoins(f.hub.Coin(1))))
	cfg := f.config()
	cfg.Chains[0].KeyFile, cfg.Chains[0].GasPrice = f.keyFile(poor), "0.001"+wink
	r := f.run(cfg)
	f.Await("it names what is missing", func() bool {
		err := r.Ready(f.ctx)
		return err != nil && strings.Contains(err.Error(), "holds 0uwink on hub-1, and a small transaction costs 1000uwink")
	})
}
