package relayer_test

import (
	"strings"
	"testing"

	"cosmossdk.io/x/feegrant"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/testutil/testchain"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

func TestRelayerCollectsItsFees(t *testing.T) {
	f := newFixture(t)
	f.east.Send(testchain.Admin, &queuetypes.MsgSetRelayFee{Authority: admin, ChainID: "hub-1", Denom: wink, Delivery: 100, Receipt: 10})
	f.send("hub-1", 300, never)
	cfg := f.config()
	cfg.Batch.MaxEntries = 70
	r := f.run(cfg)
	f.Await("every fee is paid, and nothing is left", func() bool {
		return f.connection(f.east, f.hub).HeldFees+f.connection(f.hub, f.east).InLength == 0
	})
	f.Do(func() {
		require.EqualValues(t, testchain.InitialBalance+300*110, f.east.Balance(testchain.Relayer.Address, wink))
	})
	require.Zero(t, r.metric("transactions_total", "outcome=failed"))
}

func TestRelayerPaysFromAFeeGrant(t *testing.T) {
	f := newFixture(t)
	poor, cfg := testchain.NewAccount("holds nothing"), f.config()
	cfg.Chains[0].FeeGranter = "bob"
	require.ErrorContains(t, cfg.Validate(), `fee_granter "bob" is not an address`)
	cfg.Chains[0].KeyFile, cfg.Chains[0].GasPrice, cfg.Chains[0].FeeGranter = f.keyFile(poor), "0.001"+f.hub.Denom, testchain.Bob.String()
	r := f.run(cfg)
	f.Await("it asks for the grant", func() bool {
		err := r.Ready(f.ctx)
		return err != nil && strings.Contains(err.Error(), "no fee grant on hub-1")
	})

	grant, err := feegrant.NewMsgGrantAllowance(&feegrant.BasicAllowance{}, testchain.Bob.Address, poor.Address)
	require.NoError(t, err)
	f.hub.Send(testchain.Bob, grant)
	f.send("hub-1", 2, never)
	f.requireDrained(2)
	f.Await("it is ready", func() bool { return r.Ready(f.ctx) == nil })
	f.Do(func() {
		require.Less(t, f.hub.Balance(testchain.Bob.Address, f.hub.Denom), int64(testchain.InitialBalance))
	})
}
