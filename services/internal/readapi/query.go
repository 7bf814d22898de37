package readapi

import (
	"context"
	"slices"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/topic"
	"github.com/missive-zone/missive/pkg/xmtppb/envelopes"
	"github.com/missive-zone/missive/pkg/xmtppb/messageapi"
	"github.com/missive-zone/missive/pkg/xmtppb/mlsapi"
	"github.com/missive-zone/missive/services/internal/follower"
	"github.com/missive-zone/missive/services/internal/rpcserver"
	"github.com/missive-zone/missive/services/node/store"
	orderingtypes "github.com/missive-zone/missive/x/ordering/types"
)

// maxIdentifierLength is above that of an uncompressed passkey in hex.
const maxIdentifierLength = 256

// QueryEnvelopes returns one page in arrival order, as the bytes that are stored.
func (a *API) QueryEnvelopes(ctx context.Context, request *messageapi.QueryEnvelopesRequest) (*messageapi.QueryEnvelopesResponse, error) {
	if err := a.cfg.Readable(); err != nil {
		return nil, err
	}
	q, err := parseQuery(ctx, request.GetQuery())
	if err != nil {
		return nil, err
	}
	q.Limit, q.MaxBytes = MaxPageRows, maxPageBytes
	if len(q.Topics) > 0 && !slices.ContainsFunc(q.Topics, func(f store.TopicFilter) bool { return topic.Topic(f.Topic).Kind() != topic.Identity }) {
		q.Limit, q.MaxBytes = maxIdentityRows, MaxAnswerBytes
	}
	switch limit := request.GetLimit(); {
	case limit == sdkPageRows && len(q.Topics) == 1 && FromSDK(ctx):
		q.Limit = maxSDKRows
	case limit != 0 && limit < uint32(q.Limit):
		q.Limit = int(limit)
	}
	read, err := a.prepareRead(ctx, &q)
	if err != nil {
		return nil, err
	}
	var wire []byte
	err = a.view(ctx).Read(ctx, func(r follower.Reader) (err error) {
		if len(q.Topics) == 1 && FromSDK(ctx) {
			if r, err = r.InReleaseOrder(ctx, q.Topics[0].Topic, q.After); err != nil {
				return err
			}
		}
		wire, err = read(ctx, r, q)
		return err
	})
	if err != nil {
		return nil, err
	}
	return rpcserver.Encoded(&messageapi.QueryEnvelopesResponse{}, wire), nil
}

// parseQuery checks a query and drops its repeats. The cursor may name
// originators that the node has never heard of.
func parseQuery(ctx context.Context, m *messageapi.EnvelopesQuery) (q store.Query, err error) {
	err = rpcserver.WorkOn(ctx, SelectorBytes*(len(m.GetTopics())+len(m.GetOriginatorNodeIds())), func() (err error) {
		q, err = checkQuery(m)
		return err
	})
	return q, err
}

func checkQuery(m *messageapi.EnvelopesQuery) (store.Query, error) {
	topics, originators := m.GetTopics(), m.GetOriginatorNodeIds()
	switch {
	case len(topics) > 0 && len(originators) > 0:
		return store.Query{}, Invalid("a query names topics or originators, not both")
	case len(originators) > MaxSelectors:
		return store.Query{}, Invalid("the request names %d originators, and the limit is %d", len(originators), MaxSelectors)
	}
	after, err := parseCursor(m.GetLastSeen())
	if err != nil {
		return store.Query{}, err
	}
	if err := checkTopics(topics); err != nil {
		return store.Query{}, err
	}
	slices.Sort(originators)
	slices.SortFunc(topics, slices.Compare)
	q := store.Query{Originators: slices.Compact(originators), After: after}
	for _, t := range slices.CompactFunc(topics, slices.Equal) {
		q.Topics = append(q.Topics, store.TopicFilter{Topic: t})
	}
	return q, nil
}

func parseCursor(m *envelopes.Cursor) (store.Cursor, error) {
	cursor := envelope.CursorFromProto(m)
	if len(cursor) > MaxCursorEntries {
		return nil, Invalid("a cursor names %d originators, and the limit is %d", len(cursor), MaxCursorEntries)
	}
	return cursor, nil
}

func checkTopics(topics [][]byte) error {
	if len(topics) > MaxSelectors {
		return Invalid("the request names %d topics, and the limit is %d", len(topics), MaxSelectors)
	}
	for i, t := range topics {
		if len(t) == 0 || len(t) > topic.MaxLength {
			return Invalid("topic %d has %d bytes, not from 1 to %d", i, len(t), topic.MaxLength)
		}
	}
	return nil
}

// GetNewestEnvelope answers by position. Arrival order follows timestamps, so
// a node that caught up late still serves the newest key package.
func (a *API) GetNewestEnvelope(ctx context.Context, request *messageapi.GetNewestEnvelopeRequest) (*messageapi.GetNewestEnvelopeResponse, error) {
	if err := a.cfg.Readable(); err != nil {
		return nil, err
	}
	if err := checkTopics(request.GetTopics()); err != nil {
		return nil, err
	}
	var wire []byte
	err := a.view(ctx).Read(ctx, func(r follower.Reader) error {
		var results answer
		for _, t := range request.GetTopics() {
			newest, err := r.Newest(ctx, t)
			if err != nil {
				return err
			}
			if len(newest) == 0 && topic.Topic(t).Kind() == topic.KeyPackage && FromSDK(ctx) {
				newest = noKeyPackage(t)
			}
			if results.size+listSize(newest) > MaxAnswerBytes {
				return status.Errorf(codes.ResourceExhausted, "the answer would have more than %d bytes: ask for fewer topics", MaxAnswerBytes)
			}
			if err := results.add(ctx, newest, true); err != nil {
				return err
			}
			if err := r.Yield(ctx); err != nil {
				return err
			}
		}
		wire = results.join()
		return nil
	})
	if err != nil {
		return nil, err
	}
	return rpcserver.Encoded(&messageapi.GetNewestEnvelopeResponse{}, wire), nil
}

// noKeyPackage stands in for an envelope with an empty key package, which nobody has signed.
// The XMTP SDK gives up on a whole lookup if a result is absent, but only on
// one installation if its key package cannot be read.
func noKeyPackage(t topic.Topic) []store.Envelope {
	// No generated encoder can fail.
	client, _ := (&envelopes.ClientEnvelope{
		Aad:     &envelopes.AuthenticatedData{TargetTopic: t},
		Payload: &envelopes.ClientEnvelope_UploadKeyPackage{UploadKeyPackage: &mlsapi.UploadKeyPackageRequest{KeyPackage: &mlsapi.KeyPackageUpload{}}},
	}).MarshalVT()
	payer, _ := (&envelopes.PayerEnvelope{UnsignedClientEnvelope: client}).MarshalVT()
	unsigned, _ := (&envelopes.UnsignedOriginatorEnvelope{PayerEnvelopeBytes: payer}).MarshalVT()
	wire, _ := (&envelopes.OriginatorEnvelope{UnsignedOriginatorEnvelope: unsigned}).MarshalVT()
	return []store.Envelope{{Bytes: wire}}
}

// GetInboxIds answers as the chain would, from the follower's identity updates.
func (a *API) GetInboxIds(ctx context.Context, request *messageapi.GetInboxIdsRequest) (*messageapi.GetInboxIdsResponse, error) {
	asked := request.GetRequests()
	if len(asked) > orderingtypes.MaxPageEntries {
		return nil, Invalid("the request names %d identifiers, and the limit is %d", len(asked), orderingtypes.MaxPageEntries)
	}
	identifiers := make([]string, len(asked))
	for i, r := range asked {
		if len(r.GetIdentifier()) > maxIdentifierLength {
			return nil, Invalid("identifier %d has %d characters, and the limit is %d", i, len(r.GetIdentifier()), maxIdentifierLength)
		}
		identifiers[i] = r.GetIdentifier()
	}
	found, err := a.cfg.Follower.InboxIDs(ctx, a.view(ctx), identifiers)
	if err != nil {
		return nil, err
	}
	response := &messageapi.GetInboxIdsResponse{}
	for i, r := range asked {
		result := &messageapi.GetInboxIdsResponse_Response{Identifier: r.GetIdentifier(), IdentifierKind: r.GetIdentifierKind()}
		if id := &found[i]; *id != "" {
			result.InboxId = id
		}
		response.Responses = append(response.Responses, result)
	}
	return response, nil
}
