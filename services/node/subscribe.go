package node

import (
	"context"
	"errors"
	"slices"
	"time"

	"google.golang.org/grpc"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/xmtppb/messageapi"
	"github.com/missive-zone/missive/pkg/xmtppb/metadataapi"
	"github.com/missive-zone/missive/services/internal/rpcserver"
	"github.com/missive-zone/missive/services/node/store"
)

// busyPause is the wait before a frame that did not fit in memory is built again.
const busyPause = 250 * time.Millisecond

// phase is what a frame without envelopes says.
type phase = messageapi.SubscribeTopicsResponse_SubscriptionStatus

const (
	started  = messageapi.SubscribeTopicsResponse_SUBSCRIPTION_STATUS_STARTED
	caughtUp = messageapi.SubscribeTopicsResponse_SUBSCRIPTION_STATUS_CATCHUP_COMPLETE
	waiting  = messageapi.SubscribeTopicsResponse_SUBSCRIPTION_STATUS_WAITING
)

// subscription is what the three subscribing methods have in common.
type subscription struct {
	query store.Query
	// liveOnly starts it at the node's cursor, in place of the query's.
	liveOnly  bool
	heartbeat time.Duration
	send      func([]store.Envelope) error
	signal    func(phase) error
}

// SubscribeEnvelopes replays from the cursor if there is one, even an empty one, and then goes live.
func (a *api) SubscribeEnvelopes(request *messageapi.SubscribeEnvelopesRequest, stream grpc.ServerStreamingServer[messageapi.SubscribeEnvelopesResponse]) error {
	q, err := parseQuery(request.GetQuery())
	if err != nil {
		return err
	}
	s := subscription{query: q, liveOnly: request.GetQuery().GetLastSeen() == nil, heartbeat: a.timing.heartbeat}
	if len(q.Originators) > 0 {
		s.heartbeat = a.timing.peerHeartbeat
	}
	s.send = func(envelopes []store.Envelope) error {
		return stream.Send(rpcserver.Encoded(&messageapi.SubscribeEnvelopesResponse{}, encodeList(envelopes, false)))
	}
	s.signal = emptyFrames(stream)
	return a.serve(stream.Context(), &s)
}

// SubscribeOriginators always replays, from the beginning if there is no cursor.
func (a *api) SubscribeOriginators(request *messageapi.SubscribeOriginatorsRequest, stream grpc.ServerStreamingServer[messageapi.SubscribeOriginatorsResponse]) error {
	filter := request.GetFilter()
	q, err := parseQuery(&messageapi.EnvelopesQuery{OriginatorNodeIds: filter.GetOriginatorNodeIds(), LastSeen: filter.GetLastSeen()})
	if err != nil {
		return err
	}
	return a.serve(stream.Context(), &subscription{
		query: q, heartbeat: a.timing.peerHeartbeat, signal: emptyFrames(stream),
		send: func(envelopes []store.Envelope) error {
			return stream.Send(rpcserver.Encoded(&messageapi.SubscribeOriginatorsResponse{}, encodeList(envelopes, true)))
		},
	})
}

// emptyFrames signals on a stream that has no status frames.
func emptyFrames[R any](stream grpc.ServerStreamingServer[R]) func(phase) error {
	return func(p phase) error {
		if p == caughtUp {
			return nil
		}
		return stream.Send(new(R))
	}
}

// SubscribeTopics replays each topic from a cursor of its own, and then goes live.
func (a *api) SubscribeTopics(request *messageapi.SubscribeTopicsRequest, stream grpc.ServerStreamingServer[messageapi.SubscribeTopicsResponse]) error {
	filters, err := parseFilters(request.GetFilters())
	if err != nil {
		return err
	}
	return a.serve(stream.Context(), &subscription{
		query: store.Query{Topics: filters}, heartbeat: a.timing.heartbeat,
		send: func(envelopes []store.Envelope) error {
			return stream.Send(rpcserver.Encoded(&messageapi.SubscribeTopicsResponse{}, encodeList(envelopes, true)))
		},
		signal: func(p phase) error {
			update := &messageapi.SubscribeTopicsResponse_StatusUpdate{Status: p}
			return stream.Send(&messageapi.SubscribeTopicsResponse{Response: &messageapi.SubscribeTopicsResponse_StatusUpdate_{StatusUpdate: update}})
		},
	})
}

// parseFilters gives a topic that is named twice what either filter would select.
func parseFilters(requested []*messageapi.SubscribeTopicsRequest_TopicFilter) ([]store.TopicFilter, error) {
	topics := make([][]byte, len(requested))
	for i, m := range requested {
		topics[i] = m.GetTopic()
	}
	if err := checkTopics(topics); err != nil {
		return nil, err
	}
	var filters []store.TopicFilter
	cursors := map[string]store.Cursor{}
	for _, m := range requested {
		after, err := parseCursor(m.GetLastSeen())
		if err != nil {
			return nil, err
		}
		earlier, repeated := cursors[string(m.GetTopic())]
		for originator, sequence := range earlier {
			earlier[originator] = min(sequence, after[originator])
		}
		if !repeated {
			cursors[string(m.GetTopic())] = after
			filters = append(filters, store.TopicFilter{Topic: m.GetTopic(), After: after})
		}
	}
	return filters, nil
}

// serve runs a subscription. Stored and queued envelopes both pass one cursor,
// which only rises, so each is sent exactly once however often the subscriber
// moves between the two.
func (n *node) serve(ctx context.Context, s *subscription) error {
	q := &s.query
	if len(q.Topics) == 0 && len(q.Originators) == 0 {
		return invalid("a subscription needs at least one topic or originator")
	}
	queue, sent := n.hub.subscribe(q)
	defer n.hub.unsubscribe(q, queue)
	if !s.liveOnly {
		sent = envelope.Cursor(q.After).Clone()
		queue.fallBehind()
	}
	q.After, q.Limit, q.MaxBytes = sent, maxFrameRows, maxFrameBytes
	isOld := oldness(q)
	// The first frame also sends the headers, which the XMTP SDK waits for.
	if err := s.signal(started); err != nil {
		return err
	}

	heartbeat := time.NewTimer(s.heartbeat)
	defer heartbeat.Stop()
	for live := s.liveOnly; ; {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-heartbeat.C:
			heartbeat.Reset(s.heartbeat)
			if err := s.signal(waiting); err != nil && !errors.Is(err, rpcserver.ErrBusy) {
				return err
			}
			continue
		case <-queue.wake:
		}
		more := false
		err := n.whileBusy(ctx, func() error {
			page, err := n.nextFrame(ctx, q, queue, isOld)
			if more = page.More; err != nil || len(page.Envelopes) == 0 {
				return err
			}
			// The frame is not kept for another try: nothing would account for it.
			if err = s.send(page.Envelopes); err != nil || more {
				queue.fallBehind()
			}
			if err == nil {
				for i := range page.Envelopes {
					sent.Advance(page.Envelopes[i].Originator, page.Envelopes[i].Sequence)
				}
				heartbeat.Reset(s.heartbeat)
			}
			return err
		})
		if err == nil && !live && !more {
			live, err = true, n.whileBusy(ctx, func() error { return s.signal(caughtUp) })
		}
		if err != nil {
			return err
		}
	}
}

func (n *node) nextFrame(ctx context.Context, q *store.Query, queue *subscriber, isOld func(store.Envelope) bool) (store.Page, error) {
	queued, behind := queue.take()
	if behind {
		return n.page(ctx, *q)
	}
	return store.Page{Envelopes: slices.DeleteFunc(queued, isOld)}, nil
}

// oldness returns a test for envelopes at or before q's cursors, as they stand at each call.
func oldness(q *store.Query) func(store.Envelope) bool {
	byTopic := map[string]store.Cursor{}
	for _, filter := range q.Topics {
		if len(filter.After) > 0 {
			byTopic[string(filter.Topic)] = filter.After
		}
	}
	return func(e store.Envelope) bool {
		return e.Sequence <= max(q.After[e.Originator], byTopic[string(e.Topic)][e.Originator])
	}
}

// whileBusy repeats send while the server lacks the memory for it, up to the stall timeout.
func (n *node) whileBusy(ctx context.Context, send func() error) error {
	for waited := time.Duration(0); ; waited += busyPause {
		if err := send(); !errors.Is(err, rpcserver.ErrBusy) || waited >= n.cfg.Limits.StallTimeout {
			return err
		}
		if err := pause(ctx, busyPause); err != nil {
			return err
		}
	}
}

// GetSyncCursor returns how far each log is readable.
func (a *api) GetSyncCursor(ctx context.Context, _ *metadataapi.GetSyncCursorRequest) (*metadataapi.GetSyncCursorResponse, error) {
	cursor, err := a.refreshCursor(ctx)
	if err != nil {
		return nil, a.storeFailure(err)
	}
	return &metadataapi.GetSyncCursorResponse{LatestSync: cursor.Proto()}, nil
}

// SubscribeSyncCursor sends the latest cursor whenever it has moved, and as a heartbeat.
func (a *api) SubscribeSyncCursor(_ *metadataapi.GetSyncCursorRequest, stream grpc.ServerStreamingServer[metadataapi.GetSyncCursorResponse]) error {
	ctx := stream.Context()
	heartbeat := time.NewTicker(a.timing.peerHeartbeat)
	defer heartbeat.Stop()
	for {
		cursor, moved := a.hub.watch()
		if err := a.whileBusy(ctx, func() error { return stream.Send(&metadataapi.GetSyncCursorResponse{LatestSync: cursor.Proto()}) }); err != nil {
			return err
		}
		select {
		case <-moved:
		case <-heartbeat.C:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}
