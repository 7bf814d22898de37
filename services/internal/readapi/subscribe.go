package readapi

import (
	"context"
	"errors"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"

	"github.com/missive-zone/missive/pkg/xmtppb/messageapi"
	"github.com/missive-zone/missive/pkg/xmtppb/metadataapi"
	"github.com/missive-zone/missive/services/internal/follower"
	"github.com/missive-zone/missive/services/internal/rpcserver"
	"github.com/missive-zone/missive/services/internal/task"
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
func (a *API) SubscribeEnvelopes(request *messageapi.SubscribeEnvelopesRequest, stream grpc.ServerStreamingServer[messageapi.SubscribeEnvelopesResponse]) error {
	q, err := parseQuery(request.GetQuery())
	if err != nil {
		return err
	}
	s := subscription{query: q, liveOnly: request.GetQuery().GetLastSeen() == nil, heartbeat: a.cfg.Heartbeat}
	if len(q.Originators) > 0 {
		s.heartbeat = a.cfg.PeerHeartbeat
	}
	s.send = func(envelopes []store.Envelope) error {
		return stream.Send(rpcserver.Encoded(&messageapi.SubscribeEnvelopesResponse{}, EncodeList(envelopes, false)))
	}
	s.signal = emptyFrames(stream)
	return a.serve(stream.Context(), &s)
}

// SubscribeOriginators always replays, from the beginning if there is no cursor.
func (a *API) SubscribeOriginators(request *messageapi.SubscribeOriginatorsRequest, stream grpc.ServerStreamingServer[messageapi.SubscribeOriginatorsResponse]) error {
	filter := request.GetFilter()
	q, err := parseQuery(&messageapi.EnvelopesQuery{OriginatorNodeIds: filter.GetOriginatorNodeIds(), LastSeen: filter.GetLastSeen()})
	if err != nil {
		return err
	}
	return a.serve(stream.Context(), &subscription{
		query: q, heartbeat: a.cfg.PeerHeartbeat, signal: emptyFrames(stream),
		send: func(envelopes []store.Envelope) error {
			return stream.Send(rpcserver.Encoded(&messageapi.SubscribeOriginatorsResponse{}, EncodeList(envelopes, true)))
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
func (a *API) SubscribeTopics(request *messageapi.SubscribeTopicsRequest, stream grpc.ServerStreamingServer[messageapi.SubscribeTopicsResponse]) error {
	filters, err := parseFilters(request.GetFilters())
	if err != nil {
		return err
	}
	return a.serve(stream.Context(), &subscription{
		query: store.Query{Topics: filters}, heartbeat: a.cfg.Heartbeat,
		send: func(envelopes []store.Envelope) error {
			return stream.Send(rpcserver.Encoded(&messageapi.SubscribeTopicsResponse{}, EncodeList(envelopes, true)))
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

// serve runs a subscription.
func (a *API) serve(ctx context.Context, s *subscription) error {
	if len(s.query.Topics) == 0 && len(s.query.Originators) == 0 {
		return Invalid("a subscription needs at least one topic or originator")
	}
	if err := a.cfg.Readable(); err != nil {
		return err
	}
	place := a.view(ctx).Subscribe(s.query, s.liveOnly)
	defer place.Close()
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
		case <-place.Ready():
		}
		more := false
		err := a.whileBusy(ctx, func() (err error) {
			more, err = place.Deliver(ctx, func(frame []store.Envelope) error {
				defer heartbeat.Reset(s.heartbeat)
				return s.send(frame)
			})
			return err
		})
		if err == nil && !live && !more {
			live, err = true, a.whileBusy(ctx, func() error { return s.signal(caughtUp) })
		}
		if err != nil {
			return err
		}
	}
}

// whileBusy repeats send while the server lacks the memory for it, up to the stall timeout.
func (a *API) whileBusy(ctx context.Context, send func() error) error {
	for waited := time.Duration(0); ; waited += busyPause {
		if err := send(); !errors.Is(err, rpcserver.ErrBusy) || waited >= a.cfg.StallTimeout {
			return err
		}
		if err := task.Pause(ctx, busyPause); err != nil {
			return err
		}
	}
}

// TimeHeader is on the answer to GetSyncCursor. It gives the time by the server's clock.
const TimeHeader = "missive-time"

// GetSyncCursor returns how far each log is readable.
func (a *API) GetSyncCursor(ctx context.Context, _ *metadataapi.GetSyncCursorRequest) (*metadataapi.GetSyncCursorResponse, error) {
	header := metadata.Pairs(TimeHeader, a.cfg.Clock().UTC().Format(time.RFC3339Nano))
	// Read in this order, the cursor is whole unless the header says otherwise.
	if a.cfg.Follower.Refilling() {
		header.Set(follower.RefillingHeader, "true")
	}
	_ = grpc.SetHeader(ctx, header) // It fails over HTTP/1.1, which no node calls by.
	cursor, err := a.view(ctx).Cursor(ctx)
	if err != nil {
		return nil, err
	}
	return &metadataapi.GetSyncCursorResponse{LatestSync: cursor.Proto()}, nil
}

// SubscribeSyncCursor sends the latest cursor whenever it has moved, and as a heartbeat.
func (a *API) SubscribeSyncCursor(_ *metadataapi.GetSyncCursorRequest, stream grpc.ServerStreamingServer[metadataapi.GetSyncCursorResponse]) error {
	ctx := stream.Context()
	heartbeat := time.NewTicker(a.cfg.PeerHeartbeat)
	defer heartbeat.Stop()
	for {
		cursor, moved := a.view(ctx).Progress().Watch()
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
