package keeper

import (
	"context"
	"time"

	"cosmossdk.io/math"
	cryptotypes "github.com/cosmos/cosmos-sdk/crypto/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	sdkerrors "github.com/cosmos/cosmos-sdk/types/errors"
	"github.com/ethereum/go-ethereum/common"

	"github.com/missive-zone/missive/pkg/fee"
	"github.com/missive-zone/missive/x/internal/events"
	"github.com/missive-zone/missive/x/payer/types"
)

// maxAmountBits leaves math.Int, which panics past 256 bits, room for fee units and sums.
const maxAmountBits = 192

// checkAmount returns an amount in fee units, with the settings that it fits.
func (k Keeper) checkAmount(ctx context.Context, amount sdk.Coin) (math.Int, types.Params, error) {
	params, err := k.params.Get(ctx)
	switch {
	case err != nil:
		return math.Int{}, params, err
	case amount.Denom != params.Denom:
		return math.Int{}, params, types.ErrInvalidAmount.Wrapf("fees are paid in %s, not %.128q", params.Denom, amount.Denom)
	case amount.Amount.IsNil() || !amount.Amount.IsPositive() || amount.Amount.BigInt().BitLen() > maxAmountBits:
		return math.Int{}, params, types.ErrInvalidAmount.Wrapf("it must be above zero and below 2^%d", maxAmountBits)
	}
	return types.Units(amount.Amount), params, nil
}

// deposit pays off any debt first, to the nodes that went without.
func (k Keeper) deposit(ctx sdk.Context, depositor sdk.AccAddress, payer common.Address, amount sdk.Coin) error {
	units, params, err := k.checkAmount(ctx, amount)
	if err != nil {
		return err
	}
	if err := k.deps.Bank.SendCoinsFromAccountToModule(ctx, depositor, types.ModuleName, sdk.Coins{amount}); err != nil {
		return err
	}
	account, err := k.account(ctx, payer)
	if err != nil {
		return err
	}
	if account.Balance.IsNegative() {
		if err := k.share(ctx, math.MinInt(units, account.Balance.Neg()), params, nil, false); err != nil {
			return err
		}
	}
	account.Balance = account.Balance.Add(units)
	if err := k.save(ctx, account); err != nil {
		return err
	}
	return events.EmitTyped(ctx, &types.EventDeposit{Payer: account.Payer, Amount: amount})
}

// ownedAccount returns the account of the payer whose key is also that of a chain account.
func (k Keeper) ownedAccount(ctx context.Context, owner string) (types.Account, sdk.AccAddress, error) {
	address, err := sdk.AccAddressFromBech32(owner)
	if err != nil {
		return types.Account{}, nil, sdkerrors.ErrInvalidAddress.Wrap(err.Error())
	}
	var key cryptotypes.PubKey
	if signer := k.deps.Auth.GetAccount(ctx, address); signer != nil {
		key = signer.GetPubKey()
	}
	payer, err := types.PayerOf(key)
	if err != nil {
		return types.Account{}, nil, err
	}
	account, err := k.account(ctx, payer)
	return account, address, err
}

// requestWithdrawal adds to a pending withdrawal, and starts the delay again for all of it.
func (k Keeper) requestWithdrawal(ctx sdk.Context, account types.Account, amount sdk.Coin) (int64, error) {
	units, params, err := k.checkAmount(ctx, amount)
	if err != nil {
		return 0, err
	}
	if units.GT(account.Spendable()) {
		return 0, types.ErrInsufficientBalance.Wrapf("payer %s has %s, not %s", account.Payer, types.FormatUnits(account.Spendable(), params.Denom), amount)
	}
	account.Withdrawing = account.Withdrawing.Add(units)
	account.WithdrawableAt = ctx.BlockTime().Unix() + int64(params.WithdrawalDelaySeconds)
	if err := k.save(ctx, account); err != nil {
		return 0, err
	}
	return account.WithdrawableAt, events.EmitTyped(ctx, &types.EventWithdrawalRequested{Payer: account.Payer, Amount: amount, WithdrawableAt: account.WithdrawableAt})
}

func (k Keeper) endWithdrawal(ctx context.Context, account types.Account) error {
	if account.Withdrawing.IsZero() {
		return types.ErrNoWithdrawal.Wrapf("payer %s", account.Payer)
	}
	account.Withdrawing, account.WithdrawableAt = math.ZeroInt(), 0
	return k.save(ctx, account)
}

// withdraw pays less than was requested if settlement has used some of it meanwhile.
func (k Keeper) withdraw(ctx sdk.Context, account types.Account, owner sdk.AccAddress) (sdk.Coin, error) {
	if ctx.BlockTime().Unix() < account.WithdrawableAt {
		return sdk.Coin{}, types.ErrWithdrawalNotDue.Wrapf("wait until %s", time.Unix(account.WithdrawableAt, 0).UTC().Format(time.RFC3339))
	}
	params, err := k.params.Get(ctx)
	if err != nil {
		return sdk.Coin{}, err
	}
	amount := sdk.NewCoin(params.Denom, math.MinInt(account.Withdrawing, account.Held()).QuoRaw(fee.UnitsPerCoin))
	account.Balance = account.Balance.Sub(types.Units(amount.Amount))
	if err := k.endWithdrawal(ctx, account); err != nil {
		return amount, err
	}
	if err := k.deps.Bank.SendCoinsFromModuleToAccount(ctx, types.ModuleName, owner, sdk.NewCoins(amount)); err != nil {
		return amount, err
	}
	return amount, events.EmitTyped(ctx, &types.EventWithdrawn{Payer: account.Payer, Amount: amount})
}
