// Package executor commits packets once their library is satisfied, and
// delivers them and the messages that they compose. Nobody has to trust it: the
// endpoint checks all that it brings, and anyone else may do the same work.
package executor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/big"
	"slices"
	"sync/atomic"
	"time"

	"cosmossdk.io/math"
	sdk "github.com/cosmos/cosmos-sdk/types"
	sdkerrors "github.com/cosmos/cosmos-sdk/types/errors"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/pkg/endpoint/options"
	"github.com/missive-zone/missive/pkg/endpoint/packet"
	"github.com/missive-zone/missive/services/internal/task"
	"github.com/missive-zone/missive/services/internal/worker"
	"github.com/missive-zone/missive/services/service"
	"github.com/missive-zone/missive/x/endpoint/types"
)

// Run serves the packets assigned to this executor until ctx ends.
func Run(ctx context.Context, cfg Config, rt *service.Runtime) error {
	if err := cfg.Validate(); err != nil {
		return err
	}
	w, err := worker.Open(cfg.settings())
	if err != nil {
		return err
	}
	defer w.Close()
	rt.Log.Info("executing", "account", w.Address, "chains", len(w.Chains))

	denoms := map[string]string{}
	for i, c := range cfg.Chains {
		if denoms[c.ID] = c.Denom; c.Denom != "" {
			w.Chains[i].Denoms = []string{c.Denom}
		}
	}
	commits := w.NewCounter(rt, "commits_total", "Packets committed.")
	deliveries := w.NewCounter(rt, "deliveries_total", "Packets and composed messages delivered.")
	failures := w.NewCounter(rt, "failures_total", "Attempts to commit or deliver that failed.")
	return w.Run(ctx, rt, func(r *worker.Route) worker.Job {
		return &job{
			Route: r, cfg: cfg, address: w.Address, denom: denoms[r.To.ChainID()],
			commits:    commits.WithLabelValues(r.Labels()...),
			deliveries: deliveries.WithLabelValues(r.Labels()...),
			failures:   failures.WithLabelValues(r.Labels()...),
		}
	})
}

// job is the executor's work on one route.
type job struct {
	*worker.Route
	cfg     Config
	address string
	// denom is the destination's.
	denom    string
	composes composeQueue
	orders   orderBook
	// blockGas is what a block of the destination holds, or 0 if that has no known limit.
	blockGas atomic.Uint64
	// These are for Check.
	beyondTerms need[error]
	needsClient need[struct{}]
	needsFunds  need[sdk.Coin]

	commits, deliveries, failures prometheus.Counter
}

func (j *job) Address() string { return j.address }

func (j *job) Assigned(sent types.SentPacket) bool { return sent.Executor == j.address }

func (j *job) Work(ctx context.Context, packets []*worker.Packet) error {
	dues, err := j.readDues(ctx)
	if err != nil {
		return err
	}
	shared, isolated := plan(time.Now(), packets)
	return task.Together(
		func() error { return j.payLate(ctx, dues) },
		func() error { return j.serve(ctx, shared) },
		func() error { return j.serve(ctx, isolated) },
		func() error { return j.serveComposes(ctx) })
}

// plan picks the packets that can move and may be paid for: those that can
// share a transaction, and the isolated ones of a single path.
func plan(now time.Time, packets []*worker.Packet) (shared, isolated []*worker.Packet) {
	for _, p := range packets {
		_, ready := committable(p)
		ready = ready && p.Verifying.Allows(now)
		if isVerified(p) {
			ready = p.Delivering.Allows(now)
		}
		switch {
		case !ready:
		case !p.Isolated:
			shared = append(shared, p)
		case len(isolated) == 0 || isolated[0].Header.Path == p.Header.Path:
			isolated = append(isolated, p)
		default:
			p.Again()
		}
	}
	return shared, isolated
}

// serve keeps packets that need a proof in a transaction of their own, so that
// trouble with the light client holds up no others.
func (j *job) serve(ctx context.Context, packets []*worker.Packet) error {
	var plain, needProof []*worker.Packet
	for _, p := range packets {
		if v, _ := committable(p); v.Kind == types.KindProof {
			needProof = append(needProof, p)
		} else {
			plain = append(plain, p)
		}
	}
	return task.Together(func() error { return j.advance(ctx, plain, nil) }, func() error { return j.advanceByProof(ctx, needProof) })
}

// isVerified reports whether the destination holds the payload that the source does.
func isVerified(p *worker.Packet) bool { return p.Status.PayloadHash == p.PayloadHash.String() }

// committable returns a library that would verify the packet now.
func committable(p *worker.Packet) (types.Verification, bool) {
	for _, v := range p.Status.Verifications {
		if !p.Status.PathRefused && (v.Quorum || v.Kind == types.KindProof) {
			return v, true
		}
	}
	return types.Verification{}, false
}

// advance sends one transaction for each page of packets. They are made side by
// side and sent in order, and none waits for the block of the one before.
func (j *job) advance(ctx context.Context, packets []*worker.Packet, prover *prover) error {
	pages := slices.Collect(slices.Chunk(packets, types.PageSize))
	firstPage := map[packet.Path]int{}
	for i, p := range slices.Backward(packets) {
		firstPage[p.Header.Path] = i / types.PageSize
	}
	batches := make([]*batch, len(pages))
	unsent := task.Overlap(len(pages), len(pages), func(i int) error {
		b := &batch{job: j, continues: func(path packet.Path) bool { return firstPage[path] < i }}
		err := j.fill(ctx, b, pages[i], prover)
		if err == nil {
			err = b.measure(ctx)
		}
		if err == nil {
			batches[i] = b
		}
		j.isolateIfStarved(b, err)
		return err
	})
	batches = slices.DeleteFunc(batches, func(b *batch) bool { return b == nil })
	for _, b := range batches {
		b.submit(ctx)
	}
	return cmp.Or(task.Overlap(len(batches), len(batches), func(i int) error {
		err := batches[i].settle(ctx)
		j.isolateIfStarved(batches[i], err)
		return err
	}), unsent)
}

// fill takes each packet as far as it can go in one transaction. A packet
// that the same transaction commits, with no gap before it, is delivered at once.
func (j *job) fill(ctx context.Context, b *batch, packets []*worker.Packet, prover *prover) error {
	deliverable := map[*worker.Packet]bool{}
	reach := map[packet.Path]uint64{}
	var guids []packet.Hash
	for _, p := range packets {
		inbound := max(reach[p.Header.Path], p.Status.InboundNonce)
		if deliverable[p] = p.Header.Nonce <= inbound+1; deliverable[p] {
			reach[p.Header.Path], guids = max(inbound, p.Header.Nonce), append(guids, p.Header.GUID())
		}
	}
	var records map[packet.Hash]worker.Sent
	var answered int
	if len(guids) > 0 {
		var err error
		if records, answered, err = j.Sent(ctx, guids); err != nil {
			return err
		}
	}

	attempts, err := j.rehearseRetries(ctx, packets, records)
	if err != nil {
		return err
	}

	if prover != nil {
		b.before = prover.updates
	}
	for i, p := range packets {
		steps := len(b.steps)
		if b.full || (deliverable[p] && answered == 0) {
			b.full = true
			p.Again()
			continue
		}
		if !isVerified(p) {
			j.addCommit(b, p, prover)
		}
		if deliverable[p] {
			answered--
			if _, held := records[p.Header.GUID()]; !held {
				// It has been closed and has expired since its state was read, unless the node is wrong.
				j.failed(&p.Backoff, "delivery", p.Header.GUID(), fmt.Errorf("%s no longer has the packet", j.From.ChainID()))
			} else {
				j.addDelivery(b, p, attempts[i])
			}
		}
		if len(b.steps) > steps {
			b.packets = append(b.packets, p)
		}
	}
	return nil
}

// attempt is the delivery that a packet gets next.
type attempt struct {
	types.Delivery
	// impossible says why it cannot be made, and rehearsed why it failed in a simulation.
	impossible, rehearsed error
}

// rehearseRetries returns each packet's next attempt. For one that has failed before and could be
// delivered, that is the first of its offers that would succeed. A simulation is free, and a delivery is not.
func (j *job) rehearseRetries(ctx context.Context, packets []*worker.Packet, records map[packet.Hash]worker.Sent) ([]attempt, error) {
	attempts := make([]attempt, len(packets))
	return attempts, task.Overlap(len(packets), worker.MaxReads/worker.PagesPerRound, func(i int) (err error) {
		p, a := packets[i], &attempts[i]
		sent, held := records[p.Header.GUID()]
		if !held {
			return nil
		}
		a.impossible = errors.New("nobody has paid this executor for it")
		for _, o := range inTurn(j.offers(sent), p.Failures) {
			*a = attempt{}
			if a.Delivery, a.impossible = j.delivery(sent, o); a.impossible != nil {
				continue
			}
			if p.Failures == 0 || !isVerified(p) || !p.Status.Executable {
				return nil
			}
			a.rehearsed, err = j.rehearse(ctx, &types.MsgDeliver{Signer: j.address, Delivery: a.Delivery})
			// Another payer's offer must not undo the order that the sender asked for.
			if err != nil || a.rehearsed == nil || o.order == 0 && errors.Is(a.rehearsed, types.ErrOutOfOrder) {
				return err
			}
		}
		return nil
	})
}

func (j *job) isolateIfStarved(b *batch, err error) {
	if errors.Is(err, sdkerrors.ErrOutOfGas) {
		j.isolate(time.Now(), b.packets)
	}
}

// isolate answers a transaction that ran out of gas. An app can cause that by
// making its commits dearer after the simulation. Which app did it shows only
// once the paths go separately, so only then does it count against a packet.
func (j *job) isolate(now time.Time, packets []*worker.Packet) {
	for _, p := range packets {
		if p.Isolated {
			p.Verifying.Spend(now)
			p.Delivering.Spend(now)
		}
		p.Isolated = true
		p.Fail(now, j.cfg.MaxRetryWait)
	}
}

func (j *job) addCommit(b *batch, p *worker.Packet, prover *prover) {
	v, _ := committable(p)
	commit := &types.Commitment{Library: v.Library, Header: p.Header.Bytes(), PayloadHash: p.PayloadHash.String()}
	if prover != nil {
		commit.Proof = prover.proofs[p]
	}
	b.add(types.Step{Commit: commit}, p.Again, func(err error) {
		if err != nil {
			j.failed(&p.Backoff, "commit", p.Header.GUID(), err)
			return
		}
		j.commits.Inc()
		p.Verifying.Spend(time.Now())
	})
}

func (j *job) addDelivery(b *batch, p *worker.Packet, a attempt) {
	// A packet that has failed is paid for again only once it would
	// succeed. That cannot be known before its commit is in a block.
	if p.Failures > 0 && (!isVerified(p) || !p.Status.Executable) {
		p.Again()
		return
	}
	delivery, refusal, rehearsed := a.Delivery, a.impossible, a.rehearsed
	// The simulation of this batch would not see the one that delivers its predecessor.
	if delivery.InOrder && b.continues(p.Header.Path) {
		return
	}
	// Its predecessor may be in this very batch.
	if !errors.Is(rehearsed, types.ErrOutOfOrder) || !b.delivers(packet.Header{Path: p.Header.Path, Nonce: p.Header.Nonce - 1}) {
		refusal = cmp.Or(refusal, rehearsed)
	}
	done := func(err error) {
		if p.Queued = errors.Is(err, types.ErrOutOfOrder); err != nil {
			j.noteUnpaid(delivery.Value, delivery.Drops)
			j.failed(&p.Backoff, "delivery", p.Header.GUID(), err)
			return
		}
		j.deliveries.Inc()
		j.notePaid(delivery.Value, delivery.Drops)
		p.Again()
	}
	if refusal != nil {
		done(refusal)
		return
	}
	b.add(types.Step{Deliver: &delivery}, p.Again, func(err error) {
		p.Delivering.Spend(time.Now())
		done(err)
	})
}

// rehearse simulates a message. It tells the chain's refusal from a failure to ask.
func (j *job) rehearse(ctx context.Context, msg sdk.Msg) (refusal, err error) {
	_, err = j.To.Signer.Simulate(ctx, msg)
	if _, refused := errors.AsType[*chain.TxError](err); refused {
		return err, nil
	}
	return nil, err
}

func (j *job) failed(backoff *worker.Backoff, what string, guid packet.Hash, err error) {
	j.failures.Inc()
	wait := backoff.Fail(time.Now(), j.cfg.MaxRetryWait)
	log := j.Log.Debug
	if backoff.Failures == 1 {
		log = j.Log.Warn
	}
	log(what+" failed", "guid", guid, "error", chain.Reason(err), "retry_in", wait)
}

func parseExecution(encoded []byte) (options.Execution, error) {
	jobs, err := options.Split(encoded)
	if err != nil {
		return options.Execution{}, err
	}
	return options.ParseExecution(jobs.Executor)
}

// execution returns what options ask of the executor, if it can be done.
func (j *job) execution(encoded []byte) (options.Execution, error) {
	execution, err := parseExecution(encoded)
	switch {
	case err != nil:
		return execution, err
	case execution.Total.Gas > j.maxGas():
		err = fmt.Errorf("it asks for %d gas, and max_gas and the blocks of %s allow %d", execution.Total.Gas, j.To.ChainID(), j.maxGas())
	case execution.Total.Value.Sign() > 0 && j.denom == "":
		err = fmt.Errorf("it asks for value, and %s has no denom in the configuration", j.To.ChainID())
	default:
		return execution, nil
	}
	j.beyondTerms.note(fmt.Errorf("the executor was paid for a packet that it cannot deliver: %w", err))
	return execution, err
}

func (j *job) coins(amount *big.Int) sdk.Coins {
	if amount.Sign() == 0 {
		return nil
	}
	return sdk.NewCoins(sdk.NewCoin(j.denom, math.NewIntFromBigInt(amount)))
}

func (j *job) drops(execution options.Execution) (drops []types.Drop) {
	for _, drop := range execution.Drops {
		drops = append(drops, types.Drop{Receiver: types.FormatAddress(drop.Receiver), Amount: j.coins(drop.Amount)})
	}
	return drops
}

// delivery puts the drops in the delivery itself, so they are paid exactly once with no record kept here.
func (j *job) delivery(sent worker.Sent, o offer) (types.Delivery, error) {
	execution, err := j.execution(o.options)
	if err != nil {
		return types.Delivery{}, err
	}
	return types.Delivery{
		Packet: sent.Packet, GasLimit: execution.Receive.Gas, Value: j.coins(execution.Receive.Value), Drops: j.drops(execution),
		InOrder: execution.Ordered, Order: j.orders.onWire(o.order),
	}, nil
}
