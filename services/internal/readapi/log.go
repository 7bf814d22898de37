package readapi

import (
	"context"
	"slices"
	"strconv"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"

	"github.com/missive-zone/missive/internal/broadcast"
	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/services/internal/follower"
	"github.com/missive-zone/missive/services/node/store"
)

// maxAwait is how long a query waits for the sequence id in broadcast.AwaitHeader.
const maxAwait = 5 * time.Second

type pageReader func(context.Context, follower.Reader, store.Query) ([]byte, error)

// prepareRead applies the headers that a query of one log may have, and returns how to read its page.
func (a *API) prepareRead(ctx context.Context, q *store.Query) (pageReader, error) {
	if len(q.Originators) != 1 {
		return readPage, nil
	}
	if values := metadata.ValueFromIncomingContext(ctx, broadcast.AwaitHeader); len(values) > 0 {
		sequence, err := strconv.ParseUint(values[0], 10, 64)
		if err != nil {
			return nil, Invalid("the header %s must be a sequence id, not %.30q", broadcast.AwaitHeader, values[0])
		}
		a.view(ctx).Progress().Await(ctx, envelope.Cursor{q.Originators[0]: sequence}, maxAwait)
	}
	if len(metadata.ValueFromIncomingContext(ctx, broadcast.DigestsHeader)) == 0 {
		return readPage, nil
	}
	_ = grpc.SetHeader(ctx, metadata.Pairs(broadcast.DigestsHeader, "1")) // It fails over HTTP/1.1, which no auditor calls by.
	return readDigests, nil
}

// readDigests is readPage with a digest for each envelope. It covers no more than q.Limit
// sequence ids, so that a question about a gap does not have what follows it hashed.
func readDigests(ctx context.Context, r follower.Reader, q store.Query) ([]byte, error) {
	log := q.Originators[0]
	after := q.After[log]
	q.HeadersOnly = true
	listed, err := r.Query(ctx, q)
	if err != nil {
		return nil, err
	}
	count := len(slices.DeleteFunc(listed.Envelopes, func(e store.Envelope) bool { return e.Sequence-after > uint64(q.Limit) }))
	var digests []store.Envelope
	for room := q.MaxBytes; len(digests) < count && room > 0; {
		step, err := r.Query(ctx, store.Query{Originators: q.Originators, After: store.Cursor{log: after}, Limit: count - len(digests), MaxBytes: stepBytes})
		if err != nil {
			return nil, err
		}
		for _, e := range step.Envelopes {
			o, err := envelope.ParseHeader(e.Bytes)
			if err != nil {
				return nil, err
			}
			digests, after, room = append(digests, store.Envelope{Bytes: broadcast.DigestOf(o).Encode(log)}), e.Sequence, room-len(e.Bytes)
		}
		if !step.More {
			break
		}
		if err := r.Yield(ctx); err != nil {
			return nil, err
		}
	}
	return EncodeList(digests, false), nil
}
