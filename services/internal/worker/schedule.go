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
	// retryShare is how much of each page of a full round goes to packets that have failed or stalled.
	retryShare = types.PageSize / 4
	// stallAfter is how long a packet may stand still before those that move go first.
	stallAfter = 10 * time.Second

	// Honest trouble can take a second and a third transaction, so those do not wait.
	unrationed = 2
	maxRation  = 24 * time.Hour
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

// Ration spaces the transactions that a worker pays for one piece of work. The
// sender paid for it once, and an app can undo or spoil it again and again for
// far less than it costs, so the waits soon outgrow those of a Backoff.
type Ration struct {
	spent int
	until time.Time
}

// Spend notes one more transaction. Each makes the wait four times as long.
func (r *Ration) Spend(now time.Time) {
	const maxSteps = 10
	if r.spent++; r.spent > unrationed {
		r.until = now.Add(min(firstRetry<<(2*min(r.spent-unrationed, maxSteps)), maxRation))
	}
}

// Allows reports whether the worker may pay again.
func (r *Ration) Allows(now time.Time) bool { return !r.until.After(now) }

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

	// Verifying counts the worker's attestations or commits, and Delivering its deliveries that reached a block.
	Verifying, Delivering Ration
	// Isolated says that the packet may share a transaction only with others of its path.
	Isolated bool

	// turn is the packet's place among the due ones of its path.
	turn    int
	stalled bool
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

func (p *Packet) dueAt() time.Time {
	if p.until.After(p.due) {
		return p.until
	}
	return p.due
}

// schedule holds a route's open packets and says which to look at.
type schedule struct {
	packets map[packet.Header]*Packet
	// pages is how many pages of packets a round takes, if more than one.
	pages int
}

func (s *schedule) len() int { return len(s.packets) }

func (s *schedule) add(now time.Time, p *Packet) {
	if s.packets == nil {
		s.packets = map[packet.Header]*Packet{}
	}
	if s.packets[p.Header] == nil {
		p.moved, p.due = now, now
		s.packets[p.Header] = p
	}
}

// renew is add for a packet that was paid for again. A known one keeps its count of failures, so it is still rehearsed first.
func (s *schedule) renew(now time.Time, p *Packet) {
	if known := s.packets[p.Header]; known != nil {
		p.Failures, p.Isolated = min(known.Failures, 1), known.Isolated
		delete(s.packets, p.Header)
	}
	s.add(now, p)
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

// take returns up to a round of due packets, each path's in order of nonce.
// Those that fail or stall cannot crowd out the rest, nor can one path the others.
func (s *schedule) take(now time.Time) []*Packet {
	var fresh, failing []*Packet
	for _, p := range s.packets {
		switch {
		case p.dueAt().After(now):
		case p.Failures > 0 || p.stalled:
			failing = append(failing, p)
		default:
			fresh = append(fresh, p)
		}
	}
	pages := max(1, s.pages)
	fresh = inTurns(fresh, pages*types.PageSize-min(len(failing), pages*retryShare))
	taken := slices.Concat(fresh, inTurns(failing, pages*types.PageSize-len(fresh)))

	// Each path keeps its places, since the first ones get the room in a transaction.
	byPath := map[packet.Path][]*Packet{}
	for _, p := range slices.SortedFunc(slices.Values(taken), byNonce) {
		byPath[p.Header.Path] = append(byPath[p.Header.Path], p)
	}
	for i, p := range taken {
		path := p.Header.Path
		taken[i], byPath[path] = byPath[path][0], byPath[path][1:]
	}
	return taken
}

func byNonce(a, b *Packet) int { return cmp.Compare(a.Header.Nonce, b.Header.Nonce) }

// inTurns returns up to n packets: each path's longest waiting, then each path's next, and so on.
func inTurns(packets []*Packet, n int) []*Packet {
	longestWaiting := func(a, b *Packet) int { return cmp.Or(a.dueAt().Compare(b.dueAt()), byNonce(a, b)) }
	slices.SortFunc(packets, longestWaiting)
	turns := map[packet.Path]int{}
	for _, p := range packets {
		p.turn = turns[p.Header.Path]
		turns[p.Header.Path]++
	}
	slices.SortFunc(packets, func(a, b *Packet) int { return cmp.Or(a.turn-b.turn, longestWaiting(a, b)) })
	return packets[:min(len(packets), n)]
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
		p.stalled = now.Sub(p.moved) >= stallAfter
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
