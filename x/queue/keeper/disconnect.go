package keeper

import (
	"encoding/hex"
	"time"

	"cosmossdk.io/collections"
	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/x/internal/events"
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

// shutdownAfterDelay is the shutdown of a vote, whose time is public: anyone could
// have a transfer delivered just before it and refunded by it. So the connection
// first stops taking packets, and stays closing long enough for their receipts.
func (k *Keeper) shutdownAfterDelay(ctx sdk.Context, params *types.Params, conn *types.Connection) error {
	if conn.State == types.StateShutDown || conn.OutLength() == 0 && conn.AwaitingResults == 0 {
		return k.shutdown(ctx, params, conn, 0) // It refunds nothing new.
	}
	if conn.ShutdownAt != 0 {
		return nil
	}
	at := ctx.BlockTime().Add(params.ShutdownDelay())
	conn.ShutdownAt = uint64(at.UnixNano())
	events.Emit(ctx, types.EventShutdownDue, "chain_id", conn.ChainID, "time", at.UTC().Format(time.RFC3339))
	if err := k.schedule(ctx, conn.ShutdownAt, collections.Join(conn.ChainID, shutdownSequence)); err != nil || conn.State != types.StateOpen {
		return err
	}
	return k.disconnect(ctx, params, conn)
}

func (k *Keeper) cancelShutdown(ctx sdk.Context, conn *types.Connection) error {
	at := conn.ShutdownAt
	conn.ShutdownAt = 0
	return k.unschedule(ctx, at, collections.Join(conn.ChainID, shutdownSequence))
}

// shutdown gives up every packet in flight. The queue goes on with a shutdown
// packet, at sequence or later, from which the other chain can resume without
// the ones before it. EndBlock refunds those.
func (k *Keeper) shutdown(ctx sdk.Context, params *types.Params, conn *types.Connection, sequence uint64) error {
	if err := k.cancelShutdown(ctx, conn); err != nil {
		return err
	}
	conn.OutNext, conn.NameUnproven = max(conn.OutNext, sequence), false
	conn.OutHead, conn.AbandonBelow = conn.OutNext, conn.OutNext
	conn.Round = max(conn.Round+1, conn.PeerRound)
	setState(ctx, conn, types.StateShutDown)
	if err := k.abandoning.Set(ctx, conn.ChainID, true); err != nil {
		return err
	}
	return k.announce(ctx, params, conn, types.TypeShutdown)
}

func (k *Keeper) announce(ctx sdk.Context, params *types.Params, conn *types.Connection, packetType string) error {
	data := &types.DisconnectData{Round: conn.Round, InNext: conn.InNext, InDigest: hex.EncodeToString(conn.InDigest)}
	return k.enqueueControl(ctx, params, conn, packetType, data)
}

// answerDisconnect closes this side too. If both sides started at once, each
// one's packet serves as the answer to the other's.
func (k *Keeper) answerDisconnect(ctx sdk.Context, params *types.Params, conn *types.Connection, hard bool, data types.DisconnectData) error {
	conn.PeerRound = max(conn.PeerRound, data.Round)
	switch forked, err := k.remembersAnotherBranch(ctx, conn, hard, data); {
	case err != nil:
		return err
	case forked:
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

// remembersAnotherBranch reports whether the other chain has received packets
// that this one never sent. It would take this chain's own for repeats, or find their digests wrong.
func (k *Keeper) remembersAnotherBranch(ctx sdk.Context, conn *types.Connection, hard bool, data types.DisconnectData) (bool, error) {
	if data.InNext > conn.OutNext || data.InNext <= conn.OutHead {
		return data.InNext > conn.OutNext, nil
	}
	if data.InDigest != "" {
		entry, err := k.outEntry(ctx, conn.ChainID, data.InNext-1)
		return hex.EncodeToString(entry.Digest) != data.InDigest, err
	}
	// Version 1 does not say what it received. If both have shut down, it may have
	// missed this chain's shutdown packet, and a second one does no harm.
	head, err := k.outEntry(ctx, conn.ChainID, conn.OutHead)
	return hard && head.Packet.Restarts(), err
}

// abandon settles the next packets below a connection's AbandonBelow: first the
// forwarded ones that await a result, then those in the queue.
func (k *Keeper) abandon(ctx sdk.Context, chainID string) error {
	params, err := k.Params(ctx)
	if err != nil {
		return err
	}
	conn, err := k.Connection(ctx, chainID)
	if err != nil {
		return err
	}
	packets, err := k.abandonAwaiting(ctx, &conn)
	if err == nil && len(packets) == 0 {
		packets, err = k.abandonQueued(ctx, &conn)
	}
	if err != nil {
		return err
	}
	if err := k.setConnection(ctx, &conn); err != nil {
		return err
	}
	result := types.NewResult(types.ErrShutdown)
	result.ChainID = params.LocalChainID
	outcomes := make([]types.Outcome, len(packets))
	for i, packet := range packets {
		outcomes[i] = newOutcome(chainID, packet, result)
		outcomes[i].Disputed = true
	}
	return k.settle(ctx, &params, &conn, outcomes)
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
	settled, err := k.dequeue(ctx, conn, entries)
	if err == nil && len(entries) > 0 {
		err = k.returnFees(ctx, conn, entries[0].Packet.Sequence, entries[len(entries)-1].Packet.Sequence+1)
	}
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
