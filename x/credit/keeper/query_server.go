package keeper

import (
	"context"

	"cosmossdk.io/collections"
	"cosmossdk.io/math"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/cosmos-sdk/types/query"

	"github.com/missive-zone/missive/x/credit/types"
	"github.com/missive-zone/missive/x/internal/paging"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

type accountKey = collections.Pair[string, string]

type queryServer struct{ k *Keeper }

// NewQueryServer returns the module's query handlers.
func NewQueryServer(k *Keeper) types.QueryServer { return queryServer{k} }

func (s queryServer) credit(ctx context.Context, account types.Account) (types.Credit, error) {
	t, err := s.k.terms(ctx, account.ChainID, account.Denom)
	return types.Credit{Available: account.Available(t.origin), Unlimited: t.unlimited, Account: account}, err
}

func (s queryServer) Credit(ctx context.Context, req *types.QueryCreditRequest) (*types.QueryCreditResponse, error) {
	if err := sdk.ValidateDenom(req.Denom); err != nil {
		return nil, types.ErrInvalidRequest.Wrapf("%.200s", err)
	}
	if _, err := s.k.deps.Queue.Connection(ctx, req.ChainId); err != nil {
		return nil, err
	}
	account, err := s.k.Account(ctx, req.ChainId, req.Denom)
	if err != nil {
		return nil, err
	}
	credit, err := s.credit(ctx, account)
	return &types.QueryCreditResponse{Credit: credit}, err
}

func (s queryServer) Accounts(ctx context.Context, req *types.QueryAccountsRequest) (*types.QueryAccountsResponse, error) {
	var options []func(*query.CollectionsPaginateOptions[accountKey])
	if req.ChainId != "" {
		if err := queuetypes.ValidateChainID(req.ChainId); err != nil {
			return nil, err
		}
		options = append(options, query.WithCollectionPaginationPairPrefix[string, string](req.ChainId))
	}
	credits, page, err := paging.Rows(ctx, s.k.accounts, paging.Limits{}, req.Pagination,
		func(_ accountKey, account types.Account) (types.Credit, error) { return s.credit(ctx, account) }, options...)
	return &types.QueryAccountsResponse{Credits: credits, Pagination: page}, err
}

func (s queryServer) Escrow(ctx context.Context, req *types.QueryEscrowRequest) (*types.QueryEscrowResponse, error) {
	if err := sdk.ValidateDenom(req.Denom); err != nil {
		return nil, types.ErrInvalidRequest.Wrapf("%.200s", err)
	}
	total := math.ZeroInt()
	err := s.k.accounts.Walk(ctx, nil, func(_ accountKey, account types.Account) (bool, error) {
		if account.Denom == req.Denom {
			total = total.Add(account.Escrow)
		}
		return false, nil
	})
	return &types.QueryEscrowResponse{Amount: sdk.NewCoin(req.Denom, total)}, err
}

func (s queryServer) Claims(ctx context.Context, req *types.QueryClaimsRequest) (*types.QueryClaimsResponse, error) {
	owner, err := types.ParseAddress("address", req.Address)
	if err != nil {
		return nil, err
	}
	amounts, page, err := paging.Rows(ctx, s.k.claims, paging.Limits{}, req.Pagination,
		func(key collections.Pair[sdk.AccAddress, string], amount math.Int) (sdk.Coin, error) {
			return sdk.Coin{Denom: key.K2(), Amount: amount}, nil
		}, query.WithCollectionPaginationPairPrefix[sdk.AccAddress, string](owner))
	return &types.QueryClaimsResponse{Amounts: amounts, Pagination: page}, err
}

func (s queryServer) TrustedHubs(ctx context.Context, req *types.QueryTrustedHubsRequest) (*types.QueryTrustedHubsResponse, error) {
	hubs, page, err := paging.Rows(ctx, s.k.trustedHubs, paging.Limits{}, req.Pagination,
		func(chainID string, _ collections.NoValue) (string, error) { return chainID, nil })
	return &types.QueryTrustedHubsResponse{ChainIDs: hubs, Pagination: page}, err
}

func (s queryServer) Ledgers(ctx context.Context, req *types.QueryLedgersRequest) (*types.QueryLedgersResponse, error) {
	ledgers, page, err := paging.Values(ctx, s.k.ledgers, paging.Limits{}, req.Pagination)
	return &types.QueryLedgersResponse{Ledgers: ledgers, Pagination: page}, err
}
