package keeper

import (
	"context"
	"errors"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/x/internal/paging"
	"github.com/missive-zone/missive/x/registry/types"
)

type queryServer struct{ k Keeper }

// NewQueryServer returns the module's query handlers.
func NewQueryServer(k Keeper) types.QueryServer { return queryServer{k} }

func (s queryServer) Node(ctx context.Context, req *types.QueryNodeRequest) (*types.QueryNodeResponse, error) {
	node, err := s.k.Node(ctx, req.NodeId)
	if errors.Is(err, types.ErrUnknownNode) {
		return nil, status.Error(codes.NotFound, err.Error())
	}
	return &types.QueryNodeResponse{Node: node}, err
}

func (s queryServer) Nodes(ctx context.Context, req *types.QueryNodesRequest) (*types.QueryNodesResponse, error) {
	nodes, page, err := paging.Values(ctx, s.k.nodes, paging.Largest, req.Pagination)
	if err != nil {
		return nil, err
	}
	copies, err := s.k.Copies(ctx)
	if err != nil {
		return nil, err
	}
	retention, err := s.k.Retention(ctx)
	return &types.QueryNodesResponse{Nodes: nodes, Pagination: page, Copies: copies, Retention: retention}, err
}

func (s queryServer) Retention(ctx context.Context, _ *types.QueryRetentionRequest) (*types.QueryRetentionResponse, error) {
	retention, err := s.k.Retention(ctx)
	return &types.QueryRetentionResponse{Days: retention.DaysInForce()}, err
}

func (s queryServer) Copies(ctx context.Context, _ *types.QueryCopiesRequest) (*types.QueryCopiesResponse, error) {
	enabled, err := s.k.EnabledNodes(ctx)
	if err != nil {
		return nil, err
	}
	copies, err := s.k.Copies(ctx)
	return &types.QueryCopiesResponse{Copies: copies, InForce: uint32(types.CopiesInForce(copies, len(enabled)))}, err
}

func (s queryServer) HealthyNodes(ctx context.Context, req *types.QueryHealthyNodesRequest) (*types.QueryHealthyNodesResponse, error) {
	enabled := func(_ uint32, node types.Node) (bool, error) { return node.Enabled, nil }
	nodes, page, err := paging.Matching(ctx, s.k.nodes, paging.Largest, req.Pagination, enabled)
	return &types.QueryHealthyNodesResponse{Nodes: nodes, Pagination: page}, err
}

func (s queryServer) Equivocations(ctx context.Context, req *types.QueryEquivocationsRequest) (*types.QueryEquivocationsResponse, error) {
	records, page, err := paging.Values(ctx, s.k.equivocations, paging.Largest, req.Pagination)
	return &types.QueryEquivocationsResponse{Equivocations: records, Pagination: page}, err
}
