package rpcserver

import (
	"cmp"
	"slices"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

var errEvicted = status.Error(codes.ResourceExhausted, "the server is at its memory limit, and this address holds more than its share: make fewer calls at once")

const (
	// leavingShare divides the budget into what may be promised to one caller while another still has it.
	leavingShare = 3
	// spareShare divides it into what is taken back beyond the need, so that the next call finds room.
	spareShare = 64
)

// keeps returns how much an account may keep from a taker that wants n more.
// The margin stops equals from taking memory from each other in turn.
func (a *account) keeps(taker *account, n int64) int64 {
	switch {
	case a == taker || a.node && !taker.node:
		return a.held
	case taker.node && !a.node:
		return 0
	default:
		return withMargin(taker.held + n)
	}
}

func withMargin(n int64) int64 { return n + n/4 + lightBytes }

// debtors returns the accounts that hold more than their share, the largest
// first and nodes last. It returns nil unless they can make up the lack.
func (b *budget) debtors(taker *account, n, lack int64) (debtors []*account) {
	if !taker.node && b.mostBytes <= withMargin(taker.held+n) || b.leaving+lack > b.limit/leavingShare {
		return nil
	}
	b.mostBytes = 0
	for _, a := range b.accounts {
		if !a.node {
			b.mostBytes = max(b.mostBytes, a.held)
		}
		if excess := a.held - a.keeps(taker, n); excess > 0 {
			debtors, lack = append(debtors, a), lack-excess
		}
	}
	if lack > 0 {
		return nil
	}
	slices.SortFunc(debtors, func(x, y *account) int {
		switch {
		case x.node == y.node:
			return cmp.Compare(y.held, x.held)
		case x.node:
			return 1
		default:
			return -1
		}
	})
	return debtors
}

// reclaim frees lack bytes for a taker that wants n, by ending the newest calls
// and connections of those who hold more. The taker does not wait for them.
func (b *budget) reclaim(taker *account, n, lack int64) bool {
	debtors := b.debtors(taker, n, lack)
	if debtors == nil {
		return false
	}
	var doomed []*hold
	enough := b.used.Load() - lack
	// A connection that others use too is closed only if nothing else will do.
	for _, spareShared := range []bool{true, false} {
		goal := enough
		if spareShared {
			goal -= b.limit / spareShare
		}
		for _, a := range debtors {
			keeps := a.keeps(taker, n)
			for entry := a.holds.Back(); entry != nil && a.held > keeps && b.used.Load() > goal; {
				h := entry.Value.(*hold)
				if entry = entry.Prev(); !spareShared || h.endsAlone() || !h.conn.shared.Load() {
					doomed = append(doomed, b.condemn(h))
				}
			}
		}
	}
	go b.evict(doomed)
	return true
}

// reclaimConnection closes the newest connection of the client that has most, if that is more than the taker has.
func (b *budget) reclaimConnection(taker *account) bool {
	if b.mostConnections <= taker.connections {
		return false
	}
	most := taker
	for _, a := range b.accounts {
		if !a.node && a.connections > most.connections {
			most = a
		}
	}
	if b.mostConnections = most.connections; most == taker {
		return false
	}
	entry := most.holds.Back()
	for !entry.Value.(*hold).isConnection() {
		entry = entry.Prev()
	}
	go b.evict([]*hold{b.condemn(entry.Value.(*hold))})
	return true
}

// endsAlone reports whether a hold can be freed without closing its connection.
// Nothing else makes grpc-go drop what it has not sent.
func (h *hold) endsAlone() bool { return h.abort != nil && h.parcels == 0 }

// condemn takes a hold off the books. It can then grow no more.
func (b *budget) condemn(h *hold) *hold {
	if !h.endsAlone() {
		h.abort = nil
	}
	b.unlink(h)
	b.leaving += h.bytes
	return h
}

func (b *budget) evict(doomed []*hold) {
	for _, h := range doomed {
		if b.evicted(); h.abort != nil {
			h.abort(errEvicted)
		} else {
			_ = h.conn.Close()
		}
	}
}

// pressure reports whether memory is short, who holds most, and whether it would be short without them.
func (b *budget) pressure() (short bool, heaviest *account, shortAnyway bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	used := b.used.Load()
	if used < b.limit/2 {
		return false, nil, false
	}
	for _, a := range b.accounts {
		if heaviest == nil || a.held > heaviest.held {
			heaviest = a
		}
	}
	return true, heaviest, used-heaviest.held >= b.limit/2
}

// evictStalled closes connections that sit on unread responses while memory is
// short. Otherwise they stay, so that a client that wakes finds its status. A
// shortage of one caller's making costs only that caller its connections.
func (s *Server) evictStalled() {
	ticker := time.NewTicker(s.cfg.StallTimeout / 4)
	defer ticker.Stop()
	for {
		select {
		case <-s.stopping.Done():
			return
		case now := <-ticker.C:
			short, heaviest, shortAnyway := s.budget.pressure()
			s.conns.Range(func(key, _ any) bool {
				c := key.(*conn)
				atFault := shortAnyway || c.payer.Load() == heaviest && !c.shared.Load()
				if atFault && c.outbox.waitingSince(now.Add(-s.cfg.StallTimeout)) {
					s.metrics.dropped.WithLabelValues("stalled").Inc()
					_ = c.Close()
					short, heaviest, shortAnyway = s.budget.pressure()
				}
				return short
			})
		}
	}
}
