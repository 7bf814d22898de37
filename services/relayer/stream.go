package relayer

import (
	"context"
	"errors"
	"fmt"
	"slices"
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
	kind kind
	// inFlight holds, for each transaction without a result, the first sequence after its batch.
	inFlight []uint64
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
	end    uint64
	// header is the height that it gives the client clientID, or 0.
	header   int64
	clientID string
	index    int // of its batch among its messages, or -1
	result   *chain.Result
	err      error
}

// load is the batches that a stream will send in one round, while they are being read.
type load struct {
	stream  *stream
	batches func() ([]*batch, error) // nil if there are none
}

// prepare starts to read as much of a span as the stream's pipeline takes.
func (v *view) prepare(ctx context.Context, s *stream, span queuetypes.Span) load {
	if span.Len() == 0 && len(s.inFlight) == 0 {
		s.trouble.report(s.task(), nil) // Another relayer may have done what this one could not.
		v.forget(s.kind)
	}
	window := v.window(s)
	room := window - len(s.inFlight)
	if window > 1 {
		// The target shows that a batch is in a block a round trip or two before its result is here.
		waiting := len(slices.DeleteFunc(slices.Clone(s.inFlight), func(end uint64) bool { return end <= span.First }))
		room = min(window-waiting, room+window)
	}
	if len(s.inFlight) > 0 {
		span.First = max(span.First, slices.Max(s.inFlight))
	}
	// Whatever is in flight brings a new round when it lands.
	if span.Len() == 0 || s.broken || room <= 0 {
		return load{}
	}
	if time.Now().Before(s.notBefore) {
		v.unfinished = true
		return load{}
	}
	if v.trustedHeight < v.height {
		begin(&v.reads, v.block)
	}
	limit := s.limit
	return load{s, begin(&v.reads, func() ([]*batch, error) { return v.build(ctx, s.kind, span, limit, room) })}
}

// carry sends a load, each batch without waiting for the one before.
func (v *view) carry(ctx context.Context, l load) {
	if l.batches == nil {
		return
	}
	s := l.stream
	batches, err := l.batches()
	count := s.limit
	for _, b := range batches {
		more, sendErr := v.send(ctx, s, b)
		if sendErr != nil {
			count, err = b.count, s.blame(b.count, b.end, sendErr)
		}
		if !more {
			break
		}
	}
	switch {
	case overtaken(err):
		v.unfinished = true
		s.trouble.note(s.task(), err)
	case err != nil:
		v.unfinished = true
		v.fail(s, count, err)
	case len(batches) == 0 && len(s.inFlight) == 0:
		s.trouble.report(s.task(), nil)
	}
}

func (s *stream) task() string { return "carry " + s.kind.String() }

// blame names the entry of a failed batch, if it had only one.
func (s *stream) blame(count int, end uint64, err error) error {
	if count != 1 || s.kind == refreshes || s.kind == versions {
		return err
	}
	return fmt.Errorf("number %d alone: %w", end-1, err)
}

// forget drops the entries that were read ahead for one kind of work.
func (l *lane) forget(k kind) {
	switch k {
	case packets:
		l.outEntries.entries = nil
	case receipts:
		l.inEntries.entries = nil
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
	if simulate && len(s.inFlight) > 0 {
		return false, nil // a simulation would see a gap where those are
	}

	// Without the header, all that follows would fail in a block and pay for it.
	if carrier := v.carrier; carrier != nil {
		if v.carrier = nil; carrier.Accepted(ctx) != nil {
			v.updateSent, v.unfinished = false, true
			if v.carrierOf == s {
				return false, nil
			}
		}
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
	if !reached {
		// The validators changed so often that the headers need transactions of their own.
		b = &batch{end: ^uint64(0)}
	}
	f := flight{stream: s, end: b.end, index: -1, clientID: v.targetEnd.ClientID}
	if reached && len(tx.Msgs) > 0 {
		f.header = v.height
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
			v.unfinished = true
			return false, nil
		}
	}

	pending, err := v.target.signer.Submit(ctx, tx)
	if err != nil {
		return false, err
	}
	if f.header > 0 && !v.updateSent {
		v.carrier, v.carrierOf = pending, s
	}
	v.updateSent = v.updateSent || reached
	s.inFlight, v.lastSent = append(s.inFlight, b.end), time.Now()
	l := v.lane // The view holds far more.
	l.flights.Go(func() {
		// It is never given up. The signer signs it again once it has expired, and a
		// copy would only queue behind it, to pay a second fee when the chain moves.
		defer time.AfterFunc(slowFlight, func() {
			l.log.Warn("a transaction is in no block yet; the chain has halted, or its validators want a higher gas_price", "tx", pending.Hash.String())
		}).Stop()
		f.result, f.err = pending.Wait(ctx)
		l.results <- f
	})
	return reached, nil
}

// land takes the outcome of a transaction.
func (l *lane) land(f flight) {
	s := f.stream
	i := slices.Index(s.inFlight, f.end)
	s.inFlight = slices.Delete(s.inFlight, i, i+1)
	if f.result != nil {
		l.metrics.gas.WithLabelValues(l.labels()...).Add(float64(f.result.GasUsed))
	}
	if f.err != nil {
		if f.result != nil && !s.broken {
			// That cost a fee. Simulating first makes the next mistake free.
			s.cautiousUntil = time.Now().Add(cautionPeriod)
		}
		l.fail(s, f.count, s.blame(f.count, f.end, f.err))
		return
	}
	if f.header > 0 {
		l.forks.vouch(f.clientID, f.header)
	}
	s.broken = s.broken && len(s.inFlight) > 0
	s.limit, s.backoff = min(2*s.limit, l.cfg.Batch.MaxEntries), 0
	s.trouble.report(s.task(), nil)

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
	s.broken = len(s.inFlight) > 0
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
	if !errors.Is(err, chain.ErrUnreachable) {
		l.forget(s.kind) // They may be of a branch that the node has left.
	}
	// Halving finds a size that fits, and lets everything before an entry that fails go ahead.
	// A node that runs out of time may be simulating too large a batch.
	if errors.Is(err, context.DeadlineExceeded) || (!errors.Is(err, chain.ErrUnreachable) && !errors.Is(err, chain.ErrDropped)) {
		s.limit = max(1, min(s.limit, count)/2)
	}
	s.notBefore = time.Now().Add(s.backoff)
	s.backoff = min(max(2*s.backoff, minBackoff), maxBackoff)
	s.trouble.report(s.task(), err)
}

// hugeGas is half of a default block. Beyond it a transaction gets a thin margin:
// with the usual one, the largest result packet could ask for more than a block has.
const hugeGas = 500_000_000
