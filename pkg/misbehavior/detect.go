package misbehavior

import (
	"bytes"
	"crypto/sha256"
	"time"

	"github.com/missive-zone/missive/pkg/envelope"
)

// The checks in this file take envelopes whose signatures the caller has
// verified, and return nil when they find nothing to report.

// CheckOrder examines next, which follows previous in a node's log. Previous is
// nil when the reader holds nothing earlier; a log may start anywhere then,
// because its beginning may have expired.
func CheckOrder(previous, next *envelope.Originator, now time.Time) *Report {
	ahead := next.Time().After(now.Add(MaxClockLead))
	switch {
	case previous == nil && ahead:
		return Safety(OutOfOrder, next.NodeID, next)
	case previous == nil:
		return nil
	case ahead || next.SequenceID != previous.SequenceID+1 || next.TimeNS < previous.TimeNS:
		return Safety(OutOfOrder, next.NodeID, previous, next)
	default:
		return nil
	}
}

// CheckDuplicate compares two envelopes of a node's log.
func CheckDuplicate(a, b *envelope.Originator) *Report {
	if !conflict(a, b) {
		return nil
	}
	return Safety(DuplicateSequenceID, a.NodeID, a, b)
}

func conflict(a, b *envelope.Originator) bool {
	return a.NodeID == b.NodeID && a.SequenceID == b.SequenceID && !bytes.Equal(a.Unsigned, b.Unsigned)
}

// CheckPayload examines what a node originated. It accepts the result of
// envelope.ParseHeader, for an envelope whose inner layers do not parse.
func CheckPayload(o *envelope.Originator) *Report {
	if payloadFault(o) == nil {
		return nil
	}
	return Safety(InvalidPayload, o.NodeID, o)
}

func payloadFault(o *envelope.Originator) error {
	if o.Payer.Client.Bytes == nil {
		var err error
		if o, err = envelope.ParseOriginator(o.Bytes); err != nil {
			return err
		}
	}
	return o.Validate()
}

// FindCycle returns envelopes each of which depends on the next, and the last
// on the first, or nil if there are none.
//
// It passes over the chain's entries. The chain cannot see the nodes' logs, so
// a cycle through it may need no dishonest node.
func FindCycle(all []*envelope.Originator) []*envelope.Originator {
	const open, done = 1, 2
	state := make([]byte, len(all))
	var path []*envelope.Originator
	depth := make([]int, len(all))
	var visit func(i int) []*envelope.Originator
	visit = func(i int) []*envelope.Originator {
		state[i], depth[i], path = open, len(path), append(path, all[i])
		// Closing a cycle as early as possible keeps it short.
		for j := range all {
			if state[j] == open && dependsOn(all[i], all[j]) {
				return path[depth[j]:]
			}
		}
		for j := range all {
			if state[j] == 0 && dependsOn(all[i], all[j]) {
				if cycle := visit(j); cycle != nil {
					return cycle
				}
			}
		}
		state[i], path = done, path[:len(path)-1]
		return nil
	}
	for i := range all {
		if state[i] == 0 {
			if cycle := visit(i); cycle != nil {
				return cycle
			}
		}
	}
	return nil
}

// dependsOn reports whether a's originator claimed to hold b when it accepted a.
func dependsOn(a, b *envelope.Originator) bool {
	if envelope.IsChain(a.NodeID) || envelope.IsChain(b.NodeID) {
		return false
	}
	seen, named := a.Payer.Client.DependsOn[b.NodeID]
	return named && seen >= b.SequenceID
}

// ChainEntry is an entry of one of the chain's logs, as the chain holds it.
type ChainEntry struct {
	// Client is the encoded client envelope.
	Client []byte
	TimeNS int64
	TxHash []byte
	// Hash stands for Client in a commit that was ordered by its SHA-256.
	Hash []byte
	// Void is set once that commit's body was declared lost. A node that had it still serves it.
	Void bool
}

// CheckChain compares the chain's entry with what node nodeID served in its place.
func CheckChain(nodeID uint32, served *envelope.Originator, entry ChainEntry) *Report {
	if entry.difference(served) == "" {
		return nil
	}
	return Safety(BlockchainInconsistency, nodeID, served)
}

func (e ChainEntry) difference(served *envelope.Originator) string {
	switch {
	case !e.isPayloadOf(served):
		return "payload"
	case served.TimeNS != e.TimeNS:
		return "timestamp"
	case !bytes.Equal(served.TxHash, e.TxHash):
		return "transaction hash"
	default:
		return ""
	}
}

func (e ChainEntry) isPayloadOf(served *envelope.Originator) bool {
	payer, err := envelope.ParsePayer(served.Payer.Bytes)
	switch {
	case err != nil:
		return e.Void && served.IsVoid()
	case e.Hash != nil:
		sum := sha256.Sum256(payer.Client.Bytes)
		return bytes.Equal(sum[:], e.Hash)
	default:
		return bytes.Equal(payer.Client.Bytes, e.Client)
	}
}
