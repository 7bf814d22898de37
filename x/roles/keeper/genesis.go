package keeper

import (
	"context"

	"github.com/missive-zone/missive/x/roles/types"
)

// InitGenesis imports the module's state.
func (k Keeper) InitGenesis(ctx context.Context, state *types.GenesisState) error {
	for _, grant := range state.Grants {
		if err := k.grant(ctx, grant); err != nil {
			return err
		}
	}
	for _, module := range state.Paused {
		if err := k.setPaused(ctx, module, true); err != nil {
			return err
		}
	}
	return nil
}

// ExportGenesis exports the module's state.
func (k Keeper) ExportGenesis(ctx context.Context) (*types.GenesisState, error) {
	grants, err := k.allGrants(ctx)
	if err != nil {
		return nil, err
	}
	paused, err := k.pausedModules(ctx)
	return &types.GenesisState{Grants: grants, Paused: paused}, err
}
