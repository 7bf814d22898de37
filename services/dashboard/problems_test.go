package dashboard

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"regexp"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/internal/health"
)

// sound returns readings in which all is well.
func sound() *state {
	now := time.Now()
	chain := func(id, peer string) chainState {
		return chainState{
			ID: id, Name: id, reading: reading{ReadAt: now}, head: reading{ReadAt: now}, BlockTime: now, Validators: 4, Unbonding: 21 * 24 * time.Hour,
			Connections: []connection{{Peer: peer, follows: peer, State: stateOpen, ClientStatus: "active", ExpiresAt: now.Add(72 * time.Hour), TrustingPeriod: 72 * time.Hour}},
		}
	}
	return &state{
		Time: now, Chains: []chainState{chain("hub-1", "east-1"), chain("east-1", "hub-1")},
		Nodes: []nodeState{{Chain: "hub-1", ID: 100, Enabled: true}}, Services: []serviceState{{Name: "relayer"}},
	}
}

// measure gives the service one reading of its metrics for each value, a step apart.
func measure(t *testing.T, s *state, step time.Duration, format string, values ...int) {
	service := &s.Services[0]
	for _, value := range values {
		metrics, err := parseMetrics(fmt.Appendf(nil, format+"\n", value))
		require.NoError(t, err)
		service.measured.ReadAt = cmp.Or(service.measured.ReadAt, s.Time).Add(step)
		service.vitals = service.vitals.after(service.measured.ReadAt, metrics)
	}
}

// Each threshold is taken from the rule's own text, and tried on both sides.
func TestPageAgreesWithTheAlertRules(t *testing.T) {
	seconds := func(n int) time.Duration { return time.Duration(n) * time.Second }
	// A fault goes past a threshold by over, which is 0 or 1.
	faults := map[string]struct {
		threshold string
		cause     func(s *state, limit, over int)
	}{
		"MissiveDown": {`== (0)`, func(s *state, _, over int) {
			s.Services[0].reading = reading{Stale: over > 0, err: errors.New("refused")}
		}},
		"MissiveNotReady": {`== (0)`, func(s *state, _, over int) {
			s.Services[0].reading = reading{Stale: over > 0, err: health.ErrNotReady}
		}},
		"ChainStalled":      {`offset (\d+)s`, func(s *state, limit, over int) { s.Chains[0].BlockTime = s.Time.Add(-seconds(limit + over)) }},
		"ValidatorsMissing": {`> (\d+)`, func(s *state, limit, over int) { s.Chains[0].Missing = make([]string, limit+over) }},
		"QueueStalled": {`> (\d+)`, func(s *state, limit, over int) {
			s.Chains[0].Connections[0].Oldest = &waiting{Since: s.Time.Add(-seconds(limit + over))}
		}},
		"ClientExpiresSoon": {`< (\d+)`, func(s *state, limit, over int) {
			s.Chains[0].Connections[0].ExpiresAt = s.Time.Add(seconds(limit - over))
		}},
		"ClientNotActive": {`== (0)`, func(s *state, _, over int) {
			s.Chains[0].Connections[0].ClientStatus = []string{"active", "frozen"}[over]
		}},
		"ClientTrustsTooLong": {`<= (\d+)`, func(s *state, limit, over int) {
			s.Chains[0].Connections[0].TrustingPeriod = s.Chains[1].Unbonding - seconds(limit+1-over)
		}},
		"NodeFarBehind":  {`> (\d+)`, func(s *state, limit, over int) { s.Nodes[0].Lag = uint64(limit + over) }},
		"ChainNodeAlone": {`validators > (\d+)`, func(s *state, limit, over int) { s.Chains[0].books.alone, s.Chains[0].Validators = true, limit+over }},
		"NodePeerUnreachable": {`== (0)`, func(s *state, _, over int) {
			measure(t, s, time.Minute, `missive_node_peer_reachable{node="100"} %d`, 0, 1-over)
		}},
		"RelayerRunsDry": {`(\d+) \* 86400`, func(s *state, limit, over int) {
			// It spends 1,000 in an hour.
			left := limit*24*1000 + 1 - 2*over
			measure(t, s, time.Hour, `missive_relayer_balance{chain="hub-1",denom="umsv"} %d`, left+1000, left)
		}},
		"GatewayFailsPublishes": {`/ (\d+)`, func(s *state, limit, over int) {
			measure(t, s, time.Minute, `missive_gateway_publish_seconds_count{code="OK"} %d`, 7)
			measure(t, s, time.Minute, "missive_gateway_publish_seconds_count{code=\"Internal\"} 1\nmissive_gateway_publish_seconds_count{code=\"OK\"} %d", 7+limit-1-over)
		}},
	}

	text, err := os.ReadFile("../../networks/deploy/alerts.yml")
	require.NoError(t, err)
	rules := regexp.MustCompile(`(?s)- alert: (\w+)\s+expr: (.*?)labels: \{ severity: (\w+)`).FindAllStringSubmatch(string(text), -1)
	require.Len(t, rules, len(faults))
	for _, rule := range rules {
		name, expr, tone := rule[1], rule[2], map[string]health.Tone{"critical": health.Bad, "warning": health.Warn}[rule[3]]
		fault, shown := faults[name]
		require.True(t, shown, name)
		limit, err := strconv.Atoi(regexp.MustCompile(fault.threshold).FindStringSubmatch(expr)[1])
		require.NoError(t, err)
		for over := range 2 {
			s := sound()
			fault.cause(s, limit, over)
			s.judge(DefaultConfig().StalledAfter)
			require.Len(t, s.Alerts, over, name)
			for _, a := range s.Alerts {
				require.Equal(t, name, a.Rule)
				require.Equal(t, tone, a.Tone, name)
			}
		}
	}
}

func TestOnlyWhatNeedsTheOperatorIsAProblem(t *testing.T) {
	old, one := &waiting{Since: time.Now().Add(-time.Hour)}, new(uint64(1))
	closed := func(s *state) {
		s.Chains[0].Connections[0].State, s.Chains[1].Connections[0].State = stateClosed, stateClosed
	}
	for name, c := range map[string]struct {
		change func(*state)
		rule   string
	}{
		"a closed connection":           {closed, "ConnectionClosed"},
		"one to a retired chain":        {func(s *state) { closed(s); s.Chains = s.Chains[:1] }, ""},
		"a jailed validator":            {func(s *state) { s.Chains[0].books.jailed = []string{"one"} }, "ValidatorJailed"},
		"a gateway's low deposit":       {func(s *state) { s.Payers = []payerState{{Charging: true, low: true, Service: "gateway"}} }, "DepositLow"},
		"a stranger's":                  {func(s *state) { s.Payers = []payerState{{Charging: true, low: true}} }, ""},
		"a message that is paid for":    {func(s *state) { s.Routes = []route{{Chain: "hub-1", Waiting: one, Oldest: old, due: true}} }, "MessagesStalled"},
		"one that its receiver refuses": {func(s *state) { s.Routes = []route{{Chain: "hub-1", Waiting: one, Oldest: old}} }, ""},
		"an overdue round":              {func(s *state) { s.Rounds = []round{{overdue: true}} }, "RoundOverdue"},
		"a node's accusation":           {func(s *state) { s.Nodes[0].accused = s.Time }, "NodeAccused"},
		"a peer that is named as down": {func(s *state) {
			s.Nodes[0].Error = "refused"
			measure(t, s, time.Minute, `missive_node_peer_reachable{node="100"} %d`, 0, 0)
		}, "MissiveDown"},
		"a client's hasty deadlines": {func(s *state) {
			measure(t, s, time.Minute, `missive_gateway_publish_seconds_count{code="DeadlineExceeded"} %[1]d
missive_gateway_publish_seconds_bucket{code="DeadlineExceeded",le="0.004"} %[1]d`, 0, 50)
		}, ""},
		"a list with no end": {func(s *state) { s.Chains[0].endless = true }, "Unread"},
		"no enabled node":    {func(s *state) { s.Nodes[0].Enabled = false }, "NoNodeEnabled"},
	} {
		s, rules := sound(), ""
		s.Chains[0].Lists = map[string]listState{"routes": {reading: s.Chains[0].reading}}
		c.change(s)
		s.judge(health.StalledAfter)
		for _, a := range s.Alerts {
			rules += a.Rule
		}
		require.Equal(t, c.rule, rules, name)
	}
}
