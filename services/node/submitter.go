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
	orderingtypes "github.com/missive-zone/missive/x/ordering/types"
	rolestypes "github.com/missive-zone/missive/x/roles/types"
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
	*node
	limiter *rate.Limiter
}

func newSubmitter(n *node) *submitter {
	return &submitter{node: n, limiter: rate.NewLimiter(submitsPerSecond, submitBurst)}
}

// submit sets the result of each publication, once this node serves it.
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
		return invalid("the commits and identity updates of this publish have %d bytes, and the limit is %d: split it", size, maxSubmitBytes)
	}
	if !s.limiter.Allow() {
		return status.Errorf(codes.ResourceExhausted, "the node sends at most %d publishes a second to the chain: try again shortly, or use a gateway", submitsPerSecond)
	}
	ctx, cancel := context.WithTimeout(ctx, submitTimeout)
	defer cancel()
	receipts, err := s.chain.order(ctx, batch)
	if err != nil {
		return s.refusal(err)
	}
	if len(receipts) != len(publications) {
		return status.Errorf(codes.Internal, "the chain gave %d receipts for %d payloads", len(receipts), len(publications))
	}
	for i, receipt := range receipts {
		originator, found := receipt.Kind.Originator(), false
		if s.hub.await(ctx, envelope.Cursor{originator: receipt.Sequence}, submitTimeout) {
			if publications[i].result, found, err = s.entry(ctx, originator, receipt.Sequence); err != nil {
				return s.storeFailure(err)
			}
		}
		if !found {
			return status.Errorf(codes.Unavailable, "the chain ordered the payload as %d:%d, but the node has not read it yet: publishing it again is safe", originator, receipt.Sequence)
		}
	}
	return nil
}

func (s *submitter) refusal(err error) error {
	is := func(targets ...error) bool {
		for _, target := range targets {
			if errors.Is(err, target) {
				return true
			}
		}
		return false
	}
	switch {
	case is(orderingtypes.ErrInvalidPayload, orderingtypes.ErrInvalidIdentity, orderingtypes.ErrTooLarge):
		return status.Error(codes.InvalidArgument, chain.Reason(err))
	case is(orderingtypes.ErrUnpaid, orderingtypes.ErrInboxFull):
		return status.Error(codes.FailedPrecondition, chain.Reason(err))
	case is(orderingtypes.ErrDependency):
		return conflict(s.hub.cursor(), "%s", chain.Reason(err))
	case is(rolestypes.ErrPaused):
		return status.Error(codes.Unavailable, chain.Reason(err))
	case is(context.Canceled):
		return err
	}
	s.noisy.Do(func() {
		s.log.Error("cannot send a transaction: check that the node's account has funds", "error", chain.Reason(err))
	})
	return status.Error(codes.Unavailable, "the node could not get its transaction into the chain: publishing again is safe, here or on another node")
}
