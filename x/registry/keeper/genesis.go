package keeper

import (
	"context"

	"cosmossdk.io/collections"

	"github.com/missive-zone/missive/x/registry/types"
)

// InitGenesis imports a valid state.
func (k Keeper) InitGenesis(ctx context.Context, state *types.GenesisState) error {
	for _, node := range state.Nodes {
		if err := k.nodes.Set(ctx, node.Id, node); err != nil {
			return err
		}
	}
	for _, record := range state.Equivocations {
		if err := k.equivocations.Set(ctx, collections.Join(record.NodeId, record.SequenceId), record); err != nil {
			return err
		}
	}
	if state.Retention != nil {
		if err := k.retention.Set(ctx, *state.Retention); err != nil {
			return err
		}
	}
	return k.setCopies(ctx, state.Copies)
}

// ExportGenesis returns all of the module's state.
func (k Keeper) ExportGenesis(ctx context.Context) (*types.GenesisState, error) {
	nodes, err := k.Nodes(ctx)
	if err != nil {
		return nil, err
	}
	copies, err := k.Copies(ctx)
	if err != nil {
		return nil, err
	}
	retention, err := k.Retention(ctx)
	if err != nil {
		return nil, err
	}
	iterator, err := k.equivocations.Iterate(ctx, nil)
	if err != nil {
		return nil, err
	}
	records, err := iterator.Values()
	return &types.GenesisState{Nodes: nodes, Equivocations: records, Copies: copies, Retention: retention}, err
}
