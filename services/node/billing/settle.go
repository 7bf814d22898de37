package billing

import (
	"context"
	"sync"
	"time"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/services/internal/task"
	"github.com/missive-zone/missive/services/node/store"
	payertypes "github.com/missive-zone/missive/x/payer/types"
	registrytypes "github.com/missive-zone/missive/x/registry/types"
)

const (
	// maxReportRows bounds the envelopes of a report that version 1 signs, and
	// maxWideReportRows those of any report, and so a peer's work to check it.
	maxReportRows, maxWideReportRows = 500_000, 5_000_000
	// replicationTime is how long an envelope is given to reach the peers before it is reported.
	replicationTime = time.Second
	// takeoverDelay is how long each node waits for the one before it to settle an overdue log.
	takeoverDelay = 10 * time.Second
	// backlogAge is the age from which envelopes join a report that has failed before.
	backlogAge = time.Minute
	// settleTimeout bounds the wait for signatures, and then for the transaction's result. A
	// peer shows no progress while it recomputes, so it doubles when it runs out, up to maxSettleTimeout.
	settleTimeout, maxSettleTimeout = 30 * time.Second, 8 * time.Minute
	// maxRetryDelay bounds the doubling pause after a failed attempt.
	maxRetryDelay = 30 * time.Second
	// narrowFor is how long reports stay smaller after a wide one has failed.
	narrowFor = time.Minute
	// deferFor is how long an originator leaves a log that is not worth its gas.
	deferFor = takeoverDelay / 4
)

// settleForever settles the logs side by side, so that none waits for another's signatures or block.
func (b *Biller) settleForever(ctx context.Context) {
	var settling sync.WaitGroup
	defer settling.Wait()
	for begun := map[uint32]bool{}; task.Rest(ctx, refreshInterval) == nil; {
		if v := b.currentView(); v != nil {
			for originator, t := range v.tallies {
				if !begun[originator] {
					begun[originator] = true
					s := &settler{Biller: b, originator: originator, settled: t.settled, timeout: settleTimeout}
					settling.Go(func() { s.run(ctx) })
				}
			}
		}
	}
}

// settler settles one log.
type settler struct {
	*Biller
	originator uint32
	timeout    time.Duration
	// settled is the cursor as this node last left or found it.
	settled uint64
	// since is when the log was last in no need of this node: another settled some, or it was not worth its gas.
	since    time.Time
	deferred bool
	// endNS is where a report ends until it is settled, so that peers that lag can catch up with it.
	endNS int64
	// narrow is the room of a report since narrowed.
	narrow   room
	narrowed time.Time
	// gasScale is the gas of the last simulated report over its estimate, or 0 before the first.
	gasScale float64
}

func (s *settler) run(ctx context.Context) {
	for wait, delay := task.Pause, time.Duration(0); wait(ctx, delay) == nil; {
		began := time.Now()
		err := s.settleIfDue(ctx, s.currentView())
		if err == nil || ctx.Err() != nil {
			wait, delay, s.timeout = task.Rest, refreshInterval, settleTimeout
			continue
		}
		if wait, delay = task.Pause, min(max(2*delay, refreshInterval), maxRetryDelay); time.Since(began) >= s.timeout {
			s.timeout = min(2*s.timeout, maxSettleTimeout)
		}
		s.metrics.failures.Inc()
		s.cfg.Log.Warn("usage is not settled yet", "originator", s.originator, "retry_in", delay, "err", chain.Reason(err))
	}
}

// turn returns the enabled nodes if it is this node's turn to settle the log, or else none. The
// originator does that first; should it be dead or disabled, the others step in, in order of id.
func (s *settler) turn(ctx context.Context, v *view, t *backlog) ([]registrytypes.Node, error) {
	due := time.Unix(0, t.oldestNS).Add(time.Duration(v.params.ReportIntervalSeconds) * time.Second)
	if t.rows >= maxReportRows {
		// Free envelopes are reported too once there are many, which keeps restarts short.
		due = time.Unix(0, t.fullNS())
	} else if len(t.owed) == 0 {
		return nil, nil
	}
	own, overdue := s.originator == s.cfg.NodeID, min(time.Since(due)-replicationTime, time.Since(s.since))
	if overdue < 0 || own && s.deferred && overdue < deferFor || !own && overdue < takeoverDelay {
		return nil, nil
	}
	nodes, err := s.nodes.enabled(ctx)
	if turn := position(nodes, s.cfg.NodeID) + 1; turn == 0 || !own && overdue < time.Duration(turn)*takeoverDelay {
		return nil, err
	}
	return nodes, err
}

// settleIfDue settles the start of a log's unsettled part.
func (s *settler) settleIfDue(ctx context.Context, v *view) error {
	t := v.tallies[s.originator]
	if t == nil {
		return nil
	}
	if t.settled != s.settled {
		s.settled, s.since, s.endNS = t.settled, time.Now(), 0
		s.resume()
	}
	nodes, err := s.turn(ctx, v, t)
	if len(nodes) == 0 {
		return err
	}
	price, err := s.gasPrice(ctx, v.params.Denom)
	if err != nil {
		return err
	}
	plan := &plan{settler: s, view: v, nodes: nodes, price: price, room: widest(v)}
	if time.Since(s.narrowed) < narrowFor {
		plan.room = s.narrow
	}
	if !plan.pays(plan.divide(t)) {
		s.postpone(t)
		return nil
	}
	if s.deferred && s.originator != s.cfg.NodeID {
		// It has become worth its gas for every node at once, and the originator goes first.
		s.since = time.Now()
		s.resume()
		return nil
	}
	unsettled := func() bool { return s.currentView().cursor(s.originator).Sequence == t.settled }
	if price > 0 && s.originator != s.cfg.NodeID && !s.awaitBlocks(ctx, turnBlocks*(position(nodes, s.cfg.NodeID)+1), unsettled) {
		return nil
	}
	return plan.settle(ctx, t)
}

// postpone leaves a log until its fees cover more of their gas.
func (s *settler) postpone(t *backlog) {
	if !s.deferred && s.originator == s.cfg.NodeID {
		s.cfg.Log.Info("usage is not worth the gas of settling it yet", "envelopes", t.rows, "payers", len(t.owed))
	}
	s.since, s.deferred, s.endNS = time.Now(), true, 0
	s.metrics.deferred.WithLabelValues(label(s.originator)).Set(t.total())
}

func (s *settler) resume() {
	s.deferred = false
	s.metrics.deferred.WithLabelValues(label(s.originator)).Set(0)
}

// settle makes one report, and sends it if it is worth its gas.
func (p *plan) settle(ctx context.Context, t *backlog) error {
	if p.endNS == 0 {
		p.endNS = time.Now().Add(-replicationTime).UnixNano()
	}
	// The log is read again because a gap in it may have been filled since, or fees have lapsed.
	fresh, endNS, full := newTally(p.view.cursor(p.originator)), max(p.endNS, time.Now().Add(-backlogAge).UnixNano()), false
	err := fresh.extend(ctx, p.cfg.Store, p.view.schedule, func(e *store.Envelope) bool {
		full = !fresh.fits(e, p.room)
		return e.Rank <= endNS && !full
	})
	if err != nil || fresh.rows == 0 {
		p.endNS = 0
		return err
	}
	reports := []*tally{fresh}
	if full {
		// The reports behind it may make up for one that cannot grow.
		rest, err := t.after(ctx, p.cfg.Store, p.view.schedule, fresh.cursor())
		if err != nil {
			return err
		}
		reports = append(reports, p.divide(rest)...)
	}
	sent := false
	if p.pays(reports) {
		if sent, err = p.submit(ctx, reports); sent {
			p.settled, p.endNS = fresh.last, 0
			p.resume()
		}
	}
	switch {
	case err == nil && !sent:
		p.postpone(t)
		return nil
	// Another node may have been quicker, or only the answer may have been lost.
	case p.awaitRefresh(ctx) == nil && p.currentView().cursor(p.originator).Sequence != fresh.settled:
		return nil
	case err != nil && !narrowest.holds(fresh):
		// Peers of version 1 may have refused it, or a block may be too small.
		p.narrow, p.narrowed = room{max(len(fresh.owed)/4, narrowest.payers), narrowest.rows}, time.Now()
		p.cfg.Log.Info("a wide usage report failed, so smaller ones follow", "originator", p.originator, "err", chain.Reason(err))
		return nil
	}
	return err
}

// submit has the first report signed, and sends it unless a simulation shows that the reports do not pay.
func (p *plan) submit(ctx context.Context, reports []*tally) (sent bool, err error) {
	t := reports[0]
	msg := &payertypes.MsgSettle{Submitter: p.cfg.Signer.Address(), Report: t.report()}
	if err := p.collect(ctx, msg, !narrowest.holds(t)); err != nil {
		return false, err
	}
	gas, err := p.gasLimit(ctx, msg, len(p.nodes), p.timeout)
	if err != nil {
		return false, err
	}
	if p.gasScale = float64(gas) / p.estimate(t); !p.pays(reports) {
		return false, nil
	}
	if err := p.send(ctx, msg, gas, p.timeout); err != nil {
		return false, err
	}
	p.noteOvercharges(t)
	p.metrics.settled.Inc()
	p.cfg.Log.Debug("settled usage", "originator", t.originator, "first", t.settled+1, "last", t.last, "payers", len(t.owed))
	return true, nil
}

func (b *Biller) noteOvercharges(t *tally) {
	if t.overcharges > 0 {
		b.metrics.overcharged.Add(float64(t.overcharges))
		b.cfg.Log.Warn("an originator stamped fees above the price, or on repeats; payers are charged the price, once",
			"originator", t.originator, "first", t.settled+1, "last", t.last, "envelopes", t.overcharges)
	}
}
