package types

import (
	"context"

	sdk "github.com/cosmos/cosmos-sdk/types"
	clienttypes "github.com/cosmos/ibc-go/v8/modules/core/02-client/types"

	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

// RolesKeeper says who the authority is, and whether the module is paused.
type RolesKeeper interface {
	Authorize(ctx context.Context, role, signer string) error
	CheckRunning(ctx context.Context, module string) error
}

// BankKeeper moves fees, and the value that comes with a delivery.
type BankKeeper interface {
	SendCoins(ctx context.Context, from, to sdk.AccAddress, amount sdk.Coins) error
	SendCoinsFromAccountToModule(ctx context.Context, from sdk.AccAddress, module string, amount sdk.Coins) error
	SendCoinsFromModuleToAccount(ctx context.Context, module string, to sdk.AccAddress, amount sdk.Coins) error
	IsSendEnabledCoins(ctx context.Context, coins ...sdk.Coin) error
	BlockedAddr(address sdk.AccAddress) bool
}

// PayoutGuard is a BankKeeper that can stop some holders' coins.
type PayoutGuard interface {
	// CheckPayout returns why the module may not pay an account a coin that it owes to owner.
	CheckPayout(ctx context.Context, owner, to sdk.AccAddress, coin sdk.Coin) error
}

// ProofKeeper checks a Merkle proof through the active light client of a chain.
type ProofKeeper interface {
	ClientHeight(ctx context.Context, chainID string) (clienttypes.Height, error)
	VerifyMembership(ctx context.Context, chainID string, height clienttypes.Height, storeKey string, key, value, proof []byte) error
}

// QueueKeeper carries the questions and reports by which sent packets expire.
type QueueKeeper interface {
	Send(ctx context.Context, outgoing queuetypes.Outgoing, data ...[]byte) (queuetypes.PacketID, error)
}
