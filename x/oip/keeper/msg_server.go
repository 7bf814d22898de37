package keeper

import (
	"context"

	"cosmossdk.io/collections"
	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/pkg/oip"
	"github.com/missive-zone/missive/x/oip/types"
)

type msgServer struct{ k Keeper }

// NewMsgServer returns the module's message handlers.
func NewMsgServer(k Keeper) types.MsgServer { return msgServer{k} }

func (s msgServer) Submit(ctx context.Context, msg *types.MsgSubmit) (*types.MsgSubmitResponse, error) {
	if err := s.k.gate.CheckRunning(ctx); err != nil {
		return nil, err
	}
	response, err := s.k.submit(sdk.UnwrapSDKContext(ctx), msg.Message)
	return response, types.ToABCI(err)
}

func (s msgServer) UpdateRegistry(ctx context.Context, msg *types.MsgUpdateRegistry) (*types.MsgUpdateRegistryResponse, error) {
	return &types.MsgUpdateRegistryResponse{}, s.privileged(ctx, msg.Signer, func(ctx sdk.Context) error {
		var changes oip.Changes
		if err := oip.Decode([]byte(msg.Changes), &changes); err != nil {
			return err
		}
		return s.k.applyChanges(ctx, changes)
	})
}

func (s msgServer) BindAsset(ctx context.Context, msg *types.MsgBindAsset) (*types.MsgBindAssetResponse, error) {
	return &types.MsgBindAssetResponse{}, s.privileged(ctx, msg.Signer, func(ctx sdk.Context) error {
		return s.k.bind(ctx, types.Binding{AssetID: msg.AssetID, Denom: msg.Denom, Holders: msg.Holders})
	})
}

func (s msgServer) UnbindAsset(ctx context.Context, msg *types.MsgUnbindAsset) (*types.MsgUnbindAssetResponse, error) {
	return &types.MsgUnbindAssetResponse{}, s.privileged(ctx, msg.Signer, func(ctx sdk.Context) error {
		return s.k.unbind(ctx, msg.AssetID)
	})
}

func (s msgServer) AbortRound(ctx context.Context, msg *types.MsgAbortRound) (*types.MsgAbortRoundResponse, error) {
	return &types.MsgAbortRoundResponse{}, s.privileged(ctx, msg.Signer, func(ctx sdk.Context) error {
		round, err := find(ctx, s.k.rounds, msg.MessageID)
		if err != nil {
			return err
		}
		if round == nil {
			return oip.ErrNotFound.Errorf("", "%s coordinates no round %.64q", s.k.name(ctx), msg.MessageID)
		}
		return s.k.cancelRound(ctx, round)
	})
}

func (s msgServer) ResolveRound(ctx context.Context, msg *types.MsgResolveRound) (*types.MsgResolveRoundResponse, error) {
	return &types.MsgResolveRoundResponse{}, s.privileged(ctx, msg.Signer, func(ctx sdk.Context) error {
		part, err := find(ctx, s.k.participations, collections.Join(msg.MessageID, msg.Coordinator))
		switch {
		case err != nil:
			return err
		case part == nil || !part.Open():
			return oip.ErrNotFound.Errorf("", "%s has no open part in round %.64q of %.64q", s.k.name(ctx), msg.MessageID, msg.Coordinator)
		case part.Coordinator == s.k.name(ctx):
			return oip.ErrInvalidPhase.Errorf("", "this chain coordinates the round; abort it instead")
		}
		part.Resolved = true
		return s.k.closePart(ctx, part, msg.Apply)
	})
}

func (s msgServer) privileged(ctx context.Context, signer string, act func(sdk.Context) error) error {
	if err := s.k.gate.Authorize(ctx, signer); err != nil {
		return err
	}
	return types.ToABCI(act(sdk.UnwrapSDKContext(ctx)))
}
