package fee

import "time"

const (
	// MaxCongestion is the number of units at one and a half times the target.
	MaxCongestion = 100
	// TrafficMinutes is the number of minutes that Traffic remembers.
	TrafficMinutes = 5

	// maxCount is above any real traffic, and keeps the arithmetic within 64 bits.
	maxCount = 1 << 40
)

// Traffic counts one originator's paid envelopes by minute.
type Traffic struct {
	// Minute is the current minute, counted from the Unix epoch.
	Minute int64
	// Counts holds the current minute's count, then those of the minutes before it.
	Counts [TrafficMinutes]uint64
}

// At returns the traffic as seen from a moment. Time never moves back.
func (t Traffic) At(timeNS int64) Traffic {
	minute := timeNS / int64(time.Minute)
	if minute <= t.Minute {
		return t
	}
	next := Traffic{Minute: minute}
	if passed := uint64(minute - t.Minute); passed < TrafficMinutes {
		copy(next.Counts[passed:], t.Counts[:])
	}
	return next
}

// Add returns the traffic with one more envelope in the current minute.
func (t Traffic) Add() Traffic {
	t.Counts[0]++
	return t
}

// Congestion returns 0 to MaxCongestion units. With r the load divided by the
// target, that is 0 up to r = 1, all from r = 1.5, and between them
// ⌊100 (e^(4(r−1)) − 1) / (e² − 1)⌋. The load is the largest of this minute's
// count, the last minute's, and a 4:3:2:1 mean of the last four.
func (t Traffic) Congestion(targetPerMinute uint64) uint64 {
	c := t.Counts
	for i := range c {
		c[i] = min(c[i], maxCount)
	}
	// Both are in tenths of an envelope, so that the mean is exact.
	load, target := max(10*c[0], 10*c[1], 4*c[1]+3*c[2]+2*c[3]+c[4]), 10*min(targetPerMinute, maxTarget)
	switch {
	case target == 0 || load <= target:
		return 0
	case 2*load >= 3*target:
		return MaxCongestion
	}
	return MaxCongestion * expm1(4*one*(load-target)/target) / expm1OfTwo
}

// one is 1.0 in the fixed-point numbers of expm1.
const one = 1 << 29

var expm1OfTwo = expm1(2 * one)

// expm1 returns e^x − 1 for 0 ≤ x ≤ 2 by its series. math.Exp may round
// differently from one processor to the next.
func expm1(x uint64) uint64 {
	var sum uint64
	for n, term := uint64(2), x; term > 0; n++ {
		sum += term
		term = term * x / one / n
	}
	return sum
}
