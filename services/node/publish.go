package node

import (
	"cmp"
	"context"
	"slices"

	"github.com/ethereum/go-ethereum/common"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/internal/broadcast"
	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/topic"
	"github.com/missive-zone/missive/pkg/xmtppb/envelopes"
	"github.com/missive-zone/missive/pkg/xmtppb/messageapi"
	"github.com/missive-zone/missive/services/internal/follower"
	"github.com/missive-zone/missive/services/internal/ordering"
	"github.com/missive-zone/missive/services/internal/readapi"
	"github.com/missive-zone/missive/services/internal/rpcserver"
	"github.com/missive-zone/missive/services/internal/task"
	"github.com/missive-zone/missive/services/node/billing"
	"github.com/missive-zone/missive/services/node/store"
)

const (
	maxPublishEnvelopes = 1000
	// wrappingBytes is more than an originator adds to a payer envelope.
	wrappingBytes = 256
)

var errUnconfirmed = status.Error(codes.Unavailable, "too few nodes have confirmed the publish: it may still arrive, and publishing it again is safe")

// publisher takes payers' envelopes. On a read-only node it has only self and health.
type publisher struct {
	*self
	health    *health
	biller    *billing.Biller
	origin    *originator
	submitter *submitter
}

// publication is one valid payer envelope on its way into a log.
type publication struct {
	envelope.Payer
	payer  common.Address
	digest store.Digest
	// byHash is set on a commit that is too large for the chain to hold.
	byHash bool
	// result is the originator envelope, once there is one.
	result store.Envelope
}

// PublishPayerEnvelopes follows XIP-49 §3.3.4.
func (pub *publisher) PublishPayerEnvelopes(ctx context.Context, request *messageapi.PublishPayerEnvelopesRequest) (*messageapi.PublishPayerEnvelopesResponse, error) {
	if pub.cfg.ReadOnly {
		return nil, status.Error(codes.FailedPrecondition, "this node is read-only: publish to a registered node")
	}
	pub.follower.AwaitPeers(ctx)
	if reason, err := pub.health.obstacle(); err != nil {
		return nil, status.Error(codes.Unavailable, reason)
	}
	var all []publication
	err := rpcserver.Work(ctx, func(func() error) (err error) {
		all, err = pub.validate(request.GetPayerEnvelopes())
		return err
	})
	if err != nil {
		return nil, err
	}
	if err := pub.checkDependencies(ctx, all); err != nil {
		return nil, err
	}
	ordered, own, err := pub.route(ctx, all)
	if err != nil {
		return nil, err
	}
	for i := range all {
		if i == 0 || all[i].payer != all[i-1].payer {
			if err := pub.biller.Admit(ctx, all[i].payer); err != nil {
				return nil, err
			}
		}
	}
	// The chain goes first, because it has checks of its own that may still refuse the batch.
	if err := pub.submitter.submit(ctx, ordered); err != nil {
		return nil, err
	}
	leave, err := pub.origin.enter(ctx, own)
	if err != nil {
		return nil, err
	}
	defer leave()
	if err := pub.origin.originateOnce(ctx, own); err != nil {
		return nil, err
	}
	results, size := make([]store.Envelope, len(all)), 0
	for i := range all {
		results[i], size = all[i].result, size+len(all[i].result.Bytes)
	}
	// Repeats are answered with their originals, which an earlier release let be larger.
	if size > readapi.MaxAnswerBytes {
		return nil, readapi.Invalid("the answer to this publish would have %d bytes, and the limit is %d: split it", size, readapi.MaxAnswerBytes)
	}
	// The signed envelopes stay here until then: whoever had one could prove that its id was used.
	if !pub.origin.awaitRelease(ctx, follower.EndOf(results)) {
		return nil, errUnconfirmed
	}
	if size > broadcast.AbridgeBytes && len(metadata.ValueFromIncomingContext(ctx, broadcast.AbridgeHeader)) > 0 {
		for i := range results {
			results[i].Bytes = broadcast.Abridge(results[i].Bytes, all[i].Bytes)
		}
	}
	return rpcserver.Encoded(&messageapi.PublishPayerEnvelopesResponse{}, readapi.EncodeList(results, false)), nil
}

// validate makes the checks that need no state.
func (pub *publisher) validate(requested []*envelopes.PayerEnvelope) ([]publication, error) {
	if len(requested) == 0 || len(requested) > maxPublishEnvelopes {
		return nil, readapi.Invalid("a publish holds from 1 to %d envelopes, not %d", maxPublishEnvelopes, len(requested))
	}
	size := 0
	for _, m := range requested {
		size += m.SizeVT() + wrappingBytes
	}
	if size > readapi.MaxAnswerBytes {
		return nil, readapi.Invalid("the answer to this publish would have %d bytes, and the limit is %d: split it", size, readapi.MaxAnswerBytes)
	}
	all, now := make([]publication, len(requested)), pub.wallClock()
	return all, task.InParallel(len(all), func(i int) (err error) {
		p := &all[i]
		if p.Payer, err = envelope.PayerFromProto(requested[i]); err == nil {
			err = p.ValidateLarge(pub.id, now)
		}
		if err == nil {
			err = cmp.Or(broadcast.CheckKeyPackage(&p.Client, len(p.Bytes)), broadcast.CheckWelcome(&p.Client))
		}
		if err == nil {
			p.payer, err = p.Signer()
		}
		if err != nil {
			return readapi.Invalid("envelope %d: %v", i, err)
		}
		p.digest = follower.DigestOf(p.payer, p.Client.Bytes)
		return nil
	})
}

// checkDependencies refuses a batch that depends on what the node does not hold.
func (pub *publisher) checkDependencies(ctx context.Context, all []publication) error {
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
	if !pub.follower.Await(ctx, pub.follower.Logs.Held(), want, pub.timing.dependency) {
		have, err := pub.follower.Logs.Refresh(ctx)
		if err != nil {
			return pub.follower.Logs.Failure(err)
		}
		if i := slices.IndexFunc(all, func(p publication) bool { return !have.Covers(p.Client.DependsOn) }); i >= 0 {
			return ordering.Conflict(have, "envelope %d depends on %s, and the node has only reached %s", i, all[i].Client.DependsOn, have)
		}
	}
	for i := range all {
		if err := pub.follower.CheckDependencies(ctx, &all[i].Client); err != nil {
			return err
		}
	}
	if !pub.cfg.RefuseStaleCommits {
		return nil
	}
	for i := range all {
		c := &all[i].Client
		if c.Topic.Kind() != topic.Group {
			continue
		}
		latest, err := pub.store.Latest(ctx, c.Topic)
		if err != nil {
			return pub.follower.Logs.Failure(err)
		}
		for _, e := range latest {
			if seen := c.DependsOn[envelope.CommitOriginator]; e.Originator == envelope.CommitOriginator && e.Sequence != seen {
				return ordering.Conflict(pub.follower.Logs.Held().Cursor(), "envelope %d depends on commit %d, and the group's latest is %d", i, seen, e.Sequence)
			}
		}
	}
	return nil
}
