package keeper

import (
	"context"

	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/pkg/transfers"
	"github.com/missive-zone/missive/x/credit/types"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

// SetIndex lets Query.Transfer describe a transfer that has left the state. Call it before the node starts.
func (k *Keeper) SetIndex(index transfers.QueryServer) { k.index = index }

func (s queryServer) Transfer(ctx context.Context, req *types.QueryTransferRequest) (*types.QueryTransferResponse, error) {
	at := queuetypes.PacketID{ChainID: req.ChainId, Sequence: req.Sequence}
	status, err := s.k.deps.Queue.PacketStatus(ctx, at)
	if err != nil {
		return nil, err
	}
	here, err := s.k.name(sdk.UnwrapSDKContext(ctx))
	if err != nil {
		return nil, err
	}
	packet := status.Packet
	if packet == nil {
		return s.recorded(ctx, types.TransferID(here, at))
	}
	if packet.Type != types.PacketType {
		return nil, types.ErrInvalidRequest.Wrapf("packet %s is a %q, not a transfer", at, packet.Type)
	}
	transfer, err := types.DecodeTransfer(packet.Data)
	if err != nil {
		return nil, err
	}
	coin := transfer.Coin()
	return &types.QueryTransferResponse{
		State: status.State, Result: status.Result, Source: packet.Source, Destination: packet.Destination,
		Sender: sdk.AccAddress(transfer.Sender).String(), Recipient: sdk.AccAddress(transfer.Recipient).String(), Amount: &coin,
		Id: types.IDOf(packet, here, at.ChainID), Memo: transfer.Memo, Outcome: outcomeOf(status.Result),
	}, nil
}

func outcomeOf(result *queuetypes.Result) transfers.State {
	switch {
	case result == nil:
		return transfers.StateSent
	case result.OK():
		return transfers.StateDelivered
	case types.InDoubt(*result):
		return transfers.StateDisputed
	}
	return transfers.StateRefunded
}

// recorded describes a settled packet from the index, which has it only if it was a transfer from this chain.
func (s queryServer) recorded(ctx context.Context, id string) (*types.QueryTransferResponse, error) {
	unknown := &types.QueryTransferResponse{State: queuetypes.PacketSettled, Outcome: transfers.StateUnknown}
	if s.k.index == nil {
		return unknown, nil
	}
	found, err := s.k.index.Transfer(ctx, &transfers.QueryTransferRequest{Id: id})
	if err != nil || found.Transfer == nil || found.State == transfers.StateSent {
		return unknown, err
	}
	r, result := found.Transfer, queuetypes.NewResult(nil)
	if r.State != transfers.StateDelivered {
		result = queuetypes.Result{Status: queuetypes.StatusError, Codespace: r.Codespace, Code: r.Code, ChainID: r.FailedAt}
	}
	return &types.QueryTransferResponse{
		State: queuetypes.PacketSettled, Result: &result, Source: r.SourceChain, Destination: r.DestinationChain,
		Sender: r.Sender, Recipient: r.Recipient, Amount: &r.Amount, Id: id, Memo: r.Memo, Outcome: r.State,
	}, nil
}
