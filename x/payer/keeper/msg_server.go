package keeper

import (
	"context"

	sdk "github.com/cosmos/cosmos-sdk/types"
	sdkerrors "github.com/cosmos/cosmos-sdk/types/errors"

	"github.com/missive-zone/missive/x/internal/events"
	"github.com/missive-zone/missive/x/payer/types"
)

type msgServer struct{ Keeper }

// NewMsgServer returns the module's message handlers.
func NewMsgServer(k Keeper) types.MsgServer { return msgServer{k} }

func (s msgServer) Deposit(ctx context.Context, msg *types.MsgDeposit) (*types.MsgDepositResponse, error) {
	if err := s.gate.CheckRunning(ctx); err != nil {
		return nil, err
	}
	depositor, err := sdk.AccAddressFromBech32(msg.Depositor)
	if err != nil {
		return nil, sdkerrors.ErrInvalidAddress.Wrap(err.Error())
	}
	payer, err := types.ParsePayer(msg.Payer)
	if err != nil {
		return nil, err
	}
	return &types.MsgDepositResponse{}, s.deposit(sdk.UnwrapSDKContext(ctx), depositor, payer, msg.Amount)
}

func (s msgServer) RequestWithdrawal(ctx context.Context, msg *types.MsgRequestWithdrawal) (*types.MsgRequestWithdrawalResponse, error) {
	account, _, err := s.ownedAccount(ctx, msg.Owner)
	if err != nil {
		return nil, err
	}
	due, err := s.requestWithdrawal(sdk.UnwrapSDKContext(ctx), account, msg.Amount)
	return &types.MsgRequestWithdrawalResponse{WithdrawableAt: due}, err
}

func (s msgServer) CancelWithdrawal(ctx context.Context, msg *types.MsgCancelWithdrawal) (*types.MsgCancelWithdrawalResponse, error) {
	account, _, err := s.ownedAccount(ctx, msg.Owner)
	if err != nil {
		return nil, err
	}
	if err := s.endWithdrawal(ctx, account); err != nil {
		return nil, err
	}
	return &types.MsgCancelWithdrawalResponse{}, events.EmitTyped(ctx, &types.EventWithdrawalCancelled{Payer: account.Payer})
}

func (s msgServer) Withdraw(ctx context.Context, msg *types.MsgWithdraw) (*types.MsgWithdrawResponse, error) {
	account, owner, err := s.ownedAccount(ctx, msg.Owner)
	if err != nil {
		return nil, err
	}
	amount, err := s.withdraw(sdk.UnwrapSDKContext(ctx), account, owner)
	return &types.MsgWithdrawResponse{Amount: amount}, err
}

func (s msgServer) Settle(ctx context.Context, msg *types.MsgSettle) (*types.MsgSettleResponse, error) {
	if err := s.gate.CheckRunning(ctx); err != nil {
		return nil, err
	}
	return &types.MsgSettleResponse{}, s.settle(sdk.UnwrapSDKContext(ctx), msg)
}

func (s msgServer) ClaimShare(ctx context.Context, msg *types.MsgClaimShare) (*types.MsgClaimShareResponse, error) {
	return &types.MsgClaimShareResponse{}, s.claim(sdk.UnwrapSDKContext(ctx), msg.Node, msg.NodeId)
}

func (s msgServer) SetPayout(ctx context.Context, msg *types.MsgSetPayout) (*types.MsgSetPayoutResponse, error) {
	return &types.MsgSetPayoutResponse{}, s.setPayout(sdk.UnwrapSDKContext(ctx), msg)
}

func (s msgServer) SetRates(ctx context.Context, msg *types.MsgSetRates) (*types.MsgSetRatesResponse, error) {
	return &types.MsgSetRatesResponse{}, s.changeParams(ctx, msg.Authority, func(p *types.Params) { p.Rates = msg.Rates })
}

func (s msgServer) SetCharging(ctx context.Context, msg *types.MsgSetCharging) (*types.MsgSetChargingResponse, error) {
	return &types.MsgSetChargingResponse{}, s.changeParams(ctx, msg.Authority, func(p *types.Params) { p.Charging = msg.Charging })
}

func (s msgServer) SetSchedule(ctx context.Context, msg *types.MsgSetSchedule) (*types.MsgSetScheduleResponse, error) {
	return &types.MsgSetScheduleResponse{}, s.changeParams(ctx, msg.Authority, func(p *types.Params) {
		p.WithdrawalDelaySeconds, p.ReportIntervalSeconds = msg.WithdrawalDelaySeconds, msg.ReportIntervalSeconds
	})
}

func (s msgServer) changeParams(ctx context.Context, authority string, change func(*types.Params)) error {
	if err := s.gate.Authorize(ctx, authority); err != nil {
		return err
	}
	params, err := s.params.Get(ctx)
	if err != nil {
		return err
	}
	change(&params)
	if err := s.setParams(sdk.UnwrapSDKContext(ctx), params); err != nil {
		return err
	}
	return events.EmitTyped(ctx, &types.EventParamsUpdated{Params: params})
}
