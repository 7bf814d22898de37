package node

import (
	"fmt"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

type metrics struct {
	groupSize     prometheus.Histogram
	repeats       prometheus.Counter
	replicated    prometheus.Counter
	pruned        prometheus.Counter
	faults        *prometheus.CounterVec
	peerReachable *prometheus.GaugeVec
}

func newMetrics(registry prometheus.Registerer, n *node) metrics {
	const prefix = "missive_node_"
	with := promauto.With(registry)
	counter := func(name, help string) prometheus.Counter {
		return with.NewCounter(prometheus.CounterOpts{Name: prefix + name, Help: help})
	}
	with.NewGaugeFunc(prometheus.GaugeOpts{Name: prefix + "subscriptions", Help: "Open subscriptions, peers' among them."},
		func() float64 { return float64(n.hub.count.Load()) })
	with.NewGaugeFunc(prometheus.GaugeOpts{Name: prefix + "chain_synced", Help: "1 while the node has the chain's latest state."}, func() float64 {
		if n.unsynced.get() != nil {
			return 0
		}
		return 1
	})
	registry.MustRegister(cursorCollector{n.hub, prometheus.NewDesc(prefix+"cursor", "The last sequence id held of each log.", []string{"originator"}, nil)})
	return metrics{
		groupSize: with.NewHistogram(prometheus.HistogramOpts{
			Name: prefix + "originated_per_write", Help: "Envelopes originated in one write. The sum counts them all.", Buckets: prometheus.ExponentialBuckets(1, 4, 6),
		}),
		repeats:       counter("repeats_total", "Published envelopes that were answered with an earlier result."),
		replicated:    counter("replicated_total", "Envelopes stored from peers."),
		pruned:        counter("pruned_total", "Expired envelopes removed."),
		faults:        with.NewCounterVec(prometheus.CounterOpts{Name: prefix + "peer_faults_total", Help: "Misbehavior that this node saw in its peers."}, []string{"kind"}),
		peerReachable: with.NewGaugeVec(prometheus.GaugeOpts{Name: prefix + "peer_reachable", Help: "1 while a peer's log comes from that peer itself."}, []string{"node"}),
	}
}

type cursorCollector struct {
	hub  *hub
	desc *prometheus.Desc
}

func (c cursorCollector) Describe(out chan<- *prometheus.Desc) { out <- c.desc }

func (c cursorCollector) Collect(out chan<- prometheus.Metric) {
	for originator, sequence := range c.hub.cursor() {
		out <- prometheus.MustNewConstMetric(c.desc, prometheus.GaugeValue, float64(sequence), fmt.Sprint(originator))
	}
}
