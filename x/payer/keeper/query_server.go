package keeper

import (
	"context"

	"cosmossdk.io/collections"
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

func (s queryServer) Changes(ctx context.Context, req *types.QueryChangesRequest) (res *types.QueryChangesResponse, err error) {
	res = &types.QueryChangesResponse{}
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
