package worker

import (
	"context"
	"slices"
	"time"

	sdk "github.com/cosmos/cosmos-sdk/types"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	stakingtypes "github.com/cosmos/cosmos-sdk/x/staking/types"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/missive-zone/missive/services/internal/task"
	"github.com/missive-zone/missive/x/endpoint/types"
)

// moneyEvery is how often a worker reads its coins, and how long it waits for them.
const moneyEvery = 5 * time.Second

// money reports a worker's coins on each chain, and leaves out what it could not read. A scrape asks no chain.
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
	for _, c := range m.Chains {
		c.mu.Lock()
		metrics := c.coins
		c.mu.Unlock()
		for _, metric := range metrics {
			out <- metric
		}
	}
}

// follow keeps one chain's figures up to date until ctx ends.
func (m *money) follow(ctx context.Context, c *Chain) error {
	for {
		metrics := m.read(ctx, c)
		c.mu.Lock()
		c.coins = metrics
		c.mu.Unlock()
		if task.Rest(ctx, moneyEvery) != nil {
			return nil
		}
	}
}

func (m *money) read(ctx context.Context, c *Chain) (metrics []prometheus.Metric) {
	ctx, cancel := context.WithTimeout(ctx, moneyEvery)
	defer cancel()
	report := func(desc *prometheus.Desc, kind prometheus.ValueType, coins sdk.Coins, denom string, labels ...string) {
		amount, _ := coins.AmountOf(denom).BigInt().Float64()
		metrics = append(metrics, prometheus.MustNewConstMetric(desc, kind, amount, append([]string{c.ChainID(), denom}, labels...)...))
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
	// A chain's node may answer with any text.
	denoms = slices.DeleteFunc(denoms, func(denom string) bool { return sdk.ValidateDenom(denom) != nil })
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
	return metrics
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
