package misbehavior

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/missive-zone/missive/pkg/envelope"
)

// Grade says how much a report's evidence shows.
type Grade uint8

// The grades, from weakest to strongest.
const (
	// Hearsay rests on the reporter's word.
	Hearsay Grade = iota
	// Shared is a proven fault of one of several nodes, the accused among them.
	Shared
	// Proven is a fault that only the accused node's key could have made.
	Proven
)

// Finding is the outcome of judging a report.
type Finding struct {
	Grade Grade
	// Detail says in one line what the evidence shows.
	Detail string
	// Fades marks a proof that rests on the time of judging, and is none later.
	Fades bool
}

// ErrNoEntry is what Judge.Chain returns for an entry that it does not hold.
var ErrNoEntry = errors.New("no such entry on the chain")

// Judge checks the evidence in reports. It trusts nothing that a report says.
type Judge struct {
	// Key returns a registered node's 65-byte public key, enabled or not.
	Key func(nodeID uint32) (publicKey []byte, ok bool)
	// Chain looks up an entry of one of the chain's logs. If it is nil, no
	// inconsistency with the chain can be proven.
	Chain func(originator uint32, sequenceID uint64) (ChainEntry, error)
}

// Examine grades a report. It returns ErrMalformed, ErrTooLarge, ErrForged or
// ErrUnfounded for one that counts for nothing, or the error of j.Chain.
// Now must not lag, or an honest stamp would seem to lie in the future.
func (j Judge) Examine(r *Report, now time.Time) (Finding, error) {
	kind, accused, limit := r.GetType(), r.GetMisbehavingNodeId(), MaxLargeBytes
	if kind < Unresponsive || kind > BlockchainInconsistency {
		return Finding{}, fmt.Errorf("%w: it names no known kind of misbehavior", ErrMalformed)
	}
	if IsLiveness(kind) {
		limit = MaxLivenessBytes
	}
	if size := r.SizeVT(); size > limit {
		return Finding{}, fmt.Errorf("%w: it has %d bytes, and the limit for %s is %d", ErrTooLarge, size, Name(kind), limit)
	}
	if _, ok := j.Key(accused); !ok {
		return Finding{}, fmt.Errorf("%w: %d", ErrUnknownNode, accused)
	}
	if IsLiveness(kind) {
		if r.GetLiveness() == nil {
			return Finding{}, fmt.Errorf("%w: %s needs a liveness failure", ErrMalformed, Name(kind))
		}
		return Finding{Grade: Hearsay, Detail: fmt.Sprintf("after %s", time.Duration(r.GetLiveness().GetResponseTimeNs()).Round(time.Millisecond))}, nil
	}

	evidence, err := j.authenticate(r)
	if err != nil {
		return Finding{}, err
	}
	switch kind {
	case OutOfOrder:
		return judgeOrder(evidence, time.Unix(0, int64(r.GetReporterTimeNs())), now)
	case DuplicateSequenceID:
		if !conflict(evidence[0], evidence[1]) {
			return Finding{}, fmt.Errorf("%w: these are not two different envelopes under one sequence id", ErrUnfounded)
		}
		return Finding{Grade: Proven, Detail: fmt.Sprintf("signed two envelopes as sequence id %d", evidence[0].SequenceID)}, nil
	case CausalOrdering:
		return judgeCycle(accused, evidence)
	case InvalidPayload:
		fault := payloadFault(evidence[0])
		if fault == nil {
			return Finding{}, fmt.Errorf("%w: envelope %d is valid", ErrUnfounded, evidence[0].SequenceID)
		}
		return Finding{Grade: Proven, Detail: fmt.Sprintf("originated envelope %d: %v", evidence[0].SequenceID, fault)}, nil
	default:
		return j.judgeChain(evidence[0])
	}
}

// evidenceCount gives the fewest and most envelopes that each kind of report holds.
var evidenceCount = map[Kind][2]int{
	OutOfOrder:              {1, 2},
	DuplicateSequenceID:     {2, 2},
	CausalOrdering:          {1, MaxEnvelopes},
	InvalidPayload:          {1, 1},
	BlockchainInconsistency: {1, 1},
}

// authenticate returns the evidence, once it knows who signed each envelope.
func (j Judge) authenticate(r *Report) ([]*envelope.Originator, error) {
	kind, messages := r.GetType(), r.GetSafety().GetEnvelopes()
	if want := evidenceCount[kind]; len(messages) < want[0] || len(messages) > want[1] {
		return nil, fmt.Errorf("%w: %s needs from %d to %d envelopes, not %d", ErrMalformed, Name(kind), want[0], want[1], len(messages))
	}
	evidence := make([]*envelope.Originator, len(messages))
	for i, m := range messages {
		o, err := envelope.HeaderFromProto(m)
		if err != nil {
			return nil, fmt.Errorf("%w: envelope %d: %w", ErrMalformed, i, err)
		}
		if envelope.IsChain(o.NodeID) != (kind == BlockchainInconsistency) {
			return nil, fmt.Errorf("%w: an envelope of originator %d cannot show %s", ErrMalformed, o.NodeID, Name(kind))
		}
		signer := r.GetMisbehavingNodeId()
		if kind == CausalOrdering {
			signer = o.NodeID
		}
		key, known := j.Key(signer)
		if !known {
			return nil, fmt.Errorf("%w: %d", ErrUnknownNode, signer)
		}
		if (o.NodeID != signer && !envelope.IsChain(o.NodeID)) || o.Verify(key) != nil {
			return nil, fmt.Errorf("%w: node %d did not sign envelope %d", ErrForged, signer, i)
		}
		evidence[i] = o
	}
	return evidence, nil
}

func judgeOrder(evidence []*envelope.Originator, reportedAt, now time.Time) (Finding, error) {
	first, last := evidence[0], evidence[len(evidence)-1]
	if first.SequenceID > last.SequenceID {
		first, last = last, first
	}
	switch {
	case first.SequenceID < last.SequenceID && last.TimeNS < first.TimeNS:
		return Finding{Grade: Proven, Detail: fmt.Sprintf("stamped envelope %d earlier than envelope %d", last.SequenceID, first.SequenceID)}, nil
	case last.Time().After(now.Add(MaxClockLead)):
		return Finding{Grade: Proven, Fades: true, Detail: fmt.Sprintf("stamped envelope %d with %s, in the future", last.SequenceID, last.Time().UTC().Format(time.RFC3339))}, nil
	// Anyone can pick two envelopes that lie apart in an honest log, or lie about the time.
	case last.SequenceID-first.SequenceID > 1:
		return Finding{Grade: Hearsay, Detail: fmt.Sprintf("said to have skipped from sequence id %d to %d", first.SequenceID, last.SequenceID)}, nil
	case last.Time().After(reportedAt.Add(MaxClockLead)):
		return Finding{Grade: Hearsay, Detail: fmt.Sprintf("said to have stamped envelope %d ahead of time", last.SequenceID)}, nil
	case len(evidence) == 1 && last.SequenceID > 1:
		return Finding{Grade: Hearsay, Detail: fmt.Sprintf("said to have started its log at sequence id %d", last.SequenceID)}, nil
	default:
		return Finding{}, fmt.Errorf("%w: the envelopes are in order", ErrUnfounded)
	}
}

// judgeCycle blames the accused alone only for a cycle within its own log. In
// a cycle across nodes, one accepted a dependency that did not exist yet; the
// others may have accepted honestly, and signatures cannot tell which is which.
func judgeCycle(accused uint32, headers []*envelope.Originator) (Finding, error) {
	var evidence, own []*envelope.Originator
	for i, h := range headers {
		o, err := envelope.ParseOriginator(h.Bytes)
		if err != nil {
			return Finding{}, fmt.Errorf("%w: envelope %d: %w", ErrMalformed, i, err)
		}
		if evidence = append(evidence, o); o.NodeID == accused {
			own = append(own, o)
		}
	}
	if cycle := FindCycle(own); cycle != nil {
		return Finding{Grade: Proven, Detail: fmt.Sprintf("originated envelope %d, which depends on itself", cycle[0].SequenceID)}, nil
	}
	var nodes []uint32
	for _, o := range FindCycle(evidence) {
		nodes = append(nodes, o.NodeID)
	}
	slices.Sort(nodes)
	if !slices.Contains(nodes, accused) {
		return Finding{}, fmt.Errorf("%w: node %d is in no cycle of dependencies", ErrUnfounded, accused)
	}
	return Finding{Grade: Shared, Detail: fmt.Sprintf("one of nodes %v accepted a dependency that did not exist", slices.Compact(nodes))}, nil
}

func (j Judge) judgeChain(served *envelope.Originator) (Finding, error) {
	position := fmt.Sprintf("%d:%d", served.NodeID, served.SequenceID)
	entry, err := ChainEntry{}, ErrNoEntry
	if j.Chain != nil {
		entry, err = j.Chain(served.NodeID, served.SequenceID)
	}
	if errors.Is(err, ErrNoEntry) {
		// It may have expired, or this view of the chain may lag behind the node's.
		return Finding{Grade: Hearsay, Detail: fmt.Sprintf("vouched for chain entry %s, which cannot be looked up", position)}, nil
	}
	if err != nil {
		return Finding{}, fmt.Errorf("look up chain entry %s: %w", position, err)
	}
	difference := entry.difference(served)
	if difference == "" {
		return Finding{}, fmt.Errorf("%w: entry %s is as the chain holds it", ErrUnfounded, position)
	}
	return Finding{Grade: Proven, Detail: fmt.Sprintf("vouched for chain entry %s with another %s than the chain's", position, difference)}, nil
}
