package app

import (
	"context"
	"encoding/json"
	"fmt"

	"cosmossdk.io/collections"
	"github.com/cosmos/cosmos-sdk/codec"
	sdk "github.com/cosmos/cosmos-sdk/types"
	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"
	bankkeeper "github.com/cosmos/cosmos-sdk/x/bank/keeper"
	"github.com/cosmos/cosmos-sdk/x/gov"
	govtypes "github.com/cosmos/cosmos-sdk/x/gov/types"
	govv1 "github.com/cosmos/cosmos-sdk/x/gov/types/v1"

	oipkeeper "github.com/missive-zone/missive/x/oip/keeper"
)

// depositAccount holds proposals' deposits. x/gov would keep them in the account
// from which proposals spend: one that spent too much would halt the chain at the
// next refund, and any gift to that account would make an export fail to import.
var depositAccount = Account{Name: "gov_deposits", Permissions: []string{authtypes.Burner}}

// depositBank is the bank as x/gov sees it. All that x/gov itself moves is deposits.
type depositBank struct{ bankkeeper.BaseKeeper }

func (b depositBank) SendCoinsFromAccountToModule(ctx context.Context, from sdk.AccAddress, _ string, coins sdk.Coins) error {
	return b.BaseKeeper.SendCoinsFromAccountToModule(ctx, from, depositAccount.Name, coins)
}

func (b depositBank) SendCoinsFromModuleToAccount(ctx context.Context, _ string, to sdk.AccAddress, coins sdk.Coins) error {
	return b.BaseKeeper.SendCoinsFromModuleToAccount(ctx, depositAccount.Name, to, coins)
}

func (b depositBank) BurnCoins(ctx context.Context, _ string, coins sdk.Coins) error {
	return b.BaseKeeper.BurnCoins(ctx, depositAccount.Name, coins)
}

func (b depositBank) GetAllBalances(ctx context.Context, _ sdk.AccAddress) sdk.Coins {
	return b.BaseKeeper.GetAllBalances(ctx, depositAccount.Address())
}

// depositPool takes the charge for a cancelled proposal from its deposit.
type depositPool struct{ govtypes.DistributionKeeper }

func (p depositPool) FundCommunityPool(ctx context.Context, coins sdk.Coins, _ sdk.AccAddress) error {
	return p.DistributionKeeper.FundCommunityPool(ctx, coins, depositAccount.Address())
}

// govModule also imports a genesis whose deposits are in governance's own account.
type govModule struct {
	gov.AppModule
	app *App
}

func (m govModule) InitGenesis(ctx sdk.Context, cdc codec.JSONCodec, raw json.RawMessage) {
	var state govv1.GenesisState
	cdc.MustUnmarshalJSON(raw, &state)
	var owed sdk.Coins
	for _, deposit := range state.Deposits {
		owed = owed.Add(deposit.Amount...)
	}
	if err := m.app.fundDeposits(ctx, owed); err != nil {
		panic(fmt.Errorf("gov genesis: %w", err))
	}
	m.AppModule.InitGenesis(ctx, cdc, raw)
}

// fundDeposits leaves exactly owed in the deposit account, and the rest with governance.
func (app *App) fundDeposits(ctx sdk.Context, owed sdk.Coins) error {
	// Before the address was blocked, a send to it made an ordinary account.
	if taken, ok := app.AccountKeeper.GetAccount(ctx, depositAccount.Address()).(*authtypes.BaseAccount); ok {
		app.AccountKeeper.SetAccount(ctx, authtypes.NewModuleAccount(taken, depositAccount.Name, depositAccount.Permissions...))
	}
	held := app.BankKeeper.GetAllBalances(ctx, depositAccount.Address())
	move := func(from, to string, coins sdk.Coins) error {
		if coins.IsZero() {
			return nil
		}
		return app.BankKeeper.SendCoinsFromModuleToModule(oipkeeper.WithSettlement(ctx), from, to, coins)
	}
	inPlace := held.Min(owed)
	if err := move(depositAccount.Name, govtypes.ModuleName, held.Sub(inPlace...)); err != nil {
		return err
	}
	if err := move(govtypes.ModuleName, depositAccount.Name, owed.Sub(inPlace...)); err != nil {
		return fmt.Errorf("proposals' deposits come to %s: %w", owed, err)
	}
	return nil
}

// migrateDeposits moves the deposits out of governance's account. If a proposal
// has spent some of them, the latest proposals' deposits bear the loss.
func (app *App) migrateDeposits(ctx sdk.Context) error {
	iterator, err := app.GovKeeper.Deposits.Iterate(ctx, nil)
	if err != nil {
		return err
	}
	deposits, err := iterator.KeyValues()
	if err != nil {
		return err
	}
	left := app.BankKeeper.GetAllBalances(ctx, Governance()).Add(app.BankKeeper.GetAllBalances(ctx, depositAccount.Address())...)
	var owed sdk.Coins
	for _, entry := range deposits {
		backed := left.Min(entry.Value.Amount)
		left, owed = left.Sub(backed...), owed.Add(backed...)
		if err := app.setDeposit(ctx, entry, backed); err != nil {
			return err
		}
	}
	return app.fundDeposits(ctx, owed)
}

func (app *App) setDeposit(ctx sdk.Context, entry collections.KeyValue[collections.Pair[uint64, sdk.AccAddress], govv1.Deposit], amount sdk.Coins) error {
	if amount.IsZero() {
		return app.GovKeeper.Deposits.Remove(ctx, entry.Key)
	}
	entry.Value.Amount = amount
	return app.GovKeeper.Deposits.Set(ctx, entry.Key, entry.Value)
}
