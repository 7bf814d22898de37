package messaging

import (
	"cmp"
	"maps"
	"slices"

	"github.com/missive-zone/missive/pkg/envelope"
)

// SortByTime puts one topic's envelopes into the timestamp order of XIP-49
// §3.3.5: by the last commit that each sender had seen, then messages before
// the commit that ends their epoch, then by the originator's clock.
func SortByTime(envelopes []*envelope.Originator) { slices.SortFunc(envelopes, byTime) }

func byTime(a, b *envelope.Originator) int {
	isCommit := func(o *envelope.Originator) int {
		if o.NodeID == envelope.CommitOriginator {
			return 1
		}
		return 0
	}
	return cmp.Or(
		cmp.Compare(a.Payer.Client.DependsOn[envelope.CommitOriginator], b.Payer.Client.DependsOn[envelope.CommitOriginator]),
		cmp.Compare(isCommit(a), isCommit(b)),
		cmp.Compare(a.TimeNS, b.TimeNS),
		cmp.Compare(a.NodeID, b.NodeID),
		cmp.Compare(a.SequenceID, b.SequenceID),
	)
}

// SortCausally puts one topic's envelopes into the causal order of XIP-49
// §3.3.5: each follows what its sender had read, and its predecessors in its
// own log, whatever the clocks say. Timestamp order decides the rest.
//
// Applied is what the caller has processed before. When no envelope has its
// dependencies met, the earliest goes ahead; missing lists those dependencies.
func SortCausally(applied envelope.Cursor, envelopes []*envelope.Originator) (missing envelope.Cursor) {
	logs := map[uint32][]*envelope.Originator{}
	for _, o := range envelopes {
		logs[o.NodeID] = append(logs[o.NodeID], o)
	}
	for log := range maps.Values(logs) {
		slices.SortStableFunc(log, func(a, b *envelope.Originator) int { return cmp.Compare(a.SequenceID, b.SequenceID) })
	}
	applied, missing = applied.Clone(), envelope.Cursor{}
	// obstacle is 0 for an envelope that is ready, 1 if it lacks only what is
	// not here at all, and 2 if it waits for one that is.
	obstacle := func(o *envelope.Originator) (worst int) {
		for originator, sequenceID := range o.Payer.Client.DependsOn {
			if log := logs[originator]; len(log) > 0 && log[0].SequenceID <= sequenceID {
				return 2
			}
			if applied[originator] < sequenceID {
				worst = 1
			}
		}
		return worst
	}
	for i := range envelopes {
		var next *envelope.Originator
		for log := range maps.Values(logs) {
			if len(log) > 0 && (next == nil || cmp.Or(cmp.Compare(obstacle(log[0]), obstacle(next)), byTime(log[0], next)) < 0) {
				next = log[0]
			}
		}
		for originator, sequenceID := range next.Payer.Client.DependsOn {
			if applied[originator] < sequenceID {
				missing.Advance(originator, sequenceID)
			}
		}
		applied.Advance(next.NodeID, next.SequenceID)
		envelopes[i], logs[next.NodeID] = next, logs[next.NodeID][1:]
	}
	return missing
}
