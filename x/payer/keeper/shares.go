package keeper

import (
	"context"
	"errors"
	"slices"

	"cosmossdk.io/collections"
	"cosmossdk.io/math"
	sdk "github.com/cosmos/cosmos-sdk/types"
	sdkerrors "github.com/cosmos/cosmos-sdk/types/errors"

	"github.com/missive-zone/missive/x/internal/events"
	"github.com/missive-zone/missive/x/payer/types"
	registrytypes "github.com/missive-zone/missive/x/registry/types"
)

// share splits fees evenly among the enabled nodes, since each of them stores every
// envelope. The share of a node that is absent is held: whoever submits a report can
// leave a signature out, so only the node's own silence may cost it anything.
//
// Without a roll call a missing signature says nothing, and no node becomes absent.
func (k Keeper) share(ctx sdk.Context, units math.Int, params types.Params, signed map[uint32]bool, rollCall bool) error {
	nodes, err := k.deps.Registry.EnabledNodes(ctx)
	if err != nil {
		return err
	}
	if len(nodes) == 0 {
		return registrytypes.ErrUnknownNode.Wrap("no enabled node can be paid the payer's debt")
	}
	bonus, err := k.divideLapsed(ctx, params, nodes, signed)
	if err != nil {
		return err
	}
	for i, node := range nodes {
		presence, err := k.presence(ctx, node.Id)
		if err != nil {
			return err
		}
		part := portion(units, i, len(nodes))
		if extra, ok := bonus[node.Id]; ok {
			part = part.Add(extra)
		}
		switch {
		case signed[node.Id]:
			err = k.welcome(ctx, node, presence, part, params.Denom)
		case rollCall || presence.AbsentSince != 0:
			err = k.hold(ctx, presence, part)
		default:
			err = k.pay(ctx, node, part, params.Denom)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// portion returns part i of n. The first ones get the units that do not divide.
func portion(units math.Int, i, n int) math.Int {
	return units.AddRaw(int64(n - 1 - i)).QuoRaw(int64(n))
}

func (k Keeper) presence(ctx context.Context, nodeID uint32) (types.Presence, error) {
	presence, err := k.presences.Get(ctx, nodeID)
	if errors.Is(err, collections.ErrNotFound) {
		return types.NewPresence(nodeID), nil
	}
	return presence, err
}

// welcome notes that a node works, and pays it what is held and some more.
func (k Keeper) welcome(ctx sdk.Context, node registrytypes.Node, presence types.Presence, units math.Int, denom string) error {
	seen := types.NewPresence(node.Id)
	seen.SeenAt = ctx.BlockTime().Unix()
	if err := k.presences.Set(ctx, node.Id, seen); err != nil {
		return err
	}
	return k.pay(ctx, node, presence.Held.Add(units), denom)
}

func (k Keeper) hold(ctx sdk.Context, presence types.Presence, units math.Int) error {
	if presence.HeldSince == 0 {
		presence.HeldSince, presence.HeldSinceHeight = ctx.BlockTime().Unix(), ctx.BlockHeight()
	}
	if presence.AbsentSince == 0 {
		presence.AbsentSince = presence.HeldSince
	}
	presence.Held = presence.Held.Add(units)
	return k.presences.Set(ctx, presence.NodeId, presence)
}

// divideLapsed takes the shares that were not claimed in time, and returns what each signer
// of a report gets of them. It also forgets the nodes that have left.
func (k Keeper) divideLapsed(ctx sdk.Context, params types.Params, enabled []registrytypes.Node, signed map[uint32]bool) (map[uint32]math.Int, error) {
	bonus := map[uint32]math.Int{}
	if len(signed) == 0 {
		return bonus, nil
	}
	presences, err := values(ctx, k.presences)
	if err != nil {
		return nil, err
	}
	// A node that has only just come back inherits nothing.
	heirs := slices.DeleteFunc(slices.Clone(enabled), func(n registrytypes.Node) bool {
		return !signed[n.Id] || slices.ContainsFunc(presences, func(p types.Presence) bool { return p.NodeId == n.Id && p.Lapsed(ctx, params) })
	})
	if len(heirs) == 0 {
		heirs = slices.DeleteFunc(slices.Clone(enabled), func(n registrytypes.Node) bool { return !signed[n.Id] })
	}
	sum := math.ZeroInt()
	for _, p := range presences {
		if p.Lapsed(ctx, params) {
			sum = sum.Add(p.Held)
			err = events.EmitTyped(ctx, &types.EventShareLapsed{NodeId: p.NodeId, Amount: p.Held})
			p.Held, p.HeldSince, p.HeldSinceHeight = math.ZeroInt(), 0, 0
			err = errors.Join(err, k.presences.Set(ctx, p.NodeId, p))
		}
		if p.HeldSince == 0 && !slices.ContainsFunc(enabled, func(n registrytypes.Node) bool { return n.Id == p.NodeId }) {
			err = errors.Join(err, k.presences.Remove(ctx, p.NodeId))
		}
		if err != nil {
			return nil, err
		}
	}
	for i, heir := range heirs {
		bonus[heir.Id] = portion(sum, i, len(heirs))
	}
	return bonus, nil
}

// claim is for a node that signed too late for a report, or was left out of it.
func (k Keeper) claim(ctx sdk.Context, signer string, nodeID uint32) error {
	node, err := k.deps.Registry.Node(ctx, nodeID)
	if err != nil {
		return err
	}
	account, err := node.Account()
	if err != nil {
		return err
	}
	if address, err := sdk.AccAddressFromBech32(signer); err != nil || !address.Equals(account) {
		return sdkerrors.ErrUnauthorized.Wrapf("node %d signs as %s, not %.100q", nodeID, account, signer)
	}
	params, err := k.params.Get(ctx)
	if err != nil {
		return err
	}
	switch presence, err := k.presence(ctx, nodeID); {
	case err != nil:
		return err
	case presence.HeldSince == 0:
		return types.ErrNothingToClaim.Wrapf("nothing is held for node %d", nodeID)
	case presence.Lapsed(ctx, params):
		return types.ErrNothingToClaim.Wrapf("node %d had %d s to claim it", nodeID, params.GraceSeconds())
	default:
		return k.welcome(ctx, node, presence, math.ZeroInt(), params.Denom)
	}
}
