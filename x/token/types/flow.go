package types

import "cosmossdk.io/math"

// NewPeer returns a link that has carried nothing.
func NewPeer(denom string, eid uint32) Peer {
	empty := func() Flow { return Flow{Total: math.ZeroInt(), Used: math.ZeroInt()} }
	return Peer{Denom: denom, Eid: eid, Outbound: empty(), Inbound: empty()}
}

// Validate checks a limit, which may be nil.
func (l *Limit) Validate() error {
	if l == nil {
		return nil
	}
	if l.WindowSeconds == 0 || l.WindowSeconds > MaxWindowSeconds {
		return ErrInvalidRequest.Wrapf("a limit's window is 1 to %d seconds, got %d", MaxWindowSeconds, l.WindowSeconds)
	}
	return ValidateAmount("a limit", l.Amount)
}

// Refill brings the use of the limit up to a time in Unix seconds.
func (f *Flow) Refill(now int64) {
	if f.Limit == nil {
		f.Used, f.UsedAt = math.ZeroInt(), now
		return
	}
	regained := f.Limit.Amount.MulRaw(max(now-f.UsedAt, 0)).Quo(math.NewIntFromUint64(f.Limit.WindowSeconds))
	// Time in which less than one unit came back is not thrown away.
	if regained.IsPositive() || f.Used.IsZero() {
		f.Used, f.UsedAt = math.MaxInt(f.Used.Sub(regained), math.ZeroInt()), now
	}
}

// SetLimit replaces the limit. What the old one had in use counts against the new.
func (f *Flow) SetLimit(now int64, limit *Limit) {
	f.Refill(now)
	f.Limit, f.UsedAt = limit, now
}

// Take uses as much of amount as the limit allows now, and returns that.
func (f *Flow) Take(now int64, amount math.Int) math.Int {
	if f.Limit == nil {
		return amount
	}
	f.Refill(now)
	taken := math.MinInt(amount, math.MaxInt(f.Limit.Amount.Sub(f.Used), math.ZeroInt()))
	f.Used = f.Used.Add(taken)
	return taken
}

// Count adds a transfer to the totals.
func (f *Flow) Count(amount math.Int) { f.Total, f.Transfers = f.Total.Add(amount), f.Transfers+1 }

// Remaining returns what is still to be paid.
func (c *Claim) Remaining() math.Int { return c.Amount.Sub(c.Paid) }
