package keeper

import (
	"context"
	"errors"
	"slices"

	"cosmossdk.io/collections"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/x/internal/paging"
	"github.com/missive-zone/missive/x/payer/types"
)

type queryServer struct{ Keeper }

// NewQueryServer returns the module's query handlers.
func NewQueryServer(k Keeper) types.QueryServer { return queryServer{k} }

func (s queryServer) Params(ctx context.Context, _ *types.QueryParamsRequest) (*types.QueryParamsResponse, error) {
	params, err := s.params.Get(ctx)
	return &types.QueryParamsResponse{Params: params}, err
}

func (s queryServer) Account(ctx context.Context, req *types.QueryAccountRequest) (*types.QueryAccountResponse, error) {
	payer, err := types.ParsePayer(req.Payer)
	if err != nil {
		return nil, status.Error(codes.InvalidArgument, err.Error())
	}
	account, err := s.account(ctx, payer)
	return &types.QueryAccountResponse{Account: account}, err
}

func (s queryServer) Accounts(ctx context.Context, req *types.QueryAccountsRequest) (*types.QueryAccountsResponse, error) {
	accounts, page, err := paging.Values(ctx, s.accounts, paging.Largest, req.Pagination)
	return &types.QueryAccountsResponse{Accounts: accounts, Pagination: page}, err
}

func (s queryServer) Earnings(ctx context.Context, req *types.QueryEarningsRequest) (*types.QueryEarningsResponse, error) {
	earnings, page, err := paging.Values(ctx, s.earnings, paging.Largest, req.Pagination)
	return &types.QueryEarningsResponse{Earnings: earnings, Pagination: page}, err
}

func (s queryServer) LiveNodes(ctx context.Context, _ *types.QueryLiveNodesRequest) (*types.QueryLiveNodesResponse, error) {
	params, paramsErr := s.params.Get(ctx)
	nodes, err := s.deps.Registry.EnabledNodes(ctx)
	if err := errors.Join(paramsErr, err); err != nil {
		return nil, err
	}
	res := &types.QueryLiveNodesResponse{}
	for _, node := range nodes {
		presence, presenceErr := s.presence(ctx, node.Id)
		to, err := s.paidTo(ctx, node)
		if err := errors.Join(presenceErr, err); err != nil {
			return nil, err
		}
		res.Nodes = append(res.Nodes, types.NodeStanding{Liveness: presence.Liveness(sdk.UnwrapSDKContext(ctx), params), Presence: presence, PaidTo: to.String()})
	}
	return res, nil
}

func (s queryServer) Changes(ctx context.Context, req *types.QueryChangesRequest) (res *types.QueryChangesResponse, err error) {
	res = &types.QueryChangesResponse{MaxReportPayers: types.MaxWideReportPayers}
	if res.Absent, err = values(ctx, s.presences); err != nil {
		return nil, err
	}
	res.Absent = slices.DeleteFunc(res.Absent, func(p types.Presence) bool { return p.AbsentSince == 0 })
	if res.Params, err = s.params.Get(ctx); err != nil {
		return nil, err
	}
	if res.Periods, err = values(ctx, s.periods); err != nil {
		return nil, err
	}
	if res.Cursors, err = values(ctx, s.cursors); err != nil {
		return nil, err
	}
	if res.Revision, err = s.revision.Get(ctx); err != nil || req.AfterRevision >= res.Revision {
		return res, err
	}
	newer := new(collections.Range[uint64]).StartInclusive(req.AfterRevision + 1)
	return res, s.revisions.Walk(ctx, newer, func(_ uint64, payer string) (bool, error) {
		account, err := s.accounts.Get(ctx, payer)
		res.Accounts = append(res.Accounts, account)
		return len(res.Accounts) == types.MaxChanges, err
	})
}
