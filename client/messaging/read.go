package messaging

import (
	"context"
	"errors"
	"iter"
	"slices"
	"sync"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/internal/broadcast"
	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/topic"
	"github.com/missive-zone/missive/pkg/xmtppb/messageapi"
	"github.com/missive-zone/missive/pkg/xmtppb/metadataapi"
)

const (
	// silenceLimit is more than two of the empty frames that an idle subscription gets.
	silenceLimit = 75 * time.Second
	// A subscription that has lost a node waits between these before it tries the next.
	minRetryDelay, maxRetryDelay = 20 * time.Millisecond, 2 * time.Second
)

// Filter selects envelopes by topic or by originator.
//
// By topic, a payload that was published through several originators is
// yielded once, if its copies are within a few thousand envelopes of each other.
type Filter struct {
	Topics      []topic.Topic
	Originators []uint32
	// After leaves out what has been read already. With nil, reading starts at the beginning.
	After envelope.Cursor
}

// Query yields the stored envelopes that match, in order within each
// originator, reading page after page. An error ends the sequence.
func (c *Client) Query(ctx context.Context, f Filter) iter.Seq2[*envelope.Originator, error] {
	return func(yield func(*envelope.Originator, error) bool) {
		r, err := c.newReader(f)
		if err == nil {
			err = c.read(ctx, func(n *node) error { return r.pages(ctx, n, yield) })
		}
		if err != nil {
			yield(nil, err)
		}
	}
}

// QueryAll collects the result of Query.
func (c *Client) QueryAll(ctx context.Context, f Filter) (all []*envelope.Originator, err error) {
	for o, err := range c.Query(ctx, f) {
		if err != nil {
			return nil, err
		}
		all = append(all, o)
	}
	return all, nil
}

// pages reads from one node until there is no more, or yield has had enough.
func (r *reader) pages(ctx context.Context, n *node, yield func(*envelope.Originator, error) bool) error {
	for {
		request, began := &messageapi.QueryEnvelopesRequest{Query: r.query()}, time.Now()
		page, err := call(ctx, r.client, n, request, func(ctx context.Context) (*messageapi.QueryEnvelopesResponse, error) {
			return n.api.QueryEnvelopes(ctx, request)
		})
		// A page may be cut by bytes, so only an empty one marks the end.
		if err != nil || len(page.GetEnvelopes()) == 0 {
			return err
		}
		elapsed := time.Since(began)
		r.lookUp(ctx, page.GetEnvelopes())
		for _, m := range page.GetEnvelopes() {
			o, err := r.accept(ctx, n, m)
			if err != nil {
				r.client.blame(ctx, n, request, elapsed, err)
				return err
			}
			if o != nil && !yield(o, nil) {
				return nil
			}
		}
	}
}

// Subscribe yields the stored envelopes that match, and then new ones as they
// arrive. When a node fails it resumes on another, with no gap and no repeat,
// and it keeps trying while all are down, or the chain that it audits against.
// It ends with an error only: that of ctx, or one about the filter.
//
// To skip what is stored, set f.After to the result of Cursor.
func (c *Client) Subscribe(ctx context.Context, f Filter) iter.Seq2[*envelope.Originator, error] {
	return func(yield func(*envelope.Originator, error) bool) {
		r, err := c.newReader(f)
		for delay := minRetryDelay; err == nil; delay = min(2*delay, maxRetryDelay) {
			began := time.Now()
			err = c.read(ctx, func(n *node) error { return r.stream(ctx, n, yield) })
			if err == nil {
				return
			}
			if time.Since(began) > maxRetryDelay {
				delay = minRetryDelay
			}
			// A failed audit leaves the cursor before its entry, which is read again.
			if errors.Is(err, ErrNoNode) || errors.Is(err, errAudit) {
				err = pause(ctx, delay)
			}
		}
		yield(nil, err)
	}
}

// stream reads from one node until it fails, or yield has had enough.
func (r *reader) stream(ctx context.Context, n *node, yield func(*envelope.Originator, error) bool) (err error) {
	request, heard := &messageapi.SubscribeEnvelopesRequest{Query: r.query()}, time.Now()
	streaming, cancel := context.WithCancelCause(ctx)
	var watching sync.WaitGroup
	defer watching.Wait()
	defer cancel(nil)
	watching.Go(func() { cancel(r.client.untilDisabled(streaming, n)) })
	defer func() {
		if err != nil && streaming.Err() != nil {
			err = context.Cause(streaming)
		}
		if err != nil {
			r.client.blame(ctx, n, request, time.Since(heard), err)
		}
	}()
	watchdog := time.AfterFunc(r.client.cfg.Timeout, func() { cancel(status.Error(codes.DeadlineExceeded, "the subscription fell silent")) })
	defer watchdog.Stop()
	stream, err := n.api.SubscribeEnvelopes(broadcast.Patiently(streaming, broadcast.Patience{Silence: silenceLimit}), request)
	if err != nil {
		return err
	}
	for {
		frame, err := stream.Recv()
		if err != nil {
			return err
		}
		watchdog.Stop() // it is for the first frame, which is empty
		r.lookUp(ctx, frame.GetEnvelopes())
		for _, m := range frame.GetEnvelopes() {
			o, err := r.accept(ctx, n, m)
			if err != nil {
				return err
			}
			if o != nil && !yield(o, nil) {
				return nil
			}
		}
		heard = time.Now()
	}
}

// untilDisabled returns an error once n is disabled, or ctx ends. Such a node
// may live on, and keep a stream open, but its peers no longer feed it.
func (c *Client) untilDisabled(ctx context.Context, n *node) error {
	for slices.Contains(c.Nodes(ctx), n.Id) {
		if err := pause(ctx, time.Second); err != nil {
			return err
		}
	}
	return status.Error(codes.FailedPrecondition, "it has been disabled")
}

// Cursor returns how far a node has come in every log.
func (c *Client) Cursor(ctx context.Context) (cursor envelope.Cursor, err error) {
	err = c.read(ctx, func(n *node) error {
		request := &metadataapi.GetSyncCursorRequest{}
		res, err := call(ctx, c, n, request, func(ctx context.Context) (*metadataapi.GetSyncCursorResponse, error) {
			return metadataapi.NewMetadataApiClient(n.conn).GetSyncCursor(ctx, request)
		})
		cursor = envelope.CursorFromProto(res.GetLatestSync()).Clone()
		return err
	})
	return cursor, err
}
