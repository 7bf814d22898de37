package dashboard

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	dto "github.com/prometheus/client_model/go"
	"github.com/prometheus/common/expfmt"
)

// The windows and thresholds of the alert rules that read a service's own metrics.
const (
	publishWindow = 5 * time.Minute
	// Over one publish in failingShare must fail.
	failingShare = 20
	spendWindow  = 6 * time.Hour
	// spendSeen is how long a balance is watched before its end is foretold.
	spendSeen = 30 * time.Minute
	runsDryIn = 3 * 24 * time.Hour
)

const (
	maxMetricsBytes = 4 << 20
	// hastySeconds is a deadline that is too short to hold against a gateway. Any client can set one.
	hastySeconds = 5
)

const (
	peerMetric    = "missive_node_peer_reachable"
	balanceMetric = "missive_relayer_balance"
	publishMetric = "missive_gateway_publish_seconds"
)

// errBadMetrics marks an answer that is of no use, as against no answer.
var errBadMetrics = errors.New("/metrics gives a bad answer")

var vitalsPace = pace{watched: 5 * time.Second, idle: time.Minute, overdue: 20 * time.Second, timeout: 20 * time.Second}

// vitals is what a service's metrics have said over time.
type vitals struct {
	// cutOff holds since when a broadcast node has not reached each peer, by its id.
	cutOff map[string]time.Time
	// balances are a relayer's, by token and chain.
	balances map[string]series
	// publishes and failures are a gateway's running totals.
	publishes, failures series
}

type sample struct {
	at    time.Time
	value float64
}

// series has the oldest sample first.
type series []sample

// with returns a new series that ends in a sample, and reaches back no further than a window.
func (s series) with(last sample, window time.Duration) series {
	return append(slices.DeleteFunc(slices.Clone(s), func(old sample) bool { return last.at.Sub(old.at) > window }), last)
}

func (s series) gain() float64 {
	if len(s) == 0 {
		return 0
	}
	return s[len(s)-1].value - s[0].value
}

// runsDry reports that the line which fits a balance best is below zero within runsDryIn.
func (s series) runsDry() bool {
	if len(s) == 0 || s[len(s)-1].at.Sub(s[0].at) < spendSeen {
		return false
	}
	var x, y, xx, xy float64
	n, last := float64(len(s)), s[len(s)-1]
	for _, p := range s {
		dx, dy := p.at.Sub(last.at).Seconds(), p.value-last.value
		x, y, xx, xy = x+dx, y+dy, xx+dx*dx, xy+dx*dy
	}
	slope := (n*xy - x*y) / (n*xx - x*x)
	return last.value+(y-slope*x)/n+slope*runsDryIn.Seconds() < 0
}

// after returns the vitals with one more reading of the metrics.
func (v vitals) after(now time.Time, metrics map[string]*dto.MetricFamily) vitals {
	next := vitals{cutOff: map[string]time.Time{}, balances: map[string]series{}}
	for _, m := range metrics[peerMetric].GetMetric() {
		if peer := label(m, "node"); m.GetUntyped().GetValue() == 0 {
			if next.cutOff[peer] = v.cutOff[peer]; next.cutOff[peer].IsZero() {
				next.cutOff[peer] = now
			}
		}
	}
	for _, m := range metrics[balanceMetric].GetMetric() {
		name := label(m, "denom") + " on " + label(m, "chain")
		seen := v.balances[name]
		if len(seen) == 0 || now.Sub(seen[len(seen)-1].at) >= time.Minute {
			seen = seen.with(sample{now, m.GetUntyped().GetValue()}, spendWindow)
		}
		next.balances[name] = seen
	}
	all, failed := countPublishes(metrics)
	if n := len(v.publishes); n > 0 && (all < v.publishes[n-1].value || failed < v.failures[n-1].value) {
		v.publishes, v.failures = nil, nil // The gateway has started again.
	}
	next.publishes, next.failures = v.publishes.with(sample{now, all}, publishWindow), v.failures.with(sample{now, failed}, publishWindow)
	return next
}

func countPublishes(metrics map[string]*dto.MetricFamily) (all, failed float64) {
	for _, m := range metrics[publishMetric+"_count"].GetMetric() {
		all += m.GetUntyped().GetValue()
		if slices.Contains([]string{"Unavailable", "DeadlineExceeded", "FailedPrecondition", "Internal"}, label(m, "code")) {
			failed += m.GetUntyped().GetValue()
		}
	}
	var hasty float64
	for _, m := range metrics[publishMetric+"_bucket"].GetMetric() {
		if bound, err := strconv.ParseFloat(label(m, "le"), 64); err == nil && bound <= hastySeconds && label(m, "code") == "DeadlineExceeded" {
			hasty = max(hasty, m.GetUntyped().GetValue())
		}
	}
	return all - hasty, failed - hasty
}

func label(m *dto.Metric, name string) string {
	for _, pair := range m.GetLabel() {
		if pair.GetName() == name {
			return pair.GetValue()
		}
	}
	return ""
}

func readVitals(ctx context.Context, adminURL string, last vitals) (vitals, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, strings.TrimSuffix(adminURL, "/")+"/metrics", nil)
	if err != nil {
		return last, err
	}
	// A transport follows no redirect, and this one uses no proxy.
	response, err := (&http.Transport{DisableKeepAlives: true, DisableCompression: true}).RoundTrip(request)
	if err != nil {
		return last, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return last, fmt.Errorf("%w: status %d", errBadMetrics, response.StatusCode)
	}
	text, err := io.ReadAll(io.LimitReader(response.Body, maxMetricsBytes+1))
	if err != nil {
		return last, err
	}
	if len(text) > maxMetricsBytes {
		return last, fmt.Errorf("%w: over %d bytes", errBadMetrics, maxMetricsBytes)
	}
	metrics, err := parseMetrics(text)
	if err != nil {
		return last, fmt.Errorf("%w: %w", errBadMetrics, err)
	}
	return last.after(time.Now(), metrics), nil
}

// parseMetrics reads the few lines that matter. Without their comments all are untyped.
func parseMetrics(text []byte) (map[string]*dto.MetricFamily, error) {
	var wanted bytes.Buffer
	for line := range bytes.Lines(text) {
		if slices.ContainsFunc([]string{peerMetric, balanceMetric, publishMetric}, func(name string) bool { return bytes.HasPrefix(line, []byte(name)) }) {
			wanted.Write(line)
		}
	}
	return new(expfmt.TextParser).TextToMetricFamilies(&wanted)
}
