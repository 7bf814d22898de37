package follower

import (
	"fmt"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

type metrics struct {
	received, replicated, late, pruned prometheus.Counter
	peerReachable                      *prometheus.GaugeVec
	// foreignCursors is nil without a timeline.
	foreignCursors prometheus.Counter
}

func newMetrics(f *Follower) metrics {
	prefix, registry := "missive_"+f.env.Name+"_", f.env.Metrics
	with := promauto.With(registry)
	counter := func(name, help string) prometheus.Counter {
		return with.NewCounter(prometheus.CounterOpts{Name: prefix + name, Help: help})
	}
	gauge := func(name, help string, value func() float64) {
		with.NewGaugeFunc(prometheus.GaugeOpts{Name: prefix + name, Help: help}, value)
	}
	gauge("subscriptions", "Open subscriptions, peers' among them.", func() float64 {
		return float64(f.ForPeers.Load().Subscriptions + f.ForClients.Load().Subscriptions)
	})
	gauge("queued_bytes", "Envelopes that wait in memory for subscribers.", func() float64 {
		return float64(f.ForPeers.Load().QueuedBytes + f.ForClients.Load().QueuedBytes)
	})
	gauge("chain_synced", "1 while the node has the chain's latest state.", func() float64 {
		if f.Unsynced() != nil {
			return 0
		}
		return 1
	})
	cursor := func(name, help string, p *Progress) {
		registry.MustRegister(cursorCollector{p, prometheus.NewDesc(prefix+name, help, []string{"originator"}, nil)})
	}
	cursor("cursor", "The last sequence id held of each log.", f.Logs.Held())
	cursor("served", "The last sequence id of each log that clients may read.", f.ForClients.Progress())
	m := metrics{
		received:      counter("received_total", "Envelopes that peers sent, those that were held already among them."),
		replicated:    counter("replicated_total", "Envelopes stored from peers."),
		late:          counter("late_total", "Envelopes that filled a gap after later ones were served."),
		pruned:        counter("pruned_total", "Expired envelopes removed."),
		peerReachable: with.NewGaugeVec(prometheus.GaugeOpts{Name: prefix + "peer_reachable", Help: "1 while a peer's log comes from that peer itself."}, []string{"node"}),
	}
	if f.Timeline != nil {
		m.foreignCursors = counter("foreign_cursors_total", "Queries with a recent v3 cursor that this store never gave.")
	}
	return m
}

type cursorCollector struct {
	progress *Progress
	desc     *prometheus.Desc
}

func (c cursorCollector) Describe(out chan<- *prometheus.Desc) { out <- c.desc }

func (c cursorCollector) Collect(out chan<- prometheus.Metric) {
	for originator, sequence := range c.progress.Cursor() {
		out <- prometheus.MustNewConstMetric(c.desc, prometheus.GaugeValue, float64(sequence), fmt.Sprint(originator))
	}
}
