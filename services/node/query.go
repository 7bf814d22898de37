package node

import (
	"context"
	"slices"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/topic"
	"github.com/missive-zone/missive/pkg/xmtppb/envelopes"
	"github.com/missive-zone/missive/pkg/xmtppb/messageapi"
	"github.com/missive-zone/missive/services/internal/rpcserver"
	"github.com/missive-zone/missive/services/node/store"
	orderingtypes "github.com/missive-zone/missive/x/ordering/types"
)

// maxIdentifierLength is above that of an uncompressed passkey in hex.
const maxIdentifierLength = 256

// QueryEnvelopes returns one page in arrival order, as the bytes that are stored.
func (a *api) QueryEnvelopes(ctx context.Context, request *messageapi.QueryEnvelopesRequest) (*messageapi.QueryEnvelopesResponse, error) {
	q, err := parseQuery(request.GetQuery())
	if err != nil {
		return nil, err
	}
	q.Limit, q.MaxBytes = maxPageRows, maxPageBytes
	if len(q.Topics) > 0 && !slices.ContainsFunc(q.Topics, func(f store.TopicFilter) bool { return topic.Topic(f.Topic).Kind() != topic.Identity }) {
		q.Limit, q.MaxBytes = maxIdentityRows, maxAnswerBytes
	}
	if limit := request.GetLimit(); limit != 0 && limit < uint32(q.Limit) {
		q.Limit = int(limit)
	}
	var wire []byte
	err = a.read(ctx, func(buffer *store.Buffer) error {
		q.Buffer = buffer
		page, err := a.store.Query(ctx, q)
		wire = encodeList(page.Envelopes, false)
		// Rows may point to large envelopes outside the buffer.
		clear(buffer.Envelopes[:min(len(page.Envelopes), len(buffer.Envelopes))])
		return err
	})
	if err != nil {
		return nil, err
	}
	return rpcserver.Encoded(&messageapi.QueryEnvelopesResponse{}, wire), nil
}

// read runs fn as one of the few readers at a time. It returns a status.
func (n *node) read(ctx context.Context, fn func(*store.Buffer) error) error {
	var buffer *store.Buffer
	select {
	case buffer = <-n.readers:
	case <-ctx.Done():
		return n.storeFailure(ctx.Err())
	}
	defer func() { n.readers <- buffer }()
	if err := fn(buffer); err != nil {
		return n.storeFailure(err)
	}
	return nil
}

func (n *node) page(ctx context.Context, q store.Query) (page store.Page, err error) {
	err = n.read(ctx, func(*store.Buffer) (err error) {
		page, err = n.store.Query(ctx, q)
		return err
	})
	return page, err
}

func (n *node) latest(ctx context.Context, t []byte) (latest []store.Envelope, err error) {
	err = n.read(ctx, func(*store.Buffer) (err error) {
		latest, err = n.store.Latest(ctx, t)
		return err
	})
	return latest, err
}

// parseQuery checks a query and drops its repeats. The cursor may name
// originators that the node has never heard of.
func parseQuery(m *messageapi.EnvelopesQuery) (store.Query, error) {
	topics, originators := m.GetTopics(), m.GetOriginatorNodeIds()
	switch {
	case len(topics) > 0 && len(originators) > 0:
		return store.Query{}, invalid("a query names topics or originators, not both")
	case len(originators) > maxSelectors:
		return store.Query{}, invalid("the request names %d originators, and the limit is %d", len(originators), maxSelectors)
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
	if len(cursor) > maxCursorEntries {
		return nil, invalid("a cursor names %d originators, and the limit is %d", len(cursor), maxCursorEntries)
	}
	return cursor, nil
}

func checkTopics(topics [][]byte) error {
	if len(topics) > maxSelectors {
		return invalid("the request names %d topics, and the limit is %d", len(topics), maxSelectors)
	}
	for i, t := range topics {
		if len(t) == 0 || len(t) > topic.MaxLength {
			return invalid("topic %d has %d bytes, not from 1 to %d", i, len(t), topic.MaxLength)
		}
	}
	return nil
}

// GetNewestEnvelope answers by position. Arrival order follows timestamps, so
// a node that caught up late still serves the newest key package.
func (a *api) GetNewestEnvelope(ctx context.Context, request *messageapi.GetNewestEnvelopeRequest) (*messageapi.GetNewestEnvelopeResponse, error) {
	if err := checkTopics(request.GetTopics()); err != nil {
		return nil, err
	}
	var wire []byte
	// Holding one turn throughout keeps half-built answers as few as the readers.
	err := a.read(ctx, func(*store.Buffer) error {
		for _, t := range request.GetTopics() {
			latest, err := a.store.Latest(ctx, t)
			if err != nil {
				return err
			}
			if wire = append(wire, encodeList(latest[max(len(latest)-1, 0):], true)...); len(wire) > maxAnswerBytes {
				break
			}
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	if len(wire) > maxAnswerBytes {
		return nil, status.Errorf(codes.ResourceExhausted, "the answer would have more than %d bytes: ask for fewer topics", maxAnswerBytes)
	}
	return rpcserver.Encoded(&messageapi.GetNewestEnvelopeResponse{}, wire), nil
}

// GetInboxIds asks the chain, which keeps the index as it validates identity updates.
func (a *api) GetInboxIds(ctx context.Context, request *messageapi.GetInboxIdsRequest) (*messageapi.GetInboxIdsResponse, error) {
	asked := request.GetRequests()
	if len(asked) > orderingtypes.MaxPageEntries {
		return nil, invalid("the request names %d identifiers, and the limit is %d", len(asked), orderingtypes.MaxPageEntries)
	}
	lookup := &orderingtypes.QueryInboxIdsRequest{}
	for i, r := range asked {
		if len(r.GetIdentifier()) > maxIdentifierLength {
			return nil, invalid("identifier %d has %d characters, and the limit is %d", i, len(r.GetIdentifier()), maxIdentifierLength)
		}
		lookup.Identifiers = append(lookup.Identifiers, r.GetIdentifier())
	}
	ctx, cancel := context.WithTimeout(ctx, chainTimeout)
	defer cancel()
	found, err := orderingtypes.NewQueryClient(a.chain).InboxIds(ctx, lookup)
	switch {
	case status.Code(err) == codes.InvalidArgument:
		return nil, invalid("%s", chain.Reason(err))
	case err != nil || len(found.InboxIds) != len(asked):
		return nil, status.Error(codes.Unavailable, "the node cannot reach the chain: use another node")
	}
	response := &messageapi.GetInboxIdsResponse{}
	for i, r := range asked {
		answer := &messageapi.GetInboxIdsResponse_Response{Identifier: r.GetIdentifier(), IdentifierKind: r.GetIdentifierKind()}
		if id := &found.InboxIds[i]; *id != "" {
			answer.InboxId = id
		}
		response.Responses = append(response.Responses, answer)
	}
	return response, nil
}
