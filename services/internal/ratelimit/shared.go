package ratelimit

import (
	"sync"
	"time"

	"golang.org/x/time/rate"
)

// modestShare is the part of a Shared bucket that counts as little, and the part that may be borrowed.
const modestShare = 10

// Shared is one token bucket for all callers. When it is empty, a caller that
// has taken little may borrow, and the others wait until that is paid back. So
// the rate holds, and nobody can keep the bucket from the rest.
type Shared struct {
	mu     sync.Mutex
	total  *rate.Limiter
	modest *Limiter
}

// NewShared returns a bucket that holds burst tokens and refills at perSecond.
func NewShared(perSecond float64, burst int) *Shared {
	return &Shared{total: rate.NewLimiter(rate.Limit(perSecond), burst), modest: New(perSecond/modestShare, burst/modestShare)}
}

// Limit returns the tokens that come each second.
func (s *Shared) Limit() float64 { return float64(s.total.Limit()) }

// Burst returns the tokens that the bucket holds.
func (s *Shared) Burst() int { return s.total.Burst() }

// Allow takes n tokens for a caller, if it may have them.
func (s *Shared) Allow(caller string, n int) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	now, own := time.Now(), s.modest.bucket(caller)
	if s.total.AllowN(now, n) {
		own.AllowN(now, min(n, int(own.TokensAt(now))))
		return true
	}
	if s.total.TokensAt(now)-float64(n) < -float64(own.Burst()) || !own.AllowN(now, n) {
		return false
	}
	return s.total.ReserveN(now, n).OK()
}
