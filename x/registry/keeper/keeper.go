// Package keeper holds the list of broadcast nodes and judges evidence against them.
package keeper

import (
	"bytes"
	"context"
	"errors"
	"slices"

	"cosmossdk.io/collections"
	"cosmossdk.io/core/store"
	"github.com/cosmos/cosmos-sdk/codec"
	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/x/registry/types"
)

// Keeper holds the state of x/registry.
type Keeper struct {
	roles types.RolesKeeper

	// nodes holds every node ever added, by id.
	nodes collections.Map[uint32, types.Node]
	// equivocations holds accepted evidence, by node and sequence id.
	equivocations collections.Map[collections.Pair[uint32, uint64], types.Equivocation]
}

// NewKeeper returns the module's keeper.
func NewKeeper(cdc codec.BinaryCodec, storeService store.KVStoreService, roles types.RolesKeeper) Keeper {
	schema := collections.NewSchemaBuilder(storeService)
	k := Keeper{
		roles: roles,
		nodes: collections.NewMap(schema, types.NodesPrefix, "nodes", collections.Uint32Key, codec.CollValue[types.Node](cdc)),
		equivocations: collections.NewMap(schema, types.EquivocationsPrefix, "equivocations",
			collections.PairKeyCodec(collections.Uint32Key, collections.Uint64Key), codec.CollValue[types.Equivocation](cdc)),
	}
	if _, err := schema.Build(); err != nil {
		panic(err)
	}
	return k
}

// Node returns a node, or ErrUnknownNode.
func (k Keeper) Node(ctx context.Context, id uint32) (types.Node, error) {
	node, err := k.nodes.Get(ctx, id)
	if errors.Is(err, collections.ErrNotFound) {
		return node, types.ErrUnknownNode.Wrapf("no node has id %d", id)
	}
	return node, err
}

// Nodes returns all nodes in order of id.
func (k Keeper) Nodes(ctx context.Context) ([]types.Node, error) {
	iterator, err := k.nodes.Iterate(ctx, nil)
	if err != nil {
		return nil, err
	}
	return iterator.Values()
}

// EnabledNodes returns the enabled nodes in order of id.
func (k Keeper) EnabledNodes(ctx context.Context) ([]types.Node, error) {
	nodes, err := k.Nodes(ctx)
	return slices.DeleteFunc(nodes, func(n types.Node) bool { return !n.Enabled }), err
}

func (k Keeper) add(ctx context.Context, node types.Node) (uint32, error) {
	if err := node.Validate(); err != nil {
		return 0, err
	}
	nodes, err := k.Nodes(ctx)
	if err != nil {
		return 0, err
	}
	if len(nodes) >= types.MaxNodes {
		return 0, types.ErrTooManyNodes.Wrapf("the limit is %d", types.MaxNodes)
	}
	for _, other := range nodes {
		if bytes.Equal(other.PublicKey, node.PublicKey) {
			return 0, types.ErrKeyInUse.Wrapf("node %d has it", other.Id)
		}
	}
	if err := k.checkRoomToEnable(ctx); err != nil {
		return 0, err
	}
	node.Id, node.Enabled = uint32(len(nodes)+1)*types.IDStep, true
	if err := k.nodes.Set(ctx, node.Id, node); err != nil {
		return 0, err
	}
	return node.Id, sdk.UnwrapSDKContext(ctx).EventManager().EmitTypedEvent(&types.EventNodeAdded{Node: node})
}

func (k Keeper) checkRoomToEnable(ctx context.Context) error {
	enabled, err := k.EnabledNodes(ctx)
	if err == nil && len(enabled) >= types.MaxEnabledNodes {
		return types.ErrTooManyNodes.Wrapf("%d are enabled, which is the limit; disable one first", len(enabled))
	}
	return err
}

// update changes a node, unless change returns an error.
func (k Keeper) update(ctx context.Context, id uint32, change func(*types.Node) error) error {
	node, err := k.Node(ctx, id)
	if err != nil {
		return err
	}
	if err := change(&node); err != nil {
		return err
	}
	if err := k.nodes.Set(ctx, id, node); err != nil {
		return err
	}
	return sdk.UnwrapSDKContext(ctx).EventManager().EmitTypedEvent(&types.EventNodeUpdated{Node: node})
}

func (k Keeper) setEnabled(ctx context.Context, id uint32, enabled bool) error {
	return k.update(ctx, id, func(node *types.Node) error {
		was := node.Enabled
		node.Enabled = enabled
		if enabled && !was {
			return k.checkRoomToEnable(ctx)
		}
		return nil
	})
}
