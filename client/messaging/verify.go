package messaging

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
	"golang.org/x/sync/errgroup"

	"github.com/missive-zone/missive/internal/broadcast"
	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/misbehavior"
	"github.com/missive-zone/missive/pkg/xmtppb/envelopes"
	"github.com/missive-zone/missive/pkg/xmtppb/messageapi"
)

// errAudit is a failure of the chain, for which no node is to blame.
var errAudit = errors.New("cannot audit against the chain")

// reader checks the envelopes of one query or subscription, across pages and nodes.
type reader struct {
	client *Client
	filter Filter
	topics map[string]bool
	// cursor is where reading resumes.
	cursor   envelope.Cursor
	previous map[uint32]*envelope.Originator
	// payloads holds the ContentHash of each recent envelope.
	payloads *simplelru.LRU[[sha256.Size]byte, struct{}]
	// ordered holds what lookUp has found on the chain.
	ordered map[position]misbehavior.ChainEntry
}

// lookupsAtOnce is how many entries of a page the chain is asked for at the same time.
const lookupsAtOnce = 64

func (c *Client) newReader(f Filter) (*reader, error) {
	if (len(f.Topics) == 0) == (len(f.Originators) == 0) {
		return nil, errors.New("a filter needs topics or originators, and not both")
	}
	r := &reader{
		client: c, filter: f, topics: map[string]bool{}, cursor: f.After.Clone(),
		previous: map[uint32]*envelope.Originator{}, payloads: newLRU[[sha256.Size]byte, struct{}](nil),
	}
	for _, t := range f.Topics {
		r.topics[string(t)] = true
	}
	return r, nil
}

// query returns what to ask a node for next. Its cursor is never absent, which would mean "from now".
func (r *reader) query() *messageapi.EnvelopesQuery {
	q := &messageapi.EnvelopesQuery{OriginatorNodeIds: r.filter.Originators, LastSeen: r.cursor.Clone().Proto()}
	for _, t := range r.filter.Topics {
		q.Topics = append(q.Topics, t)
	}
	return q
}

// lookUp fetches the chain's copies of a page's entries, so that no audit waits
// for the one before it. Whatever it fails to get is asked for again in its turn.
func (r *reader) lookUp(ctx context.Context, page []*envelopes.OriginatorEnvelope) {
	if r.ordered = nil; !r.client.cfg.Audit {
		return
	}
	r.ordered = map[position]misbehavior.ChainEntry{}
	var mu sync.Mutex
	asking, ctx := errgroup.WithContext(ctx)
	asking.SetLimit(lookupsAtOnce)
	for _, m := range page {
		o, err := envelope.HeaderFromProto(m)
		if err != nil || ctx.Err() != nil {
			break
		}
		if !envelope.IsChain(o.NodeID) {
			continue
		}
		asking.Go(func() error {
			entry, err := broadcast.ChainEntry(ctx, r.client.cfg.Chain, o.NodeID, o.SequenceID)
			if errors.Is(err, broadcast.ErrExpired) {
				return nil
			} else if err != nil {
				return err
			}
			// Nothing is verified yet, and a short answer must not have much more kept.
			if len(entry.Client) > len(o.Bytes) {
				return ErrBadAnswer
			}
			mu.Lock()
			defer mu.Unlock()
			r.ordered[position{o.NodeID, o.SequenceID}] = entry
			return nil
		})
	}
	_ = asking.Wait()
}

// accept checks the next envelope that server sent (XIP-49 §3.3.4). An error is
// a reason to leave that server, and leaves the cursor where it was. With
// neither an error nor an envelope, it was passed over: its originator should
// have refused it, the same payload has come through another originator, or it
// is a commit's body or stands for a void commit.
func (r *reader) accept(ctx context.Context, server *node, m *envelopes.OriginatorEnvelope) (*envelope.Originator, error) {
	c := r.client
	o, err := c.authenticate(ctx, server, m)
	if err != nil {
		return nil, err
	}
	payer, unparsed := envelope.ParsePayer(o.Payer.Bytes)
	if unparsed == nil {
		o.Payer = payer
	}
	c.observe(ctx, o)
	switch {
	case o.SequenceID <= r.cursor[o.NodeID]:
		return nil, fmt.Errorf("%w: envelope %d:%d came after %d:%d", ErrBadAnswer, o.NodeID, o.SequenceID, o.NodeID, r.cursor[o.NodeID])
	case len(r.topics) == 0 && !slices.Contains(r.filter.Originators, o.NodeID):
		return nil, fmt.Errorf("%w: nobody asked for originator %d", ErrBadAnswer, o.NodeID)
	case len(r.topics) > 0 && unparsed == nil && !r.topics[string(payer.Client.Topic)]:
		return nil, fmt.Errorf("%w: nobody asked for topic %s", ErrBadAnswer, payer.Client.Topic)
	case len(r.topics) > 0 && (o.IsBody() || o.IsVoid()):
		return nil, fmt.Errorf("%w: envelope %d:%d is on no topic", ErrBadAnswer, o.NodeID, o.SequenceID)
	}
	if envelope.IsChain(o.NodeID) {
		if err := c.checkChainEntry(ctx, server, o, r.ordered); err != nil {
			return nil, err
		}
		if r.cursor[o.NodeID] = o.SequenceID; o.IsVoid() {
			return nil, nil
		}
		return o, nil
	}

	r.cursor[o.NodeID] = o.SequenceID
	// Gaps are normal within a topic, so only the clock is judged.
	if previous := r.previous[o.NodeID]; previous != nil && o.TimeNS < previous.TimeNS {
		c.report(ctx, misbehavior.Safety(misbehavior.OutOfOrder, o.NodeID, previous, o))
	} else {
		c.report(ctx, misbehavior.CheckOrder(nil, o, time.Now()))
	}
	r.previous[o.NodeID] = o
	if invalid := misbehavior.CheckPayload(o); invalid != nil {
		c.report(ctx, invalid)
		return nil, nil
	}
	if o.IsBody() {
		return nil, nil
	}
	if len(r.topics) > 0 {
		hash := payer.Client.ContentHash()
		if _, seen := r.payloads.Get(hash); seen {
			return nil, nil
		}
		r.payloads.Add(hash, struct{}{})
	}
	return o, nil
}

// authenticate returns the outer layer of an envelope that the right node has signed.
func (c *Client) authenticate(ctx context.Context, server *node, m *envelopes.OriginatorEnvelope) (*envelope.Originator, error) {
	o, err := envelope.HeaderFromProto(m)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrBadAnswer, err)
	}
	signer := server
	if !envelope.IsChain(o.NodeID) {
		if signer = c.find(ctx, func(n *node) bool { return n.Id == o.NodeID }); signer == nil {
			return nil, fmt.Errorf("%w: originator %d is not registered", ErrBadAnswer, o.NodeID)
		}
	}
	if err := o.Verify(signer.PublicKey); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrBadAnswer, err)
	}
	return o, nil
}

func (c *Client) observe(ctx context.Context, o *envelope.Originator) {
	for _, report := range c.witness.observe(o) {
		c.report(ctx, report)
	}
}

// checkChainEntry checks what server says that the chain has ordered. Known may have the chain's copy.
func (c *Client) checkChainEntry(ctx context.Context, server *node, o *envelope.Originator, known map[position]misbehavior.ChainEntry) (err error) {
	// The chain orders nothing invalid, so that needs no look at the chain.
	if err := o.Validate(); err != nil && !o.IsVoid() {
		c.report(ctx, misbehavior.Safety(misbehavior.BlockchainInconsistency, server.Id, o))
		return fmt.Errorf("%w: chain entry %d:%d: %w", ErrBadAnswer, o.NodeID, o.SequenceID, err)
	}
	if !c.cfg.Audit && !needsVouching(o) {
		return nil
	}
	entry, found := known[position{o.NodeID, o.SequenceID}]
	if !found {
		entry, err = broadcast.ChainEntry(ctx, c.cfg.Chain, o.NodeID, o.SequenceID)
	}
	// This client's view of the chain may be a moment behind the node's.
	for wait := 50 * time.Millisecond; errors.Is(err, misbehavior.ErrNoEntry) && !errors.Is(err, broadcast.ErrExpired) && wait < 2*time.Second; wait *= 2 {
		if err = pause(ctx, wait); err == nil {
			entry, err = broadcast.ChainEntry(ctx, c.cfg.Chain, o.NodeID, o.SequenceID)
		}
	}
	if errors.Is(err, broadcast.ErrExpired) {
		return nil
	}
	// It may be far behind too, as after a restart. So the node is left, and not accused.
	if errors.Is(err, misbehavior.ErrNoEntry) {
		return fmt.Errorf("%w: the client's full node does not have entry %d:%d", ErrBadAnswer, o.NodeID, o.SequenceID)
	}
	if err != nil {
		return fmt.Errorf("%w: %w", errAudit, err)
	}
	if report := misbehavior.CheckChain(server.Id, o, entry); report != nil {
		c.report(ctx, report)
		return fmt.Errorf("%w: the chain does not hold entry %d:%d as it was served", ErrBadAnswer, o.NodeID, o.SequenceID)
	}
	return nil
}

func pause(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(d):
		return nil
	}
}
