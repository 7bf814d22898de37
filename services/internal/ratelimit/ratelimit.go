// Package ratelimit keeps one token bucket for each caller of a server.
package ratelimit

import (
	"context"
	"net/netip"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
	"golang.org/x/time/rate"
	"google.golang.org/grpc/peer"
)

// maxCallers bounds the memory. Beyond it, the caller heard from least recently is forgotten.
const maxCallers = 100_000

// Limiter is safe for concurrent use.
type Limiter struct {
	perSecond rate.Limit
	burst     int

	mu      sync.Mutex
	buckets *simplelru.LRU[string, *rate.Limiter]
}

// New returns a limiter whose buckets hold burst tokens and refill at perSecond.
func New(perSecond float64, burst int) *Limiter {
	buckets, _ := simplelru.NewLRU[string, *rate.Limiter](maxCallers, nil) // fails only for a size below 1
	return &Limiter{perSecond: rate.Limit(perSecond), burst: burst, buckets: buckets}
}

// Allow takes n tokens from the caller's bucket, if it holds that many.
func (l *Limiter) Allow(caller string, n int) bool { return l.bucket(caller).AllowN(time.Now(), n) }

func (l *Limiter) bucket(caller string) *rate.Limiter {
	l.mu.Lock()
	defer l.mu.Unlock()
	bucket, ok := l.buckets.Get(caller)
	if !ok {
		bucket = rate.NewLimiter(l.perSecond, l.burst)
		l.buckets.Add(caller, bucket)
	}
	return bucket
}

// Address returns the Name of the caller of a gRPC method. It is empty when unknown.
func Address(ctx context.Context) string {
	p, ok := peer.FromContext(ctx)
	if !ok || p.Addr == nil {
		return ""
	}
	remote, err := netip.ParseAddrPort(p.Addr.String())
	if err != nil {
		return ""
	}
	return Name(remote.Addr())
}

// Name names a caller by its IPv4 address, or by its IPv6 /64, since one subscriber holds a whole one.
func Name(address netip.Addr) string {
	if address = address.Unmap(); address.Is6() {
		return netip.PrefixFrom(address, 64).Masked().String()
	}
	return address.String()
}
