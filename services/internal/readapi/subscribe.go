package readapi

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"google.golang.org/grpc"

	"github.com/missive-zone/missive/pkg/xmtppb/messageapi"
	"github.com/missive-zone/missive/services/internal/follower"
	"github.com/missive-zone/missive/services/internal/rpcserver"
	"github.com/missive-zone/missive/services/internal/task"
	"github.com/missive-zone/missive/services/node/store"
)

const (
	// A frame that did not fit in memory is built again after a pause, which doubles from the first to the last.
	firstBusyPause, lastBusyPause = 250 * time.Millisecond, 4 * time.Second
	// SelectorBytes is what a topic or an originator takes in the indexes of subscriptions.
	SelectorBytes = 640
)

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
	// nested is as for EncodeList, whose result send takes.
	nested bool
	send   func(wire []byte) error
	signal func(phase) error
}

// SubscribeEnvelopes replays from the cursor if there is one, even an empty one, and then goes live.
func (a *API) SubscribeEnvelopes(request *messageapi.SubscribeEnvelopesRequest, stream grpc.ServerStreamingServer[messageapi.SubscribeEnvelopesResponse]) error {
	q, err := parseQuery(stream.Context(), request.GetQuery())
	if err != nil {
		return err
	}
	s := subscription{query: q, liveOnly: request.GetQuery().GetLastSeen() == nil, heartbeat: a.cfg.Heartbeat}
	if len(q.Originators) > 0 {
		s.heartbeat = a.cfg.PeerHeartbeat
	}
	s.send = func(wire []byte) error {
		return stream.Send(rpcserver.Encoded(&messageapi.SubscribeEnvelopesResponse{}, wire))
	}
	s.signal = emptyFrames(stream)
	return a.serve(stream.Context(), &s)
}

// SubscribeOriginators always replays, from the beginning if there is no cursor.
func (a *API) SubscribeOriginators(request *messageapi.SubscribeOriginatorsRequest, stream grpc.ServerStreamingServer[messageapi.SubscribeOriginatorsResponse]) error {
	filter := request.GetFilter()
	q, err := parseQuery(stream.Context(), &messageapi.EnvelopesQuery{OriginatorNodeIds: filter.GetOriginatorNodeIds(), LastSeen: filter.GetLastSeen()})
	if err != nil {
		return err
	}
	return a.serve(stream.Context(), &subscription{
		query: q, heartbeat: a.cfg.PeerHeartbeat, signal: emptyFrames(stream), nested: true,
		send: func(wire []byte) error {
			return stream.Send(rpcserver.Encoded(&messageapi.SubscribeOriginatorsResponse{}, wire))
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
	var filters []store.TopicFilter
	err := rpcserver.WorkOn(stream.Context(), SelectorBytes*len(request.GetFilters()), func() (err error) {
		filters, err = parseFilters(request.GetFilters())
		return err
	})
	if err != nil {
		return err
	}
	return a.serve(stream.Context(), &subscription{
		query: store.Query{Topics: filters}, heartbeat: a.cfg.Heartbeat, nested: true,
		send: func(wire []byte) error {
			return stream.Send(rpcserver.Encoded(&messageapi.SubscribeTopicsResponse{}, wire))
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
	size := SelectorBytes * (len(s.query.Topics) + len(s.query.Originators))
	if err := rpcserver.Hold(ctx, size); err != nil {
		return err
	}
	var place *follower.Subscription
	if err := rpcserver.WorkOn(ctx, size, func() error {
		place = a.view(ctx).Subscribe(ctx, s.query, s.liveOnly)
		return nil
	}); err != nil {
		return err
	}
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
		err := a.WhileBusy(ctx, func() (err error) {
			more, err = place.Deliver(ctx, func(frame []store.Envelope) error {
				defer heartbeat.Reset(s.heartbeat)
				wire, err := encodeFrame(ctx, frame, s.nested)
				if err != nil {
					return err
				}
				return s.send(wire)
			})
			return err
		})
		if err == nil && !live && !more {
			live, err = true, a.WhileBusy(ctx, func() error { return s.signal(caughtUp) })
		}
		if err != nil {
			return err
		}
	}
}

// WhileBusy repeats send while the server lacks the memory for it, up to the stall timeout.
func (a *API) WhileBusy(ctx context.Context, send func() error) error {
	err := send()
	for waited, pause := time.Duration(0), firstBusyPause; errors.Is(err, rpcserver.ErrBusy) && waited < a.cfg.StallTimeout; pause = min(2*pause, lastBusyPause) {
		// Streams that were refused together do not return together.
		wait := pause/2 + rand.N(pause/2)
		if err := task.Pause(ctx, wait); err != nil {
			return err
		}
		if waited += wait; !rpcserver.Backlogged(ctx) {
			err = send()
		}
	}
	return err
}
