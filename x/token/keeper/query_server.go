package keeper

import (
	"bytes"
	"cmp"
	"context"

	"cosmossdk.io/collections"
	"cosmossdk.io/math"
	"github.com/cosmos/cosmos-sdk/types/query"

	endpointtypes "github.com/missive-zone/missive/x/endpoint/types"
	"github.com/missive-zone/missive/x/internal/paging"
	"github.com/missive-zone/missive/x/token/types"
)

type queryServer struct{ k *Keeper }

// NewQueryServer returns the handlers of the module's queries.
func NewQueryServer(k *Keeper) types.QueryServer { return queryServer{k} }

var pages = paging.Limits{Default: 100}

func (s queryServer) Params(ctx context.Context, _ *types.QueryParamsRequest) (*types.QueryParamsResponse, error) {
	params, err := s.k.storedParams(ctx)
	fee, feeErr := s.k.creationFee(ctx)
	return &types.QueryParamsResponse{Params: params, CreationFee: fee}, cmp.Or(err, feeErr)
}

func (s queryServer) Token(ctx context.Context, req *types.QueryTokenRequest) (*types.QueryTokenResponse, error) {
	token, err := s.k.token(ctx, req.Denom)
	eid, eidErr := s.k.deps.Endpoint.EID(ctx)
	if err := cmp.Or(err, eidErr); err != nil {
		return nil, err
	}
	res := &types.QueryTokenResponse{Token: token, Supply: s.k.deps.Bank.GetSupply(ctx, token.Denom).Amount, Locked: math.ZeroInt()}
	if token.Locks(eid) {
		res.Locked = token.Away()
	}
	return res, nil
}

func (s queryServer) Tokens(ctx context.Context, req *types.QueryTokensRequest) (*types.QueryTokensResponse, error) {
	issuer, err := endpointtypes.ParseOptionalAddress(req.Issuer)
	if err != nil {
		return nil, err
	}
	keep := func(denom string, _ types.Token) (bool, error) {
		name, err := types.ParseDenom(denom)
		return (req.Issuer == "" || bytes.Equal(name.Issuer, issuer.Account())) && cmp.Or(req.Symbol, name.Symbol) == name.Symbol, err
	}
	tokens, page, err := paging.Matching(ctx, s.k.tokens, pages, req.Pagination, keep)
	return &types.QueryTokensResponse{Tokens: tokens, Pagination: page}, err
}

func (s queryServer) Peers(ctx context.Context, req *types.QueryPeersRequest) (*types.QueryPeersResponse, error) {
	if _, err := s.k.token(ctx, req.Denom); err != nil {
		return nil, err
	}
	peers, page, err := paging.Values(ctx, s.k.peers, pages, req.Pagination, query.WithCollectionPaginationPairPrefix[string, uint32](req.Denom))
	for i := range peers {
		peers[i].Outbound.Refill(now(ctx))
		peers[i].Inbound.Refill(now(ctx))
	}
	return &types.QueryPeersResponse{Peers: peers, Pagination: page}, err
}

func (s queryServer) Quote(ctx context.Context, req *types.QueryQuoteRequest) (*types.QueryQuoteResponse, error) {
	// A third of the bits is more digits than any amount has, and parsing many takes quadratic time.
	amount, isNumber := math.NewIntFromString(req.Amount[:min(len(req.Amount), types.MaxAmountBits/3)])
	if !isNumber || amount.String() != req.Amount {
		return nil, types.ErrInvalidAmount.Wrapf("%.50q is not a whole number", req.Amount)
	}
	d, err := s.k.plan(ctx, &types.MsgSend{
		Denom: req.Denom, DstEid: req.DstEid, Amount: amount, Memo: req.Memo, Compose: req.Compose, NameSender: req.NameSender, Options: req.Options,
	})
	if err != nil {
		return nil, err
	}
	fee, err := s.k.deps.Endpoint.Quote(ctx, d.token.Address(), req.DstEid, len(d.Bytes()), d.Options)
	return &types.QueryQuoteResponse{Amount: d.Debit, Dust: amount.Sub(d.Debit), Fee: fee}, err
}

func (s queryServer) Claim(ctx context.Context, req *types.QueryClaimRequest) (*types.QueryClaimResponse, error) {
	claim, err := s.k.findClaim(ctx, req.Id)
	return &types.QueryClaimResponse{Claim: claim}, err
}

func (s queryServer) Claims(ctx context.Context, req *types.QueryClaimsRequest) (*types.QueryClaimsResponse, error) {
	if req.Recipient == "" {
		claims, page, err := paging.Values(ctx, s.k.claims, pages, req.Pagination)
		return &types.QueryClaimsResponse{Claims: claims, Pagination: page}, err
	}
	recipient, err := types.ParseAccount("recipient", req.Recipient)
	if err != nil {
		return nil, err
	}
	claims, page, err := paging.Rows(ctx, s.k.claimsByRecipient, pages, req.Pagination,
		func(key collections.Pair[string, string], _ collections.NoValue) (types.Claim, error) {
			return s.k.claims.Get(ctx, key.K2())
		},
		query.WithCollectionPaginationPairPrefix[string, string](endpointtypes.FormatAddress(recipient)))
	return &types.QueryClaimsResponse{Claims: claims, Pagination: page}, err
}
