package types

// NewConnection returns an open connection with empty queues.
func NewConnection(chainID, clientID string) Connection {
	return Connection{ChainID: chainID, ClientID: clientID, State: StateOpen, OutHead: 1, OutNext: 1, InHead: 1, InNext: 1, Version: LatestVersion}
}

// OutLength is the number of packets that wait for a receipt.
func (c *Connection) OutLength() uint64 { return c.OutNext - c.OutHead }

// Drained reports whether no packet on the connection still lacks its final result.
func (c *Connection) Drained() bool {
	return c.OutLength() == 0 && c.AwaitingResults == 0 && c.OwedResults == 0 && c.AbandonBelow == 0
}

// Span is the sequences from First up to but not including End.
type Span struct{ First, End uint64 }

// Len is the number of sequences in the span.
func (s Span) Len() uint64 { return max(s.End, s.First) - s.First }

// Work is what a relayer can carry from one chain to another.
type Work struct {
	// Packets are out entries of the origin, for MsgReceive.
	Packets Span
	// Receipts are in entries of the origin, for MsgAcknowledge.
	Receipts Span
	// Cleanup is the sequence for a MsgCleanup, or zero.
	Cleanup uint64
	// Unreceived are out entries of the target that MsgTimeout may name once they expire.
	Unreceived Span
}

// PendingWork compares two chains' records of each other. origin is read at the
// height that will be proven, and target from the chain that takes the messages.
// There can be work in every connection state.
func PendingWork(origin, target *Connection) Work {
	work := Work{
		Packets:    Span{max(target.InNext, origin.OutHead), origin.OutNext},
		Receipts:   Span{target.OutHead, min(origin.InNext, target.OutNext)},
		Unreceived: Span{max(origin.InNext, target.OutHead), target.OutNext},
	}
	if target.NameUnproven {
		work.Unreceived = Span{}
		return work
	}
	// Abandoned packets stay in the store, below the head, until they are refunded.
	if last := min(origin.OutHead, target.InNext) - 1; target.InLength > 0 && last >= target.InHead && origin.AbandonBelow == 0 {
		work.Cleanup = last
	}
	return work
}
