package worker

import (
	"context"
	"slices"
	"sync"
	"time"

	sdk "github.com/cosmos/cosmos-sdk/types"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	stakingtypes "github.com/cosmos/cosmos-sdk/x/staking/types"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/missive-zone/missive/x/endpoint/types"
)

// scrapeWait bounds what a scrape waits for a chain.
const scrapeWait = 3 * time.Second

// money reports a worker's coins on each chain. It asks when it is scraped, and leaves out what it cannot read.
type money struct {
	*Worker
	// identity is the worker that apps name, which need not be the account.
	identity                 string
	balance, earnings, spent *prometheus.Desc
}

func newMoney(w *Worker, identity string) *money {
	describe := func(name, help string, labels ...string) *prometheus.Desc {
		return prometheus.NewDesc(prometheus.BuildFQName("missive", w.settings.Name, name), help, append([]string{"chain", "denom"}, labels...), nil)
	}
	return &money{
		Worker: w, identity: identity,
		balance:  describe("balance", "Coins in the worker's account."),
		earnings: describe("earnings", "Fees that the worker has earned and not withdrawn."),
		spent:    describe("spent_total", "Coins spent on gas, and on value and drops.", "on"),
	}
}

func (m *money) Describe(out chan<- *prometheus.Desc) {
	out <- m.balance
	out <- m.earnings
	out <- m.spent
}

func (m *money) Collect(out chan<- prometheus.Metric) {
	ctx, cancel := context.WithTimeout(context.Background(), scrapeWait)
	defer cancel()
	var reading sync.WaitGroup
	for _, c := range m.Chains {
		reading.Go(func() { m.read(ctx, c, out) })
	}
	reading.Wait()
}

func (m *money) read(ctx context.Context, c *Chain, out chan<- prometheus.Metric) {
	report := func(desc *prometheus.Desc, kind prometheus.ValueType, coins sdk.Coins, denom string, labels ...string) {
		amount, _ := coins.AmountOf(denom).BigInt().Float64()
		out <- prometheus.MustNewConstMetric(desc, kind, amount, append([]string{c.ChainID(), denom}, labels...)...)
	}
	// Anyone can send an account any token, so only those that the worker deals in get a series.
	gas, value := c.Signer.Spent(), c.valuePaid()
	fee, _ := c.Signer.Fee(ctx, 1) // Readiness says why a chain does not answer.
	denoms := slices.Concat(gas.Denoms(), value.Denoms(), fee.Denoms(), c.Denoms)
	if staking, err := stakingtypes.NewQueryClient(c).Params(ctx, &stakingtypes.QueryParamsRequest{}); err == nil {
		denoms = append(denoms, staking.Params.BondDenom)
	}
	worker, workerErr := c.Query.Worker(ctx, &types.QueryWorkerRequest{Worker: m.identity})
	for _, offer := range worker.GetPrices() {
		denoms = append(denoms, offer.Price.Denom)
	}
	slices.Sort(denoms)
	for _, denom := range slices.Compact(denoms) {
		report(m.spent, prometheus.CounterValue, gas, denom, "gas")
		report(m.spent, prometheus.CounterValue, value, denom, "value")
		if workerErr == nil {
			report(m.earnings, prometheus.GaugeValue, worker.Earnings, denom)
		}
		if res, err := banktypes.NewQueryClient(c).Balance(ctx, &banktypes.QueryBalanceRequest{Address: m.Address, Denom: denom}); err == nil && res.Balance != nil {
			report(m.balance, prometheus.GaugeValue, sdk.Coins{*res.Balance}, denom)
		}
	}
}

// NotePaid counts value or drops that the worker has paid on the chain.
func (c *Chain) NotePaid(coin sdk.Coin) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.paid = c.paid.Add(coin)
}

func (c *Chain) valuePaid() sdk.Coins {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.paid
}
