package keeper

import (
	"context"

	"cosmossdk.io/collections"
	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/x/queue/types"
)

// What a hard shutdown refunds in one block.
const (
	abandonPackets = 200
	abandonBytes   = 4 << 20
)

// disconnect stops new packets and tells the other chain, behind those in flight.
func (k *Keeper) disconnect(ctx sdk.Context, params *types.Params, conn *types.Connection) error {
	if conn.State != types.StateOpen {
		return types.ErrDisconnected.Wrap(conn.ChainID)
	}
	conn.Round++
	setState(ctx, conn, types.StateClosing)
	return k.announce(ctx, params, conn, types.TypeDisconnect)
}

// shutdown gives up every packet in flight. The queue goes on with a shutdown
// packet, at sequence or later, from which the other chain can resume without
// the ones before it. EndBlock refunds those.
func (k *Keeper) shutdown(ctx sdk.Context, params *types.Params, conn *types.Connection, sequence uint64) error {
	conn.OutNext = max(conn.OutNext, sequence)
	conn.OutHead, conn.AbandonBelow = conn.OutNext, conn.OutNext
	conn.Round = max(conn.Round+1, conn.PeerRound)
	setState(ctx, conn, types.StateShutDown)
	if err := k.abandoning.Set(ctx, conn.ChainID, true); err != nil {
		return err
	}
	return k.announce(ctx, params, conn, types.TypeShutdown)
}

func (k *Keeper) announce(ctx sdk.Context, params *types.Params, conn *types.Connection, packetType string) error {
	return k.enqueueControl(ctx, params, conn, packetType, &types.DisconnectData{Round: conn.Round, InNext: conn.InNext})
}

// answerDisconnect closes this side too. If both sides started at once, each
// one's packet serves as the answer to the other's.
func (k *Keeper) answerDisconnect(ctx sdk.Context, params *types.Params, conn *types.Connection, data types.DisconnectData) error {
	conn.PeerRound = max(conn.PeerRound, data.Round)
	switch {
	case data.InNext > conn.OutNext:
		// It has received more than this chain ever sent, so it remembers another
		// branch of a fork. An answer at the present sequence would look like a repeat.
		return k.shutdown(ctx, params, conn, data.InNext)
	case data.Round <= conn.Round:
		return nil
	}
	conn.Round = data.Round
	if conn.State != types.StateShutDown {
		setState(ctx, conn, types.StateClosing)
	}
	return k.announce(ctx, params, conn, types.TypeDisconnect)
}

// EndBlock refunds a bounded part of what hard shutdowns gave up. It never
// fails: an error leaves the work for a later block. Connections take turns,
// because the other chain can set off a shutdown of its own connection at will.
func (k *Keeper) EndBlock(goCtx context.Context) {
	ctx := sdk.UnwrapSDKContext(goCtx)
	var chainID string
	var waiting []string
	err := k.abandoning.Walk(ctx, nil, func(id string, _ bool) (bool, error) {
		waiting = append(waiting, id)
		return false, nil
	})
	if err == nil && len(waiting) > 0 {
		chainID = waiting[ctx.BlockHeight()%int64(len(waiting))]
		cached, write := ctx.CacheContext()
		if err = recovering(cached, func(ctx sdk.Context) error { return k.abandon(ctx, chainID) }); err == nil {
			write()
		}
	}
	if err != nil {
		ctx.Logger().Error("refunding after a hard shutdown", "chain", chainID, "err", err)
	}
}

// abandon settles the next packets below a connection's AbandonBelow: first the
// forwarded ones that await a result, then those in the queue.
func (k *Keeper) abandon(ctx sdk.Context, chainID string) error {
	params, err := k.Params(ctx)
	if err != nil {
		return err
	}
	var packets []types.Packet
	err = k.updateConnection(ctx, chainID, func(conn *types.Connection) error {
		if packets, err = k.abandonAwaiting(ctx, conn); err != nil || len(packets) > 0 {
			return err
		}
		packets, err = k.abandonQueued(ctx, conn)
		return err
	})
	if err != nil {
		return err
	}
	result := types.NewResult(types.ErrShutdown)
	result.ChainID = params.LocalChainID
	outcomes := make([]types.Outcome, len(packets))
	for i, packet := range packets {
		outcomes[i] = newOutcome(chainID, packet, result)
		outcomes[i].Disputed = true
	}
	return k.settle(ctx, &params, outcomes)
}

func (k *Keeper) abandonAwaiting(ctx sdk.Context, conn *types.Connection) ([]types.Packet, error) {
	var packets []types.Packet
	var size int
	err := k.awaiting.Walk(ctx, span(conn.ChainID, 0, conn.AbandonBelow), func(_ packetKey, packet types.Packet) (bool, error) {
		packets, size = append(packets, packet), size+packet.Size()
		return len(packets) == abandonPackets || size >= abandonBytes, nil
	})
	if err != nil {
		return nil, err
	}
	for _, packet := range packets {
		conn.AwaitingResults--
		if err := k.awaiting.Remove(ctx, collections.Join(conn.ChainID, packet.Sequence)); err != nil {
			return nil, err
		}
	}
	return packets, nil
}

func (k *Keeper) abandonQueued(ctx sdk.Context, conn *types.Connection) ([]types.Packet, error) {
	entries, err := k.out.list(ctx, conn.ChainID, 0, conn.AbandonBelow, abandonPackets, abandonBytes)
	if err != nil {
		return nil, err
	}
	settled, err := k.dequeue(ctx, conn.ChainID, entries)
	if err != nil {
		return nil, err
	}
	var packets []types.Packet
	for _, entry := range entries {
		switch packet := entry.Packet; {
		case packet.Type == types.TypeResult:
			// The other chain's escrow waits for these, so they go again behind the shutdown packet.
			if err := k.enqueue(ctx, conn, packet); err != nil {
				return nil, err
			}
		case !packet.IsControl() && !settled[packet.Sequence]:
			packets = append(packets, packet)
		}
	}
	if len(entries) == 0 || entries[len(entries)-1].Packet.Sequence+1 == conn.AbandonBelow {
		conn.AbandonBelow = 0
		return packets, k.abandoning.Remove(ctx, conn.ChainID)
	}
	return packets, nil
}
