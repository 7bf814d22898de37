package keeper

import (
	"cmp"
	"context"

	"github.com/missive-zone/missive/pkg/endpoint/packet"
	"github.com/missive-zone/missive/x/token/types"
)

type msgServer struct{ k *Keeper }

// NewMsgServer returns the handlers of the module's messages.
func NewMsgServer(k *Keeper) types.MsgServer { return msgServer{k} }

func (s msgServer) Create(ctx context.Context, msg *types.MsgCreate) (*types.MsgCreateResponse, error) {
	issuer, err := types.ParseAccount("issuer", msg.Issuer)
	if err != nil {
		return nil, err
	}
	token, err := s.k.create(ctx, issuer, msg.Terms, msg.Description)
	return &types.MsgCreateResponse{Denom: token.Denom, App: token.App}, err
}

func (s msgServer) Describe(ctx context.Context, msg *types.MsgDescribe) (*types.MsgDescribeResponse, error) {
	token, err := s.k.administered(ctx, msg.Admin, msg.Denom)
	eid, eidErr := s.k.deps.Endpoint.EID(ctx)
	if err := cmp.Or(err, eidErr, msg.Description.Validate()); err != nil {
		return nil, err
	}
	if token.Locks(eid) {
		return nil, types.ErrInvalidRequest.Wrapf("this chain holds it as %s, which is not the admin's to describe", token.Terms.Underlying)
	}
	s.k.deps.Bank.SetDenomMetaData(ctx, token.Metadata(msg.Description))
	return &types.MsgDescribeResponse{}, nil
}

func (s msgServer) Mint(ctx context.Context, msg *types.MsgMint) (*types.MsgMintResponse, error) {
	token, err := s.k.administered(ctx, msg.Admin, msg.Amount.Denom)
	recipient, recipientErr := types.ParseAccount("recipient", cmp.Or(msg.Recipient, msg.Admin))
	if err := cmp.Or(err, recipientErr); err != nil {
		return nil, err
	}
	return &types.MsgMintResponse{}, s.k.mint(ctx, token, recipient, msg.Amount)
}

func (s msgServer) Burn(ctx context.Context, msg *types.MsgBurn) (*types.MsgBurnResponse, error) {
	holder, err := types.ParseAccount("holder", msg.Holder)
	if err != nil {
		return nil, err
	}
	return &types.MsgBurnResponse{}, s.k.burn(ctx, holder, msg.Amount)
}

func (s msgServer) SetAdmin(ctx context.Context, msg *types.MsgSetAdmin) (*types.MsgSetAdminResponse, error) {
	token, err := s.k.administered(ctx, msg.Admin, msg.Denom)
	admin, adminErr := types.ParseAccount("new admin", msg.NewAdmin)
	if err := cmp.Or(err, adminErr); err != nil {
		return nil, err
	}
	return &types.MsgSetAdminResponse{}, s.k.setAdmin(ctx, token, admin)
}

func (s msgServer) Renounce(ctx context.Context, msg *types.MsgRenounce) (*types.MsgRenounceResponse, error) {
	token, err := s.k.administered(ctx, msg.Admin, msg.Denom)
	if err != nil {
		return nil, err
	}
	return &types.MsgRenounceResponse{}, s.k.setAdmin(ctx, token, packet.Address{})
}

func (s msgServer) SetPeer(ctx context.Context, msg *types.MsgSetPeer) (*types.MsgSetPeerResponse, error) {
	if _, err := s.k.administered(ctx, msg.Admin, msg.Denom); err != nil {
		return nil, err
	}
	return &types.MsgSetPeerResponse{}, s.k.setPeer(ctx, msg)
}

func (s msgServer) Send(ctx context.Context, msg *types.MsgSend) (*types.MsgSendResponse, error) {
	return s.k.send(ctx, msg)
}

func (s msgServer) Claim(ctx context.Context, msg *types.MsgClaim) (*types.MsgClaimResponse, error) {
	return s.k.claim(ctx, msg.Id)
}

func (s msgServer) UpdateParams(ctx context.Context, msg *types.MsgUpdateParams) (*types.MsgUpdateParamsResponse, error) {
	if err := cmp.Or(s.k.gate.Authorize(ctx, msg.Authority), msg.Params.Validate()); err != nil {
		return nil, err
	}
	return &types.MsgUpdateParamsResponse{}, s.k.params.Set(ctx, msg.Params)
}
