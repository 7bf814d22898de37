package bench

import (
	"context"
	"fmt"
	"time"

	"github.com/missive-zone/missive/networks"
)

// measureAlone times each kind of publish on the idle network, in round trips.
// A commit's time counts from the length of a block on.
func (l *chatLoad) measureAlone(ctx context.Context) error {
	hub, err := l.Client(transferHub)
	if err != nil {
		return err
	}
	if err := l.delay(ctx, distanceRTT); err != nil {
		return err
	}
	first, err := hub.Height(ctx)
	if err != nil {
		return err
	}
	began, medians := time.Now(), map[publication]time.Duration{}
	for _, p := range []publication{smallMessage, gatewayCommit, nodeCommit, largeMessage} {
		l.note("one %s at a time", p.name)
		if err := l.countBytes(ctx, p, func() (err error) { medians[p], err = l.median(ctx, p); return err }); err != nil {
			return fmt.Errorf("a %s alone: %w", p.name, err)
		}
	}
	last, err := hub.Height(ctx)
	if err != nil {
		return err
	}
	block := time.Since(began) / time.Duration(max(last-first, 1))
	l.result["block_ms"] = milliseconds(block)
	for p, took := range medians {
		l.result[p.name+"_alone_ms"] = milliseconds(took)
		if p.commit {
			took -= block
		}
		l.result[p.name+"_round_trips"] = took.Seconds() / distanceRTT.Seconds()
	}
	return nil
}

func (l *chatLoad) median(ctx context.Context, p publication) (_ time.Duration, err error) {
	samples := make([]time.Duration, l.size(7, 1))
	for i := range samples {
		// Without a pause that varies, each would start at the same point of a block.
		if err := pause(ctx, time.Duration(i)*200*time.Millisecond/time.Duration(len(samples))); err != nil {
			return 0, err
		}
		if samples[i], err = l.publish(ctx, p); err != nil {
			return 0, err
		}
	}
	return percentile(samples, 0.5), nil
}

// countBytes reports what the average node received and sent over its links, for
// each envelope that work published. A later figure for p replaces an earlier one.
func (l *chatLoad) countBytes(ctx context.Context, p publication, work func() error) error {
	before := len(l.answered)
	received, sent, err := l.nodeBytes(ctx)
	if err != nil {
		return err
	}
	if err := work(); err != nil {
		return err
	}
	// The last copies are still under way.
	if err := pause(ctx, 2*distanceRTT); err != nil {
		return err
	}
	nowReceived, nowSent, err := l.nodeBytes(ctx)
	shares := int64(max(len(l.answered)-before, 1) * len(l.Nodes))
	l.result[p.name+"_node_in_bytes"], l.result[p.name+"_node_out_bytes"] = (nowReceived-received)/shares, (nowSent-sent)/shares
	return err
}

// nodeBytes sums what has crossed the links of all nodes.
func (d *distance) nodeBytes(ctx context.Context) (received, sent int64, err error) {
	links, err := networks.ReadLinks(ctx, d.Spawned.Dir)
	for _, l := range links {
		for _, node := range d.Nodes {
			switch fmt.Sprint("node-", node.ID) {
			case l.A:
				received, sent = received+l.BytesToA, sent+l.BytesToB
			case l.B:
				received, sent = received+l.BytesToB, sent+l.BytesToA
			}
		}
	}
	return received, sent, err
}
