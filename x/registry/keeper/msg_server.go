package keeper

import (
	"context"

	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/x/internal/events"
	"github.com/missive-zone/missive/x/registry/types"
)

type msgServer struct{ Keeper }

// NewMsgServer returns the module's message handlers.
func NewMsgServer(k Keeper) types.MsgServer { return msgServer{k} }

func (s msgServer) AddNode(ctx context.Context, msg *types.MsgAddNode) (*types.MsgAddNodeResponse, error) {
	if err := s.gate.Authorize(ctx, msg.Authority); err != nil {
		return nil, err
	}
	if err := s.gate.CheckRunning(ctx); err != nil {
		return nil, err
	}
	owner, err := types.ParseOwner(msg.Owner)
	if err != nil {
		return nil, err
	}
	id, err := s.add(ctx, types.Node{Owner: owner, PublicKey: msg.PublicKey, Url: msg.Url})
	return &types.MsgAddNodeResponse{NodeId: id}, err
}

func (s msgServer) EnableNode(ctx context.Context, msg *types.MsgEnableNode) (*types.MsgEnableNodeResponse, error) {
	if err := s.gate.Authorize(ctx, msg.Authority); err != nil {
		return nil, err
	}
	return &types.MsgEnableNodeResponse{}, s.setEnabled(ctx, msg.NodeId, true)
}

func (s msgServer) DisableNode(ctx context.Context, msg *types.MsgDisableNode) (*types.MsgDisableNodeResponse, error) {
	if err := s.gate.Authorize(ctx, msg.Authority); err != nil {
		return nil, err
	}
	return &types.MsgDisableNodeResponse{}, s.setEnabled(ctx, msg.NodeId, false)
}

func (s msgServer) SetNodeURL(ctx context.Context, msg *types.MsgSetNodeURL) (*types.MsgSetNodeURLResponse, error) {
	if err := s.gate.CheckRunning(ctx); err != nil {
		return nil, err
	}
	return &types.MsgSetNodeURLResponse{}, s.update(ctx, msg.NodeId, func(node *types.Node) error {
		if err := node.CheckOwner(msg.Owner); err != nil {
			return err
		}
		node.Url = msg.Url
		return types.ValidateURL(msg.Url)
	})
}

func (s msgServer) RetireNode(ctx context.Context, msg *types.MsgRetireNode) (*types.MsgRetireNodeResponse, error) {
	if err := s.gate.CheckRunning(ctx); err != nil {
		return nil, err
	}
	enabled, err := s.EnabledNodes(ctx)
	if err != nil {
		return nil, err
	}
	return &types.MsgRetireNodeResponse{}, s.update(ctx, msg.NodeId, func(node *types.Node) error {
		switch err := node.CheckOwner(msg.Owner); {
		case err != nil:
			return err
		case !node.Enabled:
			return types.ErrCannotRetire.Wrapf("node %d is out of service already", node.Id)
		case len(enabled) == 1:
			return types.ErrCannotRetire.Wrapf("node %d is the last one, and no other holds its messages", node.Id)
		}
		node.Enabled = false
		return nil
	})
}

func (s msgServer) TransferNode(ctx context.Context, msg *types.MsgTransferNode) (*types.MsgTransferNodeResponse, error) {
	if err := s.gate.Authorize(ctx, msg.Authority); err != nil {
		return nil, err
	}
	return &types.MsgTransferNodeResponse{}, s.update(ctx, msg.NodeId, func(node *types.Node) (err error) {
		node.Owner, err = types.ParseOwner(msg.NewOwner)
		return err
	})
}

func (s msgServer) SubmitEquivocation(ctx context.Context, msg *types.MsgSubmitEquivocation) (*types.MsgSubmitEquivocationResponse, error) {
	record, err := s.punishEquivocation(sdk.UnwrapSDKContext(ctx), msg)
	return &types.MsgSubmitEquivocationResponse{NodeId: record.NodeId, SequenceId: record.SequenceId}, err
}

func (s msgServer) SetCopies(ctx context.Context, msg *types.MsgSetCopies) (*types.MsgSetCopiesResponse, error) {
	if err := s.gate.Authorize(ctx, msg.Authority); err != nil {
		return nil, err
	}
	if err := types.ValidateCopies(msg.Copies); err != nil {
		return nil, err
	}
	if err := s.setCopies(ctx, msg.Copies); err != nil {
		return nil, err
	}
	return &types.MsgSetCopiesResponse{}, events.EmitTyped(ctx, &types.EventCopiesSet{Copies: msg.Copies})
}

func (s msgServer) SetRetention(ctx context.Context, msg *types.MsgSetRetention) (*types.MsgSetRetentionResponse, error) {
	if err := s.gate.Authorize(ctx, msg.Authority); err != nil {
		return nil, err
	}
	former, err := s.Retention(ctx)
	if err != nil {
		return nil, err
	}
	next := types.Retention{Days: msg.Days, ExpiredBefore: former.Lapsed(sdk.UnwrapSDKContext(ctx).BlockTime())}
	if err := next.Validate(); err != nil {
		return nil, err
	}
	if err := s.retention.Set(ctx, next); err != nil {
		return nil, err
	}
	return &types.MsgSetRetentionResponse{}, events.EmitTyped(ctx, &types.EventRetentionSet{Days: msg.Days})
}
