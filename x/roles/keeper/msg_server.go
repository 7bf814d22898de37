package keeper

import (
	"context"

	"github.com/missive-zone/missive/x/roles/types"
)

type msgServer struct{ Keeper }

// NewMsgServer returns the module's message handlers.
func NewMsgServer(k Keeper) types.MsgServer { return msgServer{k} }

func (s msgServer) GrantRole(ctx context.Context, msg *types.MsgGrantRole) (*types.MsgGrantRoleResponse, error) {
	if err := s.Authorize(ctx, types.Admin, msg.Signer); err != nil {
		return nil, err
	}
	return &types.MsgGrantRoleResponse{}, s.grant(ctx, types.Grant{Role: msg.Role, Account: msg.Account})
}

func (s msgServer) RevokeRole(ctx context.Context, msg *types.MsgRevokeRole) (*types.MsgRevokeRoleResponse, error) {
	if err := s.Authorize(ctx, types.Admin, msg.Signer); err != nil {
		return nil, err
	}
	return &types.MsgRevokeRoleResponse{}, s.revoke(ctx, types.Grant{Role: msg.Role, Account: msg.Account})
}

// RevokeAllRoles names no accounts, so an admin cannot outlast a proposal by
// granting roles while it is being voted on.
func (s msgServer) RevokeAllRoles(ctx context.Context, msg *types.MsgRevokeAllRoles) (*types.MsgRevokeAllRolesResponse, error) {
	if err := s.Authorize(ctx, types.Admin, msg.Signer); err != nil {
		return nil, err
	}
	grants, err := s.allGrants(ctx)
	if err != nil {
		return nil, err
	}
	for _, grant := range grants {
		if err := s.revoke(ctx, grant); err != nil {
			return nil, err
		}
	}
	return &types.MsgRevokeAllRolesResponse{}, nil
}

func (s msgServer) RenounceRole(ctx context.Context, msg *types.MsgRenounceRole) (*types.MsgRenounceRoleResponse, error) {
	return &types.MsgRenounceRoleResponse{}, s.revoke(ctx, types.Grant{Role: msg.Role, Account: msg.Signer})
}

func (s msgServer) Pause(ctx context.Context, msg *types.MsgPause) (*types.MsgPauseResponse, error) {
	return &types.MsgPauseResponse{}, s.changePause(ctx, msg.Signer, msg.Module, true)
}

func (s msgServer) Unpause(ctx context.Context, msg *types.MsgUnpause) (*types.MsgUnpauseResponse, error) {
	return &types.MsgUnpauseResponse{}, s.changePause(ctx, msg.Signer, msg.Module, false)
}

func (s msgServer) changePause(ctx context.Context, signer, module string, paused bool) error {
	if err := s.names.ValidateModule(module); err != nil {
		return err
	}
	if err := s.Authorize(ctx, module, signer); err != nil {
		return err
	}
	return s.setPaused(ctx, module, paused)
}
