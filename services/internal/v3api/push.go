package v3api

import (
	"fmt"

	"google.golang.org/grpc"

	"github.com/missive-zone/missive/pkg/topic"
	"github.com/missive-zone/missive/pkg/xmtppb/pushapi"
	"github.com/missive-zone/missive/services/internal/follower"
)

// SubscribeAll gives a push server each row with the id that this store's clients
// know it by. It follows the store, so a slow reader misses nothing.
func (a *api) SubscribeAll(_ *pushapi.SubscribeAllRequest, stream grpc.ServerStreamingServer[pushapi.Envelope]) error {
	ctx := stream.Context()
	if err := a.cfg.AuthorizePush(ctx); err != nil {
		return err
	}
	if err := a.cfg.Readable(); err != nil {
		return err
	}
	at, _ := a.timeline.Watch()
	send := func(r *follower.Row) (err error) {
		if !isCommitLog(r.Topic) {
			err = stream.Send(pushed(r))
		}
		if err == nil {
			at = r.Position
		}
		return err
	}
	deliver := func() error {
		rows, end, err := a.timeline.Following(ctx, at)
		if err == nil {
			_, err = sendEach(ctx, rows, send)
		}
		if err == nil {
			at = end
		}
		return err
	}
	err := stream.SendHeader(nil)
	for err == nil {
		last, moved := a.timeline.Watch()
		if at < last {
			err = a.cfg.Reads.WhileBusy(ctx, deliver)
			continue
		}
		select {
		case <-moved:
		case <-ctx.Done():
			err = ctx.Err()
		}
	}
	return err
}

func pushed(r *follower.Row) *pushapi.Envelope {
	e, letter := &pushapi.Envelope{TimestampNs: uint64(r.CreatedNS)}, 'g'
	// No generated encoder can fail.
	if r.Topic.Kind() == topic.Group {
		e.Message, _ = groupMessage(r).MarshalVT()
	} else {
		letter = 'w'
		e.Message, _ = welcomeMessage(r).MarshalVT()
	}
	e.ContentTopic = fmt.Sprintf("/xmtp/mls/1/%c-%x/proto", letter, r.Topic.ID())
	return e
}
