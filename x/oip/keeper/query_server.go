package keeper

import (
	"context"
	"encoding/json"
	"errors"
	"slices"

	"cosmossdk.io/collections"
	storetypes "cosmossdk.io/store/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/cosmos-sdk/types/query"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/pkg/oip"
	"github.com/missive-zone/missive/x/internal/paging"
	"github.com/missive-zone/missive/x/oip/types"
)

// maxPageSize bounds a page, and each list within one answer.
const maxPageSize = 500

var pages = paging.Limits{Default: query.DefaultLimit, Max: maxPageSize}

type queryServer struct{ k Keeper }

// NewQueryServer returns the module's query handlers.
func NewQueryServer(k Keeper) types.QueryServer { return queryServer{k} }

func (s queryServer) Params(ctx context.Context, _ *types.QueryParamsRequest) (*types.QueryParamsResponse, error) {
	params, err := s.k.params.Get(ctx)
	if err != nil {
		return nil, err
	}
	capabilities, err := canonical(oip.FullCapabilities())
	return &types.QueryParamsResponse{Params: params, Capabilities: capabilities}, err
}

func (s queryServer) DryRun(goCtx context.Context, request *types.QueryDryRunRequest) (*types.QueryDryRunResponse, error) {
	// The message's own limits bound the work.
	ctx, _ := sdk.UnwrapSDKContext(goCtx).WithGasMeter(storetypes.NewInfiniteGasMeter()).CacheContext()
	response, err := s.k.submit(ctx, request.Message)
	if err == nil {
		return &types.QueryDryRunResponse{Ack: response.Ack}, nil
	}
	var refusal *oip.Error
	if !errors.As(err, &refusal) {
		return nil, err
	}
	// An ACK must name a message, and must not answer another ACK.
	var message struct {
		Header struct{ MessageID, MessageType string }
	}
	if len(request.Message) > oip.MaxInputBytes || json.Unmarshal([]byte(request.Message), &message) != nil ||
		!oip.IsMessageID(message.Header.MessageID) || message.Header.MessageType == string(oip.TypeAck) {
		return nil, status.Error(codes.InvalidArgument, refusal.Error())
	}
	ack := failed(message.Header.MessageID, refusal.Code)
	ack.AckType, ack.ErrorDetails["message"] = refusal.Code.AckType(), refusal.Reason
	if refusal.Path != "" {
		ack.ErrorDetails["field"] = refusal.Path
	}
	text, err := canonical(ack)
	return &types.QueryDryRunResponse{Ack: text}, err
}

func (s queryServer) Receipt(ctx context.Context, request *types.QueryReceiptRequest) (*types.QueryReceiptResponse, error) {
	receipt, err := mustFind(ctx, s.k.receipts, "recent message", request.MessageId)
	return &types.QueryReceiptResponse{Receipt: receipt}, err
}

func (s queryServer) Asset(ctx context.Context, request *types.QueryAssetRequest) (*types.QueryAssetResponse, error) {
	document, err := mustFind(ctx, s.k.documents, "asset", request.AssetId)
	if err != nil {
		return nil, err
	}
	view, err := s.view(sdk.UnwrapSDKContext(ctx), document)
	return &types.QueryAssetResponse{Asset: view}, err
}

func (s queryServer) Assets(ctx context.Context, request *types.QueryAssetsRequest) (*types.QueryAssetsResponse, error) {
	views, page, err := paging.Rows(ctx, s.k.documents, pages, request.Pagination,
		func(_ string, document types.Document) (types.AssetView, error) {
			return s.view(sdk.UnwrapSDKContext(ctx), document)
		})
	return &types.QueryAssetsResponse{Assets: views, Pagination: page}, err
}

func (s queryServer) view(ctx sdk.Context, document types.Document) (view types.AssetView, err error) {
	id := document.AssetID
	view.Document = document
	if view.Regulation, err = s.k.regulation(ctx, id); err != nil {
		return view, err
	}
	if view.Binding, err = find(ctx, s.k.bindings, id); err != nil {
		return view, err
	}
	if view.Lock, err = find(ctx, s.k.locks, id); err != nil {
		return view, err
	}
	view.State = view.Regulation.Status(view.Lock != nil && view.Lock.ExpiresAt.After(ctx.BlockTime())).Primary
	claims, err := firstValues(ctx, s.k.claims, within(id), maxPageSize)
	for _, claim := range claims {
		if !slices.Contains(view.PendingRounds, claim.K1()) {
			view.PendingRounds = append(view.PendingRounds, claim.K1())
		}
	}
	return view, err
}

func (s queryServer) Locks(ctx context.Context, request *types.QueryLocksRequest) (*types.QueryLocksResponse, error) {
	locks, page, err := paging.Values(ctx, s.k.locks, pages, request.Pagination)
	return &types.QueryLocksResponse{Locks: locks, Pagination: page}, err
}

func (s queryServer) History(ctx context.Context, request *types.QueryHistoryRequest) (*types.QueryHistoryResponse, error) {
	if _, err := mustFind(ctx, s.k.documents, "asset", request.AssetId); err != nil {
		return nil, err
	}
	entries, page, err := paging.Values(ctx, s.k.history, pages, request.Pagination, query.WithCollectionPaginationPairPrefix[string, uint64](request.AssetId))
	return &types.QueryHistoryResponse{Entries: entries, Pagination: page}, err
}

func (s queryServer) Custody(ctx context.Context, request *types.QueryCustodyRequest) (*types.QueryCustodyResponse, error) {
	if _, err := mustFind(ctx, s.k.documents, "asset", request.AssetId); err != nil {
		return nil, err
	}
	custody, page, err := paging.Values(ctx, s.k.custody, pages, request.Pagination, query.WithCollectionPaginationPairPrefix[string, string](request.AssetId))
	return &types.QueryCustodyResponse{Custody: custody, Pagination: page}, err
}

func (s queryServer) Round(ctx context.Context, request *types.QueryRoundRequest) (response *types.QueryRoundResponse, err error) {
	id := request.MessageId
	if !oip.IsMessageID(id) {
		return nil, status.Errorf(codes.InvalidArgument, "%.64q is not a message id", id)
	}
	response = &types.QueryRoundResponse{}
	if response.Round, err = find(ctx, s.k.rounds, id); err != nil {
		return nil, err
	}
	if response.Message, err = find(ctx, s.k.roundMessages, id); err != nil {
		return nil, err
	}
	if response.Participations, err = listWithin(ctx, s.k.participations, id); err != nil {
		return nil, err
	}
	if response.Round == nil && len(response.Participations) == 0 {
		return nil, status.Errorf(codes.NotFound, "no round %s, or it has expired", id)
	}
	response.AuditAcks, err = listWithin(ctx, s.k.auditAcks, id)
	return response, err
}

// listWithin returns the first values under an id, for an answer that holds two such lists.
func listWithin[V any, P interface {
	*V
	Size() int
}](ctx context.Context, m collections.Map[pair, V], id string) (values []V, err error) {
	size := 0
	err = m.Walk(ctx, within(id), func(_ pair, value V) (bool, error) {
		values, size = append(values, value), size+P(&value).Size()
		return len(values) == maxPageSize || size >= paging.MaxBytes/2, nil
	})
	return values, err
}

func (s queryServer) Rounds(ctx context.Context, request *types.QueryRoundsRequest) (*types.QueryRoundsResponse, error) {
	rounds, page, err := paging.Values(ctx, s.k.rounds, pages, request.Pagination)
	return &types.QueryRoundsResponse{Rounds: rounds, Pagination: page}, err
}

func (s queryServer) DeadLetters(ctx context.Context, request *types.QueryDeadLettersRequest) (*types.QueryDeadLettersResponse, error) {
	letters, page, err := paging.Values(ctx, s.k.deadLetters, pages, request.Pagination)
	return &types.QueryDeadLettersResponse{DeadLetters: letters, Pagination: page}, err
}

func (s queryServer) Registry(ctx context.Context, request *types.QueryRegistryRequest) (*types.QueryRegistryResponse, error) {
	if err := types.Registry(request.Registry).Validate(); err != nil {
		return nil, status.Error(codes.InvalidArgument, err.Error())
	}
	entries, page, err := paging.Values(ctx, s.k.registry, pages, request.Pagination, func(options *query.CollectionsPaginateOptions[versionKey]) {
		options.Prefix = new(collections.TriplePrefix[string, string, int64](request.Registry))
	})
	return &types.QueryRegistryResponse{Entries: entries, Pagination: page}, err
}

func (s queryServer) Proposal(ctx context.Context, request *types.QueryProposalRequest) (*types.QueryProposalResponse, error) {
	proposal, err := mustFind(ctx, s.k.proposals, "proposal", request.ProposalId)
	return &types.QueryProposalResponse{Proposal: proposal}, err
}

func (s queryServer) Proposals(ctx context.Context, request *types.QueryProposalsRequest) (*types.QueryProposalsResponse, error) {
	proposals, page, err := paging.Values(ctx, s.k.proposals, pages, request.Pagination)
	return &types.QueryProposalsResponse{Proposals: proposals, Pagination: page}, err
}

func (s queryServer) Heartbeats(ctx context.Context, request *types.QueryHeartbeatsRequest) (*types.QueryHeartbeatsResponse, error) {
	heartbeats, page, err := paging.Values(ctx, s.k.heartbeats, pages, request.Pagination)
	return &types.QueryHeartbeatsResponse{Heartbeats: heartbeats, Pagination: page}, err
}

func mustFind[V any](ctx context.Context, m collections.Map[string, V], what, id string) (V, error) {
	value, err := m.Get(ctx, id)
	if errors.Is(err, collections.ErrNotFound) {
		err = status.Errorf(codes.NotFound, "no %s %.128q", what, id)
	}
	return value, err
}
