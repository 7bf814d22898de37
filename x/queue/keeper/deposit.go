package keeper

import (
	"context"
	"errors"

	"cosmossdk.io/collections"
	"cosmossdk.io/math"
	sdk "github.com/cosmos/cosmos-sdk/types"
	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"

	"github.com/missive-zone/missive/x/internal/events"
	"github.com/missive-zone/missive/x/queue/types"
)

func (k *Keeper) deposit(ctx context.Context, chainID, denom string) (math.Int, error) {
	amount, found, err := find(k.deposits.Get(ctx, collections.Join(chainID, denom)))
	if !found {
		amount = math.ZeroInt()
	}
	return amount, err
}

// changeDeposit moves no tokens: deposits and held fees share one account.
func (k *Keeper) changeDeposit(ctx context.Context, chainID, denom string, by math.Int) error {
	before, err := k.deposit(ctx, chainID, denom)
	if err != nil {
		return err
	}
	key, after := collections.Join(chainID, denom), before.Add(by)
	if after.IsNegative() {
		return types.ErrNoDeposit.Wrapf("%s has %s%s", chainID, before, denom)
	}
	events.Emit(ctx, types.EventDeposit, "chain_id", chainID, "amount", after.String()+denom)
	if after.IsZero() {
		return k.deposits.Remove(ctx, key)
	}
	return k.deposits.Set(ctx, key, after)
}

func (k *Keeper) fundDeposit(ctx sdk.Context, msg *types.MsgFundDeposit) error {
	if _, err := k.Connection(ctx, msg.ChainID); err != nil {
		return err
	}
	if err := k.collect(ctx, msg.Signer, msg.Amount); err != nil {
		return err
	}
	return k.changeDeposit(ctx, msg.ChainID, msg.Amount.Denom, msg.Amount.Amount)
}

func (k *Keeper) withdrawDeposit(ctx sdk.Context, msg *types.MsgWithdrawDeposit) error {
	recipient, err := parseAddress(msg.Recipient)
	if err != nil {
		return err
	}
	if err := k.changeDeposit(ctx, msg.ChainID, msg.Amount.Denom, msg.Amount.Amount.Neg()); err != nil {
		return err
	}
	return k.disburse(ctx, recipient, sdk.Coins{msg.Amount})
}

// collect moves tokens into the fee account.
func (k *Keeper) collect(ctx sdk.Context, payer string, amount sdk.Coin) error {
	from, err := parseAddress(payer)
	if err != nil {
		return err
	}
	if err := k.checkPayable(ctx, amount); err != nil {
		return err
	}
	return k.bank.SendCoins(ctx, from, types.FeeAccount(), sdk.Coins{amount})
}

// disburse moves tokens out of it.
func (k *Keeper) disburse(ctx sdk.Context, to sdk.AccAddress, amount sdk.Coins) error {
	if err := k.checkPayable(ctx); err != nil {
		return err
	}
	if k.bank.BlockedAddr(to) {
		return types.ErrInvalidRequest.Wrapf("%s may not receive tokens", to)
	}
	return k.bank.SendCoins(ctx, types.FeeAccount(), to, amount)
}

func (k *Keeper) checkPayable(ctx sdk.Context, coins ...sdk.Coin) error {
	if k.bank == nil {
		return types.ErrInvalidRequest.Wrap("this chain gives x/queue no bank, so it has no relay fees")
	}
	return k.bank.IsSendEnabledCoins(ctx, coins...)
}

func parseAddress(address string) (sdk.AccAddress, error) {
	parsed, err := sdk.AccAddressFromBech32(address)
	if err != nil {
		return nil, types.ErrInvalidRequest.Wrapf("address %.100q: %s", address, err)
	}
	return parsed, nil
}

func newDeposit(key collections.Pair[string, string], amount math.Int) types.Deposit {
	return types.Deposit{ChainID: key.K1(), Amount: sdk.NewCoin(key.K2(), amount)}
}

// openFeeAccount creates the module's account. Under version 1 anyone could make
// an ordinary one at its address by a gift, on which x/auth would panic.
func (k *Keeper) openFeeAccount(ctx sdk.Context) {
	if k.accounts == nil {
		return
	}
	account := k.accounts.GetAccount(ctx, types.FeeAccount())
	if _, own := account.(sdk.ModuleAccountI); account != nil && !own {
		base := authtypes.NewBaseAccount(account.GetAddress(), nil, account.GetAccountNumber(), 0)
		k.accounts.SetAccount(ctx, authtypes.NewModuleAccount(base, types.ModuleName))
	}
	k.accounts.GetModuleAccount(ctx, types.ModuleName)
}

// Owed returns the coins that the module holds for others: all deposits and held fees.
func (k *Keeper) Owed(ctx context.Context) (owed sdk.Coins, err error) {
	err = errors.Join(
		k.deposits.Walk(ctx, nil, func(key collections.Pair[string, string], amount math.Int) (bool, error) {
			owed = owed.Add(sdk.NewCoin(key.K2(), amount))
			return false, nil
		}),
		k.fees.Walk(ctx, nil, func(_ packetKey, held types.HeldFee) (bool, error) {
			owed = owed.Add(held.Fee.Times(1))
			return false, nil
		}),
	)
	return owed, err
}
