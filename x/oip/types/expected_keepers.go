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
