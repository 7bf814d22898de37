package node

import (
	"context"

	"github.com/ethereum/go-ethereum/crypto"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/internal/broadcast"
	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/services/internal/follower"
	"github.com/missive-zone/missive/services/internal/ordering"
	"github.com/missive-zone/missive/services/internal/readapi"
	"github.com/missive-zone/missive/services/node/store"
	orderingtypes "github.com/missive-zone/missive/x/ordering/types"
)

// route splits a publish into what the chain orders, and what only goes to the node's log.
func (pub *publisher) route(ctx context.Context, all []publication) (ordered, own []*publication, err error) {
	sizer := ordering.Sizer{Chain: pub.chain}
	bodiesOnly := len(metadata.ValueFromIncomingContext(ctx, broadcast.BodiesHeader)) > 0
	for i := range all {
		p := &all[i]
		if p.byHash, err = sizer.ByHash(ctx, i, &p.Client); err != nil {
			return nil, nil, err
		}
		switch _, onChain := p.Client.ChainOriginator(); {
		case bodiesOnly && !p.byHash:
			return nil, nil, readapi.Invalid("envelope %d is no commit that the chain would order by its hash, as %s says", i, broadcast.BodiesHeader)
		case onChain && !bodiesOnly:
			ordered = append(ordered, p)
		default:
			own = append(own, p)
		}
	}
	return ordered, own, nil
}

// hold puts a large commit into the node's log, and returns the payload that orders it.
func (s *submitter) hold(ctx context.Context, p *publication) (orderingtypes.Payload, error) {
	// The publication's own result will be the chain's entry.
	body := []*publication{new(*p)}
	leave, err := s.origin.enter(ctx, body)
	if err != nil {
		return orderingtypes.Payload{}, err
	}
	defer leave()
	if err := s.origin.originateOnce(ctx, body); err != nil {
		return orderingtypes.Payload{}, err
	}
	if !s.origin.awaitRelease(ctx, envelope.Cursor{s.id: body[0].result.Sequence}) {
		return orderingtypes.Payload{}, errUnconfirmed
	}
	o, err := envelope.ParseOriginator(body[0].result.Bytes)
	if err != nil {
		return orderingtypes.Payload{}, s.follower.Logs.Failure(err)
	}
	return ordering.Held(ctx, s.chain, o, func(ctx context.Context, node uint32, request *orderingtypes.VouchRequest) (*orderingtypes.VouchResponse, error) {
		if node == s.id {
			return voucher{s.self}.Vouch(ctx, request)
		}
		return orderingtypes.NewBodiesClient(s.follower.Peers.Conn(node)).Vouch(ctx, request)
	})
}

// voucher serves missive.ordering.v1.Bodies, to anybody: it signs only what clients can read.
type voucher struct{ *self }

// Vouch makes the checks that the chain cannot make of a commit that it does not see.
func (v voucher) Vouch(ctx context.Context, request *orderingtypes.VouchRequest) (*orderingtypes.VouchResponse, error) {
	body := &request.Body
	if err := body.Validate(request.Topic); err != nil {
		return nil, readapi.Invalid("%v", err)
	}
	if !v.follower.Await(ctx, v.follower.ForClients.Progress(), envelope.Cursor{body.Originator: body.Sequence}, v.timing.release) {
		return nil, status.Errorf(codes.Unavailable, "the node does not serve envelope %d:%d yet", body.Originator, body.Sequence)
	}
	var needs envelope.Cursor
	err := v.follower.ForClients.Read(ctx, func(r follower.Reader) error {
		page, err := r.Query(ctx, store.Query{Originators: []uint32{body.Originator}, After: store.Cursor{body.Originator: body.Sequence - 1}, Limit: 1})
		if err != nil {
			return err
		}
		if len(page.Envelopes) == 0 || page.Envelopes[0].Sequence != body.Sequence || page.Envelopes[0].TimeNS != body.TimeNs {
			return status.Errorf(codes.NotFound, "the node has no envelope %d:%d of that time", body.Originator, body.Sequence)
		}
		o, err := envelope.ParseOriginator(page.Envelopes[0].Bytes)
		if err == nil {
			needs, err = o.Payer.Client.DependsOn, body.Match(request.Topic, &o.Payer.Client)
		}
		if err != nil {
			return readapi.Invalid("envelope %d:%d is not that body: %v", body.Originator, body.Sequence, err)
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	// Clients would hold back for ever a commit that depends on what the chain does not have.
	onChain := envelope.Cursor{envelope.CommitOriginator: needs[envelope.CommitOriginator], envelope.IdentityOriginator: needs[envelope.IdentityOriginator]}
	if held := v.follower.Logs.Held(); !v.follower.Await(ctx, held, onChain, v.timing.dependency) {
		return nil, ordering.Conflict(held.Cursor(), "the commit depends on %s, and the node has only reached %s", needs, held.Cursor())
	}
	signature, err := crypto.Sign(body.Digest(v.chain.ChainID(), request.Topic).Bytes(), v.key)
	return &orderingtypes.VouchResponse{Signature: signature}, err
}
