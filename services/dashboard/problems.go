package dashboard

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/internal/health"
	"github.com/missive-zone/missive/services/internal/task"
)

// markOverlong flags each client that trusts a header for as long as the watched chain that it follows keeps stake bonded.
func (s *state) markOverlong() {
	unbonding := map[string]time.Duration{}
	for _, c := range s.Chains {
		unbonding[c.ID] = c.Unbonding
	}
	for _, c := range s.Chains {
		for i := range c.Connections {
			if conn := &c.Connections[i]; conn.State != "closed" {
				conn.Unsafe = health.Overlong(conn.TrustingPeriod, conn.follows, unbonding[conn.follows])
			}
		}
	}
}

// problems names all that is wrong in a reading.
func (s *state) problems() []string {
	problems := []string{}
	add := func(format string, args ...any) { problems = append(problems, fmt.Sprintf(format, args...)) }
	for _, c := range s.Chains {
		if age := s.Time.Sub(c.BlockTime); c.Error != "" {
			add("%s: %s", c.ID, c.Error)
		} else if age > health.StalledAfter {
			add("%s: no block for %s", c.ID, age.Round(time.Second))
		}
		for _, conn := range c.Connections {
			client := health.Client{Status: conn.ClientStatus, Left: conn.ExpiresAt.Sub(s.Time), Unsafe: conn.Unsafe}
			if fault := client.Fault(); fault != "" && conn.State != "closed" {
				add("the client of %s on %s %s", conn.Peer, c.ID, fault)
			}
		}
	}
	for _, node := range s.Nodes {
		if node.Error != "" {
			add("node %d of %s: %s", node.ID, node.Chain, node.Error)
		} else if node.Lag > health.FarBehind {
			add("node %d of %s lacks %d envelopes", node.ID, node.Chain, node.Lag)
		}
	}
	if s.Audit != nil {
		for _, finding := range s.Audit.Findings {
			add("audit of %s: %s", finding.Where(), finding.Text)
		}
	}
	return problems
}

// ready fails if no chain answers. Showing an outage is the dashboard's job, so one that does is enough.
func (d *dashboard) ready(ctx context.Context) error {
	ctx, answered := context.WithCancel(ctx)
	defer answered()
	failures := make([]error, len(d.order))
	_ = task.Overlap(len(d.order), len(d.order), func(i int) error { // Each keeps its own error.
		if err := d.chains[d.order[i]].Ping(ctx); err != nil {
			failures[i] = fmt.Errorf("%s: %s", d.order[i], chain.Reason(err))
		} else {
			answered()
		}
		return nil
	})
	if slices.Contains(failures, nil) {
		return nil
	}
	return errors.Join(failures...)
}
