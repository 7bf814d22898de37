// Package readapi serves the reading methods of XIP-49 §3.2.2 from a follower.
package readapi

import (
	"context"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/missive-zone/missive/services/internal/fair"
	"github.com/missive-zone/missive/services/internal/follower"
	"github.com/missive-zone/missive/services/internal/rpcserver"
	"github.com/missive-zone/missive/services/node/store"
)

// Limits on requests and their answers.
const (
	// MaxAnswerBytes leaves room for framing within the largest gRPC message.
	MaxAnswerBytes = 24 << 20
	// MaxSelectors bounds the topics or originators of one request.
	MaxSelectors = 10_000
	// MaxCursorEntries covers every node that a registry can ever hold.
	MaxCursorEntries = 1024

	MaxPageRows  = 1000
	maxPageBytes = 16 << 20
	// maxIdentityRows is higher because the XMTP SDK reads the logs of 50
	// inboxes in one query and never asks for a second page.
	maxIdentityRows = 50_000
	// The SDK asks for sdkPageRows of a group or of its welcomes, and for no second
	// page either. It takes whatever comes, and is given up to maxSDKRows.
	sdkPageRows, maxSDKRows = 100, 10_000
	sdkHeader               = "x-libxmtp-version"
)

// The heartbeats that a network runs with.
const (
	Heartbeat     = 30 * time.Second
	PeerHeartbeat = 5 * time.Second
)

// Config is what the API is given.
type Config struct {
	Follower *follower.Follower
	// Readable, if set, returns a status while envelopes may not be read.
	Readable func() error
	// Clock is the time that callers may compare theirs with.
	Clock func() time.Time
	// StallTimeout is how long a frame waits for memory.
	StallTimeout time.Duration
	// Heartbeat is the pause between frames on a client's idle subscription,
	// and PeerHeartbeat on a stream of whole logs or of the cursor.
	Heartbeat, PeerHeartbeat time.Duration
}

// API has the methods of QueryApi and MetadataApi, and the reading ones of ReplicationApi.
type API struct {
	cfg Config
	// watchers counts each caller's streams of the cursor that follow every move.
	watchers *fair.Window
}

// New returns the API of a follower.
func New(cfg Config) *API {
	if cfg.Readable == nil {
		cfg.Readable = func() error { return nil }
	}
	return &API{cfg: cfg, watchers: fair.NewWindow(maxWatchers)}
}

// view returns what the caller may see.
func (a *API) view(ctx context.Context) *follower.View {
	if rpcserver.Caller(ctx) != 0 {
		return a.cfg.Follower.ForPeers
	}
	return a.cfg.Follower.ForClients
}

// FromSDK reports whether the caller is the XMTP SDK.
func FromSDK(ctx context.Context) bool {
	return len(metadata.ValueFromIncomingContext(ctx, sdkHeader)) > 0
}

// Invalid refuses a request for what it holds.
func Invalid(format string, args ...any) error {
	return status.Errorf(codes.InvalidArgument, format, args...)
}

func listSize(envelopes []store.Envelope) (size int) {
	for i := range envelopes {
		size += 1 + protowire.SizeBytes(len(envelopes[i].Bytes))
	}
	return size
}

// EncodeList returns the encoding of a message whose field 1 repeats the stored
// envelopes, as every response has them. If nested, that message is itself field 1.
func EncodeList(envelopes []store.Envelope, nested bool) []byte {
	size := listSize(envelopes)
	wire := make([]byte, 0, 1+protowire.SizeBytes(size))
	if nested {
		wire = protowire.AppendVarint(protowire.AppendTag(wire, 1, protowire.BytesType), uint64(size))
	}
	for i := range envelopes {
		wire = protowire.AppendBytes(protowire.AppendTag(wire, 1, protowire.BytesType), envelopes[i].Bytes)
	}
	return wire
}
