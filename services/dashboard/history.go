package dashboard

import (
	"sync"
	"time"
)

// historyMinutes is how far back the chart goes.
const historyMinutes = 60

// traffic is a kind of thing that the chart counts.
type traffic int

const (
	packetTraffic traffic = iota
	envelopeTraffic
)

// minute is one point of the chart. One in which nothing was read is left out.
type minute struct {
	Start time.Time `json:"start"`
	// Packets entered a queue or an endpoint, and Envelopes a log of the broadcast network.
	Packets   uint64 `json:"packets"`
	Envelopes uint64 `json:"envelopes"`
	// Delay is the longest that a packet was seen to wait on one hop.
	Delay time.Duration `json:"delay_ns"`
}

type counter struct {
	kind traffic
	name string
}

// history is what the readings have seen since the dashboard started, for up to an hour.
type history struct {
	mu      sync.Mutex
	totals  map[counter]uint64
	minutes []minute // oldest first
}

func (h *history) edit(change func(*minute)) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if now := time.Now().Truncate(time.Minute); len(h.minutes) == 0 || now.After(h.minutes[len(h.minutes)-1].Start) {
		h.minutes = append(h.minutes[max(0, len(h.minutes)-historyMinutes+1):], minute{Start: now})
	}
	change(&h.minutes[len(h.minutes)-1])
}

// count adds what a running total has gained. Its first value is no gain.
func (h *history) count(kind traffic, name string, total uint64) {
	h.edit(func(m *minute) {
		key := counter{kind, name}
		if last, seen := h.totals[key]; seen && total > last && kind == packetTraffic {
			m.Packets += total - last
		} else if seen && total > last {
			m.Envelopes += total - last
		}
		h.totals[key] = max(total, h.totals[key])
	})
}

func (h *history) delay(d time.Duration) { h.edit(func(m *minute) { m.Delay = max(m.Delay, d) }) }

func (h *history) lastHour(now time.Time) []minute {
	h.mu.Lock()
	defer h.mu.Unlock()
	points := []minute{}
	for _, m := range h.minutes {
		if now.Sub(m.Start) < historyMinutes*time.Minute {
			points = append(points, m)
		}
	}
	return points
}
