package keeper

import (
	"bytes"
	"context"
	"errors"
	"maps"
	"slices"

	"cosmossdk.io/collections"
	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/pkg/endpoint/packet"
	"github.com/missive-zone/missive/x/endpoint/types"
	"github.com/missive-zone/missive/x/internal/isolate"
)

// The kinds of review, with their subjects.
const (
	reviewPacket       = 1 // the header of a sent packet
	reviewAttestations = 2 // the header of an inbound packet, a library
	reviewInstruction  = 3 // DVN, instruction hash
	reviewOrder        = 4 // the key of an order
)

const (
	// turnsPerRetention gathers reviews into so many turns, so that one question names many packets.
	turnsPerRetention = 8
	// maxDoublings bounds the growing wait between questions about one packet, each of which a hub may charge for.
	maxDoublings = 4
)

// review has a record looked at, one retention after a time in Unix seconds.
type review struct {
	time    uint64
	kind    byte
	subject []byte
	// asked is how often a sent packet's destination has been asked about it.
	asked uint64
}

func packetReview(time uint64, header packet.Header) review {
	return review{time, reviewPacket, header.Bytes(), 0}
}

func attestationReview(time uint64, header packet.Header, library string) review {
	return review{time, reviewAttestations, append(header.Bytes(), library...), 0}
}

func reviewFromKey(key []byte, asked uint64) review {
	return review{trailingNumber(key[:8]), key[8], bytes.Clone(key[9:]), asked}
}

func (r review) key() []byte { return slices.Concat(be64(r.time), []byte{r.kind}, r.subject) }

func (r review) header() packet.Header {
	return checked(packet.DecodeHeader(r.subject[:packet.HeaderSize]))
}

func (k *Keeper) schedule(ctx context.Context, r review) error {
	return k.reviews.Set(ctx, r.key(), r.asked)
}

// postpone schedules a review again, from another time.
func (k *Keeper) postpone(ctx context.Context, r review, time uint64) error {
	r.time = time
	return k.schedule(ctx, r)
}

// EndBlock does a bounded share of the reviews that are due, oldest first. A
// failure leaves nothing behind, and cannot stop the chain.
func (k *Keeper) EndBlock(ctx context.Context) {
	if err := isolate.Run(ctx, isolate.NoLimit, k.expire); err != nil {
		sdk.UnwrapSDKContext(ctx).Logger().Error("endpoint expiry failed", "err", err)
	}
}

// sweep is one block's reviews.
type sweep struct {
	k         *Keeper
	retention uint64
	// cutoff is the earliest time that is not yet due.
	cutoff uint64
	// budget is how many more records it may look at.
	budget int
	// open holds the packets to ask about, by destination.
	open map[uint32][]review
}

func (k *Keeper) expire(ctx sdk.Context) error {
	params, err := k.params.Get(ctx)
	if err != nil || now(ctx) <= params.Retention() {
		return err
	}
	s := sweep{k: k, retention: params.Retention(), budget: types.MaxReviewsPerBlock, open: map[uint32][]review{}}
	s.cutoff = now(ctx) - s.retention
	s.cutoff -= s.cutoff % max(s.retention/turnsPerRetention, 1)

	var due []review
	err = k.reviews.Walk(ctx, new(collections.Range[[]byte]).EndExclusive(be64(s.cutoff)), func(key []byte, asked uint64) (bool, error) {
		due = append(due, reviewFromKey(key, asked))
		return len(due) == s.budget, nil
	})
	for i := 0; err == nil && i < len(due) && s.budget > 0; i++ {
		err = s.review(ctx, due[i])
	}
	if err != nil {
		return err
	}
	return forEach(slices.Sorted(maps.Keys(s.open)), func(eid uint32) error { return s.ask(ctx, eid) })
}

func (s *sweep) review(ctx sdk.Context, r review) error {
	s.budget--
	if err := s.k.reviews.Remove(ctx, r.key()); err != nil {
		return err
	}
	switch r.kind {
	case reviewPacket:
		return s.reviewPacket(ctx, r)
	case reviewAttestations:
		return s.reviewAttestations(ctx, r)
	case reviewOrder:
		return s.k.reviewOrder(ctx, r.subject)
	default: // It is past its expiration, and so cannot run again.
		return s.k.usedInstructions.Remove(ctx, r.subject)
	}
}

// reviewPacket removes a packet that has long been closed. The nonces of its path stay, on both chains.
func (s *sweep) reviewPacket(ctx sdk.Context, r review) error {
	header := r.header()
	guid := header.GUID()
	switch closedAt, err := orZero(s.k.closed.Get(ctx, guid[:])); {
	case err != nil:
		return err
	case closedAt == 0:
		s.open[header.DstEID] = append(s.open[header.DstEID], r)
		return nil
	case closedAt >= s.cutoff:
		return s.k.postpone(ctx, r, closedAt)
	}
	return errors.Join(s.k.sent.Remove(ctx, guid[:]), s.k.commitments.Remove(ctx, guid[:]), s.k.closed.Remove(ctx, guid[:]))
}

// ask puts the question about one destination's packets, and has them looked at again whatever comes of it.
func (s *sweep) ask(ctx sdk.Context, eid uint32) error {
	reviews := s.open[eid]
	headers := make([]packet.Header, len(reviews))
	for i, r := range reviews {
		headers[i] = r.header()
	}
	// A missing route, a pause or a full queue is no failure: the packets stay.
	refusal := isolate.Atomically(ctx, func(ctx sdk.Context) error { return s.k.askClosed(ctx, eid, headers) })
	if refusal != nil {
		ctx.Logger().Info("sent packets cannot expire", "eid", eid, "packets", len(headers), "reason", refusal)
	}
	return forEach(reviews, func(r review) error {
		next := now(ctx)
		if refusal == nil {
			next, r.asked = next+s.retention<<min(r.asked, maxDoublings)-s.retention, r.asked+1
		}
		return s.k.postpone(ctx, r, next)
	})
}

// reviewAttestations removes what no commit has spent, once the nonce is closed
// and nothing can be committed: the word of DVNs that were late, wrong or not listed.
func (s *sweep) reviewAttestations(ctx sdk.Context, r review) error {
	header, library := r.header(), string(r.subject[packet.HeaderSize:])
	hash := header.Hash()
	c, slot, err := s.k.locate(ctx, header)
	if err != nil {
		return err
	}
	closed, more := c.closed(header.Nonce, slot), false
	var keys [][]byte
	err = s.k.attestations.Walk(ctx, withPrefix(slices.Concat(nameKey(library), hash[:])), func(key []byte, _ uint64) (bool, error) {
		if more = !closed || len(keys) > s.budget; !more {
			keys = append(keys, bytes.Clone(key))
		}
		return more, nil
	})
	s.budget -= len(keys)
	switch err = errors.Join(err, forEach(keys, func(key []byte) error { return s.k.attestations.Remove(ctx, key) })); {
	case err != nil || !more:
		return err
	case closed:
		return s.k.schedule(ctx, r)
	}
	return s.k.postpone(ctx, r, now(ctx))
}
