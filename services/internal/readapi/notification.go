package readapi

import (
	"context"
	"errors"
	"slices"
	"time"

	"google.golang.org/grpc"

	"github.com/missive-zone/missive/pkg/xmtppb/messageapi"
	"github.com/missive-zone/missive/services/internal/rpcserver"
	"github.com/missive-zone/missive/services/node/store"
)

// notifications is the feed of a push server.
type notifications struct {
	messageapi.UnsafeNotificationApiServer
	api       *API
	authorize func(context.Context) error
}

// RegisterNotifications adds NotificationApi, for the callers that authorize returns no status for.
func (a *API) RegisterNotifications(server grpc.ServiceRegistrar, authorize func(context.Context) error) {
	messageapi.RegisterNotificationApiServer(server, &notifications{api: a, authorize: authorize})
}

// SubscribeAllEnvelopes follows the store, so a slow reader misses nothing, and a new node's log is included.
func (n *notifications) SubscribeAllEnvelopes(_ *messageapi.SubscribeAllEnvelopesRequest, stream grpc.ServerStreamingServer[messageapi.SubscribeAllEnvelopesResponse]) error {
	ctx, a := stream.Context(), n.api
	if err := n.authorize(ctx); err != nil {
		return err
	}
	if err := a.cfg.Readable(); err != nil {
		return err
	}
	view := a.cfg.Follower.ForClients
	heartbeat := time.NewTimer(a.cfg.Heartbeat)
	defer heartbeat.Stop()
	at := view.Progress().Cursor()
	for err := stream.Send(&messageapi.SubscribeAllEnvelopesResponse{}); ; {
		if err != nil {
			return err
		}
		served, moved := view.Progress().Watch()
		if at.Covers(served) {
			heartbeat.Reset(a.cfg.Heartbeat)
			select {
			case <-moved:
			case <-ctx.Done():
				err = ctx.Err()
			case <-heartbeat.C:
				if err = stream.Send(&messageapi.SubscribeAllEnvelopesResponse{}); errors.Is(err, rpcserver.ErrBusy) {
					err = nil
				}
			}
			continue
		}
		err = a.WhileBusy(ctx, func() error {
			frame, end, err := view.Following(ctx, at)
			// An invalid envelope is on no topic.
			if frame = slices.DeleteFunc(frame, func(e store.Envelope) bool { return len(e.Topic) == 0 }); len(frame) > 0 {
				var wire []byte
				if wire, err = encodeFrame(ctx, frame, false); err == nil {
					err = stream.Send(rpcserver.Encoded(&messageapi.SubscribeAllEnvelopesResponse{}, wire))
				}
			}
			if err == nil {
				at = end
			}
			return err
		})
	}
}
