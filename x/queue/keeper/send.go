package keeper

import (
	"context"
	"time"

	errorsmod "cosmossdk.io/errors"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/gogoproto/proto"

	"github.com/missive-zone/missive/x/internal/isolate"
	"github.com/missive-zone/missive/x/queue/types"
)

// Send queues one packet for each element of data, and returns the first one's
// id; the others follow it in order. The application registered for out.Type
// later gets exactly one result for each. A refusal changes nothing.
func (k *Keeper) Send(goCtx context.Context, out types.Outgoing, data ...[]byte) (types.PacketID, error) {
	ctx := sdk.UnwrapSDKContext(goCtx)
	params, err := k.Params(ctx)
	if err != nil {
		return types.PacketID{}, err
	}
	if err := checkOutgoing(ctx, &params, out, data); err != nil {
		return types.PacketID{}, err
	}
	if err := k.gate.CheckRunning(ctx); err != nil {
		return types.PacketID{}, err
	}
	conn, err := k.route(ctx, out.Destination)
	if err != nil {
		return types.PacketID{}, err
	}
	if err := k.checkOpen(ctx, &conn); err != nil {
		return types.PacketID{}, err
	}
	if err := checkBacklog(&params, params.LocalChainID, conn.ChainID, ownBacklog(&conn), len(data)); err != nil {
		return types.PacketID{}, err
	}
	if data, err = k.prepare(&conn, out.Type, data); err != nil {
		return types.PacketID{}, err
	}
	if err := k.chargeSender(ctx, &conn, out.Payer, len(data)); err != nil {
		return types.PacketID{}, err
	}

	first := conn.OutNext
	for _, d := range data {
		packet := types.Packet{
			Source: params.LocalChainID, Destination: out.Destination, Type: out.Type, Data: d,
			TimeoutHeight: out.TimeoutHeight, TimeoutTimestamp: out.TimeoutTimestamp,
		}
		if err := k.enqueue(ctx, &conn, packet); err != nil {
			return types.PacketID{}, err
		}
	}
	ctx.EventManager().EmitEvent(types.Step{Kind: types.StepSent, ChainID: conn.ChainID, First: first, Last: conn.OutNext - 1}.Event())
	return types.PacketID{ChainID: conn.ChainID, Sequence: first}, k.setConnection(ctx, &conn)
}

// prepare returns an application's data as the next chain takes it.
func (k *Keeper) prepare(conn *types.Connection, packetType string, data [][]byte) ([][]byte, error) {
	prepared := make([][]byte, len(data))
	for i := range data {
		var err error
		if prepared[i], err = k.outward(conn, packetType, data[i]); err != nil {
			return nil, err
		}
		if err := checkCarriable(conn, prepared[i]); err != nil {
			return nil, err
		}
	}
	return prepared, nil
}

func (k *Keeper) chargeSender(ctx sdk.Context, conn *types.Connection, payer string, count int) error {
	if conn.RelayFee == nil || payer == "" {
		return nil
	}
	fee := conn.RelayFee.Times(count)
	if err := isolate.Atomically(ctx, func(ctx sdk.Context) error { return k.collect(ctx, payer, fee) }); err != nil {
		return errorsmod.Wrapf(err, "paying the relay fee of %s", fee)
	}
	return k.holdFees(ctx, conn, count, types.HeldFee{Payer: payer})
}

func checkOutgoing(ctx sdk.Context, params *types.Params, out types.Outgoing, data [][]byte) error {
	if err := types.ValidateChainID(out.Destination); err != nil {
		return err
	}
	if err := types.ValidateType(out.Type); err != nil {
		return err
	}
	switch {
	case out.Destination == params.LocalChainID:
		return types.ErrInvalidRequest.Wrapf("%s is this chain", out.Destination)
	case len(data) == 0 || len(data) > types.MaxBatch:
		return types.ErrInvalidRequest.Wrapf("%d packets at once, want 1 to %d", len(data), types.MaxBatch)
	case out.TimeoutTimestamp != 0 && out.TimeoutTimestamp <= blockTime(ctx):
		return types.ErrTimeout.Wrapf("%s is in the past", time.Unix(0, int64(out.TimeoutTimestamp)).UTC().Format(time.RFC3339))
	}
	for _, d := range data {
		if err := checkSize(params, d); err != nil {
			return err
		}
	}
	return nil
}

func checkSize(params *types.Params, data []byte) error {
	if len(data) > int(params.MaxDataBytes) {
		return types.ErrTooLarge.Wrapf("%d bytes, the limit is %d", len(data), params.MaxDataBytes)
	}
	return nil
}

// checkCarriable refuses a packet that no transaction could bring to the next chain, and that would block the queue.
func checkCarriable(conn *types.Connection, data []byte) error {
	if len(data) > types.MaxDataBytesVersion1 && conn.AgreedVersion() < types.Version2 {
		return types.ErrTooLarge.Wrapf("%d bytes, and the limit is %d until %s has proven version 2", len(data), types.MaxDataBytesVersion1, conn.ChainID)
	}
	return nil
}

func blockTime(ctx sdk.Context) uint64 { return uint64(ctx.BlockTime().UnixNano()) }

// enqueue gives the packet its sequence and appends it. The caller stores conn.
func (k *Keeper) enqueue(ctx sdk.Context, conn *types.Connection, packet types.Packet) error {
	packet.Sequence = conn.OutNext
	conn.OutNext++
	conn.OutDigest = types.PacketDigest(conn.OutDigest, &packet)
	return k.out.set(ctx, conn.ChainID, packet.Sequence, &types.OutEntry{Packet: packet, Digest: conn.OutDigest})
}

// enqueueControl appends one of the queue's own packets. No pause, limit or
// connection state stops it, because refunds travel this way.
func (k *Keeper) enqueueControl(ctx sdk.Context, params *types.Params, conn *types.Connection, packetType string, data proto.Marshaler) error {
	encoded, err := data.Marshal()
	if err != nil {
		return err
	}
	return k.enqueue(ctx, conn, types.Packet{Source: params.LocalChainID, Destination: conn.ChainID, Type: packetType, Data: encoded})
}
