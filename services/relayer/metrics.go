package relayer

import (
	"math/big"

	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

// metrics are labelled by direction: "from" is the chain that is proven, and "to" takes the transactions.
type metrics struct {
	relayed, transactions, gas, forks, accusations *prometheus.CounterVec

	backlog, stalled, clientExpiry, clientActive, trustMargin, up, balance *prometheus.GaugeVec
}

func newMetrics(registry prometheus.Registerer) *metrics {
	const prefix = "missive_relayer_"
	factory := promauto.With(registry)
	counter := func(name, help string, labels ...string) *prometheus.CounterVec {
		return factory.NewCounterVec(prometheus.CounterOpts{Name: prefix + name, Help: help}, labels)
	}
	gauge := func(name, help string, labels ...string) *prometheus.GaugeVec {
		return factory.NewGaugeVec(prometheus.GaugeOpts{Name: prefix + name, Help: help}, labels)
	}
	return &metrics{
		relayed:      counter("relayed_total", "Entries that this relayer was the first to deliver.", "from", "to", "kind"),
		transactions: counter("transactions_total", "Transactions by outcome: committed, repeated or failed.", "from", "to", "outcome"),
		gas:          counter("gas_used_total", "Gas used by the relayer's transactions.", "from", "to"),
		forks:        counter("forks_total", "Conflicting headers submitted as evidence.", "from", "to"),
		accusations:  counter("evidence_total", "Forks whose evidence the forking chain has taken.", "from", "to"),
		backlog:      gauge("backlog", "Packets or receipts that wait to be carried.", "from", "to", "kind"),
		stalled:      gauge("stalled_seconds", "How long a backlog has not moved.", "from", "to"),
		clientExpiry: gauge("client_expiry_seconds", "Time until the client of one chain on the other expires.", "from", "to"),
		clientActive: gauge("client_active", "0 if that client is frozen or expired.", "from", "to"),
		trustMargin:  gauge("trust_margin_seconds", "The chain's unbonding period less the trusting period of its client on the other. It must be above 0.", "from", "to"),
		up:           gauge("chain_up", "1 if a node of the chain has new blocks, and the account can pay a fee and is not stuck.", "chain"),
		balance:      gauge("balance", "What the relayer's account holds.", "chain", "denom"),
	}
}

func (m *metrics) setBalances(chainID string, coins []sdk.Coin) {
	m.balance.DeletePartialMatch(prometheus.Labels{"chain": chainID})
	for _, coin := range coins {
		amount, _ := new(big.Float).SetInt(coin.Amount.BigInt()).Float64()
		m.balance.WithLabelValues(chainID, coin.Denom).Set(amount)
	}
}
