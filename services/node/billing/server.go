package billing

import (
	"context"

	"github.com/ethereum/go-ethereum/common"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/services/internal/rpcserver"
	"github.com/missive-zone/missive/services/node/store"
	payertypes "github.com/missive-zone/missive/x/payer/types"
)

type server struct{ b *Biller }

func (s server) SignReport(ctx context.Context, req *payertypes.SignReportRequest) (*payertypes.SignReportResponse, error) {
	b, report := s.b, &req.Report
	if err := report.Validate(); err != nil {
		return nil, status.Error(codes.InvalidArgument, err.Error())
	}
	digest := report.Digest(b.cfg.Chain.ChainID())
	if err := b.authenticate(ctx, req.Proposer, digest); err != nil {
		return nil, err
	}
	// The proposer may have seen a settlement or a change of rates before this node.
	if err := b.awaitRefresh(ctx); err != nil {
		return nil, err
	}
	if err := b.Ready(); err != nil {
		return nil, err
	}
	if err := b.recompute(ctx, report, digest); err != nil {
		return nil, err
	}
	signature, err := payertypes.SignReport(b.cfg.NodeID, b.cfg.Key, digest)
	return &payertypes.SignReportResponse{Signature: signature}, err
}

func (b *Biller) authenticate(ctx context.Context, proposer payertypes.NodeSignature, digest common.Hash) error {
	nodes, err := b.nodes.enabled(ctx)
	if err != nil {
		return status.Error(codes.Unavailable, "the node cannot read the registry")
	}
	i := position(nodes, proposer.NodeId)
	if i < 0 {
		return status.Errorf(codes.PermissionDenied, "node %d is not enabled", proposer.NodeId)
	}
	if err := proposer.Verify(nodes[i].PublicKey, digest); err != nil {
		return status.Error(codes.Unauthenticated, err.Error())
	}
	return nil
}

// recompute checks a report against this node's own copy of the log.
func (b *Biller) recompute(ctx context.Context, report *payertypes.Report, digest common.Hash) error {
	select {
	case b.recomputing <- struct{}{}:
		defer func() { <-b.recomputing }()
	case <-ctx.Done():
		return status.FromContextError(ctx.Err()).Err()
	}
	v := b.currentView()
	t := newTally(v.cursor(report.Originator))
	if err := report.CheckFollows(t.settled); err != nil {
		return status.Error(codes.FailedPrecondition, err.Error())
	}
	err := t.extend(ctx, b.cfg.Store, v.schedule, func(e *store.Envelope) bool {
		return e.Sequence <= report.LastSequence && t.rows < maxWideReportRows
	})
	own := t.report()
	switch {
	case err != nil:
		b.cfg.Log.Warn("a usage report cannot be recomputed", "err", err)
		return status.Error(codes.Unavailable, "the node cannot read its store")
	case t.last != report.LastSequence && t.rows == maxWideReportRows:
		return status.Errorf(codes.InvalidArgument, "a report covers at most %d envelopes", maxWideReportRows)
	case t.last != report.LastSequence:
		return status.Errorf(codes.Unavailable, "the node does not have envelope %d:%d yet", report.Originator, report.LastSequence)
	case own.Digest(b.cfg.Chain.ChainID()) != digest:
		return status.Errorf(codes.FailedPrecondition, "the node's copy of %d:%d to %d gives other totals", report.Originator, report.FirstSequence, report.LastSequence)
	}
	b.noteOvercharges(t)
	return nil
}

func (s server) Unsettled(ctx context.Context, req *payertypes.UnsettledRequest) (*payertypes.UnsettledResponse, error) {
	payer, err := payertypes.ParsePayer(req.Payer)
	if err != nil {
		return nil, status.Error(codes.InvalidArgument, err.Error())
	}
	if err := s.b.awaitRefresh(ctx); err != nil {
		return nil, err
	}
	s.b.mu.Lock()
	defer s.b.mu.Unlock()
	books := &s.b.books
	if err := books.ready(); err != nil {
		return nil, err
	}
	account, owed := payertypes.NewAccount(payer), books.unsettled(payer)
	if known, ok := books.accounts[payer]; ok {
		account = known.Account
	}
	return &payertypes.UnsettledResponse{Account: account, Usage: payertypes.Usage{Payer: account.Payer, Fee: owed.fee, Envelopes: owed.envelopes}}, nil
}

func (s server) Intend(ctx context.Context, req *payertypes.IntendRequest) (*payertypes.IntendResponse, error) {
	if rpcserver.Caller(ctx) == 0 {
		return nil, status.Error(codes.PermissionDenied, "this method is for enabled nodes")
	}
	payer, err := payertypes.ParsePayer(req.Payer)
	if err != nil {
		return nil, status.Error(codes.InvalidArgument, err.Error())
	}
	b := s.b
	b.mu.Lock()
	defer b.mu.Unlock()
	if err := b.books.ready(); err != nil {
		return nil, err
	}
	if _, funded := b.books.accounts[payer]; funded {
		b.shares.add(payer, spending{peers: usage{fee: req.Fee}})
	}
	response := &payertypes.IntendResponse{Sequence: b.books.ownEnd(b.cfg.NodeID)}
	if r := b.shares.open[payer]; r != nil {
		response.Fee = r.fee
	}
	return response, nil
}
