package node

import (
	"github.com/missive-zone/missive/pkg/xmtppb/messageapi"
	"github.com/missive-zone/missive/pkg/xmtppb/metadataapi"
	"github.com/missive-zone/missive/services/internal/readapi"
	"github.com/missive-zone/missive/services/internal/rpcserver"
)

// api is the node as its gRPC services see it.
type api struct {
	*readapi.API
	*publisher
	messageapi.UnsafeReplicationApiServer
	messageapi.UnsafeQueryApiServer
	messageapi.UnsafePublishApiServer
	metadataapi.UnsafeMetadataApiServer
}

func register(server *rpcserver.Server, publishes *publisher, reads *readapi.API) {
	a := &api{API: reads, publisher: publishes}
	messageapi.RegisterReplicationApiServer(server, a)
	messageapi.RegisterQueryApiServer(server, a)
	messageapi.RegisterPublishApiServer(server, a)
	metadataapi.RegisterMetadataApiServer(server, a)
}

// routes returns the JSON routes of XIP-49, and those of later methods in the same style.
func routes(readOnly bool) map[string]string {
	routes := map[string]string{
		"/mls/v2/publish-payer-envelopes": messageapi.ReplicationApi_PublishPayerEnvelopes_FullMethodName,
		"/mls/v2/query-envelopes":         messageapi.ReplicationApi_QueryEnvelopes_FullMethodName,
		"/mls/v2/subscribe-envelopes":     messageapi.ReplicationApi_SubscribeEnvelopes_FullMethodName,
		"/mls/v2/subscribe-topics":        messageapi.ReplicationApi_SubscribeTopics_FullMethodName,
		"/mls/v2/get-inbox-ids":           messageapi.ReplicationApi_GetInboxIds_FullMethodName,
		"/mls/v2/get-newest-envelope":     messageapi.ReplicationApi_GetNewestEnvelope_FullMethodName,
		"/mls/v2/get-sync-cursor":         metadataapi.MetadataApi_GetSyncCursor_FullMethodName,
	}
	if !readOnly {
		routes["/mls/v2/submit-misbehavior-report"] = messageapi.MisbehaviorApi_SubmitMisbehaviorReport_FullMethodName
		routes["/mls/v2/query-misbehavior-reports"] = messageapi.MisbehaviorApi_QueryMisbehaviorReports_FullMethodName
	}
	return routes
}
