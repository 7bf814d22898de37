package rpcserver

import (
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"google.golang.org/grpc/codes"
)

type metrics struct {
	calls   *prometheus.CounterVec
	seconds *prometheus.HistogramVec
	dropped *prometheus.CounterVec
}

func newMetrics(s *Server) metrics {
	with := promauto.With(s.cfg.Metrics)
	name := func(suffix string) string { return prometheus.BuildFQName("missive", s.cfg.Name, suffix) }
	with.NewGaugeFunc(prometheus.GaugeOpts{Name: name("rpc_memory_bytes"), Help: "Memory charged to connections, calls and unsent responses."},
		func() float64 { return float64(s.budget.used.Load()) })
	with.NewGaugeFunc(prometheus.GaugeOpts{Name: name("rpc_connections"), Help: "Open connections."},
		func() float64 { return float64(s.openConns.Load()) })
	return metrics{
		calls: with.NewCounterVec(prometheus.CounterOpts{Name: name("rpc_calls_total"), Help: "Finished calls."}, []string{"method", "code"}),
		seconds: with.NewHistogramVec(prometheus.HistogramOpts{
			Name: name("rpc_seconds"), Help: "Time to answer a unary call.", Buckets: prometheus.ExponentialBuckets(0.00025, 4, 9),
		}, []string{"method"}),
		dropped: with.NewCounterVec(prometheus.CounterOpts{Name: name("rpc_dropped_total"), Help: "Connections and streams that the server cut off."}, []string{"reason"}),
	}
}

// meter holds one method's series, so that a successful call looks nothing up.
type meter struct {
	calls     *prometheus.CounterVec
	succeeded prometheus.Counter
	seconds   prometheus.Observer
}

func (m metrics) meter(method string) meter {
	calls := m.calls.MustCurryWith(prometheus.Labels{"method": method})
	return meter{calls: calls, succeeded: calls.WithLabelValues(codes.OK.String()), seconds: m.seconds.WithLabelValues(method)}
}

func (m meter) record(code codes.Code, elapsed time.Duration, unary bool) {
	if code == codes.OK {
		m.succeeded.Inc()
	} else {
		m.calls.WithLabelValues(code.String()).Inc()
	}
	if unary {
		m.seconds.Observe(elapsed.Seconds())
	}
}
