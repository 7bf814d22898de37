package relayer

import (
	"context"
	"errors"
	"fmt"
	"time"

	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/client/chain"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

const (
	// cautionPeriod is how long a stream simulates after a transaction has failed
	// in a block, or a simulation has shown that one would have run out of gas.
	cautionPeriod = time.Minute
	// slowFlight is when a transaction that is in no block yet is reported.
	slowFlight = 2 * time.Minute

	minBackoff = 100 * time.Millisecond
	maxBackoff = 5 * time.Second
)

// stream is the pipeline of one kind of work: each batch is sent without waiting for the one before.
type stream struct {
	kind     kind
	inFlight int
	next     uint64 // the first sequence that no transaction in flight carries
	// broken is set from a failure until the transactions behind it, which share its fate, have landed.
	broken bool

	limit         int // entries in a batch: halved by a refusal, doubled by a success
	backoff       time.Duration
	notBefore     time.Time
	cautiousUntil time.Time
	trouble       troubleLog
}

// flight is a transaction and what became of it.
type flight struct {
	stream *stream
	count  int
	index  int // of its batch among its messages, or -1
	result *chain.Result
	err    error
}

// carry sends as much of a span as the stream's pipeline takes.
func (v *view) carry(ctx context.Context, s *stream, span queuetypes.Span) {
	for {
		if s.inFlight > 0 {
			span.First = max(span.First, s.next)
		}
		// Whatever is in flight brings a new round when it lands.
		if span.Len() == 0 || s.broken || s.inFlight >= v.window(s) {
			return
		}
		if time.Now().Before(s.notBefore) {
			v.unfinished = true
			return
		}
		more, count := false, s.limit
		b, err := v.build(ctx, s.kind, span, s.limit)
		if b != nil {
			count = b.count
			if more, err = v.send(ctx, s, b); err != nil && count == 1 && s.kind != refreshes && s.kind != versions {
				err = fmt.Errorf("number %d alone: %w", b.end-1, err)
			}
		}
		if err != nil {
			v.unfinished = true
			v.fail(s, count, err)
		}
		if !more {
			return
		}
	}
}

func (l *lane) window(s *stream) int {
	if (s.kind != packets && s.kind != receipts) || time.Now().Before(s.cautiousUntil) {
		return 1
	}
	return l.cfg.Batch.MaxInFlight
}

// send broadcasts a batch, and reports whether another may follow at once.
func (v *view) send(ctx context.Context, s *stream, b *batch) (more bool, err error) {
	simulate := b.opaque || time.Now().Before(s.cautiousUntil)
	if simulate && s.inFlight > 0 {
		return false, nil // a simulation would see a gap where those are
	}

	tx := chain.Tx{Gas: gasPerTx + v.prices.PerSignature}
	reached := true
	if simulate || !v.updateSent {
		var gas uint64
		if tx.Msgs, gas, reached, err = v.update(ctx); err != nil {
			return false, err
		}
		tx.Gas += gas
	}
	f := flight{stream: s, index: -1}
	if !reached {
		// The validators changed so often that the headers need transactions of their own.
		b = &batch{end: ^uint64(0)}
	}
	if b.ahead != nil {
		tx.Msgs, tx.Gas = append(tx.Msgs, b.ahead), tx.Gas+v.prices.Gas(b.ahead, 0)
	}
	if f.count = b.count; b.msg != nil {
		f.index, tx.Msgs, tx.Gas = len(tx.Msgs), append(tx.Msgs, b.msg), tx.Gas+v.prices.Gas(b.msg, b.gas)
	}
	if simulate {
		used, err := v.target.signer.Simulate(ctx, tx.Msgs...)
		if err != nil {
			return false, err
		}
		if used > tx.Gas && !b.opaque {
			s.cautiousUntil = time.Now().Add(cautionPeriod)
		}
		tx.Gas = min(used+used/4, max(hugeGas, used+used/50)) + gasPerTx
		if tx.Gas > v.cfg.Batch.MaxGas && b.count > 1 && s.kind != cleanups && s.kind != claims {
			s.limit = max(1, int(uint64(b.count)*v.cfg.Batch.MaxGas/tx.Gas))
			return true, nil
		}
	}

	pending, err := v.target.signer.Broadcast(ctx, tx)
	if err != nil {
		return false, err
	}
	v.updateSent = v.updateSent || reached
	s.inFlight, s.next = s.inFlight+1, b.end
	v.flights.Go(func() {
		// It is never given up. The signer offers it again where that helps, and a
		// copy would only queue behind it, to pay a second fee when the chain moves.
		defer time.AfterFunc(slowFlight, func() {
			v.log.Warn("a transaction is in no block yet; the chain has halted, or its validators want a higher gas_price", "tx", pending.Hash.String())
		}).Stop()
		f.result, f.err = pending.Wait(ctx)
		v.results <- f
	})
	return true, nil
}

// land takes the outcome of a transaction.
func (l *lane) land(f flight) {
	s := f.stream
	s.inFlight--
	if f.result != nil {
		l.metrics.gas.WithLabelValues(l.labels()...).Add(float64(f.result.GasUsed))
	}
	if f.err != nil {
		if f.result != nil {
			// That cost a fee. Simulating first makes the next mistake free.
			s.cautiousUntil = time.Now().Add(cautionPeriod)
		}
		l.fail(s, f.count, f.err)
		return
	}
	s.broken = s.broken && s.inFlight > 0
	s.limit, s.backoff = min(2*s.limit, l.cfg.Batch.MaxEntries), 0
	s.trouble.report("carry "+s.kind.String(), nil)

	fresh := f.fresh()
	if fresh == 0 && f.count > 0 {
		l.metrics.transactions.WithLabelValues(l.labels("repeated")...).Inc()
		return
	}
	l.metrics.transactions.WithLabelValues(l.labels("committed")...).Inc()
	l.metrics.relayed.WithLabelValues(l.labels(s.kind.String())...).Add(float64(fresh))
	l.log.Info("relayed", s.kind.String(), fresh, "height", f.result.Height, "gas", f.result.GasUsed, "tx", f.result.Hash.String())
}

// fresh is how many of a committed batch's entries no other relayer had delivered.
func (f flight) fresh() int {
	if f.index < 0 || f.stream.kind == versions {
		return f.count
	}
	var (
		received     queuetypes.MsgReceiveResponse
		acknowledged queuetypes.MsgAcknowledgeResponse
		timedOut     queuetypes.MsgTimeoutResponse
		cleaned      queuetypes.MsgCleanupResponse
		claimed      queuetypes.MsgClaimFeesResponse
	)
	responses := map[kind]sdk.Msg{packets: &received, receipts: &acknowledged, timeouts: &timedOut, cleanups: &cleaned, claims: &claimed}
	if f.result.Response(f.index, responses[f.stream.kind]) != nil {
		return 0
	}
	return int(received.Count + acknowledged.Count + timedOut.Count + cleaned.Count + claimed.Count)
}

// fail stops a stream, after a batch of count entries failed, until it is empty.
// The next round then plans from the chains' state again.
func (l *lane) fail(s *stream, count int, err error) {
	first := !s.broken
	s.broken = s.inFlight > 0
	switch {
	case errors.Is(err, context.Canceled):
		return
	case errors.Is(err, queuetypes.ErrRepeat):
		l.metrics.transactions.WithLabelValues(l.labels("repeated")...).Inc()
		return
	}
	l.metrics.transactions.WithLabelValues(l.labels("failed")...).Inc()
	if !first {
		return
	}
	// Halving finds a size that fits, and lets everything before an entry that fails go ahead.
	// A node that runs out of time may be simulating too large a batch.
	if errors.Is(err, context.DeadlineExceeded) || (!errors.Is(err, chain.ErrUnreachable) && !errors.Is(err, chain.ErrDropped)) {
		s.limit = max(1, min(s.limit, count)/2)
	}
	s.notBefore = time.Now().Add(s.backoff)
	s.backoff = min(max(2*s.backoff, minBackoff), maxBackoff)
	s.trouble.report("carry "+s.kind.String(), err)
}

// hugeGas is half of a default block. Beyond it a transaction gets a thin margin:
// with the usual one, the largest result packet could ask for more than a block has.
const hugeGas = 500_000_000
