package store

import (
	"cmp"
	"fmt"
)

// TopicFilter selects one topic, beyond a cursor of its own.
type TopicFilter struct {
	Topic []byte
	After Cursor
}

// Query selects envelopes by topic or by originator, never both. No topic or
// originator may be named twice.
type Query struct {
	Topics      []TopicFilter
	Originators []uint32
	// After applies to everything selected. Where a topic has its own cursor
	// too, the higher entry counts.
	After Cursor
	// Limit bounds the rows of the page. It must be positive.
	Limit int
	// MaxBytes bounds the sum of the page's Bytes; 0 means no bound. The first
	// envelope is returned whatever its size.
	MaxBytes int
	// HeadersOnly leaves Bytes nil, and ignores MaxBytes.
	HeadersOnly bool
	// Buffer, if set, is memory that the store may use for the page, which is
	// then valid only until the buffer is used again.
	Buffer *Buffer
}

// Buffer has room for a page of the usual size.
type Buffer struct {
	Envelopes [128]Envelope
	Bytes     [128 << 10]byte
}

// Validate checks what every store assumes of a query.
func (q *Query) Validate() error {
	switch {
	case len(q.Topics) > 0 && len(q.Originators) > 0:
		return fmt.Errorf("%w: a query names topics or originators, not both", ErrInvalid)
	case q.Limit <= 0:
		return fmt.Errorf("%w: a query needs a positive limit", ErrInvalid)
	}
	return nil
}

// Page is the start of a query's result, in arrival order (see Compare).
type Page struct {
	Envelopes []Envelope
	// More reports that a limit cut the result short.
	More bool
}

// Rank returns the place in arrival order of an envelope stamped timeNS that is
// stored at nowNS, after an envelope of its log with the rank previous.
//
// A client that reads one page at a time loses messages if a page holds commits
// that were sent after messages on a later page. An envelope that arrives late,
// as when a node catches up one log after another, therefore ranks where it
// would have arrived: at its timestamp. A timestamp from the future earns no
// later place than the present, and ranks never fall within a log, so every
// page keeps each log in sequence order.
//
// An envelope that fills a gap ranks no higher than the next one in its log.
func Rank(previous, timeNS, nowNS int64) int64 {
	return max(previous, min(timeNS, nowNS))
}

// Compare orders envelopes by arrival: by rank, then originator, then sequence id.
func Compare(a, b Envelope) int {
	if a.Rank != b.Rank {
		return cmp.Compare(a.Rank, b.Rank)
	}
	return cmp.Or(cmp.Compare(a.Originator, b.Originator), cmp.Compare(a.Sequence, b.Sequence))
}
