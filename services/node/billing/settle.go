package billing

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/ethereum/go-ethereum/common"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/services/node/store"
	payertypes "github.com/missive-zone/missive/x/payer/types"
	registrytypes "github.com/missive-zone/missive/x/registry/types"
)

const (
	// maxReportRows bounds the envelopes of one report, and so a peer's work to check it.
	maxReportRows = 500_000
	// replicationTime is how long an envelope is given to reach the peers before it is reported.
	replicationTime = time.Second
	// takeoverDelay is how long each node waits for the one before it to settle an overdue log.
	takeoverDelay = 10 * time.Second
	// backlogAge is the age from which envelopes join a report whatever its interval.
	backlogAge = time.Minute
	// settleTimeout bounds the wait for signatures, and then for the transaction's result. A
	// peer shows no progress while it recomputes, so it doubles when it runs out, up to maxSettleTimeout.
	settleTimeout, maxSettleTimeout = 30 * time.Second, 8 * time.Minute
	// maxRetryDelay bounds the doubling pause after a failed attempt.
	maxRetryDelay = 30 * time.Second
)

// settleForever settles the logs side by side, so that none waits for another's signatures or block.
func (b *Biller) settleForever(ctx context.Context) {
	var settling sync.WaitGroup
	defer settling.Wait()
	for begun := map[uint32]bool{}; pause(ctx, refreshInterval, nil); {
		if v := b.currentView(); v != nil {
			for originator := range v.tallies {
				if !begun[originator] {
					begun[originator] = true
					settling.Go(func() { b.settleLog(ctx, originator) })
				}
			}
		}
	}
}

func (b *Biller) settleLog(ctx context.Context, originator uint32) {
	for delay, timeout := time.Duration(0), settleTimeout; pause(ctx, delay, nil); {
		began := time.Now()
		err := b.settleIfDue(ctx, b.currentView(), originator, timeout)
		if err == nil || ctx.Err() != nil {
			delay, timeout = refreshInterval, settleTimeout
			continue
		}
		if delay = min(max(2*delay, refreshInterval), maxRetryDelay); time.Since(began) >= timeout {
			timeout = min(2*timeout, maxSettleTimeout)
		}
		b.metrics.failures.Inc()
		b.cfg.Log.Warn("usage is not settled yet", "originator", originator, "retry_in", delay, "err", chain.Reason(err))
	}
}

// settleIfDue settles the start of a log's unsettled part. The originator does
// that first; should it be dead or disabled, the others step in, in order of id.
func (b *Biller) settleIfDue(ctx context.Context, v *view, originator uint32, timeout time.Duration) error {
	t, now := v.tallies[originator], time.Now()
	if t == nil {
		return nil
	}
	// A report ends at a fixed time, so that peers that lag can catch up with it.
	end := time.Unix(0, t.oldestNS).Add(time.Duration(v.params.ReportIntervalSeconds) * time.Second)
	if t.rows >= maxReportRows {
		// Free envelopes are reported too once there are many, which keeps restarts short.
		end = time.Unix(0, t.fullNS())
	} else if len(t.owed) == 0 {
		return nil
	}
	overdue := now.Sub(end) - replicationTime
	if overdue < 0 || originator != b.cfg.NodeID && overdue < takeoverDelay {
		return nil
	}
	nodes, err := b.nodes.enabled(ctx)
	if err != nil {
		return err
	}
	turn := position(nodes, b.cfg.NodeID) + 1
	if turn == 0 || originator != b.cfg.NodeID && overdue < time.Duration(turn)*takeoverDelay {
		return nil
	}

	// The log is read again because a gap in it may have been filled since.
	fresh, endNS := newTally(v.cursor(originator)), max(end.UnixNano(), now.Add(-backlogAge).UnixNano())
	err = fresh.extend(ctx, b.cfg.Store, v.schedule, func(e *store.Envelope) bool {
		return e.Rank <= endNS && fresh.rows < maxReportRows && fresh.fits(e)
	})
	if err != nil || fresh.rows == 0 {
		return err
	}
	return b.settle(ctx, fresh, nodes, timeout)
}

func (b *Biller) settle(ctx context.Context, t *tally, nodes []registrytypes.Node, timeout time.Duration) error {
	report := t.report()
	signatures, err := b.collect(ctx, report, nodes, timeout)
	if err == nil {
		sending, cancel := context.WithTimeout(ctx, timeout)
		defer cancel()
		_, err = b.cfg.Signer.Send(sending, &payertypes.MsgSettle{Submitter: b.cfg.Signer.Address(), Report: report, Signatures: signatures})
	}
	if err == nil {
		b.noteOvercharges(t)
		b.metrics.settled.Inc()
		b.cfg.Log.Debug("settled usage", "originator", t.originator, "first", report.FirstSequence, "last", t.last, "payers", len(t.owed))
	}
	// Another node may have been quicker, or only the answer may have been lost.
	if b.awaitRefresh(ctx) == nil && b.currentView().cursor(t.originator).Sequence != t.settled {
		return nil
	}
	return err
}

func (b *Biller) noteOvercharges(t *tally) {
	if t.overcharges > 0 {
		b.metrics.overcharged.Add(float64(t.overcharges))
		b.cfg.Log.Warn("an originator stamped fees above the price, or on repeats; payers are charged the price, once",
			"originator", t.originator, "first", t.settled+1, "last", t.last, "envelopes", t.overcharges)
	}
}

// collect asks all peers at once, and returns as soon as a majority has signed.
func (b *Biller) collect(ctx context.Context, report payertypes.Report, nodes []registrytypes.Node, timeout time.Duration) ([]payertypes.NodeSignature, error) {
	digest := report.Digest(b.cfg.Chain.ChainID())
	own, err := payertypes.SignReport(b.cfg.NodeID, b.cfg.Key, digest)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	type answer struct {
		signature payertypes.NodeSignature
		err       error
	}
	answers, waiting := make(chan answer), 0
	for _, node := range nodes {
		if node.Id == b.cfg.NodeID {
			continue
		}
		waiting++
		go func() {
			signature, err := b.ask(ctx, node, &payertypes.SignReportRequest{Report: report, Proposer: own}, digest)
			if err != nil {
				err = fmt.Errorf("node %d: %s", node.Id, chain.Reason(err))
			}
			answers <- answer{signature, err}
		}()
	}

	signatures, needed := []payertypes.NodeSignature{own}, payertypes.Majority(len(nodes))
	var refusals []string
	for ; waiting > 0 && len(signatures) < needed; waiting-- {
		if a := <-answers; a.err == nil {
			signatures = append(signatures, a.signature)
		} else {
			refusals = append(refusals, a.err.Error())
		}
	}
	cancel()
	for range waiting {
		<-answers
	}
	if len(signatures) < needed {
		return nil, fmt.Errorf("%d of the %d signatures needed (%s)", len(signatures), needed, strings.Join(refusals, "; "))
	}
	return signatures, nil
}

func (b *Biller) ask(ctx context.Context, node registrytypes.Node, request *payertypes.SignReportRequest, digest common.Hash) (payertypes.NodeSignature, error) {
	conn, err := b.cfg.Dial(node.Id)
	if err != nil {
		return payertypes.NodeSignature{}, err
	}
	response, err := payertypes.NewBillingClient(conn).SignReport(ctx, request)
	if err != nil {
		return payertypes.NodeSignature{}, err
	}
	if response.Signature.NodeId != node.Id {
		return payertypes.NodeSignature{}, errors.New("it answered under another id")
	}
	return response.Signature, response.Signature.Verify(node.PublicKey, digest)
}
