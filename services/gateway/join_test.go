package gateway

import (
	"context"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/pkg/xmtppb/envelopes"
	"github.com/missive-zone/missive/pkg/xmtppb/messageapi"
	"github.com/missive-zone/missive/services/internal/fair"
)

const echoTime = 300 * time.Millisecond

// echoingNode answers each envelope with its own bytes, and refuses any call that holds "bad".
type echoingNode struct {
	messageapi.ReplicationApiClient
	mu    sync.Mutex
	calls []int
}

func (n *echoingNode) PublishPayerEnvelopes(ctx context.Context, request *publishRequest, _ ...grpc.CallOption) (*publishResponse, error) {
	n.mu.Lock()
	n.calls = append(n.calls, len(request.GetPayerEnvelopes()))
	n.mu.Unlock()
	select {
	case <-time.After(echoTime):
	case <-ctx.Done():
		return nil, status.FromContextError(ctx.Err()).Err()
	}
	res := &publishResponse{}
	for _, e := range request.GetPayerEnvelopes() {
		if string(e.GetUnsignedClientEnvelope()) == "bad" {
			return nil, status.Error(codes.InvalidArgument, "bad")
		}
		res.OriginatorEnvelopes = append(res.OriginatorEnvelopes, &envelopes.OriginatorEnvelope{UnsignedOriginatorEnvelope: e.GetUnsignedClientEnvelope()})
	}
	return res, nil
}

func TestJoinedPublishesKeepTheirOwnOutcomes(t *testing.T) {
	for name, c := range map[string]struct {
		joining  []string
		outcomes []string
		calls    []int
		took     time.Duration
	}{
		"all good":        {[]string{"a", "b", "c"}, []string{"a", "b", "c"}, []int{3}, joinWait + echoTime},
		"one is refused":  {[]string{"a", "bad", "c"}, []string{"a", "InvalidArgument", "c"}, []int{3, 1, 1, 1}, joinWait + 2*echoTime},
		"one leaves late": {[]string{"late", "b"}, []string{"DeadlineExceeded", "b"}, []int{2}, joinWait + echoTime},
		"one leaves soon": {[]string{"a", "soon"}, []string{"a", "DeadlineExceeded"}, []int{1}, joinWait + echoTime},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				n, ahead := &echoingNode{}, slices.Repeat([]string{"ahead"}, openCalls)
				j, texts, began := newJoiner(n), slices.Concat(ahead, c.joining), time.Now()
				outcomes := make([]string, len(texts))
				var publishing sync.WaitGroup
				for i, text := range texts {
					publishing.Go(func() {
						patience, hasty := map[string]time.Duration{"soon": joinWait / 2, "late": 2 * joinWait}[text]
						if !hasty {
							patience = time.Minute
						}
						ctx, cancel := context.WithTimeout(t.Context(), patience)
						defer cancel()
						res, err := j.publish(ctx, &publishRequest{PayerEnvelopes: []*envelopes.PayerEnvelope{{UnsignedClientEnvelope: []byte(text)}}}, len(text))
						if outcomes[i] = status.Code(err).String(); len(res.GetOriginatorEnvelopes()) == 1 {
							outcomes[i] = string(res.GetOriginatorEnvelopes()[0].GetUnsignedOriginatorEnvelope())
						}
					})
					synctest.Wait()
				}
				publishing.Wait()
				require.Equal(t, slices.Concat(ahead, c.outcomes), outcomes)
				require.Equal(t, c.calls, n.calls[openCalls:])
				require.Equal(t, c.took, time.Since(began))
				require.Zero(t, j.open)
			})
		})
	}
}

func TestRefusedCallerSpoilsNoFurtherCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := &echoingNode{}
		j := newJoiner(n)
		var publishing sync.WaitGroup
		for range 2 {
			n.calls = nil
			for _, text := range append(slices.Repeat([]string{"ahead"}, openCalls), "a", "bad", "c") {
				publishing.Go(func() {
					ctx, cancel := context.WithTimeout(fair.With(t.Context(), &fair.Caller{Name: text}), time.Minute)
					defer cancel()
					_, _ = j.publish(ctx, &publishRequest{PayerEnvelopes: []*envelopes.PayerEnvelope{{UnsignedClientEnvelope: []byte(text)}}}, len(text))
				})
				synctest.Wait()
			}
			publishing.Wait()
		}
		require.Equal(t, []int{1, 2}, n.calls[openCalls:])
	})
}
