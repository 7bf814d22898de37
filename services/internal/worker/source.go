package worker

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/missive-zone/missive/pkg/endpoint/packet"
	"github.com/missive-zone/missive/services/internal/task"
	"github.com/missive-zone/missive/x/endpoint/types"
)

const (
	// pathsPerRound bounds a round's reading of its source.
	pathsPerRound = 50
	// pathsAtOnce bounds the memory of that, as an answer can hold a megabyte.
	pathsAtOnce = 25
)

// source is how far a route has read its source chain.
type source struct {
	// revision is that of the last path that the source listed.
	revision uint64
	// order is the sequence of the last order that it listed.
	order uint64
	paths map[packet.Path]*cursor
	// unread holds the paths with packets to read. They take turns, so a long backlog on one delays no other.
	unread   []*cursor
	lastNews time.Time
}

// cursor is how far one path has been read.
type cursor struct {
	path packet.Path
	// sent is the last nonce that the source has used, and read the last that was looked at.
	sent, read uint64
	// stragglers are the nonces up to read that were still open when the path was first seen.
	stragglers []uint64
	// fit is how many of its packets one answer is expected to hold, or 0 for a page.
	fit     int
	started bool
	queued  bool
}

// discover returns the source's new packets and orders, and after an error those that it could read.
// A source of version 1 lists every path, whomever it paid, and has no orders.
func (r *Route) discover(ctx context.Context) ([]*Packet, []types.OpenOrder, error) {
	s := &r.source
	res, err := r.From.Query.Outbound(ctx, &types.QueryOutboundRequest{
		DstEid: r.To.EID, Worker: r.job.Address(), AfterRevision: s.revision, AfterOrder: s.order,
	})
	if err != nil {
		return nil, nil, fmt.Errorf("read the paths of %s: %w", r.From.ChainID(), err)
	}
	for _, outbound := range res.Paths {
		path, err := outbound.Path.Parse()
		if err != nil || path.SrcEID != r.From.EID || path.DstEID != r.To.EID {
			return nil, nil, fmt.Errorf("%s lists a path that is not from it to %s", r.From.ChainID(), r.To.ChainID())
		}
		s.note(path, outbound.Nonce)
		s.revision, s.lastNews = outbound.Revision, time.Now()
	}
	for _, order := range res.Orders {
		s.order, s.lastNews = order.Order.Sequence, time.Now()
	}
	turn := s.unread[:min(len(s.unread), pathsPerRound)]
	s.unread = s.unread[len(turn):]
	if len(s.unread) > 0 || len(res.Orders) == types.PageSize {
		r.Hurry()
	}
	found := make([][]*Packet, len(turn))
	err = task.Overlap(len(turn), pathsAtOnce, func(i int) (err error) {
		c := turn[i]
		found[i], err = r.read(ctx, c, max(1, PagesPerRound/len(turn)))
		c.queued = err != nil || c.read < c.sent || len(c.stragglers) > 0
		return err
	})
	for _, c := range turn {
		if s.lastNews = time.Now(); c.queued {
			s.unread = append(s.unread, c)
		}
	}
	return slices.Concat(found...), res.Orders, err
}

func (s *source) note(path packet.Path, sent uint64) {
	if s.paths == nil {
		s.paths = map[packet.Path]*cursor{}
	}
	c := s.paths[path]
	if c == nil {
		c = &cursor{path: path}
		s.paths[path] = c
	}
	if c.sent = sent; !c.queued {
		c.queued, s.unread = true, append(s.unread, c)
	}
}

// start passes over a path's history: up to the lazy nonce, only the filled slots are open.
func (r *Route) start(ctx context.Context, c *cursor) error {
	path := types.NewPath(c.path)
	req := &types.QueryChannelRequest{SrcEid: path.SrcEid, Sender: path.Sender, Receiver: path.Receiver}
	c.stragglers = nil
	for first := true; ; first = false {
		res, err := r.To.Query.Channel(ctx, req)
		if err != nil {
			return fmt.Errorf("read a channel of %s: %w", r.To.ChainID(), err)
		}
		if first {
			// An app can close nonces that were never sent, so the lazy nonce may be ahead.
			c.read = min(res.LazyNonce, c.sent)
		}
		for _, slot := range res.Slots {
			if req.AfterNonce = slot.Nonce; slot.Nonce <= c.read {
				c.stragglers = append(c.stragglers, slot.Nonce)
			}
		}
		if c.started = len(res.Slots) < types.PageSize || req.AfterNonce >= c.read; c.started {
			return nil
		}
	}
}

// resume passes over the closed packets of a path again, as the source has let one of them expire.
func (r *Route) resume(ctx context.Context, c *cursor, missing packet.Hash) error {
	fresh := cursor{path: c.path, sent: c.sent}
	if err := r.start(ctx, &fresh); err != nil {
		return err
	}
	nonce := c.read + 1
	if len(c.stragglers) > 0 {
		nonce = c.stragglers[0]
	}
	if nonce > fresh.read || slices.Contains(fresh.stragglers, nonce) {
		return fmt.Errorf("%s does not have the packet %s that it has sent, and that is still open", r.From.ChainID(), missing)
	}
	// Those before it have been read.
	c.stragglers = slices.DeleteFunc(fresh.stragglers, func(open uint64) bool { return open < nonce })
	c.read = fresh.read
	return nil
}

// read looks at some pages of a path's packets, and returns those that are assigned to this worker.
func (r *Route) read(ctx context.Context, c *cursor, pages int) (assigned []*Packet, err error) {
	if !c.started {
		if err := r.start(ctx, c); err != nil {
			return nil, err
		}
	}
	var guids []packet.Hash
	size := cmp.Or(c.fit, types.PageSize)
	for _, nonce := range c.stragglers[:min(len(c.stragglers), pages*size)] {
		guids = append(guids, packet.Header{Path: c.path, Nonce: nonce}.GUID())
	}
	for nonce := c.read; nonce < c.sent && len(guids) < pages*size; nonce++ {
		guids = append(guids, packet.Header{Path: c.path, Nonce: nonce + 1}.GUID())
	}
	found, answered, err := r.sentPages(ctx, guids, size)
	// The pages behind one that is cut short are fetched for nothing.
	if err == nil && answered < len(guids) {
		c.fit = answered % size
	} else if err == nil {
		c.fit = min(size+size/8+1, types.PageSize)
	}
	for _, guid := range guids[:answered] {
		sent, ok := found[guid]
		if !ok {
			// It has expired, or the node is wrong. The destination's nonces tell which.
			return assigned, r.resume(ctx, c, guid)
		}
		if r.job.Assigned(sent.SentPacket) {
			assigned = append(assigned, &Packet{Header: sent.Decoded.Header, PayloadHash: sent.Decoded.PayloadHash(), Height: sent.Height})
		}
		if len(c.stragglers) > 0 {
			c.stragglers = c.stragglers[1:]
		} else {
			c.read++
		}
	}
	return assigned, err
}
