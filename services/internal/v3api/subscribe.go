package v3api

import (
	"context"

	"google.golang.org/grpc"

	"github.com/missive-zone/missive/pkg/topic"
	"github.com/missive-zone/missive/pkg/xmtppb/mlsapi"
	"github.com/missive-zone/missive/services/internal/follower"
	"github.com/missive-zone/missive/services/internal/readapi"
	"github.com/missive-zone/missive/services/internal/rpcserver"
)

// SubscribeGroupMessages also serves a client that has no group yet.
func (a *api) SubscribeGroupMessages(request *mlsapi.SubscribeGroupMessagesRequest, stream grpc.ServerStreamingServer[mlsapi.GroupMessage]) error {
	cursors, err := cursorsOf(topic.Group, 0, request.GetFilters(), (*mlsapi.SubscribeGroupMessagesRequest_Filter).GetGroupId)
	if err != nil {
		return err
	}
	return a.serve(stream, cursors, func(r *follower.Row) error { return stream.Send(groupMessage(r)) })
}

// SubscribeWelcomeMessages needs at least one installation.
func (a *api) SubscribeWelcomeMessages(request *mlsapi.SubscribeWelcomeMessagesRequest, stream grpc.ServerStreamingServer[mlsapi.WelcomeMessage]) error {
	cursors, err := cursorsOf(topic.Welcome, 1, request.GetFilters(), (*mlsapi.SubscribeWelcomeMessagesRequest_Filter).GetInstallationKey)
	if err != nil {
		return err
	}
	return a.serve(stream, cursors, func(r *follower.Row) error { return stream.Send(welcomeMessage(r)) })
}

// cursorsOf gives a topic that is named twice the lower cursor.
func cursorsOf[F interface{ GetIdCursor() uint64 }](kind topic.Kind, least int, filters []F, idOf func(F) []byte) (map[string]uint64, error) {
	if err := checkCount("filters", len(filters), least, readapi.MaxSelectors); err != nil {
		return nil, err
	}
	cursors := make(map[string]uint64, len(filters))
	for _, f := range filters {
		t, err := topicOf(kind, idOf(f))
		if err != nil {
			return nil, err
		}
		if earlier, repeated := cursors[string(t)]; !repeated || f.GetIdCursor() < earlier {
			cursors[string(t)] = f.GetIdCursor()
		}
	}
	return cursors, nil
}

// serve runs a stream. It has no heartbeat, since the SDK takes an empty frame for an error.
func (a *api) serve(stream grpc.ServerStream, cursors map[string]uint64, send func(*follower.Row) error) error {
	ctx, size := stream.Context(), readapi.SelectorBytes*len(cursors)
	if err := a.cfg.Readable(); err != nil {
		return err
	}
	if err := rpcserver.Hold(ctx, size); err != nil {
		return err
	}
	var place *follower.Stream
	if err := rpcserver.WorkOn(ctx, size, func() error {
		place = a.timeline.Subscribe(ctx, cursors)
		return nil
	}); err != nil {
		return err
	}
	defer place.Close()
	deliver := func() error {
		return place.Deliver(ctx, func(rows []follower.Row) (int, error) { return sendEach(ctx, rows, send) })
	}
	// The SDK waits for the headers.
	err := stream.SendHeader(nil)
	for err == nil {
		select {
		case <-place.Ready():
			err = a.cfg.Reads.WhileBusy(ctx, deliver)
		case <-ctx.Done():
			err = ctx.Err()
		}
	}
	return err
}

// sendEach charges the caller for the rows while they wait, and returns how many it has sent.
func sendEach(ctx context.Context, rows []follower.Row, send func(*follower.Row) error) (int, error) {
	if size := sizeOf(rows); size > rpcserver.QuickBytes {
		if err := rpcserver.Hold(ctx, 2*size); err != nil {
			return 0, err
		}
		defer rpcserver.Release(ctx, 2*size)
	}
	for i := range rows {
		if err := send(&rows[i]); err != nil {
			return i, err
		}
	}
	return len(rows), nil
}
