package keeper

import (
	"context"
	"slices"
	"strings"
	"time"

	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/cosmos-sdk/types/query"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/pkg/oip"
	"github.com/missive-zone/missive/x/internal/paging"
	"github.com/missive-zone/missive/x/oip/types"
)

// severity orders regulations by how little they leave to a holder.
func severity(r types.Regulation) int {
	if r.Secondary == oip.Conditional {
		return 1
	}
	return 2 * slices.Index([]oip.LockState{oip.Available, oip.Restricted, oip.Seized, oip.Terminated}, r.Primary)
}

// answerForAddress answers a QUERY once for each asset that covers an account, as far as its access policy allows.
func (k Keeper) answerForAddress(ctx sdk.Context, m *signed, q *oip.Query, at time.Time) (oip.Object, error) {
	const path = "payload.targetIdentifier"
	chain, holder, _ := strings.Cut(q.TargetIdentifier, ":")
	if chain != k.name(ctx) {
		return nil, oip.ErrWrongChain.Errorf(path, "the address is on %s, and this is %s", chain, k.name(ctx))
	}
	account, err := types.ParseAccount(path, holder)
	if err != nil {
		return nil, err
	}
	if _, _, err := permittedFields(m.node, q, nil); err != nil {
		return nil, err
	}
	ids := m.Header.Routing.TargetScope.TargetAssets
	if len(ids) == 0 {
		if ids, err = k.assetsOf(ctx, account); err != nil {
			return nil, err
		}
	}
	answers := []oip.Object{}
	err = each(ids, func(id string) error {
		answer, err := k.answerForHolding(ctx, m, q, id, holder, at)
		if answer != nil {
			answers = append(answers, answer)
		}
		// The asset did not exist then, has no contract, or is closed to this node.
		if code := oip.CodeOf(err); code == oip.ErrNotFound || code == oip.ErrNotAuthorized {
			return nil
		}
		return err
	})
	return oip.Object{"address": q.TargetIdentifier, "assets": answers}, err
}

func (k Keeper) answerForHolding(ctx sdk.Context, m *signed, q *oip.Query, id, holder string, at time.Time) (oip.Object, error) {
	binding, err := find(ctx, k.bindings, id)
	if err != nil || binding == nil || !covers(binding, holder) {
		return nil, err
	}
	current, err := k.findAsset(ctx, id)
	if err != nil {
		return nil, err
	}
	ctx.GasMeter().ConsumeGas(gasPerByte*uint64(len(current.document.Json)), "OIP parsing")
	fields, all, err := permittedFields(m.node, q, current.AccessPolicy)
	if err != nil {
		return nil, err
	}
	answer, err := k.answer(ctx, q, id, holder, at)
	if err != nil {
		return nil, err
	}
	if !all {
		answer = oip.Select(answer, fields)
	}
	answer["assetId"], answer["denom"] = id, binding.Denom
	return answer, nil
}

// assetsOf returns the assets that name an account, or are bound to a token that it holds.
func (k Keeper) assetsOf(ctx sdk.Context, account sdk.AccAddress) (ids []string, err error) {
	var held []string
	if k.balances != nil {
		k.balances.IterateAccountBalances(ctx, account, func(coin sdk.Coin) bool {
			held = append(held, coin.Denom)
			return len(held) > types.MaxHoldingsRead
		})
	}
	err = k.holdings.Walk(ctx, within(account.String()), func(key pair) (bool, error) {
		ids = append(ids, key.K2())
		return len(ids) > types.MaxHoldingsRead, nil
	})
	if err != nil {
		return nil, err
	}
	if max(len(held), len(ids)) > types.MaxHoldingsRead {
		return nil, oip.ErrLimitExceeded.Errorf("header.routing.targetScope.targetAssets", "must name assets: the account has over %d", types.MaxHoldingsRead)
	}
	err = each(held, func(denom string) error {
		whole, _, err := k.assetsCovering(ctx, denom, "")
		ids = append(ids, whole...)
		return err
	})
	slices.Sort(ids)
	return slices.Compact(ids), err
}

func (s queryServer) Token(goCtx context.Context, request *types.QueryTokenRequest) (*types.QueryTokenResponse, error) {
	ctx, denom := sdk.UnwrapSDKContext(goCtx), request.Denom
	if err := sdk.ValidateDenom(denom); err != nil {
		return nil, status.Errorf(codes.InvalidArgument, "%.128q is not a denomination", denom)
	}
	holder, err := types.ParseAccount("holder", request.Holder)
	if err != nil && request.Holder != "" {
		return nil, status.Error(codes.InvalidArgument, err.Error())
	}
	issuer, err := s.k.issuer(ctx, denom)
	if err != nil {
		return nil, err
	}
	response := &types.QueryTokenResponse{Issuer: issuer.String()}
	if response.Regulated, err = s.k.IsBound(ctx, denom); err != nil {
		return nil, err
	}
	// A mistyped name must not pass for a token that nobody can stop.
	if !response.Regulated && issuer == nil && s.k.balances != nil && s.k.balances.GetSupply(ctx, denom).IsZero() {
		return nil, status.Errorf(codes.NotFound, "%s has no %s", s.k.name(ctx), denom)
	}
	if response.Charter, err = find(ctx, s.k.charters, denom); err != nil {
		return nil, err
	}
	if response.InForce, err = s.k.measuresFor(ctx, denom, request.Holder, true); err != nil {
		return nil, err
	}
	for _, regulation := range response.InForce {
		if refusal := regulation.CheckSend(holder, nil, sdk.NewInt64Coin(denom, 0)); refusal != nil && regulation.Secondary != oip.Conditional {
			response.Stopped = refusal.Error()
		}
	}
	whole, listing, err := s.k.assetsCovering(ctx, denom, request.Holder)
	if err != nil {
		return nil, err
	}
	return response, each(append(whole, listing...), func(id string) error {
		asset, err := s.Asset(ctx, &types.QueryAssetRequest{AssetId: id})
		if err == nil {
			response.Assets = append(response.Assets, asset.Asset)
		}
		return err
	})
}

func (s queryServer) Holders(ctx context.Context, request *types.QueryHoldersRequest) (*types.QueryHoldersResponse, error) {
	if _, err := mustFind(ctx, s.k.documents, "asset", request.AssetId); err != nil {
		return nil, err
	}
	holders, page, err := paging.Values(ctx, s.k.regulations, pages, request.Pagination, func(options *query.CollectionsPaginateOptions[string]) {
		options.Prefix = new(request.AssetId + "\n")
	})
	return &types.QueryHoldersResponse{Holders: holders, Pagination: page}, err
}
