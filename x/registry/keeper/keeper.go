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

	"github.com/missive-zone/missive/x/internal/authority"
	"github.com/missive-zone/missive/x/internal/events"
	"github.com/missive-zone/missive/x/registry/types"
)

// Keeper holds the state of x/registry.
type Keeper struct {
	gate authority.Gate

	// nodes holds every node ever added, by id.
	nodes collections.Map[uint32, types.Node]
	// equivocations holds accepted evidence, by node and sequence id.
	equivocations collections.Map[collections.Pair[uint32, uint64], types.Equivocation]
	// copies is how many nodes must hold an envelope. It is absent for a majority.
	copies collections.Item[uint32]
	// retention is absent until it is first set.
	retention collections.Item[types.Retention]
}

// Config is what the keeper needs from the app.
type Config struct {
	Codec codec.BinaryCodec
	Store store.KVStoreService
	Roles types.RolesKeeper
}

// NewKeeper is New with its parts as arguments.
func NewKeeper(cdc codec.BinaryCodec, storeService store.KVStoreService, roles types.RolesKeeper) Keeper {
	return New(Config{Codec: cdc, Store: storeService, Roles: roles})
}

// New returns the module's keeper. It panics on bad wiring.
func New(c Config) Keeper {
	schema := collections.NewSchemaBuilder(c.Store)
	k := Keeper{
		gate:  authority.NewGate(c.Roles, types.ModuleName),
		nodes: collections.NewMap(schema, types.NodesPrefix, "nodes", collections.Uint32Key, codec.CollValue[types.Node](c.Codec)),
		equivocations: collections.NewMap(schema, types.EquivocationsPrefix, "equivocations",
			collections.PairKeyCodec(collections.Uint32Key, collections.Uint64Key), codec.CollValue[types.Equivocation](c.Codec)),
		copies:    collections.NewItem(schema, types.CopiesPrefix, "copies", collections.Uint32Value),
		retention: collections.NewItem(schema, types.RetentionPrefix, "retention", codec.CollValue[types.Retention](c.Codec)),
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

// Copies returns how many nodes must hold an envelope, or 0 for a majority.
func (k Keeper) Copies(ctx context.Context) (uint32, error) {
	copies, err := k.copies.Get(ctx)
	if errors.Is(err, collections.ErrNotFound) {
		return 0, nil
	}
	return copies, err
}

func (k Keeper) setCopies(ctx context.Context, copies uint32) error {
	if copies == 0 {
		return k.copies.Remove(ctx)
	}
	return k.copies.Set(ctx, copies)
}

// Retention returns how long nodes keep envelopes, or nil for the default.
func (k Keeper) Retention(ctx context.Context) (*types.Retention, error) {
	if set, err := k.retention.Has(ctx); !set {
		return nil, err
	}
	retention, err := k.retention.Get(ctx)
	return &retention, err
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
	return node.Id, events.EmitTyped(ctx, &types.EventNodeAdded{Node: node})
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
	return events.EmitTyped(ctx, &types.EventNodeUpdated{Node: node})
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
