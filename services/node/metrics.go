package node

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

// metrics adds to those of the follower.
type metrics struct {
	groupSize prometheus.Histogram
	repeats   prometheus.Counter
	faults    *prometheus.CounterVec
}

func newMetrics(registry prometheus.Registerer) metrics {
	const prefix = "missive_node_"
	with := promauto.With(registry)
	return metrics{
		groupSize: with.NewHistogram(prometheus.HistogramOpts{
			Name: prefix + "originated_per_write", Help: "Envelopes originated in one write. The sum counts them all.", Buckets: prometheus.ExponentialBuckets(1, 4, 6),
		}),
		repeats: with.NewCounter(prometheus.CounterOpts{Name: prefix + "repeats_total", Help: "Published envelopes that were answered with an earlier result."}),
		faults:  with.NewCounterVec(prometheus.CounterOpts{Name: prefix + "peer_faults_total", Help: "Misbehavior that this node saw in its peers."}, []string{"kind"}),
	}
}
