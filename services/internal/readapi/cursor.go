package readapi

import (
	"context"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"

	"github.com/missive-zone/missive/internal/broadcast"
	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/xmtppb/metadataapi"
	"github.com/missive-zone/missive/services/internal/follower"
	"github.com/missive-zone/missive/services/internal/rpcserver"
)

// TimeHeader is on the answer to GetSyncCursor. It gives the time by the server's clock.
const TimeHeader = "missive-time"

// maxWatchers is how many of a caller's streams of the cursor are sent every move. The rest get heartbeats.
const maxWatchers = 128

// GetSyncCursor returns how far each log is readable.
func (a *API) GetSyncCursor(ctx context.Context, _ *metadataapi.GetSyncCursorRequest) (*metadataapi.GetSyncCursorResponse, error) {
	header := metadata.Pairs(TimeHeader, a.cfg.Clock().UTC().Format(time.RFC3339Nano), broadcast.DigestsHeader, "1")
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
// A caller that names a pause gets the moves that it does not wait for together.
func (a *API) SubscribeSyncCursor(_ *metadataapi.GetSyncCursorRequest, stream grpc.ServerStreamingServer[metadataapi.GetSyncCursorResponse]) error {
	ctx := stream.Context()
	pause, err := follower.PauseOf(ctx)
	if err != nil {
		return Invalid("%v", err)
	}
	heartbeat := time.NewTicker(a.cfg.PeerHeartbeat)
	defer heartbeat.Stop()
	var leave func()
	defer func() {
		if leave != nil {
			leave()
		}
	}()
	for {
		cursor, moved := a.view(ctx).Progress().Watch()
		if leave == nil {
			if leave = a.watchers.TryEnter(ctx); leave == nil {
				moved = nil
			}
		}
		if err := a.WhileBusy(ctx, func() error { return stream.Send(&metadataapi.GetSyncCursorResponse{LatestSync: cursor.Proto()}) }); err != nil {
			return err
		}
		due := time.Now().Add(pause)
		select {
		case <-moved:
			a.gather(ctx, cursor, due)
		case <-heartbeat.C:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// gather lets the cursor move on from the one sent until a frame is due, or until the caller needs one.
func (a *API) gather(ctx context.Context, sent envelope.Cursor, due time.Time) {
	var ended <-chan time.Time
	for left := time.Until(due); left > 0; left = time.Until(due) {
		cursor, moved := a.view(ctx).Progress().Watch()
		if a.cfg.Follower.Awaits(rpcserver.Caller(ctx), sent, cursor) {
			return
		}
		if ended == nil {
			ended = time.After(left)
		}
		select {
		case <-moved:
		case <-ended:
		case <-ctx.Done():
			return
		}
	}
}
