package relayer

import (
	"context"
	"fmt"

	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/client/transfer"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

// TimeoutMsgs returns the messages that refund a packet which the sender holds
// for the receiver, and whose deadline has passed there (IBC draft §5.1). Anyone
// may sign them. The receiver need not have registered the sender.
//
// With chain.ErrTargetNotReached the messages only update the client: send them and ask again.
func TimeoutMsgs(ctx context.Context, sender, receiver *chain.Client, signer string, sequence uint64) ([]sdk.Msg, error) {
	own, err := transfer.Name(ctx, sender)
	if err != nil {
		return nil, err
	}
	conn, err := holderOf(ctx, sender, receiver, sequence)
	if err != nil {
		return nil, err
	}
	// The next header is the first that is sure to be dated after this call.
	height, err := receiver.Height(ctx)
	if err == nil {
		height, err = receiver.NextBlock(ctx, height)
	}
	if err != nil {
		return nil, err
	}
	msgs, height, err := receiver.UpdateClientMsgs(ctx, sender, conn.ClientID, height, signer)
	if err != nil {
		return msgs, err
	}
	proof, err := receiver.Prove(ctx, height, queuetypes.StoreKey, queuetypes.InKey(own, sequence))
	if err != nil {
		return nil, err
	}
	if proof.Value != nil {
		return nil, fmt.Errorf("%s has received packet %d, so its receipt settles it: run a relayer", conn.ChainID, sequence)
	}
	return append(msgs, &queuetypes.MsgTimeout{
		Signer: signer, ChainID: conn.ChainID, Sequences: []uint64{sequence}, Proof: proof.Merkle, ProofHeight: proof.Height,
	}), nil
}

// holderOf returns the sender's connection to the receiver, if the packet still waits in its queue.
func holderOf(ctx context.Context, sender, receiver *chain.Client, sequence uint64) (*queuetypes.Connection, error) {
	name, err := transfer.Name(ctx, receiver)
	if err != nil {
		return nil, err
	}
	queue := queuetypes.NewQueryClient(sender)
	packet, err := queue.Packet(ctx, &queuetypes.QueryPacketRequest{ChainId: name, Sequence: sequence})
	switch {
	case err != nil:
		return nil, err
	case packet.State == queuetypes.PacketSettled:
		return nil, fmt.Errorf("packet %d for %s is settled already", sequence, name)
	case packet.State == queuetypes.PacketForwarded:
		return nil, fmt.Errorf("%s has passed packet %d on: time it out there, under the number that `missived trace` shows", name, sequence)
	}
	status, err := queue.Status(ctx, &queuetypes.QueryStatusRequest{ChainId: name})
	if err != nil {
		return nil, err
	}
	return &status.Connection, nil
}
