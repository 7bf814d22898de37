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

func (s msgServer) RegulateToken(ctx context.Context, msg *types.MsgRegulateToken) (*types.MsgRegulateTokenResponse, error) {
	if err := s.k.gate.CheckRunning(ctx); err != nil {
		return nil, err
	}
	return &types.MsgRegulateTokenResponse{}, types.ToABCI(s.k.regulateToken(sdk.UnwrapSDKContext(ctx), msg))
}

func (s msgServer) AbortRound(ctx context.Context, msg *types.MsgAbortRound) (*types.MsgAbortRoundResponse, error) {
	round, err := find(ctx, s.k.rounds, msg.MessageID)
	if err != nil {
		return nil, err
	}
	var assetID string
	if round != nil {
		assetID = round.AssetID
	}
	return &types.MsgAbortRoundResponse{}, s.asOperator(ctx, msg.Signer, assetID, func(ctx sdk.Context) error {
		switch {
		case round == nil:
			return oip.ErrNotFound.Errorf("", "%s coordinates no round %.64q", s.k.name(ctx), msg.MessageID)
		case msg.Abandon == "":
			return s.k.cancelRound(ctx, round)
		}
		leg := round.Leg(msg.Abandon)
		if leg == nil || leg.Done || leg.ChainID == s.k.name(ctx) {
			return oip.ErrInvalidPhase.Errorf("abandon", "round %s waits for no other chain %.64q", round.MessageID, msg.Abandon)
		}
		if err := s.k.abandon(ctx, round, leg, oip.ErrDeliveryTimeout); err != nil {
			return err
		}
		return s.k.drive(ctx, round)
	})
}

func (s msgServer) ResolveRound(ctx context.Context, msg *types.MsgResolveRound) (*types.MsgResolveRoundResponse, error) {
	part, err := find(ctx, s.k.participations, collections.Join(msg.MessageID, msg.Coordinator))
	var assetID string
	if part != nil && part.Open() {
		assetID = part.Effect.AssetID
	}
	return &types.MsgResolveRoundResponse{}, s.asOperator(ctx, msg.Signer, assetID, func(ctx sdk.Context) error {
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

// asOperator is privileged, and also admits the issuer of an asset that has a charter.
func (s msgServer) asOperator(goCtx context.Context, signer, assetID string, act func(sdk.Context) error) error {
	ctx := sdk.UnwrapSDKContext(goCtx)
	if chartered, err := s.k.charters.Has(ctx, assetID); err == nil && chartered && s.k.checkIssuer(ctx, signer, assetID) == nil {
		return types.ToABCI(act(ctx))
	}
	return s.privileged(ctx, signer, act)
}
