package keeper

import (
	"cmp"
	"context"
	"errors"

	"cosmossdk.io/collections"
	"github.com/cosmos/cosmos-sdk/types/query"

	"github.com/missive-zone/missive/pkg/endpoint/packet"
	"github.com/missive-zone/missive/x/endpoint/types"
	"github.com/missive-zone/missive/x/internal/paging"
)

// pageBytes ends a page of messages early, well inside gRPC's usual 4 MiB.
const pageBytes = 1 << 20

var pages = paging.Limits{Default: types.PageSize, Max: types.PageSize}

type queryServer struct{ k *Keeper }

// NewQueryServer returns the handlers of the module's queries.
func NewQueryServer(k *Keeper) types.QueryServer { return queryServer{k} }

func (s queryServer) Info(ctx context.Context, _ *types.QueryInfoRequest) (*types.QueryInfoResponse, error) {
	eid, eidErr := s.k.EID(ctx)
	params, paramsErr := s.k.params.Get(ctx)
	libraries, librariesErr := s.k.allLibraries(ctx)
	remotes, remotesErr := s.k.allRemotes(ctx)
	return &types.QueryInfoResponse{Eid: eid, Params: params, Libraries: libraries, Remotes: remotes}, cmp.Or(eidErr, paramsErr, librariesErr, remotesErr)
}

func (s queryServer) App(ctx context.Context, req *types.QueryAppRequest) (*types.QueryAppResponse, error) {
	app, err := types.ParseOptionalAddress(req.App)
	if err != nil {
		return nil, err
	}
	own, ownErr := s.k.choice(ctx, app, req.Eid)
	send, sendErr := s.k.choiceInForce(ctx, types.SideSend, app, req.Eid)
	receive, receiveErr := s.k.choiceInForce(ctx, types.SideReceive, app, req.Eid)
	valid, validErr := s.k.receiveLibraries(ctx, app, req.Eid)
	delegate, delegateErr := s.k.delegate(ctx, app)
	peer, peerErr := orZero(s.k.peers.Get(ctx, appKey(app, req.Eid)))
	res := &types.QueryAppResponse{
		SendLibrary: send.SendLibrary, ReceiveLibrary: receive.ReceiveLibrary, Choice: own,
		Delegate: types.FormatOptionalAddress(delegate), Peer: peer.Peer,
	}
	if len(valid) > 1 {
		res.GraceLibrary, res.GraceExpiry = receive.GraceLibrary, receive.GraceExpiry
	}
	if len(peer.EnforcedOptions) > 0 {
		res.EnforcedOptions = packet.FormatHex(peer.EnforcedOptions)
	}
	return res, cmp.Or(ownErr, sendErr, receiveErr, validErr, delegateErr, peerErr)
}

func (s queryServer) Config(ctx context.Context, req *types.QueryConfigRequest) (*types.QueryConfigResponse, error) {
	app, appErr := types.ParseOptionalAddress(req.App)
	library, libraryErr := s.k.library(ctx, req.Library)
	if err := cmp.Or(appErr, libraryErr, library.CheckSide(req.Side)); err != nil {
		return nil, err
	}
	stored, storedErr := s.k.storedConfig(ctx, library.Name, req.Side, app, req.Eid)
	resolved, resolvedErr := s.k.inherit(ctx, library, stored)
	res := &types.QueryConfigResponse{Stored: stored, Resolved: resolved}
	if problem := configProblem(resolved); problem != nil {
		res.Problem = problem.Error()
	}
	return res, cmp.Or(storedErr, resolvedErr)
}

func (s queryServer) Quote(ctx context.Context, req *types.QueryQuoteRequest) (*types.QueryQuoteResponse, error) {
	sender, err := types.ParseAddress(req.Sender)
	if err != nil {
		return nil, err
	}
	q, err := s.k.quote(ctx, sender, req.DstEid, int(req.MessageSize), req.Options)
	return &types.QueryQuoteResponse{Fee: q.fee, Shares: q.shares, Library: q.library}, err
}

func (s queryServer) Outbound(ctx context.Context, req *types.QueryOutboundRequest) (*types.QueryOutboundResponse, error) {
	if req.Worker != "" {
		return s.workOf(ctx, req)
	}
	res := &types.QueryOutboundResponse{}
	err := s.k.revisions.Walk(ctx, numberedAfter(be32(req.DstEid), req.AfterRevision), func(_, path []byte) (bool, error) {
		last, err := s.k.outbound.Get(ctx, path)
		res.Paths = append(res.Paths, outboundRecord(path, last))
		return len(res.Paths) == types.PageSize, err
	})
	return res, err
}

func outboundRecord(key []byte, last numberPair) types.Outbound {
	return types.Outbound{Path: types.NewPath(pathFromKey(key)), Nonce: last.K1(), Revision: last.K2()}
}

func checkPage(size int) error {
	if size > types.PageSize {
		return types.ErrLimit.Wrapf("%d packets in one query, the limit is %d", size, types.PageSize)
	}
	return nil
}

func (s queryServer) Sent(ctx context.Context, req *types.QuerySentRequest) (*types.QuerySentResponse, error) {
	if err := checkPage(len(req.Guids)); err != nil {
		return nil, err
	}
	res, size := &types.QuerySentResponse{}, 0
	for _, text := range req.Guids {
		guid, err := types.ParseHash(text)
		if err != nil {
			return nil, err
		}
		res.Answered++
		record, err := s.k.sent.Get(ctx, guid[:])
		if errors.Is(err, collections.ErrNotFound) {
			continue
		}
		if err != nil {
			return nil, err
		}
		res.Packets = append(res.Packets, record)
		if size += record.Size(); size >= pageBytes {
			break
		}
	}
	return res, nil
}

func (s queryServer) Composes(ctx context.Context, req *types.QueryComposesRequest) (*types.QueryComposesResponse, error) {
	res, size := &types.QueryComposesResponse{}, 0
	limit := int(pages.Size(uint64(req.Limit)))
	after := new(collections.Range[uint64]).StartExclusive(req.AfterSequence)
	err := s.k.composeQueue.Walk(ctx, after, func(_ uint64, compose types.Compose) (bool, error) {
		res.Composes, size = append(res.Composes, compose), size+compose.Size()
		return len(res.Composes) == limit || size >= pageBytes, nil
	})
	return res, err
}

func (s queryServer) Inbox(ctx context.Context, req *types.QueryInboxRequest) (*types.QueryInboxResponse, error) {
	app, err := types.ParseAddress(req.App)
	if err != nil {
		return nil, err
	}
	res, size := &types.QueryInboxResponse{}, 0
	if res.LastId, err = orZero(s.k.inboxCounters.Get(ctx, app[:])); err != nil {
		return nil, err
	}
	err = s.k.inbox.Walk(ctx, numberedAfter(app[:], req.AfterId), func(_ []byte, message types.InboxMessage) (bool, error) {
		res.Messages, size = append(res.Messages, message), size+message.Size()
		return len(res.Messages) == types.PageSize || size >= pageBytes, nil
	})
	return res, err
}

func (s queryServer) Worker(ctx context.Context, req *types.QueryWorkerRequest) (*types.QueryWorkerResponse, error) {
	worker, err := types.ParseAddress(req.Worker)
	if err != nil {
		return nil, err
	}
	res := &types.QueryWorkerResponse{}
	res.Prices, res.Pagination, err = paging.Values(ctx, s.k.prices, pages, req.Pagination,
		query.WithCollectionPaginationPairPrefix[[]byte, uint32](worker[:]))
	if err != nil {
		return nil, err
	}
	if res.Earnings, err = s.k.earned(ctx, worker); err != nil {
		return nil, err
	}
	key, keyErr := orZero(s.k.workerKeys.Get(ctx, worker[:]))
	if key.Worker != "" {
		res.Key = &key
	}
	m, err := orZero(s.k.multisigs.Get(ctx, worker[:]))
	if m.Address != "" {
		res.Multisig = &m
	}
	return res, errors.Join(keyErr, err)
}

func (s queryServer) Workers(ctx context.Context, req *types.QueryWorkersRequest) (*types.QueryWorkersResponse, error) {
	prices, page, err := paging.Matching(ctx, s.k.prices, pages, req.Pagination, func(_ collections.Pair[[]byte, uint32], offer types.WorkerPrice) (bool, error) {
		return req.DstEid == 0 || offer.DstEid == req.DstEid, nil
	})
	return &types.QueryWorkersResponse{Prices: prices, Pagination: page}, err
}
