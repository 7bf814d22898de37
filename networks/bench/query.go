package bench

import (
	"context"
	"fmt"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/missive-zone/missive/pkg/xmtppb/messageapi"
)

func init() {
	register("query", "Queries for one topic of ten envelopes, among 100,000 stored, against an empty call to the same node",
		runQuery, figures{speedup: higher("queries_per_second")})
}

func runQuery(ctx context.Context, e *env) (Result, error) {
	const perTopic, callers, rounds = 10, 64, 5
	stored := e.size(100_000, 2000) * e.Scale
	l, err := newNodeLoad(ctx, e, 1, stored/perTopic)
	if err != nil {
		return nil, err
	}
	if err := l.preload(ctx, stored); err != nil {
		return nil, err
	}
	query, err := l.topicQuery(perTopic)
	if err != nil {
		return nil, err
	}
	empty := func(ctx context.Context, _ int) error { return emptyCall(ctx, l.conns[0]) }

	// The two alternate, so that both meet the same machine. The first rounds are
	// not counted: the cache fills, and the store merges what it has just taken in.
	var querying, idling time.Duration
	calls := e.size(30_000, 200)
	warmUp := 1 + e.Scale/4
	for round := range warmUp + rounds {
		e.note("querying: round %d of %d", round+1, warmUp+rounds)
		queries, err := timeCalls(ctx, calls, callers, query)
		if err != nil {
			return nil, err
		}
		empties, err := timeCalls(ctx, calls, callers, empty)
		if err != nil {
			return nil, err
		}
		if round >= warmUp {
			querying, idling = querying+queries, idling+empties
		}
	}
	return Result{
		"ratio":                  idling.Seconds() / querying.Seconds(),
		"queries_per_second":     float64(calls*rounds) / querying.Seconds(),
		"empty_calls_per_second": float64(calls*rounds) / idling.Seconds(),
		"stored":                 stored,
		"topics":                 len(l.topics),
		"envelopes_per_answer":   perTopic,
		"callers":                callers,
		"node_memory_mib":        l.peakMemoryMiB("node-100"),
	}, nil
}

// topicQuery returns a call that reads a random topic, which holds perTopic envelopes, and checks the answer.
func (l *nodeLoad) topicQuery(perTopic int) (func(context.Context, int) error, error) {
	requests := make([][]byte, len(l.topics))
	for i, t := range l.topics {
		request := &messageapi.QueryEnvelopesRequest{Query: &messageapi.EnvelopesQuery{Topics: [][]byte{t}}, Limit: 100}
		var err error
		if requests[i], err = request.MarshalVT(); err != nil {
			return nil, err
		}
	}
	// An answer is right if it holds the topic's envelopes, in any order, as they were acknowledged.
	sums := make([]uint32, len(l.topics))
	for number, sum := range l.answers {
		sums[number%len(sums)] += sum
	}
	// The callers share the node's cores, so they make no garbage of the answers.
	buffers := sync.Pool{New: func() any { return new([]byte) }}
	return func(ctx context.Context, call int) error {
		i, answer := rand.IntN(len(requests)), buffers.Get().(*[]byte)
		defer buffers.Put(answer)
		if err := l.entries[call%len(l.entries)].Invoke(ctx, messageapi.ReplicationApi_QueryEnvelopes_FullMethodName, requests[i], answer, raw...); err != nil {
			return err
		}
		count, sum := 0, uint32(0)
		for one, rest := nextEnvelope(*answer); one != nil; one, rest = nextEnvelope(rest) {
			count, sum = count+1, sum+checksum(one)
		}
		if count != perTopic || sum != sums[i] {
			return fmt.Errorf("the %d envelopes returned for %s are not the %d that were published", count, l.topics[i], perTopic)
		}
		return nil
	}, nil
}
