package types

import (
	"context"

	sdk "github.com/cosmos/cosmos-sdk/types"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"

	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

// RolesKeeper says who may manage the module and whether it is paused.
type RolesKeeper interface {
	Authorize(ctx context.Context, role, signer string) error
	CheckRunning(ctx context.Context, module string) error
}

// QueueKeeper carries transfers.
type QueueKeeper interface {
	Send(ctx context.Context, out queuetypes.Outgoing, data ...[]byte) (queuetypes.PacketID, error)
	Connection(ctx context.Context, chainID string) (queuetypes.Connection, error)
	PacketStatus(ctx context.Context, id queuetypes.PacketID) (*queuetypes.QueryPacketResponse, error)
}

// BacklogKeeper is a QueueKeeper that can list all that is in flight. With it, a
// state that has no ledgers counts the transfers which are passing through.
type BacklogKeeper interface {
	ExportGenesis(ctx context.Context) (*queuetypes.GenesisState, error)
}

// NamedKeeper is a QueueKeeper that knows the chain's name, which is otherwise taken to be its id.
type NamedKeeper interface {
	Name(ctx context.Context) (string, error)
}

// AccountKeeper creates the escrow account.
type AccountKeeper interface {
	GetModuleAccount(ctx context.Context, name string) sdk.ModuleAccountI
}

// BankKeeper holds the tokens.
type BankKeeper interface {
	SendCoins(ctx context.Context, from, to sdk.AccAddress, amount sdk.Coins) error
	InputOutputCoins(ctx context.Context, input banktypes.Input, outputs []banktypes.Output) error
	MintCoins(ctx context.Context, module string, amount sdk.Coins) error
	BurnCoins(ctx context.Context, module string, amount sdk.Coins) error
	GetSupply(ctx context.Context, denom string) sdk.Coin
	GetBalance(ctx context.Context, address sdk.AccAddress, denom string) sdk.Coin
	IsSendEnabledDenom(ctx context.Context, denom string) bool
	BlockedAddr(address sdk.AccAddress) bool
}

// StakingKeeper names the staking token.
type StakingKeeper interface {
	BondDenom(ctx context.Context) (string, error)
}
