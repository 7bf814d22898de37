package keeper

import (
	"context"
	"strconv"
	"strings"

	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/x/queue/types"
)

type msgServer struct{ *Keeper }

// NewMsgServer returns the module's message handlers. They rely on the SDK's
// message router having called ValidateBasic.
func NewMsgServer(k *Keeper) types.MsgServer { return msgServer{k} }

func (s msgServer) Receive(ctx context.Context, msg *types.MsgReceive) (*types.MsgReceiveResponse, error) {
	count, err := s.receive(sdk.UnwrapSDKContext(ctx), msg)
	return &types.MsgReceiveResponse{Count: uint32(count)}, err
}

func (s msgServer) Acknowledge(ctx context.Context, msg *types.MsgAcknowledge) (*types.MsgAcknowledgeResponse, error) {
	count, err := s.acknowledge(sdk.UnwrapSDKContext(ctx), msg)
	return &types.MsgAcknowledgeResponse{Count: uint32(count)}, err
}

func (s msgServer) Timeout(ctx context.Context, msg *types.MsgTimeout) (*types.MsgTimeoutResponse, error) {
	count, err := s.timeout(sdk.UnwrapSDKContext(ctx), msg)
	return &types.MsgTimeoutResponse{Count: uint32(count)}, err
}

func (s msgServer) Cleanup(ctx context.Context, msg *types.MsgCleanup) (*types.MsgCleanupResponse, error) {
	count, err := s.cleanup(sdk.UnwrapSDKContext(ctx), msg)
	return &types.MsgCleanupResponse{Count: uint32(count)}, err
}

func (s msgServer) IntroduceChain(ctx context.Context, msg *types.MsgIntroduceChain) (*types.MsgIntroduceChainResponse, error) {
	clientID, err := s.introduce(sdk.UnwrapSDKContext(ctx), msg)
	return &types.MsgIntroduceChainResponse{ClientID: clientID}, err
}

// asAuthority runs act if the signer is governance or holds the module's role.
func (s msgServer) asAuthority(ctx context.Context, signer string, act func(sdk.Context) error) error {
	if err := s.roles.Authorize(ctx, types.ModuleName, signer); err != nil {
		return err
	}
	return act(sdk.UnwrapSDKContext(ctx))
}

func (s msgServer) RegisterChain(ctx context.Context, msg *types.MsgRegisterChain) (*types.MsgRegisterChainResponse, error) {
	response := &types.MsgRegisterChainResponse{}
	return response, s.asAuthority(ctx, msg.Authority, func(ctx sdk.Context) (err error) {
		response.ClientID, err = s.register(ctx, binding{msg.ChainID, msg.ClientID, msg.HeaderChainID, msg.Checkpoint, msg.AllowLowTrust})
		return err
	})
}

func (s msgServer) ReplaceClient(ctx context.Context, msg *types.MsgReplaceClient) (*types.MsgReplaceClientResponse, error) {
	response := &types.MsgReplaceClientResponse{}
	return response, s.asAuthority(ctx, msg.Authority, func(ctx sdk.Context) (err error) {
		response.ClientID, err = s.replaceClient(ctx, binding{msg.ChainID, msg.ClientID, msg.HeaderChainID, msg.Checkpoint, msg.AllowLowTrust})
		return err
	})
}

func (s msgServer) Disconnect(ctx context.Context, msg *types.MsgDisconnect) (*types.MsgDisconnectResponse, error) {
	return &types.MsgDisconnectResponse{}, s.asAuthority(ctx, msg.Authority, func(ctx sdk.Context) error {
		params, err := s.Params(ctx)
		if err != nil {
			return err
		}
		return s.updateConnection(ctx, msg.ChainID, func(conn *types.Connection) error { return s.disconnect(ctx, &params, conn) })
	})
}

func (s msgServer) Shutdown(ctx context.Context, msg *types.MsgShutdown) (*types.MsgShutdownResponse, error) {
	return &types.MsgShutdownResponse{}, s.asAuthority(ctx, msg.Authority, func(ctx sdk.Context) error {
		params, err := s.Params(ctx)
		if err != nil {
			return err
		}
		return s.updateConnection(ctx, msg.ChainID, func(conn *types.Connection) error { return s.shutdown(ctx, &params, conn, 0) })
	})
}

func (s msgServer) SetRoute(ctx context.Context, msg *types.MsgSetRoute) (*types.MsgSetRouteResponse, error) {
	return &types.MsgSetRouteResponse{}, s.asAuthority(ctx, msg.Authority, func(ctx sdk.Context) error {
		return s.changeRoute(ctx, types.Route{Pattern: msg.Pattern, Gateway: msg.Gateway})
	})
}

func (s msgServer) SetIntroducer(ctx context.Context, msg *types.MsgSetIntroducer) (*types.MsgSetIntroducerResponse, error) {
	return &types.MsgSetIntroducerResponse{}, s.asAuthority(ctx, msg.Authority, func(ctx sdk.Context) error {
		if _, err := s.Connection(ctx, msg.ChainID); err != nil {
			return err
		}
		ctx.EventManager().EmitEvent(sdk.NewEvent(types.EventIntroducer,
			sdk.NewAttribute("chain_id", msg.ChainID),
			sdk.NewAttribute("patterns", strings.Join(msg.Patterns, ",")),
			sdk.NewAttribute("keep_routes", strconv.FormatBool(msg.KeepRoutes)),
		))
		if len(msg.Patterns) == 0 {
			return s.introducers.Remove(ctx, msg.ChainID)
		}
		introducer := types.Introducer{ChainID: msg.ChainID, Patterns: msg.Patterns, KeepRoutes: msg.KeepRoutes}
		if err := introducer.Validate(); err != nil {
			return err
		}
		return s.introducers.Set(ctx, msg.ChainID, introducer)
	})
}

func (s msgServer) UpdateParams(ctx context.Context, msg *types.MsgUpdateParams) (*types.MsgUpdateParamsResponse, error) {
	return &types.MsgUpdateParamsResponse{}, s.asAuthority(ctx, msg.Authority, func(ctx sdk.Context) error {
		if err := msg.Params.Validate(); err != nil {
			return err
		}
		// Under another name, any key would be provably absent and every packet could be timed out.
		stored, err := s.params.Get(ctx)
		if err != nil {
			return err
		}
		if msg.Params.LocalChainID != stored.LocalChainID {
			return types.ErrInvalidRequest.Wrapf("local_chain_id is %q and can change only in a genesis file", stored.LocalChainID)
		}
		return s.params.Set(ctx, msg.Params)
	})
}
