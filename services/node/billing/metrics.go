package billing

import (
	"strconv"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

type metrics struct {
	stamped, refused, overcharged, settled, failures, claims prometheus.Counter
	deferred                                                 *prometheus.GaugeVec
	unsettled                                                prometheus.Gauge
}

func newMetrics(registerer prometheus.Registerer) metrics {
	factory := promauto.With(registerer)
	counter := func(name, help string) prometheus.Counter {
		return factory.NewCounter(prometheus.CounterOpts{Name: "missive_billing_" + name, Help: help})
	}
	return metrics{
		stamped:     counter("stamped_units_total", "Fees that this node has stamped, in fee units."),
		refused:     counter("refusals_total", "Publishes refused because the payer could not pay."),
		overcharged: counter("overcharges_total", "Envelopes in signed reports whose stamp was cut to the price, or to nothing for a repeat."),
		settled:     counter("settled_reports_total", "Usage reports that this node has settled."),
		failures:    counter("failed_reports_total", "Attempts to settle that failed and will be repeated."),
		claims:      counter("claims_total", "Shares that this node has claimed, of reports that went without its signature."),
		deferred: factory.NewGaugeVec(prometheus.GaugeOpts{
			Name: "missive_billing_deferred_units", Help: "Unsettled fees in a log that are not worth the gas of a report yet, in fee units.",
		}, []string{"originator"}),
		unsettled: factory.NewGauge(prometheus.GaugeOpts{
			Name: "missive_billing_unsettled_units", Help: "Fees in all logs that the chain has not debited yet, in fee units.",
		}),
	}
}

func label(originator uint32) string { return strconv.FormatUint(uint64(originator), 10) }
