package keeper

import (
	"cmp"
	"context"

	"github.com/missive-zone/missive/pkg/endpoint/packet"
	"github.com/missive-zone/missive/x/endpoint/types"
)

// actingFor returns the app that a message names, if its signer may act for it.
func (s msgServer) actingFor(ctx context.Context, signer, app string) (packet.Address, error) {
	caller, callerErr := types.ParseAddress(signer)
	address, appErr := types.ParseAddress(cmp.Or(app, signer))
	if err := cmp.Or(callerErr, appErr); err != nil {
		return address, err
	}
	return address, s.k.authorize(ctx, caller, address)
}

func (s msgServer) SetDelegate(ctx context.Context, msg *types.MsgSetDelegate) (*types.MsgSetDelegateResponse, error) {
	app, appErr := types.ParseAddress(msg.App)
	delegate, delegateErr := types.ParseOptionalAddress(msg.Delegate)
	if err := cmp.Or(appErr, delegateErr); err != nil {
		return nil, err
	}
	return &types.MsgSetDelegateResponse{}, s.k.SetDelegate(ctx, app, delegate)
}

func (s msgServer) SetPeer(ctx context.Context, msg *types.MsgSetPeer) (*types.MsgSetPeerResponse, error) {
	app, appErr := s.actingFor(ctx, msg.Signer, msg.App)
	peer, peerErr := types.ParseOptionalAddress(msg.Peer)
	if err := cmp.Or(appErr, peerErr); err != nil {
		return nil, err
	}
	return &types.MsgSetPeerResponse{}, s.k.SetPeer(ctx, app, msg.Eid, peer, msg.EnforcedOptions)
}

func (s msgServer) SetLibrary(ctx context.Context, msg *types.MsgSetLibrary) (*types.MsgSetLibraryResponse, error) {
	if err := msg.Side.Validate(); err != nil {
		return nil, err
	}
	if msg.Library != "" {
		err := s.k.checkUsable(ctx, msg.Library, msg.Side, msg.Eid)
		if types.ErrUnknownLibrary.Is(err) {
			return nil, types.ErrUnknownLibraryChoice.Wrapf("%.40q", msg.Library)
		}
		if err != nil {
			return nil, err
		}
	}
	app, err := s.actingFor(ctx, msg.Signer, msg.App)
	if err != nil {
		return nil, err
	}
	return &types.MsgSetLibraryResponse{}, s.k.choose(ctx, selection{app, msg.Eid, msg.Side, msg.Library, msg.GraceBlocks})
}

func (s msgServer) SetGrace(ctx context.Context, msg *types.MsgSetGrace) (*types.MsgSetGraceResponse, error) {
	if err := s.k.checkUsable(ctx, msg.Library, types.SideReceive, msg.Eid); err != nil {
		return nil, err
	}
	app, err := s.actingFor(ctx, msg.Signer, msg.App)
	if err != nil {
		return nil, err
	}
	return &types.MsgSetGraceResponse{}, s.k.setGrace(ctx, app, msg.Eid, msg.Library, msg.Expiry)
}

func (s msgServer) SetConfig(ctx context.Context, msg *types.MsgSetConfig) (*types.MsgSetConfigResponse, error) {
	library, libraryErr := s.k.library(ctx, msg.Library)
	app, appErr := s.actingFor(ctx, msg.Signer, msg.App)
	if err := cmp.Or(libraryErr, appErr); err != nil {
		return nil, err
	}
	change := types.LibraryConfig{Side: msg.Side, Eid: msg.Eid, Uln: msg.Uln, Executor: msg.Executor}
	return &types.MsgSetConfigResponse{}, s.k.setConfig(ctx, library, app, change)
}

func (s msgServer) RegisterLibrary(ctx context.Context, msg *types.MsgRegisterLibrary) (*types.MsgRegisterLibraryResponse, error) {
	if err := s.k.gate.Authorize(ctx, msg.Authority); err != nil {
		return nil, err
	}
	return &types.MsgRegisterLibraryResponse{}, s.k.registerLibrary(ctx, msg.Library)
}

func (s msgServer) AddRemote(ctx context.Context, msg *types.MsgAddRemote) (*types.MsgAddRemoteResponse, error) {
	if err := s.k.gate.Authorize(ctx, msg.Authority); err != nil {
		return nil, err
	}
	return &types.MsgAddRemoteResponse{}, s.k.addRemote(ctx, types.Remote{Eid: msg.Eid, ChainId: msg.ChainId})
}

func (s msgServer) SetDefaultLibrary(ctx context.Context, msg *types.MsgSetDefaultLibrary) (*types.MsgSetDefaultLibraryResponse, error) {
	if err := cmp.Or(s.k.gate.Authorize(ctx, msg.Authority), s.k.checkUsable(ctx, msg.Library, msg.Side, msg.Eid)); err != nil {
		return nil, err
	}
	return &types.MsgSetDefaultLibraryResponse{}, s.k.choose(ctx, selection{defaults, msg.Eid, msg.Side, msg.Library, msg.GraceBlocks})
}

func (s msgServer) SetDefaultGrace(ctx context.Context, msg *types.MsgSetDefaultGrace) (*types.MsgSetDefaultGraceResponse, error) {
	if err := cmp.Or(s.k.checkUsable(ctx, msg.Library, types.SideReceive, msg.Eid), s.k.gate.Authorize(ctx, msg.Authority)); err != nil {
		return nil, err
	}
	return &types.MsgSetDefaultGraceResponse{}, s.k.setGrace(ctx, defaults, msg.Eid, msg.Library, msg.Expiry)
}

func (s msgServer) SetDefaultConfig(ctx context.Context, msg *types.MsgSetDefaultConfig) (*types.MsgSetDefaultConfigResponse, error) {
	library, err := s.k.library(ctx, msg.Library)
	if err := cmp.Or(s.k.gate.Authorize(ctx, msg.Authority), err); err != nil {
		return nil, err
	}
	change := types.LibraryConfig{Side: msg.Side, Eid: msg.Eid, Uln: msg.Uln, Executor: msg.Executor}
	return &types.MsgSetDefaultConfigResponse{}, s.k.setConfig(ctx, library, defaults, change)
}

func (s msgServer) UpdateParams(ctx context.Context, msg *types.MsgUpdateParams) (*types.MsgUpdateParamsResponse, error) {
	if err := cmp.Or(s.k.gate.Authorize(ctx, msg.Authority), msg.Params.Validate()); err != nil {
		return nil, err
	}
	emitConfigured(ctx, "params", defaults, 0)
	return &types.MsgUpdateParamsResponse{}, s.k.params.Set(ctx, msg.Params)
}
