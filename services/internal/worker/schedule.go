package worker

import (
	"cmp"
	"slices"
	"time"

	"github.com/missive-zone/missive/pkg/endpoint/packet"
	"github.com/missive-zone/missive/x/endpoint/types"
)

const (
	// A packet is looked at again after a quarter of the time for which it has
	// not moved, within these bounds.
	minWait = 100 * time.Millisecond
	maxWait = 30 * time.Second

	firstRetry = 500 * time.Millisecond
	// retryShare is how much of a full round goes to packets that have failed before.
	retryShare = types.PageSize / 4
)

// Backoff spaces the attempts at something that keeps failing.
type Backoff struct {
	// Failures counts the calls to Fail.
	Failures int
	until    time.Time
}

// Fail doubles the wait before the next attempt, up to limit, and returns it.
func (b *Backoff) Fail(now time.Time, limit time.Duration) time.Duration {
	const maxDoublings = 20
	wait := min(firstRetry<<min(b.Failures, maxDoublings), limit)
	b.Failures, b.until = b.Failures+1, now.Add(wait)
	return wait
}

// Ready reports whether the wait is over.
func (b *Backoff) Ready(now time.Time) bool { return !b.until.After(now) }

// Packet is an open packet. It leaves the message out, so a backlog takes little memory.
type Packet struct {
	Header packet.Header
	// PayloadHash and Height are what the source's node says.
	PayloadHash packet.Hash
	Height      uint64
	// Status is the destination's answer in this round.
	Status types.QueryPacketResponse
	Backoff
	// Queued says that the last failure was only a wait for an earlier packet, so the backoff ends when one closes.
	Queued bool

	submissions int
	// moved is when stage last changed.
	moved, due time.Time
	stage      stage
}

// stage sums up a status, to tell whether a packet is getting anywhere.
type stage struct {
	state       types.PacketState
	executable  bool
	pathRefused bool
	attested    int
}

// Again asks for the packet to be in the next round.
func (p *Packet) Again() { p.due = time.Time{} }

// Verifying notes that the worker has paid to get the packet verified. Once is
// the rule. An app that keeps nilifying it could make that endless, so repeats back off.
func (p *Packet) Verifying(now time.Time, limit time.Duration) {
	if p.submissions++; p.submissions > 2 {
		p.Fail(now, limit)
	}
}

func (p *Packet) dueAt() time.Time {
	if p.until.After(p.due) {
		return p.until
	}
	return p.due
}

// schedule holds a route's open packets and says which to look at.
type schedule struct {
	packets map[packet.Header]*Packet
}

func (s *schedule) len() int { return len(s.packets) }

func (s *schedule) add(now time.Time, p *Packet) {
	if s.packets == nil {
		s.packets = map[packet.Header]*Packet{}
	}
	p.moved, p.due = now, now
	s.packets[p.Header] = p
}

// untilDue returns how long it is until a packet is due, or limit if that is less.
func (s *schedule) untilDue(now time.Time, limit time.Duration) time.Duration {
	for _, p := range s.packets {
		limit = min(limit, p.dueAt().Sub(now))
	}
	// Waiting a little gathers packets that come due one after another into one round.
	if limit > 0 {
		return max(limit, minWait/2)
	}
	return 0
}

// take returns up to a page of due packets, in order of path and nonce. The
// longest waiting go first, but those that keep failing cannot crowd out the rest.
func (s *schedule) take(now time.Time) []*Packet {
	var fresh, failing []*Packet
	for _, p := range s.packets {
		switch {
		case p.dueAt().After(now):
		case p.Failures > 0:
			failing = append(failing, p)
		default:
			fresh = append(fresh, p)
		}
	}
	first := func(packets []*Packet, n int) []*Packet {
		slices.SortFunc(packets, func(a, b *Packet) int {
			return cmp.Or(a.dueAt().Compare(b.dueAt()), cmp.Compare(a.Header.Nonce, b.Header.Nonce))
		})
		return packets[:min(len(packets), n)]
	}
	fresh = first(fresh, types.PageSize-min(len(failing), retryShare))
	taken := append(fresh, first(failing, types.PageSize-len(fresh))...)
	slices.SortFunc(taken, func(a, b *Packet) int {
		x, y := a.Header, b.Header
		return cmp.Or(x.Sender.Compare(y.Sender), x.Receiver.Compare(y.Receiver), cmp.Compare(x.Nonce, y.Nonce))
	})
	return taken
}

// update applies the destination's answers, and returns the packets that are still open.
func (s *schedule) update(now time.Time, packets []*Packet, statuses []types.QueryPacketResponse) (open []*Packet) {
	lastClosed := map[packet.Path]uint64{}
	for i, p := range packets {
		status := statuses[i]
		if status.State == types.StateReceived {
			delete(s.packets, p.Header)
			lastClosed[p.Header.Path] = p.Header.Nonce
			continue
		}
		reached := stage{state: status.State, executable: status.Executable, pathRefused: status.PathRefused}
		for _, v := range status.Verifications {
			reached.attested += len(v.Attested)
		}
		if reached != p.stage {
			p.stage, p.moved = reached, now
		}
		p.Status, p.due = status, now.Add(min(max(now.Sub(p.moved)/4, minWait), maxWait))
		open = append(open, p)
	}
	// What follows a closed packet may have been waiting for it.
	for path, nonce := range lastClosed {
		for i := range uint64(types.PageSize) {
			next := s.packets[packet.Header{Path: path, Nonce: nonce + 1 + i}]
			if next != nil && next.Queued {
				next.until = now
			}
			if next != nil && next.due.After(now) && (next.Queued || next.due.After(now.Add(minWait))) {
				next.due = now
			}
		}
	}
	return open
}
