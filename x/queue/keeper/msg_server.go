package keeper

import (
	"context"
	"strconv"
	"strings"

	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/x/internal/authority"
	"github.com/missive-zone/missive/x/internal/events"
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

func (s msgServer) ProvePeer(goCtx context.Context, msg *types.MsgProvePeer) (*types.MsgProvePeerResponse, error) {
	ctx := sdk.UnwrapSDKContext(goCtx)
	return &types.MsgProvePeerResponse{}, s.updateConnection(ctx, msg.ChainID, func(conn *types.Connection) error { return s.provePeer(ctx, conn, msg) })
}

func (s msgServer) ClaimFees(goCtx context.Context, msg *types.MsgClaimFees) (*types.MsgClaimFeesResponse, error) {
	ctx, response := sdk.UnwrapSDKContext(goCtx), &types.MsgClaimFeesResponse{}
	return response, s.updateConnection(ctx, msg.ChainID, func(conn *types.Connection) error {
		count, err := s.claimFees(ctx, conn, msg)
		response.Count = uint32(count)
		return err
	})
}

func (s msgServer) FundDeposit(ctx context.Context, msg *types.MsgFundDeposit) (*types.MsgFundDepositResponse, error) {
	return &types.MsgFundDepositResponse{}, s.fundDeposit(sdk.UnwrapSDKContext(ctx), msg)
}

// asAuthority runs act if the signer is governance or holds the module's role.
func (s msgServer) asAuthority(ctx context.Context, signer string, act func(sdk.Context) error) error {
	if err := s.gate.Authorize(ctx, signer); err != nil {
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
		return s.updateConnection(ctx, msg.ChainID, func(conn *types.Connection) error {
			if authority.IsGovernance(msg.Authority) {
				return s.shutdownAfterDelay(ctx, &params, conn)
			}
			return s.shutdown(ctx, &params, conn, 0)
		})
	})
}

func (s msgServer) SetAlias(ctx context.Context, msg *types.MsgSetAlias) (*types.MsgSetAliasResponse, error) {
	return &types.MsgSetAliasResponse{}, s.asAuthority(ctx, msg.Authority, func(ctx sdk.Context) error {
		return s.updateConnection(ctx, msg.ChainID, func(conn *types.Connection) error {
			return setAlias(ctx, conn, types.Alias{Remote: msg.Remote, Local: msg.Local})
		})
	})
}

func (s msgServer) SetRelayFee(ctx context.Context, msg *types.MsgSetRelayFee) (*types.MsgSetRelayFeeResponse, error) {
	return &types.MsgSetRelayFeeResponse{}, s.asAuthority(ctx, msg.Authority, func(ctx sdk.Context) error {
		return s.updateConnection(ctx, msg.ChainID, func(conn *types.Connection) error { return s.setRelayFee(ctx, conn, msg) })
	})
}

func (s msgServer) WithdrawDeposit(ctx context.Context, msg *types.MsgWithdrawDeposit) (*types.MsgWithdrawDepositResponse, error) {
	return &types.MsgWithdrawDepositResponse{}, s.asAuthority(ctx, msg.Authority, func(ctx sdk.Context) error { return s.withdrawDeposit(ctx, msg) })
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
		events.Emit(ctx, types.EventIntroducer,
			"chain_id", msg.ChainID, "patterns", strings.Join(msg.Patterns, ","), "keep_routes", strconv.FormatBool(msg.KeepRoutes))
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
		name, err := s.Name(ctx)
		if err != nil {
			return err
		}
		params := msg.Params
		if params.LocalChainID != "" && params.LocalChainID != name {
			return types.ErrInvalidRequest.Wrapf("local_chain_id is %q and can change only in a genesis file", name)
		}
		params.LocalChainID = name
		return s.params.Set(ctx, params)
	})
}
