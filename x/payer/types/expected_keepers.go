package types

import (
	"context"

	sdk "github.com/cosmos/cosmos-sdk/types"

	registrytypes "github.com/missive-zone/missive/x/registry/types"
)

// RolesKeeper says who holds the module's role, and whether it is paused.
type RolesKeeper interface {
	Authorize(ctx context.Context, role, signer string) error
	CheckRunning(ctx context.Context, module string) error
}

// AccountKeeper knows the public key of an account that has signed a transaction.
type AccountKeeper interface {
	GetAccount(ctx context.Context, address sdk.AccAddress) sdk.AccountI
	GetModuleAddress(name string) sdk.AccAddress
	GetModuleAccount(ctx context.Context, name string) sdk.ModuleAccountI
}

// BankKeeper moves coins in and out of the module's account.
type BankKeeper interface {
	GetBalance(ctx context.Context, address sdk.AccAddress, denom string) sdk.Coin
	SendCoinsFromAccountToModule(ctx context.Context, sender sdk.AccAddress, module string, amount sdk.Coins) error
	SendCoinsFromModuleToAccount(ctx context.Context, module string, recipient sdk.AccAddress, amount sdk.Coins) error
}

// PayoutGuard knows where coins may not go.
type PayoutGuard interface {
	BlockedAddr(address sdk.AccAddress) bool
	// CheckPayout returns why the module may not pay an account a coin that it owes to owner.
	CheckPayout(ctx context.Context, owner, to sdk.AccAddress, coin sdk.Coin) error
}

// RegistryKeeper knows who signs reports and who is paid.
type RegistryKeeper interface {
	Node(ctx context.Context, id uint32) (registrytypes.Node, error)
	EnabledNodes(ctx context.Context) ([]registrytypes.Node, error)
}
