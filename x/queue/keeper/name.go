package keeper

import (
	"cmp"
	"context"

	sdk "github.com/cosmos/cosmos-sdk/types"
	clienttypes "github.com/cosmos/ibc-go/v8/modules/core/02-client/types"

	"github.com/missive-zone/missive/x/queue/types"
)

// Name returns the name by which other chains know this one. It is the first
// chain id that it had, unless its genesis file gave another.
func (k *Keeper) Name(ctx context.Context) (string, error) {
	params, err := k.Params(ctx)
	return params.LocalChainID, err
}

// fixName writes the name down in a chain's first block, so that every export carries it.
func (k *Keeper) fixName(ctx sdk.Context) error {
	params, err := k.params.Get(ctx)
	if err != nil || params.LocalChainID != "" {
		return err
	}
	params.LocalChainID = ctx.ChainID()
	return k.params.Set(ctx, params)
}

// earlierName returns the name under which a state was exported, or "" if it
// does not show. An export of version 1 shows it only in the packets that it sent.
func earlierName(state *types.GenesisState) string {
	if state.ExportedName != "" {
		return state.ExportedName
	}
	for i := range state.Connections {
		g := &state.Connections[i]
		for j := range g.OutEntries {
			if packet := &g.OutEntries[j].Packet; len(packet.Path) == 0 {
				return packet.Source
			}
		}
		for j := range g.Awaiting {
			if packet := &g.Awaiting[j]; len(packet.Path) == 0 {
				return packet.Source
			}
		}
	}
	return ""
}

// nameDoubt returns the test of whether an imported connection's other end may
// know this chain by another name. Under a wrong one every key is provably
// absent, so delivered packets could be timed out and receipts deleted early.
func nameDoubt(ctx sdk.Context, state *types.GenesisState) (func(*types.Connection) bool, error) {
	given, earlier := state.Params.LocalChainID, earlierName(state)
	name := cmp.Or(given, ctx.ChainID())
	switch {
	case earlier == "" && given == "":
		return func(c *types.Connection) bool { return c.OutLength() > 0 || c.InLength > 0 }, nil
	case earlier == "" || earlier == name:
		return func(*types.Connection) bool { return false }, nil
	case given == "" && state.ExportedName == "":
		return nil, types.ErrInvalidRequest.Wrapf("other chains know this state as %q: set params.local_chain_id to that, or to %q to start a separate branch", earlier, name)
	}
	return func(*types.Connection) bool { return true }, nil
}

// reached returns the highest revision and the highest height that this chain has had.
func (k *Keeper) reached(ctx sdk.Context) (clienttypes.Height, error) {
	mark, _, err := find(k.highWater.Get(ctx))
	return higher(mark, clienttypes.GetSelfHeight(ctx)), err
}

// importHighWater keeps a restart at a lower revision or height from reviving a packet that was late.
func (k *Keeper) importHighWater(ctx sdk.Context, state *types.GenesisState) error {
	var mark clienttypes.Height
	if state.HighWater != nil {
		mark = *state.HighWater
	}
	if now := clienttypes.GetSelfHeight(ctx); state.ExportedAt != nil && higher(now, *state.ExportedAt) != now {
		mark = higher(mark, *state.ExportedAt)
	}
	if mark.IsZero() {
		return nil
	}
	return k.highWater.Set(ctx, mark)
}

func higher(a, b clienttypes.Height) clienttypes.Height {
	return clienttypes.NewHeight(max(a.RevisionNumber, b.RevisionNumber), max(a.RevisionHeight, b.RevisionHeight))
}
