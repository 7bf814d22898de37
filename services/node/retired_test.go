package node

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/services/node/store"
	"github.com/missive-zone/missive/testutil/payloads"
)

func (n *testNode) counter(name string) float64 {
	for _, family := range payloads.Must(n.runtime.Metrics.Gather()) {
		if family.GetName() == name {
			return family.Metric[0].GetCounter().GetValue()
		}
	}
	n.Fatalf("no metric %s", name)
	return 0
}

// retire leaves three nodes that hold the log of a fourth, which is disabled.
func (c *cluster) retire(envelopes int) {
	nodes := c.startNodes(4)
	nodes[0].publish(messages(envelopes)...)
	for _, n := range nodes {
		n.await(envelope.Cursor{100: uint64(envelopes)})
	}
	c.disable(100)
	nodes[0].stop()
}

func TestRetiredLogIsDownloadedOnce(t *testing.T) {
	c := newCluster(t).withoutCrossChecks()
	c.retire(200)
	c.timing.Standstill = patience
	late := c.add().start()
	late.await(envelope.Cursor{100: 200})
	require.EqualValues(t, 200, late.awaitReady().counter("missive_node_received_total"))
}

// heldBack stores nothing of log 100 until it is opened.
type heldBack struct {
	store.Indexed
	open chan struct{}
}

func (h heldBack) Append(ctx context.Context, envelopes []store.Envelope) error {
	if envelopes[0].Originator == 100 {
		select {
		case <-h.open:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return h.Indexed.Append(ctx, envelopes)
}

func TestNewNodeIsNotReadyUntilItHoldsWhatTheNodeThatItReplacesHad(t *testing.T) {
	c := newCluster(t).withoutCrossChecks()
	c.startNodes(1)[0].publish(messages(3)...)
	next, open := c.add(), make(chan struct{})
	next.wrap = func(s store.Indexed) store.Indexed { return heldBack{s, open} }
	next.start()
	c.eventually(func() bool { return next.notReady() == nil })
	require.ErrorContains(t, next.running.health.unhealthy(), "node 100 is still being copied")
	close(open)
	require.EqualValues(t, 3, next.awaitReady().running.follower.Logs.Held().In(100))
}

func TestNewNodeIsNotReadyUntilItHoldsARetiredLog(t *testing.T) {
	c := newCluster(t).withoutCrossChecks()
	c.retire(3)
	c.timing.History = time.Nanosecond
	late, open := c.add(), make(chan struct{})
	late.wrap = func(s store.Indexed) store.Indexed { return heldBack{s, open} }
	late.start()
	c.eventually(func() bool { return late.notReady() == nil })
	require.ErrorContains(t, late.running.health.unhealthy(), "node 100, which is disabled, is still being copied")
	close(open)
	late.awaitReady().await(envelope.Cursor{100: 3})
}
