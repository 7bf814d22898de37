package types

import (
	"context"

	storetypes "cosmossdk.io/store/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/ibc-go/v8/modules/core/exported"
)

// RolesKeeper says who may manage the module and whether it is paused.
type RolesKeeper interface {
	Authorize(ctx context.Context, role, signer string) error
	CheckRunning(ctx context.Context, module string) error
}

// ClientKeeper holds the light clients.
type ClientKeeper interface {
	CreateClient(ctx sdk.Context, client exported.ClientState, consensus exported.ConsensusState) (string, error)
	GetClientState(ctx sdk.Context, clientID string) (exported.ClientState, bool)
	GetClientStatus(ctx sdk.Context, client exported.ClientState, clientID string) exported.Status
	ClientStore(ctx sdk.Context, clientID string) storetypes.KVStore
}

// BankKeeper moves relay fees.
type BankKeeper interface {
	SendCoins(ctx context.Context, from, to sdk.AccAddress, amount sdk.Coins) error
	IsSendEnabledCoins(ctx context.Context, coins ...sdk.Coin) error
	BlockedAddr(address sdk.AccAddress) bool
}

// AccountKeeper creates the account that holds relay fees.
type AccountKeeper interface {
	GetAccount(ctx context.Context, address sdk.AccAddress) sdk.AccountI
	SetAccount(ctx context.Context, account sdk.AccountI)
	GetModuleAccount(ctx context.Context, name string) sdk.ModuleAccountI
}
