package types

import (
	"context"

	sdk "github.com/cosmos/cosmos-sdk/types"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"

	"github.com/missive-zone/missive/pkg/endpoint/packet"
	endpointtypes "github.com/missive-zone/missive/x/endpoint/types"
)

// BankKeeper holds the tokens. Every debit and payment is one of its sends, so its restrictions apply.
type BankKeeper interface {
	BlockedAddr(address sdk.AccAddress) bool
	GetSupply(ctx context.Context, denom string) sdk.Coin
	IsSendEnabledCoins(ctx context.Context, coins ...sdk.Coin) error
	SetDenomMetaData(ctx context.Context, metadata banktypes.Metadata)
	MintCoins(ctx context.Context, module string, coins sdk.Coins) error
	BurnCoins(ctx context.Context, module string, coins sdk.Coins) error
	SendCoins(ctx context.Context, from, to sdk.AccAddress, coins sdk.Coins) error
	SendCoinsFromAccountToModule(ctx context.Context, from sdk.AccAddress, module string, coins sdk.Coins) error
	SendCoinsFromModuleToAccount(ctx context.Context, module string, to sdk.AccAddress, coins sdk.Coins) error
}

// EndpointKeeper carries the transfers.
type EndpointKeeper interface {
	EID(ctx context.Context) (uint32, error)
	RemoteChain(ctx context.Context, eid uint32) (string, error)
	Quote(ctx context.Context, sender packet.Address, dstEID uint32, messageSize int, options []byte) (sdk.Coins, error)
	Send(ctx context.Context, request endpointtypes.SendRequest) (endpointtypes.Receipt, error)
	SendCompose(ctx context.Context, id endpointtypes.ComposeID, message []byte) error
	SetDelegate(ctx context.Context, app, delegate packet.Address) error
}

// Namer gives the name by which other chains know this one.
type Namer interface {
	Name(ctx context.Context) (string, error)
}

// StakingKeeper names the token of the default fee.
type StakingKeeper interface {
	BondDenom(ctx context.Context) (string, error)
}

// PoolKeeper takes the creation fee.
type PoolKeeper interface {
	FundCommunityPool(ctx context.Context, amount sdk.Coins, sender sdk.AccAddress) error
}

// RolesKeeper says who may set the fee, and whether the module is paused.
type RolesKeeper interface {
	Authorize(ctx context.Context, role, signer string) error
	CheckRunning(ctx context.Context, module string) error
}
