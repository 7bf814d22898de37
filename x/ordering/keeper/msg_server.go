package keeper

import (
	"context"

	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/x/internal/events"
	"github.com/missive-zone/missive/x/ordering/types"
)

type msgServer struct{ Keeper }

// NewMsgServer returns the module's message handlers.
func NewMsgServer(k Keeper) types.MsgServer { return msgServer{k} }

func (s msgServer) Submit(ctx context.Context, msg *types.MsgSubmit) (*types.MsgSubmitResponse, error) {
	results, err := s.submit(sdk.UnwrapSDKContext(ctx), msg)
	return &types.MsgSubmitResponse{Results: results}, err
}

func (s msgServer) UpdateParams(ctx context.Context, msg *types.MsgUpdateParams) (*types.MsgUpdateParamsResponse, error) {
	if err := s.gate.Authorize(ctx, msg.Authority); err != nil {
		return nil, err
	}
	if err := msg.Params.Validate(); err != nil {
		return nil, err
	}
	if err := s.params.Set(ctx, msg.Params); err != nil {
		return nil, err
	}
	return &types.MsgUpdateParamsResponse{}, events.EmitTyped(ctx, &types.EventParamsUpdated{Params: msg.Params})
}

func (s msgServer) VoidCommit(ctx context.Context, msg *types.MsgVoidCommit) (*types.MsgVoidCommitResponse, error) {
	if err := s.gate.Authorize(ctx, msg.Authority); err != nil {
		return nil, err
	}
	return &types.MsgVoidCommitResponse{}, s.void(ctx, msg.Sequence)
}
