package broadcast

import (
	"context"
	"slices"
	"sync"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/status"
)

const (
	// roundTripAge is how long a measure of a link is used before the next is taken.
	roundTripAge = 500 * time.Millisecond
	// maxRoundTrip is what a longer one counts as.
	maxRoundTrip = time.Second
)

// Link is a connection to a node that knows how it is doing.
type Link struct {
	*grpc.ClientConn
	meter meter

	mu sync.Mutex
	// roundTrips are the last two measures. The lesser has waited less behind other traffic.
	roundTrips [2]time.Duration
	measuredAt time.Time
	measuring  bool
}

// Pouring reports whether pieces of large messages have arrived lately.
func (l *Link) Pouring(within time.Duration) bool {
	at := l.meter.bulkAt.Load()
	return at != nil && time.Since(*at) < within
}

// echo makes the cheapest call that there is, and reports whether the node answered.
func (l *Link) echo(ctx context.Context) bool {
	_, err := grpc_health_v1.NewHealthClient(l).Check(ctx, &grpc_health_v1.HealthCheckRequest{})
	return err == nil || status.Code(err) == codes.Unimplemented || IsRefusal(err)
}

// roundTrip never waits: it is 0 at first, and is measured in the background for as long as it is asked for.
func (l *Link) roundTrip() time.Duration {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.measuring && time.Since(l.measuredAt) >= roundTripAge {
		l.measuring = true
		go l.measure()
	}
	return min(l.roundTrips[0], l.roundTrips[1])
}

func (l *Link) measure() {
	ctx, cancel := context.WithTimeout(context.Background(), maxRoundTrip)
	defer cancel()
	began := time.Now()
	l.echo(ctx)
	took := min(time.Since(began), maxRoundTrip)
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.measuredAt.IsZero() {
		l.roundTrips[1] = took
	}
	l.roundTrips, l.measuredAt, l.measuring = [2]time.Duration{l.roundTrips[1], took}, time.Now(), false
}

// RoundTrip returns the median round trip of some links, as last measured.
func RoundTrip(links []*Link) time.Duration {
	if len(links) == 0 {
		return 0
	}
	all := make([]time.Duration, len(links))
	for i, l := range links {
		all[i] = l.roundTrip()
	}
	slices.Sort(all)
	return all[(len(all)-1)/2]
}
