package worker_test

import (
	"math/big"
	"testing"
	"time"

	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/pkg/endpoint/options"
	"github.com/missive-zone/missive/services/executor"
	"github.com/missive-zone/missive/services/verifier"
	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/testutil/testnode"
	"github.com/missive-zone/missive/x/endpoint/types"
)

// money returns a worker's metrics of coins, by name, chain and any kind of spending.
func (r running) money() map[string]float64 {
	values := map[string]float64{}
	for _, family := range must(r.Metrics.Gather()) {
		for _, metric := range family.GetMetric() {
			name := family.GetName()
			for _, label := range metric.GetLabel() {
				if label.GetName() != "denom" {
					name += " " + label.GetValue()
				}
			}
			values[name] = metric.GetGauge().GetValue() + metric.GetCounter().GetValue()
		}
	}
	return values
}

func TestExecutorTakesNoFeeForWhatItCannotDo(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	f.send("heavy", options.ForGas(2_000_000))
	cfg := f.executorConfig()
	cfg.MaxGas, cfg.Chains[1].Denom = 1_000_000, ""
	run(f, verifier.Run, f.verifierConfig())
	e := run(f, executor.Run, cfg)
	f.awaitReadiness(e, "it asks for 2000000 gas, and max_gas and the blocks of hub-1 allow 1000000")

	for want, requests := range map[string][]byte{
		"the executor offers 1000000": options.ForGas(1_000_001),
		"the executor offers 0":       must(new(options.Builder).Receive(big.NewInt(50_000), big.NewInt(1)).Bytes()),
	} {
		_, err := f.alice.Send(t.Context(), &types.MsgSend{Sender: alice, DstEid: hubEID, Options: requests, MaxFee: sdk.NewCoins(f.east.Coin(2))})
		require.ErrorContains(t, err, want)
	}
	e.stop()
	run(f, executor.Run, f.executorConfig())
	f.awaitInbox("heavy")
}

func TestVerifierWorksOnWithANewKey(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	cfg := f.verifierConfig()
	cfg.KeyFile, cfg.DVN = f.keyFile(testchain.Bob), dvnAccount.String()
	dvn := run(f, verifier.Run, cfg)
	f.awaitReadiness(dvn, "the key of DVN "+cfg.DVN)
	for _, node := range []*testnode.Node{f.east, f.hub} {
		must(node.Client().NewSigner(dvnAccount.Key).Send(t.Context(), &types.MsgSetKey{Worker: cfg.DVN, Key: bob}))
	}
	run(f, executor.Run, f.executorConfig())
	f.send("hello", options.ForGas(types.InboxGas(5)))
	f.awaitInbox("hello")
	f.awaitReadiness(dvn, "")

	old := f.verifierConfig()
	old.DataDir = t.TempDir()
	f.awaitReadiness(run(f, verifier.Run, old), "on hub-1 is "+bob)
}

func TestWorkersShowTheirMoney(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	cfg := f.executorConfig()
	cfg.Chains[1].GasPrice = "0.001" + app.DefaultDenom
	dvn, e := run(f, verifier.Run, f.verifierConfig()), run(f, executor.Run, cfg)
	f.send("hello", must(new(options.Builder).Receive(big.NewInt(100_000), big.NewInt(7)).Bytes()))
	require.EventuallyWithT(t, func(t *assert.CollectT) {
		money := e.money()
		require.EqualValues(t, 7, money["missive_executor_spent_total hub-1 value"])
		require.Positive(t, money["missive_executor_spent_total hub-1 gas"])
		require.EqualValues(t, testchain.InitialBalance-7-money["missive_executor_spent_total hub-1 gas"], money["missive_executor_balance hub-1"])
		require.EqualValues(t, 1, money["missive_executor_earnings east-1"])
		require.EqualValues(t, 1, dvn.money()["missive_verifier_earnings east-1"])
	}, testnode.Patience, 50*time.Millisecond)
}
