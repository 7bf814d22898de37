package node

import (
	"context"
	"crypto/sha256"
	"fmt"
	"slices"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/topic"
	"github.com/missive-zone/missive/pkg/xmtppb/envelopes"
	"github.com/missive-zone/missive/pkg/xmtppb/messageapi"
	"github.com/missive-zone/missive/services/internal/rpcserver"
	"github.com/missive-zone/missive/services/node/store"
)

// wrappingBytes is more than an originator adds to a payer envelope.
const wrappingBytes = 256

// publication is one valid payer envelope on its way into a log.
type publication struct {
	envelope.Payer
	payer  common.Address
	digest store.Digest
	// result is the originator envelope, once there is one.
	result store.Envelope
}

// digestOf names what a payer signed for this node.
func digestOf(payer common.Address, client []byte) store.Digest {
	h := sha256.New()
	h.Write(payer[:])
	h.Write(client)
	var sum [sha256.Size]byte
	return store.Digest(h.Sum(sum[:0]))
}

// PublishPayerEnvelopes follows XIP-49 §3.3.4.
func (a *api) PublishPayerEnvelopes(ctx context.Context, request *messageapi.PublishPayerEnvelopesRequest) (*messageapi.PublishPayerEnvelopesResponse, error) {
	if a.cfg.ReadOnly {
		return nil, status.Error(codes.FailedPrecondition, "this node is read-only: publish to a registered node")
	}
	if err := a.notReady(); err != nil {
		return nil, status.Error(codes.Unavailable, a.publicReason())
	}
	all, err := a.validate(request.GetPayerEnvelopes())
	if err != nil {
		return nil, err
	}
	if err := a.checkDependencies(ctx, all); err != nil {
		return nil, err
	}
	var ordered, own []*publication
	for i := range all {
		if i == 0 || all[i].payer != all[i-1].payer {
			if err := a.biller.Admit(ctx, all[i].payer); err != nil {
				return nil, err
			}
		}
		if _, onChain := all[i].Client.ChainOriginator(); onChain {
			ordered = append(ordered, &all[i])
		} else {
			own = append(own, &all[i])
		}
	}
	// The chain goes first, because it has checks of its own that may still refuse the batch.
	if err := a.submitter.submit(ctx, ordered); err != nil {
		return nil, err
	}
	if err := a.originateOnce(ctx, own); err != nil {
		return nil, err
	}
	results := make([]store.Envelope, len(all))
	for i := range all {
		results[i] = all[i].result
	}
	return rpcserver.Encoded(&messageapi.PublishPayerEnvelopesResponse{}, encodeList(results, false)), nil
}

const recoveringReason = "the node is recovering its log from its peers: use another node"

// publicReason is notReady without the addresses of the operator's machines.
func (n *node) publicReason() string {
	switch {
	case n.unsynced.get() != nil:
		return "the node cannot reach the chain's latest state: use another node"
	case n.unrecovered.get() != nil:
		return recoveringReason
	default:
		return fmt.Sprintf("node %d is disabled in the registry: use another node", n.id)
	}
}

// validate makes the checks that need no state.
func (n *node) validate(requested []*envelopes.PayerEnvelope) ([]publication, error) {
	if len(requested) == 0 || len(requested) > maxPublishEnvelopes {
		return nil, invalid("a publish holds from 1 to %d envelopes, not %d", maxPublishEnvelopes, len(requested))
	}
	size := 0
	for _, m := range requested {
		size += m.SizeVT() + wrappingBytes
	}
	if size > maxAnswerBytes {
		return nil, invalid("the answer to this publish would have %d bytes, and the limit is %d: split it", size, maxAnswerBytes)
	}
	all, now := make([]publication, len(requested)), time.Now()
	return all, inParallel(len(all), func(i int) (err error) {
		p := &all[i]
		if p.Payer, err = envelope.PayerFromProto(requested[i]); err == nil {
			err = p.Validate(n.id, now)
		}
		if err == nil {
			p.payer, err = p.Signer()
		}
		if err != nil {
			return invalid("envelope %d: %v", i, err)
		}
		p.digest = digestOf(p.payer, p.Client.Bytes)
		return nil
	})
}

// checkDependencies refuses a batch that depends on what the node does not hold.
func (n *node) checkDependencies(ctx context.Context, all []publication) error {
	var want envelope.Cursor
	for i := range all {
		for originator, sequence := range all[i].Client.DependsOn {
			if want == nil {
				want = envelope.Cursor{}
			}
			want.Advance(originator, sequence)
		}
	}
	// The sender may have read from a node that is a moment ahead.
	if !n.hub.await(ctx, want, n.timing.dependency) {
		have, err := n.refreshCursor(ctx)
		if err != nil {
			return n.storeFailure(err)
		}
		if i := slices.IndexFunc(all, func(p publication) bool { return !have.Covers(p.Client.DependsOn) }); i >= 0 {
			return conflict(have, "envelope %d depends on %s, and the node has only reached %s", i, all[i].Client.DependsOn, have)
		}
	}
	if !n.cfg.RefuseStaleCommits {
		return nil
	}
	for i := range all {
		c := &all[i].Client
		if c.Topic.Kind() != topic.Group {
			continue
		}
		latest, err := n.latest(ctx, c.Topic)
		if err != nil {
			return err
		}
		for _, e := range latest {
			if seen := c.DependsOn[envelope.CommitOriginator]; e.Originator == envelope.CommitOriginator && e.Sequence != seen {
				return conflict(n.hub.cursor(), "envelope %d depends on commit %d, and the group's latest is %d", i, seen, e.Sequence)
			}
		}
	}
	return nil
}

// conflict returns the 409 of XIP-49 §3.3.4, with the node's cursor as its detail.
func conflict(cursor envelope.Cursor, format string, args ...any) error {
	st := status.Newf(codes.Aborted, format, args...)
	if detailed, err := st.WithDetails(cursor.Proto()); err == nil {
		st = detailed
	}
	return st.Err()
}
