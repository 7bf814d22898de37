package keeper

import (
	"context"

	"cosmossdk.io/collections"

	"github.com/missive-zone/missive/x/queue/types"
)

// Each source has a backlog of its own in an out queue, so none can fill it for
// the others. A source is this chain, or the neighbour that handed a packet
// over: what lies behind a neighbour is only that neighbour's word.

// ownBacklog is the part of the out queue that counts against this chain.
func ownBacklog(conn *types.Connection) uint64 {
	// A hard shutdown empties the queue at once, and takes blocks to uncount its packets.
	return conn.OutLength() - min(conn.OutLength(), conn.ForwardedLength)
}

func checkBacklog(params *types.Params, source, next string, waiting uint64, adding int) error {
	if waiting+uint64(adding) > params.MaxBacklog {
		return types.ErrBacklogFull.Wrapf("%d packets of %s wait for %s, the limit is %d", waiting, source, next, params.MaxBacklog)
	}
	return nil
}

func (k *Keeper) backlogOf(ctx context.Context, source, next string) (uint64, error) {
	count, _, err := find(k.backlogs.Get(ctx, collections.Join(next, source)))
	return count, err
}

// changeBacklog adds to a neighbour's backlog, or takes from it. The caller stores conn.
func (k *Keeper) changeBacklog(ctx context.Context, conn *types.Connection, source string, by int) error {
	count, err := k.backlogOf(ctx, source, conn.ChainID)
	if err != nil {
		return err
	}
	key := collections.Join(conn.ChainID, source)
	conn.ForwardedLength += uint64(by)
	if count += uint64(by); count == 0 {
		return k.backlogs.Remove(ctx, key)
	}
	return k.backlogs.Set(ctx, key, count)
}

// countBacklogs counts out entries against their neighbours, with a sign of 1 or -1.
func (k *Keeper) countBacklogs(ctx context.Context, conn *types.Connection, entries []types.OutEntry, sign int) error {
	var sources groups[struct{}]
	for i := range entries {
		// What version 1 queued was never counted, and so counts as this chain's own.
		if packet := &entries[i].Packet; len(packet.Path) > 0 && packet.Sequence >= conn.VersionSince {
			sources.add(packet.Path[len(packet.Path)-1].ChainID, struct{}{})
		}
	}
	for _, source := range sources.list {
		if err := k.changeBacklog(ctx, conn, source.key, sign*len(source.items)); err != nil {
			return err
		}
	}
	return nil
}
