package node

import (
	"context"
	"errors"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/missive-zone/missive/pkg/xmtppb/messageapi"
	"github.com/missive-zone/missive/pkg/xmtppb/metadataapi"
	"github.com/missive-zone/missive/services/node/store"
)

// Limits on requests and their answers.
const (
	maxPublishEnvelopes = 1000
	// maxAnswerBytes leaves room for framing within the largest gRPC message.
	maxAnswerBytes = 24 << 20
	// maxSelectors bounds the topics or originators of one request.
	maxSelectors = 10_000
	// maxCursorEntries covers every node that a registry can ever hold.
	maxCursorEntries = 1024

	maxPageRows  = 1000
	maxPageBytes = 16 << 20
	// maxIdentityRows is higher because the XMTP SDK reads the logs of 50
	// inboxes in one query and never asks for a second page.
	maxIdentityRows = 50_000

	maxFrameRows  = 1000
	maxFrameBytes = 1 << 20
)

// api is the node as its gRPC services see it.
type api struct {
	*node
	messageapi.UnsafeReplicationApiServer
	messageapi.UnsafeQueryApiServer
	messageapi.UnsafePublishApiServer
	metadataapi.UnsafeMetadataApiServer
}

func (n *node) register() {
	a := &api{node: n}
	messageapi.RegisterReplicationApiServer(n.server, a)
	messageapi.RegisterQueryApiServer(n.server, a)
	messageapi.RegisterPublishApiServer(n.server, a)
	metadataapi.RegisterMetadataApiServer(n.server, a)
	if !n.cfg.ReadOnly {
		n.biller.Register(n.server)
		messageapi.RegisterMisbehaviorApiServer(n.server, n.reports)
	}
}

// routes returns the JSON routes of XIP-49, and those of later methods in the same style.
func (n *node) routes() map[string]string {
	routes := map[string]string{
		"/mls/v2/publish-payer-envelopes": messageapi.ReplicationApi_PublishPayerEnvelopes_FullMethodName,
		"/mls/v2/query-envelopes":         messageapi.ReplicationApi_QueryEnvelopes_FullMethodName,
		"/mls/v2/subscribe-envelopes":     messageapi.ReplicationApi_SubscribeEnvelopes_FullMethodName,
		"/mls/v2/subscribe-topics":        messageapi.ReplicationApi_SubscribeTopics_FullMethodName,
		"/mls/v2/get-inbox-ids":           messageapi.ReplicationApi_GetInboxIds_FullMethodName,
		"/mls/v2/get-newest-envelope":     messageapi.ReplicationApi_GetNewestEnvelope_FullMethodName,
		"/mls/v2/get-sync-cursor":         metadataapi.MetadataApi_GetSyncCursor_FullMethodName,
	}
	if !n.cfg.ReadOnly {
		routes["/mls/v2/submit-misbehavior-report"] = messageapi.MisbehaviorApi_SubmitMisbehaviorReport_FullMethodName
		routes["/mls/v2/query-misbehavior-reports"] = messageapi.MisbehaviorApi_QueryMisbehaviorReports_FullMethodName
	}
	return routes
}

func invalid(format string, args ...any) error {
	return status.Errorf(codes.InvalidArgument, format, args...)
}

// storeFailure turns a store's error into a status. Its details, which may
// name hosts and paths, go to the log alone.
func (n *node) storeFailure(err error) error {
	switch {
	case errors.Is(err, context.Canceled), errors.Is(err, context.DeadlineExceeded):
		return status.FromContextError(err).Err()
	case errors.Is(err, store.ErrFull):
		n.noisy.Do(func() { n.log.Error("refusing writes: free some disk space", "error", err) })
		return status.Error(codes.Unavailable, "the node's disk is full: use another node")
	default:
		n.noisy.Do(func() { n.log.Error("the store failed", "error", err) })
		return status.Error(codes.Unavailable, "the node's store failed: use another node")
	}
}

// encodeList returns the encoding of a message whose field 1 repeats the stored
// envelopes, as every response has them. If nested, that message is itself field 1.
func encodeList(envelopes []store.Envelope, nested bool) []byte {
	size := 0
	for i := range envelopes {
		size += 1 + protowire.SizeBytes(len(envelopes[i].Bytes))
	}
	wire := make([]byte, 0, 1+protowire.SizeBytes(size))
	if nested {
		wire = protowire.AppendVarint(protowire.AppendTag(wire, 1, protowire.BytesType), uint64(size))
	}
	for i := range envelopes {
		wire = protowire.AppendBytes(protowire.AppendTag(wire, 1, protowire.BytesType), envelopes[i].Bytes)
	}
	return wire
}
