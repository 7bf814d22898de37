package keeper

import (
	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/x/queue/types"
)

// Migrate1to2 fixes the chain's name, opens the fee account and gives every connection version 2. It rewrites no queue entry.
func (k *Keeper) Migrate1to2(ctx sdk.Context) error {
	connections, err := k.allConnections(ctx)
	if err != nil {
		return err
	}
	for _, conn := range connections {
		raiseVersion(&conn)
		if err := k.connections.Set(ctx, conn.ChainID, conn); err != nil {
			return err
		}
	}
	k.openFeeAccount(ctx)
	return k.fixName(ctx)
}

// raiseVersion marks where version 1 ended: it may have refunded any packet so far by its own deadline rule.
func raiseVersion(conn *types.Connection) {
	if conn.Version < types.Version2 {
		conn.Version, conn.VersionSince = types.Version2, conn.OutNext
	}
}

func (k *Keeper) allConnections(ctx sdk.Context) ([]types.Connection, error) {
	iterator, err := k.connections.Iterate(ctx, nil)
	if err != nil {
		return nil, err
	}
	return iterator.Values()
}
