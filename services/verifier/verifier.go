// Package verifier is a DVN. It attests to a packet only after a light client
// has proven that the source chain holds its commitment, so the node that it
// reads from can delay it but cannot deceive it.
package verifier

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/client/light"
	"github.com/missive-zone/missive/pkg/endpoint/packet"
	"github.com/missive-zone/missive/services/internal/task"
	"github.com/missive-zone/missive/services/internal/worker"
	"github.com/missive-zone/missive/services/service"
	"github.com/missive-zone/missive/x/endpoint/types"
)

// maxRetryWait bounds the wait before a packet that could not be proven is tried again.
const maxRetryWait = 5 * time.Minute

// Run attests to the packets assigned to this DVN until ctx ends.
func Run(ctx context.Context, cfg Config, rt *service.Runtime) error {
	if err := cfg.Validate(); err != nil {
		return err
	}
	w, err := worker.Open(cfg.settings())
	if err != nil {
		return err
	}
	defer w.Close()
	dvn, err := newIdentity(cmp.Or(cfg.DVN, w.Address), cfg.Multisig)
	if err != nil {
		return err
	}
	followers := map[*worker.Chain]*follower{}
	for i, c := range w.Chains {
		f, err := newFollower(cfg.Chains[i], c.Client, cfg.DataDir)
		defer f.close()
		if err != nil {
			return err
		}
		followers[c] = f
		rt.ReadyWhen("light client of "+c.ChainID(), f.ready)
	}
	rt.Log.Info("verifying", "dvn", dvn.address, "account", w.Address, "chains", len(w.Chains))

	ctx, stop := context.WithCancel(ctx)
	var renewals sync.WaitGroup
	defer renewals.Wait()
	defer stop()
	for _, f := range followers {
		renewals.Go(func() { f.keepFresh(ctx, rt.Log) })
	}
	attestations := w.NewCounter(rt, "attestations_total", "Attestations that a chain accepted.")
	unproven := w.NewCounter(rt, "unproven_total", "Packets that the source's node showed and the light client could not confirm.")
	return w.Run(ctx, rt, func(r *worker.Route) worker.Job {
		return &job{
			Route: r, dvn: dvn, source: followers[r.From],
			attestations: attestations.WithLabelValues(r.Labels()...), unproven: unproven.WithLabelValues(r.Labels()...),
		}
	})
}

// job is the verifier's work on one route.
type job struct {
	*worker.Route
	dvn                    identity
	source                 *follower
	attestations, unproven prometheus.Counter
}

func (j *job) Address() string { return j.dvn.address }

// Ordered passes over the orders that this account has as an executor.
func (j *job) Ordered(order types.Order, _ packet.Header) bool { return len(order.Options) == 0 }

func (j *job) Assigned(sent types.SentPacket) bool { return slices.Contains(sent.Dvns, j.dvn.address) }

// waiting returns the verification that needs this DVN's word, if one does.
func (j *job) waiting(p *worker.Packet) (types.Verification, bool) {
	verifications := p.Status.Verifications
	if slices.ContainsFunc(verifications, func(v types.Verification) bool { return v.Quorum }) {
		return types.Verification{}, false
	}
	for _, v := range verifications {
		if slices.Contains(v.WaitingRequired, j.dvn.address) || (v.OptionalNeeded > 0 && slices.Contains(v.WaitingOptional, j.dvn.address)) {
			return v, true
		}
	}
	return types.Verification{}, false
}

func (j *job) Work(ctx context.Context, packets []*worker.Packet) error {
	packets = slices.DeleteFunc(packets, func(p *worker.Packet) bool {
		_, waiting := j.waiting(p)
		return !waiting || !p.Verifying.Allows(time.Now())
	})
	if len(packets) == 0 {
		return nil
	}
	client, trust, err := j.source.update(ctx, false)
	if err != nil {
		return err
	}
	// A header shows the state that the block before it left, so one confirmation is the least.
	packets = slices.DeleteFunc(packets, func(p *worker.Packet) bool {
		v, _ := j.waiting(p)
		return uint64(trust.Height) <= p.Height || uint64(trust.Height)-p.Height < v.Confirmations
	})
	proven := make([]*worker.Packet, len(packets))
	unread := task.Overlap(len(packets), worker.MaxReads, func(i int) error {
		switch p, err := packets[i], j.prove(ctx, client, trust, packets[i]); {
		case errors.Is(err, errUnproven), errors.Is(err, light.ErrUnproven):
			j.unproven.Inc()
			j.Log.Error("not attesting", "guid", p.Header.GUID(), "error", err, "retry_in", p.Fail(time.Now(), maxRetryWait))
		case err != nil:
			return err
		default:
			proven[i] = p
		}
		return nil
	})
	pages := slices.Collect(slices.Chunk(slices.DeleteFunc(proven, func(p *worker.Packet) bool { return p == nil }), types.PageSize))
	// What the node pruned meanwhile is proven under a later header, in the next round.
	if errors.Is(unread, chain.ErrPruned) && len(pages) > 0 {
		unread = nil
	}
	return cmp.Or(task.Overlap(len(pages), worker.PagesPerRound, func(i int) error { return j.attest(ctx, pages[i], trust.Height) }), unread)
}

// attest vouches for packets that the header at a height has proven.
func (j *job) attest(ctx context.Context, packets []*worker.Packet, height int64) error {
	calls := make([]types.AttestCall, len(packets))
	for i, p := range packets {
		v, _ := j.waiting(p)
		calls[i] = types.AttestCall{Library: v.Library, Header: p.Header.Bytes(), PayloadHash: p.PayloadHash.String(), Confirmations: uint64(height) - p.Height}
	}
	if err := j.dvn.attest(ctx, j.To, calls); err != nil {
		return fmt.Errorf("attest on %s: %w", j.To.ChainID(), err)
	}
	for _, p := range packets {
		p.Verifying.Spend(time.Now())
	}
	j.attestations.Add(float64(len(calls)))
	j.Log.Info("attested", "packets", len(calls), "proven_at", height)
	return nil
}

// Check fails unless the destination would take this verifier's word for its DVN.
func (j *job) Check(ctx context.Context) error {
	if j.dvn.members == nil {
		return j.dvn.checkKey(ctx, j.To)
	}
	_, err := j.dvn.quorum(ctx, j.To)
	return err
}

var errUnproven = errors.New("the source's node showed a packet that its chain does not hold")

// prove checks a packet's payload hash and height against the source's state.
// If the chain holds others, the packet takes those for its next attempt.
func (j *job) prove(ctx context.Context, client *light.Client, trust light.Trust, p *worker.Packet) error {
	value, err := client.GetAt(ctx, trust, types.StoreKey, types.CommitmentKey(p.Header.GUID()))
	if err != nil {
		return err
	}
	var payloadHash packet.Hash
	var height uint64
	if payloadHash, height, err = types.ParseCommitmentValue(value); err != nil {
		return fmt.Errorf("%w: header %d has no commitment to it", errUnproven, trust.Height)
	}
	if payloadHash != p.PayloadHash || height != p.Height {
		p.PayloadHash, p.Height = payloadHash, height
		return fmt.Errorf("%w: the commitment is to %s at height %d", errUnproven, payloadHash, height)
	}
	return nil
}
