package keeper

import (
	"context"

	"github.com/missive-zone/missive/x/roles/types"
)

type queryServer struct{ Keeper }

// NewQueryServer returns the module's query handlers.
func NewQueryServer(k Keeper) types.QueryServer { return queryServer{k} }

func (s queryServer) Grants(ctx context.Context, _ *types.QueryGrantsRequest) (*types.QueryGrantsResponse, error) {
	grants, err := s.allGrants(ctx)
	return &types.QueryGrantsResponse{Grants: grants}, err
}

func (s queryServer) Paused(ctx context.Context, _ *types.QueryPausedRequest) (*types.QueryPausedResponse, error) {
	modules, err := s.pausedModules(ctx)
	return &types.QueryPausedResponse{Modules: modules}, err
}
