package app

import (
	"context"
	"errors"
	"maps"
	"slices"

	storetypes "cosmossdk.io/store/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	bankkeeper "github.com/cosmos/cosmos-sdk/x/bank/keeper"
	distrtypes "github.com/cosmos/cosmos-sdk/x/distribution/types"
	govv1 "github.com/cosmos/cosmos-sdk/x/gov/types/v1"
	stakingtypes "github.com/cosmos/cosmos-sdk/x/staking/types"

	"github.com/missive-zone/missive/pkg/oip"
	oiptypes "github.com/missive-zone/missive/x/oip/types"
	tokentypes "github.com/missive-zone/missive/x/token/types"
)

// payoutBank is the bank for a module that pays what it owes one account to another.
type payoutBank struct {
	bankkeeper.BaseKeeper
	app *App
}

func (b payoutBank) CheckPayout(ctx context.Context, owner, to sdk.AccAddress, coin sdk.Coin) error {
	return b.app.OIPKeeper.CheckPayout(ctx, owner, to, coin)
}

// rewardOwnerKey marks a context with the account whose rewards are paid in it.
type rewardOwnerKey struct{}

func withRewardOwner(ctx context.Context, owner []byte) sdk.Context {
	return sdk.UnwrapSDKContext(ctx).WithValue(rewardOwnerKey{}, sdk.AccAddress(owner))
}

// rewardBank is the bank as x/distribution sees it. Rewards are also paid in block
// hooks, so none is refused: a coin that its owner could not send to the withdrawal
// address goes to the owner instead, and is stopped there.
type rewardBank payoutBank

func (b rewardBank) SendCoinsFromModuleToAccount(ctx context.Context, module string, to sdk.AccAddress, coins sdk.Coins) error {
	owner, _ := sdk.UnwrapSDKContext(ctx).Value(rewardOwnerKey{}).(sdk.AccAddress)
	if len(owner) == 0 || owner.Equals(to) {
		return b.BaseKeeper.SendCoinsFromModuleToAccount(ctx, module, to, coins)
	}
	var free, stopped sdk.Coins
	for _, coin := range coins {
		if b.app.OIPKeeper.CheckPayout(ctx, owner, to, coin) == nil {
			free = append(free, coin)
		} else {
			stopped = append(stopped, coin)
		}
	}
	if len(stopped) > 0 {
		if err := b.SendCoins(ctx, rewardPool, owner, stopped); err != nil || len(free) == 0 {
			return err
		}
	}
	return b.BaseKeeper.SendCoinsFromModuleToAccount(ctx, module, to, free)
}

// rewardHooks are x/distribution's, of which two pay out.
type rewardHooks struct{ stakingtypes.StakingHooks }

func (h rewardHooks) BeforeDelegationSharesModified(ctx context.Context, delegator sdk.AccAddress, validator sdk.ValAddress) error {
	return h.StakingHooks.BeforeDelegationSharesModified(withRewardOwner(ctx, delegator), delegator, validator)
}

func (h rewardHooks) AfterValidatorRemoved(ctx context.Context, consensus sdk.ConsAddress, validator sdk.ValAddress) error {
	return h.StakingHooks.AfterValidatorRemoved(withRewardOwner(ctx, validator), consensus, validator)
}

// underRegulation adds to a handler what x/oip needs of messages whose modules know nothing of it.
func (app *App) underRegulation(handle handler) handler {
	return func(ctx sdk.Context, msg any) (any, error) {
		// An address that does not parse is for the handler to refuse.
		switch msg := msg.(type) {
		case *distrtypes.MsgWithdrawDelegatorReward:
			owner, _ := sdk.AccAddressFromBech32(msg.DelegatorAddress)
			ctx = withRewardOwner(ctx, owner)
		case *distrtypes.MsgWithdrawValidatorCommission:
			owner, _ := sdk.ValAddressFromBech32(msg.ValidatorAddress)
			ctx = withRewardOwner(ctx, owner)
		case *distrtypes.MsgCommunityPoolSpend:
			to, _ := sdk.AccAddressFromBech32(msg.Recipient)
			for _, coin := range msg.Amount {
				if err := app.OIPKeeper.CheckPayout(ctx, rewardPool, to, coin); err != nil {
					return nil, err
				}
			}
		case *tokentypes.MsgSetPeer:
			response, err := handle(ctx, msg)
			if err == nil && !msg.Closed {
				err = app.OIPKeeper.CheckLinks(ctx, msg.Denom)
			}
			return response, err
		case *stakingtypes.MsgUpdateParams, *govv1.MsgUpdateParams:
			return app.keepEssentialsUnbound(ctx, msg, handle)
		}
		return handle(ctx, msg)
	}
}

// essentialDenoms returns the tokens that modules pool and pay out in block hooks,
// where no freeze can follow them, and without which the chain cannot be run.
func (app *App) essentialDenoms(ctx context.Context) (map[string]string, error) {
	staking, stakingErr := app.StakingKeeper.BondDenom(ctx)
	gov, govErr := app.GovKeeper.Params.Get(ctx)
	payer, payerErr := app.PayerKeeper.Denom(ctx)
	essential := map[string]string{payer: "messages"}
	for _, coin := range slices.Concat(gov.MinDeposit, gov.ExpeditedMinDeposit) {
		essential[coin.Denom] = "proposals"
	}
	essential[staking] = "stake and fees"
	return essential, errors.Join(stakingErr, govErr, payerErr)
}

// keepEssentialsUnbound refuses a change of parameters that makes a bound token essential.
func (app *App) keepEssentialsUnbound(ctx sdk.Context, msg any, handle handler) (any, error) {
	free := ctx.WithGasMeter(storetypes.NewInfiniteGasMeter())
	before, err := app.essentialDenoms(free)
	if err != nil {
		return nil, err
	}
	response, err := handle(ctx, msg)
	if err != nil {
		return nil, err
	}
	after, err := app.essentialDenoms(free)
	for _, denom := range slices.Sorted(maps.Keys(after)) {
		if bound, err := app.OIPKeeper.IsBound(free, denom); err != nil {
			return nil, err
		} else if bound && before[denom] != after[denom] {
			return nil, oiptypes.Err(oip.ErrInvalidBinding).Wrapf("%s is bound to an asset, so it cannot pay for %s", denom, after[denom])
		}
	}
	return response, err
}
