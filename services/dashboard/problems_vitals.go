package dashboard

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/missive-zone/missive/internal/health"
)

// vitals judges the metrics of the services that are ready. Any other has been named already.
func (j *judge) vitals() {
	for i := range j.Services {
		s := &j.Services[i]
		if s.Status.Tone != health.Good || errors.Is(s.measured.err, errUnread) {
			continue
		}
		raise := func(status string, a alert) {
			s.Status = verdict{a.Tone, status}
			j.raise(a)
		}
		if s.measured.Stale {
			// One that was away a moment ago has not been asked for its metrics again.
			if errors.Is(s.measured.err, errBadMetrics) {
				raise("metrics unknown", alert{Rule: "Unread", Tone: health.Warn, Title: "The metrics of " + s.Name + " cannot be read", Detail: s.measured.reason(),
					Advice: "Let the dashboard reach /metrics at " + s.address + "."})
			}
			continue
		}
		if peers := j.cutOff(s); len(peers) > 0 {
			raise("cut off", alert{Rule: "NodePeerUnreachable", Tone: health.Warn, Title: s.Name + " cannot reach broadcast node " + strings.Join(peers, ", "),
				Detail: "the dashboard can", Advice: "See the link between them, and the log of " + s.Name + "."})
		}
		for _, name := range slices.Sorted(maps.Keys(s.vitals.balances)) {
			if s.vitals.balances[name].runsDry() {
				raise("low on funds", alert{Rule: "RelayerRunsDry", Tone: health.Warn, Title: fmt.Sprintf("%s has under three days of %s left", s.Name, name), Advice: "Send tokens to its account."})
			}
		}
		if all, failed := s.vitals.publishes.gain(), s.vitals.failures.gain(); failed*failingShare > all {
			raise("failing", alert{Rule: "GatewayFailsPublishes", Tone: health.Bad, Title: s.Name + " fails over a twentieth of its publishes",
				Detail: fmt.Sprintf("%.0f of %.0f in the last five minutes", failed, all), Advice: "Run `missived doctor` on its file."})
		}
	}
}

// cutOff returns the peers that answer, and that a broadcast node has not reached for a while.
func (j *judge) cutOff(s *serviceState) (peers []string) {
	for _, n := range j.Nodes {
		id := fmt.Sprint(n.ID)
		if since, cut := s.vitals.cutOff[id]; cut && n.Enabled && n.Error == "" && s.measured.ReadAt.Sub(since) > j.stalledAfter {
			peers = append(peers, id)
		}
	}
	return peers
}
