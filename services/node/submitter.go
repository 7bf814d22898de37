package node

import (
	"context"
	"errors"
	"time"

	"golang.org/x/time/rate"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/services/internal/ordering"
	"github.com/missive-zone/missive/services/internal/readapi"
	orderingtypes "github.com/missive-zone/missive/x/ordering/types"
)

const (
	// The node pays the gas for what it submits, and so limits the rate.
	submitsPerSecond = 100
	submitBurst      = 500
	// maxSubmitBytes leaves room for the rest of a transaction.
	maxSubmitBytes = chain.MaxTxBytes - 4<<10
	submitTimeout  = time.Minute
)

// submitter sends commits and identity updates to the chain for a payer (XIP-49
// §3.3.4), one transaction for each publish. A gateway batches its own.
type submitter struct {
	*self
	limiter *rate.Limiter
}

func newSubmitter(s *self) *submitter {
	return &submitter{self: s, limiter: rate.NewLimiter(submitsPerSecond, submitBurst)}
}

// submit sets the result of each publication, once this node holds it.
func (s *submitter) submit(ctx context.Context, publications []*publication) error {
	if len(publications) == 0 {
		return nil
	}
	var batch orderingtypes.Batch
	for _, p := range publications {
		batch.Payloads = append(batch.Payloads, orderingtypes.Payload{
			ClientEnvelope: p.Client.Bytes, PayerSignature: p.Signature, TargetOriginator: p.Target,
		})
	}
	if size := batch.Size(); size > maxSubmitBytes {
		return readapi.Invalid("the commits and identity updates of this publish have %d bytes, and the limit is %d: split it", size, maxSubmitBytes)
	}
	if !s.limiter.Allow() {
		return status.Errorf(codes.ResourceExhausted, "the node sends at most %d publishes a second to the chain: try again shortly, or use a gateway", submitsPerSecond)
	}
	ctx, cancel := context.WithTimeout(ctx, submitTimeout)
	defer cancel()
	receipts, err := s.chain.order(ctx, batch)
	if err != nil {
		if !ordering.IsRefusal(err) && !errors.Is(err, context.Canceled) {
			s.noisy.Do(func() {
				s.log.Error("cannot send a transaction: check that the node's account has funds", "error", chain.Reason(err))
			})
		}
		return ordering.Status(err, s.follower.Logs.Held().Cursor(), false)
	}
	for i, receipt := range receipts {
		originator, found := receipt.Kind.Originator(), false
		if s.follower.Logs.Held().Await(ctx, envelope.Cursor{originator: receipt.Sequence}, submitTimeout) {
			if publications[i].result, found, err = s.follower.Logs.Entry(ctx, originator, receipt.Sequence); err != nil {
				return s.follower.Logs.Failure(err)
			}
		}
		if !found {
			return status.Errorf(codes.Unavailable, "the chain ordered the payload as %d:%d, but the node has not read it yet: publishing it again is safe", originator, receipt.Sequence)
		}
	}
	return nil
}
