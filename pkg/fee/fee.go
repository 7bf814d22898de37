// Package fee prices envelopes (XIP-49 §3.1.2). It uses integers alone, and a
// price depends only on the rates and on the originator's log, so that every
// node can recompute what another has stamped.
//
// Amounts are in fee units: millionths of the chain's smallest coin.
package fee

import (
	"errors"
	"fmt"
	"iter"
	"time"
)

const (
	// UnitsPerCoin is the number of fee units in the chain's smallest coin.
	UnitsPerCoin = 1_000_000
	// Days is the retention for which every envelope is billed: the six months
	// that nodes keep it in any case. The retention that a payer asks for is not
	// under its signature, so no price may depend on it.
	Days = 184
	// Grace is how long a node may go on stamping rates that have been replaced.
	Grace = 10 * time.Minute

	// These bounds keep every fee far below 2^63.
	maxFlatRate = 1e15
	maxByteRate = 1e8
	maxTarget   = 1e9
	maxBytes    = 32 << 20
)

// Rates are prices in fee units. The zero Rates make everything free.
type Rates struct {
	// Message is the price of each envelope.
	Message uint64
	// ByteDay is the price of keeping one byte for one day.
	ByteDay uint64
	// Congestion is the price of each of up to MaxCongestion units.
	Congestion uint64
	// TargetPerMinute is the traffic at which congestion starts, or 0 for never.
	TargetPerMinute uint64
	// OrderedByte is the price of one byte that the chain orders.
	OrderedByte uint64
}

// Validate refuses rates at which a fee could overflow.
func (r Rates) Validate() error {
	switch {
	case r.Message > maxFlatRate || r.Congestion > maxFlatRate:
		return fmt.Errorf("the message and congestion rates must not pass %d", uint64(maxFlatRate))
	case r.ByteDay > maxByteRate || r.OrderedByte > maxByteRate:
		return fmt.Errorf("the rates per byte must not pass %d", uint64(maxByteRate))
	case r.TargetPerMinute > maxTarget:
		return fmt.Errorf("the target per minute must not pass %d", uint64(maxTarget))
	case r.Congestion > 0 && r.Message == 0:
		return errors.New("a congestion rate needs a message rate, because free envelopes do not count as traffic")
	}
	return nil
}

// Base returns the fee of a client envelope of size bytes.
func (r Rates) Base(size int) uint64 {
	return r.Message + r.ByteDay*uint64(min(size, maxBytes))*Days
}

// Surcharge returns the congestion fee of the envelope that follows the traffic.
func (r Rates) Surcharge(traffic Traffic) uint64 {
	return r.Congestion * traffic.Congestion(r.TargetPerMinute)
}

// Ordered returns the fee of a commit or an identity update of size bytes.
func (r Rates) Ordered(size int) uint64 {
	return r.Message + r.OrderedByte*uint64(min(size, maxBytes))
}

// Period says which rates held from a moment on.
type Period struct {
	StartNS int64
	Rates   Rates
}

// Schedule is the history of the rates, oldest first. Its first period also
// covers all earlier times.
type Schedule []Period

// At returns the rates at a moment.
func (s Schedule) At(timeNS int64) Rates {
	for i := len(s) - 1; i >= 0; i-- {
		if i == 0 || s[i].StartNS <= timeNS {
			return s[i].Rates
		}
	}
	return Rates{}
}

// Free reports whether nothing ever had a price.
func (s Schedule) Free() bool {
	for _, period := range s {
		if period.Rates != (Rates{}) {
			return false
		}
	}
	return true
}

// Ceiling returns the most that an originator may stamp on an envelope: its
// highest price under the rates of its time and of the Grace before that.
func (s Schedule) Ceiling(timeNS int64, size int, traffic Traffic) uint64 {
	var ceiling uint64
	for rates := range s.allowedAt(timeNS) {
		ceiling = max(ceiling, rates.Base(size)+rates.Surcharge(traffic))
	}
	return ceiling
}

// Floor returns the least that an honest originator stamps: the lowest base fee under the same rates.
func (s Schedule) Floor(timeNS int64, size int) uint64 {
	floor := s.At(timeNS).Base(size)
	for rates := range s.allowedAt(timeNS) {
		floor = min(floor, rates.Base(size))
	}
	return floor
}

// allowedAt yields the rates of a moment, and those of the Grace before it.
func (s Schedule) allowedAt(timeNS int64) iter.Seq[Rates] {
	return func(yield func(Rates) bool) {
		for i := len(s) - 1; i >= 0; i-- {
			if i > 0 && s[i].StartNS > timeNS {
				continue
			}
			if !yield(s[i].Rates) || s[i].StartNS+int64(Grace) <= timeNS {
				return
			}
		}
	}
}
