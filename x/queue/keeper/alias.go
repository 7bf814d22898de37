package keeper

import (
	"slices"

	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/x/internal/events"
	"github.com/missive-zone/missive/x/queue/types"
)

// inward returns packet data, as the other chain writes it, in this chain's names.
func (k *Keeper) inward(conn *types.Connection, packetType string, data []byte) ([]byte, error) {
	return k.rename(conn, packetType, data, conn.LocalName)
}

// outward is the inverse of inward.
func (k *Keeper) outward(conn *types.Connection, packetType string, data []byte) ([]byte, error) {
	return k.rename(conn, packetType, data, conn.RemoteName)
}

func (k *Keeper) rename(conn *types.Connection, packetType string, data []byte, lookup func(string) (string, bool)) ([]byte, error) {
	if len(conn.Aliases) == 0 {
		return data, nil
	}
	app, renames := k.router.Application(packetType).(types.RenamingApplication)
	if !renames {
		return data, nil
	}
	return app.Rename(data, func(name string) (string, error) {
		other, ok := lookup(name)
		if !ok {
			return "", types.ErrAliased.Wrapf("%.130s, to or from %s", name, conn.ChainID)
		}
		return other, nil
	})
}

// setAlias changes one alias. An empty local name removes it.
func setAlias(ctx sdk.Context, conn *types.Connection, alias types.Alias) error {
	// A result must be read with the names that its packet was written with.
	if conn.OutLength() > 0 || conn.AwaitingResults > 0 || conn.OwedResults > 0 || conn.AbandonBelow != 0 {
		return types.ErrInvalidRequest.Wrapf("aliases cannot change while packets for or from %s await their results", conn.ChainID)
	}
	before := len(conn.Aliases)
	conn.Aliases = slices.DeleteFunc(conn.Aliases, func(a types.Alias) bool { return a.Remote == alias.Remote })
	if alias.Local != "" {
		conn.Aliases = append(conn.Aliases, alias)
	} else if len(conn.Aliases) == before {
		return types.ErrInvalidRequest.Wrapf("%.130q of %s has no alias to remove", alias.Remote, conn.ChainID)
	}
	events.Emit(ctx, types.EventAlias, "chain_id", conn.ChainID, "remote", alias.Remote, "local", alias.Local)
	return types.ValidateAliases(conn.Aliases)
}
