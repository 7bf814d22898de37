package readapi

import (
	"context"

	"google.golang.org/grpc"

	"github.com/missive-zone/missive/pkg/xmtppb/messageapi"
	"github.com/missive-zone/missive/pkg/xmtppb/metadataapi"
)

// Publisher is the one method of ReplicationApi that writes.
type Publisher interface {
	PublishPayerEnvelopes(context.Context, *messageapi.PublishPayerEnvelopesRequest) (*messageapi.PublishPayerEnvelopesResponse, error)
}

// services is the API as gRPC sees it.
type services struct {
	*API
	Publisher
	messageapi.UnsafeReplicationApiServer
	messageapi.UnsafeQueryApiServer
	messageapi.UnsafePublishApiServer
	metadataapi.UnsafeMetadataApiServer
}

// Register adds ReplicationApi, QueryApi, PublishApi and MetadataApi to a server.
func (a *API) Register(server grpc.ServiceRegistrar, publisher Publisher) {
	s := &services{API: a, Publisher: publisher}
	messageapi.RegisterReplicationApiServer(server, s)
	messageapi.RegisterQueryApiServer(server, s)
	messageapi.RegisterPublishApiServer(server, s)
	metadataapi.RegisterMetadataApiServer(server, s)
}

// Routes returns their JSON routes: those of XIP-49, and those of later methods in the same style.
func Routes() map[string]string {
	return map[string]string{
		"/mls/v2/publish-payer-envelopes": messageapi.ReplicationApi_PublishPayerEnvelopes_FullMethodName,
		"/mls/v2/query-envelopes":         messageapi.ReplicationApi_QueryEnvelopes_FullMethodName,
		"/mls/v2/subscribe-envelopes":     messageapi.ReplicationApi_SubscribeEnvelopes_FullMethodName,
		"/mls/v2/subscribe-topics":        messageapi.ReplicationApi_SubscribeTopics_FullMethodName,
		"/mls/v2/get-inbox-ids":           messageapi.ReplicationApi_GetInboxIds_FullMethodName,
		"/mls/v2/get-newest-envelope":     messageapi.ReplicationApi_GetNewestEnvelope_FullMethodName,
		"/mls/v2/get-sync-cursor":         metadataapi.MetadataApi_GetSyncCursor_FullMethodName,
	}
}
