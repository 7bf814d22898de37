package gateway

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/xmtppb/metadataapi"
)

// The XMTP SDK looks for its own publish on one node, for a quarter of a
// second. So an answer waits until every advertised node can serve it, and a
// node that makes answers wait too long stops being advertised.

// waiter is one publish that waits for nodes. It is guarded by nodeSet.mu.
type waiter struct {
	want envelope.Cursor
	// pending are the advertised nodes that lack it, and holders those that have it.
	pending, holders []*node
	changed          chan struct{}
}

func (w *waiter) settle(n *node, holds bool) {
	delete(n.waiters, w)
	w.pending = slices.DeleteFunc(w.pending, func(p *node) bool { return p == n })
	if holds {
		w.holders = append(w.holders, n)
	}
	select {
	case w.changed <- struct{}{}:
	default:
	}
}

// advance records a node's new cursor.
func (s *nodeSet) advance(n *node, cursor envelope.Cursor) {
	if cursor == nil {
		cursor = envelope.Cursor{}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if n.cursor == nil {
		s.setBehind(n)
	}
	n.cursor = cursor
	for w := range n.waiters {
		if cursor.Covers(w.want) {
			w.settle(n, true)
		}
	}
	// Traffic does not stand still for a node, so it gets one target after
	// another, until it meets one quickly enough to keep up with answers.
	for n.owed != nil && cursor.Covers(n.owed) {
		if time.Since(n.owedSince) > s.readableTimeout/2 {
			s.setBehind(n)
			continue
		}
		n.owed = nil
		s.log.Info("node is up to date", "node", n.Id, "url", n.Url)
	}
}

// setBehind gives a node the target of all that was answered, and all that two
// nodes claim to hold. One node's word is not enough to hold the others back.
func (s *nodeSet) setBehind(n *node) {
	n.owed, n.owedSince = s.answered.Clone(), time.Now()
	highest := envelope.Cursor{}
	for _, other := range s.nodes {
		for originator, sequenceID := range other.cursor {
			n.owed.Advance(originator, min(sequenceID, highest[originator]))
			highest.Advance(originator, sequenceID)
		}
	}
}

// disconnect releases those who wait for a node, and reports whether it had been reachable.
func (s *nodeSet) disconnect(n *node) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	for w := range n.waiters {
		w.settle(n, false)
	}
	was := n.cursor != nil
	n.cursor = nil
	return was
}

// awaitReadable waits until every advertised node holds want, and returns those that do.
//
// Origin is the node that claims to hold it, or nil for the chain. Only once
// another node has it too can the rest be blamed for lacking it. If none has it
// within patience, although some were waited for, the result is empty.
func (s *nodeSet) awaitReadable(ctx context.Context, want envelope.Cursor, origin *node, patience time.Duration) ([]*node, error) {
	w := &waiter{want: want, changed: make(chan struct{}, 1)}
	s.mu.Lock()
	defer s.mu.Unlock()
	defer func() {
		for _, n := range w.pending {
			delete(n.waiters, w)
		}
	}()
	for _, n := range s.advertisedLocked() {
		switch {
		case n == origin:
		case n.cursor.Covers(want):
			w.holders = append(w.holders, n)
		default:
			w.pending, n.waiters[w] = append(w.pending, n), struct{}{}
		}
	}

	timer := time.NewTimer(patience)
	defer timer.Stop()
	for witnessed, late := false, false; len(w.pending) > 0; {
		if ctx.Err() != nil {
			return nil, ctx.Err()
		}
		if !witnessed && len(w.holders) > 0 {
			witnessed, late = true, false
			timer.Reset(s.readableTimeout)
		}
		if late && !witnessed {
			return nil, nil
		}
		if late {
			break
		}
		s.mu.Unlock()
		select {
		case <-w.changed:
		case <-timer.C:
			late = true
		case <-ctx.Done():
		}
		s.mu.Lock()
	}

	if len(w.holders) > 0 {
		for originator, sequenceID := range want {
			s.answered.Advance(originator, sequenceID)
		}
	}
	for _, n := range slices.Clone(w.pending) {
		s.log.Warn("node is behind, and is left out until it has caught up", "node", n.Id, "lacks", want.String())
		s.setBehind(n)
		for other := range n.waiters {
			other.settle(n, false)
		}
	}
	if origin != nil {
		return append(w.holders, origin), nil
	}
	return w.holders, nil
}

// furthest returns how far some node has come in each log.
func (s *nodeSet) furthest() envelope.Cursor {
	s.mu.Lock()
	defer s.mu.Unlock()
	best := envelope.Cursor{}
	for _, n := range s.nodes {
		for originator, sequenceID := range n.cursor {
			best.Advance(originator, sequenceID)
		}
	}
	return best
}

// reached reports whether some node has each position in want. If not, it also
// returns how far the nodes have come.
func (s *nodeSet) reached(ctx context.Context, want envelope.Cursor) (envelope.Cursor, bool) {
	best := envelope.Cursor{}
	merge := func(cursor envelope.Cursor) bool {
		for originator, sequenceID := range cursor {
			best.Advance(originator, sequenceID)
		}
		return best.Covers(want)
	}
	s.mu.Lock()
	covered := slices.ContainsFunc(s.nodes, func(n *node) bool { return merge(n.cursor) })
	s.mu.Unlock()
	if covered {
		return nil, true
	}
	// The client may have read something that has not come down the streams yet.
	var asking sync.WaitGroup
	defer asking.Wait()
	ctx, cancel := context.WithTimeout(ctx, s.readableTimeout+s.roundTrip())
	defer cancel()
	nodes := s.advertised()
	cursors := make(chan envelope.Cursor, len(nodes))
	for _, n := range nodes {
		asking.Go(func() {
			res, _ := n.metadata.GetSyncCursor(ctx, &metadataapi.GetSyncCursorRequest{}) // a node that fails adds nothing
			cursors <- envelope.CursorFromProto(res.GetLatestSync())
		})
	}
	for range nodes {
		if merge(<-cursors) {
			return nil, true
		}
	}
	return best, false
}
