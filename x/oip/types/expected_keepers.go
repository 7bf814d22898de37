package types

import (
	"context"

	"cosmossdk.io/math"
	sdk "github.com/cosmos/cosmos-sdk/types"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	stakingtypes "github.com/cosmos/cosmos-sdk/x/staking/types"

	"github.com/missive-zone/missive/pkg/oip"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

// RolesKeeper says who is privileged and whether the module is paused.
type RolesKeeper interface {
	Authorize(ctx context.Context, role, signer string) error
	CheckRunning(ctx context.Context, module string) error
}

// BankKeeper moves the balances that an action takes or returns.
type BankKeeper interface {
	SendCoins(ctx context.Context, from, to sdk.AccAddress, amount sdk.Coins) error
	SpendableCoin(ctx context.Context, account sdk.AccAddress, denom string) sdk.Coin
	DenomOwners(ctx context.Context, request *banktypes.QueryDenomOwnersRequest) (*banktypes.QueryDenomOwnersResponse, error)
}

// BalanceKeeper reads whole balances, locked coins included.
type BalanceKeeper interface {
	GetBalance(ctx context.Context, account sdk.AccAddress, denom string) sdk.Coin
	IterateAccountBalances(ctx context.Context, account sdk.AccAddress, visit func(sdk.Coin) (stop bool))
	GetSupply(ctx context.Context, denom string) sdk.Coin
}

// AccountKeeper reaches the vesting accounts whose locked coins an action moves.
type AccountKeeper interface {
	GetAccount(ctx context.Context, address sdk.AccAddress) sdk.AccountI
	SetAccount(ctx context.Context, account sdk.AccountI)
}

// TokenKeeper knows the tokens that users issue.
type TokenKeeper interface {
	// Admin returns the account that governs a token on this chain, or nil if none does.
	Admin(ctx context.Context, denom string) (sdk.AccAddress, error)
	// LinkedChains returns the chains to which the token can leave this one.
	LinkedChains(ctx context.Context, denom string) ([]string, error)
}

// StakingKeeper gives the stake that weighs a vote.
type StakingKeeper interface {
	BondDenom(ctx context.Context) (string, error)
	TotalBondedTokens(ctx context.Context) (math.Int, error)
	GetDelegatorDelegations(ctx context.Context, delegator sdk.AccAddress, limit uint16) ([]stakingtypes.Delegation, error)
	GetValidator(ctx context.Context, operator sdk.ValAddress) (stakingtypes.Validator, error)
}

// QueueKeeper carries the requests of a round.
type QueueKeeper interface {
	Send(ctx context.Context, outgoing queuetypes.Outgoing, data ...[]byte) (queuetypes.PacketID, error)
}

// ProofVerifier checks the zkProof of a message, whose signature is already
// verified. It must be deterministic and charge gas for its work.
type ProofVerifier func(ctx sdk.Context, message *oip.Message) error
